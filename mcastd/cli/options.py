"""What the subcommands of `mcastctl` share."""

import sys
from pathlib import Path
from typing import NoReturn

import click

from mcastd.config.paths import find_socket
from mcastd.model.printable import printable


class Options:
    socket: Path | None = None
    json = False

    @property
    def daemon(self) -> Path:
        return self.socket or find_socket()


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


def examples(*lines: str) -> str:
    """The end of a command's help. The \\b keeps click from filling the lines."""
    return "\b\nExamples:\n" + "\n".join(f"  mcastctl {line}" for line in lines)


def warn(*lines: object) -> None:
    click.echo("mcastctl: " + "\n".join(printable(str(line)) for line in lines), err=True)


def fail(*lines: object, status: int) -> NoReturn:
    warn(*lines)
    sys.exit(status)
