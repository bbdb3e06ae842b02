"""Readiness, the watchdog and socket activation, as in sd_notify(3) and sd_listen_fds(3). None needs systemd."""

import asyncio
import os
import socket
from contextlib import suppress

_FIRST_PASSED = 3


def passed_sockets() -> list[socket.socket]:
    """The listening sockets that were opened for this process. Children are not told of them."""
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


async def feed_watchdog() -> None:
    """Send keep-alives until cancelled, if the service manager wants them.

    This runs on the event loop, so that a loop that hangs gets the daemon restarted.
    """
    period = os.environ.get("WATCHDOG_USEC", "")
    if not period.isdecimal() or not int(period) or os.environ.get("WATCHDOG_PID") not in (None, str(os.getpid())):
        return
    while True:
        notify("WATCHDOG=1")
        await asyncio.sleep(int(period) / 3e6)  # a third of the period, which is in microseconds
