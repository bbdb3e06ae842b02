"""What `mcastctl plan` and `mcastctl simulate` share. They need no daemon."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from mcastd.cli.options import DURATION, SHARE, fail, printable

if TYPE_CHECKING:
    from mcastd.sim.network import Network

FILES = """FILE is GML, GraphML, DOT, RocketFuel .intra, SteinLib .stp or an edge list.
It may also be ring:N, leaf-spine:LEAVESxSPINES, waxman:N, brite:N, erdos:N,P, random:N or topohub:KEY."""
METHODS = """steiner, shortest, l2bm, load, fewest-entries, greedy, networkx, paper, paper-path, paper-random, tabu,
exact, or module:function; and for two trees, rtf or sherpa"""

file_argument = click.argument("file")
weight_option = click.option(
    "--weight",
    metavar="NAME",
    help='A link attribute, "distance" or "hops". By default the first that the file allows.',
)
budget_option = click.option("--budget", default="25ms", help="The time for one search.", **DURATION)
seed_option = click.option("--seed", default=0, show_default=True, help="For everything that is random.")

disjoint_option = click.option(
    "--disjoint",
    type=click.Choice(["links", "switches"]),
    default="links",
    help="What a receiver's two paths should not share.",
)
threshold_option = click.option("--threshold", default="10%", help="The first that l2bm tries.", **SHARE)


def given(*names: str) -> list[str]:
    """Those of the options that are on the command line, as they are written there."""
    context = click.get_current_context()
    chosen = [p for p in context.command.params if p.name in names]
    return [p.opts[0] for p in chosen if context.get_parameter_source(str(p.name)) is not ParameterSource.DEFAULT]


@contextmanager
def working_on(file: str, weight: str | None, seed: int) -> Iterator["Network"]:
    """Whatever a user's function prints goes to stderr, so that stdout holds only the answer."""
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
        fail(error, 2)
