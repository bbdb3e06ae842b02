"""Greedy changes to a tree, after Debroux and Jadin: each touches one branch and leaves the rest alone."""

from collections.abc import Callable, Collection, Iterable
from heapq import heappop, heappush
from math import inf
from typing import TypeAlias

from mcastd.engine.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

Grow: TypeAlias = Callable[[Tree, Iterable[SwitchId], Topology], Tree]
Shun: TypeAlias = Collection[Link | SwitchId]

_LINK_PENALTY = 1 << 16  # against 1 for a switch


def grow(tree: Tree, egresses: Iterable[SwitchId], topology: Topology, shun: Shun = ()) -> Tree:
    """Graft each egress in turn, by the cheapest path to any switch already on the tree.

    A path crosses as few links of `shun` as it can, and then as few of its switches, whatever that costs. An egress
    with no path is left out, and if that is all of them, the same tree comes back.
    """
    uplinks, reached = dict(tree.uplinks), []
    growing = Tree(tree.root, uplinks)
    for egress in egresses:
        if egress not in tree.egresses and (path := _path_from_tree(growing, egress, topology, shun)) is not None:
            for link in path:
                uplinks[link.head] = link
            reached.append(egress)
    return Tree(tree.root, uplinks, tree.egresses.union(reached)) if reached else tree


def graft(tree: Tree, egress: SwitchId, topology: Topology) -> Tree:
    return grow(tree, [egress], topology)


def prune(tree: Tree, egress: SwitchId) -> Tree:
    """Stop serving `egress`, and remove the branch that served nobody else."""
    return tree.serving(tree.egresses - {egress}) if egress in tree.egresses else tree


def trim(tree: Tree, wanted: Iterable[SwitchId], topology: Topology) -> Tree:
    """Serve only `wanted`, but keep each link out of a switch that can't change: no other could be grafted there."""
    kept = tree.egresses.intersection(wanted)
    if frozen := topology.frozen:
        kept |= {link.head for link in tree.links if link.tail in frozen and link.head not in frozen}
    return tree if kept == tree.egresses else tree.serving(kept)


def replay(tree: Tree, leader: Tree, topology: Topology, grow: Grow) -> Tree:
    """Prune and graft `tree` until it serves the egresses of `leader`, as far as there are paths."""
    if tree.egresses == leader.egresses:
        return tree
    egresses = [switch for switch in (leader.root, *leader.uplinks) if switch in leader.egresses]
    return grow(tree.serving(tree.egresses & leader.egresses), egresses, topology)


def repair(tree: Tree, topology: Topology, grow: Grow = grow) -> Tree:
    """Cut off what lies behind links that are down, and graft those egresses again where a path is left."""
    alive = {tree.root}
    for link in tree.links:
        if link.tail in alive and link in topology.weights:
            alive.add(link.head)
    lost = [switch for switch in tree.uplinks if switch in tree.egresses and switch not in alive]
    if not lost:
        return tree
    return grow(trim(tree.serving(alive), tree.egresses, topology), lost, topology)


def _path_from_tree(tree: Tree, egress: SwitchId, topology: Topology, shun: Shun) -> list[Link] | None:
    """Dijkstra backwards from the egress, up to the first switch on the tree."""
    best: dict[SwitchId, tuple[float, float]] = {egress: (0, 0)}
    onward: dict[SwitchId, Link] = {}
    heap: list[tuple[float, float, SwitchId]] = [(0, 0, egress)]
    while heap:
        shared, cost, switch = heappop(heap)
        if (shared, cost) > best[switch] or switch in topology.frozen:
            continue
        if switch in tree:
            path = []
            while switch != egress:
                path.append(onward[switch])
                switch = onward[switch].head
            return path
        for link, weight in topology.into.get(switch, ()):
            reach = shared + _LINK_PENALTY * (link in shun) + (link.tail in shun) if shun else 0, cost + weight
            if reach < best.get(link.tail, (inf, inf)):
                best[link.tail] = reach
                onward[link.tail] = link
                heappush(heap, (*reach, link.tail))
    return None
