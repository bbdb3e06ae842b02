"""Calling a switch that listens. OVS waits up to 8 s to call a controller again, and this takes milliseconds."""

import asyncio
import os
import ssl
from time import monotonic

import structlog

from mcastd.config.values import Endpoint
from mcastd.daemon.driver import Driver

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_TIMEOUT = 3.0
_STEADY = 5.0  # a connection that lasted this long was not refused

_log = structlog.get_logger()


async def keep_dialling(driver: Driver, endpoint: Endpoint, tls: ssl.SSLContext | None) -> None:
    pause, last_reason = _FIRST_PAUSE, None
    while True:
        try:
            async with asyncio.timeout(_TIMEOUT):
                _, protocol = await asyncio.get_running_loop().create_connection(driver.protocol, *endpoint, ssl=tls)
        except OSError as error:
            reason = (
                os.strerror(error.errno)
                if error.errno and not isinstance(error, ssl.SSLError)
                else str(error) or "no answer"
            )
            if reason != last_reason:
                _log.warning("cannot reach a switch; trying again every second", peer=str(endpoint), reason=reason)
            last_reason = reason
        else:
            last_reason, since = None, monotonic()
            await protocol.lost.wait()
            pause = _FIRST_PAUSE if monotonic() > since + _STEADY else pause
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
