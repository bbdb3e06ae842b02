"""What one egress of a stream could be given now, and what stands in the way of the rest. This changes nothing."""

from collections.abc import Container
from dataclasses import replace
from math import inf
from typing import NamedTuple

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.graft import grow, take_quickest_paths
from mcastd.engine.algorithms.paths import Measure, quickest_path
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth.ledger import Direction, EdgeDirection
from mcastd.engine.conditions import Conditions
from mcastd.engine.route import Refusal, Route
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link, Topology


class Offer(NamedTuple):
    tree: Tree
    ports: frozenset[int]
    refusals: dict[int, Refusal]
    quicker: Tree | None = None  # would reach the egress in time, where no graft does

    @property
    def full(self) -> Direction | None:
        return next((refusal.full for refusal in self.refusals.values() if refusal.full), None)


def make_offer(
    route: Route, tree: Tree, egress: SwitchId, topology: Topology, conditions: Conditions, displacing: bool = False
) -> Offer:
    """An egress that has no path at all gets no ports, and no refusal either."""
    wanted, nothing = route.wanted[egress], frozenset[int]()
    if route.entry_port is not None:
        inlet = EdgeDirection(Port(route.root, route.entry_port), False)
        if not conditions.fits(route, inlet, displacing):
            return Offer(tree, nothing, dict.fromkeys(wanted, Refusal(inlet)))
    outlets = {number: EdgeDirection(Port(egress, number), True) for number in sorted(wanted)}
    refusals = {n: Refusal(outlet) for n, outlet in outlets.items() if not conditions.fits(route, outlet, displacing)}
    if (other := route.other_copy) and (narrow := refusals.keys() & other.admitted.get(egress, nothing)):
        return Offer(tree, nothing, dict.fromkeys(wanted, refusals[min(narrow)]))  # a second copy goes to all or none
    if not (ports := wanted.difference(refusals)):
        return Offer(tree, nothing, refusals)

    constraints = conditions.constraints(route)
    grown = route.routing.grow(tree, [egress], topology, constraints)
    if displacing and egress not in grown.egresses:
        grown = graft_past_full_links(
            tree, egress, topology, conditions.constraints(route, displacing), constraints.full
        )
    if egress in grown.egresses:
        return Offer(grown, ports, refusals)
    if constraints.max_delay < inf and not route.profile.pinned:
        quicker = take_quickest_paths(tree, [egress], topology, conditions.constraints(route, displacing))
        if quicker is not tree:
            return Offer(tree, nothing, refusals, quicker)
    if reason := _reason(tree, egress, topology, constraints):
        refusals |= dict.fromkeys(ports, reason)
    return Offer(tree, nothing, refusals)


def graft_past_full_links(
    tree: Tree, egress: SwitchId, topology: Topology, constraints: Constraints, full: Container[Link]
) -> Tree:
    """Graft by the path that crosses the fewest links of `full`."""
    return grow(
        tree,
        [egress],
        topology,
        constraints,
        Measure(lambda cost, link, weight: (cost[0] + (link in full), cost[1] + weight)),
    )


def _reason(tree: Tree, egress: SwitchId, topology: Topology, constraints: Constraints) -> Refusal | None:
    roomy = replace(constraints, full=frozenset())
    if egress in (squeezed := graft_past_full_links(tree, egress, topology, roomy, constraints.full)).egresses:
        return Refusal(next(link for link in squeezed.path_to(egress) if link in constraints.full))
    if constraints.max_delay == inf or egress not in grow(tree, [egress], topology).egresses:
        return None
    path = quickest_path(tree.root, egress, topology, roomy)
    delay = inf if path is None else sum(constraints.delays[link] for link in path)
    return Refusal(
        next((link for link in path or () if link in constraints.full and delay <= constraints.deadline), None), delay
    )
