"""A subcommand's call to the daemon: how its answer is printed, and what its failure exits with."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from mcastd.api.client import ApiError, BadRequestError, RefusedError
from mcastd.cli.options import Options, examples, fail, json_option, pass_options, socket_option

# The daemon bounds each step itself, but a drain waits behind other drains, and `verify` for each silent switch.
PATIENCE = 600.0


def daemon_command(*lines: str, name: str | None = None) -> Callable[[Callable[..., None]], click.Command]:
    """Make a subcommand that has --socket and --json. `lines` are its examples. The function gets `Options` first."""

    def decorate(function: Callable[..., None]) -> click.Command:
        return socket_option(json_option(click.command(name, epilog=examples(*lines))(pass_options(function))))

    return decorate


@contextmanager
def calling(json_refusal: bool = False, faults: bool = False) -> Iterator[None]:
    """Turn a failed call into a message and an exit status.

    With `json_refusal`, a refusal goes to stdout too. With `faults`, bad input is explained in several lines.
    """
    try:
        yield
    except ApiError as error:
        if json_refusal and isinstance(error, RefusedError):
            click.echo(json.dumps({"error": str(error)}, indent=2))
        is_bad = isinstance(error, BadRequestError)
        fail(*(str(error).split("\n") if faults and is_bad else [error]), status=2 if is_bad else 1)


def show(options: Options, name: str, answer: Any) -> None:
    if options.json:
        click.echo(json.dumps(answer, indent=2))
    else:
        from mcastd.cli.render import render

        render(name, answer)
