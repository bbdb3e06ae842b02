"""Greedy changes to a tree, after Debroux and Jadin: each touches one branch and leaves the rest alone."""

from collections.abc import Collection, Iterable
from heapq import heappop, heappush
from math import inf

from mcastd.engine.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


def graft(tree: Tree, egress: SwitchId, topology: Topology, shun: Collection[Link] = ()) -> Tree:
    """Connect `egress` by the cheapest path to any switch already on the tree.

    The path crosses as few links of `shun` as it can, whatever that costs. Where there is no path, the
    tree comes back unchanged.
    """
    path = _path_from_tree(tree, egress, topology, shun)
    if path is None:
        return tree
    return Tree(tree.root, {**tree.uplinks, **{link.head: link for link in path}}, tree.egresses | {egress})


def prune(tree: Tree, egress: SwitchId) -> Tree:
    """Stop serving `egress`, and remove the branch that served nobody else."""
    return tree.serving(tree.egresses - {egress}) if egress in tree.egresses else tree


def grow(tree: Tree, egresses: Iterable[SwitchId], topology: Topology, shun: Collection[Link] = ()) -> Tree:
    for egress in egresses:
        if egress not in tree.egresses:
            tree = graft(tree, egress, topology, shun)
    return tree


def repair(tree: Tree, topology: Topology) -> Tree:
    """Cut off what lies behind links that are down, and graft those egresses again where a path is left."""
    alive = {tree.root}
    for link in tree.links:
        if link.tail in alive and link in topology.weights:
            alive.add(link.head)
    lost = [switch for switch in tree.uplinks if switch in tree.egresses and switch not in alive]
    if not lost:
        return tree
    # A branch that now leads nowhere is kept for the moment if it starts at a switch that can't grow another.
    stubs = {link.head for link in tree.links if link.tail in topology.frozen} & alive
    grown = grow(tree.serving(tree.egresses & alive | stubs), lost, topology)
    return grown.serving(grown.egresses & tree.egresses)


def _path_from_tree(tree: Tree, egress: SwitchId, topology: Topology, shun: Collection[Link]) -> list[Link] | None:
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
            reach = shared + (link in shun), cost + weight
            if reach < best.get(link.tail, (inf, inf)):
                best[link.tail] = reach
                onward[link.tail] = link
                heappush(heap, (*reach, link.tail))
    return None
