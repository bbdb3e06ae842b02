"""Colombo et al.'s experiment: a random root, a tenth of the nodes as receivers, and the tightest bound for all."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from random import Random
from statistics import fmean
from time import perf_counter
from typing import NamedTuple

from mcastd.engine.algorithms.constraints import Constraints, ExcludedLinks
from mcastd.engine.algorithms.disjoint.problem import Goal, Pair, Problem, Side
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.model.topology import Link
from mcastd.sim import methods, quantities
from mcastd.sim.experiments import Row
from mcastd.sim.network import Network

METHODS = "rtf", "sherpa", "steiner"
_MOST_PATHS = 5000  # past this, a receiver counts as protectable, which can only lower the methods' shares


class _Run(NamedTuple):
    valid: bool
    protected: int
    least_shared: int  # these also include receivers that share only what every path to them must
    cost: float
    seconds: float


def draw_problems(network: Network, runs: int, receivers: int | None, by_switch: bool, seed: int) -> Iterator[Problem]:
    """Yield a problem for each run. As in the paper, each run has a new graph, if the network is a generated one."""
    for run in range(runs):
        drawn = network.redraw(seed + run) if run and network.redraw else network
        yield _draw_problem(drawn, receivers, by_switch, Random(f"{seed} {run}"))


def compare_pairs(
    problems: Iterable[Problem],
    chosen: Sequence[str],
    budget: float,
    seed: int,
    advance: Callable[[str, Pair, int], object],
) -> list[Row]:
    """Return a row for each method. `advance` gets each result, with the receivers that could be protected alone.

    Sets of receivers are bit masks, as in `Problem`.
    """
    runs: dict[str, list[_Run]] = {method: [] for method in chosen}
    protectable = 0
    separable = 0  # these also include receivers behind an unavoidable link
    for problem in problems:
        goal = problem.goal
        root, egresses, constraints = goal.sides[0]
        may_separate = sum(1 << number for number in range(len(goal.couples)) if _can_be_protected(problem, number))
        may_protect = may_separate & ~problem.unprotectable
        separable += may_separate.bit_count()
        protectable += may_protect.bit_count()
        request = Request(problem.topology, root, egresses, None, budget, seed, constraints=constraints)
        for method, results in runs.items():
            started = perf_counter()
            pair = problem.pair(methods.plan_pair(method, request, goal))
            seconds = perf_counter() - started
            is_valid = not (pair.score.broken or pair.score.missing)
            protected = (may_protect & ~pair.unprotected).bit_count()
            separated = (may_separate & ~pair.unprotected).bit_count()
            results.append(_Run(is_valid, protected, separated, pair.score.cost, seconds))
            advance(method, pair, may_protect)
    first = sum(run.cost for run in runs[chosen[0]])
    return [
        {
            "method": method,
            "valid": fmean(run.valid for run in results),
            "protected": sum(run.protected for run in results) / protectable if protectable else None,
            "least_shared": sum(run.least_shared for run in results) / separable if separable else None,
            "mean_cost": fmean(run.cost for run in results),
            "relative_cost": sum(run.cost for run in results) / first if first else None,
            "search_ms": 1000 * fmean(run.seconds for run in results),
            "protectable": protectable,
        }
        for method, results in runs.items()
    ]


def _draw_problem(network: Network, receivers: int | None, by_switch: bool, chance: Random) -> Problem:
    count = receivers or max(1, round(len(network.switches(at_least=2)) / 10))
    root, *ends = chance.sample(network.switches(at_least=count + 1), count + 1)
    topology = quantities.directed(network)
    delays = quantities.delays(network)
    quickest = quickest_tree(root, topology, delays)
    tightest_bound = max(Constraints(delays=delays).arrivals(quickest).values())
    side = Side(root, frozenset(ends), Constraints(max_delay=tightest_bound, delays=delays))
    sample = quickest.serving(ends)
    return Problem(topology, Goal((side, side), [(end, end) for end in ends], by_switch), (sample, sample))


def _can_be_protected(problem: Problem, number: int) -> bool:
    """Whether, as the only receiver, it has two paths within the bound that share only what all do.

    Unless that is plain, every first path is tried.
    """
    (root, _, constraints), end, topology = problem.goal.sides[0], problem.goal.couples[number][0], problem.topology
    delay, bound = constraints.delays.__getitem__, constraints.deadline
    paths = disjoint_paths(end, {root}, topology, delay, problem.goal.by_switch)
    assert paths is not None
    if sum(map(delay, (*paths[0], *paths[1]))) > 2 * bound:
        return False
    from_root = constraints.arrivals(quickest_tree(root, topology, constraints.delays))

    def ways(switch: int, left: float, path: list[Link]) -> Iterator[list[Link]]:
        for link, _ in topology.into[switch]:
            if (
                from_root[link.tail] + delay(link) <= left
                and link.tail != end
                and all(link.tail != k.tail for k in path)
            ):
                yield from [[link, *path]] if link.tail == root else ways(link.tail, left - delay(link), [link, *path])

    def has_second(first: list[Link]) -> bool:
        risks = {r for link in first for r in problem.risks[link] if not problem.unavoidable.get(r, 0) >> number & 1}
        return end in quickest_tree(
            root, topology, constraints.delays, ExcludedLinks(lambda k: not risks.isdisjoint(problem.risks[k])), bound
        )

    if any(sum(map(delay, path)) <= bound and has_second(path) for path in paths):
        return True
    return any(tried >= _MOST_PATHS or has_second(first) for tried, first in enumerate(ways(end, bound, [])))
