"""Local search on a directed tree, for what the Steiner search cannot see: directed prices, and constraints."""

from collections.abc import Callable
from math import inf
from random import Random

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import Cost, Measure, best_path, by_price
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_GAIN = 1 - 1e-9  # so that rounding never passes for an improvement


class Reshaper:
    """Lowers the price of trees by moving their branches, until `expired` says that time is up.

    It owns only its random numbers. A tree that keeps to the constraints still does after each move.
    """

    def __init__(
        self,
        topology: Topology,
        constraints: Constraints,
        price: Callable[[Link], float],
        seed: int,
        expired: Callable[[], bool],
    ) -> None:
        self._topology = topology
        self._constraints = constraints
        self._price = price
        self._random = Random(seed)
        self._expired = expired

    def search(self, start: Tree) -> Tree:
        """Polish `start`, and a tree grown in a random order. The result serves the same egresses."""
        best = self.polish(start)
        if self._expired():
            return best
        egresses = start.egresses_in_order()
        self._random.shuffle(egresses)
        other = grow(Tree(start.root), egresses, self._topology, self._constraints, by_price(self._price))
        if other.egresses != start.egresses:
            return best
        other = self.polish(other)
        return other if self._is_better(other, best) else best

    def polish(self, tree: Tree) -> Tree:
        """Hang each egress and junction from a cheaper place, until none has one or time is up."""
        improved = True
        while improved:
            improved = False
            forks = {switch for switch, ports in tree.child_ports().items() if len(ports) > 1}
            for switch in [switch for switch in tree.uplinks if switch in forks or switch in tree.egresses]:
                if self._expired():
                    return tree
                if switch not in tree.uplinks:  # an earlier move took it out
                    continue
                moved = self._rehung(tree, switch)
                if self._is_better(moved, tree):
                    tree = moved
                    improved = True
        return tree

    def _rehung(self, tree: Tree, top: SwitchId) -> Tree:
        """The tree with `top`, and all below it, attached by the cheapest path from the rest."""
        below: dict[SwitchId, Link] = {}
        depth = {top: 0.0}
        for link in tree.links:
            if link.tail in depth:
                below[link.head] = link
                depth[link.head] = depth[link.tail] + self._constraints.delays.get(link, 0)

        def step(cost: Cost, link: Link, weight: float) -> Cost | None:
            _, total = cost
            return None if link.tail in depth else (0, total + self._price(link))

        rest = tree.serving(tree.egresses - depth.keys())
        lead = max(depth.values()) if self._constraints.max_delay < inf else 0
        path = best_path(rest, top, self._topology, self._constraints, Measure(step), lead)
        if path is None:
            return tree
        return Tree(tree.root, {**rest.uplinks, **{link.head: link for link in path}, **below}, tree.egresses)

    def _is_better(self, new: Tree, old: Tree) -> bool:
        """Whether `new` costs less. Only links that differ count: a dear one would drown the others in rounding."""
        added = sum(self._price(link) for link in new.links if old.uplinks.get(link.head) != link)
        saved = sum(self._price(link) for link in old.links if new.uplinks.get(link.head) != link)
        return added < _GAIN * saved
