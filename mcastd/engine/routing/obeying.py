"""Holding any policy's plan to the terms."""

from collections.abc import Callable
from math import inf

from mcastd.engine.graft import cut, hasten
from mcastd.engine.reshape import Reshaper
from mcastd.engine.routing.interface import Plan, Request, Routing
from mcastd.engine.terms import Terms
from mcastd.engine.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Topology


def plan(routing: Routing, request: Request, clock: Callable[[], float]) -> Plan:
    """An egress that no tree can serve within the terms is left out. The bound holds with terms as without."""
    topology, terms, end = request.topology, request.terms, clock() + request.budget
    if not terms.binding:
        return routing.plan(request, clock)
    tree, bound = routing.plan(request._replace(budget=request.budget / 2), clock)
    if terms.allow(tree) and tree.egresses == request.egresses:
        return Plan(tree, bound)
    arrivals = terms.arrivals(tree)
    good = cut(tree, lambda link: link in terms.full or arrivals[link.head] > terms.deadline, topology)
    tree = complete(routing, good, [*tree.egresses_in_order(), *sorted(request.egresses)], topology, terms)
    if price := routing.price(topology, terms):
        reshaper, current = Reshaper(topology, terms, price, request.seed, lambda: clock() >= end), request.current
        starts = [tree, current] if current and current.egresses == tree.egresses and terms.allow(current) else [tree]
        tree = reshaper.search(min(starts, key=lambda start: sum(map(price, start.links))))
    return Plan(tree, bound if tree.egresses == request.egresses else None)


def complete(routing: Routing, tree: Tree, egresses: list[SwitchId], topology: Topology, terms: Terms) -> Tree:
    """Graft what can be grafted, and reshape the tree for those that only a quicker one can serve."""
    tree = routing.grow(tree, egresses, topology, terms)
    missing = [egress for egress in dict.fromkeys(egresses) if egress not in tree.egresses]
    return hasten(tree, missing, topology, terms) if terms.max_delay < inf else tree
