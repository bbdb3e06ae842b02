"""Two live trees: on real topologies with no delay bound, and on Colombo et al.'s random graphs with theirs."""

import sys
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

import click
import networkx as nx

from mcastd.engine.algorithms.disjoint.problem import Pair
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.sim import methods
from mcastd.sim.experiments.pairs import METHODS, compare_pairs, draw_problems
from mcastd.sim.loading import load
from mcastd.sim.planning import Choices, plan_trees
from tools.benchmarks.ceiling import ceiling
from tools.benchmarks.data import Case, data_option, read_cases

# Each with its budget, and what the number of runs is divided by. The first four are the paper's. The denser ones have
# as many links as the paper counts directions, and more choice.
_GRAPHS = {"20,0.1": (0.025, 1), "20,0.6": (0.025, 1), "100,0.01": (0.025, 1), "800,0.002": (1.0, 5)}
_DENSER = {"100,0.04": (0.2, 1), "800,0.004": (1.0, 20)}


@click.command()
@data_option
@click.option("--runs", default=100, type=click.IntRange(20), show_default=True, help="Fewer at 800 nodes.")
def dual(data: Path, runs: int) -> None:
    """Pairs of trees. Exits with 1 if a pair is not valid, or shares a link that it could avoid with no delay bound.

    It also does if pairs with no delay bound cost over 2.45 optimal trees, or if a peer protects more receivers.
    """
    outcomes = [_unbounded(case) for case in read_cases(data)]
    shared, ratio = sum(count for count, _ in outcomes), fmean(cost for _, cost in outcomes)
    click.echo(
        f"{len(outcomes)} cases, 200 ms: {shared} avoidable links are shared; {ratio:.3f} times one optimal tree"
    )
    is_good = not shared and ratio <= 2.45
    for size, (budget, fewer) in (_GRAPHS | _DENSER).items():
        *peers, ours = _bounded(size, budget, runs // fewer)
        is_good &= ours["valid"] == 1
        is_good &= all((ours["protected"] or 0) >= (peer["protected"] or 0) for peer in peers)
    sys.exit(0 if is_good else 1)


def _bounded(size: str, budget: float, runs: int) -> list[dict[str, Any]]:
    """Print the rows of `simulate --experiment colombo`, and bounds on what any method could do. Return the rows.

    No pair costs less than two of the cheapest tree, with no delay bound and no protection.
    """
    totals: defaultdict[str, float] = defaultdict(float)

    def bound(method: str, pair: Pair, possible: int) -> None:
        if method == METHODS[-1]:
            (root, egresses, _), topology = pair.problem.goal.sides[0], pair.problem.topology
            cheapest = methods.find("steiner").plan(Request(topology, root, egresses, None, 1, 0))
            totals["cost"] += 2 * (cheapest.lower_bound or 0)
            totals["alone"] += possible.bit_count()
            totals["together"] += ceiling(pair.problem, possible, possible & ~pair.unprotected)

    problems = draw_problems(load(f"erdos:{size}"), runs, receivers=None, by_switch=False, seed=0)
    rows = compare_pairs(problems, METHODS, budget, 0, bound)
    click.echo(f"erdos:{size}, {runs} runs, {totals['alone']:.0f} receivers could be protected alone")
    click.echo(f"{'':10}{'valid':>7}{'protected':>11}{'least shared':>13}{'cost':>8}{'ms':>9}")
    for row in rows:
        figures = f"{row['least_shared']:13.1%}{row['relative_cost']:8.3f}{row['search_ms']:9.1f}"
        click.echo(f"{row['method']:10}{row['valid']:7.0%}{row['protected'] or 0:11.1%}{figures}")
    most, least = totals["together"] / max(1, totals["alone"]), totals["cost"] / runs / rows[0]["mean_cost"]
    click.echo(f"{'any method':17}{most:11.1%}{least:21.3f}")
    return rows


def _unbounded(case: Case) -> tuple[int, float]:
    """networkx is the judge of what is shared."""
    trees = plan_trees(case.network, case.root, case.receivers, Choices(protection="dual", budget=0.2)).trees
    names = case.network.names
    graph: Any = nx.Graph((names[a], names[b]) for a, b, _ in case.network.links)
    bridges = {frozenset(ends) for ends in nx.bridges(graph)}
    red, blue = (nx.shortest_path(nx.DiGraph(tree.links), names[case.root]) for tree in trees)
    paths = [[set(map(frozenset, pairwise(ways[names[end]]))) for ways in (red, blue)] for end in case.receivers]
    return sum(len(a & b - bridges) for a, b in paths), sum(tree.cost for tree in trees) / case.optimum
