"""Choosing a stream's whole set of backups. This runs in the worker."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from math import inf
from typing import NamedTuple

from mcastd.engine.algorithms.backups.risks import KINDS, Risk, covered, cut_off, kind_of, links_of, risks_of
from mcastd.engine.algorithms.backups.sharing import share_in_time, share_out
from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.routing import BUILT_IN, constraint_repair
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Topology


class Merit(NamedTuple):
    """How good a set of backups is."""

    covered: list[int]  # for each kind of risk, and then in all by backups that have the bandwidth
    trees: int
    cost: float

    def beats(self, other: "Merit", min_gain: float) -> bool:
        """Whether this is better. More coverage comes first, then fewer trees, and then a lower cost."""
        if (self.covered, self.trees) != (other.covered, other.trees):
            return (self.covered, -self.trees) > (other.covered, -other.trees)
        return self.cost < other.cost * (1 - max(min_gain, 1e-9))


def merit(active: Tree, backups: Sequence[Tree], topology: Topology, constraints: Constraints = UNCONSTRAINED) -> Merit:
    """Judge `backups` as the backups of `active`."""
    kinds = Counter(map(kind_of, covered(active, backups, topology)))
    covered_with_bandwidth = (
        len(covered(active, filter(constraints.has_bandwidth, backups), topology)) if constraints.full else 0
    )
    counts = [*(kinds[kind] for kind in range(len(KINDS))), covered_with_bandwidth]
    return Merit(counts, len(backups), sum(backup.cost(topology) for backup in backups))


def choose_backups(
    request: Request, routing: str, most: int, clock: Callable[[], float], closed: Collection[SwitchId] = ()
) -> list[Tree]:
    """Backups for `request.current`, with those that cover most first. None crosses a switch of `closed`.

    Each is the best tree by `routing` that avoids its share of the risks. A user's function plans only active trees.
    """
    active = request.current
    assert active is not None
    whole = request.topology
    constraints = request.constraints
    terminals = {active.root, *active.egresses}
    topology = _usable(whole, constraints, {*closed, *_dead_ends(whole, constraints) - terminals})
    part = topology.parts()
    if len({part.get(switch, switch) for switch in terminals}) > 1 or not active.uplinks:
        return []
    fatal = cut_off(active, whole)
    risks = [risk for risk in risks_of(active, whole) if risk not in fatal]
    if constraints.max_delay < inf:
        shares = share_in_time(risks, active, topology, constraints, most)
    else:
        shares = share_out(risks, terminals, topology, most)

    policy = BUILT_IN.get(routing, BUILT_IN["steiner"])
    backups: list[Tree] = []
    budget = request.budget / max(1, len(shares))
    while shares:
        to_avoid: set[Risk] = shares.pop().difference(*shares, covered(active, backups, whole))
        if not to_avoid:
            continue
        rest = topology.without_links([link for risk in to_avoid for link in links_of(risk, whole)])
        backup_request = request._replace(topology=rest, current=None, budget=budget)
        tree = constraint_repair.plan(policy, backup_request, clock).tree
        if tree.egresses != active.egresses:  # bandwidth may be free by the time that the backup is needed
            backup_request = backup_request._replace(constraints=constraints.without_bandwidth())
            tree = constraint_repair.plan(policy, backup_request, clock).tree
        if tree.egresses == active.egresses:
            backups.append(tree)
    return _needed(active, backups, whole, constraints)


def _dead_ends(topology: Topology, constraints: Constraints) -> set[SwitchId]:
    """The switches that are drained of transit, and that the stream may not leave by any link."""
    return {
        switch
        for switch in topology.no_transit
        if all(link.reverse() in constraints.too_small for link in links_of(switch, topology))
    }


def _usable(whole: Topology, constraints: Constraints, closed: Collection[SwitchId]) -> Topology:
    """The topology without the switches that can take no entry, or the cables that are too small both ways."""
    unusable = {*closed, *whole.disconnected}
    topology = whole.without_links([link for switch in unusable for link in links_of(switch, whole)])
    too_small = constraints.too_small
    if not too_small:
        return topology
    return topology.without_links(
        link for link in topology.weights if link in too_small and link.reverse() in too_small
    )


def _needed(active: Tree, backups: list[Tree], topology: Topology, constraints: Constraints) -> list[Tree]:
    """The backups that add coverage, best first. A later one may avoid all that an earlier one was built for."""
    kept = sorted(backups, key=lambda tree: merit(active, [tree], topology).covered, reverse=True)
    everything = merit(active, kept, topology, constraints).covered
    for tree in kept[::-1]:
        others = [other for other in kept if other is not tree]
        if merit(active, others, topology, constraints).covered == everything:
            kept = others
    return kept
