"""The real `mcastd` command on a free port of the loopback interface, and what its processes use."""

import asyncio
import re
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

from mcastd.api.client import ApiError, get, post
from mcastd.lab.processes import LabError
from mcastd.lab.versions import CURRENT, Version
from tools.benchmarks.usage import children, cpu_seconds

_POLL_TIME = 0.1
_TIMEOUT = 600


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


class Daemon:
    def __init__(self, directory: Path, config: str, version: Version) -> None:
        self.port = free_port()
        self.socket, self._log, self._config = (directory / name for name in ("api.sock", "log", "mcastd.toml"))
        self._state = directory / "state"
        self._version = version
        self.configure(config)
        self.start()

    def configure(self, config: str) -> None:
        """Write the config file. `config` is TOML, less the sections [openflow] and [state].

        It may start with keys of [api].
        """
        self._config.write_text(
            f'[openflow]\nlisten = ["127.0.0.1:{self.port}"]\n[state]\ndir = "{self._state}"\n'
            f'[api]\nsocket = "{self.socket}"\n{config}'
        )

    def start(self) -> None:
        with self._log.open("ab") as log:
            command = self._version.command("mcastd.cli.mcastd", "--config", str(self._config))
            self._process = subprocess.Popen(command, stderr=log)

    async def reload(self) -> float:
        """Have the daemon apply its config file, which must have changed. Returns the seconds until it answered."""
        started = monotonic()
        answer = await asyncio.to_thread(post, self.socket, "reload", {}, _TIMEOUT)
        if not answer["changed"] or answer["needs_restart"]:
            raise LabError(f"mcastd did not apply the new config: {answer}")
        return monotonic() - started

    def terminate(self) -> None:
        """Send SIGTERM, without waiting for the daemon to exit."""
        self._process.terminate()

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

    async def settles(self, timeout: float = _TIMEOUT, **counts: object) -> None:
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
def running_daemon(config: str = "", version: Version = CURRENT) -> Iterator[Daemon]:
    """Run a daemon for as long as the block lasts. `config` is as for `Daemon.configure`."""
    with TemporaryDirectory(prefix="mcastd-") as directory:
        daemon = Daemon(Path(directory), config, version)
        try:
            yield daemon
        finally:
            daemon.kill()
