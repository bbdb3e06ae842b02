"""The links that carry floods. Nothing ends a flooded frame's loop, so the tree changes break-before-make.

A link stays on the tree for as long as it is up, since PTP and the like want a path that doesn't move. One that has
left is harmless once either of its switches has stopped using it, and the frames on their way have arrived.
"""

from networkx.utils import UnionFind

from mcastd.engine.swap import SETTLE_TIME
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class FloodTree:
    def __init__(self) -> None:
        self.links: set[Link] = set()
        self._ports: dict[SwitchId, set[int]] = {}
        self._leaving: set[Link] = set()
        self._grow_at: float | None = None

    @property
    def settled(self) -> bool:
        return self._grow_at is None

    def ports(self, switch: SwitchId) -> set[int]:
        return self._ports.get(switch, set())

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
        if gone := {link for link in self._leaving if switch in (link.tail, link.head)}:
            self._leaving -= gone
            self._grow_at = now + SETTLE_TIME

    def grow(self, topology: Topology, now: float) -> set[SwitchId]:
        """Join the parts by Kruskal's method, if that is safe by now. Returns the switches whose ports changed."""
        if self._grow_at is None or now < self._grow_at:
            return set()
        self._grow_at, added = None, set()
        parts: UnionFind[SwitchId] = UnionFind()
        for link in self.links | self._leaving:
            parts.union(link.tail, link.head)
        for _, link in sorted((weight, link) for link, weight in topology.weights.items() if link.tail < link.head):
            if parts[link.tail] != parts[link.head] and not topology.frozen & {link.tail, link.head}:
                parts.union(link.tail, link.head)
                added.add(link)
        self.links |= added
        for switch, number in (end for link in added for end in link.ends()):
            self._ports.setdefault(switch, set()).add(number)
        return _switches(added)

    def next_deadline(self) -> float | None:
        return self._grow_at


def _switches(links: set[Link]) -> set[SwitchId]:
    return {switch for link in links for switch in (link.tail, link.head)}
