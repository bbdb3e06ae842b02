"""The links that carry floods. Nothing ends a flooded frame's loop, so the tree changes break-before-make.

A link stays on the tree for as long as it is up, since PTP and the like want a path that doesn't move. One that has
left is harmless once either of its switches has stopped using it, and the frames on their way have arrived.

An earlier run's ports stay on the tree. Until its link is found such a port is loose, and may lead to any other.
"""

from networkx.utils import UnionFind

from mcastd.engine.swap import SETTLE_TIME
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link, Topology


class FloodTree:
    def __init__(self) -> None:
        self.links: set[Link] = set()
        self._ports: dict[SwitchId, set[int]] = {}
        self._leaving: set[Link] = set()
        self._loose: set[Port] = set()
        self._released: set[SwitchId] = set()  # they have yet to confirm the loss of a loose port
        self._grow_at: float | None = None

    @property
    def settled(self) -> bool:
        return self._grow_at is None

    def ports(self, switch: SwitchId) -> set[int]:
        return self._ports.get(switch, set())

    def inherit(self, port: Port) -> None:
        self._ports.setdefault(port.switch, set()).add(port.number)
        self._loose.add(port)

    def release(self, port: Port) -> None:
        """If the port is loose, it has turned out to lead nowhere."""
        if port in self._loose:
            self._loose.remove(port)
            self._ports[port.switch].discard(port.number)
            self._released.add(port.switch)

    def on_link(self, link: Link) -> None:
        """A link stays only if both of its ends were on the tree, and it closes no loop."""
        if self._loose.issuperset(link.ends()) and (parts := self._parts())[link.tail] != parts[link.head]:
            self._loose.difference_update(link.ends())
            self.links.add(link)
        for end in link.ends():
            self.release(end)

    def on_topology(self, topology: Topology, now: float) -> set[SwitchId]:
        """Returns the switches whose ports changed."""
        lost = {link for link in self.links if link not in topology.weights}
        self.links -= lost
        self._leaving |= lost
        for switch, number in (end for link in lost for end in link.ends()):
            self._ports[switch].discard(number)
        if self._grow_at is None:
            self._grow_at = now + SETTLE_TIME  # also gathers the links of a start, to choose the lightest
        return _switches(lost)

    def on_confirmed(self, switch: SwitchId, now: float) -> None:
        gone = {link for link in self._leaving if switch in (link.tail, link.head)}
        if gone or switch in self._released:
            self._leaving -= gone
            self._released.discard(switch)
            self._grow_at = now + SETTLE_TIME

    def grow(self, topology: Topology, now: float) -> set[SwitchId]:
        """Join the parts by Kruskal's method, if that is safe by now. Returns the switches whose ports changed."""
        if self._grow_at is None or now < self._grow_at:
            return set()
        self._grow_at, added = None, set()
        parts = self._parts()
        parts.union(*self._released, *(port.switch for port in self._loose))
        for _, link in sorted((weight, link) for link, weight in topology.weights.items() if link.tail < link.head):
            if parts[link.tail] != parts[link.head] and not topology.disconnected & {link.tail, link.head}:
                parts.union(link.tail, link.head)
                added.add(link)
        self.links |= added
        for switch, number in (end for link in added for end in link.ends()):
            self._ports.setdefault(switch, set()).add(number)
        return _switches(added)

    def next_deadline(self) -> float | None:
        return self._grow_at

    def _parts(self) -> "UnionFind[SwitchId]":
        parts: UnionFind[SwitchId] = UnionFind()
        for link in self.links | self._leaving:
            parts.union(link.tail, link.head)
        return parts


def _switches(links: set[Link]) -> set[SwitchId]:
    return {switch for link in links for switch in (link.tail, link.head)}
