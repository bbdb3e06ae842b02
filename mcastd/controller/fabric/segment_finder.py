"""Finding outside segments: which VLANs each edge probes by broadcast, and which edges hear those probes."""

from collections import Counter, deque
from collections.abc import Collection, Iterable
from itertools import islice

from mcastd.controller.events import BroadcastProbeHeard, HostChanged, HostMoved, LagProbeReturned, VlanInUse
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import PortChanged
from mcastd.fabric.segments import PROBED_KINDS, Attachment
from mcastd.forwarding.model import Model
from mcastd.membership.router import FilterChanged
from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events

_STEADY_VLANS = 4  # of an edge's own, or else of its switch's. A loop in another shows as hosts that move
_VLANS_IN_TURN = 2  # of the other named VLANs, and as many of those in use


class SegmentFinder:
    """Keeps the table of segments.

    It owns the VLANs that hosts have used, how many rounds of probes each port has sent, and the VLANs on which each
    edge was last suspected of a loop.
    """

    def __init__(self, model: Model, discovery: Discovery) -> None:
        self._model = model
        self._ports = model.ports
        self._segments = model.segments
        self._discovery = discovery
        self._used_vlans: dict[Vlan, None] = {}
        self._rounds: Counter[Port] = Counter()
        self._suspected: dict[Port, deque[Vlan]] = {}

    def start_probe(self, port: Port, now: float) -> set[Vlan]:
        """Return the VLANs on which a real port is to send a broadcast probe now, and count those probes."""
        edge = self._ports.edge_of(port)
        if edge in self._model.borders.standbys:
            return set()
        vlans = self._steady_vlans(edge)
        own = self._ports.policy(edge).limited_to
        if own is None or len(own) > _STEADY_VLANS:
            vlans.update(self._vlans_in_turn(port, edge))
        if edge in self._segments and port.number == self._ports.outlet(edge):
            for vlan in vlans:
                for listener in self._segments.on_sent(Attachment(edge, vlan), self._can_report):
                    self._probe_soon(listener, now)
        return vlans

    def on_probe(self, event: BroadcastProbeHeard, now: float) -> Events:
        if self._ports.kind(event.port) not in PROBED_KINDS or self._ports.kind(event.origin) not in PROBED_KINDS:
            return None
        listener = self._ports.edge_of(event.port)
        origin = self._ports.edge_of(event.origin)
        if listener in self._model.borders.standbys or origin in self._model.borders.standbys:
            return None
        policy = self._ports.policy(listener)
        if not (policy.admits(event.wire_vlan) and self._ports.policy(origin).carries(event.vlan)):
            return None
        vlan = policy.vlan_of(event.wire_vlan)
        if listener == origin:  # on another VLAN, a firewall has returned it, which says nothing of the far end
            return [LagProbeReturned(origin)] if vlan == event.vlan else None
        if self._is_worth_noting(origin, event.vlan, listener):
            for edge, its_vlan in ((origin, event.vlan), (listener, vlan)):
                if its_vlan not in self._segments.vlans_of(edge):
                    self._look_for_second_way(edge, its_vlan, now)
            self._segments.on_heard(Attachment(origin, event.vlan), Attachment(listener, vlan))
        return None

    def on_host_moved(self, event: HostMoved, now: float) -> None:
        self._suspect(event.port, self._ports.policy(event.port).vlan_of(event.wire_vlan), now)

    def on_host_or_member(self, event: HostChanged | FilterChanged, now: float) -> None:
        if event.key.vlan:
            self._used_vlans[event.key.vlan] = None

    def on_vlan_in_use(self, event: VlanInUse, now: float) -> None:
        if event.vlan:
            self._used_vlans[event.vlan] = None

    def on_port(self, change: PortChanged, now: float) -> None:
        """Forget what an edge has heard once it is down, a trunk, in a LAG, or on other VLANs."""
        if change.new is None:
            self._suspected.pop(change.port, None)
            del self._rounds[change.port]
        for edge in {change.port, self._ports.edge_of(change.port)}:
            if edge in self._segments:
                self._segments.is_stale = True
                is_probed = any(self._ports.kind(member) in PROBED_KINDS for member in self._ports.members(edge))
                if not is_probed or self._ports.edge_of(edge) != edge:
                    self._segments.forget(edge)
        if change.old and change.new and change.old.policy.vlan_settings != change.new.policy.vlan_settings:
            self._segments.forget(change.port)

    def _steady_vlans(self, edge: Port) -> set[Vlan]:
        """Return the VLANs that an edge probes in every round."""
        policy = self._ports.policy(edge)
        vlans = set(islice(self._named_vlans(edge), _STEADY_VLANS))
        vlans |= {policy.access, *self._suspected.get(edge, ()), *self._segments.vlans_of(edge)}
        return set(filter(policy.carries, vlans))

    def _vlans_in_turn(self, port: Port, edge: Port) -> Iterable[Vlan]:
        """Return a few more VLANs, and others next time. The outside may pass none of the steady ones."""
        named = self._named_vlans(edge)
        if not self._used_vlans and len(named) <= _STEADY_VLANS:
            return ()
        turn = self._rounds[port]
        self._rounds[port] += 1
        vlans = [*_take_turn(self._used_vlans, turn), *_take_turn(named, turn, skip=_STEADY_VLANS)]
        return filter(self._ports.policy(edge).carries, vlans)

    def _named_vlans(self, edge: Port) -> Collection[Vlan]:
        own = self._ports.policy(edge).limited_to
        return self._ports.named_vlans(edge.switch) if own is None else own

    def _is_worth_noting(self, origin: Port, vlan: Vlan, listener: Port) -> bool:
        """Return whether to note a probe. Those sent in turn only find new neighbours, or they would fill the table."""
        if vlan in self._segments.vlans_of(origin) or not self._segments.hears(listener, origin):
            return True
        return vlan in self._steady_vlans(origin)

    def _look_for_second_way(self, origin: Port, vlan: Vlan, now: float) -> None:
        """Have a part's other edges probe a VLAN on which one has found a segment, since that may close a loop."""
        for edge in self._segments.peers:
            is_other = edge != origin and self._model.partition.are_joined(edge.switch, origin.switch)
            if is_other and self._ports.policy(edge).carries(vlan) and vlan not in self._segments.vlans_of(edge):
                self._suspect(edge, vlan, now)

    def _suspect(self, edge: Port, vlan: Vlan, now: float) -> None:
        suspected = self._suspected.setdefault(edge, deque(maxlen=_STEADY_VLANS))
        if vlan not in suspected:
            suspected.append(vlan)
        self._probe_soon(edge, now)

    def _can_report(self, port: Port) -> bool:
        return self._model.switches.is_connected(port.switch)

    def _probe_soon(self, edge: Port, now: float) -> None:
        for member in filter(self._ports.kind, self._ports.members(edge)):
            self._discovery.probe_soon(member, now)


def _take_turn(vlans: Collection[Vlan], turn: int, skip: int = 0) -> Iterable[Vlan]:
    """Return the VLANs whose turn it is, of all but the first `skip`."""
    starts = range(skip, len(vlans), _VLANS_IN_TURN)
    if not starts:
        return ()
    start = starts[turn % len(starts)]
    return islice(vlans, start, start + _VLANS_IN_TURN)
