"""Readiness and the watchdog, by the protocol of sd_notify(3). Without systemd both do nothing."""

import asyncio
import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto(state.encode(), socket.MSG_DONTWAIT, address.replace("@", "\0", address[0] == "@"))


async def feed_watchdog() -> None:
    """This runs on the event loop, so that a loop that hangs gets the daemon restarted."""
    period = os.environ.get("WATCHDOG_USEC", "")
    if not period.isdecimal() or not int(period) or os.environ.get("WATCHDOG_PID") not in (None, str(os.getpid())):
        return
    while True:
        notify("WATCHDOG=1")
        await asyncio.sleep(int(period) / 3e6)
