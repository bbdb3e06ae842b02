"""Tree cost over the proven optimum, beside networkx and shortest paths."""

import csv
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from time import perf_counter
from typing import NamedTuple

import click
import networkx as nx
from networkx.algorithms.approximation import steiner_tree

from mcastd.sim.loading import load
from mcastd.sim.planning import Choices, plan_trees
from tools.benchmarks.data import Case, data_option, other_cases, read_cases

# For each set and budget: the most that the mean, the worst and the total cost may be, over the optimum.
_BOUNDS = {
    ("cases", 0.025): (1.001, 1.015, 2),
    ("cases", 0.2): (1.0005, 1.005, 2),
    ("SteinLib", 1): (2, 2, 1.002),
    ("others", 0.025): (1.001, 1.015, 2),
    ("others", 0.2): (1.0005, 1.005, 2),
}


class _Run(NamedTuple):
    cost: float
    seconds: float
    proven: bool = False


@click.command()
@data_option
@click.option("--seed", default=0, show_default=True)
def cost(data: Path, seed: int) -> None:
    """Compare trees with proven optima. Exits with 1 for a cost out of bounds, or a search of twice its budget."""
    click.echo(f"{'set':10}{'method':18}{'mean':>9}{'worst':>9}{'total':>9}{'proven':>9}{'mean ms':>9}{'most ms':>9}")
    is_good = True
    for name, cases in (("cases", [*read_cases(data)]), ("SteinLib", [*_steinlib(data)]), ("others", [*_others(seed)])):
        _show(name, "shortest paths", cases, [_ours(case, Choices("shortest")) for case in cases])
        _show(name, "networkx", cases, [_networkx(case) for case in cases])
        for (bounded_set, budget), limits in _BOUNDS.items():
            if bounded_set == name:
                runs = [_ours(case, Choices(budget=budget, seed=seed)) for case in cases]
                figures = _show(name, f"mcastd, {budget * 1000:g} ms", cases, runs)
                is_good &= all(figure <= limit for figure, limit in zip(figures, limits, strict=True))
                is_good &= max(run.seconds for run in runs) < 2 * budget
                is_good &= all(run.cost >= case.optimum * (1 - 1e-9) for case, run in zip(cases, runs, strict=True))
    sys.exit(0 if is_good else 1)


def _show(name: str, method: str, cases: list[Case], runs: list[_Run]) -> tuple[float, float, float]:
    ratios = [run.cost / case.optimum for case, run in zip(cases, runs, strict=True)]
    figures = fmean(ratios), max(ratios), sum(run.cost for run in runs) / sum(case.optimum for case in cases)
    proven, times = f"{sum(run.proven for run in runs)}/{len(runs)}", [run.seconds * 1000 for run in runs]
    cells = "".join(f"{figure:9.4f}" for figure in figures)
    click.echo(f"{name:10}{method:18}{cells}{proven:>9}{fmean(times):9.1f}{max(times):9.1f}")
    return figures


def _ours(case: Case, choices: Choices) -> _Run:
    """A copy of the network, so that nothing is cached from an earlier run."""
    (tree,), seconds, *_ = plan_trees(replace(case.network), case.root, case.receivers, choices)
    return _Run(tree.cost, seconds, tree.lower_bound == tree.cost)


def _networkx(case: Case) -> _Run:
    graph: nx.Graph[int] = nx.Graph()
    graph.add_weighted_edges_from(sorted(case.network.links, key=lambda link: -link[2]))
    started = perf_counter()
    tree = steiner_tree(graph, list({case.root, *case.receivers}), method="mehlhorn")
    return _Run(seconds=perf_counter() - started, cost=tree.size("weight"))


def _steinlib(data: Path) -> Iterator[Case]:
    for row in csv.DictReader((data / "steiner" / "optima.csv").read_text().splitlines()):
        network = load(str(data / "steiner" / row["file"]))
        yield Case(network, network.terminals[0], network.terminals[1:], int(row["optimum"]))


def _others(seed: int) -> Iterator[Case]:
    """HiGHS finds their optima now."""
    for case in other_cases(seed):
        yield case._replace(optimum=plan_trees(case.network, case.root, case.receivers, Choices("exact")).trees[0].cost)
