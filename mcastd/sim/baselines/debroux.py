"""The local search of Debroux and Jadin, with the parameters that they settled on.

Each round removes a link with the rest of its key path, and reconnects the two parts. A worse path is accepted by
simulated annealing, and new links are tabu for 50 rounds. Two things differ, and neither weakens it: one Dijkstra
finds the best reconnection that they look up in a table of all paths, and the tree is directed from the root only
when it is returned, which stands in for their rerooting.
"""

from collections.abc import Callable, Hashable
from functools import partial
from heapq import heappop, heappush
from itertools import count, pairwise
from math import exp, inf
from random import Random
from time import perf_counter
from typing import Any, TypeAlias

from mcastd.engine.algorithms.steiner.graph import Edge, Graph, edges_of, weight_of

_TABU_ROUNDS = 50

_Choose: TypeAlias = Callable[["_Search", list[Edge]], Edge]


class _Search:
    def __init__(self, graph: Graph, terminals: set[int], edges: list[Edge], seed: int) -> None:
        self.graph = graph
        self.chance = Random(seed)
        self.tree: Graph = {terminal: {} for terminal in terminals}
        self._terminals = terminals
        self._tabu_until: dict[Edge, int] = {}
        for edge in edges:
            self._add(list(edge))

    def run(self, choose: _Choose, end: float) -> list[Edge]:
        best, least = list(edges_of(self.tree)), weight_of(self.tree)
        for turn in count():
            if (left := end - perf_counter()) <= 0 or not best:
                break
            if free := [edge for edge in edges_of(self.tree) if self._tabu_until.get(edge, 0) <= turn]:
                # The temperature is a tenth of the milliseconds that are left.
                self._exchange(choose(self, free), left * 100, turn)
                if (cost := weight_of(self.tree)) < least - 1e-9 * least:
                    best, least = list(edges_of(self.tree)), cost
        return best

    def key_path(self, edge: Edge) -> list[int]:
        """What cleaning upwards and downwards removes along with `edge`."""
        path = list(edge)
        for _ in range(2):
            while path[-1] not in self._terminals and len(self.tree[path[-1]]) == 2:
                path.append(next(other for other in self.tree[path[-1]] if other != path[-2]))
            path.reverse()
        return path

    def length(self, path: list[int]) -> float:
        return sum(self.graph[a][b] for a, b in pairwise(path))

    def _exchange(self, edge: Edge, temperature: float, turn: int) -> None:
        removed = self.key_path(edge)
        for a, b in pairwise(removed):
            del self.tree[a][b], self.tree[b][a]
        for node in removed[1:-1]:
            del self.tree[node]
        path = self._reconnect(removed[0], edge) or removed
        old, new = self.length(removed), self.length(path)
        if new > old and self.chance.random() >= exp(-100 * (new - old) / new / temperature):
            path = removed
        self._add(path)
        self._tabu_until.update({(min(pair), max(pair)): turn + 1 + _TABU_ROUNDS for pair in pairwise(path)})

    def _reconnect(self, start: int, banned: Edge) -> list[int] | None:
        """The cheapest other path from the part that holds `start`. It touches each part once, so it is clean."""
        part, distance = [start], {start: 0.0}
        for node in part:
            part += (fresh := [other for other in self.tree[node] if other not in distance])
            distance.update(dict.fromkeys(fresh, 0))
        if 2 * len(part) > len(self.tree):
            distance = {node: 0 for node in self.tree if node not in distance}
        towards: dict[int, int] = {}
        heap = sorted((0.0, node) for node in distance)
        while heap:
            so_far, node = heappop(heap)
            if node in towards and node in self.tree:
                path = [node]
                while path[-1] in towards:
                    path.append(towards[path[-1]])
                return path
            for other, weight in self.graph[node].items():
                if so_far + weight < distance.get(other, inf) and not (node in banned and other in banned):
                    distance[other], towards[other] = so_far + weight, node
                    heappush(heap, (so_far + weight, other))
        return None

    def _add(self, path: list[int]) -> None:
        for a, b in pairwise(path):
            self.tree.setdefault(a, {})[b] = self.tree.setdefault(b, {})[a] = self.graph[a][b]


def _improve(
    choose: _Choose, graph: Any, root: Hashable, receivers: list[Hashable], current: list[Any], budget: float, seed: int
) -> list[tuple[Hashable, Hashable]]:
    end, names = perf_counter() + budget, list(graph)
    number = {name: index for index, name in enumerate(names)}
    plain = {number[a]: {number[b]: edge["weight"] for b, edge in near.items()} for a, near in graph.adjacency()}
    search = _Search(plain, {number[n] for n in (root, *receivers)}, [(number[a], number[b]) for a, b in current], seed)
    return [(names[a], names[b]) for a, b in search.run(choose, end)]


random_edge = partial(_improve, lambda search, free: search.chance.choice(free))
most_expensive_edge = partial(_improve, lambda search, free: max(free, key=lambda e: search.graph[e[0]][e[1]]))
most_expensive_path = partial(_improve, lambda search, free: max(free, key=lambda e: search.length(search.key_path(e))))
