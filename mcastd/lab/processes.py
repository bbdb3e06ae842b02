"""Private network namespaces, and the processes inside them.

Nothing here outlives the process that made it, however that ends. A namespace has no name: a shell holds it open
until its standard input closes. Every other process is sent SIGKILL by the kernel when its parent dies.
"""

from __future__ import annotations

import asyncio
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])
_PACKAGES = {
    "openvswitch-switch": ["ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-ofctl"],
    "iproute2": ["ip"],
    "ethtool": ["ethtool"],
    "util-linux": ["unshare", "nsenter", "setpriv"],
}
_COMMAND_TIMEOUT = 60
_HOLD = 'echo ready; read -r _; [ -z "$1" ] || rm -rf -- "$1"'
_NO_IPV6 = 'f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -w "$f" ] || echo 1 > "$f"'
_PASS_SOCKET = (
    "import _socket as s, sys; family, kind, channel = map(int, sys.argv[1:]); made = s.socket(family, kind); "
    "s.socket(fileno=channel).sendmsg([b'.'], [(s.SOL_SOCKET, s.SCM_RIGHTS, made.fileno().to_bytes(4, sys.byteorder))])"
)


class LabError(Exception):
    """The lab can't start, or something in it did not happen."""


def check_programs(packages: Mapping[str, list[str]] = _PACKAGES) -> None:
    missing = [package for package, names in packages.items() if not all(shutil.which(n, path=_PATH) for n in names)]
    if missing:
        raise LabError(f"the lab needs more programs; on Debian or Ubuntu: apt-get install {' '.join(missing)}")


async def until(condition: Callable[[], object], what: str, timeout: float = 20) -> Any:
    """Poll until `condition` gives something true, and return that. It may be a coroutine function."""
    deadline = monotonic() + timeout
    while True:
        result = condition()
        value = await result if isinstance(result, Awaitable) else result
        if value:
            return value
        if monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s in vain until {what}")
        await asyncio.sleep(0.02)


class Namespace:
    def __init__(self, holder: subprocess.Popen[bytes], rootless: bool, environment: Mapping[str, str]) -> None:
        self.pid = holder.pid
        self.rootless = rootless
        self._holder = holder
        self._environment = environment
        self._processes: list[subprocess.Popen[bytes]] = []
        self._children: list[Namespace] = []

    @classmethod
    def create(cls, directory: Path, variables: Mapping[str, str]) -> Namespace:
        """Make a namespace that deletes `directory` when it ends. Without privileges, it gets a user namespace too."""
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("OVS_", "NOTIFY_SOCKET"))}
        environment = {**inherited, **variables, "PATH": _PATH}
        with suppress(LabError):
            return cls(_hold(["unshare", "--net"], str(directory), environment), False, environment)
        holder = _hold(["unshare", "--user", "--map-root-user", "--net"], str(directory), environment)
        return cls(holder, True, environment)

    def child(self, variables: Mapping[str, str] | None = None) -> Namespace:
        """Another network namespace, which ends with this one. Its programs also get these environment variables."""
        holder = _hold([*self.enter, "unshare", "--net"], "", self._environment)
        self._children.append(Namespace(holder, self.rootless, {**self._environment, **(variables or {})}))
        return self._children[-1]

    @property
    def enter(self) -> list[str]:
        """The words that run a command inside."""
        user = ["--user", "--preserve-credentials"] if self.rootless else []
        return ["nsenter", "--target", str(self.pid), *user, "--net"]

    async def run(self, *command: str, stdin: str = "") -> str:
        return await asyncio.to_thread(self._run, command, stdin)

    async def ip(self, *commands: str) -> None:
        """Run these commands of ip(8) in one batch."""
        await self.run("ip", "-batch", "-", stdin="\n".join(commands))

    async def disable_ipv6(self) -> None:
        """Turn IPv6 off on the interfaces that are made from now on, so that they send nothing by themselves."""
        await self.run("sh", "-c", _NO_IPV6)

    def spawn(self, *command: str, log: Path) -> subprocess.Popen[bytes]:
        """Call this on the main thread: the kernel takes the end of the calling thread for the parent's death."""
        with log.open("ab") as output:
            process = subprocess.Popen(
                [*self.enter, "setpriv", "--pdeathsig", "KILL", *command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=self._environment,
                start_new_session=True,
            )
        self._processes.append(process)
        return process

    def spawn_in_foreground(self, *command: str, directory: Path) -> subprocess.Popen[bytes]:
        """Like `spawn`, but the program runs in `directory`, with this process's terminal, input and output."""
        words = [*self.enter, "setpriv", "--pdeathsig", "KILL", *command]
        process = subprocess.Popen(words, cwd=directory, env=self._environment)
        self._processes.append(process)
        return process

    async def socket(self, family: int, kind: int) -> socket.socket:
        """A socket stays in the namespace that it was made in, whichever process holds it."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            numbers = (f"{number:d}" for number in (family, kind, theirs.fileno()))
            command = (sys.executable, "-I", "-S", "-c", _PASS_SOCKET, *numbers)
            await asyncio.to_thread(self._run, command, "", theirs.fileno())
            return socket.socket(fileno=socket.recv_fds(ours, 1, 1)[1][0])

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
        for child in self._children:
            child.close()
        self._holder.communicate()

    def _run(self, command: tuple[str, ...], stdin: str, *descriptors: int) -> str:
        try:
            done = subprocess.run(
                [*self.enter, "setpriv", "--pdeathsig", "KILL", *command],
                input=stdin,
                capture_output=True,
                text=True,
                errors="replace",
                env=self._environment,
                pass_fds=descriptors,
                timeout=_COMMAND_TIMEOUT,
                start_new_session=True,
            )
        except subprocess.TimeoutExpired:
            raise LabError(f"{command[0]} did not finish in {_COMMAND_TIMEOUT} s") from None
        if done.returncode:
            raise LabError(f"{' '.join(command)[:200]} failed: {done.stderr.strip()}")
        return done.stdout


def _hold(unshare: list[str], directory: str, environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    pipe = subprocess.PIPE
    command = [*unshare, "sh", "-c", _HOLD, "mcastd-lab", directory]
    holder = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True)
    if holder.stdout is None or not holder.stdout.readline():
        reason = holder.communicate()[1].decode(errors="replace").strip()
        raise LabError(f"cannot make a network namespace ({reason}); run as root, or allow user namespaces")
    return holder
