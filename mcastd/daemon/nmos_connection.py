"""One connection to an NMOS registry: its four websockets, and the fetches of its senders' SDP files."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from http import HTTPStatus
from time import monotonic
from typing import NoReturn, TypeVar

import aiohttp

from mcastd.daemon.guarded_http import addresses_of, explaining_failures, guarded_session, read_body, require_scheme
from mcastd.daemon.nmos_query import QueryApi, WebSocket, next_message
from mcastd.media.sdp import MAX_SDP_SIZE
from mcastd.model.prefixes import Prefix
from mcastd.nmos import replica
from mcastd.nmos.manifests import Fetch
from mcastd.nmos.messages import NmosError
from mcastd.nmos.networks import AllowedNetworks
from mcastd.nmos.plant import Plant
from mcastd.nmos.resources import Kind

T = TypeVar("T")

_MAX_REDIRECTS = 4
_SWEEP_INTERVAL = 0.5
_LEAST_MESSAGE_PAUSE = 0.001


class PlantThread:
    """Owns a `Plant`, and the one thread that touches it. Thousands of senders would hold up the event loop."""

    def __init__(self) -> None:
        self.has_news = asyncio.Event()  # the plant may have changed since it was last summarised
        self._plant = Plant()
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="nmos")

    async def call(self, job: Callable[[Plant], T]) -> T:
        """Run a job on the thread, after all earlier ones."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, job, self._plant)

    async def change(self, job: Callable[[Plant], None]) -> None:
        """Run a job that may change the channels."""
        try:
            await self.call(job)
        finally:
            self.has_news.set()  # a job runs to its end even if its caller is cancelled


class RegistryConnection:
    """Feeds the plant from one registry until anything about that registry fails."""

    def __init__(self, base_url: str, allowed_networks: list[Prefix] | None, plant: PlantThread) -> None:
        self._base_url = base_url
        self._allowed_networks = allowed_networks
        self._plant = plant
        self._heard: set[Kind] = set()
        self._may_fetch = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failures: asyncio.Queue[BaseException] = asyncio.Queue()

    async def run(self, on_connected: Callable[[], None]) -> None:
        """Connect, and follow the registry. It ends only by raising, with an NmosError if the fault is outside."""
        allowed = AllowedNetworks(self._allowed_networks, await addresses_of(self._base_url))
        async with (
            guarded_session(allowed.allows_registry) as to_registry,
            guarded_session(allowed.allows_manifest) as to_senders,
            AsyncExitStack() as opened,
        ):
            api = QueryApi(to_registry, self._base_url)
            websockets = {kind: await opened.enter_async_context(await api.subscribe(kind)) for kind in Kind}
            await self._plant.call(lambda plant: plant.on_connected(monotonic()))
            on_connected()
            for kind, websocket in websockets.items():
                self._start(self._keep_reading(kind, websocket))
                self._start(self._keep_dropping_forgotten(api, kind))
            self._start(self._keep_fetching(to_senders))
            await self._wait_for_failure()

    def _start(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_done)

    def _on_done(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        if not task.cancelled() and (error := task.exception()):
            self._failures.put_nowait(error)

    async def _wait_for_failure(self) -> NoReturn:
        """Raise the first error of any task, having stopped the others.

        A TaskGroup won't do: before Python 3.13 it loses a cancellation that comes together with an error.
        """
        try:
            raise await self._failures.get()
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _keep_reading(self, kind: Kind, websocket: WebSocket) -> NoReturn:
        """Apply each message, and then rest for as long as that took. TCP holds back a registry that sends more."""
        while True:
            message = await next_message(websocket, kind)
            self._heard.add(kind)
            began = monotonic()
            await self._apply(kind, message)
            await asyncio.sleep(max(monotonic() - began, _LEAST_MESSAGE_PAUSE))

    async def _apply(self, kind: Kind, message: str | bytes) -> None:
        await self._plant.change(lambda plant: plant.on_message(kind, message, monotonic()))
        self._may_fetch.set()

    async def _keep_fetching(self, session: aiohttp.ClientSession) -> NoReturn:
        while True:
            self._may_fetch.clear()
            fetches, deadline = await self._plant.call(_start_fetches)
            for fetch in fetches:
                self._start(self._fetch(session, fetch))
            with suppress(TimeoutError):
                async with asyncio.timeout(None if deadline is None else deadline - monotonic()):
                    await self._may_fetch.wait()

    async def _fetch(self, session: aiohttp.ClientSession, fetch: Fetch) -> None:
        status = None
        try:
            with explaining_failures():
                require_scheme(fetch.url, "http", "https")
                async with session.get(fetch.url, max_redirects=_MAX_REDIRECTS) as response:
                    status = response.status
                    if status != HTTPStatus.OK:
                        raise NmosError(f"HTTP status {status}")
                    body = await read_body(response, MAX_SDP_SIZE)
        except NmosError as error:
            reason = str(error)
            is_not_found = status == HTTPStatus.NOT_FOUND
            await self._plant.change(lambda plant: plant.manifests.on_failed(fetch, reason, monotonic(), is_not_found))
        else:
            await self._plant.change(lambda plant: plant.manifests.on_fetched(fetch, body, monotonic()))
        self._may_fetch.set()

    async def _keep_dropping_forgotten(self, api: QueryApi, kind: Kind) -> NoReturn:
        """Remove the resources that earlier connections learnt and this one doesn't confirm."""
        await asyncio.sleep(replica.GRACE)
        while not await self._has_answered(api, kind):
            await asyncio.sleep(replica.GRACE)
        while True:
            if await self._plant.call(lambda plant: plant.drop_forgotten(kind, monotonic())):
                self._plant.has_news.set()
            await asyncio.sleep(_SWEEP_INTERVAL)

    async def _has_answered(self, api: QueryApi, kind: Kind) -> bool:
        """Return whether the registry has said what it has of a kind. Raises NmosError if its websocket is stuck.

        A registry sends no message about a kind of which it has none, so only its list can explain a silence.
        """
        if kind in self._heard:
            return True
        try:
            is_empty = await api.has_none(kind)
        except NmosError:
            return False  # the websockets may still work: AMWA's mock fails to list a kind that it has never had
        if not is_empty and kind not in self._heard:
            raise NmosError(f"it has {kind}, but its websocket has sent none")
        return True


def _start_fetches(plant: Plant) -> tuple[list[Fetch], float | None]:
    """Return the fetches to begin now, and when the next is due."""
    fetches = plant.manifests.start_fetches(monotonic())
    return fetches, plant.manifests.next_deadline()
