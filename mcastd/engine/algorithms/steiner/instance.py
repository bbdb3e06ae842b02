"""A Steiner problem that shrinks. Each reduction keeps at least one optimal tree, and can be traced back."""

from __future__ import annotations

from dataclasses import dataclass, field
from heapq import heapify, heappop
from math import inf
from typing import TypeAlias

from mcastd.engine.algorithms.steiner.graph import Components, Edge, Expired, Graph, edges_of, nearest

# The original edges that one edge stands for: an edge itself, or a list of trails.
Trail: TypeAlias = "Edge | list[Trail]"

# How much work is done between two looks at the clock.
_EDGES_PER_CHECK = 2048
_NODES_PER_CHECK = 128


@dataclass(slots=True)
class Instance:
    """A Steiner problem, as far as it has been reduced.

    It owns its graph and terminals, and changes them in place. A tree of this graph, with the fixed edges, always
    stands for a tree of the original graph that costs `fixed_cost` more.
    """

    graph: Graph
    terminals: set[int]
    fixed_cost: float = 0  # of the edges that are already known to be in the tree
    _fixed: list[Trail] = field(default_factory=list)
    _trails: dict[Edge, Trail] = field(default_factory=dict)  # an edge that is absent here stands for itself

    def copy(self) -> Instance:
        """An instance that can be reduced without changing this one."""
        graph = {node: near.copy() for node, near in self.graph.items()}
        return Instance(graph, self.terminals.copy(), self.fixed_cost, [self._fixed.copy()], self._trails.copy())

    def original_edges(self, tree: Graph) -> list[Edge]:
        """The edges of the original graph that `tree` and the fixed edges stand for."""
        trails = [*self._fixed, *(self._trail(*edge) for edge in edges_of(tree))]
        edges = []
        while trails:
            trail = trails.pop()
            if isinstance(trail, list):
                trails += trail
            else:
                edges.append(trail)
        return edges

    def remove_node(self, node: int) -> dict[int, float]:
        """Remove a node and its edges. Returns its neighbours, each with the edge's weight."""
        near = self.graph.pop(node)
        for other in near:
            del self.graph[other][node]
        return near

    def remove_edge(self, a: int, b: int) -> None:
        """Remove an edge at both of its ends."""
        del self.graph[a][b], self.graph[b][a]

    def simplify(self, expired: Expired) -> None:
        """Drop dead ends, join chains into one edge, and contract each edge that a terminal is sure to use."""
        graph = self.graph
        terminals = self.terminals
        work = dict.fromkeys(graph)
        steps = 0
        while work:
            node, _ = work.popitem()
            near = graph.get(node)
            steps += 1
            if steps % _NODES_PER_CHECK == 0 and expired():
                return
            if near is None:
                continue
            if node in terminals:
                if near and len(terminals) > 1 and (other := self._sure_neighbour(node)) is not None:
                    work.update(dict.fromkeys(self._contract(node, other)))
            elif len(near) <= 2:
                self.remove_node(node)
                if len(near) == 2:
                    a, b = near
                    self._offer_edge(a, b, near[a] + near[b], [self._trail(node, a), self._trail(node, b)])
                for other in near:
                    work[other] = None

    def remove_long_edges(self, expired: Expired) -> None:
        """Remove each edge whose ends are also joined by hops between terminals that are each shorter than it.

        This is the bottleneck distance test of Duin and Volgenant, by way of each end's nearest terminal.
        """
        distance, base = nearest(self.graph, self.terminals)
        for node in self.graph.keys() - distance.keys():
            self.remove_node(node)
        if expired():
            return
        hops = []  # between terminals
        suspects = []  # edges that are longer than the way from either end to a terminal
        seen = 0
        for a, near in self.graph.items():
            from_a = distance[a]
            base_a = base[a]
            for b, weight in near.items():
                if a < b:
                    if base_a != base[b]:
                        hops.append((from_a + weight + distance[b], base_a, base[b]))
                    if from_a < weight > distance[b]:
                        suspects.append((weight, a, b))
            seen += len(near)
            if seen > _EDGES_PER_CHECK:
                if expired():
                    return
                seen = 0
        # Heaps, since sorting can't be interrupted, and order stops mattering once all terminals are joined.
        heapify(hops)
        heapify(suspects)
        joined = Components()
        merges_left = len(self.terminals) - 1
        while suspects:
            if (len(hops) + len(suspects)) % _EDGES_PER_CHECK == 0 and expired():
                return
            if merges_left and hops and hops[0][0] < suspects[0][0]:  # the shortest of all is a hop
                _, a, b = heappop(hops)
                if joined.merge(a, b):
                    merges_left -= 1
                continue
            _, a, b = heappop(suspects) if merges_left else suspects.pop()
            if not merges_left or joined.find(base[a]) == joined.find(base[b]):
                self.remove_edge(a, b)

    def _sure_neighbour(self, terminal: int) -> int | None:
        """The neighbour to which some optimal tree joins `terminal`, if that can be told.

        A terminal uses its cheapest edge if that leads on to another terminal for no more than its next edge.
        """
        first = second = inf
        closest = terminal
        for other, weight in self.graph[terminal].items():
            if weight < first:
                second = first
                first = weight
                closest = other
            elif weight < second:
                second = weight
        if second == inf or closest in self.terminals:
            return closest
        for other, weight in self.graph[closest].items():
            if first + weight <= second and other != terminal and other in self.terminals:
                return closest
        return None

    def _contract(self, a: int, b: int) -> list[int]:
        """Merge two nodes into one terminal. Returns the nodes whose edges changed."""
        if len(self.graph[a]) > len(self.graph[b]):
            a, b = b, a
        near = self.remove_node(a)
        self.fixed_cost += near.pop(b)
        self._fixed.append(self._trail(a, b))
        self.terminals.discard(a)
        self.terminals.add(b)
        for other, weight in near.items():
            self._offer_edge(b, other, weight, self._trail(a, other))
        return [b, *near]

    def _offer_edge(self, a: int, b: int, weight: float, trail: Trail) -> None:
        if weight < self.graph[a].get(b, inf):
            self.graph[a][b] = self.graph[b][a] = weight
            self._trails[(a, b) if a < b else (b, a)] = trail

    def _trail(self, a: int, b: int) -> Trail:
        edge = (a, b) if a < b else (b, a)
        return self._trails.get(edge, edge)
