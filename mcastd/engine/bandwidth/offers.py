"""What one egress of a leg could be given now, and what stands in the way of the rest. This changes nothing."""

from collections.abc import Container
from dataclasses import replace
from math import inf
from typing import NamedTuple

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.graft import grow, take_quickest_paths
from mcastd.engine.algorithms.paths import Cost, Measure, quickest_path
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth_table import Direction, EdgeDirection
from mcastd.engine.events import Refusal
from mcastd.engine.link_state import GivingWay, LinkState
from mcastd.engine.reservations import NO_PORTS, Reservations
from mcastd.engine.streams import Leg
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link, Topology


class Offer(NamedTuple):
    tree: Tree
    ports: frozenset[int]
    refusals: dict[int, Refusal]
    quicker: Tree | None = None  # would reach the egress in time, where no graft does

    @property
    def full(self) -> Direction | None:
        """A link or port that keeps some viewer out, if any does."""
        return next((refusal.full for refusal in self.refusals.values() if refusal.full), None)


def make_offer(
    leg: Leg,
    tree: Tree,
    egress: SwitchId,
    links: LinkState,
    reservations: Reservations,
    giving_way: GivingWay | None = None,
) -> Offer:
    """Work out which of the egress's ports fit, and by which graft. One with no path at all gets no refusal either."""
    wanted = leg.wanted[egress]
    if leg.demand.entry_port is not None:
        inlet = EdgeDirection(Port(leg.root, leg.demand.entry_port), outward=False)
        if not links.fits(leg, inlet, giving_way):
            return Offer(tree, NO_PORTS, dict.fromkeys(wanted, Refusal(inlet)))
    outlets = {number: EdgeDirection(Port(egress, number), outward=True) for number in sorted(wanted)}
    refusals = {number: Refusal(way) for number, way in outlets.items() if not links.fits(leg, way, giving_way)}
    if leg.sibling:  # a second copy goes to all of an egress's ports, or to none
        too_narrow = refusals.keys() & reservations.admitted(leg.sibling).get(egress, NO_PORTS)
        if too_narrow:
            return Offer(tree, NO_PORTS, dict.fromkeys(wanted, refusals[min(too_narrow)]))
    ports = wanted.difference(refusals)
    if not ports:
        return Offer(tree, NO_PORTS, refusals)

    topology = links.topology
    constraints = links.constraints(leg)
    grown = links.routing(leg).grow(tree, [egress], topology, constraints)
    if giving_way and egress not in grown.egresses:
        grown = graft_past_full_links(tree, egress, topology, links.constraints(leg, giving_way), constraints.full)
    if egress in grown.egresses:
        return Offer(grown, ports, refusals)
    if constraints.max_delay < inf and not leg.profile.pinned:
        quicker = take_quickest_paths(tree, [egress], topology, links.constraints(leg, giving_way))
        if quicker is not tree:
            return Offer(tree, NO_PORTS, refusals, quicker)
    if reason := _why_unreachable(tree, egress, topology, constraints, links.closed(leg)):
        refusals |= dict.fromkeys(ports, reason)
    return Offer(tree, NO_PORTS, refusals)


def graft_past_full_links(
    tree: Tree, egress: SwitchId, topology: Topology, constraints: Constraints, full: Container[Link]
) -> Tree:
    """Graft by the path that crosses the fewest links of `full`."""

    def step(cost: Cost, link: Link, weight: float) -> Cost:
        crossed, total = cost
        return crossed + (link in full), total + weight

    return grow(tree, [egress], topology, constraints, Measure(step))


def _why_unreachable(
    tree: Tree, egress: SwitchId, topology: Topology, constraints: Constraints, closed: frozenset[Link]
) -> Refusal | None:
    if_empty = replace(constraints, full=closed)
    forced = graft_past_full_links(tree, egress, topology, if_empty, constraints.full)
    if egress in forced.egresses:
        return Refusal(next((link for link in forced.path_to(egress) if link in constraints.full), None))
    if constraints.max_delay == inf or egress not in grow(tree, [egress], topology, Constraints(closed)).egresses:
        return None
    path = quickest_path(tree.root, egress, topology, if_empty)
    if path is None:
        return Refusal(None, inf)
    delay = sum(constraints.delays[link] for link in path)
    if delay > constraints.deadline:
        return Refusal(None, delay)
    return Refusal(next((link for link in path if link in constraints.full), None), delay)
