"""`fewest-entries`: the tree with the fewest links, since each takes one table entry."""

from collections.abc import Callable, Iterable
from functools import lru_cache

from mcastd.engine.routing.cheapest import Cheapest
from mcastd.engine.routing.interface import Plan, Request
from mcastd.engine.terms import FREE, Terms
from mcastd.engine.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class FewestEntries(Cheapest):
    def grow(self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, terms: Terms = FREE) -> Tree:
        return super().grow(tree, egresses, _unweighted(topology), terms)

    def price(self, topology: Topology, terms: Terms) -> Callable[[Link], float]:
        return lambda link: 1

    def is_plainly_best(self, tree: Tree, topology: Topology) -> bool:
        return False  # the bound is for weights

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """The search's bound counts links, and so says nothing of the tree's cost."""
        return Plan(super().plan(request._replace(topology=_unweighted(request.topology)), clock).tree)


@lru_cache(maxsize=2)
def _unweighted(topology: Topology) -> Topology:
    return topology.with_links((link, 1) for link, weight in topology.weights.items() if weight != 1)
