"""`shortest`: each egress by its shortest path from the root, as PIM-SSM does it."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from heapq import heappop, heappush
from math import inf

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import FROM_ROOT
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class Shortest(Routing):
    """Builds the shortest-path tree, whatever it costs in all."""

    def grow(
        self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints = UNCONSTRAINED
    ) -> Tree:
        """Like a PIM join, walk towards the root until the tree is met."""
        if constraints.binding:
            return grow(tree, egresses, topology, constraints, FROM_ROOT)
        uplinks = dict(tree.uplinks)
        wanted = [egress for egress in egresses if egress not in tree.egresses]
        towards_root = _shortest_uplinks(topology, tree.root) if wanted else {}
        reached = [egress for egress in wanted if egress in towards_root]
        for switch in reached:
            path = []
            while switch != tree.root and switch not in uplinks:
                path.append(towards_root[switch])
                switch = path[-1].tail
            uplinks.update((link.head, link) for link in reversed(path))
        grown = Tree(tree.root, uplinks, tree.egresses.union(reached)) if reached else tree
        return grow(grown, wanted, topology)  # the root itself, and whoever has no path from it that can be changed

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """Grow the tree afresh from the root, which needs no search."""
        return Plan(self.grow(Tree(request.root), sorted(request.egresses), request.topology, request.constraints))

    def gain(self, old: Tree, new: Tree, topology: Topology, constraints: Constraints = UNCONSTRAINED) -> float:
        """The share by which a path gets shorter, for the egress that gains the most."""
        before = _depths(old, topology)
        after = _depths(new, topology)
        gains = [(before[egress] - after[egress]) / before[egress] for egress in old.egresses if before[egress]]
        return max(gains, default=0)


@lru_cache(maxsize=16)
def _shortest_uplinks(topology: Topology, root: SwitchId) -> dict[SwitchId, Link]:
    """Dijkstra from the root, which avoids switches that can take no change."""
    uplinks: dict[SwitchId, Link] = {}
    distance: dict[SwitchId, float] = {root: 0}
    heap: list[tuple[float, SwitchId]] = [] if root in topology.disconnected else [(0, root)]
    while heap:
        so_far, switch = heappop(heap)
        if so_far == distance[switch]:
            for inward, weight in topology.into.get(switch, ()):
                other = inward.tail
                if so_far + weight < distance.get(other, inf) and other not in topology.disconnected:
                    distance[other] = so_far + weight
                    uplinks[other] = inward.reverse()
                    heappush(heap, (so_far + weight, other))
    return uplinks


def _depths(tree: Tree, topology: Topology) -> dict[SwitchId, float]:
    depths: dict[SwitchId, float] = {tree.root: 0}
    for link in tree.links:
        depths[link.head] = depths[link.tail] + topology.weights[link]
    return depths
