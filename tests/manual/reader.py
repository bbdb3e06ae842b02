"""A reader of the manual, who types its examples into a shell on the lab's daemon and switches."""

import asyncio
import os
import shlex
import shutil
from contextlib import contextmanager, suppress

from mcastd.lab.ovs import ovs_variables
from mcastd.lab.processes import LabError, until
from mcastd.lab.versions import CURRENT
from tests.manual.pages import ROOT, open_shell, shows, steps_of_block

# The shell has a /run of its own. The lab's directory is mounted there, so that the API's socket has its usual path.
LAB = "/run/mcastd"
_MOUNT_LAB = f'mount -t tmpfs tmpfs /run && mkdir {LAB} && mount --bind "$0" {LAB} && cd {LAB}/home && exec "$@"'
_SCRIPTS = {
    "mcastd": shlex.join(CURRENT.command("mcastd.cli.mcastd")),
    "mcastctl": shlex.join(CURRENT.command("mcastd.cli.mcastctl")),
    "sudo": "",  # the shell is root in its namespace, and the real sudo would drop the variables that lead to the lab
}


class Reader:
    """`home` is the shell's working directory. It has a copy of conf/, and the commands in .venv/bin."""

    def __init__(self, net):
        self.home = net.directory / "home"
        shutil.copytree(ROOT / "conf", self.home / "conf")
        commands = self.home / ".venv" / "bin"
        commands.mkdir(parents=True)
        for name, command in _SCRIPTS.items():
            (commands / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (commands / name).chmod(0o755)
        self.enter = [*net.namespace.enter, "unshare", "--mount", "sh", "-c", _MOUNT_LAB, str(net.directory)]
        self.variables = {
            **ovs_variables(LAB),
            "PATH": f"{LAB}/home/.venv/bin:{os.environ['PATH']}:/usr/sbin:/sbin",
            "RUNTIME_DIRECTORY": LAB,
            "STATE_DIRECTORY": f"{LAB}/state/mcastd",  # mcastd ignores a directory of any other name
            "no_proxy": "*",
        }
        self._shell = None

    @contextmanager
    def at_shell(self):
        with open_shell(self.home, self.enter, self.variables) as self._shell:
            yield self

    async def runs(self, script):
        """Run the lines of an `sh` block, each of which must succeed. Return what they print."""
        status, printed = await asyncio.to_thread(self._shell.run, f"bash -ec {shlex.quote(script)} < /dev/null")
        assert status == 0, f"{script}\n{printed}"
        return printed

    async def sees(self, console, *varying):
        """Run the commands of a `console` block. Each must print what the block shows."""
        for step in steps_of_block(console):
            await asyncio.to_thread(self._shell.check, step, varying)

    async def starts(self, command):
        """Leave a command running until the shell ends. Return the file that gets what the command prints."""
        output = self.home / "background.log"
        output.write_text("")
        await asyncio.to_thread(self._shell.run, f"{{ {command}\n}} > {output.name} 2>&1 &")
        return output


async def comes_to_show(output, shown, *varying):
    """Wait until a file holds what a page shows."""
    with suppress(LabError):
        await until(lambda: shows(shown, output.read_text(), varying), "the output is as the page shows")
    assert shows(shown, output.read_text(), varying), f"{output.read_text()}but the page has:\n{shown}"
