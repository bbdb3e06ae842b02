"""Baselines that need no search."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
from networkx.algorithms.approximation import steiner_tree


def greedy(graph: Any, root: Hashable, receivers: list[Hashable], current: list[Any]) -> list[Any]:
    """Keep what grafting in order of arrival has built."""
    return current


def mehlhorn(graph: Any, root: Hashable, receivers: list[Hashable]) -> Any:
    """networkx's approximation."""
    terminals = list(dict.fromkeys([root, *receivers]))
    if len(terminals) == 1:
        return []
    return nx.minimum_spanning_tree(steiner_tree(graph, terminals, method="mehlhorn"))
