"""An anytime search for the cheapest tree, which also proves how cheap a tree could be.

Each round shrinks the problem, raises a lower bound by dual ascent, builds a tree on the edges that the ascent made
tight, and polishes it by local search. The gap between the bound and the best tree so far then rules out more of
the graph. When rounds stop shrinking it, the problem is split on a node: with it, or without. Nothing left to try
proves the best tree optimal.
"""

from collections.abc import Collection, Iterable
from math import ceil, gcd, inf
from random import Random
from typing import NamedTuple

from mcastd.engine.algorithms.steiner.ascent import Ascent, ascend
from mcastd.engine.algorithms.steiner.graph import Edge, Expired, Graph, nearest_first, span, weight_of
from mcastd.engine.algorithms.steiner.instance import Instance
from mcastd.engine.algorithms.steiner.moves import polish

_ROUNDING = 1e-9
_PROGRESS = 0.95  # a round that leaves more than this share of the edges has stalled
_STALLS = 2


class Solution(NamedTuple):
    """The best tree that was found. It is optimal if its cost equals the lower bound."""

    edges: list[Edge]
    cost: float
    lower_bound: float


def cost_step(weights: Iterable[float]) -> float:
    """The least amount by which the costs of two trees can differ, or 0 if the weights have no common measure."""
    thousandths = [weight * 1000 for weight in set(weights)]
    if any(abs(value - round(value)) > value * 1e-13 for value in thousandths):
        return 0
    return gcd(*map(round, thousandths)) / 1000


def search(
    graph: Graph, terminals: Collection[int], start: list[Edge] | None, step: float, seed: int, expired: Expired
) -> Solution:
    """The cheapest tree found before time is up. That is `start` itself unless a cheaper one is found.

    The terminals must be connected. `step` is the `cost_step` of the weights.
    """
    state = _Search(step, Random(seed), expired)
    if start is not None:
        state.edges = start
        state.cost = sum(graph[a][b] for a, b in start)
    bound = state.run(Instance(graph, set(terminals)).copy())
    if step and bound < state.cost:
        bound = ceil(bound / step * (1 - _ROUNDING)) * step
    is_optimal = bound >= state.cost * (1 - _ROUNDING)
    return Solution(state.edges, state.cost, state.cost if is_optimal else bound)


class _Search:
    """One search. It owns the best tree so far, in edges of the original graph, whose cost only falls."""

    def __init__(self, step: float, random: Random, expired: Expired) -> None:
        self.edges: list[Edge] = []
        self.cost = inf
        self._step = step
        self._random = random
        self._expired = expired

    @property
    def _ceiling(self) -> float:
        """The most that a tree may cost to count as better."""
        if self.cost == inf:
            return inf
        noise = self.cost * _ROUNDING
        return self.cost - max(self._step - noise, noise) if self.cost else -1

    def run(self, whole: Instance) -> float:
        """Search until done or out of time. Returns a lower bound on the trees that have not been ruled out."""
        whole.simplify(self._expired)
        start = min(whole.terminals)
        nodes = nearest_first(whole.graph, start, whole.terminals)
        self._offer(whole, span(whole.graph, nodes, whole.terminals))
        if not self._expired():
            whole.remove_long_edges(self._expired)
        parts = [(whole.fixed_cost, whole)]
        while parts and not self._expired():
            parts += self._explore(*parts.pop())
        return min((bound for bound, _ in parts), default=inf)

    def _explore(self, bound: float, instance: Instance) -> list[tuple[float, Instance]]:
        """Work on one part. Returns what is left of it: nothing, its two halves, or itself if time ran out."""
        stalls = 0
        tree: Graph = {}
        while stalls < _STALLS:
            instance.simplify(self._expired)
            if len(instance.terminals) == 1:
                self._offer(instance, {})
                return []
            if self._expired():
                return [(bound, instance)]
            size = sum(map(len, instance.graph.values()))
            root = self._random.choice(sorted(instance.terminals))
            ascent = ascend(instance, root, self._ceiling, self._random, self._expired)
            bound = max(bound, ascent.bound)
            if ascent.into is not None:
                tree = self._build(instance, ascent)
                self._offer(instance, tree)
            if bound > self._ceiling:
                return []
            if ascent.into is None or self._expired():
                return [(bound, instance)]
            ascent.rule_out(instance, self._ceiling, self._expired)
            if sum(map(len, instance.graph.values())) > _PROGRESS * size:
                stalls += 1
        return [(bound, half) for half in _split(instance, tree)]

    def _build(self, instance: Instance, ascent: Ascent) -> Graph:
        graph = instance.graph
        terminals = instance.terminals
        nodes = nearest_first(ascent.tight_part(graph), ascent.root, terminals)
        tree = span(graph, nodes, terminals)
        if instance.fixed_cost + weight_of(tree) <= ascent.bound * (1 + _ROUNDING):
            return tree
        return polish(graph, tree, terminals, self._expired)

    def _offer(self, instance: Instance, tree: Graph) -> None:
        cost = instance.fixed_cost + weight_of(tree)
        if cost <= self._ceiling:
            self.edges = instance.original_edges(tree)
            self.cost = cost


def _split(instance: Instance, tree: Graph) -> list[Instance]:
    """Split on the busiest junction of the latest tree. The half that keeps it comes last, to be tried first."""
    optional = instance.graph.keys() - instance.terminals
    if not optional:
        return [instance]
    node = max(optional, key=lambda node: (len(tree.get(node, ())), len(instance.graph[node])))
    without = instance.copy()
    without.remove_node(node)
    instance.terminals.add(node)
    return [without, instance]
