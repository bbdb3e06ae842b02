"""`mcastctl plan` and `mcastctl simulate`, which need no daemon."""

import csv
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from mcastd.cli.options import DURATION, SHARE, Options, fail, json_option, pass_options, printable

if TYPE_CHECKING:
    from mcastd.sim.network import Network

_FILES = """FILE is GML, GraphML, DOT, RocketFuel .intra, SteinLib .stp or an edge list.
It may also be ring:N, leaf-spine:LEAVESxSPINES, waxman:N, random:N or topohub:KEY."""
_METHODS = "steiner, shortest, greedy, networkx, paper, paper-path, paper-random, exact, or module:function"

_file_argument = click.argument("file")
_weight_option = click.option(
    "--weight",
    metavar="NAME",
    help='A link attribute, "distance" or "hops". By default the first that the file allows.',
)
_budget_option = click.option("--budget", default="25ms", help="The time for one search.", **DURATION)
_seed_option = click.option("--seed", default=0, show_default=True, help="For everything that is random.")


@contextmanager
def _working_on(file: str, weight: str | None, seed: int) -> Iterator["Network"]:
    """Whatever a user's function prints goes to stderr, so that stdout holds only the answer."""
    from mcastd.sim import InputError, RoutingError
    from mcastd.sim.loading import load

    sys.path.append(os.getcwd())
    try:
        network = load(file, weight, seed)
        for note in network.notes:
            click.echo(f"note: {printable(note)}", err=True)
        with redirect_stdout(sys.stderr):
            yield network
    except (InputError, RoutingError) as error:
        fail(error, 2)


@click.command(epilog=_FILES)
@_file_argument
@click.option("--root", metavar="NODE", help="An id, or a label that is unique. A .stp file has a default.")
@click.option("--receivers", metavar="A,B,...", multiple=True, help='Or "all". May be repeated.')
@click.option("--routing", metavar="METHOD", default="steiner", show_default=True, help=f"{_METHODS}.")
@click.option("--protection", type=click.Choice(["none", "backup"]), default="none", show_default=True)
@click.option("--max-backups", metavar="N", default=4, show_default=True, help="With --protection backup.")
@_budget_option
@_seed_option
@_weight_option
@click.option("--draw", type=click.Path(path_type=Path), help="Also draw the trees to this .svg or .png file.")
@json_option
@pass_options
def plan(
    options: Options,
    /,
    file: str,
    root: str | None,
    receivers: tuple[str, ...],
    weight: str | None,
    draw: Path | None,
    **choices: Any,
) -> None:
    """Print the tree for a root and its receivers in a topology file."""
    from mcastd.sim import drawing
    from mcastd.sim.planning import Choices, plan_trees

    capped = click.get_current_context().get_parameter_source("max_backups") is not ParameterSource.DEFAULT
    if capped and choices["protection"] != "backup":
        raise click.UsageError("--max-backups needs --protection backup")
    with _working_on(file, weight, choices["seed"]) as network:
        if not network.terminals and (root is None or not receivers):
            raise click.UsageError("give --root and --receivers")
        start = network.terminals[0] if root is None else network.find(root)
        if receivers == ("all",):
            ends = sorted(network.reachable(start) - {start})
        else:
            ends = [node for text in receivers for node in network.find_all(text)] if receivers else network.terminals
        if draw:
            drawing.check_target(draw)
        trees, elapsed = plan_trees(network, start, ends, Choices(**choices, watchful=True))
        if draw:
            drawing.draw_trees(draw, network, start, ends, trees)

    result = {
        "nodes": len(network.names),
        "links": len(network.links),
        "elapsed_ms": round(elapsed * 1000, 3),
        "root": str(network.names[start]),
        "receivers": list(dict.fromkeys(str(network.names[node]) for node in ends)),
        "notes": network.notes,
        "trees": [
            {"role": tree.role, "cost": _tidy(tree.cost), "links": [[str(a), str(b)] for a, b in tree.links]}
            | ({} if tree.lower_bound is None else {"lower_bound": _tidy(tree.lower_bound)})
            for tree in trees
        ],
    }
    if trees[0].coverage:
        result["coverage"] = {kind: count._asdict() for kind, count in trees[0].coverage.items()}
    if options.json:
        click.echo(json.dumps(result, indent=2))
    else:
        from mcastd.cli.render import render

        render("plan", result | {"labels": {str(network.names[node]): text for node, text in network.labels.items()}})


@click.command(epilog=_FILES)
@_file_argument
@click.option(
    "--scenario",
    "names",
    multiple=True,
    metavar="NAME|FILE",
    help="medium, stable, unstable, or a file of events. May be repeated. By default those three.",
)
@click.option(
    "--methods",
    default="shortest,greedy,paper,steiner",
    show_default=True,
    metavar="A,B,...",
    help=f"Costs are relative to the first. Each is {_METHODS}.",
)
@click.option("--root", metavar="NODE", help="By default the node with the most links.")
@click.option("--ticks", type=click.IntRange(1, 100_000), default=100, show_default=True, help="In a named scenario.")
@_budget_option
@click.option("--min-gain", default="0%", help="The least saving that is worth a swap; the daemon's is 1%.", **SHARE)
@click.option("--max-impact", default="100%", help="The largest share of a tree that a swap may change.", **SHARE)
@click.option("--optimum-every", type=click.IntRange(1), metavar="N", help="Solve every Nth tick exactly, to compare.")
@_seed_option
@_weight_option
@click.option("--plot", type=click.Path(path_type=Path), help="Also plot each tick's cost to this .svg or .png file.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@json_option
@pass_options
def simulate(
    options: Options,
    /,
    file: str,
    names: tuple[str, ...],
    methods: str,
    root: str | None,
    ticks: int,
    optimum_every: int | None,
    weight: str | None,
    plot: Path | None,
    as_csv: bool,
    **settings: Any,
) -> None:
    """Compare methods while receivers join and leave."""
    from mcastd.cli.render import render
    from mcastd.cli.render.simulation import progress_bar
    from mcastd.engine.improver import Settings
    from mcastd.sim import comparison, drawing
    from mcastd.sim.methods import routing_of
    from mcastd.sim.scenario import CHURN, churn, read_scenario

    if as_csv and options.json:
        raise click.UsageError("choose one of --csv and --json")
    seed, chosen = settings["seed"], [method.strip() for method in methods.split(",")]
    with _working_on(file, weight, seed) as network:
        for method in chosen:
            routing_of(method)
        if plot:
            drawing.check_target(plot)
        busiest = max(range(len(network.names)), key=lambda node: len(network.topology.into.get(node, ())))
        start = busiest if root is None else network.find(root)
        scenarios = [
            churn(name, network, start, ticks, seed) if name in CHURN else read_scenario(Path(name), network, start)
            for name in names or CHURN
        ]
        steps = sum(len(s.ticks) * len(chosen) + len(comparison.sampled_ticks(s, optimum_every)) for s in scenarios)
        rows = []
        with progress_bar(steps) as advance:
            for scenario in scenarios:
                rows += comparison.compare(network, scenario, chosen, Settings(**settings), optimum_every, advance)
        if plot:
            drawing.plot_costs(plot, rows)

    result = {"nodes": len(network.names), "links": len(network.links), "root": str(network.names[start])}
    if options.json:
        click.echo(json.dumps(result | {"notes": network.notes, "results": rows}, indent=2))
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, [key for key in rows[0] if key != "costs"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    else:
        render("simulation", result | {"results": rows})


def _tidy(number: float) -> float:
    """Without the noise that adding floats leaves."""
    return int(number) if number == int(number) else float(f"{number:.12g}")
