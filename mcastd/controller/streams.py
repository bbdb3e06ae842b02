"""Brings sources and members together, and tells the engine which switches want which stream."""

from collections import Counter
from collections.abc import Callable

from mcastd.config.sections import Config
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.policers import Policers
from mcastd.controller.publisher import Publisher
from mcastd.engine import sources
from mcastd.engine.engine import Engine
from mcastd.engine.route import Route
from mcastd.fabric.findings import PortChanged
from mcastd.forwarding.entries import Flow, Match, Table
from mcastd.forwarding.streams import drop_entries, ingress_match, read_ingress_match
from mcastd.membership.audience import Audience, Change
from mcastd.membership.router import FilterChanged
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.frames import with_vlan
from mcastd.model.pairings import Pairings
from mcastd.model.policy import SEND
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.streams import EntryPoint, Stream
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_BLOCK_TIME = 2.0  # a refused stream is dropped in its switch for this long, and then considered again
_MAX_BLOCKED = 256  # on one port
_CHECKS_AT_ONCE = 32


class Streams:
    def __init__(
        self,
        config: Config,
        fabric: Fabric,
        switches: Switches,
        reconciler: Reconciler,
        engine: Engine,
        journal: Journal,
    ) -> None:
        self.sources = sources.Sources(config.sources.max_streams, lambda port: fabric.policy(port).max_streams)
        self.audience = Audience()
        self.policers = Policers(config.bandwidth, fabric, reconciler, journal)
        self.publisher = Publisher(
            self.sources, self.audience, fabric, engine, reconciler, self.policers, config.sources.idle_timeout
        )
        self.end_watchers: list[Callable[[Stream], None]] = []
        self._profiles = config.profiles()
        self._pairings = Pairings(config.pairs())
        self._idle_timeout = config.sources.idle_timeout
        self._silences: Deadlines[Stream] = Deadlines()  # counted from each stream's last miss
        self._blocks: Deadlines[tuple[Stream, EntryPoint]] = Deadlines()
        self._blocks_on: Counter[Port] = Counter()
        self._expected: set[Stream] = set()  # an earlier run's, which have yet to be adopted
        self._reconciler = reconciler
        self._fabric = fabric
        self._switches = switches
        self._engine = engine
        self._journal = journal

    def on_miss(self, stream: Stream, entry: EntryPoint, frame: bytes, now: float) -> bool:
        """Returns whether the stream enters there."""
        if stream in self._expected or self._fabric.kind(entry.port) is not PortKind.EDGE:
            return False
        self._apply(self._offer(stream, entry, now), now)
        if enters := self.sources.entries.get(stream) == entry:
            for switch, actions in self.publisher.relays(stream):
                self._switches.send_packet(switch, actions, with_vlan(frame, entry.wire_vlan, stream.vlan))
            self._silences.set(stream, now + self._idle_timeout)
        return enters

    def expect(self, switch: SwitchId, ingress: Flow) -> None:
        if found := self._read_match(switch, ingress.match):
            self._expected.add(found[0])
        self.policers.reserve(switch, ingress.meter, True)

    def adopt(self, switch: SwitchId, ingress: Flow, now: float) -> Route | None:
        """Learn a stream from its root's entry. It is not held, so the caller must give it its tree at once."""
        self.policers.reserve(switch, ingress.meter, False)
        if (found := self._read_match(switch, ingress.match)) is None:
            return None
        stream, entry = found
        self._expected.discard(stream)
        effects = self._offer(stream, entry, now) if self._fabric.policy(entry.port).admits(entry.wire_vlan) else []
        if effects != [sources.Learnt(stream, entry)]:
            self._apply(effects, now)
            return None
        self._add(stream, entry, now, ingress.meter)
        self._announce(self.audience.add_stream(stream, entry.port))
        return self._engine.routes.by_stream[stream]

    def set_provisional(self, port: Port, streams: list[Stream], present: bool) -> None:
        self._announce(self.audience.set_provisional(port, streams, present))

    def on_filter(self, change: FilterChanged, now: float) -> None:
        self._announce(self.audience.set_filter(change.key, change.filter, change.static))

    def step(self) -> None:
        self._announce(self.audience.step(_CHECKS_AT_ONCE))

    def on_port(self, change: PortChanged, now: float) -> None:
        if not change.takes_hosts:
            self._apply(self.sources.forget_port(change.port), now)

    def on_idle(self, switch: SwitchId, flow: Flow, now: float) -> None:
        found = self._read_match(switch, flow.match)
        if found and self.sources.entries.get(found[0]) == found[1]:
            self._apply(self.sources.forget(found[0]), now)

    def on_counter(self, switch: SwitchId, match: Match, packets: int, now: float) -> Stream | None:
        """Returns the stream, if that is where it enters."""
        if (found := self._read_match(switch, match)) is None:
            return None
        self._apply(self.sources.on_counter(*found, packets, now), now)
        return found[0] if self.sources.entries.get(found[0]) == found[1] else None

    def on_timer(self, now: float) -> None:
        self._apply(self.sources.on_timer(now), now)
        for stream, entry in self._blocks.pop_due(now):
            self._blocks_on[entry.port] -= 1
            self._reconciler.set((stream, entry), [])
        for stream in self._silences.pop_due(now):
            # The root reports an idle stream, unless it never took the stream's entry.
            if self._reconciler.refusing(stream):
                self._apply(self.sources.forget(stream), now)

    def next_deadline(self) -> float | None:
        return earliest(self.sources.next_deadline(), self._silences.next(), self._blocks.next())

    def _apply(self, effects: list[sources.Effect], now: float) -> None:
        for effect in effects:
            match effect:
                case sources.Learnt(stream, entry):
                    self._add(stream, entry, now)
                    self.publisher.hold(stream, now)
                    self._announce(self.audience.add_stream(stream, entry.port))
                    self._engine.admit_now(stream, now)
                case sources.Forgotten(stream):
                    self._silences.cancel(stream)
                    self._announce(self.audience.remove_stream(stream))
                    self.policers.remove(self._engine.routes.by_stream[stream])
                    self._engine.remove_stream(stream, now)
                    if partner := self._pairings.remove(stream):
                        self._find_partner(partner)
                    for watcher in self.end_watchers:
                        watcher(stream)
                case sources.RivalsChanged(stream, rivals):
                    self.publisher.publish_rivals(stream, rivals)
                case sources.ReadCounter(stream, entry) if self._engine.topology.is_lost(entry.port.switch):
                    self._apply(self.sources.forget(stream), now)
                case sources.ReadCounter(stream, entry):
                    self._switches.read_counters(entry.port.switch, Table.INGRESS, ingress_match(stream, entry))
                case sources.Refused(stream, entry, reason):
                    self._refuse(stream, entry, reason, now)

    def _offer(self, stream: Stream, entry: EntryPoint, now: float) -> list[sources.Effect]:
        if self._fabric.kind(entry.port) is not PortKind.EDGE:
            return []
        if not self._fabric.policy(entry.port).allows(SEND, stream.vlan, stream.source, stream.group):
            return [sources.Refused(stream, entry, "a rule denies the stream")]
        return self.sources.on_packet(stream, entry, now)

    def _add(self, stream: Stream, entry: EntryPoint, now: float, meter: int | None = None) -> None:
        self._engine.add_stream(stream, entry.port.switch, self._profiles.of(stream.group), entry.port.number)
        self.policers.add(self._engine.routes.by_stream[stream], now, meter)
        self._find_partner(stream)

    def _find_partner(self, stream: Stream) -> None:
        if (colour := self._pairings.colour_of(stream)) is not None:
            self._engine.routes.by_stream[stream].colour = colour
            if displaced := self._pairings.free_for(stream):
                self._engine.unpair(displaced)
            if partner := self._pairings.add(stream):
                self._engine.pair(*((partner, stream) if colour else (stream, partner)))
            if displaced:
                self._find_partner(displaced)

    def _refuse(self, stream: Stream, entry: EntryPoint, reason: str, now: float) -> None:
        """Its packets would otherwise use up the meter that the port's other new streams need."""
        self._journal.refuse("stream refused", entry.port, reason, now, source=stream.source, group=stream.group)
        if (stream, entry) not in self._blocks and self._blocks_on[entry.port] < _MAX_BLOCKED:
            self._blocks_on[entry.port] += 1
            self._blocks.set((stream, entry), now + _BLOCK_TIME)
            self._reconciler.set((stream, entry), drop_entries(stream, [entry]))

    def _read_match(self, switch: SwitchId, match: Match) -> tuple[Stream, EntryPoint] | None:
        return read_ingress_match(switch, match, self._fabric.policy(Port(switch, match.in_port or 0)).access)

    def _announce(self, changes: list[Change]) -> None:
        for stream, switch, first, last in changes:
            self.publisher.publish_delivery(stream, switch)
            if last:
                self._engine.leave(stream, switch)
            elif self._engine.routes.by_stream[stream].counts_ports:
                self._engine.join(stream, switch, frozenset(self.audience.outputs(stream)[switch]))
            elif first:
                self._engine.join(stream, switch)
