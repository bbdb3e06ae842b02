"""Undirected graphs as nested dicts, and the classic algorithms that the search is built from."""

from collections.abc import Callable, Collection, Iterable, Iterator
from heapq import heapify, heappop, heappush
from math import inf
from typing import TypeAlias

Graph: TypeAlias = dict[int, dict[int, float]]  # each edge is listed at both ends
Edge: TypeAlias = tuple[int, int]
Expired: TypeAlias = Callable[[], bool]


def edges_of(graph: Graph) -> Iterator[Edge]:
    """Each edge once, with its lower node first."""
    return ((a, b) for a, near in graph.items() for b in near if a < b)


def weight_of(graph: Graph) -> float:
    """The sum of the weights of the edges."""
    return sum(sum(near.values()) for near in graph.values()) / 2


class Components:
    """Disjoint sets of nodes (union-find). It owns each node's parent; a node with none stands for its set."""

    def __init__(self) -> None:
        self._above: dict[int, int] = {}

    def find(self, node: int) -> int:
        """The node that stands for the set of `node`."""
        above = self._above
        top = node
        while top in above:
            top = above[top]
        while node != top:
            parent = above[node]
            above[node] = top
            node = parent
        return top

    def merge(self, node: int, into: int) -> bool:
        """Join the sets of two nodes. Returns whether they were separate."""
        node = self.find(node)
        into = self.find(into)
        if node != into:
            self._above[node] = into
        return node != into


def nearest(graph: Graph, sources: Iterable[int], limit: float = inf) -> tuple[dict[int, float], dict[int, int]]:
    """For each node within `limit`, its distance from the nearest source, and which source that is."""
    base = {source: source for source in sources}
    distance: dict[int, float] = dict.fromkeys(base, 0)
    heap: list[tuple[float, int]] = [(0, source) for source in base]
    heapify(heap)
    while heap:
        so_far, node = heappop(heap)
        if so_far == distance[node]:
            for other, weight in graph[node].items():
                reach = so_far + weight
                if reach <= limit and reach < distance.get(other, inf):
                    distance[other] = reach
                    base[other] = base[node]
                    heappush(heap, (reach, other))
    return distance, base


def nearest_first(graph: Graph, start: int, terminals: Collection[int]) -> set[int]:
    """The nodes of a tree that grows by the shortest path to the nearest terminal (Takahashi and Matsuyama).

    One Dijkstra serves throughout: the nodes of each new path go back on its heap at distance 0.
    """
    nodes = {start}
    missing = len(terminals) - 1 if start in terminals else len(terminals)
    distance: dict[int, float] = {start: 0}
    towards: dict[int, int] = {}
    heap: list[tuple[float, int]] = [(0, start)]
    while heap and missing:
        so_far, node = heappop(heap)
        if so_far > distance[node]:
            continue
        if node in terminals and node not in nodes:
            missing -= 1
            while node not in nodes:
                nodes.add(node)
                distance[node] = 0
                heappush(heap, (0, node))
                node = towards[node]
            continue
        for other, weight in graph[node].items():
            reach = so_far + weight
            if reach < distance.get(other, inf):
                distance[other] = reach
                towards[other] = node
                heappush(heap, (reach, other))
    return nodes


def span(graph: Graph, nodes: Collection[int], terminals: Collection[int]) -> Graph:
    """The minimum spanning tree of `nodes`, which must be connected, less the branches with no terminal."""
    start = next(iter(terminals))
    tree: Graph = {}
    best: dict[int, float] = dict.fromkeys(nodes, inf)
    heap: list[tuple[float, int, int]] = [(0, start, start)]
    while heap:
        weight, node, parent = heappop(heap)
        if node in tree:
            continue
        del best[node]
        tree[node] = {}
        if node != parent:
            tree[node][parent] = tree[parent][node] = weight
        for other, weight in graph[node].items():
            if other in best and weight < best[other]:
                best[other] = weight
                heappush(heap, (weight, other, node))
    for node in reversed(list(tree)):
        if len(tree[node]) == 1 and node not in terminals:
            (parent,) = tree.pop(node)
            del tree[parent][node]
    return tree
