"""Local search. A key node is a terminal or a junction, and a key path joins two of them with none in between."""

from collections.abc import Collection, Iterable
from heapq import heappop, heappush
from itertools import cycle
from math import inf

from mcastd.engine.algorithms.steiner.graph import Components, Expired, Graph, span

_GAIN = 1 - 1e-9  # so that rounding never passes for an improvement


def polish(graph: Graph, nodes: Collection[int], terminals: set[int], expired: Expired) -> Graph:
    """From the tree that spans `nodes`, make improving moves until none is left or time is up."""
    tree = _Rooted(graph, nodes, terminals)
    tried = 0  # nodes since the last improvement
    for node in cycle(graph):
        if tried == len(graph):
            break
        tried += 1
        if node not in tree.position:
            better = tree.with_junction(node)
        elif node != tree.root and tree.is_key(node):
            better = tree.reconnected(node, [node])
            if better is None and node not in terminals:
                better = tree.reconnected(node, [tree.key_below(child) for child in tree.children(node)])
        else:
            continue
        if better is not None:
            tree = _Rooted(graph, better, terminals)
            tried = 0
        if expired():
            break
    return tree.edges


class _Rooted:
    """A tree and the moves on it. A move changes nothing, and returns the nodes of a cheaper tree, or None.

    It owns the nodes in preorder, so that each subtree is a slice.
    """

    def __init__(self, graph: Graph, nodes: Collection[int], terminals: set[int]) -> None:
        self._graph = graph
        self._terminals = terminals
        self.edges = span(graph, nodes, terminals)
        self.root = next(iter(self.edges))
        self._parent = {self.root: self.root}
        self._order: list[int] = []
        stack = [self.root]
        while stack:
            node = stack.pop()
            self._order.append(node)
            for child in self.edges[node]:
                if child not in self._parent:
                    self._parent[child] = node
                    stack.append(child)
        self.position = {node: index for index, node in enumerate(self._order)}
        self._size = dict.fromkeys(self._order, 1)
        for node in reversed(self._order[1:]):
            self._size[self._parent[node]] += self._size[node]

    def is_key(self, node: int) -> bool:
        return node in self._terminals or len(self.edges[node]) > 2

    def children(self, node: int) -> list[int]:
        return [other for other in self.edges[node] if other != self._parent[node]]

    def key_below(self, node: int) -> int:
        while not self.is_key(node):
            node = self._order[self.position[node] + 1]
        return node

    def reconnected(self, node: int, kept: list[int]) -> set[int] | None:
        """Remove the key path above `node`, and all below it but the subtrees at `kept`. Then join the pieces."""
        top = node
        while not self.is_key(self._parent[top]):
            top = self._parent[top]
        start, end = self._slice(top)
        slices = [self._slice(below) for below in kept]
        removed = set()
        for below in kept:
            while below != top and (below := self._parent[below]) not in removed:
                removed.add(below)
        saved = sum(self.edges[lower][self._parent[lower]] for lower in (*removed, *kept))
        pieces = [self._order[a:b] for a, b in slices]
        pieces.append(self._order[:start] + self._order[end:])
        added = self._join(pieces, slices, removed, saved * _GAIN)
        return None if added is None else (self.position.keys() - removed) | added

    def with_junction(self, node: int) -> set[int] | None:
        """Add a node with three or more edges to the tree, if they can replace heavier ones."""
        spokes = [(weight, node, other) for other, weight in self._graph[node].items() if other in self.position]
        if len(spokes) < 3:
            return None
        ends = {other for _, _, other in spokes}
        between = []  # the tree's edges that connect those ends
        while len(ends) > 1:
            lowest = max(ends, key=self.position.__getitem__)
            ends.remove(lowest)
            parent = self._parent[lowest]
            ends.add(parent)
            between.append((self.edges[lowest][parent], lowest, parent))
        joined = Components()
        cost = sum(weight for weight, a, b in sorted(spokes + between) if joined.merge(a, b))
        return {*self.position, node} if cost < _GAIN * sum(weight for weight, _, _ in between) else None

    def _slice(self, node: int) -> tuple[int, int]:
        return self.position[node], self.position[node] + self._size[node]

    def _join(
        self, pieces: list[list[int]], slices: list[tuple[int, int]], removed: set[int], budget: float
    ) -> set[int] | None:
        """Grow from the smallest piece to the nearest other, until all are one. Returns the nodes on the new paths."""
        graph = self._graph
        position = self.position
        distance: dict[int, float] = {}
        towards: dict[int, int] = {}
        heap: list[tuple[float, int]] = []
        added: set[int] = set()

        def absorb(nodes: Iterable[int]) -> None:
            for node in nodes:
                distance[node] = 0
                towards.pop(node, None)
                heappush(heap, (0, node))

        smallest = min(pieces, key=len)
        absorb(smallest)
        missing = len(pieces) - 1
        while heap:
            so_far, node = heappop(heap)
            if so_far >= budget:
                break
            if so_far > distance[node]:
                continue
            if node in towards and node in position and node not in removed:
                subtrees = (pieces[i] for i, (start, end) in enumerate(slices) if start <= position[node] < end)
                piece = next(subtrees, pieces[-1])  # the last piece is the one with the root
                path = []
                while (node := towards[node]) in towards:
                    path.append(node)
                added.update(path)
                budget -= so_far
                missing -= 1
                if not missing:
                    return added
                absorb(path + piece)
                continue
            for other, weight in graph[node].items():
                reach = so_far + weight
                if reach < budget and reach < distance.get(other, inf):
                    distance[other] = reach
                    towards[other] = node
                    heappush(heap, (reach, other))
        return None
