"""An anytime search for a red and a blue tree. It protects as many couples as it can, and then lowers the cost.

Without a delay bound, `ears` protects everyone at once. With one, both colours start on the quickest paths, which are
always in time. Couples that lack protection are rehung, or have two paths imposed. Then each branch is rehung for as
long as that is cheaper and spoils nothing. Whatever time is left goes to tearing out a few neighbouring receivers and
tying them in again, and to new starts.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from math import inf
from random import Random

from mcastd.engine.algorithms.constraints import ExcludedLinks
from mcastd.engine.algorithms.disjoint.ears import independent_trees
from mcastd.engine.algorithms.disjoint.impose import impositions, mended
from mcastd.engine.algorithms.disjoint.problem import BLUE, COLOURS, RED, Goal, Pair, Problem, Side, Trees
from mcastd.engine.algorithms.disjoint.rehang import rehang
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_IDLE_PASSES = 2  # over the unprotected couples
_IDLE_STARTS = 24
_TORN = 6


def search(
    topology: Topology,
    goal: Goal,
    current: Trees | None,
    budget: float,
    seed: int,
    clock: Callable[[], float],
    price: Callable[[Link], float] | None = None,
    fixed: int | None = None,
) -> Trees:
    """Both trees are always valid. The colour `fixed` stays as it is in `current`, unless a change protects more."""
    end = clock() + budget
    plain = _plain(topology, goal.sides[RED])
    plains = plain, plain if goal.sides[RED] == goal.sides[BLUE] else _plain(topology, goal.sides[BLUE])
    state = _Search(Problem(topology, goal, plains, price), Random(seed), lambda: clock() >= end)
    if taken := goal.narrow.intersection(plain.links):
        blue = goal.sides[BLUE]
        full = ExcludedLinks(lambda link: link in taken or link in blue.constraints.full)
        plains = plain, _plain(topology, blue._replace(constraints=replace(blue.constraints, full=full)))
    if current is None:
        return state.run([plains]).trees
    if fixed is None:
        return state.run([current, plains]).trees
    modest = state.polish(state.problem.pair(current), [1 - fixed])
    bold = state.run([modest.trees]) if any(modest.score.flaws) else modest
    return (bold if bold.score.flaws < modest.score.flaws else modest).trees


def _plain(topology: Topology, side: Side) -> Tree:
    """A tree that serves whoever can be served within the constraints."""
    root, egresses, constraints = side
    if constraints.max_delay == inf:
        return grow(Tree(root), sorted(egresses), topology, constraints)
    closed = {link for link in topology.weights if link in constraints.full or link.head in topology.disconnected}
    tree = quickest_tree(root, topology, constraints.delays, closed, constraints.deadline)
    return tree.serving(egress for egress in egresses if egress in tree)


class _Search:
    def __init__(self, problem: Problem, chance: Random, expired: Callable[[], bool]) -> None:
        self.problem = problem
        self._chance = chance
        self._expired = expired
        red, blue = problem.goal.sides
        self._egresses = sorted(red.egresses | blue.egresses)

    def run(self, starts: list[Trees]) -> Pair:
        pairs = [pair for pair in (*map(self.problem.pair, starts), self._built(0)) if pair]
        best, idle = self._improved(min(pairs, key=lambda pair: pair.score)), 0
        while idle < _IDLE_STARTS and not self._expired():
            idle += 1
            fresh = self._built(idle) if idle % 4 == 1 else None
            if fresh and fresh.score.broken:
                fresh = mended(fresh, [])
            if fresh is None or fresh.score.broken or fresh.score.skewed:
                fresh = self._shaken(best) if idle % 4 == 3 else self._torn(best)
            if (fresh := self._improved(fresh)).score.beats(best.score):
                best, idle = fresh, 0
        return best

    def polish(self, pair: Pair, colours: Iterable[int] = COLOURS, only: int = -1) -> Pair:
        """Rehang each egress and junction that serves a couple of `only`, until none gains or time is up."""
        improved = True
        while improved:
            improved = False
            for colour in colours:
                leg = pair.legs[colour]
                tops = [s for s in leg.tree.uplinks if s in leg.tree.egresses or len(leg.children[s]) > 1]
                tops = [top for top in tops if only == -1 or leg.below[top] & only]
                for top in (*sorted(leg.side.egresses - leg.tree.egresses), *tops):
                    if self._expired():
                        return pair
                    if (top in pair.trees[colour].uplinks or top in leg.side.egresses) and (
                        tree := rehang(pair, colour, top)
                    ):
                        moved = pair.with_tree(colour, tree)
                        if moved.score.beats(pair.score):
                            pair, improved = moved, True
        return pair

    def _improved(self, pair: Pair) -> Pair:
        pair, idle = self.polish(pair, only=pair.unprotected | pair.skewed) if pair.flawed() else pair, 0
        while idle < _IDLE_PASSES and (flawed := pair.flawed()):
            idle += 1
            self._chance.shuffle(flawed)
            for number in sorted(flawed, key=lambda number: self.problem.doomed >> number & 1):
                for option in impositions(pair, number, self._chance) if number in pair.flawed() else ():
                    if self._expired():
                        return pair
                    if option.score.flaws < pair.score.flaws:
                        pair, idle = option, 0
                        break
        return self.polish(pair)

    def _torn(self, pair: Pair) -> Pair:
        """Take a few egresses that are close on one tree out of both, and hang them in again in any order."""
        leg = pair.legs[self._chance.choice(COLOURS)]
        if not leg.tree.uplinks:
            return pair
        top = self._chance.choice(list(leg.tree.uplinks))
        while (
            len(near := [s for s in leg.subtree(top) if s in leg.tree.egresses]) < _TORN // 2 and top != leg.tree.root
        ):
            top = leg.tree.uplinks[top].tail
        torn = near[-_TORN:]
        red, blue = (tree.serving(tree.egresses.difference(torn)) for tree in pair.trees)
        rest = self.problem.pair((red, blue))
        for egress in self._chance.sample(torn, len(torn)):
            for colour in self._chance.sample(COLOURS, 2):
                if egress in pair.trees[colour].egresses:
                    if (tree := rehang(rest, colour, egress)) is None:
                        return pair
                    rest = rest.with_tree(colour, tree)
        return rest

    def _shaken(self, pair: Pair) -> Pair:
        """Impose other paths for some couple, even if that is worse. One that lacks protection goes first."""
        numbers = pair.flawed() if self._chance.random() < 0.5 else []
        if not (numbers := numbers or list(range(len(self.problem.goal.couples)))):
            return pair
        options = [o for o in impositions(pair, self._chance.choice(numbers), self._chance) if not o.score.broken]
        return self._chance.choice(options) if options else pair

    def _built(self, attempt: int) -> Pair | None:
        """After the first attempt, the prices are shaken too."""
        problem, goal, chance = self.problem, self.problem.goal, self._chance
        closed = [side.constraints.full for side in goal.sides if side.constraints.full]
        prices: dict[Link, float] = {}

        def price(link: Link) -> float:
            if link not in prices:
                back = link.reverse()
                value = (problem.price(link) + problem.price(back)) * (chance.uniform(0.8, 1.2) if attempt else 1)
                prices[link] = prices[back] = inf if any(link in full or back in full for full in closed) else value
            return prices[link]

        order: list[SwitchId] = chance.sample(self._egresses, len(self._egresses))
        trees = independent_trees(problem.topology, goal, order, price, chance)
        return trees and problem.pair(trees)
