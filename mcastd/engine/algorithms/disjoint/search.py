"""An anytime search for a red and a blue tree. It protects as many couples as it can, and then lowers the cost.

Without a delay bound, `ears` protects everyone at once. With one, both colours start on the quickest paths, which are
always in time. Couples that lack protection are rehung, or have two paths imposed. Then each branch is rehung for as
long as that is cheaper and spoils nothing. Whatever time is left goes to removing a few neighbouring receivers and
attaching them again, and to new starts.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from math import inf
from random import Random

from mcastd.engine.algorithms.constraints import ExcludedLinks
from mcastd.engine.algorithms.disjoint.ears import independent_trees
from mcastd.engine.algorithms.disjoint.impose import impositions, mended
from mcastd.engine.algorithms.disjoint.problem import ALL_COUPLES, COLOURS, Goal, Pair, Problem, Side, Trees, has_couple
from mcastd.engine.algorithms.disjoint.rehang import rehang
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_IDLE_PASSES = 2  # over the unprotected couples
_IDLE_STARTS = 24
_REINSERTED = 6  # egresses at a time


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
    """The best red and blue tree found within `budget`. Both are always valid.

    The colour `fixed` stays as it is in `current`, unless a change protects more.
    """
    end = clock() + budget
    red, blue = goal.sides
    red_tree = _plain(topology, red)
    blue_tree = red_tree if red == blue else _plain(topology, blue)
    problem = Problem(topology, goal, (red_tree, blue_tree), price)
    state = _Search(problem, Random(seed), lambda: clock() >= end)
    if taken := goal.narrow.intersection(red_tree.links):
        full = ExcludedLinks(lambda link: link in taken or link in blue.constraints.full)
        blue_tree = _plain(topology, blue._replace(constraints=replace(blue.constraints, full=full)))
    if current is None:
        return state.run([(red_tree, blue_tree)]).trees
    if fixed is None:
        return state.run([current, (red_tree, blue_tree)]).trees
    one_changed = state.polish(problem.pair(current), [1 - fixed])
    if not any(one_changed.score.flaws):
        return one_changed.trees
    both_changed = state.run([one_changed.trees])
    return both_changed.trees if both_changed.score.flaws < one_changed.score.flaws else one_changed.trees


def _plain(topology: Topology, side: Side) -> Tree:
    """A tree that serves whoever can be served within the constraints."""
    root, egresses, constraints = side
    if constraints.max_delay == inf:
        return grow(Tree(root), sorted(egresses), topology, constraints)
    closed = {link for link in topology.weights if link in constraints.full or link.head in topology.disconnected}
    tree = quickest_tree(root, topology, constraints.delays, closed, constraints.deadline)
    return tree.serving(egress for egress in egresses if egress in tree)


class _Search:
    """The steps of one search. It owns only its random numbers: each step takes a pair and returns one."""

    def __init__(self, problem: Problem, random: Random, expired: Callable[[], bool]) -> None:
        self._problem = problem
        self._random = random
        self._expired = expired
        red, blue = problem.goal.sides
        self._egresses = sorted(red.egresses | blue.egresses)

    def run(self, starts: list[Trees]) -> Pair:
        """Improve the best of `starts`, and then try new starts until they stop gaining or time is up."""
        pairs = [pair for pair in (*map(self._problem.pair, starts), self._built(0)) if pair]
        best = self._improved(min(pairs, key=lambda pair: pair.score))
        idle = 0  # starts since the last gain
        while idle < _IDLE_STARTS and not self._expired():
            idle += 1
            fresh = self._built(idle) if idle % 4 == 1 else None
            if fresh and fresh.score.broken:
                fresh = mended(fresh, [])
            if fresh is None or fresh.score.broken or fresh.score.skewed:
                fresh = self._perturbed(best) if idle % 4 == 3 else self._reinserted(best)
            fresh = self._improved(fresh)
            if fresh.score.beats(best.score):
                best = fresh
                idle = 0
        return best

    def polish(self, pair: Pair, colours: Iterable[int] = COLOURS, only: int = ALL_COUPLES) -> Pair:
        """Rehang each egress and junction that serves a couple of `only`, until none gains or time is up."""
        improved = True
        while improved:
            improved = False
            for colour in colours:
                leg = pair.legs[colour]
                tops = [top for top in leg.tree.uplinks if top in leg.tree.egresses or len(leg.children[top]) > 1]
                tops = [top for top in tops if only == ALL_COUPLES or leg.below[top] & only]
                for top in (*sorted(leg.side.egresses - leg.tree.egresses), *tops):
                    if self._expired():
                        return pair
                    if top not in pair.trees[colour].uplinks and top not in leg.side.egresses:
                        continue  # an earlier move took it out
                    if tree := rehang(pair, colour, top):
                        moved = pair.with_tree(colour, tree)
                        if moved.score.beats(pair.score):
                            pair = moved
                            improved = True
        return pair

    def _improved(self, pair: Pair) -> Pair:
        """Mend the flawed couples as far as possible, the protectable ones first, and then lower the cost."""
        if pair.flawed():
            pair = self.polish(pair, only=pair.unprotected | pair.skewed)
        idle = 0  # passes since the last gain
        while idle < _IDLE_PASSES and (flawed := pair.flawed()):
            idle += 1
            self._random.shuffle(flawed)
            for number in sorted(flawed, key=lambda number: has_couple(self._problem.unprotectable, number)):
                if number not in pair.flawed():
                    continue
                for option in impositions(pair, number, self._random):
                    if self._expired():
                        return pair
                    if option.score.flaws < pair.score.flaws:
                        pair = option
                        idle = 0
                        break
        return self.polish(pair)

    def _reinserted(self, pair: Pair) -> Pair:
        """Take a few egresses that are close on one tree out of both, and hang them in again in any order."""
        leg = pair.legs[self._random.choice(COLOURS)]
        if not leg.tree.uplinks:
            return pair
        top = self._random.choice(list(leg.tree.uplinks))
        while True:
            near = [switch for switch in leg.subtree(top) if switch in leg.tree.egresses]
            if len(near) >= _REINSERTED // 2 or top == leg.tree.root:
                break
            top = leg.tree.uplinks[top].tail
        removed = near[-_REINSERTED:]
        red, blue = (tree.serving(tree.egresses.difference(removed)) for tree in pair.trees)
        rest = self._problem.pair((red, blue))
        for egress in self._random.sample(removed, len(removed)):
            for colour in self._random.sample(COLOURS, 2):
                if egress in pair.trees[colour].egresses:
                    if (tree := rehang(rest, colour, egress)) is None:
                        return pair
                    rest = rest.with_tree(colour, tree)
        return rest

    def _perturbed(self, pair: Pair) -> Pair:
        """Impose other paths for some couple, even if that is worse. One that lacks protection goes first."""
        numbers = pair.flawed() if self._random.random() < 0.5 else []
        if not numbers:
            numbers = list(range(len(self._problem.goal.couples)))
        if not numbers:
            return pair
        number = self._random.choice(numbers)
        options = [option for option in impositions(pair, number, self._random) if not option.score.broken]
        return self._random.choice(options) if options else pair

    def _built(self, attempt: int) -> Pair | None:
        """A new pair by `independent_trees`. After the first attempt, the prices are varied at random too."""
        problem = self._problem
        goal = problem.goal
        random = self._random
        closed = [side.constraints.full for side in goal.sides if side.constraints.full]
        prices: dict[Link, float] = {}

        def price(link: Link) -> float:
            if link not in prices:
                back = link.reverse()
                value = problem.price(link) + problem.price(back)
                if attempt:
                    value *= random.uniform(0.8, 1.2)
                if any(link in full or back in full for full in closed):
                    value = inf
                prices[link] = prices[back] = value
            return prices[link]

        order: list[SwitchId] = random.sample(self._egresses, len(self._egresses))
        trees = independent_trees(problem.topology, goal, order, price, random)
        return None if trees is None else problem.pair(trees)
