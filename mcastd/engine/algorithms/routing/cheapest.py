"""`steiner`: the tree whose links weigh the least in all."""

from collections.abc import Callable
from functools import lru_cache
from math import inf

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing
from mcastd.engine.algorithms.steiner.bound import is_plainly_cheapest
from mcastd.engine.algorithms.steiner.graph import Graph
from mcastd.engine.algorithms.steiner.search import cost_step, search
from mcastd.engine.algorithms.tree import Tree, orient
from mcastd.model.topology import Link, Topology


class Cheapest(Routing):
    """Grafts joins by weight, and plans by the Steiner search."""

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float] | None:
        """Each link's weight."""
        return topology.weights.__getitem__

    def is_plainly_best(self, tree: Tree, topology: Topology) -> bool:
        """Whether `tree` meets the quick lower bound."""
        return is_plainly_cheapest(tree, topology)

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """Search from the current tree, if any, and give the lower bound that the search proved."""
        end = clock() + request.budget
        topology = request.topology
        root = request.root
        egresses = request.egresses
        if egresses <= {root}:
            return Plan(Tree(root, {}, egresses), 0)
        start = None if request.current is None else [(link.tail, link.head) for link in request.current.links]
        graph = simple_graph(topology)
        found = search(graph, {root, *egresses}, start, _step(topology), request.seed, lambda: clock() >= end)
        tree = orient(root, found.edges, topology).serving(egresses)
        cost = tree.cost(topology)
        return Plan(tree, cost if found.lower_bound == found.cost else min(found.lower_bound, cost))


@lru_cache(maxsize=1)
def simple_graph(topology: Topology) -> Graph:
    """The switches that can take a change, with the cheapest link between each pair. Callers must not alter it."""
    graph: Graph = {}
    for head, links in topology.into.items():
        if head not in topology.disconnected:
            near = graph[head] = {}
            for link, weight in links:
                if weight < near.get(link.tail, inf) and link.tail not in topology.disconnected:
                    near[link.tail] = weight
    return graph


@lru_cache(maxsize=1)
def _step(topology: Topology) -> float:
    return cost_step(topology.weights.values())
