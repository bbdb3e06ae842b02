"""The `mcastctl` command. Each subcommand imports what it needs, so that the quick ones start quickly."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import click

from mcastd import __version__
from mcastd.daemon.paths import find_socket

_VIEWS = {
    "status": "Show counts, and whether the fabric has settled.",
    "switches": "List the switches.",
    "links": "List the links between switches.",
    "members": "List each port's groups and source filters.",
    "streams": "Show each stream with its trees.",
}


@dataclass
class _Options:
    socket: Path | None = None
    json: bool = False


def _remember(context: click.Context, parameter: click.Parameter, value: object) -> None:
    if value and parameter.name:
        setattr(context.ensure_object(_Options), parameter.name, value)


# Both may stand before or after the subcommand.
_socket_option = click.option(
    "--socket",
    type=click.Path(path_type=Path, readable=False),
    help="The daemon's API socket.",
    expose_value=False,
    callback=_remember,
)
_json_option = click.option(
    "--json", is_flag=True, help="Print one JSON value.", expose_value=False, callback=_remember
)
_pass_options = click.make_pass_decorator(_Options, ensure=True)


def _fail(error: Exception) -> NoReturn:
    click.echo(f"mcastctl: {error}", err=True)
    sys.exit(1)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@_socket_option
@_json_option
@click.version_option(__version__, message="mcastctl %(version)s")
def main() -> None:
    """Look into a running mcastd, or try it out with `demo`."""


def _add_view(name: str, summary: str) -> None:
    @main.command(name, help=summary)
    @_socket_option
    @_json_option
    @_pass_options
    def show(options: _Options) -> None:
        from mcastd.api.client import ApiError, get

        try:
            value = get(options.socket or find_socket(), name)
        except ApiError as error:
            _fail(error)
        if options.json:
            click.echo(json.dumps(value, indent=2))
        else:
            from mcastd.cli.render import render

            render(name, value)


for _name, _summary in _VIEWS.items():
    _add_view(_name, _summary)


@main.command()
@click.option("--keep", is_flag=True, help="Leave the fabric running until Ctrl-C, and show how to explore it.")
@_json_option
@_pass_options
def demo(options: _Options, keep: bool) -> None:
    """Stream across a private Open vSwitch fabric, cut a link, and measure the outage."""
    from mcastd.cli.demo import run_demo
    from mcastd.lab.processes import LabError

    try:
        sys.exit(run_demo(keep, options.json))
    except LabError as error:
        _fail(error)


if __name__ == "__main__":
    main(prog_name="mcastctl")
