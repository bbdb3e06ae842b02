"""The lab's etcd, on free ports of this process's own loopback interface, where the simulated switches are."""

import subprocess
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from mcastd.lab.etcd import Etcd
from mcastd.lab.processes import Namespace
from tools.benchmarks.simulated.daemon import free_port


class _OwnNamespace(Namespace):
    """Starts processes in the network namespace that this process is in, which needs no privileges."""

    def __init__(self) -> None:
        self._processes = []

    def spawn(self, *command: str, log: Path) -> subprocess.Popen[bytes]:
        with log.open("ab") as output:
            self._processes.append(subprocess.Popen(command, stdout=output, stderr=output))
        return self._processes[-1]

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()


@asynccontextmanager
async def running_etcd() -> AsyncIterator[str]:
    """Run an etcd of one member for as long as the block lasts, and give its URL."""
    client_url = f"http://127.0.0.1:{free_port()}"
    peer_url = f"http://127.0.0.1:{free_port()}"
    options = [
        f"--listen-peer-urls={peer_url}",
        f"--initial-advertise-peer-urls={peer_url}",
        f"--initial-cluster=default={peer_url}",
    ]
    namespace = _OwnNamespace()
    with TemporaryDirectory(prefix="mcastd-") as directory:
        try:
            await Etcd(namespace, Path(directory)).start(client_url, *options)
            yield client_url
        finally:
            namespace.close()
