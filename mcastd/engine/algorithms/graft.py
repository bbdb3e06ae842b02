"""Greedy changes to a tree, after Debroux and Jadin: each touches one branch and leaves the rest alone."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from math import inf
from typing import TypeAlias

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.paths import BY_WEIGHT, Measure, best_path, lightest_path, quickest_path
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

Grow: TypeAlias = Callable[[Tree, Iterable[SwitchId], Topology, Constraints], Tree]


def grow(
    tree: Tree,
    egresses: Iterable[SwitchId],
    topology: Topology,
    constraints: Constraints = UNCONSTRAINED,
    measure: Measure = BY_WEIGHT,
) -> Tree:
    """Graft each egress in turn, by the best path to any switch already on the tree.

    An egress with no path within the constraints is left out, and if that is all of them, the same tree comes back.
    """
    uplinks = dict(tree.uplinks)
    growing = Tree(tree.root, uplinks)  # sees each path that is added to `uplinks`
    by_weight_alone = measure is BY_WEIGHT and not constraints.binding
    is_isolated = not uplinks and not topology.into.get(tree.root)  # a search would cover the fabric in vain
    reached = []
    for egress in egresses:
        if egress in tree.egresses or (is_isolated and egress != tree.root):
            continue
        if by_weight_alone:
            path = lightest_path(growing, egress, topology)
        else:
            path = best_path(growing, egress, topology, constraints, measure)
        if path is not None:
            for link in path:
                uplinks[link.head] = link
            reached.append(egress)
    return Tree(tree.root, uplinks, tree.egresses.union(reached)) if reached else tree


def reachable(root: SwitchId, egresses: Iterable[SwitchId], topology: Topology) -> frozenset[SwitchId]:
    """Return the egresses that links join to the root, whether or not a tree could be given those links now."""
    part = _parts(topology)
    return frozenset(egress for egress in egresses if part.get(egress, egress) == part.get(root, root))


@lru_cache(maxsize=4)
def _parts(topology: Topology) -> dict[SwitchId, SwitchId]:
    return topology.parts()


def trim(tree: Tree, wanted: Iterable[SwitchId], topology: Topology) -> Tree:
    """Serve only `wanted`, but keep each link out of a switch that can't change: no other could be grafted there."""
    kept = tree.egresses.intersection(wanted)
    if disconnected := topology.disconnected:
        kept |= {link.head for link in tree.links if link.tail in disconnected and link.head not in disconnected}
    return tree if kept == tree.egresses else tree.serving(kept)


def prune(tree: Tree, egress: SwitchId, topology: Topology) -> Tree:
    """Stop serving one egress, and remove the branch that served nobody else."""
    return trim(tree, tree.egresses - {egress}, topology)


def cut(tree: Tree, is_gone: Callable[[Link], bool], topology: Topology) -> Tree:
    """Remove the links for which `is_gone` holds, and all that lies behind them."""
    alive = {tree.root}
    for link in tree.links:
        if link.tail in alive and not is_gone(link):
            alive.add(link.head)
    return tree if alive >= tree.egresses else trim(tree.serving(alive), tree.egresses, topology)


def replay(tree: Tree, leader: Tree, topology: Topology, constraints: Constraints, grow: Grow) -> Tree:
    """Prune and graft `tree` until it serves the egresses of `leader`, as far as there are paths."""
    if tree.egresses == leader.egresses:
        return tree
    kept = tree if tree.egresses <= leader.egresses else tree.serving(tree.egresses & leader.egresses)
    grown = grow(kept, leader.egresses_in_order(), topology, constraints)
    if grown.egresses == leader.egresses:
        return Tree(grown.root, grown.uplinks, leader.egresses)  # of two equal sets, one is enough
    return grown


def repair(tree: Tree, topology: Topology, constraints: Constraints = UNCONSTRAINED, grow: Grow = grow) -> Tree:
    """Cut off what lies behind links that are down, and graft those egresses again where a path is left."""
    rest = cut(tree, lambda link: link not in topology.weights, topology)
    return tree if rest is tree else grow(rest, tree.egresses_in_order(), topology, constraints)


def take_quickest_paths(tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints) -> Tree:
    """Give each egress its quickest path, if that is within the bound.

    Switches on it may get new parents, so the result needs a fresh tag. No other egress gets slower.
    """
    for egress in egresses:
        path = quickest_path(tree.root, egress, topology, constraints)
        if path is not None and sum(constraints.delays.get(link, inf) for link in path) <= constraints.deadline:
            tree = tree.with_path(path).serving(tree.egresses | {egress})
    return tree


def reroute(tree: Tree, egresses: list[SwitchId], topology: Topology, constraints: Constraints, grow: Grow) -> Tree:
    """Repair `tree` for these egresses. A delay bound may give switches new parents, so it needs a fresh tag."""
    rest = cut(tree, lambda link: link not in topology.weights, topology)
    repaired = grow(rest, egresses, topology, constraints)
    if constraints.max_delay == inf:
        return repaired
    return take_quickest_paths(repaired, sorted(set(egresses) - repaired.egresses), topology, constraints)
