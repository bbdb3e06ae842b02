"""`mcastctl simulate`."""

import csv
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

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

if TYPE_CHECKING:
    from mcastd.engine.settings import SearchSettings
    from mcastd.sim.network import Network

_Result: TypeAlias = tuple[dict[str, object], list[dict[str, Any]]]

_EXPERIMENTS = "soni", "allakany-load", "allakany-entries", "colombo"
_FOR_EXPERIMENTS = "groups", "receivers", "bandwidth", "capacity", "runs", "threshold"
_FOR_SCENARIOS = "names", "root", "ticks", "optimum_every", "plot"
_FOR_PAIRS = "receivers", "runs", "disjoint"
_FOR_SWAPS = "min_gain", "max_impact"
_MAX_GROUPS = 10_000
_EXAMPLES = examples(
    "simulate waxman:30 --scenario stable --ticks 20",
    "simulate waxman:30 --experiment soni --groups 10,20 --runs 2 --csv",
)


@click.command(epilog=f"{FILES}\n\n{_EXAMPLES}")
@file_argument
@click.option(
    "--scenario",
    "names",
    multiple=True,
    metavar="NAME|FILE",
    help="medium, stable, unstable, or a file of events. May be repeated. By default those three.",
)
@click.option(
    "--methods",
    metavar="A,B,...",
    help=f"""Each is {METHODS}. By default shortest,greedy,paper,steiner, and costs are relative to the first. An
    experiment has its own, and also takes dijkstra, dst-pl, dst-lu, and METHOD-pinned for one that only grafts.""",
)
@click.option("--experiment", type=click.Choice(_EXPERIMENTS), help="Instead of a scenario: one from a paper.")
@click.option("--groups", metavar="N,N,...", help="In an experiment: how many streams.")
@click.option("--receivers", type=click.IntRange(1), help="In an experiment: for each stream.")
@click.option("--bandwidth", help="In an experiment: of each stream.", **RATE)
@click.option("--capacity", help="In an experiment: of every link.", **RATE)
@click.option("--runs", type=click.IntRange(1, 10_000), help="In an experiment: 20 by default.")
@threshold_option
@disjoint_option
@click.option("--root", metavar="NODE", help="By default the node with the most links.")
@click.option("--ticks", type=click.IntRange(1, 100_000), default=100, show_default=True, help="In a named scenario.")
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
def simulate(options: Options, /, file: str, weight: str | None, as_csv: bool, **choices: Any) -> None:
    """Compare methods while receivers join and leave, or while many streams compete for links."""
    from mcastd.cli.render import render
    from mcastd.engine.settings import SearchSettings

    if as_csv and options.json:
        raise click.UsageError("choose one of --csv and --json")
    run, own = (
        (_scenarios, _FOR_SCENARIOS)
        if choices["experiment"] is None
        else (_pairs, _FOR_PAIRS)
        if choices["experiment"] == "colombo"
        else (_experiment, _FOR_EXPERIMENTS)
    )
    foreign = {*_FOR_SCENARIOS, *_FOR_EXPERIMENTS, *_FOR_PAIRS}.difference(own)
    for option in given(*foreign, *(_FOR_SWAPS if run is _pairs else ())):
        raise click.UsageError(
            f"{option} does not go with {choices['experiment'] or 'scenarios; it needs --experiment'}"
        )
    settings = SearchSettings(**{key: choices[key] for key in ("budget", "min_gain", "max_impact", "seed")})
    methods = None if choices["methods"] is None else [method.strip() for method in choices["methods"].split(",")]
    with working_on(file, weight, settings.seed) as network:
        about, rows = run(network, methods, settings, choices)

    result = {"nodes": len(network.names), "links": len(network.links), **about}
    if options.json:
        click.echo(json.dumps(result | {"notes": network.notes, "results": rows}, indent=2))
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, [key for key in rows[0] if key != "costs"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    else:
        render("simulation", result | {"results": rows})


def _scenarios(
    network: "Network", methods: list[str] | None, settings: "SearchSettings", choices: dict[str, Any]
) -> _Result:
    from mcastd.cli.render.simulation import progress_bar
    from mcastd.sim import comparison, drawing
    from mcastd.sim.methods import routing_of
    from mcastd.sim.scenario import CHURN, churn, read_scenario

    methods, plot, every = (
        methods or ["shortest", "greedy", "paper", "steiner"],
        choices["plot"],
        choices["optimum_every"],
    )
    for method in methods:
        routing_of(method)
    if plot:
        drawing.check_target(plot)
    busiest = max(range(len(network.names)), key=lambda node: len(network.topology.into.get(node, ())))
    root = busiest if choices["root"] is None else network.find(choices["root"])
    scenarios = [
        churn(name, network, root, choices["ticks"], settings.seed)
        if name in CHURN
        else read_scenario(Path(name), network, root)
        for name in choices["names"] or CHURN
    ]
    steps = sum(len(s.ticks) * len(methods) + len(comparison.sampled_ticks(s, every)) for s in scenarios)
    with progress_bar(steps) as advance:
        rows = [row for s in scenarios for row in comparison.compare(network, s, methods, settings, every, advance)]
    if plot:
        drawing.plot_costs(plot, rows)
    return {"root": str(network.names[root])}, rows


def _pairs(
    network: "Network", methods: list[str] | None, settings: "SearchSettings", choices: dict[str, Any]
) -> _Result:
    from mcastd.cli.render.simulation import progress_bar
    from mcastd.sim import pair_experiment

    chosen, runs, by_switch = (
        methods or pair_experiment.METHODS,
        choices["runs"] or 20,
        choices["disjoint"] == "switches",
    )
    with progress_bar(runs * len(chosen)) as advance:
        rows = pair_experiment.compare_pairs(
            [network] * runs,
            chosen,
            choices["receivers"],
            by_switch,
            settings.budget,
            settings.seed,
            lambda *_: advance(),
        )
    return {"runs": runs}, rows


def _experiment(
    network: "Network", methods: list[str] | None, settings: "SearchSettings", choices: dict[str, Any]
) -> _Result:
    from mcastd.cli.render.simulation import progress_bar
    from mcastd.sim.experiments import EXPERIMENTS, run_experiment

    changes = {key: choices[key] for key in _FOR_EXPERIMENTS if choices[key] is not None}
    for key in ("bandwidth", "capacity"):
        if changes.get(key) == 0:
            raise click.BadParameter("expected more than 0", param_hint=f"--{key}")
    if "groups" in changes:
        counts = [count.strip() for count in changes["groups"].split(",")]
        if not all(count.isdecimal() and len(count) < 9 and 0 < int(count) <= _MAX_GROUPS for count in counts):
            raise click.BadParameter(f"expected numbers from 1 to {_MAX_GROUPS:,}, like 50,100", param_hint="--groups")
        changes["groups"] = tuple(map(int, counts))
    experiment = replace(EXPERIMENTS[choices["experiment"]], **changes)
    experiment = replace(experiment, methods=tuple(methods or experiment.methods))
    with progress_bar(len(experiment.groups) * len(experiment.methods) * experiment.runs) as advance:
        return {"runs": experiment.runs}, run_experiment(network, experiment, settings, advance)
