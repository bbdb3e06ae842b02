"""Which failures a tree's detours carry it through, with no help from the daemon.

A detour's own hops are not protected. It ends at the far end of its link, so it never leads round a dead switch.
"""

from collections.abc import Mapping, Set

from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.detour import Path
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link, Topology


def broken_links(tree: Tree, detours: Mapping[Link, Path], failed: Set[Link]) -> list[Link]:
    """Return the failed links of a tree that no detour leads round. `failed` holds both directions of each link."""
    crossed = (link for link in failed if tree.uplinks.get(link.head) == link)
    return sorted(link for link in crossed if link not in detours or not failed.isdisjoint(detours[link]))


def covered_by_detours(tree: Tree, detours: Mapping[Link, Path], topology: Topology) -> set[Risk]:
    """Return the links and shared risks of a tree whose failure would cost no egress the stream."""
    covered: set[Risk] = {link.canonical() for link in detours}
    for risk, links in topology.risks.items():
        if not links.isdisjoint(detours) and not broken_links(tree, detours, links):
            covered.add(risk)
    return covered
