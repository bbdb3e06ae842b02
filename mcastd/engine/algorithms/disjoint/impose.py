"""The strong move: give one couple two paths of its own choosing, and mend what that does to the others."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from random import Random

from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.disjoint.problem import COLOURS, Pair
from mcastd.engine.algorithms.disjoint.rehang import rehang
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.engine.algorithms.graft import take_quickest_paths
from mcastd.engine.algorithms.paths import Cost, Measure, best_path
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link

_ROUNDS = 4
_MOST_MENDED = 12


def impositions(pair: Pair, number: int, chance: Random) -> Iterator[Pair]:
    """Pairs in which that couple has other paths. They may be worse."""
    couple, before = pair.problem.goal.couples[number], set(pair.flawed())
    for paths in _candidates(pair, number, chance):
        trees = [
            tree.with_path(path).serving(tree.egresses | {end})
            for tree, path, end in zip(pair.trees, paths, couple, strict=True)
        ]
        new = pair.problem.pair((trees[0], trees[1]))
        evicted = [other for other in new.flawed() if other not in before]
        if len(evicted) <= _MOST_MENDED:
            yield mended(new, evicted)


def mended(pair: Pair, evicted: list[int]) -> Pair:
    problem = pair.problem
    for colour in COLOURS:
        for egress in pair.legs[colour].late:
            if egress in (leg := pair.legs[colour]).late:
                tree = rehang(pair, colour, egress) or take_quickest_paths(
                    leg.tree, [egress], problem.topology, leg.side.constraints
                )
                pair = pair.with_tree(colour, tree)
    for number in evicted:
        for colour in COLOURS:
            end = problem.goal.couples[number][colour]
            if (pair.unprotected | pair.skewed) >> number & 1 and (moved := rehang(pair, colour, end)):
                pair = min(pair, pair.with_tree(colour, moved), key=lambda option: option.score)
    return pair


def _candidates(pair: Pair, number: int, chance: Random) -> Iterator[tuple[list[Link], list[Link]]]:
    """First those that leave one colour alone.

    Then the first path learns to keep off what the second turned out to need.
    """
    problem, couple = pair.problem, pair.problem.goal.couples[number]
    red, blue = problem.goal.sides
    contested: Counter[Risk] = Counter()
    first_colour = chance.choice(COLOURS)
    for turn in range(2 + _ROUNDS):
        colour = (first_colour + turn) % 2
        tree, end = pair.trees[colour], couple[colour]
        first = tree.path_to(end) if turn < 2 and end in tree else _path(pair, colour, number, contested, [], chance)
        if first is not None:
            used = Counter({risk: 1 for link in first for risk in problem.risks[link]})
            if (second := _path(pair, 1 - colour, number, used, first, chance)) is not None:
                contested.update(used.keys() & {risk for link in second for risk in problem.risks[link]})
                yield (second, first) if colour else (first, second)
        if turn == 1 and red.root == blue.root and couple[0] == couple[1]:

            def price(link: Link) -> float:
                if link in red.constraints.full or link in blue.constraints.full:
                    return inf
                return red.constraints.delays.get(link, inf) if problem.timed else problem.price(link)

            if paths := disjoint_paths(couple[0], {red.root}, problem.topology, price, problem.goal.by_switch):
                if (
                    min(sum(map(price, path)) for path in paths) + max(sum(map(price, path)) for path in paths)
                    > red.constraints.deadline + blue.constraints.deadline
                ):
                    return  # even the quickest two are too slow together
                yield from (paths, paths[::-1])


def _path(
    pair: Pair, colour: int, number: int, shun: Counter[Risk], other: list[Link], chance: Random
) -> list[Link] | None:
    """From the root, by few of the risks in `shun`, and then with few new parents for switches that serve others."""
    problem, leg = pair.problem, pair.legs[colour]
    constraints, uplinks, narrow = leg.side.constraints, leg.tree.uplinks, problem.goal.narrow.intersection(other)
    if other and problem.goal.max_skew < inf:
        theirs = sum(constraints.delays.get(link, inf) for link in other)
        constraints = replace(constraints, max_delay=min(constraints.max_delay, theirs + problem.goal.max_skew))
    hop = chance.uniform(0.01, 1)

    def step(cost: Cost, link: Link, weight: float) -> Cost | None:
        if link in narrow:
            return None
        harm, present = cost[0], uplinks.get(link[2])
        for risk in problem.risks[link]:
            if risk in shun and not problem.unavoidable.get(risk, 0) >> number & 1:
                harm += shun[risk]
        return harm, cost[1] + (0 if present == link else hop + (leg.below[link[2]].bit_count() if present else 0))

    return best_path(
        Tree(leg.side.root), problem.goal.couples[number][colour], problem.topology, constraints, Measure(step)
    )
