"""Links that fail and return, and tables that fill up: tells the engine, and records what came of it."""

from collections.abc import Callable
from typing import NamedTuple

from mcastd.controller.drains import Drains
from mcastd.controller.events import Event
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.publisher import Publisher
from mcastd.engine.engine import Engine
from mcastd.engine.protection import hold_down
from mcastd.engine.protection.failover import Move
from mcastd.fabric import findings
from mcastd.forwarding.entries import Flow, Table
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, Topology

PATIENCE = 30.0  # for the switches to confirm a failover
_SAME_FAILURE = 1.0


class _Watch(NamedTuple):
    event: Event
    unrepaired: list[Stream]
    unconfirmed: list[Stream]


class Failures:
    def __init__(
        self,
        settings: hold_down.Settings,
        fabric: Fabric,
        engine: Engine,
        publisher: Publisher,
        drains: Drains,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        """`clock` is read only to record how long things took."""
        self.hold_down = hold_down.HoldDown(settings)
        self._fabric = fabric
        self._engine = engine
        self._publisher = publisher
        self._drains = drains
        self._journal = journal
        self._clock = clock
        self._watches: list[_Watch] = []
        self._last_loss: dict[Link, Event] = {}
        self._whole: tuple[tuple[Topology, list[Link]], Topology] | None = None

    @property
    def settled(self) -> bool:
        return not self.hold_down.held

    def on_link(self, change: findings.LinkEffect, now: float) -> None:
        match change:
            case findings.LinkDown(link, cause):
                self._on_down(link, cause, now)
            case findings.LinkUp(link):
                delay, ends = self.hold_down.on_up(link, now), self._fabric.ends(link)
                if not delay:
                    self._use([link], now)
                self._journal.events.add(Event("link-up", now, {**ends, "held_s": delay}))
                self._journal.info("link up", **ends, weight=self._fabric.weight(link), held_s=delay)
            case findings.CarrierLost(link):
                # OVS reports a cut in two steps, and the first looks like a failure of BFD.
                if (event := self._last_loss.get(link)) and now - event.at < _SAME_FAILURE:
                    event.fields["cause"] = findings.Cause.CARRIER.value
            case findings.LinkGone(link):
                self.hold_down.forget(link)
                self._last_loss.pop(link, None)

    def on_table_full(self, switch: SwitchId, flow: Flow, refusals: int, now: float) -> None:
        """Backups are all in one table. Where each has its own limit, they make no room in another, so try seldom."""
        tag = flow.match.eth_src if flow.table == Table.TREE else None
        if flow.table in (Table.UNICAST, Table.ROUTE) or (flow.table == Table.LEARN and flow.idle_timeout):
            return  # a host without entries is still reached, by floods
        if tag is not None or refusals.bit_count() == 1:
            self._engine.shedding.on_refused(switch, tag if isinstance(tag, bytes) else None, now)

    def step(self, now: float) -> None:
        """This comes before the engine's step, so that a repair can use a held link that it needs."""
        while links := self.hold_down.release(self._engine.topology, now):
            self._use(links, now)
        self._drains.step(now)
        for switch, refused, shed, _ in self._engine.shed(now):
            if streams := {r.stream: "refused" for r in refused} | {r.stream: "shed" for r in shed}:
                name = self._fabric.names[switch]
                self._journal.events.add(Event("table-full", now, {"switch": name}, streams))
                self._journal.warn("backups shed", now, switch=name, backups=len(streams), reason="its table is full")

    def record_progress(self, now: float) -> None:
        if self._watches:
            self._watches = [watch for watch in self._watches if not self._is_over(watch, now)]

    def whole_topology(self) -> Topology:
        """With the links that are held or drained, since any of them would be used if it were the last way."""
        basis = self._engine.topology, [*self.hold_down.held.in_order(), *sorted(self._drains.spare)]
        if self._whole is None or self._whole[0] != basis:
            self._whole = basis, self._fabric.with_links(*basis) if basis[1] else basis[0]
        return self._whole[1]

    def next_deadline(self) -> float | None:
        return self.hold_down.held.next()

    def _on_down(self, link: Link, cause: findings.Cause, now: float) -> None:
        written: list[float] = []

        def write(moves: list[Move]) -> None:
            if moves:
                self._publisher.rush(moves, lambda: written.append(self._clock()))

        if cause is findings.Cause.SILENT:  # if a whole switch has stopped, its other links are about to follow
            doubtful = self._fabric.discovery.doubtful_links
            self._engine.distrust(doubtful(link.tail) + doubtful(link.head), now)
        failed_over, repaired = self._engine.on_link_down(link, now, write)
        self.hold_down.on_down(link, now)
        ends = self._fabric.ends(link)
        streams = dict.fromkeys(failed_over, "backup") | dict.fromkeys(repaired, "repair")
        event = Event("failover" if streams else "link-down", now, {**ends, "cause": cause.value}, streams)
        if streams:
            event.fields |= {"sent_ms": _ms(written[-1] - now) if written else None, "confirmed_ms": None}
            self._watches.append(_Watch(event, repaired[::-1], list(streams)))
        self._last_loss[link] = self._journal.events.add(event)
        self._journal.info("link down", **ends, failed_over=len(failed_over), repaired=len(repaired))

    def _use(self, links: list[Link], now: float) -> None:
        self._engine.on_topology(self._fabric.with_links(self._engine.topology, links), now)

    def _is_over(self, watch: _Watch, now: float) -> bool:
        (event, unrepaired, waiting), routes = watch, self._engine.routes
        while unrepaired and not self._engine.awaits_repair(unrepaired[-1]):
            route = routes.by_stream.get(stream := unrepaired.pop())
            if route and route.wanted.keys() - routes.reached(route):
                event.streams[stream] = "partial"
        while waiting and not unrepaired and self._engine.is_restored(waiting[-1]):
            waiting.pop()
        if not waiting:
            event.fields["confirmed_ms"] = _ms(self._clock() - event.at)
        return not waiting or now - event.at > PATIENCE


def _ms(seconds: float) -> float:
    return round(seconds * 1000, 3)
