"""Colombo et al.'s experiment: a random root, a tenth of the nodes as receivers, and the tightest bound for all."""

from collections.abc import Callable, Iterator, Sequence
from random import Random
from statistics import fmean
from time import perf_counter
from typing import Any, NamedTuple

from mcastd.engine.algorithms.constraints import Constraints, ExcludedLinks
from mcastd.engine.algorithms.disjoint.problem import Goal, Pair, Problem, Side
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.model.topology import Link
from mcastd.sim import methods, quantities
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network

METHODS = "rtf", "sherpa", "steiner"
_MOST_PATHS = 5000  # past this, a receiver counts as protectable, which can only lower the methods' shares


class _Run(NamedTuple):
    valid: bool
    protected: int
    least_shared: int  # these also include receivers that share only what every path to them must
    cost: float
    seconds: float


def compare_pairs(
    networks: Sequence[Network],
    chosen: Sequence[str],
    receivers: int | None,
    by_switch: bool,
    budget: float,
    seed: int,
    advance: Callable[[str, Pair, int], object],
) -> list[dict[str, Any]]:
    """One run on each network, and a row for each method. `advance` gets each result, with who could be protected."""
    for method in chosen:
        methods.check_for_pairs(method)
    runs: dict[str, list[_Run]] = {method: [] for method in chosen}
    protectable = helpable = 0
    for index, network in enumerate(networks):
        problem = draw_problem(network, receivers, by_switch, Random(f"{seed} {index}"))
        goal, (root, egresses, constraints) = problem.goal, problem.goal.sides[0]
        possible = sum(1 << number for number in range(len(goal.couples)) if can_be_protected(problem, number))
        protectable, helpable = (
            protectable + (possible & ~problem.unprotectable).bit_count(),
            helpable + possible.bit_count(),
        )
        request = Request(problem.topology, root, egresses, None, budget, seed, constraints=constraints)
        for method in runs:
            started = perf_counter()
            pair = problem.pair(methods.run_for_pair(method, request, goal))
            valid = not (pair.score.broken or pair.score.missing)
            good, seconds = possible & ~pair.unprotected, perf_counter() - started
            runs[method].append(
                _Run(valid, (good & ~problem.unprotectable).bit_count(), good.bit_count(), pair.score.cost, seconds)
            )
            advance(method, pair, possible & ~problem.unprotectable)
    first = sum(run.cost for run in runs[chosen[0]])
    return [
        {
            "method": method,
            "valid": fmean(run.valid for run in results),
            "protected": sum(run.protected for run in results) / protectable if protectable else None,
            "least_shared": sum(run.least_shared for run in results) / helpable if helpable else None,
            "mean_cost": fmean(run.cost for run in results),
            "relative_cost": sum(run.cost for run in results) / first if first else None,
            "search_ms": 1000 * fmean(run.seconds for run in results),
        }
        for method, results in runs.items()
    ]


def draw_problem(network: Network, receivers: int | None, by_switch: bool, chance: Random) -> Problem:
    nodes, count = network.switches(), receivers or max(1, round(len(network.switches()) / 10))
    if len(nodes) <= count:
        raise InputError(f"a stream needs {count + 1} connected switches, and there are {len(nodes)}")
    topology, delays = quantities.directed(network), quantities.delays(network)
    root, *ends = chance.sample(nodes, count + 1)
    quickest = quickest_tree(root, topology, delays)
    side = Side(
        root,
        frozenset(ends),
        Constraints(max_delay=max(Constraints(delays=delays).arrivals(quickest).values()), delays=delays),
    )
    sample = quickest.serving(ends)
    return Problem(topology, Goal((side, side), [(end, end) for end in ends], by_switch), (sample, sample))


def can_be_protected(problem: Problem, number: int) -> bool:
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
