"""Soni et al.'s experiment on AL2S, and the same at 200 groups, where not everyone fits."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click

from mcastd.sim import simulate
from mcastd.sim.experiments.competition import EXPERIMENTS
from tools.benchmarks.data import data_option

_CROWD = 200


@click.command()
@data_option
@click.option("--runs", default=20, type=click.IntRange(1), show_default=True)
def balance(data: Path, runs: int) -> None:
    """Exits with 1 unless the peak is within 1% of its bound, and 2.5 points more than L2BM's are served at 200."""
    counts = (*EXPERIMENTS["soni"].groups, _CROWD)
    is_good = True
    click.echo("groups   peak %: DST-PL  DST-LU    L2BM  mcastd   bound   served %: L2BM  mcastd   swaps")
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(_run, data, runs), counts[::-1]))[::-1]
    for count, rows in zip(counts, results, strict=True):
        *_, l2bm, ours = rows
        peaks = "".join(f"{100 * peak:8.1f}" for peak in (*(row["peak_load"] for row in rows), ours["least_peak_load"]))
        click.echo(f"{count:6}{'':9}{peaks}{100 * l2bm['served']:17.1f}{100 * ours['served']:8.1f}{ours['swaps']:8.0f}")
        is_good &= ours["peak_load"] <= 1.01 * ours["least_peak_load"]
        is_good &= count != _CROWD or ours["served"] >= l2bm["served"] + 0.025
    sys.exit(0 if is_good else 1)


def _run(data: Path, runs: int, count: int) -> list[dict[str, Any]]:
    return simulate(data / "topologies" / "internet2-al2s.dot", experiment="soni", groups=count, runs=runs)
