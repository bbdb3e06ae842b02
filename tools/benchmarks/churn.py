"""The three churn scenarios of Debroux and Jadin, on Tiscali and Kdl."""

import sys
from collections import defaultdict
from pathlib import Path
from random import Random
from statistics import geometric_mean
from typing import Any

import click

from mcastd.engine.settings import SearchSettings
from mcastd.sim import scenario
from mcastd.sim.comparison import compare
from mcastd.sim.loading import load
from tools.benchmarks.data import data_option

_PUBLISHED = {"shortest": 1.0, "greedy": 0.786, "paper": 0.719}
_GUARDED = "steiner, 1% guard"


@click.command()
@data_option
@click.option("--runs", default=3, type=click.IntRange(1), show_default=True, help="Each has its own random root.")
def churn(data: Path, runs: int) -> None:
    """Averaged tree cost, with PIM-SSM as 1. Exits with 1 unless mcastd is cheapest, and within 1% of the optimum."""
    met = True
    for file, count, every in (("rocketfuel-3257/weights.intra", runs, 20), ("zoo/Kdl.gml", 1, None)):
        network, results = load(str(data / "topologies" / file)), defaultdict[str, list[dict[str, Any]]](list)
        for seed in range(count):
            root = Random(seed).randrange(len(network.names))
            for name in scenario.CHURN:
                events = scenario.churn(name, network, root, 100, seed)
                rows = compare(
                    network, events, [*_PUBLISHED, "steiner"], SearchSettings(min_gain=0), every, lambda: None
                )
                guarded = compare(network, events, ["shortest", "steiner"], SearchSettings(), every, lambda: None)[1]
                for row in (*rows, guarded | {"method": _GUARDED}):
                    results[row["method"]].append(row)

        click.echo(f"{file}\n{'':18}" + "".join(f"{h:>10}" for h in (*scenario.CHURN, "all", "published", "worst/opt")))
        overall = {method: geometric_mean(row["relative_cost"] for row in rows) for method, rows in results.items()}
        for method, rows in results.items():
            each = [geometric_mean(r["relative_cost"] for r in rows if r["scenario"] == s) for s in scenario.CHURN]
            worst = max(row["worst_over_optimum"] for row in rows) if every else None
            figures = *each, overall[method], _PUBLISHED.get(method) if every else None, worst
            click.echo(f"{method:18}" + "".join(f"{figure:10.4f}" if figure else f"{'-':>10}" for figure in figures))
            met &= method != "steiner" or (worst or 1) <= 1.01
        met &= overall["steiner"] == min(overall.values())
    sys.exit(0 if met else 1)
