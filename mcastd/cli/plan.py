"""`mcastctl plan`."""

import json
import sys
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from mcastd.cli import names
from mcastd.cli.offline import (
    DURATION,
    FILES,
    METHODS,
    RATE,
    budget_option,
    disjoint_option,
    file_argument,
    given,
    seed_option,
    threshold_option,
    weight_option,
    working_on,
)
from mcastd.cli.options import Options, examples, fail, json_option, pass_options, warn
from mcastd.model.words import some

if TYPE_CHECKING:
    from mcastd.engine.algorithms.disjoint.outcomes import CoupleOutcome
    from mcastd.sim.network import Network

_EXAMPLES = examples(
    "plan ring:8 --root 1 --receivers 3,5",
    "plan ring:8 --root 1 --receivers all --protection dual",
    "plan ring:8 --capacity 10Gbps --book show.toml",
)
_ALSO_FOR_A_SHOW = {"delay", "seed"}  # of the choices for one tree


@click.command(epilog=f"{FILES}\n\n{_EXAMPLES}")
@file_argument
@click.option("--root", metavar="NODE", help="An id, or a label that is unique. A .stp file has a default.")
@click.option("--receivers", metavar="A,B,...", multiple=True, help='The nodes to reach, or "all". May be repeated.')
@click.option("--routing", metavar="METHOD", default="steiner", show_default=True, help=f"{METHODS}.")
@click.option(
    "--protection",
    type=click.Choice(["none", "backup", "detour", "dual"], case_sensitive=False),
    default="none",
    show_default=True,
    help="How the tree survives a failure.",
)
@click.option(
    "--max-backups", metavar="N", default=4, show_default=True, help="With --protection backup: the most backup trees."
)
@click.option("--max-delay", help="The longest that a packet may take from the root to a receiver.", **DURATION)
@click.option("--delay", metavar="NAME", help='The link attribute with delays in ms. By default "delay".')
@click.option("--bandwidth", help='Use only links whose "capacity", less their "load", leaves this much free.', **RATE)
@threshold_option
@disjoint_option
@click.option("--max-skew", help="How far apart the delays of a receiver's two paths may be.", **DURATION)
@budget_option
@seed_option
@weight_option
@click.option("--draw", type=click.Path(path_type=Path), help="Also draw the trees to this .svg or .png file.")
@click.option(
    "--book",
    metavar="SHOW",
    multiple=True,
    shell_complete=names.files,
    help="Check a show instead, as book --dry-run would. May be repeated.",
)
@click.option("--config", type=click.Path(path_type=Path), help="With --book: the daemon's config file.")
@click.option("--capacity", help="With --book: the capacity of each link that is given none.", **RATE)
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
    book: tuple[str, ...],
    config: Path | None,
    capacity: int | None,
    **choices: Any,
) -> None:
    """Print the tree for a root and its receivers in a topology file, or check whether a show fits there."""
    from mcastd.sim import drawing
    from mcastd.sim.planning import Choices, plan_trees

    if book:
        for option in given("root", "receivers", "draw", *choices.keys() - _ALSO_FOR_A_SHOW):
            raise click.UsageError(f"{option} is for one tree, and can't be used with --book")
        _check_show(options, file, book, config, capacity, weight, choices["delay"], choices["seed"])
    for option in given("config", "capacity"):
        raise click.UsageError(f"{option} needs --book")
    if given("threshold") and choices["routing"] != "l2bm":
        raise click.UsageError("--threshold needs --routing l2bm")
    if choices["protection"] != "dual":
        for option in given("disjoint", "max_skew"):
            raise click.UsageError(f"{option} needs --protection dual")
    if given("max_backups") and choices["protection"] != "backup":
        raise click.UsageError("--max-backups needs --protection backup")
    with working_on(file, weight, choices["seed"]) as network:
        if not network.terminals and (root is None or not receivers):
            raise click.UsageError("give --root and --receivers")
        start = network.terminals[0] if root is None else network.find(root)
        if receivers == ("all",):
            ends = sorted(network.reachable(start) - {start})
        else:
            ends = [node for text in receivers for node in network.find_all(text)] if receivers else network.terminals
        if draw:
            drawing.check_target(draw)
        trees, elapsed, refused, paths = plan_trees(network, start, ends, Choices(**choices, limit_time=True))
        if draw:
            drawing.draw_trees(draw, network, start, ends, trees)

    result = {
        "nodes": len(network.names),
        "links": len(network.links),
        "elapsed_ms": round(elapsed * 1000, 3),
        "root": str(network.names[start]),
        "receivers": list(dict.fromkeys(str(network.names[node]) for node in ends)),
        "notes": network.notes,
        "refused": [{"receiver": str(name), "reason": reason} for name, reason in refused.items()],
        "trees": [
            {"role": tree.role, "cost": _tidy(tree.cost), "links": [[str(a), str(b)] for a, b in tree.links]}
            | ({} if tree.lower_bound is None else {"lower_bound": _tidy(tree.lower_bound)})
            | ({"delay_ms": _tidy(1000 * max(tree.delays.values()))} if tree.delays else {})
            for tree in trees
        ],
    }
    if choices["protection"] == "dual":
        result["paths"] = [_paths(network, outcome, labelled=not options.json) for outcome in paths]
    if trees[0].detours is not None:
        result["detours"] = [
            {"link": list(map(str, link)), "nodes": way and list(map(str, way)), "entries": len(way) - 1 if way else 0}
            for link, way in trees[0].detours.items()
        ]
    if trees[0].coverage:
        result["coverage"] = {kind: count._asdict() for kind, count in trees[0].coverage.items()}
    if options.json:
        click.echo(json.dumps(result, indent=2))
    else:
        from mcastd.cli.render import render

        render("plan", result | {"labels": {str(network.names[node]): text for node, text in network.labels.items()}})
    if refused:
        fail(some([f'"{name}" is refused: {reason}' for name, reason in refused.items()], "; ", most=1), status=1)


def _check_show(
    options: Options,
    file: str,
    show_files: tuple[str, ...],
    config_file: Path | None,
    capacity: int | None,
    weight: str | None,
    delay: str | None,
    seed: int,
) -> NoReturn:
    """Print the answer that `book --dry-run` would get, and exit as that does."""
    from mcastd.cli.calls import show
    from mcastd.config.compiled import CompiledConfig
    from mcastd.config.file import ConfigError, load_config
    from mcastd.config.sections import Config
    from mcastd.config.shows import ShowError, read_show
    from mcastd.sim.shows.checking import check_show

    try:
        channels, notes = read_show(show_files, bare_switches=True)
        config = load_config(config_file) if config_file else Config()
    except (ShowError, ConfigError) as error:
        fail(*str(error).split("\n"), status=2)
    for note in notes:
        warn(note)
    with working_on(file, weight, seed) as network:
        answer = check_show(network, channels, CompiledConfig(config), capacity, delay)
    show(options, "book", answer if options.json else answer | {"count": len(channels), "dry_run": True})
    sys.exit(0 if answer["ok"] else 1)


def _paths(network: "Network", outcome: "CoupleOutcome", labelled: bool) -> dict[str, Any]:
    """Describe one receiver's red and blue paths. With `labelled`, nodes have their labels, as in the trees."""
    from mcastd.model.topology import Link, SharedRisk

    def node(number: int) -> str:
        name = str(network.names[number])
        label = network.labels.get(number, name)
        return f"{name} ({label})" if labelled and label != name else name

    def name(risk: Any) -> dict[str, str]:
        if isinstance(risk, Link):
            return {"kind": "link", "name": f"{node(risk.tail)} - {node(risk.head)}"}
        return (
            {"kind": "shared", "name": risk.name}
            if isinstance(risk, SharedRisk)
            else {"kind": "switch", "name": node(risk)}
        )

    return {
        **dict.fromkeys(("red", "blue"), node(outcome.couple[0])),
        "delay_ms": [None if delay in (None, inf) else _tidy(1000 * (delay or 0)) for delay in outcome.delays],
        "skewed": outcome.skewed,
        "shared": [name(risk) | {"avoidable": avoidable} for risk, avoidable in outcome.shared.items()],
        "protected": outcome.protected,
    }


def _tidy(number: float) -> float:
    """Round away the noise that adding floats leaves."""
    return int(number) if number == int(number) else float(f"{number:.12g}")
