"""Wong's dual ascent: a lower bound on every tree, and what that rules out.

A tree directed away from the root enters every set of nodes that holds a terminal but not the root. So the least
weight on the arcs into such a set can be added to the bound, and taken off each of them. Repeat that until the root
reaches every terminal over arcs with nothing left. Any tree then costs at least the bound plus what its arcs have left.
"""

from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from itertools import islice
from math import inf
from random import Random

from mcastd.engine.algorithms.steiner.graph import Components, Expired, Graph, nearest
from mcastd.engine.algorithms.steiner.instance import Instance

_SLACK = 1.25  # a cut is raised while it is nearly the smallest, to save trips through the heap


@dataclass(slots=True)
class Ascent:
    """The result of one dual ascent: the bound, and what is left of each arc's weight."""

    root: int
    bound: float  # infinite if some terminal can't be reached
    into: Graph | None = None  # into[b][a] is what is left of the arc from a to b. None if the ascent stopped early

    def tight_part(self, graph: Graph) -> Graph:
        """The edges that the root reaches for nothing. Good trees are nearly always among them."""
        assert self.into is not None
        part: Graph = {self.root: {}}
        queue = [self.root]
        for a in queue:
            for b, weight in graph[a].items():
                if not self.into[b][a]:
                    if b not in part:
                        part[b] = {}
                        queue.append(b)
                    part[a][b] = part[b][a] = weight
        return part

    def rule_out(self, instance: Instance, ceiling: float, expired: Expired) -> None:
        """Remove the nodes and edges that no tree costing at most `ceiling` can use."""
        assert self.into is not None
        into = self.into
        gap = ceiling - self.bound
        out_of = {a: {b: into[b][a] for b in near} for a, near in instance.graph.items()}
        from_root, _ = nearest(out_of, [self.root], gap)
        to_terminal, _ = nearest({**into, self.root: {}}, instance.terminals - {self.root}, gap)
        if expired():
            return
        for node in into:
            if from_root.get(node, inf) + to_terminal.get(node, inf) > gap and node not in instance.terminals:
                instance.remove_node(node)
        to_terminal[self.root] = inf  # no arc leads into the root
        for a, near in instance.graph.items():
            to_a = from_root.get(a, inf)
            from_a = to_terminal.get(a, inf)
            left_in = into[a]
            left_out = out_of[a]
            for b in [b for b in near if a < b and to_a + left_out[b] + to_terminal.get(b, inf) > gap]:
                if from_root.get(b, inf) + left_in[b] + from_a > gap:
                    instance.remove_edge(a, b)


def ascend(instance: Instance, root: int, ceiling: float, random: Random, expired: Expired) -> Ascent:
    """Raise a lower bound, always on the cut with the fewest arcs. Stop early once it is above `ceiling`."""
    tails: list[int] = []  # for each arc, by its number
    left: list[float] = []  # likewise: what is left of its weight
    arcs_into: dict[int, range] = {}
    for node, near in instance.graph.items():
        arcs_into[node] = range(len(tails), len(tails) + len(near))
        tails += near
        left += near.values()

    terminals = instance.terminals
    bound = instance.fixed_cost
    reached_from = Components()  # a terminal that another reaches for nothing needs no cuts of its own
    heap = [(len(arcs_into[t]), random.random(), t, {t}, list(arcs_into[t])) for t in terminals if t != root]
    heapify(heap)
    while heap:
        _, tie, terminal, inside, cut = heappop(heap)
        size_limit = heap[0][0] * _SLACK if heap else inf  # from the size of the next smallest cut
        while True:
            joined_another = False
            for arc in cut:  # which grows meanwhile
                if not left[arc] and (tail := tails[arc]) not in inside:
                    if tail in terminals and reached_from.merge(terminal, tail):
                        joined_another = True
                        break
                    inside.add(tail)
                    cut += arcs_into[tail]
            if joined_another:
                break
            cut = [arc for arc in cut if tails[arc] not in inside]
            if len(cut) > size_limit:
                heappush(heap, (len(cut), tie, terminal, inside, cut))
                break
            step = min(map(left.__getitem__, cut), default=inf)
            bound += step
            if bound > ceiling or not cut or expired():
                return Ascent(root, bound)
            for arc in cut:
                left[arc] -= step
    in_order = iter(left)
    into = {node: dict(zip(near, islice(in_order, len(near)), strict=True)) for node, near in instance.graph.items()}
    return Ascent(root, bound, into)
