"""Kotani et al.'s two precomputed trees, each cut down to the receivers.

Both are shortest-path trees to every node. For the second, each link of the first costs as much more as all links do.
"""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any, TypeAlias

import networkx as nx

_Links: TypeAlias = list[tuple[Hashable, Hashable]]


def tree_pair(graph: Any, root: Hashable, receivers: list[Hashable]) -> tuple[_Links, _Links]:
    first = nx.single_source_dijkstra_path(graph, root)
    used, penalty = {frozenset(path[-2:]) for path in first.values()}, graph.size("weight")
    second = nx.single_source_dijkstra_path(
        graph, root, weight=lambda a, b, data: data["weight"] + penalty * (frozenset((a, b)) in used)
    )

    def links(paths: dict[Hashable, list[Hashable]]) -> _Links:
        return list(dict.fromkeys(link for receiver in receivers for link in pairwise(paths[receiver])))

    return links(first), links(second)
