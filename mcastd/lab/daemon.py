"""The real `mcastd` command, run inside the lab, and its API."""

import asyncio
import json
import signal
import subprocess
from pathlib import Path
from typing import Any

from mcastd.api.client import ApiError, get
from mcastd.lab.processes import LabError, Namespace, until
from mcastd.lab.versions import CURRENT


class Daemon:
    process: subprocess.Popen[bytes]

    def __init__(self, namespace: Namespace, directory: Path, ovsdb: str = "") -> None:
        """`ovsdb` is the section [ovsdb] for a config that has none of its own."""
        directory.mkdir(exist_ok=True)
        self.config = directory / "mcastd.toml"
        self.state = directory / "state"
        self.socket = directory / "api.sock"
        self.log = directory / "mcastd.log"
        self.version = CURRENT  # which `start` and `ctl` run
        self.ovsdb = ovsdb
        self._namespace = namespace

    def configure(self, config: str) -> None:
        """`config` is TOML, less the section [state]. It may start with keys of [api]."""
        socket, state = (json.dumps(str(path), ensure_ascii=False) for path in (self.socket, self.state))
        text = f"[state]\ndir = {state}\n[api]\nsocket = {socket}\n{config}"
        if self.version == CURRENT and "[ovsdb]" not in config:  # the released daemon rejects that section
            text = self.ovsdb + text
        self.config.write_text(text, encoding="utf-8")

    async def start(self, config: str = "") -> None:
        self.configure(config)
        await self.launch()

    async def launch(self, *variables: str) -> None:
        """Run mcastd on the config file as it stands, and wait until it answers. Each variable is NAME=VALUE."""
        command = "env", *variables, *self.version.command("mcastd.cli.mcastd", "--config", str(self.config))
        self.process = self._namespace.spawn(*command, log=self.log)
        await until(self._answers, "mcastd answers", timeout=90)  # an emulated machine can need over 20 s

    async def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        self.process.send_signal(how)
        await until(lambda: self.process.poll() is not None, "mcastd exits")
        return self.process.returncode

    async def get(self, name: str) -> Any:
        try:
            return await asyncio.to_thread(get, self.socket, name)
        except ApiError as error:
            raise LabError(f"{error}\n{self.log.read_text(errors='replace')[-2000:]}") from None

    async def ctl(self, *words: str) -> str:
        """Run `mcastctl`, and return what it prints."""
        command = self.version.command("mcastd.cli.mcastctl", "--socket", str(self.socket), *words)
        return await self._namespace.run(*command)

    async def settles(self, **counts: int) -> None:
        """Wait until the status says settled, with these counts."""

        async def settled() -> bool:
            status = await self.get("status")
            return status["settled"] and all(status[key] == count for key, count in counts.items())

        await until(settled, f"mcastd has settled with {counts}", timeout=30)

    async def logs(self, words: str, times: int = 1, timeout: float = 20) -> None:
        """Wait for these words. A thread writes the log, so a line may come after an answer that follows from it."""
        await until(lambda: self.log.read_text().count(words) >= times, f"the log says {words}", timeout)

    async def _answers(self) -> bool:
        try:
            return bool(await self.get("status"))
        except LabError:
            if self.process.poll() is None:
                return False
            raise
