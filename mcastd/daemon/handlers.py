"""What each route of the API does."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from http import HTTPStatus
from itertools import chain
from typing import Any

from mcastd.api.exposition import exposition
from mcastd.api.lists import FILTERS, MAX_SHOW_BYTES
from mcastd.api.openapi import description
from mcastd.api.server import Kind, RequestError, Route
from mcastd.daemon import booking
from mcastd.daemon.metrics import Metrics
from mcastd.daemon.runtime import Runtime
from mcastd.diagnostics import draining, forgetting, joins, targets
from mcastd.diagnostics.doctor.report import doctor, doctor_aside
from mcastd.diagnostics.join_ranges import for_each_prefix
from mcastd.diagnostics.verify import verify
from mcastd.diagnostics.whatif import whatif
from mcastd.diagnostics.why.answer import why
from mcastd.views import fabric as views
from mcastd.views import lists
from mcastd.views.brief import brief_event, brief_streams
from mcastd.views.filters import with_names_resolved
from mcastd.views.metrics import gauges
from mcastd.views.setup import setup
from mcastd.views.values import Row


class Handlers:
    def __init__(self, runtime: Runtime, metrics: Metrics) -> None:
        self._runtime = runtime
        self._metrics = metrics

    def routes(self) -> dict[str, Route]:
        inquiries = self.why, self.verify, self.whatif, self.doctor
        commands = self.join, self.leave, self.drain, self.undrain, self.forget, self.reload
        return {
            "/v1/status": Route(Kind.VIEW, self.status),
            **{f"/v1/{name}": Route(Kind.VIEW, partial(self.rows, name)) for name in FILTERS},
            "/v1/setup": Route(Kind.VIEW, self.setup),
            "/v1/streams/brief": Route(Kind.VIEW, self.brief_streams),
            "/v1/events/stream": Route(Kind.EVENTS, self.event_stream),
            **{f"/v1/{handler.__name__}": Route(Kind.INQUIRY, handler) for handler in inquiries},
            **{f"/v1/{handler.__name__}": Route(Kind.COMMAND, handler) for handler in commands},
            "/v1/book": Route(Kind.COMMAND, partial(booking.book, self._runtime), MAX_SHOW_BYTES),
            "/v1/unbook": Route(Kind.COMMAND, partial(booking.unbook, self._runtime), MAX_SHOW_BYTES),
            "/v1/openapi.json": Route(Kind.VIEW, self.openapi),
            "/metrics": Route(Kind.METRICS, self.metrics),
        }

    async def rows(self, name: str, query: Mapping[str, str]) -> Iterable[Any]:
        return lists.rows(name, self._runtime.queries, time.monotonic(), query)

    async def brief_streams(self, query: Mapping[str, str]) -> Iterable[Any]:
        return brief_streams(self._runtime.queries, query)

    async def event_stream(self, query: Mapping[str, str]) -> Callable[[], Iterable[Row | None]]:
        """Return a function that gives the events since its last call. They begin after the ID `after`, or now."""
        query = with_names_resolved("events", self._runtime.queries, query)
        events = lists.EventList({key: text for key, text in query.items() if key not in ("after", "brief")})
        last_id = events.last_id(self._runtime.queries)
        after = query.get("after", str(last_id))
        brief = query.get("brief", "false")
        if not (after.isascii() and after.isdecimal() and len(after) < 20):
            raise RequestError(HTTPStatus.BAD_REQUEST, "after, or Last-Event-ID: expected the id of an event, or 0")
        if brief not in ("true", "false"):
            raise RequestError(HTTPStatus.BAD_REQUEST, "brief: expected true or false")
        seen = int(after) if int(after) <= last_id else 0  # a larger ID is from before a restart

        def between(first: int, last: int) -> Iterator[Row | None]:
            for row in events.rows(self._runtime.queries, time.monotonic(), first):
                if row and row["id"] > last:
                    return
                yield brief_event(row) if row and brief == "true" else row

        def news() -> Iterable[Row | None]:
            nonlocal seen
            first, seen = seen, events.last_id(self._runtime.queries)
            return between(first, seen) if seen > first else ()

        return news

    async def openapi(self, query: Mapping[str, str]) -> Row:
        return description()

    async def metrics(self, query: Mapping[str, str]) -> Iterator[str]:
        status, now = await self.status({}), time.monotonic()
        return exposition(chain(gauges(self._runtime.queries, status, now), self._metrics.families(now)))

    async def status(self, query: Mapping[str, str]) -> Row:
        status = views.status(self._runtime.queries, time.monotonic())
        if cluster := self._runtime.cluster:
            status["cluster"] = {"name": cluster.name, "leader": cluster.leader, "etcd_error": cluster.problem}
        return status | {"nmos": self._runtime.nmos.status()}

    async def why(self, query: Mapping[str, str]) -> Row:
        await self._runtime.adopted()
        return await self._runtime.carry_out(lambda active: why(active, query, time.monotonic))

    async def verify(self, query: Mapping[str, str]) -> Row:
        await self._runtime.adopted()
        return await self._runtime.carry_out(verify)

    async def whatif(self, query: Mapping[str, str]) -> Row:
        await self._runtime.adopted()
        return await self._runtime.carry_out(lambda active: whatif(active, targets.find_or_plane(active, query)))

    async def doctor(self, query: Mapping[str, str]) -> Row:
        if self._runtime.queries.is_aside:
            return doctor_aside(self._runtime.queries)
        peer_faults, bridge_faults = self._runtime.database_faults()
        return await self._runtime.carry_out(lambda active: doctor(active, peer_faults, bridge_faults))

    async def setup(self, query: Mapping[str, str]) -> Row:
        return setup(self._runtime.queries)

    async def join(self, body: object) -> Row:
        return {"changed": await self._runtime.change(partial(for_each_prefix, joins.with_join, body))}

    async def leave(self, body: object) -> Row:
        return {"changed": await self._runtime.change(partial(for_each_prefix, joins.without_join, body))}

    async def drain(self, body: object) -> Row:
        """Check, store and carry out a drain. Drains take turns: two that are each harmless may not be so together."""
        runtime = self._runtime
        async with runtime.draining:
            target = targets.find_to_drain(await runtime.adopted(), body)
            outcome = await runtime.carry_out(lambda active: draining.check(active, target))
            changed = await runtime.change(lambda active, old: draining.with_drain(old, target))
            kept = await runtime.carry_out(lambda active: draining.emptied(active, target))
        return draining.answer(target, changed, outcome, kept)

    async def undrain(self, body: object) -> Row:
        target = targets.find_or_plane(await self._runtime.adopted(), body)
        changed = await self._runtime.change(lambda active, old: draining.without_drain(active, old, target))
        await self._runtime.carry_out(draining.returned)
        return {"changed": changed, "target": target.name}

    async def forget(self, body: object) -> Row:
        """Forget a missing switch or link, and answer when that is stored."""
        runtime = self._runtime
        queries = await runtime.adopted()
        target = targets.find(queries, body, or_configured=True)
        answer = forgetting.check(queries, target)
        runtime.forget(target)
        await runtime.carry_out(lambda active: forgetting.gone(active, target))
        if problem := await runtime.store_inventory():
            outcome = f"{target.name} is forgotten, but a restart or a takeover may list it again"
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, f"{outcome}: {problem}")
        return answer

    async def reload(self, body: object) -> Row:
        return (await self._runtime.reload())._asdict()
