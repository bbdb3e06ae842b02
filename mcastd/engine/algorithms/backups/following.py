"""Greedy changes to one backup, after Kotani et al.: reach the same egresses by as few of the same risks as can be."""

from functools import partial
from math import inf

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.graft import grow, replay
from mcastd.engine.algorithms.paths import Cost, Measure
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link, Topology

_LINK_PENALTY = 1 << 24  # against 1 for a switch
_FULL_PENALTY = 1 << 12


def follow(
    backup: Tree, active: Tree, topology: Topology, constraints: Constraints = UNCONSTRAINED, most_steps: float = inf
) -> Tree:
    """Prune and graft `backup` until it serves the egresses of `active`.

    A path crosses as few of the active tree's links as it can, then as few that are full, and then as few of its
    transit switches, whatever that costs. A backup reserves nothing, so only the delay bound is a must.
    After looking at `most_steps` links it gives up on the egresses that are left.
    """
    if backup.egresses == active.egresses:
        return backup
    uplinks, egresses, full = active.uplinks, active.egresses, constraints.full or ()
    ducts = set[Link]().union(*(links for links in topology.risks.values() if not links.isdisjoint(active.links)))

    def step(cost: Cost, link: Link, weight: float) -> Cost | None:
        nonlocal most_steps
        if (most_steps := most_steps - 1) < 0:
            return None
        tail, tail_port, head, _ = link
        harm, back = cost[0], uplinks.get(tail)
        if back is not None:
            harm += _LINK_PENALTY * (back[3] == tail_port) + (tail not in egresses)
        if uplinks.get(head) == link or link in ducts:
            harm += _LINK_PENALTY
        return harm + _FULL_PENALTY if link in full else harm, cost[1] + weight

    measure = Measure(step, adds_weight=True)
    return replay(backup, active, topology, constraints.without_bandwidth(), partial(grow, measure=measure))


def can_replace(backup: Tree, active: Tree, topology: Topology) -> bool:
    return backup.egresses >= active.egresses and backup.is_intact(topology)
