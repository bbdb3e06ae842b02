"""Calling a switch that listens. OVS waits up to 8 s to call a controller again, and this takes milliseconds."""

import asyncio
import os
import ssl
from time import monotonic

import structlog

from mcastd.config.values import Endpoint
from mcastd.daemon.driver import Driver

_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 1.0
_TIMEOUT = 3.0
_STEADY = 5.0  # a connection that lasted this long was not refused

_log = structlog.get_logger()


async def keep_dialling(driver: Driver, endpoint: Endpoint, tls: ssl.SSLContext | None) -> None:
    """Keep a connection to one switch until cancelled. Each new reason for a failure is logged once."""
    pause = _FIRST_PAUSE
    last_reason = None
    while True:
        try:
            async with asyncio.timeout(_TIMEOUT):
                _, protocol = await asyncio.get_running_loop().create_connection(driver.protocol, *endpoint, ssl=tls)
        except OSError as error:
            reason = _reason_for(error)
            if reason != last_reason:
                _log.warning("cannot reach a switch; trying again every second", peer=str(endpoint), reason=reason)
            last_reason = reason
        else:
            last_reason = None
            connected_at = monotonic()
            await protocol.lost.wait()
            if monotonic() > connected_at + _STEADY:
                pause = _FIRST_PAUSE
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def _reason_for(error: OSError) -> str:
    if error.errno and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return str(error) or "no answer"
