"""What one egress of a stream could be given now, and what stands in the way of the rest. This changes nothing."""

from collections.abc import Container
from dataclasses import replace
from math import inf
from typing import NamedTuple

from mcastd.engine.bandwidth.ledger import Channel, Edge
from mcastd.engine.conditions import Conditions
from mcastd.engine.graft import grow, hasten
from mcastd.engine.paths import Measure, quickest_path
from mcastd.engine.route import Refusal, Route
from mcastd.engine.terms import Terms
from mcastd.engine.tree import Tree
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link, Topology


class Offer(NamedTuple):
    tree: Tree
    ports: frozenset[int]
    refusals: dict[int, Refusal]
    quicker: Tree | None = None  # would reach the egress in time, where no graft does

    @property
    def full(self) -> Channel | None:
        return next((refusal.full for refusal in self.refusals.values() if refusal.full), None)


def make_offer(
    route: Route, tree: Tree, egress: SwitchId, topology: Topology, conditions: Conditions, displacing: bool = False
) -> Offer:
    """An egress that has no path at all gets no ports, and no refusal either."""
    wanted, nothing = route.wanted[egress], frozenset[int]()
    if route.entry_port is not None:
        inlet = Edge(Port(route.root, route.entry_port), False)
        if not conditions.fits(route, inlet, displacing):
            return Offer(tree, nothing, dict.fromkeys(wanted, Refusal(inlet)))
    outlets = {number: Edge(Port(egress, number), True) for number in sorted(wanted)}
    refusals = {n: Refusal(outlet) for n, outlet in outlets.items() if not conditions.fits(route, outlet, displacing)}
    if (other := route.other_copy) and (narrow := refusals.keys() & other.admitted.get(egress, nothing)):
        return Offer(tree, nothing, dict.fromkeys(wanted, refusals[min(narrow)]))  # a second copy goes to all or none
    if not (ports := wanted.difference(refusals)):
        return Offer(tree, nothing, refusals)

    terms = conditions.terms(route)
    grown = route.routing.grow(tree, [egress], topology, terms)
    if displacing and egress not in grown.egresses:
        grown = squeeze(tree, egress, topology, conditions.terms(route, displacing), terms.full)
    if egress in grown.egresses:
        return Offer(grown, ports, refusals)
    if terms.max_delay < inf and not route.profile.pinned:
        quicker = hasten(tree, [egress], topology, conditions.terms(route, displacing))
        if quicker is not tree:
            return Offer(tree, nothing, refusals, quicker)
    if reason := _reason(tree, egress, topology, terms):
        refusals |= dict.fromkeys(ports, reason)
    return Offer(tree, nothing, refusals)


def squeeze(tree: Tree, egress: SwitchId, topology: Topology, terms: Terms, full: Container[Link]) -> Tree:
    """Graft by the path that crosses the fewest links of `full`."""
    return grow(
        tree,
        [egress],
        topology,
        terms,
        Measure(lambda cost, link, weight: (cost[0] + (link in full), cost[1] + weight)),
    )


def _reason(tree: Tree, egress: SwitchId, topology: Topology, terms: Terms) -> Refusal | None:
    roomy = replace(terms, full=frozenset())
    if egress in (squeezed := squeeze(tree, egress, topology, roomy, terms.full)).egresses:
        return Refusal(next(link for link in squeezed.path_to(egress) if link in terms.full))
    if terms.max_delay == inf or egress not in grow(tree, [egress], topology).egresses:
        return None
    path = quickest_path(tree.root, egress, topology, roomy)
    delay = inf if path is None else sum(terms.delays[link] for link in path)
    return Refusal(next((link for link in path or () if link in terms.full and delay <= terms.deadline), None), delay)
