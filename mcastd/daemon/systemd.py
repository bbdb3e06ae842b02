"""Readiness, the watchdog, socket activation and the journal's priorities. None of them needs systemd.

See sd_notify(3), sd_listen_fds(3) and sd-daemon(3).
"""

import asyncio
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

_FIRST_PASSED = 3
_STDERR = 2
_PRIORITIES = {"critical": 2, "error": 3, "exception": 3, "warning": 4, "info": 6, "debug": 7}


def is_managed() -> bool:
    """Return whether a service manager started this process, and waits for it to be ready."""
    return bool(os.environ.get("NOTIFY_SOCKET"))


def priority_prefix(level: str) -> str:
    """Return what a line on stderr must start with to have this log level in the journal, or "" outside it."""
    journal = os.environ.get("JOURNAL_STREAM")
    if not journal:
        return ""
    try:
        stderr = os.fstat(_STDERR)
    except OSError:
        return ""
    if journal != f"{stderr.st_dev}:{stderr.st_ino}":  # the variable is inherited, even where stderr is redirected
        return ""
    return f"<{_PRIORITIES.get(level, _PRIORITIES['info'])}>"


def passed_sockets() -> list[socket.socket]:
    """Return the listening sockets that were opened for this process. Children are not told of them."""
    count = os.environ.pop("LISTEN_FDS", "")
    owner = os.environ.pop("LISTEN_PID", "")
    if owner != str(os.getpid()) or not count.isdecimal():
        return []
    passed = [socket.socket(fileno=_FIRST_PASSED + index) for index in range(int(count))]
    for listener in passed:
        listener.set_inheritable(False)
        if listener.type != socket.SOCK_STREAM or not listener.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
            raise OSError("expected ListenStream= sockets, with Accept=no")
    return passed


def notify(state: str) -> None:
    """Tell the service manager a state such as "READY=1", if there is one to tell."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):  # in the abstract namespace
        address = "\0" + address.removeprefix("@")
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.sendto(state.encode(), socket.MSG_DONTWAIT, address)


@asynccontextmanager
async def feeding_watchdog() -> AsyncIterator[None]:
    """Send keep-alives while the block lasts, if the service manager wants them, and then turn the watchdog off.

    They come from the event loop, so that a loop that hangs gets the daemon restarted. Nothing could send them while
    Python frees a large heap at its exit, and the unit's TimeoutStopSec covers that.
    """
    period = os.environ.get("WATCHDOG_USEC", "")
    if not period.isdecimal() or not int(period) or os.environ.get("WATCHDOG_PID") not in (None, str(os.getpid())):
        yield
        return
    feeding = asyncio.create_task(_feed_watchdog(int(period) / 3e6))  # a third of the period, which is in microseconds
    try:
        yield
    finally:
        feeding.cancel()
        notify("WATCHDOG_USEC=0")


async def _feed_watchdog(interval: float) -> None:
    while True:
        notify("WATCHDOG=1")
        await asyncio.sleep(interval)
