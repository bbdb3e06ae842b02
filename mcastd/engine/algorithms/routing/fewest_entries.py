"""`fewest-entries`: the tree with the fewest links, since each takes one table entry."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.routing.cheapest import Cheapest
from mcastd.engine.algorithms.routing.interface import Plan, Request
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import COSTLY_WEIGHT, Link, Topology


class FewestEntries(Cheapest):
    """`Cheapest`, with every link weighing 1."""

    def grow(
        self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints = UNCONSTRAINED
    ) -> Tree:
        """Graft each egress by the fewest hops."""
        return super().grow(tree, egresses, _unweighted(topology), constraints)

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float]:
        """One entry for each link."""
        return partial(_entries, topology)

    def is_plainly_best(self, tree: Tree, topology: Topology) -> bool:
        """Never: the quick bound is for weights."""
        return False

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """Plan with no lower bound: the search's counts links, and so says nothing of the tree's cost."""
        return Plan(super().plan(request._replace(topology=_unweighted(request.topology)), clock).tree)


@lru_cache(maxsize=2)
def _unweighted(topology: Topology) -> Topology:
    prices = {link: _entries(topology, link) for link in topology.weights}
    return topology.with_links((link, price) for link, price in prices.items() if price != topology.weights[link])


def _entries(topology: Topology, link: Link) -> float:
    return COSTLY_WEIGHT if topology.is_costly(link) else 1
