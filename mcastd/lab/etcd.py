"""A real etcd of one member, on the lab's loopback."""

import signal
import subprocess
from pathlib import Path

from mcastd.lab.processes import Namespace, check_programs, until

URL = "http://127.0.0.1:2379"


class Etcd:
    process: subprocess.Popen[bytes]

    def __init__(self, namespace: Namespace, directory: Path) -> None:
        self.data = directory / "etcd"
        self._namespace = namespace
        self._log = directory / "etcd.log"

    async def start(self, urls: str = URL, *options: str) -> None:
        """It keeps its data from one start to the next."""
        check_programs({"etcd-server": ["etcd"]})
        self._log.write_text("")
        peers = "--listen-peer-urls", "http://127.0.0.1:2380"
        clients = "--listen-client-urls", urls, "--advertise-client-urls", urls
        command = "env", "ETCD_UNSUPPORTED_ARCH=arm64", "etcd", "--data-dir", str(self.data), *peers, *clients, *options
        self.process = self._namespace.spawn(*command, log=self._log)
        await until(lambda: "ready to serve client requests" in self._log.read_text(), "etcd serves")

    async def stop(self) -> None:
        self.process.send_signal(signal.SIGKILL)
        await until(lambda: self.process.poll() is not None, "etcd exits")
