"""The daemon's life: open its sockets, serve until a signal comes, and leave the switches forwarding."""

import asyncio
import os
import resource
import signal
import socket
import ssl
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import aiohttp
import structlog

from mcastd import __version__
from mcastd.api.access import Access
from mcastd.api.server import Api, RequestError
from mcastd.api.unix import bind_unix
from mcastd.config.api import TokenError
from mcastd.config.sections import Config
from mcastd.config.values import Endpoint
from mcastd.daemon import garbage, state, systemd, tls
from mcastd.daemon.dialler import keep_dialling
from mcastd.daemon.handlers import Handlers
from mcastd.daemon.listeners import BACKLOG, keep_private, listen, listen_beside
from mcastd.daemon.metrics import Metrics
from mcastd.daemon.runtime import Runtime

_THREAD_SLICE = 0.0005  # seconds for which a thread that reads the config may keep the event loop waiting

_log = structlog.get_logger()


class StartError(Exception):
    """Something that the config names can't be used."""


async def serve(config: Config, path: Path | None) -> None:
    loop, stop, hung_up = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    loop.add_signal_handler(signal.SIGHUP, hung_up.set)
    _raise_file_limit()
    sys.setswitchinterval(_THREAD_SLICE)

    async with systemd.feeding_watchdog(), AsyncExitStack() as stack:

        def run(job: Coroutine[None, None, None]) -> None:
            stack.push_async_callback(_cancel, asyncio.create_task(job))

        local, listeners = _open_sockets(config, stack)
        with _as_start_error("api.listen", f"cannot listen on {config.api.listen}"):
            remote = stack.enter_context(listen(config.api.listen)) if config.api.listen else None
        try:
            access = Access(config.api.read_token(), config.api.host_names)
            answering, calling = (tls.for_switches(config.openflow, calling) for calling in (False, True))
            connector = aiohttp.TCPConnector(ssl=tls.for_etcd(config.cluster) if config.cluster else True)
        except (tls.TlsError, TokenError) as error:
            raise StartError(error) from None
        session = await stack.enter_async_context(aiohttp.ClientSession(connector=connector))
        with _as_start_error("state.dir", f"cannot use {config.state.dir}"):
            stack.enter_context(state.locked(config.state.dir))
            runtime = Runtime(config, path, state.discovery_key(config.state.dir), session)
        driver = runtime.driver
        if runtime.cluster:
            run(runtime.cluster.run())  # it ends last, so that a standby takes over only from a silent leader
        run(runtime.inventory_saver.run())  # its last write comes while this daemon still leads
        for job in _database_jobs(runtime, stack, answering, calling):
            run(job())
        metrics = Metrics(lambda: runtime.queries)
        api = Api(Handlers(runtime, metrics).routes())
        await stack.enter_async_context(api.serving(local, None))
        if remote:
            await stack.enter_async_context(api.serving(remote, access))
        stack.callback(driver.stop)
        listening = [str(Endpoint(*listener.getsockname()[:2])) for listener in listeners]
        protocol = partial(driver.secured, answering) if answering else driver.protocol
        for listener in listeners:
            stack.callback((await loop.create_server(protocol, sock=listener, backlog=BACKLOG)).close)

        run(garbage.collect_on_growth(lambda: runtime.queries.entries.count(), lambda: runtime.queries.is_standby))
        run(metrics.run())
        run(runtime.nmos.run())
        run(_reload_whenever(hung_up, runtime))
        for worker in driver.workers.values():
            run(worker.run())
        for endpoint in config.openflow.connect:
            run(keep_dialling(driver, endpoint, calling))
        page = {"page": f"http://{config.api.listen}/"} if remote else {}
        _log.info("started", version=__version__, openflow=listening, api=str(config.api.socket), **page)
        if not any(config.membership.querier_address):
            _log.warning(
                "no querier address",
                hint="some hosts and switches ignore queries from 0.0.0.0; set membership.querier_address",
            )
        if not config.ovsdb.is_used:
            _log.warning(
                "no database",
                hint="without [ovsdb], OVS's VLAN tags, bonds, whole port names and external_ids can't be seen",
            )
        systemd.notify("READY=1")
        await stop.wait()
        systemd.notify("STOPPING=1")
    _log.info("stopped; the switches go on forwarding")


def _open_sockets(config: Config, stack: AsyncExitStack) -> tuple[socket.socket, list[socket.socket]]:
    """Return the API's socket, and the listeners for switches. Sockets that systemd has passed are used first."""
    with _as_start_error("mcastd.socket", "cannot use the sockets that were passed"):
        passed = [stack.enter_context(listener) for listener in systemd.passed_sockets()]
    api = next((listener for listener in passed if listener.family == socket.AF_UNIX), None)
    if api:
        keep_private(api)
    else:
        with _as_start_error("api.socket", f"cannot listen on {config.api.socket}"):
            api = stack.enter_context(bind_unix(config.api.socket))
    listeners = [listener for listener in passed if listener.family != socket.AF_UNIX]
    if not listeners:
        for endpoint in config.openflow.listen:
            with _as_start_error("openflow.listen", f"cannot listen on {endpoint}"):
                listeners.append(stack.enter_context(listen(endpoint)))
    elif "listen" in config.openflow.model_fields_set:
        others = listen_beside(listeners, config.openflow.listen)
        listeners += map(stack.enter_context, others)
    return api, listeners


def _database_jobs(
    runtime: Runtime, stack: AsyncExitStack, answering: ssl.SSLContext | None, calling: ssl.SSLContext | None
) -> list[Callable[[], Coroutine[None, None, None]]]:
    """Open the sockets for databases, and return all that must run in order to read and remember their rows."""
    ovsdb = runtime.config.ovsdb
    if not ovsdb.is_used:
        return []
    jobs = [runtime.bridges.keep_saving, runtime.bridges.keep_sweeping]
    for listener in ovsdb.listen:
        with _as_start_error("ovsdb.listen", f"cannot listen on {listener.endpoint}"):
            listening = stack.enter_context(listen(listener.endpoint))
        context = answering if listener.is_secured(answering is not None) else None
        jobs.append(partial(runtime.databases.keep_answering, listening, context))
    for remote in ovsdb.connect:
        jobs.append(partial(runtime.databases.keep_calling, remote, calling))
    return jobs


async def _reload_whenever(asked: asyncio.Event, runtime: Runtime) -> None:
    while await asked.wait():
        asked.clear()
        with suppress(RequestError):  # it has been logged
            await runtime.reload()


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


@contextmanager
def _as_start_error(key: str, what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StartError(f"{key}: {what}: {os.strerror(error.errno) if error.errno else error}") from None


def _raise_file_limit() -> None:
    """Each switch takes a descriptor, and the usual soft limit is 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
