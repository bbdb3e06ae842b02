"""What the subcommands of `mcastctl` share."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import click

from mcastd.model.units import parse_duration, parse_rate, parse_share


@dataclass
class Options:
    socket: Path | None = None
    json: bool = False


def _remember(context: click.Context, parameter: click.Parameter, value: object) -> None:
    if value and parameter.name:
        setattr(context.ensure_object(Options), parameter.name, value)


# Both may stand before or after the subcommand.
socket_option = click.option(
    "--socket",
    type=click.Path(path_type=Path, readable=False),
    help="The daemon's API socket.",
    expose_value=False,
    callback=_remember,
)
json_option = click.option("--json", is_flag=True, help="Print one JSON value.", expose_value=False, callback=_remember)
pass_options = click.make_pass_decorator(Options, ensure=True)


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


def printable(text: str) -> str:
    """Names come from files, and must not be able to steer a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def fail(error: Exception | str, status: int) -> NoReturn:
    click.echo(f"mcastctl: {printable(str(error))}", err=True)
    sys.exit(status)
