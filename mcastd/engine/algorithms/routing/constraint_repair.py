"""Holding any policy's plan to the constraints."""

from collections.abc import Callable
from math import inf

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.graft import cut, take_quickest_paths
from mcastd.engine.algorithms.reshape import Reshaper
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Topology


def plan(routing: Routing, request: Request, clock: Callable[[], float]) -> Plan:
    """Plan a tree, and leave out each egress that no tree can serve within the constraints."""
    end = clock() + request.budget
    topology = request.topology
    constraints = request.constraints
    if not constraints.binding:
        return routing.plan(request, clock)
    tree, bound = routing.plan(request._replace(budget=request.budget / 2), clock)
    if constraints.allow(tree) and tree.egresses == request.egresses:
        return Plan(tree, bound)
    arrivals = constraints.arrivals(tree)
    good = cut(tree, lambda link: link in constraints.full or arrivals[link.head] > constraints.deadline, topology)
    tree = complete(routing, good, [*tree.egresses_in_order(), *sorted(request.egresses)], topology, constraints)
    if price := routing.price(topology, constraints):
        starts = [tree]
        current = request.current
        if current and current.egresses == tree.egresses and constraints.allow(current):
            starts.append(current)
        reshaper = Reshaper(topology, constraints, price, request.seed, lambda: clock() >= end)
        tree = reshaper.search(min(starts, key=lambda start: sum(map(price, start.links))))
    return Plan(tree, bound if tree.egresses == request.egresses else None)


def complete(
    routing: Routing, tree: Tree, egresses: list[SwitchId], topology: Topology, constraints: Constraints
) -> Tree:
    """Graft what can be grafted, and reshape the tree for those that only a quicker one can serve."""
    tree = routing.grow(tree, egresses, topology, constraints)
    missing = [egress for egress in dict.fromkeys(egresses) if egress not in tree.egresses]
    return take_quickest_paths(tree, missing, topology, constraints) if constraints.max_delay < inf else tree
