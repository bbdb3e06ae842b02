"""Grafts and repairs for one colour of a pair. They run on the event loop, and leave the other colour alone."""

from collections.abc import Callable, Container, Iterable
from math import inf

from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.disjoint.problem import LinkRisks
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import Cost, Measure
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class DisjointRouting(Routing):
    """Takes the place of a leg's own routing while it has a twin, and goes by that routing's prices."""

    def __init__(self, own: Routing, other: Tree, other_wants: Container[SwitchId], by_switch: bool) -> None:
        """`other` is the other colour's tree, and `other_wants` the egresses that it has or is about to graft."""
        self.load_source = own.load_source
        self.margin = own.margin / 10  # here it is a share of two whole trees
        self._own = own
        self._other = other
        self._other_wants = other_wants
        self._by_switch = by_switch

    def grow(
        self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints = UNCONSTRAINED
    ) -> Tree:
        other = self._other
        grafter = _Grafter(topology, constraints, self._by_switch, self.price(topology, constraints))
        for egress in egresses:
            if egress in tree.egresses:
                continue
            if egress in other.egresses:
                tree = grafter.avoiding(tree, egress, other.path_to(egress))
            elif egress in self._other_wants:
                tree = grafter.ahead_of(tree, egress, other)
            else:  # its other leg may end on any switch
                tree = grafter.avoiding(tree, egress, other.links)
        return tree

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float]:
        return self._own.price(topology, constraints) or topology.weights.__getitem__

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        return self._own.plan(request, clock)


class _Grafter:
    def __init__(
        self, topology: Topology, constraints: Constraints, by_switch: bool, price: Callable[[Link], float]
    ) -> None:
        self._topology = topology
        self._constraints = constraints
        self._price = price
        self._by_switch = by_switch
        self._risks = LinkRisks(topology, by_switch)

    def avoiding(self, tree: Tree, egress: SwitchId, other_path: Iterable[Link]) -> Tree:
        """Graft by the cheapest branch of those that leave the whole path sharing least with `other_path`."""
        avoided = self._risks_of(other_path)
        risks = self._risks
        price = self._price

        def along_tree(cost: Cost, link: Link, weight: float) -> Cost:
            return cost[0] + len(avoided.intersection(risks[link])), cost[1]

        def along_branch(cost: Cost, link: Link, weight: float) -> Cost:
            return cost[0] + len(avoided.intersection(risks[link])), cost[1] + price(link)

        return grow(tree, [egress], self._topology, self._constraints, Measure(along_branch, along_tree))

    def ahead_of(self, tree: Tree, egress: SwitchId, other: Tree) -> Tree:
        """Graft an egress that the other colour is about to graft too.

        The cheapest branch might leave the other no way of its own, so branches that avoid its likely ways are tried.
        """
        best = tree
        least = inf, inf
        for likely_path in self._likely_paths(tree.root, egress, other):
            mine = self.avoiding(tree, egress, likely_path)
            if egress not in mine.egresses:
                break
            path = mine.path_to(egress)
            theirs = self.avoiding(other, egress, path)
            shared = len(self._risks_of(path) & self._risks_of(theirs.path_to(egress))) if egress in theirs else 1e9
            added = [link for new, old in ((mine, tree), (theirs, other)) for link in new.links if link.head not in old]
            outcome = shared, sum(map(self._price, added))
            if outcome < least:
                best = mine
                least = outcome
        return best

    def _likely_paths(self, root: SwitchId, egress: SwitchId, other: Tree) -> list[list[Link]]:
        paths: list[list[Link]] = [[]]
        cheapest = self.avoiding(other, egress, [])
        if egress in cheapest:
            paths.append(cheapest.path_to(egress))
        if not other.uplinks and other.root == root:

            def price(link: Link) -> float:
                return inf if link in self._constraints.full else self._price(link)

            if both := disjoint_paths(egress, {root}, self._topology, price, self._by_switch):
                paths.append(both[0])
        return paths

    def _risks_of(self, links: Iterable[Link]) -> set[Risk]:
        return {risk for link in links for risk in self._risks[link]}
