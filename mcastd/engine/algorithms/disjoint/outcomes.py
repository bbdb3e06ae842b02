"""A pair's outcome for each couple, to be shown."""

from collections.abc import Iterator
from typing import NamedTuple

from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.disjoint.problem import Couple, Pair, has_couple


class CoupleOutcome(NamedTuple):
    """What one receiver gets from a pair of trees."""

    couple: Couple
    delays: list[float | None]  # None for a colour that doesn't arrive
    shared: dict[Risk, bool]  # each with whether the fabric has two paths that don't share it
    skewed: bool

    @property
    def protected(self) -> bool:
        """Whether no single failure on the way, of the kinds that count, would stop both colours."""
        return not (self.shared or self.skewed or None in self.delays)


def outcomes(pair: Pair) -> Iterator[CoupleOutcome]:
    """The outcome for each couple, in the order of the goal."""
    problem = pair.problem
    arrivals = [leg.side.constraints.arrivals(leg.tree) for leg in pair.legs]
    red_tree, blue_tree = pair.trees
    common_root = {red_tree.root} & {blue_tree.root}  # too obvious to be shown
    for number, couple in enumerate(problem.goal.couples):
        risks: list[list[Risk]] = []
        delays: list[float | None] = []
        for tree, delay_to, end in zip(pair.trees, arrivals, couple, strict=True):
            arrives = end in tree.egresses
            path = tree.path_to(end) if arrives else []
            risks.append([risk for link in path for risk in problem.risks[link]])
            delays.append(delay_to[end] if arrives else None)
        red, blue = risks
        common = set(blue) - common_root
        shared = {risk: not has_couple(problem.unavoidable.get(risk, 0), number) for risk in red if risk in common}
        yield CoupleOutcome(couple, delays, shared, has_couple(pair.skewed, number))
