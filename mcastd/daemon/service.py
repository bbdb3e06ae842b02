"""The daemon's life: open its sockets, serve until a signal comes, and leave the switches forwarding."""

import asyncio
import gc
import os
import resource
import secrets
import signal
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress

import structlog

from mcastd import __version__
from mcastd.api.server import serve_api
from mcastd.daemon import state, systemd
from mcastd.daemon.config import Config
from mcastd.daemon.controller import Controller
from mcastd.daemon.driver import Driver
from mcastd.daemon.views import VIEWS
from mcastd.engine.jobs import Lane
from mcastd.engine.tags import Tags
from mcastd.southbound.lldp import Probes

_log = structlog.get_logger()


class StartError(Exception):
    """Something that the config names can't be used."""


async def serve(config: Config) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    loop.add_signal_handler(signal.SIGHUP, _log.warning, "SIGHUP ignored; restart mcastd to apply a new config")
    _raise_file_limit()

    with _blaming("state.dir", f"cannot keep the discovery key in {config.state.dir}"):
        key = state.discovery_key(config.state.dir)
    probes = Probes(key, time.time() - time.monotonic())
    controller = Controller(config, probes, Tags(secrets.randbits(32)), time.monotonic)
    driver = Driver(controller, {Lane.OWN, *(Lane.of(profile.routing) for profile in config.profile)})
    commands = {
        "join": driver.command(controller.static_joins.join),
        "leave": driver.command(controller.static_joins.leave),
    }

    async with AsyncExitStack() as stack:
        with _blaming("api.socket", f"cannot listen on {config.api.socket}"):
            api = serve_api(
                config.api.socket, list(VIEWS), lambda name: VIEWS[name](controller, time.monotonic()), commands
            )
            await stack.enter_async_context(api)
        stack.callback(driver.stop)
        for endpoint in config.openflow.listen:
            with _blaming("openflow.listen", f"cannot listen on {endpoint}"):
                server = await loop.create_server(driver.protocol, *endpoint, backlog=1024)
            stack.callback(server.close)

        gc.freeze()  # keeps the imported modules out of every later collection, which would stall the loop
        stack.push_async_callback(_cancel, asyncio.create_task(systemd.feed_watchdog()))
        for worker in driver.workers:
            stack.push_async_callback(_cancel, asyncio.create_task(worker.run()))
        listening = [str(endpoint) for endpoint in config.openflow.listen]
        _log.info("started", version=__version__, openflow=listening, api=str(config.api.socket))
        if not any(config.membership.querier_address):
            _log.warning(
                "no querier address",
                hint="some hosts and switches ignore queries from 0.0.0.0; set membership.querier_address",
            )
        systemd.notify("READY=1")
        await stop.wait()
        systemd.notify("STOPPING=1")
    _log.info("stopped; the switches go on forwarding")


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


@contextmanager
def _blaming(key: str, what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StartError(f"{key}: {what}: {os.strerror(error.errno) if error.errno else error}") from None


def _raise_file_limit() -> None:
    """Each switch takes a descriptor, and the usual soft limit is 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
