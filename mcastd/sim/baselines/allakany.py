"""Allakany's tabu search for a tree with few entries, and his tree of probes that covers every link."""

from collections.abc import Hashable
from itertools import islice, pairwise
from random import Random
from typing import Any

import networkx as nx

_PATHS = 3  # for each receiver, as in his example
_ROUNDS = 50  # these two are not in the thesis
_TABU_ROUNDS = 5


def tabu_search(graph: Any, root: Hashable, receivers: list[Hashable], seed: int) -> list[tuple[Hashable, Hashable]]:
    """Start from shortest paths. Each round gives one receiver the best of its other paths, even if that is worse."""
    chance, wanted = Random(seed), [node for node in receivers if node != root]
    paths = {node: list(islice(nx.shortest_simple_paths(graph, root, node), _PATHS)) for node in wanted}

    def links(choice: dict[Hashable, int]) -> set[frozenset[Hashable]]:
        return {frozenset(pair) for node, index in choice.items() for pair in pairwise(paths[node][index])}

    best = current = dict.fromkeys(wanted, 0)
    tabu_until: dict[tuple[Hashable, int], int] = {}
    for turn in range(_ROUNDS if wanted else 0):
        node = chance.choice(wanted)
        others = [i for i in range(len(paths[node])) if i != current[node] and tabu_until.get((node, i), 0) <= turn]
        if others:
            tabu_until[node, current[node]] = turn + _TABU_ROUNDS
            current = min((current | {node: index} for index in others), key=lambda choice: len(links(choice)))
            best = min(best, current, key=lambda choice: len(links(choice)))
    union = nx.Graph(pair for node, index in best.items() for pair in pairwise(paths[node][index]))
    return list(nx.bfs_edges(union, root)) if wanted else []


def probe_paths(graph: Any, start: Hashable) -> list[list[Hashable]]:
    """One probe runs along each path, and every switch on it reports the probe's arrival.

    The paths are those of a breadth-first tree, with each other link hung on as a leaf.
    """
    down = nx.single_source_shortest_path(graph, start)
    in_tree = {frozenset(path[-2:]) for path in down.values()}
    paths = list(down.values())
    for ends in graph.edges:
        if frozenset(ends) not in in_tree:
            near, far = sorted(ends, key=lambda node: len(down[node]))
            paths.append([*down[near], far])
    return [path for path in paths if not any(other[:-1] == path for other in paths)]
