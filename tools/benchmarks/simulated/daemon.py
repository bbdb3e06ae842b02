"""The real `mcastd` command on a free port of the loopback interface, and what its processes use."""

import asyncio
import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

from mcastd.api.client import ApiError, get
from mcastd.lab.processes import LabError
from tools.benchmarks.usage import children, cpu_seconds

_POLL_TIME = 0.1


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


class Daemon:
    def __init__(self, directory: Path, config: str) -> None:
        self.port = free_port()
        self.socket, self._log, self._config = (directory / name for name in ("api.sock", "log", "mcastd.toml"))
        self._config.write_text(
            f'[openflow]\nlisten = ["127.0.0.1:{self.port}"]\n[api]\nsocket = "{self.socket}"\n'
            f'[state]\ndir = "{directory / "state"}"\n{config}'
        )
        self.start()

    def start(self) -> None:
        with self._log.open("ab") as log:
            command = sys.executable, "-m", "mcastd.cli.mcastd", "--config", str(self._config)
            self._process = subprocess.Popen(command, stderr=log)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def cpu_seconds(self) -> float:
        """With its workers'."""
        return sum(map(cpu_seconds, self._pids()))

    def peak_bytes(self) -> int:
        """The most that it and each of its workers have had resident, added up."""
        texts = [Path(f"/proc/{pid}/status").read_text() for pid in self._pids()]
        return 1024 * sum(int(kilobytes) for text in texts for kilobytes in re.findall(r"VmHWM:\s*(\d+)", text))

    def logged(self, event: str) -> int:
        return self._log.read_text().count(f'"event": "{event}"')

    async def get(self, name: str) -> Any:
        return await asyncio.to_thread(get, self.socket, name)

    async def settles(self, timeout: float = 600, **counts: int) -> None:
        """Wait until the status says settled, with these counts."""
        deadline, status = monotonic() + timeout, None
        while monotonic() < deadline and self._process.poll() is None:
            try:
                status = await self.get("status")
                if status["settled"] and counts.items() <= status.items():
                    return
            except ApiError as error:
                status = str(error)
            await asyncio.sleep(_POLL_TIME)
        raise LabError(f"mcastd did not settle with {counts}: {status}\n{self._log.read_text()[-2000:]}")

    def _pids(self) -> list[int]:
        return [self._process.pid, *children(self._process.pid)]


@contextmanager
def running_daemon(config: str = "") -> Iterator[Daemon]:
    """`config` is TOML, less the sections [openflow], [api] and [state]."""
    with TemporaryDirectory(prefix="mcastd-") as directory:
        daemon = Daemon(Path(directory), config)
        try:
            yield daemon
        finally:
            daemon.kill()
