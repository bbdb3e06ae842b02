"""The share of failures that installed backups avoid, beside Kotani et al.'s pair of trees."""

import sys
from pathlib import Path
from typing import Any

import click

from mcastd.engine.settings import SearchSettings
from mcastd.sim import simulate
from mcastd.sim.experiments import backups
from tools.benchmarks.data import TISCALI, Case, data_option, other_cases, read_cases

_MAX_RECEIVERS = 60
_TOPOLOGIES = {"Tiscali": TISCALI, "Geant2012": "zoo/Geant2012.gml", "Cogentco": "zoo/Cogentco.gml"}
_OURS = "steiner-4"


@click.command()
@data_option
@click.option("--seed", default=0, show_default=True)
def coverage(data: Path, seed: int) -> None:
    """Backup coverage. Exits with 1 for a tree that is not valid, or if four backups do badly on the small cases.

    There they must cover 99.5% of the survivable link failures, at 1.5 times the active tree's cost or less.
    """
    headings = "links", "switches", "backups", "cost", "mean ms"
    click.echo(f"{'set':14}{'method':12}" + "".join(f"{heading:>10}" for heading in headings))
    results = {}
    for name, file in _TOPOLOGIES.items():
        results[name] = simulate(data / "topologies" / file, experiment="kotani", seed=seed)
        _show(name, results[name])
    cases = list(read_cases(data))
    sets = {
        "cases": [case for case in cases if len(case.receivers) <= _MAX_RECEIVERS],
        "large": [case for case in cases if len(case.receivers) > _MAX_RECEIVERS],
        "others": list(other_cases(seed)),
    }
    for name, some in sets.items():
        results[name] = _compare(some, seed)
        _show(f"{name} ({len(some)})", results[name])
    ours = next(row for row in results["cases"] if row["method"] == _OURS)
    is_valid = all(row["valid"] == 1 for rows in results.values() for row in rows)
    sys.exit(0 if is_valid and ours["covered_links"] >= 0.995 and ours["backup_cost"] <= 1.5 else 1)


def _compare(cases: list[Case], seed: int) -> list[dict[str, Any]]:
    streams = [backups.Case(case.network, case.root, case.receivers) for case in cases]
    return backups.compare_backups(streams, list(backups.METHODS), SearchSettings().budget, seed, lambda: None)


def _show(name: str, rows: list[dict[str, Any]]) -> None:
    cells = "{covered_links:10.2%}{covered_switches:10.2%}{backups:10.2f}{backup_cost:10.2f}{search_ms:10.1f}"
    for row in rows:
        click.echo(f"{name:14}{row['method']:12}{cells.format(**row)}")
