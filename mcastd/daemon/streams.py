"""Brings sources and members together, and tells the engine which switches want which stream."""

from mcastd.daemon.config import Config
from mcastd.daemon.fabric import Fabric
from mcastd.daemon.journal import Journal
from mcastd.daemon.publisher import Publisher
from mcastd.engine import sources
from mcastd.engine.engine import Engine
from mcastd.forwarding.entries import Flow, Table
from mcastd.forwarding.streams import ingress_match, outputs, read_ingress_match, root_actions
from mcastd.membership.audience import Audience, Change
from mcastd.membership.router import FilterChanged
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import PortKind, SwitchId
from mcastd.model.streams import EntryPoint, Stream
from mcastd.southbound.discovery import PortChanged
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches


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
        self.sources = sources.Sources()
        self.audience = Audience()
        self.publisher = Publisher(self.sources, self.audience, engine, reconciler, config.sources.idle_timeout)
        self._profiles = config.profiles()
        self._idle_timeout = config.sources.idle_timeout
        self._silences: Deadlines[Stream] = Deadlines()  # counted from each stream's last miss
        self._reconciler = reconciler
        self._fabric = fabric
        self._switches = switches
        self._engine = engine
        self._journal = journal

    def on_miss(self, stream: Stream, entry: EntryPoint, frame: bytes, now: float) -> None:
        if self._fabric.kind(entry.port) is not PortKind.EDGE:
            return
        self._apply(self.sources.on_packet(stream, entry, now), now)
        if self.sources.entries.get(stream) == entry:
            self._relay(stream, frame)
            self._silences.set(stream, now + self._idle_timeout)

    def on_filter(self, change: FilterChanged) -> None:
        self._announce(self.audience.set_filter(change.key, change.filter))

    def on_port(self, change: PortChanged, now: float) -> None:
        if not change.takes_hosts:
            self._apply(self.sources.forget_port(change.port), now)

    def on_idle(self, switch: SwitchId, flow: Flow, now: float) -> None:
        found = read_ingress_match(switch, flow.match)
        if found and self.sources.entries.get(found[0]) == found[1]:
            self._apply(self.sources.forget(found[0]), now)

    def on_counter(self, switch: SwitchId, flow: Flow, packets: int, now: float) -> None:
        if found := read_ingress_match(switch, flow.match):
            self._apply(self.sources.on_counter(*found, packets, now), now)

    def on_timer(self, now: float) -> None:
        self._apply(self.sources.on_timer(now), now)
        for stream in self._silences.pop_due(now):
            # The root reports an idle stream, unless it never took the stream's entry.
            if self._reconciler.refusing(stream):
                self._apply(self.sources.forget(stream), now)

    def next_deadline(self) -> float | None:
        return earliest(self.sources.next_deadline(), self._silences.next())

    def _apply(self, effects: list[sources.Effect], now: float) -> None:
        for effect in effects:
            match effect:
                case sources.Learnt(stream, entry):
                    self._engine.add_stream(stream, entry.port.switch, self._profiles.of(stream.group))
                    self.publisher.hold(stream, now)
                    self._announce(self.audience.add_stream(stream, entry.port))
                case sources.Forgotten(stream):
                    self._silences.cancel(stream)
                    self._announce(self.audience.remove_stream(stream))
                    self._engine.remove_stream(stream, now)
                case sources.RivalsChanged(stream, rivals):
                    self.publisher.publish_rivals(stream, rivals)
                case sources.ReadCounter(stream, entry) if self._engine.topology.is_lost(entry.port.switch):
                    self._apply(self.sources.forget(stream), now)
                case sources.ReadCounter(stream, entry):
                    self._switches.read_counters(entry.port.switch, Table.INGRESS, ingress_match(stream, entry))
                case sources.Refused(port, reason):
                    self._journal.ignored[reason] += 1
                    self._journal.warn("stream refused", now, port=self._fabric.describe(port), reason=reason)

    def _announce(self, changes: list[Change]) -> None:
        for stream, switch, first, last in changes:
            self.publisher.publish_delivery(stream, switch)
            if first:
                self._engine.join(stream, switch)
            elif last:
                self._engine.leave(stream, switch)

    def _relay(self, stream: Stream, frame: bytes) -> None:
        """Hand a packet to each egress; or, if its tree is in by now, send it down that like those after it."""
        wanted = self.audience.outputs(stream)
        if self.publisher.is_held(stream):
            for switch, ports in wanted.items():
                self._switches.send_packet(switch, outputs(ports), frame)
            return
        route = self._engine.routes.by_stream[stream]
        tree = self._engine.routes.active_tree(route)
        if actions := outputs(wanted.get(route.root, ())) + root_actions(route.active, tree):
            self._switches.send_packet(route.root, actions, frame)
