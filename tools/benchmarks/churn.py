"""The three churn scenarios of Debroux and Jadin, on Tiscali and Kdl."""

import sys
from pathlib import Path

import click

from mcastd.sim import simulate
from mcastd.sim.scenario import CHURN
from mcastd.sim.simulation import ALL_SCENARIOS
from tools.benchmarks.data import TISCALI, data_option

_PUBLISHED = {"shortest": 1.0, "greedy": 0.786, "paper": 0.719}  # on Tiscali


@click.command()
@data_option
@click.option("--runs", default=3, type=click.IntRange(1), show_default=True, help="Each has its own random root.")
def churn(data: Path, runs: int) -> None:
    """Averaged tree cost, with PIM-SSM as 1. Exits with 1 unless mcastd is cheapest, and within 1% of the optimum."""
    is_good = True
    columns = (*CHURN, ALL_SCENARIOS)
    for file, count, every in ((TISCALI, runs, 20), ("zoo/Kdl.gml", 1, None)):
        rows = simulate(data / "topologies" / file, experiment="debroux", runs=count, optimum_every=every)
        overall = {row["method"]: row for row in rows if row["scenario"] == ALL_SCENARIOS}
        click.echo(f"{file}\n{'':18}" + "".join(f"{heading:>10}" for heading in (*columns, "published", "worst/opt")))
        for method, summary in overall.items():
            costs = [row["relative_cost"] for row in rows if row["method"] == method]
            figures = *costs, _PUBLISHED.get(method) if file == TISCALI else None, summary["worst_over_optimum"]
            click.echo(f"{method:18}" + "".join(f"{figure:10.4f}" if figure else f"{'-':>10}" for figure in figures))
        ours = overall["steiner"]
        is_good &= (ours["worst_over_optimum"] or 1) <= 1.01
        is_good &= all(ours["relative_cost"] <= overall[peer]["relative_cost"] for peer in _PUBLISHED)
    sys.exit(0 if is_good else 1)
