"""The strong move: give one couple two paths of its own choosing, and mend what that does to the others."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from random import Random

from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.disjoint.problem import BLUE, COLOURS, RED, Pair, has_couple
from mcastd.engine.algorithms.disjoint.rehang import rehang
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.engine.algorithms.graft import take_quickest_paths
from mcastd.engine.algorithms.paths import Cost, Measure, best_path
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link

_ROUNDS = 4
_MOST_MENDED = 12


def impositions(pair: Pair, number: int, random: Random) -> Iterator[Pair]:
    """Pairs in which the couple of this number has other paths. They may be worse."""
    couple = pair.problem.goal.couples[number]
    flawed_before = set(pair.flawed())
    for paths in _candidates(pair, number, random):
        red, blue = [
            tree.with_path(path).serving(tree.egresses | {end})
            for tree, path, end in zip(pair.trees, paths, couple, strict=True)
        ]
        new = pair.problem.pair((red, blue))
        newly_flawed = [other for other in new.flawed() if other not in flawed_before]
        if len(newly_flawed) <= _MOST_MENDED:
            yield mended(new, newly_flawed)


def mended(pair: Pair, newly_flawed: list[int]) -> Pair:
    """Rehang the egresses that are late, and then those of the couples in `newly_flawed`, where that helps."""
    problem = pair.problem
    for colour in COLOURS:
        for egress in pair.legs[colour].late:
            leg = pair.legs[colour]
            if egress not in leg.late:  # an earlier move mended it
                continue
            tree = rehang(pair, colour, egress)
            if tree is None:
                tree = take_quickest_paths(leg.tree, [egress], problem.topology, leg.side.constraints)
            pair = pair.with_tree(colour, tree)
    for number in newly_flawed:
        for colour in COLOURS:
            end = problem.goal.couples[number][colour]
            if has_couple(pair.unprotected | pair.skewed, number) and (moved := rehang(pair, colour, end)):
                pair = min(pair, pair.with_tree(colour, moved), key=lambda option: option.score)
    return pair


def _candidates(pair: Pair, number: int, random: Random) -> Iterator[tuple[list[Link], list[Link]]]:
    """Red and blue paths to try for one couple.

    Those that leave one colour alone come first. Then the first path learns to keep off what the second turned out
    to need.
    """
    problem = pair.problem
    couple = problem.goal.couples[number]
    red, blue = problem.goal.sides
    contested: Counter[Risk] = Counter()
    first_colour = random.choice(COLOURS)
    for turn in range(2 + _ROUNDS):
        colour = (first_colour + turn) % 2
        tree = pair.trees[colour]
        end = couple[colour]
        first = tree.path_to(end) if turn < 2 and end in tree else _path(pair, colour, number, contested, [], random)
        if first is not None:
            used = Counter({risk: 1 for link in first for risk in problem.risks[link]})
            second = _path(pair, 1 - colour, number, used, first, random)
            if second is not None:
                contested.update(used.keys() & {risk for link in second for risk in problem.risks[link]})
                yield (first, second) if colour == RED else (second, first)
        if turn == 1 and red.root == blue.root and couple[RED] == couple[BLUE]:

            def price(link: Link) -> float:
                if link in red.constraints.full or link in blue.constraints.full:
                    return inf
                return red.constraints.delays.get(link, inf) if problem.timed else problem.price(link)

            if paths := disjoint_paths(end, {red.root}, problem.topology, price, problem.goal.by_switch):
                one, another = paths
                together = sum(map(price, one)) + sum(map(price, another))
                if together > red.constraints.deadline + blue.constraints.deadline:
                    return  # even the quickest two are too slow together
                yield one, another
                yield another, one


def _path(
    pair: Pair, colour: int, number: int, avoid: Counter[Risk], other: list[Link], random: Random
) -> list[Link] | None:
    """A path from the root to one of a couple's egresses, to go with the path `other` of the other colour.

    It takes few of the risks in `avoid`, and then gives few new parents to switches that serve others.
    """
    problem = pair.problem
    leg = pair.legs[colour]
    constraints = leg.side.constraints
    uplinks = leg.tree.uplinks
    taken = problem.goal.narrow.intersection(other)
    if other and problem.goal.max_skew < inf:
        other_delay = sum(constraints.delays.get(link, inf) for link in other)
        constraints = replace(constraints, max_delay=min(constraints.max_delay, other_delay + problem.goal.max_skew))
    hop = random.uniform(0.01, 1)

    def step(cost: Cost, link: Link, weight: float) -> Cost | None:
        if link in taken:
            return None
        penalty, change = cost
        for risk in problem.risks[link]:
            if risk in avoid and not has_couple(problem.unavoidable.get(risk, 0), number):
                penalty += avoid[risk]
        uplink = uplinks.get(link.head)
        if uplink is None:
            change += hop
        elif uplink != link:
            change += hop + leg.below[link.head].bit_count()
        return penalty, change

    end = problem.goal.couples[number][colour]
    return best_path(Tree(leg.side.root), end, problem.topology, constraints, Measure(step))
