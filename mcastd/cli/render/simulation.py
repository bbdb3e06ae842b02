"""The progress and the result of `simulate`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console

from mcastd.cli.render.common import print_table

_SIMULATION_COLUMNS = {
    "scenario": ("Scenario", ""),
    "groups": ("Groups", "d"),
    "method": ("Method", ""),
    "valid": ("Valid", ".0%"),
    "protectable": ("Protectable", "d"),
    "protected": ("Protected", ".1%"),
    "least_shared": ("Least shared", ".1%"),
    "covered_links": ("Links covered", ".2%"),
    "covered_switches": ("Switches covered", ".2%"),
    "backups": ("Backups", ".2f"),
    "backup_cost": ("Backup cost", ".2f"),
    "served": ("Served", ".1%"),
    "peak_load": ("Peak load", ".1%"),
    "least_peak_load": ("Bound", ".1%"),
    "mean_load": ("Mean", ".1%"),
    "load_deviation": ("Deviation", ".1%"),
    "peak_switch_mbps": ("Peak switch Mb/s", ".1f"),
    "mean_switch_mbps": ("Mean switch", ".1f"),
    "entries": ("Entries", ".2f"),
    "mean_cost": ("Cost", ".6g"),
    "cost_deviation": ("Cost SD", ".3g"),
    "relative_cost": ("Relative", ".4f"),
    "relative_deviation": ("Relative SD", ".4f"),
    "worst_over_optimum": ("Worst/opt", ".4f"),
    "swaps": ("Swaps", ".0f"),
    "mean_impact": ("Impact", ".1%"),
    "join_us": ("Join us", ".0f"),
    "leave_us": ("Leave us", ".0f"),
    "search_ms": ("Search ms", ".1f"),
}


def show_simulation(console: Console, simulation: Any) -> None:
    about = [f"{simulation['nodes']} nodes", f"{simulation['links']} links"]
    if "root" in simulation:
        about.append(f"root {simulation['root']}")
    if simulation["runs"] > 1:
        about.append(f"means of {simulation['runs']} runs")
    console.print(", ".join(about))
    results = simulation["results"]
    keys = [key for key in _SIMULATION_COLUMNS if any(row.get(key) is not None for row in results)]
    rows = (
        [None if row[key] is None else format(row[key], _SIMULATION_COLUMNS[key][1]) for key in keys] for row in results
    )
    print_table(console, [_SIMULATION_COLUMNS[key][0] for key in keys], rows)


@contextmanager
def progress_bar(steps: int) -> Iterator[Callable[[], None]]:
    """On stderr, and only on a terminal. It is redrawn between steps, since a thread would disturb their timing."""
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, auto_refresh=False, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Simulating", total=steps)
        yield lambda: progress.update(task, advance=1, refresh=True)
