"""`mcastctl simulate`."""

import csv
import json
import sys
from pathlib import Path
from typing import Any

import click

from mcastd.cli.offline import (
    FILES,
    METHODS,
    RATE,
    SHARE,
    budget_option,
    disjoint_option,
    file_argument,
    given,
    seed_option,
    threshold_option,
    weight_option,
    working_on,
)
from mcastd.cli.options import Options, examples, json_option, pass_options

_EXPERIMENTS = "debroux", "kotani", "soni", "allakany-load", "allakany-entries", "colombo"
_MAX_GROUPS = 10_000
_EXAMPLES = examples(
    "simulate waxman:30 --scenario stable --ticks 20 --runs 3",
    "simulate waxman:30 --experiment soni --groups 10,20 --runs 2 --csv",
)


def _split_methods(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str]:
    return [] if text is None else [method.strip() for method in text.split(",")]


def _split_groups(context: click.Context, parameter: click.Parameter, text: str | None) -> list[int]:
    counts = [] if text is None else [count.strip() for count in text.split(",")]
    if not all(count.isdecimal() and len(count) < 9 and 0 < int(count) <= _MAX_GROUPS for count in counts):
        raise click.BadParameter(f"expected numbers from 1 to {_MAX_GROUPS:,}, like 50,100")
    return list(map(int, counts))


@click.command(epilog=f"{FILES}\n\n{_EXAMPLES}")
@file_argument
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    metavar="NAME|FILE",
    help="medium, stable, unstable, or a file of events. May be repeated. By default those three.",
)
@click.option(
    "--methods",
    metavar="A,B,...",
    callback=_split_methods,
    help=f"""Each is {METHODS}. By default shortest,greedy,paper,steiner, and costs are relative to the first.
    METHOD@1% has a --min-gain of its own. Each experiment has its own default methods. Those of Soni and Allakany also
    take dijkstra, dst-pl, dst-lu, and METHOD-pinned for a method that only grafts.""",
)
@click.option(
    "--experiment", type=click.Choice(_EXPERIMENTS, case_sensitive=False), help="Repeat the experiment of a paper."
)
@click.option("--groups", metavar="N,N,...", callback=_split_groups, help="In an experiment: how many streams.")
@click.option("--receivers", type=click.IntRange(1), help="In an experiment: how many receivers each stream has.")
@click.option("--bandwidth", help="In an experiment: the bandwidth of each stream.", **RATE)
@click.option("--capacity", help="In an experiment: the capacity of every link.", **RATE)
@click.option(
    "--runs",
    type=click.IntRange(1, 10_000),
    help="How often to repeat, with new random draws. By default 1 for a scenario, 3 for debroux, and otherwise 20.",
)
@threshold_option
@disjoint_option
@click.option("--root", metavar="NODE", help="By default the node with the most links.")
@click.option(
    "--ticks", type=click.IntRange(1, 100_000), default=100, show_default=True, help="The length of a named scenario."
)
@budget_option
@click.option("--min-gain", default="0%", help="The least saving that is worth a swap; the daemon's is 1%.", **SHARE)
@click.option("--max-impact", default="100%", help="The largest share of a tree that a swap may change.", **SHARE)
@click.option("--optimum-every", type=click.IntRange(1), metavar="N", help="Solve every Nth tick exactly, to compare.")
@seed_option
@weight_option
@click.option("--plot", type=click.Path(path_type=Path), help="Also plot each tick's cost to this .svg or .png file.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@json_option
@pass_options
def simulate(
    options: Options,
    /,
    file: str,
    weight: str | None,
    root: str | None,
    plot: Path | None,
    as_csv: bool,
    **choices: Any,
) -> None:
    """Compare methods while receivers join and leave, or repeat the experiment of a paper."""
    from mcastd.cli.render import render
    from mcastd.cli.render.simulation import progress_bar
    from mcastd.sim import drawing, simulation

    if as_csv and options.json:
        raise click.UsageError("choose one of --csv and --json")
    foreign = simulation.foreign_options(choices["experiment"])
    if "ticks" in foreign:
        foreign.add("plot")
    for option in given(*foreign):
        raise click.UsageError(
            f"{option} does not go with {choices['experiment'] or 'scenarios; it needs --experiment'}"
        )
    with working_on(file, weight, choices["seed"]) as network:
        if plot:
            drawing.check_target(plot)
        start = None if root is None else network.find(root)
        results = simulation.run(network, simulation.Simulation(**choices, root=start, limit_time=True), progress_bar)
        if plot:
            drawing.plot_costs(plot, results.rows)

    answer: dict[str, object] = {"nodes": len(network.names), "links": len(network.links), "runs": results.runs}
    if results.root is not None:
        answer["root"] = str(network.names[results.root])
    if options.json:
        click.echo(json.dumps(answer | {"notes": network.notes, "results": results.rows}, indent=2))
    elif as_csv:
        columns = [key for key, value in results.rows[0].items() if not isinstance(value, list)]
        writer = csv.DictWriter(sys.stdout, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(results.rows)
    else:
        render("simulation", answer | {"results": results.rows})
