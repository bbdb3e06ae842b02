"""What the daemon counts and times for Prometheus. Unlike a controller, these last through a takeover."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from time import monotonic
from typing import cast

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector

from mcastd.controller.fabric.failures import CONFIRMATION_TIMEOUT
from mcastd.controller.history import Notice
from mcastd.controller.queries import Queries

_TICK = 0.1
_TIMEOUT = CONFIRMATION_TIMEOUT + 1  # after this a failover's event is no longer updated
_MAX_UNCONFIRMED = 4096
_SECONDS = 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10
_EVENTS = {
    "failover": ("failovers", "Links that failed under streams"),
    "switch-disconnected": ("switch_disconnects", "Control connections that were lost"),
    "refused": ("refusals", "Viewers that were refused for want of bandwidth, or for delay"),
    "displaced": ("displacements", "Viewers that lost their bandwidth"),
    "table-full": ("full_tables", "Times that a full table cost streams their backups"),
    "alarm-raised": ("alarms_raised", "Alarms that were raised"),
    "reloaded": ("reloads", "Reloads that changed the config"),
}


class Metrics:
    def __init__(self, current: Callable[[], Queries]) -> None:
        self._current = current
        self._queries = current()
        self._registry = registry = CollectorRegistry()
        self._seen: dict[Counter, int] = {}  # of the present controller's own counts
        self._unconfirmed: deque[Notice] = deque(maxlen=_MAX_UNCONFIRMED)

        def counter(name: str, text: str) -> Counter:
            return Counter(name, text, namespace="mcastd", registry=registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(name, text, namespace="mcastd", unit="seconds", buckets=_SECONDS, registry=registry)

        self._events = {kind: counter(*words) for kind, words in _EVENTS.items()}
        self._link_failures = counter("link_failures", "Links that went down, with or without streams")
        self._moved = counter("failover_streams", "Streams that a failover moved or repaired")
        self._repairs = counter("audit_repairs", "Entries that an audit put right")
        self._audits = counter("audits", "Audits of one switch")
        self._searches = counter("searches", "Searches for a better tree")
        self._swaps = counter("swaps", "Trees that were swapped for another")
        self._sent = histogram("failover_sent", "From a failure's report to the writes to the roots")
        self._confirmed = histogram("failover_confirmed", "From a failure's report until every stream is confirmed")
        self._lag = histogram("event_loop_lag", "How late a timer ran, sampled ten times a second")
        ProcessCollector(namespace="mcastd", registry=registry)
        self._queries.history.on_add = self._on_event

    async def run(self) -> None:
        while True:
            due = monotonic() + _TICK
            await asyncio.sleep(_TICK)
            self._lag.observe(max(0, monotonic() - due))
            self._catch_up(monotonic())

    def families(self, now: float) -> Iterator[Metric]:
        self._catch_up(now)
        yield from self._registry.collect()

    def _on_event(self, event: Notice) -> None:
        if counter := self._events.get(event.kind):
            counter.inc()
        if event.kind in ("failover", "link-down"):
            self._link_failures.inc()
        if event.kind == "failover":
            self._moved.inc(len(event.streams))
            self._unconfirmed.append(event)
            if (sent := event.fields["sent_ms"]) is not None:
                self._sent.observe(cast(float, sent) / 1000)
        elif event.kind == "repaired":
            self._repairs.inc(cast(int, event.fields["entries"]))

    def _catch_up(self, now: float) -> None:
        for _ in range(len(self._unconfirmed)):
            event = self._unconfirmed.popleft()
            if (confirmed := event.fields["confirmed_ms"]) is not None:
                self._confirmed.observe(cast(float, confirmed) / 1000)
            elif now - event.at > _TIMEOUT:
                self._confirmed.observe(now - event.at)
            else:
                self._unconfirmed.append(event)
        self._add_counts()
        if self._queries is not self._current():
            self._queries = self._current()
            self._seen = {}
            self._add_counts()

    def _add_counts(self) -> None:
        engine = self._queries.engine
        counts = {self._searches: engine.searches, self._swaps: engine.swaps, self._audits: self._queries.audits}
        for counter, count in counts.items():
            counter.inc(count - self._seen.get(counter, 0))
            self._seen[counter] = count
