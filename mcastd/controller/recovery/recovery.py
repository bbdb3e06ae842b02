"""Putting what each switch holds into the model, setting bandwidth aside for it, and sweeping up what nobody claims."""

from collections import Counter

from mcastd.bridging.next_hops import HopChanged
from mcastd.controller.events import DetoursFound, StreamStarted, SwitchRecovered, UnclaimedChanged, ViewersPresumed
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.controller.recovery.adoption import Adoption
from mcastd.controller.streams.streams import Streams
from mcastd.engine.engine import Engine
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import PartsChanged, PortChanged, SwitchRetired
from mcastd.fabric.sources import StreamForgotten
from mcastd.forwarding.bridging import route_entry
from mcastd.forwarding.deliveries import vlan_of_copy
from mcastd.forwarding.entries import Flow, Output
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Delivery, NextHop, Unclaimed
from mcastd.forwarding.readback import Found, written_tags
from mcastd.forwarding.streams import read_ingress_match
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.relays import as_seen_on
from mcastd.model.scheduler import Events, Priority, Steps, Task
from mcastd.model.streams import Stream
from mcastd.southbound.events import TakenOver
from mcastd.southbound.switches import Switches

_SWEEP_DELAY = 0.3  # lets the paths to the hosts be claimed
_SET_ASIDE_TIME = 10.0  # since the last switch was read. OVS calls a lost controller again within 8 s


class Recovery:
    """Keeps the table of recovered entries. It owns the bandwidth that is set aside for streams not yet adopted."""

    def __init__(
        self,
        model: Model,
        engine: Engine,
        streams: Streams,
        adoption: Adoption,
        discovery: Discovery,
        connections: Switches,
        journal: Journal,
    ) -> None:
        self._model = model
        self._recovered = model.recovered
        self._engine = engine
        self._streams = streams
        self._adoption = adoption
        self._discovery = discovery
        self._connections = connections
        self._journal = journal
        self._running: dict[Stream, int] = {}  # the bandwidth of each that is not adopted yet, if it has any
        self._viewers: dict[Stream, list[Port]] = {}  # of those, once for each copy
        self._set_aside = 0
        self._set_aside_at: Counter[Port] = Counter()
        self._release_at: float | None = None
        self._sweep_at: float | None = None

    @property
    def is_adopting(self) -> bool:
        """Whether the switches may carry streams that the engine doesn't have yet."""
        return bool(self._recovered.roots) or not self._connections.settled

    def tasks(self) -> list[Task]:
        return [
            *self._adoption.tasks(),
            Task(
                "release set-aside bandwidth",
                Priority.TIMER,
                lambda: self._release_at,
                self._release_unclaimed_bandwidth,
                routine=True,
            ),
            Task("sweep a switch", Priority.BACKGROUND, self._sweep_due, self._sweep),
        ]

    def load(self, switch: SwitchId, found: Found, now: float) -> Steps:
        """Recover a switch's streams and viewers. Its ports must be in the table."""
        yield [DetoursFound(switch, found)]
        if self._discovery.awaited:
            for stream in found.deliveries:
                if self._was_learnt_too_soon(stream, switch):
                    yield self._model.sources.forget(stream)
        if self._model.ports.lags(switch):
            self._replace_members(switch, found)
        self._recovered.add(switch, found)
        roots: list[Stream] = []
        for flow in found.roots:
            yield from self._load_root(switch, flow, found, roots)
        yield self._load_viewers(switch, found)
        yield self._join_adopted(switch, found, now)
        self._set_bandwidth_aside([*found.deliveries, *filter(self._carries, roots)], now)
        self._set_aside_at_viewers(switch, found)
        roots = [stream for stream in roots if stream in self._recovered.roots]
        trunks = [number for number, kind in found.kinds.items() if kind is PortKind.TRUNK]
        self._adoption.on_switch_read(switch, roots, trunks, len(found.unclaimed), now)
        self._sweep_at = None
        yield [SwitchRecovered(switch, found), UnclaimedChanged(switch)]

    def on_started(self, event: StreamStarted, now: float) -> Events:
        self._release_bandwidth(event.stream)
        return self._claim_deliveries(event.stream)

    def on_parts(self, event: PartsChanged, now: float) -> Events:
        return self._recovered.release_deliveries(self._is_own)

    def on_forgotten(self, event: StreamForgotten, now: float) -> Events:
        """Have the entries removed of a stream that has ended before it was adopted."""
        stream = event.stream
        self._recovered.on_stream_ended(stream)
        events: list[object] = [*self._recovered.release_deliveries(lambda owner: owner.stream == stream)]
        root = self._recovered.roots.get(stream)
        if root is None:
            return events
        self._release_bandwidth(stream)
        events += self._recovered.claim_root(stream) + self._recovered.claim_deliveries(stream)
        for tag in written_tags(root.flow):
            events += self._recovered.claim_branches(tag, self._recovered.branches(tag))
        return events

    def on_port(self, change: PortChanged, now: float) -> None:
        if change.new is None:
            self._recovered.on_port_deleted(change.port)

    def on_hop(self, event: HopChanged, now: float) -> Events:
        """Claim the earlier run's next hop. It may be set aside while its trunk is down, and must not return."""
        switch = event.switch
        if not self._recovered.holds(switch) or (port := self._model.next_hops.port(event.destination, switch)) is None:
            return None
        entry = route_entry(self._model.hosts.locator_of(event.destination), Output(port))
        return self._recovered.claim_entry(NextHop(event.destination, switch), switch, entry.key)

    def on_taken_over(self, event: TakenOver, now: float) -> None:
        if type(event.owner) is Unclaimed:
            self._recovered.on_taken_over(event.switch, event.key)

    def on_retired(self, event: SwitchRetired, now: float) -> Events:
        self._recovered.forget_switch(event.switch)
        return self._recovered.release_deliveries(lambda owner: owner.switch == event.switch)

    def _claim_deliveries(self, stream: Stream) -> list[object]:
        """Give an instance its viewers' entries. Those that another part's root may be feeding are kept working.

        The viewers of a part with no known instance are the first instance's, even while their own root is unconnected.
        """
        partition = self._model.partition
        entry = self._model.sources.entries[stream]
        for switch, delivered in self._recovered.deliveries(stream).items():
            if partition.are_joined(entry.port.switch, switch) or not self._recovered.holds(switch):
                continue
            if delivered.sender != entry.mac or not partition.may_be_joined(entry.port.switch, switch):
                self._recovered.keep_delivery(Delivery(stream, switch), delivered)
        return [*self._recovered.claim_deliveries(stream)]

    def _is_own(self, owner: Delivery) -> bool:
        """Return whether known links join an egress to its instance's root."""
        entry = self._model.sources.entries.get(owner.stream)
        return entry is not None and self._model.partition.are_joined(entry.port.switch, owner.switch)

    def _carries(self, stream: Stream) -> bool:
        """Return whether a known stream is sent anywhere from its root."""
        if root := self._recovered.roots.get(stream):
            return _sends(root.flow)
        demand = self._model.engine.demands.get(stream)
        return demand is not None and bool(self._model.engine.reached(demand))

    def _was_learnt_too_soon(self, stream: Stream, switch: SwitchId) -> bool:
        """Return whether a stream was learnt from a second sender, before any switch showed that it is running."""
        demand = self._model.engine.demands.get(stream)
        if demand is None or demand.recovered or self._carries(stream):
            return False
        return self._model.partition.may_be_joined(demand.root, switch)

    def _replace_members(self, switch: SwitchId, found: Found) -> None:
        """Take a delivery to a member for one to its LAG."""
        for stream, delivered in found.deliveries.items():
            copies = tuple((self._model.ports.edge_of(Port(switch, n)).number, tag) for n, tag in delivered.copies)
            found.deliveries[stream] = delivered._replace(ports=frozenset(n for n, _ in copies), copies=copies)

    def _load_root(self, switch: SwitchId, flow: Flow, found: Found, roots: list[Stream]) -> Steps:
        """Add a root's stream to the sources and to `roots`. If it also enters nearby, the one with viewers wins.

        Where both have viewers, they may be in different parts. Both are kept until their switches prove to be joined.
        """
        model = self._model
        port = Port(switch, flow.match.in_port or 0)
        stream, entry = read_ingress_match(switch, flow.match, model.ports.policy(port).access) or (None, None)
        meter = found.meters.get(flow.meter or 0)
        if not (stream and entry) or model.ports.kind(port) is not PortKind.EDGE or (flow.meter and not meter):
            return
        for other in model.sources.instances(stream):
            other_root = model.sources.entries[other].port.switch
            if not model.partition.may_be_joined(other_root, switch):
                continue
            if not _sends(flow) or (other_root == switch and self._carries(other)):
                return
            if not self._carries(other):
                yield model.sources.forget(other)
        stream = model.sources.unused_instance(stream)
        self._recovered.add_root(stream, switch, flow, meter)
        if meter:
            model.policers.assign(stream, switch, meter.id)
        changes = model.audience.add_stream(stream, port)
        roots.append(stream)
        yield [*model.sources.recover(stream, entry), *(change for change in changes if change.stream != stream)]

    def _load_viewers(self, switch: SwitchId, found: Found) -> list[object]:
        by_port: dict[int, list[Stream]] = {}
        edges = self._model.ports.edges(switch)
        relays = self._model.audience.relays
        for stream, delivered in found.deliveries.items():
            for number, tag in delivered.copies:
                if number in edges:
                    vlan = vlan_of_copy(relays, stream, edges[number], tag)
                    if vlan == stream.vlan or relays.carrying(stream, vlan):
                        by_port.setdefault(number, []).append(as_seen_on(stream, vlan))
        return [
            ViewersPresumed(Port(switch, number), [s for s in streams if edges[number].may_receive(s.vlan, s.group)])
            for number, streams in by_port.items()
        ]

    def _join_adopted(self, switch: SwitchId, found: Found, now: float) -> list[object]:
        """Give a late switch's entries to the streams and trees that the engine has already."""
        engine = self._model.engine
        events: list[object] = []
        for tag in [tag for tag in engine.all_tags() if tag in found.branches]:
            if leg := engine.leg_of(tag):
                is_open = engine.active_tag(leg) == tag and engine.unresolved(leg).outputs
                events += self._adoption.extend(leg, now) if is_open else self._recovered.claim_branches(tag, [switch])
        for stream in engine.demands:
            if stream.base in found.deliveries:
                events += self._claim_deliveries(stream)
        return events

    def _set_bandwidth_aside(self, streams: list[Stream], now: float) -> None:
        for stream in streams:
            is_new = stream not in self._running and stream not in self._model.engine.demands
            if is_new and (bandwidth := self._streams.bandwidth_of(stream)):
                self._running[stream] = bandwidth
                self._set_aside += bandwidth
        self._engine.set_aside(self._set_aside, self._set_aside_at)
        self._release_at = now + _SET_ASIDE_TIME if self._running else None

    def _set_aside_at_viewers(self, switch: SwitchId, found: Found) -> None:
        for stream in found.deliveries.keys() & self._running.keys():
            ports = [Port(switch, number) for number, _ in found.deliveries[stream].copies]
            self._viewers.setdefault(stream, []).extend(ports)
            for port in ports:
                self._set_aside_at[port] += self._running[stream]

    def _release_bandwidth(self, stream: Stream) -> None:
        if stream in self._running:
            bandwidth = self._running.pop(stream)
            self._set_aside -= bandwidth
            for port in self._viewers.pop(stream, ()):
                self._set_aside_at[port] -= bandwidth
            self._engine.set_aside(self._set_aside, self._set_aside_at)

    def _release_unclaimed_bandwidth(self, now: float) -> None:
        """Release the bandwidth of streams whose roots have not connected. If those connect, they get it back."""
        self._release_at = None
        for stream in [stream for stream in self._running if stream not in self._recovered.roots]:
            self._release_bandwidth(stream)

    def _sweep_due(self) -> float | None:
        is_adopting = self._recovered.roots or self._model.detours.inherited
        if not self._recovered.has_unswept or is_adopting or self._discovery.awaited:
            return None
        return AT_ONCE if self._sweep_at is None else self._sweep_at

    def _sweep(self, now: float) -> Events:
        if self._sweep_at is None or not self._connections.settled:
            self._release_unclaimed_bandwidth(now)
            self._sweep_at = now + _SWEEP_DELAY
            return None
        switch = self._recovered.switches()[0]
        self._recovered.sweep(switch)
        if not self._recovered.has_unswept:
            self._journal.history.add(Notice("recovered", now, {"adopted": self._adoption.adopted}))
            self._journal.info("recovered", streams=self._adoption.adopted)
            self._adoption.finish()
        return [UnclaimedChanged(switch), *self._recovered.release_deliveries(lambda owner: owner.switch == switch)]


def _sends(root: Flow) -> bool:
    return root.goto is not None or bool(written_tags(root))
