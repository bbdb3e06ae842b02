"""A pair's outcome for each couple, to be shown."""

from collections.abc import Iterator
from typing import NamedTuple

from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.disjoint.problem import Couple, Pair


class CoupleOutcome(NamedTuple):
    couple: Couple
    delays: list[float | None]  # None for a colour that doesn't arrive
    shared: dict[Risk, bool]  # each with whether the fabric has two paths that don't share it
    skewed: bool

    @property
    def protected(self) -> bool:
        """Whether no single failure on the way, of the kinds that count, would stop both colours."""
        return not (self.shared or self.skewed or None in self.delays)


def outcomes(pair: Pair) -> Iterator[CoupleOutcome]:
    problem, arrivals = pair.problem, [leg.side.constraints.arrivals(leg.tree) for leg in pair.legs]
    for number, couple in enumerate(problem.goal.couples):
        ends = list(zip(pair.trees, couple, strict=True))
        red, blue = (
            [r for link in tree.path_to(end) for r in problem.risks[link]] if end in tree.egresses else []
            for tree, end in ends
        )
        obvious = {pair.trees[0].root} & {pair.trees[1].root}
        common = set(blue) - obvious
        shared = {risk: not problem.unavoidable.get(risk, 0) >> number & 1 for risk in red if risk in common}
        delays = [
            times[end] if end in tree.egresses else None for times, (tree, end) in zip(arrivals, ends, strict=True)
        ]
        yield CoupleOutcome(couple, delays, shared, bool(pair.skewed >> number & 1))
