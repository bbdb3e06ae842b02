"""Red Tree First and Iterative SHERPA, by Colombo, Lepage, Kopp and Gnaedinger.

Their paths may close cycles, and their clean-up fails on some. Here each switch keeps its quickest way in among the
links chosen, which is what that clean-up aims at and always gives a valid tree. A link is dear in both directions once
the other colour uses it, since it fails in both.
"""

from collections.abc import Callable, Iterable, Mapping
from heapq import heappop, heappush
from math import inf
from random import Random

from mcastd.engine.algorithms.disjoint.problem import Goal, Trees
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_Path = list[Link]


def red_tree_first(topology: Topology, goal: Goal, seed: int) -> Trees:
    graph = _Graph(topology, goal)
    red = graph.nearest_first(dict(graph.weights))
    return graph.tree(red), graph.tree(graph.nearest_first(graph.shunning(red)))


def iterative_sherpa(topology: Topology, goal: Goal, seed: int) -> Trees:
    """Each receiver's two paths are coloured whichever way shares less. One that could go either way waits its turn."""
    graph, chance = _Graph(topology, goal), Random(seed)
    waiting = {end: graph.sherpa(end) for end in sorted(goal.sides[0].egresses)}
    red, blue = set[Link](), set[Link]()

    def shared(a: _Path, b: _Path) -> int:
        return len(graph.parts([*red, *a]) & graph.parts([*blue, *b]))

    while waiting:
        a, b = waiting.pop(chance.choice(list(waiting)))
        red, blue, before = red.union(a), blue.union(b), inf
        while len(waiting) < before:
            before = len(waiting)
            for end, (a, b) in list(waiting.items()):
                if gain := shared(b, a) - shared(a, b):
                    red, blue = red.union(a if gain > 0 else b), blue.union(b if gain > 0 else a)
                    del waiting[end]
    return graph.tree(red), graph.tree(blue)


class _Graph:
    def __init__(self, topology: Topology, goal: Goal) -> None:
        self._root, self._ends, constraints = goal.sides[0]
        self._topology, self._bound, self._by_switch = topology, constraints.deadline, goal.by_switch
        self.weights = {link: weight for link, weight in topology.weights.items() if link not in constraints.full}
        self._delays = {link: constraints.delays.get(link, 0) for link in self.weights}
        self._out: dict[SwitchId, list[Link]] = {}
        for link in self.weights:
            self._out.setdefault(link.tail, []).append(link)
        self._quickest = quickest_tree(self._root, topology, self._delays)

    def parts(self, links: Iterable[Link]) -> set[Link | SwitchId]:
        return {link.head if self._by_switch else link.canonical() for link in links}

    def shunning(self, links: Iterable[Link]) -> dict[Link, float]:
        """What the other colour uses weighs as much as the whole graph."""
        taken, total = self.parts(links), sum(self.weights.values()) + 1
        return {link: total if self.parts([link]) <= taken else weight for link, weight in self.weights.items()}

    def nearest_first(self, weights: dict[Link, float]) -> set[Link]:
        """A receiver's cheapest path without the bound can rule it out as the nearest, which saves most searches."""
        chosen, missing = set[Link](), set(self._ends)
        while missing:
            free, best, least = self._dijkstra(weights.__getitem__), None, inf
            for floor, end in sorted((_total(free.path_to(end), weights), end) for end in missing):
                if floor >= least:
                    break
                if (cost := _total(path := self._larac(end, weights, self._delays, free), weights)) < least:
                    best, least = (end, path), cost
            assert best is not None
            missing.remove(best[0])
            chosen.update(best[1])
            weights |= dict.fromkeys(best[1], 0)
        return chosen

    def sherpa(self, end: SwitchId) -> tuple[_Path, _Path]:
        """Suurballe's method with LARAC for both searches, and with dear links in place of deleted ones."""
        first = self._larac(end, self.weights, self._delays)
        dear, back = self.shunning(first), {link.reverse() for link in first} & self.weights.keys()
        second = self._larac(end, dear | dict.fromkeys(back, 0), self._delays | dict.fromkeys(back, 0))
        undone = back.intersection(second)
        rest = [link for link in (*first, *second) if link not in undone and link.reverse() not in undone]
        paths: tuple[_Path, _Path] = [], []
        for path in paths:
            while (switch := path[-1].head if path else self._root) != end:
                path.append(rest.pop(next(i for i, link in enumerate(rest) if link.tail == switch)))
        if all(_total(path, self._delays) <= self._bound for path in paths):
            return paths
        return first, self._larac(end, dear, self._delays)

    def tree(self, links: set[Link]) -> Tree:
        return quickest_tree(self._root, self._topology, {link: self._delays[link] for link in links}).serving(
            self._ends
        )

    def _larac(
        self, end: SwitchId, weights: Mapping[Link, float], delays: Mapping[Link, float], free: Tree | None = None
    ) -> _Path:
        """Lagrangian relaxation: put a price on delay, until no path lies between the cheap one and the quick one."""
        cheap, quick = (free or self._dijkstra(weights.__getitem__, end)).path_to(end), self._quickest.path_to(end)
        while _total(cheap, delays) > self._bound:
            rate = max(0, _total(quick, weights) - _total(cheap, weights)) / (
                _total(cheap, delays) - _total(quick, delays)
            )

            def blend(link: Link, rate: float = rate) -> float:
                return weights[link] + rate * delays[link]

            path = self._dijkstra(blend, end).path_to(end)
            if sum(map(blend, path)) >= sum(map(blend, cheap)) * (1 - 1e-9):
                return quick
            cheap, quick = (path, quick) if _total(path, delays) > self._bound else (cheap, path)
        return cheap

    def _dijkstra(self, price: Callable[[Link], float], end: SwitchId | None = None) -> Tree:
        uplinks: dict[SwitchId, Link] = {}
        heap = sorted((price(link), link) for link in self._out.get(self._root, ()))
        while heap and end not in uplinks:
            distance, link = heappop(heap)
            if link.head not in uplinks and link.head != self._root:
                uplinks[link.head] = link
                for onward in self._out.get(link.head, ()):
                    if onward.head not in uplinks:
                        heappush(heap, (distance + price(onward), onward))
        return Tree(self._root, uplinks)


def _total(path: _Path, values: Mapping[Link, float]) -> float:
    return sum(values[link] for link in path)
