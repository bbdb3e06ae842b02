"""Hearing PIM on the ports that have `pim`, and keeping the table of their neighbours."""

from mcastd.controller.events import (
    JoinPruneHeard,
    NeighbourReleased,
    NeighboursChanged,
    PimHeard,
    PimStarted,
    SwitchRecovered,
    TagFormHeard,
    ViewersPresumed,
)
from mcastd.controller.journal import Journal
from mcastd.controller.membership.pim_speakers import PimSpeakers, pim_segments
from mcastd.fabric.events import PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership.messages import Segment
from mcastd.membership.pim import codec
from mcastd.membership.pim.messages import Assert, Hello
from mcastd.membership.pim.neighbours import HelloResult
from mcastd.membership.pim.speaker import Speaker
from mcastd.model.addresses import Address, format_address
from mcastd.model.frames import PLAIN_TAG, MalformedError
from mcastd.model.ports import Port, PortKind
from mcastd.model.scheduler import Events, Priority, Task

NOT_A_NEIGHBOUR = "PIM from a router that has sent no hello"

_LOG_EVENTS = {
    HelloResult.FOUND: "pim neighbour found",
    HelloResult.RESTARTED: "pim neighbour restarted",
    HelloResult.GONE: "pim neighbour lost",
}


class PimNeighbours:
    """Keeps the table of neighbours. One is listed only while its segment has a speaker."""

    def __init__(self, model: Model, speakers: PimSpeakers, journal: Journal) -> None:
        self._model = model
        self._neighbours = model.neighbours
        self._speakers = speakers
        self._journal = journal

    def tasks(self) -> list[Task]:
        return [Task("expire PIM neighbours", Priority.TIMER, self._neighbours.next_deadline, self._expire, True)]

    def on_heard(self, event: PimHeard, now: float) -> Events:
        """Take a hello or an assert at once. A Join/Prune waits its turn like a report, if any speaker needs it."""
        port = event.port
        policy = self._model.ports.policy(port)
        if self._model.ports.kind(port) is not PortKind.EDGE or not policy.admits(event.frame.vlan):
            return None
        segment = Segment(port, policy.vlan_of(event.frame.vlan), len(event.datagram.source))
        if codec.is_join_prune(event.datagram) and self._speakers.on_vlan(segment.vlan, segment.family):
            return [JoinPruneHeard(port, event.frame, event.datagram)]
        speaker = self._speakers.at(segment)
        if speaker is None:
            return None
        try:
            return self._read(speaker, event, now)
        except MalformedError as error:
            self._journal.ignore(port, str(error), now)
            return None

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Remember the neighbours that an earlier run had."""
        changed = {}
        for number, vlan, address, _ in event.found.routers:
            segment = Segment(Port(event.switch, number), vlan, len(address))
            if self._speakers.at(segment):
                self._neighbours.remember(segment, address, now)
                changed[segment] = NeighboursChanged(segment)
        return changed.values()

    def on_started(self, event: PimStarted, now: float) -> None:
        self._neighbours.renew(event.segment, now)

    def on_port(self, change: PortChanged, now: float) -> Events:
        """Hand a port's routers over, when a reload gives it `pim` or takes that away."""
        if not change.edge_changed:
            return None
        policy = change.edge_policy
        old = pim_segments(change.port, change.old_edge_policy)
        new = pim_segments(change.port, policy)
        events: list[object] = []
        for segment in old:
            if segment not in new:
                known = self._neighbours.on(segment).values() if policy and policy.carries(segment.vlan) else ()
                events += [NeighbourReleased(segment, each.address, each.holdtime) for each in known]
                self._neighbours.forget(segment)
        for segment in new:
            if segment not in old:
                events += self._take_routers(segment, now)
        return [*events, *(NeighboursChanged(segment) for segment in old | new if old.get(segment) != new.get(segment))]

    def _take_routers(self, segment: Segment, now: float) -> list[object]:
        """Make a segment's learnt routers its neighbours.

        Where the VLAN has other routers, these may have joined there, and keep their streams until they repeat that.
        """
        port, vlan, family = segment
        routers = self._model.routers
        addresses = list(filter(None, routers.addresses(segment)))
        for address in addresses:
            self._neighbours.remember(segment, address, now)
        near = sum(len(self._neighbours.on(speaker.segment)) for speaker in self._speakers.near(segment))
        if not addresses or (near == 1 and routers.ports(vlan, family) == [port]):
            return []
        streams = self._model.audience.streams_at(port)
        return [ViewersPresumed(port, [s.base for s in streams if (s.vlan, len(s.group)) == (vlan, family)])]

    def _read(self, speaker: Speaker, event: PimHeard, now: float) -> Events:
        port = event.port
        sender = event.datagram.source
        message = codec.decode(event.datagram)
        counters = self._journal.ports[port].counters
        if speaker.settings.is_own(sender):
            self._journal.ignore(port, "PIM from mcastd's own address", now)
        elif isinstance(message, Hello):
            counters["pim_hellos"] += 1
            events = self._on_hello(speaker, sender, message, now)
            if event.frame.tag_form != PLAIN_TAG:
                events.append(TagFormHeard(port, event.frame.vlan, event.frame.tag_form))
            return events
        elif not isinstance(message, Assert):
            self._journal.count_ignored(port, "unsupported PIM type")
        elif sender not in self._neighbours.on(speaker.segment):
            self._journal.ignore(port, NOT_A_NEIGHBOUR, now)
        else:
            counters["pim_asserts"] += 1
            self._on_assert(speaker, sender, message, now)
        return None

    def _on_assert(self, speaker: Speaker, sender: Address, message: Assert, now: float) -> None:
        if self._speakers.on_assert(speaker, sender, message, now):
            self._journal.warn(
                "pim assert won",
                now,
                "info",
                port=self._model.ports.describe(speaker.segment.port),
                address=format_address(sender),
                source="*" if message.is_rpt else format_address(message.source),
                group=format_address(message.group),
            )

    def _on_hello(self, speaker: Speaker, sender: Address, hello: Hello, now: float) -> list[object]:
        segment = speaker.segment
        result = self._neighbours.on_hello(segment, sender, hello, speaker.settings.upstream or (), now)
        if result is HelloResult.NO_ROOM:
            self._journal.ignore(segment.port, "too many PIM neighbours", now)
        elif result in _LOG_EVENTS:
            return self._on_change(speaker, sender, result, now)
        was_awaited = speaker.stop_awaiting(sender)
        return [NeighboursChanged(segment)] if was_awaited or result is HelloResult.CHANGED else []

    def _expire(self, now: float) -> Events:
        neighbour = self._neighbours.expire(self._model.links.topology.disconnected)
        speaker = neighbour and self._speakers.at(neighbour.segment)
        return self._on_change(speaker, neighbour.address, HelloResult.GONE, now) if neighbour and speaker else None

    def _on_change(self, speaker: Speaker, address: Address, result: HelloResult, now: float) -> list[object]:
        port, vlan, _ = speaker.segment
        name = self._model.ports.describe(port)
        self._journal.warn(_LOG_EVENTS[result], now, "info", port=name, vlan=vlan, address=format_address(address))
        self._speakers.on_neighbour(speaker, address, result is not HelloResult.GONE, now)
        return [NeighboursChanged(speaker.segment)]
