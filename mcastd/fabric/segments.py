"""Outside segments: the switches, firewalls and wires of others that join edges of the fabric to each other.

Edges that hear each other's broadcast probes are on one segment. Each such edge joins its segment to a VLAN of a part.
Frames would circle any cycle of those joins, so edges are blocked until none is left, and no more. The edges that still
share a segment are *peers*.
"""

from collections.abc import Callable, Collection, Container, Hashable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from networkx.utils import UnionFind

from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port, PortKind

_LOST_PROBES = 3
MAX_VLANS = 16  # on which one edge is known to be on a segment
PROBED_KINDS = PortKind.NEW, PortKind.EDGE, PortKind.MEMBER, PortKind.LOOPED  # the ports that may be on one


class Attachment(NamedTuple):
    """An edge on one of the fabric's VLANs."""

    port: Port
    vlan: Vlan


OutsideSegment: TypeAlias = frozenset[Attachment]
Attachments: TypeAlias = Mapping[
    Port, Mapping[Vlan, OutsideSegment]
]  # the segment that each edge leads to, on each VLAN


class Segments:
    """Owns which edges hear which, and what was last concluded from that: the blocked edges, and the peers."""

    def __init__(self) -> None:
        self.blocked: Mapping[Port, Port] = {}  # each with an edge that it would loop to
        self.peers: Attachments = {}  # less the edges that don't forward, and the segments that have only one left
        self.is_stale = False  # those two must be concluded again
        # For each edge and VLAN: who hears its probes, and how many it has sent since each last did.
        self._listeners: dict[Port, dict[Vlan, dict[Attachment, int]]] = {}

    def __bool__(self) -> bool:
        return bool(self._listeners or self.blocked or self.peers)

    def __contains__(self, port: Port) -> bool:
        """Return whether an edge hears another, or is heard by one."""
        return port in self._listeners

    def vlans_of(self, port: Port) -> Collection[Vlan]:
        return self._listeners.get(port, {}).keys()

    def is_in_doubt(self, port: Port) -> bool:
        """Return whether an edge's last probe was not heard where the one before it was."""
        return any(sent > 1 for heard in self._listeners.get(port, {}).values() for sent in heard.values())

    def hears(self, listener: Port, origin: Port) -> bool:
        """Return whether one edge hears another on any VLAN."""
        return any(end.port == listener for heard in self._listeners.get(origin, {}).values() for end in heard)

    def on_heard(self, origin: Attachment, listener: Attachment) -> None:
        """Note that one edge has heard another."""
        for port, vlan in (origin, listener):
            if vlan not in self.vlans_of(port) and len(self.vlans_of(port)) >= MAX_VLANS:
                return
        self._listeners.setdefault(listener.port, {}).setdefault(listener.vlan, {})
        listeners = self._listeners.setdefault(origin.port, {}).setdefault(origin.vlan, {})
        self.is_stale |= listener not in listeners
        listeners[listener] = 0

    def on_sent(self, origin: Attachment, can_report: Callable[[Port], bool]) -> list[Port]:
        """Count a probe. Return the edges that missed the one before, and forget those that have missed three."""
        listeners = self._listeners.get(origin.port, {}).get(origin.vlan, {})
        in_doubt = []
        for listener in [listener for listener in listeners if can_report(listener.port)]:
            listeners[listener] += 1
            if listeners[listener] > 1:
                in_doubt.append(listener.port)
                self.is_stale = True
            if listeners[listener] > _LOST_PROBES:
                del listeners[listener]
        return in_doubt

    def forget(self, port: Port) -> None:
        if self._listeners.pop(port, None) is None:
            return
        for by_vlan in self._listeners.values():
            for vlan, listeners in by_vlan.items():
                by_vlan[vlan] = {listener: sent for listener, sent in listeners.items() if listener.port != port}

    def attachments(self) -> Attachments:
        """Put the segments together, and forget the attachments that are on none."""
        together: UnionFind[Attachment] = UnionFind()
        for port, by_vlan in self._listeners.items():
            for vlan, listeners in by_vlan.items():
                if listeners:
                    together.union(Attachment(port, vlan), *listeners)
        attachments = _by_port(map(frozenset, together.to_sets()))
        self._listeners = {
            port: {vlan: self._listeners[port][vlan] for vlan in attachments[port]} for port in attachments
        }
        return attachments

    def conclude(self, attachments: Attachments, blocked: Mapping[Port, Port], forwarding: Container[Port]) -> None:
        """Note which edges are blocked, and find the peers among those that forward."""
        self.blocked = blocked
        segments = {segment for by_vlan in attachments.values() for segment in by_vlan.values()}
        open_segments = (
            frozenset(end for end in segment if end.port in forwarding and end.port not in blocked)
            for segment in segments
        )
        self.peers = _by_port(segment for segment in open_segments if len(segment) > 1)


def find_loops(
    attachments: Attachments, order: Iterable[Port], part_of: Callable[[Port], Hashable]
) -> dict[Port, Port]:
    """Take edges in turn, and return those that would close a cycle, each with another edge of its segment."""
    forest: UnionFind[Hashable] = UnionFind()
    loops = {}
    for port in order:
        ends = [(segment, (part_of(port), vlan)) for vlan, segment in attachments[port].items()]
        trial: UnionFind[Hashable] = UnionFind()
        for segment, lan in ends:
            if trial[forest[segment]] == trial[forest[lan]]:
                loops[port] = min((end.port for end in segment if end.port != port), default=port)
                break
            trial.union(forest[segment], forest[lan])
        else:
            for segment, lan in ends:
                forest.union(segment, lan)
    return loops


def _by_port(segments: Iterable[OutsideSegment]) -> Attachments:
    attachments: dict[Port, dict[Vlan, OutsideSegment]] = {}
    for segment in segments:
        for port, vlan in segment:
            attachments.setdefault(port, {})[vlan] = segment
    return attachments
