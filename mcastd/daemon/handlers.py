"""What each route of the API does."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from functools import partial
from http import HTTPStatus
from typing import Any

from mcastd.api.lists import FILTERS
from mcastd.api.server import RequestError, Route
from mcastd.daemon import views
from mcastd.daemon.answers import draining, targets
from mcastd.daemon.answers.verify import verify
from mcastd.daemon.answers.whatif import whatif
from mcastd.daemon.answers.why import why
from mcastd.daemon.filters import filtered, row_test
from mcastd.daemon.procedures import Row
from mcastd.daemon.runtime import Runtime

_EVENT_POLL = 0.1  # by then a failover has usually been confirmed, which its event says


class Handlers:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def routes(self) -> dict[str, Route]:
        questions = self.status, self.why, self.verify, self.whatif
        commands = self.join, self.leave, self.drain, self.undrain, self.reload
        return {
            **{name: Route("GET", partial(self.rows, name)) for name in FILTERS},
            "events/stream": Route("GET", self.event_stream),
            **{handler.__name__: Route("GET", handler) for handler in questions},
            **{handler.__name__: Route("POST", handler) for handler in commands},
        }

    async def rows(self, name: str, query: Mapping[str, str]) -> Iterable[Any]:
        return filtered(name, views.VIEWS[name](self._runtime.controller, time.monotonic()), query)

    async def event_stream(self, query: Mapping[str, str]) -> AsyncIterator[Row | None]:
        """Those that come after the ID `after`, or else from now on. A None says that there is nothing new."""
        filters, events = dict(query), self._runtime.controller.journal.events
        after = filters.pop("after", str(events.last_id))
        if not (after.isascii() and after.isdecimal() and len(after) < 20):
            raise RequestError(HTTPStatus.BAD_REQUEST, "after: expected the id of an event, or 0")
        test = row_test("events", filters)

        async def follow(seen: int) -> AsyncIterator[Row | None]:
            while True:
                latest = events.last_id
                yield None
                await asyncio.sleep(_EVENT_POLL)
                for row in views.events(self._runtime.controller, time.monotonic(), seen) if latest > seen else ():
                    if row["id"] <= latest and test(row):
                        yield row
                    await asyncio.sleep(0)
                seen = latest

        return follow(int(after) if int(after) <= events.last_id else 0)  # a larger ID is from before a restart

    async def status(self, query: Mapping[str, str]) -> Row:
        status = views.status(self._runtime.controller, time.monotonic())
        if cluster := self._runtime.cluster:
            status["cluster"] = {"name": cluster.name, "leader": cluster.leader, "etcd_error": cluster.problem}
        return status

    async def why(self, query: Mapping[str, str]) -> Row:
        return await self._runtime.carry_out(lambda active: why(active, query, time.monotonic))

    async def verify(self, query: Mapping[str, str]) -> Row:
        return await self._runtime.carry_out(verify)

    async def whatif(self, query: Mapping[str, str]) -> Row:
        return await self._runtime.carry_out(lambda active: whatif(active, targets.find(active, query)))

    async def join(self, body: object) -> Row:
        return {"changed": await self._runtime.change(lambda active, old: active.static_joins.with_join(old, body))}

    async def leave(self, body: object) -> Row:
        return {"changed": await self._runtime.change(lambda active, old: active.static_joins.without_join(old, body))}

    async def drain(self, body: object) -> Row:
        """Drains take turns, since two that are each harmless may not be so together."""
        runtime = self._runtime
        async with runtime.draining:
            target = targets.find(runtime.active(), body)
            moved = await runtime.carry_out(lambda active: draining.check(active, target))
            changed = await runtime.change(lambda active, old: draining.with_drain(old, target))
            kept = await runtime.carry_out(lambda active: draining.emptied(active, target))
        return {"changed": changed, "target": target.name, "moved": moved, "kept": kept}

    async def undrain(self, body: object) -> Row:
        target = targets.find(self._runtime.active(), body)
        changed = await self._runtime.change(lambda active, old: draining.without_drain(active, old, target))
        await self._runtime.carry_out(draining.returned)
        return {"changed": changed, "target": target.name}

    async def reload(self, body: object) -> Row:
        return (await self._runtime.reload())._asdict()
