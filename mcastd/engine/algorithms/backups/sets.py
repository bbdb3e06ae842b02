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
    covered: list[int]  # for each kind of risk, and then in all by backups that have room
    trees: int
    cost: float

    def beats(self, other: "Merit", min_gain: float) -> bool:
        """More coverage comes first, then fewer trees, and then a lower cost."""
        if (self.covered, self.trees) != (other.covered, other.trees):
            return (self.covered, -self.trees) > (other.covered, -other.trees)
        return self.cost < other.cost * (1 - max(min_gain, 1e-9))


def merit(active: Tree, backups: Sequence[Tree], topology: Topology, constraints: Constraints = UNCONSTRAINED) -> Merit:
    kinds = Counter(map(kind_of, covered(active, backups, topology)))
    roomy = len(covered(active, filter(constraints.has_room, backups), topology)) if constraints.full else 0
    counts = [*(kinds[kind] for kind in range(len(KINDS))), roomy]
    return Merit(counts, len(backups), sum(backup.cost(topology) for backup in backups))


def choose_backups(
    request: Request, routing: str, most: int, clock: Callable[[], float], closed: Collection[SwitchId] = ()
) -> list[Tree]:
    """Backups for `request.current`, with those that cover most first. None crosses a switch of `closed`.

    Each is the best tree by `routing` that avoids its share of the risks. A user's function plans only active trees.
    """
    active, whole = request.current, request.topology
    assert active is not None
    terminals = {active.root, *active.egresses}
    topology = whole.without_links(
        [link for switch in {*closed, *whole.disconnected} for link in links_of(switch, whole)]
    )
    if (small := request.constraints.too_small) and (
        narrow := [k for k in topology.weights if k in small and k.reverse() in small]
    ):
        topology = topology.without_links(narrow)
    part = topology.parts()
    if len({part.get(switch, switch) for switch in terminals}) > 1 or not active.uplinks:
        return []
    fatal = cut_off(active, whole)
    risks, constraints = [risk for risk in risks_of(active, whole) if risk not in fatal], request.constraints
    if constraints.max_delay < inf:
        shares = share_in_time(risks, active, topology, constraints, most)
    else:
        shares = share_out(risks, terminals, topology, most)

    policy, backups = BUILT_IN.get(routing, BUILT_IN["steiner"]), list[Tree]()
    budget = request.budget / max(1, len(shares))
    while shares:
        own: set[Risk] = shares.pop().difference(*shares, covered(active, backups, whole))
        if own:
            rest = topology.without_links([link for risk in own for link in links_of(risk, whole)])
            wish = request._replace(topology=rest, current=None, budget=budget)
            tree = constraint_repair.plan(policy, wish, clock).tree
            if tree.egresses != active.egresses:  # there may be room by the time that it is needed
                tree = constraint_repair.plan(
                    policy, wish._replace(constraints=constraints.without_bandwidth()), clock
                ).tree
            backups += [tree] if tree.egresses == active.egresses else []
    return _needed(active, backups, whole, constraints)


def _needed(active: Tree, backups: list[Tree], topology: Topology, constraints: Constraints) -> list[Tree]:
    """A later tree may happen to avoid all that an earlier one was built for."""
    kept = sorted(backups, key=lambda tree: merit(active, [tree], topology).covered, reverse=True)
    everything = merit(active, kept, topology, constraints).covered
    for tree in kept[::-1]:
        others = [other for other in kept if other is not tree]
        if merit(active, others, topology, constraints).covered == everything:
            kept = others
    return kept
