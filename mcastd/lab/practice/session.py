"""One practice session: it starts the daemon and a fabric, runs the user's shell, and then removes everything."""

import asyncio
import shutil
import signal
import subprocess
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import click

from mcastd.config.file import ConfigError, load_config
from mcastd.config.sections import Config
from mcastd.lab.daemon import Daemon
from mcastd.lab.hypervisors import DAEMON_ADDRESS, open_site
from mcastd.lab.network import Network, open_lab
from mcastd.lab.practice.commands import SUMMARY, write_commands
from mcastd.lab.practice.fabrics import Fabric, build_hypervisors, build_leaf_spine
from mcastd.lab.processes import LabError
from mcastd.lab.relay import LOOPBACK, relaying
from mcastd.ovsdb.targets import own_controllers, own_managers

_DEFAULT_CONFIG = f"""\
# Edit this file, and then run: mcastctl reload

[openflow]
listen = ["{DAEMON_ADDRESS}:6653"]

[ovsdb]
listen = ["{DAEMON_ADDRESS}:6640"]

[api]
listen = "{LOOPBACK}:8653"

[membership]
querier_address = "10.0.0.254"

# Streams from s1 prefer the spine s4, since this link to the other spine costs more.
[[link]]
between = ["s1", "s5"]
weight = 2
"""
_POLL_SECONDS = 0.1


def run_practice(config: Path | None, has_hypervisors: bool) -> int:
    """Return the exit status: 0 when the user has left the shell. Raises ConfigError or LabError."""
    if config:
        _load_private_config(config)
    return asyncio.run(_until_interrupted(config, has_hypervisors))


async def _until_interrupted(config: Path | None, has_hypervisors: bool) -> int:
    practice = asyncio.ensure_future(_practise(config, has_hypervisors))
    received: list[int] = []

    def interrupt(number: int) -> None:
        received.append(number)
        practice.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
    await asyncio.wait([practice])
    if practice.cancelled():
        return 128 + received[0]
    practice.result()
    return 0


async def _practise(config: Path | None, has_hypervisors: bool) -> None:
    click.echo("Starting mcastd and a practice fabric, in private namespaces.")
    async with AsyncExitStack() as stack:
        net = await stack.enter_async_context(open_lab())
        site = await stack.enter_async_context(open_site(net, count=2 if has_hypervisors else 0))
        session = _Session(net, config)
        settings = await session.start_daemon()
        net.controllers = [str(target.on_loopback()) for target in own_controllers(settings)[:1]]
        net.managers = [str(target.on_loopback()) for target in own_managers(settings)[:1]]
        fabric = await (build_hypervisors(net, site) if has_hypervisors else build_leaf_spine(net))
        click.echo(f"{fabric.description}\n\n{SUMMARY}\n")
        if settings.api.listen and settings.api.listen.host == LOOPBACK:
            port = await stack.enter_async_context(relaying(net.namespace, settings.api.listen.port))
            click.echo(f"The live map is at http://{LOOPBACK}:{port}/")
        click.echo("mcastctl, ovs-vsctl and ip act on this fabric. Don't use sudo here.")
        await session.run_shell(fabric)


class _Session:
    """Owns the daemon and the shell. The daemon runs on a copy of the config, which the user may edit."""

    def __init__(self, net: Network, config: Path | None) -> None:
        self._net = net
        self._pid_file = net.directory / "mcastd.pid"
        self._home = net.directory / "mcastd"
        net.daemon = Daemon(net.namespace, self._home)
        if config:
            shutil.copyfile(config, net.daemon.config)
        else:
            net.daemon.config.write_text(_DEFAULT_CONFIG)
        # These are how systemd gives mcastd its directories, so the config needs no key for them.
        self._directories = f"RUNTIME_DIRECTORY={self._home}", f"STATE_DIRECTORY={net.directory / 'state' / 'mcastd'}"

    async def start_daemon(self) -> Config:
        """Start the daemon, and return the config that it runs with."""
        daemon = self._net.daemon
        settings = _load_private_config(daemon.config)
        await daemon.launch(*self._directories)
        self._pid_file.write_text(str(daemon.process.pid))
        return settings

    async def run_shell(self, fabric: Fabric) -> None:
        """Run bash until the user leaves it. Meanwhile, start the daemon again whenever it ends."""
        commands = self._net.directory / "bin"
        write_commands(commands, self._net.daemon, self._pid_file, fabric.machines)
        variables = *self._directories, f"HISTFILE={self._net.directory / 'history'}"
        start_bash = 'PATH="$0:$PATH" PS1="practice\\$ " exec bash --norc'
        shell = self._net.namespace.spawn_in_foreground(
            "env", *variables, "sh", "-c", start_bash, str(commands), directory=self._home
        )
        try:
            await self._keep_daemon_running(shell)
        finally:
            shell.send_signal(signal.SIGHUP)  # lets bash end its jobs, and give the terminal back
            with suppress(subprocess.TimeoutExpired):  # the lab then kills it
                shell.wait(timeout=2)

    async def _keep_daemon_running(self, shell: subprocess.Popen[bytes]) -> None:
        """Start the daemon whenever it has ended. After a failed start, wait until `restart-mcastd` asks again."""
        has_failed = False
        while shell.poll() is None:
            await asyncio.sleep(_POLL_SECONDS)
            if self._net.daemon.process.poll() is None or (has_failed and self._pid_file.exists()):
                continue
            try:
                await self.start_daemon()
                has_failed = False
            except (ConfigError, LabError) as error:  # the user's shell and edits must outlive a bad config
                click.echo(f"{error}\nmcastd is not running. Correct mcastd.toml, and run restart-mcastd.", err=True)
                self._net.daemon.process.kill()
                self._pid_file.write_text("none")
                has_failed = True


def _load_private_config(path: Path) -> Config:
    """Read a config. Raises ConfigError if the daemon would then use this machine's own state or sockets."""
    config = load_config(path)
    is_set = {
        "state.dir": "dir" in config.state.model_fields_set,
        "api.socket": "socket" in config.api.model_fields_set,
        "ovsdb.connect": bool(config.ovsdb.connect),
        "openflow.connect": bool(config.openflow.connect),
        "openflow.ca": config.openflow.ca is not None,
        "cluster": config.cluster is not None,
    }
    if keys := [key for key, found in is_set.items() if found]:
        raise ConfigError(path, [f"{key}: a practice fabric can't use this key; leave it out" for key in keys])
    return config
