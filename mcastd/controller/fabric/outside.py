"""What lies outside the fabric: probing for segments, blocking loops, and saying when parts or peers change."""

from itertools import islice

from mcastd.controller.events import BroadcastProbeHeard, HostMoved
from mcastd.controller.journal import Journal
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import PartsChanged, PeersChanged, PortChanged
from mcastd.fabric.lags import Lags
from mcastd.fabric.segments import Attachment, Joins, find_loops
from mcastd.forwarding.model import Model
from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Events, Priority, Task

_PROBED_VLANS = 4  # of an edge's own, or else of its switch's. A loop in another shows as hosts that move
_IN_USE = PortKind.NEW, PortKind.EDGE, PortKind.MEMBER, PortKind.LOOPED


class Outside:
    """Keeps the table of segments. It owns the VLAN on which each edge was last suspected of a loop."""

    def __init__(self, model: Model, discovery: Discovery, lags: Lags, journal: Journal) -> None:
        self._model = model
        self._ports = model.ports
        self._segments = model.segments
        self._discovery = discovery
        self._lags = lags
        self._journal = journal
        self._suspected: dict[Port, Vlan] = {}
        self._parts: object = None  # as they were last announced
        self._parts_are_stale = False
        self._segments_are_stale = False

    def tasks(self) -> list[Task]:
        """These follow the topology at once, so that a loop is blocked before any frame takes a new link."""

        def parts_due() -> float | None:
            return AT_ONCE if self._parts_are_stale else None

        def segments_due() -> float | None:
            return AT_ONCE if self._segments_are_stale else None

        return [
            Task("find the parts", Priority.FAILURE, parts_due, self._find_parts),
            Task("block loops", Priority.FAILURE, segments_due, self._block_loops),
        ]

    def start_probe(self, port: Port, now: float) -> set[Vlan]:
        """Return the VLANs on which a real port is to send a broadcast probe now, and count those probes."""
        edge = self._ports.edge_of(port)
        policy = self._ports.policy(edge)
        own = policy.limited_to
        vlans = set(islice(self._ports.named_vlans(port.switch) if own is None else own, _PROBED_VLANS))
        vlans |= {policy.access, self._suspected.get(edge), *self._segments.vlans_of(edge)}
        vlans = set(filter(policy.carries, vlans))
        if edge in self._segments and port.number == self._ports.outlet(edge):
            for vlan in vlans:
                for listener in self._segments.on_sent(Attachment(edge, vlan), self._can_report):
                    self._segments_are_stale = True
                    self._probe_soon(listener, now)
        return vlans

    def on_probe(self, event: BroadcastProbeHeard, now: float) -> Events:
        if self._ports.kind(event.port) not in _IN_USE or self._ports.kind(event.origin) not in _IN_USE:
            return None
        listener = self._ports.edge_of(event.port)
        origin = self._ports.edge_of(event.origin)
        if listener == origin:
            return self._lags.on_reflection(origin)
        policy = self._ports.policy(listener)
        if policy.admits(event.wire_vlan) and self._ports.policy(origin).carries(event.vlan):
            heard = Attachment(origin, event.vlan), Attachment(listener, policy.vlan_of(event.wire_vlan))
            self._segments_are_stale |= self._segments.on_heard(*heard)
        return None

    def on_host_moved(self, event: HostMoved, now: float) -> None:
        self._suspected[event.port] = self._ports.policy(event.port).vlan_of(event.wire_vlan)
        self._probe_soon(event.port, now)

    def on_port(self, change: PortChanged, now: float) -> None:
        """Forget what an edge has heard once it is down, a trunk, in a LAG, or on other VLANs."""
        if change.new is None:
            self._suspected.pop(change.port, None)
        for edge in {change.port, self._ports.edge_of(change.port)}:
            if edge in self._segments:
                self._segments_are_stale = True
                is_probed = any(self._ports.kind(member) in _IN_USE for member in self._ports.members(edge))
                if not is_probed or self._ports.edge_of(edge) != edge:
                    self._segments.forget(edge)
        if change.old and change.new and change.old.policy.vlan_settings != change.new.policy.vlan_settings:
            self._segments.forget(change.port)

    def on_links(self, event: object, now: float) -> None:
        """Take any event after which the parts, or the trunks that are awaited, may be others."""
        self._parts_are_stale = True
        self._segments_are_stale |= bool(self._segments)

    def _find_parts(self, now: float) -> Events:
        self._parts_are_stale = False
        partition = self._model.partition
        old = self._parts
        self._parts = partition.groups(), bool(self._segments.peers) and partition.open_parts()
        return [PartsChanged()] if self._parts != old else None

    def _block_loops(self, now: float) -> Events:
        self._segments_are_stale = False
        segments = self._segments
        joins = segments.joins()
        forwarding = {port for port in joins if self._ports.kind(port) is PortKind.EDGE}
        blocked = self._loops(joins, forwarding)
        for port in blocked.keys() - segments.blocked.keys():
            describe = self._ports.describe
            self._journal.warn("port blocked", now, port=describe(port), loops_to=describe(blocked[port]))
            if port in forwarding:
                self._model.flood_tree.await_block(port.switch, {other.switch for other in joins})
        old_peers = segments.peers
        segments.conclude(joins, blocked, forwarding)
        members = {member for port in blocked for member in self._ports.members(port)}
        events = self._discovery.block({port for port in members if self._ports.kind(port) in _IN_USE}, now)
        if segments.peers != old_peers:
            self._parts_are_stale = True
            events.append(PeersChanged(_with_more(segments.peers, old_peers), _with_more(old_peers, segments.peers)))
        return events

    def _loops(self, joins: Joins, forwarding: set[Port]) -> dict[Port, Port]:
        """Choose the edges to block: the higher ones, unless their switches can't be told.

        While links of an earlier run are awaited, an edge doesn't begin to forward if those might close a loop.
        """
        partition = self._model.partition
        order = sorted(joins, key=lambda port: (self._can_report(port) or port not in forwarding, port))
        loops = find_loops(joins, order, lambda port: partition.part_of(port.switch))
        if open_parts := partition.open_parts():

            def presumed_part(port: Port) -> SwitchId | None:
                part = partition.part_of(port.switch)
                return None if part in open_parts else part

            rest = sorted((port for port in order if port not in loops), key=lambda port: port not in forwarding)
            suspected = find_loops(joins, rest, presumed_part)
            loops |= {port: other for port, other in suspected.items() if port not in forwarding}
        return loops

    def _can_report(self, port: Port) -> bool:
        return self._model.switches.is_connected(port.switch)

    def _probe_soon(self, edge: Port, now: float) -> None:
        for member in filter(self._ports.kind, self._ports.members(edge)):
            self._discovery.probe_soon(member, now)


def _with_more(these: Joins, those: Joins) -> set[Port]:
    """Return the edges that have some peer in `these` which they lack in `those`."""
    return {
        port
        for port, by_vlan in these.items()
        if any(not segment <= those.get(port, {}).get(vlan, frozenset()) for vlan, segment in by_vlan.items())
    }
