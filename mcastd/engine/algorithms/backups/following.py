"""Greedy changes to one backup, after Kotani et al.: reach the same egresses by as few of the same risks as can be."""

from functools import partial
from math import inf

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.graft import grow, replay
from mcastd.engine.algorithms.paths import Cost, Measure
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link, Topology

_LINK_PENALTY = 1 << 24
_FULL_PENALTY = 1 << 12
_SWITCH_PENALTY = 1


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
    uplinks = active.uplinks
    egresses = active.egresses
    full = constraints.full or ()
    fail_with_active: set[Link] = set()  # the links that are in a shared risk with one of the active tree's
    for links in topology.risks.values():
        if not links.isdisjoint(active.links):
            fail_with_active |= links
    steps_left = most_steps

    def step(cost: Cost, link: Link, weight: float) -> Cost | None:
        nonlocal steps_left
        steps_left -= 1
        if steps_left < 0:
            return None
        penalty, total_weight = cost
        tail = link.tail
        into_tail = uplinks.get(tail)
        if into_tail is not None:
            if into_tail.head_port == link.tail_port:  # the active tree uses this cable the other way
                penalty += _LINK_PENALTY
            if tail not in egresses:
                penalty += _SWITCH_PENALTY
        if uplinks.get(link.head) == link or link in fail_with_active:
            penalty += _LINK_PENALTY
        if link in full:
            penalty += _FULL_PENALTY
        return penalty, total_weight + weight

    measure = Measure(step, adds_weight=True)
    return replay(backup, active, topology, constraints.without_bandwidth(), partial(grow, measure=measure))


def can_replace(backup: Tree, active: Tree, topology: Topology) -> bool:
    """Whether `backup` serves every egress of `active`, over links that are up."""
    return backup.egresses >= active.egresses and backup.is_intact(topology)
