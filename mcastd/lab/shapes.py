"""Fabrics to build. Switch N is called sN, and a link may appear twice."""

from typing import TypeAlias

import networkx as nx

Shape: TypeAlias = "nx.MultiGraph[int]"


def from_links(*links: tuple[int, int]) -> Shape:
    return nx.MultiGraph(links)


def ring(switches: int) -> Shape:
    return nx.MultiGraph(nx.cycle_graph(range(1, switches + 1)))


def mesh(switches: int) -> Shape:
    """A ring in which each switch is also linked to the one opposite."""
    return from_links(*((a + 1, b + 1) for a, b in nx.circulant_graph(switches, [1, switches // 2]).edges))
