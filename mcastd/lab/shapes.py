"""Fabrics to build. Switch N is called sN, and a link may appear twice."""

from typing import TypeAlias

import networkx as nx

Shape: TypeAlias = "nx.MultiGraph[int]"


def from_links(*links: tuple[int, int]) -> Shape:
    return nx.MultiGraph(links)


def ring(switches: int) -> Shape:
    return nx.MultiGraph(nx.cycle_graph(range(1, switches + 1)))


def leaf_spine(leaves: int, spines: int) -> Shape:
    """Each leaf is linked to each spine. The leaves have the lower numbers."""
    spine_numbers = range(leaves + 1, leaves + spines + 1)
    return from_links(*((leaf, spine) for leaf in range(1, leaves + 1) for spine in spine_numbers))


def mesh(switches: int) -> Shape:
    """A ring in which each switch is also linked to the one opposite."""
    return from_links(*((a + 1, b + 1) for a, b in nx.circulant_graph(switches, [1, switches // 2]).edges))
