"""Links that fail and return, and tables that fill up: tells the engine, and records what came of it."""

from collections.abc import Callable
from typing import NamedTuple

from mcastd.daemon.events import Event
from mcastd.daemon.fabric import Fabric
from mcastd.daemon.journal import Journal
from mcastd.daemon.publisher import Publisher
from mcastd.engine.engine import Engine
from mcastd.engine.protection import hold_down
from mcastd.engine.protection.failover import Move
from mcastd.forwarding.entries import Flow, Table
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.southbound import discovery

_PATIENCE = 30.0  # for the switches to confirm a failover
_SAME_FAILURE = 1.0


class _Watch(NamedTuple):
    event: Event
    waiting: list[Stream]


class Failures:
    def __init__(
        self,
        settings: hold_down.Settings,
        fabric: Fabric,
        engine: Engine,
        publisher: Publisher,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        """`clock` is read only to record how long things took."""
        self.hold_down = hold_down.HoldDown(settings)
        self._fabric = fabric
        self._engine = engine
        self._publisher = publisher
        self._journal = journal
        self._clock = clock
        self._watches: list[_Watch] = []
        self._last_loss: dict[Link, Event] = {}

    @property
    def settled(self) -> bool:
        return not self.hold_down.held

    def on_link(self, change: discovery.LinkEffect, now: float) -> None:
        match change:
            case discovery.LinkDown(link, cause):
                self._on_down(link, cause, now)
            case discovery.LinkUp(link):
                delay, ends = self.hold_down.on_up(link, now), self._fabric.ends(link)
                if not delay:
                    self._use([link], now)
                self._journal.events.add(Event("link-up", now, {**ends, "held_s": delay}))
                self._journal.info("link up", **ends, weight=self._fabric.weight(link), held_s=delay)
            case discovery.CarrierLost(link):
                # OVS reports a cut in two steps, and the first looks like a failure of BFD.
                if (event := self._last_loss.get(link)) and now - event.at < _SAME_FAILURE:
                    event.fields["cause"] = discovery.Cause.CARRIER.value
            case discovery.LinkGone(link):
                self.hold_down.forget(link)
                self._last_loss.pop(link, None)

    def on_table_full(self, switch: SwitchId, flow: Flow, refusals: int, now: float) -> None:
        """Backups are all in one table. Where each has its own limit, they make no room in another, so try seldom."""
        tag = flow.match.eth_src if flow.table == Table.TREE else None
        if tag is not None or refusals.bit_count() == 1:
            self._engine.shedding.on_refused(switch, tag if isinstance(tag, bytes) else None, now)

    def step(self, now: float) -> None:
        """This comes before the engine's step, so that a repair can use a held link that it needs."""
        while links := self.hold_down.release(self._engine.topology, now):
            self._use(links, now)
        for switch, streams in self._engine.shed(now).items():
            name = self._fabric.names[switch]
            self._journal.events.add(Event("table-full", now, {"switch": name}, dict.fromkeys(streams, "shed")))
            self._journal.warn("backups shed", now, switch=name, backups=len(streams), reason="its table is full")
        if self._watches:
            self._watches = [watch for watch in self._watches if not self._is_over(watch, now)]

    def next_deadline(self) -> float | None:
        return self.hold_down.held.next()

    def _on_down(self, link: Link, cause: discovery.Cause, now: float) -> None:
        written: list[float] = []

        def write(moves: list[Move]) -> None:
            if moves:
                self._publisher.rush(moves, lambda: written.append(self._clock()))

        failed_over, repaired = self._engine.on_link_down(link, now, write)
        self.hold_down.on_down(link, now)
        ends = self._fabric.ends(link)
        streams = dict.fromkeys(failed_over, "backup") | dict.fromkeys(repaired, "repair")
        event = Event("failover" if streams else "link-down", now, {**ends, "cause": cause.value}, streams)
        if streams:
            event.fields |= {"sent_ms": _ms(written[-1] - now) if written else None, "confirmed_ms": None}
            self._watches.append(_Watch(event, list(streams)))
        self._last_loss[link] = self._journal.events.add(event)
        self._journal.info("link down", **ends, failed_over=len(failed_over), repaired=len(repaired))

    def _use(self, links: list[Link], now: float) -> None:
        fabric = self._fabric
        topology = self._engine.topology.with_links([(link, fabric.weight(link)) for link in links])
        self._engine.on_topology(topology.with_risks([(link, fabric.risks(link)) for link in links]), now)

    def _is_over(self, watch: _Watch, now: float) -> bool:
        event, waiting = watch
        routes = self._engine.routes
        while waiting and self._engine.is_restored(waiting[-1]):
            route = routes.by_stream.get(stream := waiting.pop())
            if route and event.streams[stream] == "repair" and route.wanted.keys() - routes.active_tree(route).egresses:
                event.streams[stream] = "partial"
        if not waiting:
            event.fields["confirmed_ms"] = _ms(self._clock() - event.at)
        return not waiting or now - event.at > _PATIENCE


def _ms(seconds: float) -> float:
    return round(seconds * 1000, 3)
