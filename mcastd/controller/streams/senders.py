"""Senders: which streams may enter where, and when one has stopped or moved."""

from math import inf

from mcastd.controller.events import FeedChanged, PacketToForward, RarpHeard, StreamMissed, SwitchRecovered, VlanInUse
from mcastd.controller.health.sender_health import SenderHealth
from mcastd.controller.journal import Journal
from mcastd.controller.streams.hold_rivals import holder_of, rivals_of
from mcastd.fabric.channel_table import Hold
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import PartsChanged, PeersChanged, PortChanged
from mcastd.fabric.sources import CountPackets, RivalsDropped, StreamForgotten, StreamRefused
from mcastd.forwarding.entries import Flow, Table
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Ingress
from mcastd.forwarding.streams import ingress_entry, read_ingress_match
from mcastd.membership.groups import Groups
from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.policy import SEND
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.scheduler import Events, JobQueue, Priority, Steps, Task, timer_task
from mcastd.model.streams import UNKNOWN_MAC, EntryPoint, Stream
from mcastd.southbound.events import IdledOut, StreamCounted
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_ANNOUNCEMENT_TIME = 5.0  # for which a RARP lets its host's streams move at once
_MAX_ANNOUNCEMENTS = 4096
_TIME_TO_COUNT = 3.0  # for a sender that has begun to show in its counter

STREAM_DENIED = "a rule denies the stream"
UNBOOKED = "it is in no channel, and its profile has unbooked = refuse"


class Senders:
    """Keeps the table of sources true: a stream is listed only while its port is an edge that allows it.

    One that a channel holds also stays while its port is down, and never moves to another. A hold that names no
    source lets its group in only at its port, and from one source at a time.
    """

    def __init__(
        self,
        model: Model,
        groups: Groups,
        discovery: Discovery,
        connections: Switches,
        reconciler: Reconciler,
        health: SenderHealth,
        journal: Journal,
    ) -> None:
        self._model = model
        self._sources = model.sources
        self._groups = groups
        self._discovery = discovery
        self._connections = connections
        self._reconciler = reconciler
        self._health = health
        self._journal = journal
        self.has_registry = False  # it may forget any channel for a while, so no stream is ended for being unbooked
        self._checks = JobQueue()
        self._silences: Deadlines[Stream] = Deadlines()  # counted from each stream's last miss
        self._last_misses: dict[Stream, float] = {}
        self._announcements: Deadlines[tuple[Port, Mac]] = Deadlines()  # when each host's last RARP on a port lapses

    def tasks(self) -> list[Task]:
        return [
            *self._sources.tasks(),
            self._checks.task("check a port's streams", Priority.SERVICE),
            timer_task("end a silent stream", Priority.TIMER, self._silences, self._on_silence, routine=True),
        ]

    def configure(self, groups: Groups, max_streams: int) -> None:
        self._groups = groups
        self._sources.max_streams = max_streams

    def check(self, port: Port | None) -> Steps:
        """Forget the streams that may no longer enter at a port, or else anywhere, and then those over its limit."""
        for stream in list(self._sources.on_port(port) if port else self._sources.entries):
            yield self._forget_unless_allowed(stream, spare_unbooked=self.has_registry)
            yield self._forget_rivals_of_holds(stream.group)
        for stream in self._sources.excess(port):
            yield self._sources.forget(stream)

    def on_miss(self, event: StreamMissed, now: float) -> Events:
        stream = event.stream
        entry = event.entry
        if self._model.ports.kind(entry.port) is not PortKind.EDGE or stream.group in self._groups.flooded:
            return None
        if not self._may_enter(stream, entry):
            return [StreamRefused(stream, entry, STREAM_DENIED)]
        known = self._sources.entering_at(stream, entry) or self._instance_in_part(stream, entry.port.switch)
        if known is None and self._is_unbooked(stream):
            return [StreamRefused(stream, entry, UNBOOKED)]
        if known and self._is_held_elsewhere(known, entry.port):
            return self._drop_rival(known, stream, entry, now)
        events: list[object] = []
        if hold := self._hold_without_source(stream, entry.port.switch):
            holder = holder_of(self._model, hold)
            if entry.port != hold.port:
                return self._drop_rival(holder, stream, entry, now)
            if holder and holder != known:
                if not (hold.is_stand_in(holder) or self._health.is_silent(holder)):
                    return self._sources.challenge(holder, stream, entry, now)
                events += self._sources.forget(holder)
        if known is None:
            events += self._forget_lost(stream)
        stream = known or self._sources.unused_instance(stream)
        is_running = known is None and not stream.instance and self._awaited_delivery(stream) is not None
        if known and self._is_first_sender(known, entry, now):
            events += self._sources.identify(stream, entry)
        elif self._has_moved(stream, entry, now):
            events += self._sources.move(stream, entry)
        else:
            events += self._sources.on_packet(stream, entry, now, is_running)
        if self._sources.entries.get(stream) != entry:
            return events
        self._last_misses[stream] = now
        self._silences.set(stream, now + self._model.settings.idle_timeout)
        return [*events, PacketToForward(stream, entry, event.data), VlanInUse(stream.vlan)]

    def on_feed(self, event: FeedChanged, now: float) -> Events:
        """Judge a feed's streams again: those that are blocked, and those that have been let in."""
        events = self._sources.unblock_feed(event.feed)
        for stream in self._model.audience.streams_of_feed(event.feed):
            events += self._forget_unless_allowed(stream, event.is_of_registry)
        return events + self._forget_rivals_of_holds(event.feed.group)

    def on_rarp(self, event: RarpHeard, now: float) -> Events:
        """Note where a host says that it now is, and move the streams that it has already offered there."""
        self._announcements.pop_due(now)
        if len(self._announcements) < _MAX_ANNOUNCEMENTS:
            self._announcements.set((event.port, event.frame.source), now + _ANNOUNCEMENT_TIME)
        events: list[object] = []
        for stream, rival in self._sources.rivals_at(event.port):
            if self._has_moved(stream, rival, now):
                events += self._sources.move(stream, rival)
        return events

    def on_refused(self, event: StreamRefused, now: float) -> Events:
        stream = event.stream
        port = event.entry.port
        self._journal.refuse(
            "stream refused", port, event.reason, now, stream.vlan, source=stream.source, group=stream.group
        )
        entering = self._sources.entering_at(stream, event.entry)
        return self._sources.forget(entering) if entering else self._sources.block(stream, event.entry, now)

    def on_forgotten(self, event: StreamForgotten, now: float) -> None:
        self._silences.cancel(event.stream)
        self._last_misses.pop(event.stream, None)

    def on_port(self, change: PortChanged, now: float) -> Events:
        if not change.edge_changed:
            return None
        if self._sources.on_port(change.port):
            self._checks.add(self.check(change.port))
        return self._sources.forget_drops(change.port)

    def on_parts(self, event: PartsChanged, now: float) -> Events:
        """Where parts have merged, keep only the best instance of each stream, and no rival of a hold."""
        entries = self._sources.entries
        events: list[object] = []
        for instances in self._sources.with_several_instances():
            parts = set()
            for stream in sorted(instances, key=self._rank):
                part = self._model.partition.part_of(entries[stream].port.switch)
                if part in parts:
                    events += self._sources.forget(stream)
                parts.add(part)
        if groups := self._model.channels.groups_held_without_source():
            self._checks.add(self._forget_rivals_of_holds(group) for group in groups)
        self._model.audience.sort_again(every_stream=bool(self._model.segments.peers))
        return events

    def on_peers(self, event: PeersChanged, now: float) -> None:
        self._model.audience.sort_again(every_stream=True)

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Check a switch's recovered streams, and have their VLANs queried. Config and joins may both have changed."""
        vlans: dict[Vlan, None] = {}
        for port in filter(self._sources.on_port, self._model.ports.of_switch(event.switch)):
            self._checks.add(self.check(port))
            vlans |= dict.fromkeys(stream.vlan for stream in self._sources.on_port(port))
        if len(self._sources.entries) > self._sources.max_streams:
            self._checks.add(self.check(None))
        return list(map(VlanInUse, vlans))

    def on_idle(self, event: IdledOut, now: float) -> Events:
        match = event.flow.match
        if event.flow.table != Table.INGRESS or match.in_port is None:
            return None
        access = self._model.ports.policy(Port(event.switch, match.in_port)).access
        stream, entry = read_ingress_match(event.switch, match, access) or (None, None)
        entering = stream and entry and self._sources.entering_at(stream, entry)
        return self._sources.forget(entering) if entering else None

    def count(self, event: CountPackets, now: float) -> Events:
        """Ask for a contested stream's packets: at its root, or if that is unknown, where it is delivered."""
        stream = event.stream
        entry = self._sources.entries.get(stream)
        if entry is None:
            if (delivery := self._awaited_delivery(stream)) is None:
                return self._sources.on_count(stream, 0, now)
            self._connections.requests.count_stream(stream, *delivery)
        elif self._model.links.topology.is_lost(entry.port.switch):
            return self._sources.forget(stream)
        else:
            self._connections.requests.count_stream(stream, entry.port.switch, ingress_entry(stream, entry, [], 0))
        return None

    def on_counted(self, event: StreamCounted, now: float) -> Events:
        return self._sources.on_count(event.stream, event.packets, now)

    def _forget_unless_allowed(self, stream: Stream, spare_unbooked: bool) -> list[object]:
        entry = self._sources.entries.get(stream)
        if entry is None or (self._may_enter(stream, entry) and (spare_unbooked or not self._is_unbooked(stream))):
            return []
        return self._sources.forget(stream)

    def _is_unbooked(self, stream: Stream) -> bool:
        """Return whether a stream's profile refuses it for want of a channel."""
        return self._model.channels.profile_of(stream).unbooked == "refuse"

    def _is_held_elsewhere(self, stream: Stream, port: Port) -> bool:
        own_port = self._sources.entries[stream].port
        return own_port != port and self._model.channels.is_permanent(stream, own_port)

    def _is_first_sender(self, stream: Stream, entry: EntryPoint, now: float) -> bool:
        """Return whether a held stream has a new sender at its port, while the one that was expected sends nothing."""
        expected = self._sources.entries[stream]
        if expected == entry or not self._model.channels.is_permanent(stream, expected.port):
            return False
        last_miss = self._last_misses.get(stream, -inf)
        is_quiet = now > last_miss + _TIME_TO_COUNT and not self._health.is_sending(stream)
        return expected.mac == UNKNOWN_MAC or (is_quiet and stream in self._model.engine.demands)

    def _hold_without_source(self, stream: Stream, switch: SwitchId) -> Hold | None:
        """Return the group's hold that names no source, if that is in a switch's part, or may prove to be."""
        hold = self._model.channels.hold_without_source(stream.vlan, stream.group)
        return hold if hold and self._model.partition.may_be_joined(hold.port.switch, switch) else None

    def _drop_rival(self, held: Stream | None, rival: Stream, entry: EntryPoint, now: float) -> list[object]:
        """Block a stream at a port that is not its channel's. `held` is the channel's own, which gets the alarm."""
        events = self._sources.block(rival, entry, now)
        return [RivalsDropped(held, [entry]), *events] if held else events

    def _forget_rivals_of_holds(self, group: Address) -> list[object]:
        holds = self._model.channels.holds_without_source(group)
        rivals = [rival for hold in holds for rival in rivals_of(self._model, hold)]
        return [event for rival in rivals for event in self._sources.forget(rival)]

    def _has_moved(self, stream: Stream, entry: EntryPoint, now: float) -> bool:
        """Return whether a stream's own sender has just announced itself at another place, and not since at the old."""
        old = self._sources.entries.get(stream)
        if old is None or old.mac != entry.mac:
            return False
        here = self._announcements.get((entry.port, entry.mac), -inf)
        there = self._announcements.get((old.port, old.mac), -inf)
        return here > max(now, there)

    def _rank(self, stream: Stream) -> tuple[bool, bool, bool, bool]:
        """Return a sort key that puts a held instance first, and last one from outside, then silent, then unwatched."""
        is_held = self._model.channels.is_permanent(stream, self._sources.entries[stream].port)
        demand = self._model.engine.demands.get(stream)
        is_from_outside = self._sources.entries[stream].port in self._model.segments
        is_silent = demand is not None and demand.rate == 0
        is_unwatched = demand is not None and not self._model.engine.reached(demand)
        return not is_held, is_from_outside, is_silent, is_unwatched

    def _instance_in_part(self, stream: Stream, switch: SwitchId) -> Stream | None:
        """Return the instance that enters a switch's part, or else one that may prove to."""
        partition = self._model.partition
        roots = {each: self._sources.entries[each].port.switch for each in self._sources.instances(stream)}
        for is_near in (partition.are_joined, partition.may_be_joined):
            for instance, root in roots.items():
                if is_near(root, switch):
                    return instance
        return None

    def _forget_lost(self, stream: Stream) -> list[object]:
        """Forget the instances whose roots seem dead, now that the stream is offered elsewhere."""
        is_lost = self._model.links.topology.is_lost
        lost = [each for each in self._sources.instances(stream) if is_lost(self._sources.entries[each].port.switch)]
        return [event for each in lost if not self._is_heard_outside(each) for event in self._sources.forget(each)]

    def _is_heard_outside(self, stream: Stream) -> bool:
        """A lone hypervisor that has only lost its connection goes on sending to its peers."""
        return self._model.partition.has_peers(self._sources.entries[stream].port.switch)

    def _may_enter(self, stream: Stream, entry: EntryPoint) -> bool:
        record = self._model.ports.get(entry.port)
        if record is None or stream.group in self._groups.flooded:
            return False
        if not (record.is_edge or (record.kind.takes_hosts and self._model.channels.is_permanent(stream, entry.port))):
            return False
        policy = record.policy
        is_on_its_vlan = policy.admits(entry.wire_vlan) and policy.vlan_of(entry.wire_vlan) == stream.vlan
        return is_on_its_vlan and policy.allows(SEND, stream.vlan, stream.source, stream.group)

    def _awaited_delivery(self, stream: Stream) -> tuple[SwitchId, Flow] | None:
        """Return an entry that delivers the stream, if that may come from a switch which has yet to connect."""
        if not self._discovery.awaited:
            return None
        return self._model.recovered.unclaimed_delivery(stream, away=self._model.links.topology.disconnected)

    def _on_silence(self, stream: Stream, now: float) -> Events:
        """Forget a stream whose root never took its entry, and so can't report it idle."""
        return self._sources.forget(stream) if self._reconciler.refusing(Ingress(stream)) else None
