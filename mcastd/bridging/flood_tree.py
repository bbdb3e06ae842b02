"""The links that carry floods. Nothing ends a flooded frame's loop, so the tree changes break-before-make.

A link stays on the tree for as long as it is up, since PTP and the like want a path that doesn't move. One that has
left is harmless once either of its switches has stopped using it, and the frames on their way have arrived.

An earlier run's ports stay on the tree. Until its link is found such a port is unresolved, and may lead to any other.
With the outside segments, it may then join switches that seem to be apart, so no link is added between those.
"""

from collections.abc import Collection, Set
from dataclasses import dataclass

from networkx.utils import UnionFind

from mcastd.model.ports import Port, SwitchId
from mcastd.model.scheduler import Priority, Task
from mcastd.model.streams import SETTLE_TIME
from mcastd.model.topology import Link, Topology


@dataclass(slots=True)
class FloodPortsChanged:
    switch: SwitchId


class FloodTree:
    """Owns the trunks that carry floods. With the links that may still be in use, they never form a loop."""

    def __init__(self) -> None:
        self._topology = Topology()
        self._links: set[Link] = set()
        self._ports: dict[SwitchId, set[int]] = {}
        self._leaving: set[Link] = set()  # neither of their switches has confirmed that they are off the tree
        self._unresolved: set[Port] = set()
        self._released: set[SwitchId] = set()  # they have yet to confirm the loss of an unresolved port
        self._blocking: dict[SwitchId, Set[SwitchId]] = {}  # those that may be joined outside until each confirms
        self._outside: Collection[Set[SwitchId]] = ()  # the switches that each outside segment joins
        self._grow_at: float | None = None

    @property
    def settled(self) -> bool:
        return self._grow_at is None

    def tasks(self) -> list[Task]:
        return [Task("grow the flood tree", Priority.TIMER, lambda: self._grow_at, self._grow)]

    def ports(self, switch: SwitchId) -> Set[int]:
        return self._ports.get(switch, frozenset())

    def awaits(self, switch: SwitchId) -> bool:
        """Return whether the tree can't grow until this switch has confirmed its floods."""
        if switch in self._released or switch in self._blocking:
            return True
        return any(switch in (link.tail, link.head) for link in self._leaving)

    def await_block(self, switch: SwitchId, outside: Set[SwitchId]) -> None:
        """Add no link between some switches with edges on outside segments, until one has confirmed a blocked edge."""
        self._blocking[switch] = outside | self._blocking.get(switch, frozenset())

    def recover(self, port: Port) -> list[FloodPortsChanged]:
        self._ports.setdefault(port.switch, set()).add(port.number)
        self._unresolved.add(port)
        return [FloodPortsChanged(port.switch)]

    def release(self, port: Port) -> list[FloodPortsChanged]:
        """Take a port off the tree if it is unresolved, since it has turned out to lead nowhere."""
        if port not in self._unresolved:
            return []
        self._unresolved.remove(port)
        self._ports[port.switch].discard(port.number)
        self._released.add(port.switch)
        return [FloodPortsChanged(port.switch)]

    def on_link(self, link: Link, is_usable: bool) -> list[FloodPortsChanged]:
        """Resolve the ends of a link that was found. It stays only if both were on the tree, and it closes no loop."""
        if is_usable and self._unresolved.issuperset(link.ends()):
            parts = self._parts()
            if parts[link.tail] != parts[link.head]:
                self._unresolved.difference_update(link.ends())
                self._links.add(link)
        return [event for end in link.ends() for event in self.release(end)]

    def on_topology(self, topology: Topology, gone: list[Link], now: float) -> list[FloodPortsChanged]:
        """Take the links that are `gone` off the tree, and have it grown again."""
        self._topology = topology
        lost = self._links.intersection(gone)
        self._links -= lost
        self._leaving |= lost
        for link in lost:
            for switch, number in link.ends():
                self._ports[switch].discard(number)
        if self._grow_at is None:
            self._grow_at = now + SETTLE_TIME  # also gathers the links of a start, to choose the lightest
        return _changes(lost)

    def on_outside(self, outside: Collection[Set[SwitchId]], now: float) -> None:
        """Take the switches that each outside segment now joins."""
        self._outside = outside
        if self._unresolved and self._grow_at is None:
            self._grow_at = now + SETTLE_TIME

    def on_confirmed(self, switch: SwitchId, now: float) -> None:
        if self.awaits(switch):
            self._leaving = {link for link in self._leaving if switch not in (link.tail, link.head)}
            self._released.discard(switch)
            self._blocking.pop(switch, None)
            self._grow_at = now + SETTLE_TIME

    def _grow(self, now: float) -> list[FloodPortsChanged]:
        """Join the parts by Kruskal's method."""
        self._grow_at = None
        topology = self._topology
        parts = self._parts()
        parts.union(*self._released, *(port.switch for port in self._unresolved))
        for switches in self._blocking.values():
            parts.union(*switches)
        if self._unresolved or self._released:
            for switches in self._outside:
                parts.union(*switches)
        added = set()
        for _, link in sorted((weight, link) for link, weight in topology.weights.items() if link.tail < link.head):
            if parts[link.tail] != parts[link.head] and not topology.disconnected & {link.tail, link.head}:
                parts.union(link.tail, link.head)
                added.add(link)
                for switch, number in link.ends():
                    self._ports.setdefault(switch, set()).add(number)
        self._links |= added
        return _changes(added)

    def _parts(self) -> "UnionFind[SwitchId]":
        parts: UnionFind[SwitchId] = UnionFind()
        for link in self._links | self._leaving:
            parts.union(link.tail, link.head)
        return parts


def _changes(links: set[Link]) -> list[FloodPortsChanged]:
    return [FloodPortsChanged(switch) for switch in {end for link in links for end in (link.tail, link.head)}]
