"""What `mcastctl plan` and `mcastctl simulate` share. They need no daemon."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from mcastd.cli import names
from mcastd.cli.options import fail
from mcastd.model.printable import printable
from mcastd.model.units import parse_duration, parse_rate, parse_share

if TYPE_CHECKING:
    from mcastd.sim.network import Network

FILES = """FILE is GML, GraphML, DOT, networkx's JSON, RocketFuel .intra, SteinLib .stp or an edge list.
It may also be ring:N, leaf-spine:LEAVESxSPINES, waxman:N, brite:N, erdos:N,P, random:N or topohub:KEY."""
METHODS = """steiner, shortest, l2bm, load, fewest-entries, greedy, networkx, paper, paper-path, paper-random, tabu,
exact, or module:function; and for two trees, rtf or sherpa"""


def _quantity(parse: Callable[[str], float]) -> Callable[[click.Context, click.Parameter, str], float | None]:
    def convert(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
        try:
            return None if text is None else parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return convert


DURATION: dict[str, Any] = {"callback": _quantity(parse_duration), "metavar": "DURATION", "show_default": True}
RATE: dict[str, Any] = {"callback": _quantity(parse_rate), "metavar": "RATE"}
SHARE: dict[str, Any] = {"callback": _quantity(parse_share), "metavar": "PERCENT", "show_default": True}

file_argument = click.argument("file", shell_complete=names.files)
weight_option = click.option(
    "--weight",
    metavar="NAME",
    help='A link attribute, "distance" or "hops". By default the first that the file allows.',
)
budget_option = click.option("--budget", default="25ms", help="The time limit for one search for a tree.", **DURATION)
seed_option = click.option("--seed", default=0, show_default=True, help="The seed for every random choice.")

disjoint_option = click.option(
    "--disjoint",
    type=click.Choice(["links", "switches"], case_sensitive=False),
    default="links",
    help="What a receiver's two paths should not share.",
)
threshold_option = click.option(
    "--threshold", default="10%", help="The first limit on link load that l2bm tries.", **SHARE
)


def given(*options: str) -> list[str]:
    """Return the flags of those of the named options that are on the command line."""
    context = click.get_current_context()
    chosen = [p for p in context.command.params if p.name in options]
    return [p.opts[0] for p in chosen if context.get_parameter_source(str(p.name)) is not ParameterSource.DEFAULT]


@contextmanager
def working_on(file: str, weight: str | None, seed: int) -> Iterator["Network"]:
    """Load a topology file, and exit with 2 on bad input.

    Whatever a user's function prints goes to stderr, so that stdout holds only the answer.
    """
    from mcastd.sim import InputError, RoutingError
    from mcastd.sim.loading import load

    sys.path.append(os.getcwd())
    try:
        network = load(file, weight, seed)
        try:
            with redirect_stdout(sys.stderr):
                yield network
        finally:
            for note in network.notes:
                click.echo(f"note: {printable(note)}", err=True)
    except (InputError, RoutingError) as error:
        fail(error, status=2)
