"""The daemon's names for things, as candidates for shell completion."""

import re
from collections.abc import Callable, Iterable
from os.path import expanduser
from pathlib import Path
from typing import Any, TypeAlias

import click
from click.shell_completion import CompletionItem

from mcastd.api.client import ApiError, get
from mcastd.cli.options import Options

_Names: TypeAlias = Callable[[click.Context, str], Iterable[str]]

_TIMEOUT = 2.0
# Switches choose their own names. One that a shell would expand, or mcastctl take for an option, is never offered.
_PLAIN = r"\w[\w.:/@+-]*"


def files(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """A `shell_complete` that has the shell offer its own file names."""
    return [CompletionItem(typed, "file")]


def offer(names: _Names) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """Make a `shell_complete` of one of the functions below. It offers nothing if the daemon does not answer."""

    def complete(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
        try:
            return sorted({name for name in names(context, typed) if name.startswith(typed) and _is_plain(name)})
        except ApiError:
            return []

    return complete


def switches(context: click.Context, typed: str) -> list[str]:
    return [row["name"] for row in _get(context, "switches")]


def ports(context: click.Context, typed: str) -> list[str]:
    return [row["port"] for row in _get(context, "ports", switch=context.params.get("switch"))]


def edges(context: click.Context, typed: str) -> list[str]:
    return [f"{row['switch']}:{row['port']}" for row in _get(context, "ports", kind="edge")]


def targets(context: click.Context, typed: str) -> list[str]:
    """Switches, and after a colon, the ends of links."""
    if ":" not in typed:
        return switches(context, typed)
    return [f"{row[end]}:{row[end + '_port']}" for row in _get(context, "links") for end in "ab"]


def missing(context: click.Context, typed: str) -> list[str]:
    """Switches that are not connected or have a link that is down, and after a colon, the ends of such links."""
    down = _get(context, "links", state="down")
    if ":" in typed:
        return [f"{row[end]}:{row[end + '_port']}" for row in down for end in "ab"]
    disconnected = [row["name"] for row in _get(context, "switches", state="disconnected")]
    return disconnected + [row[end] for row in down for end in "ab"]


def missing_beyond(context: click.Context, typed: str) -> list[str]:
    """The far ends of the links that are down at the first argument."""
    near = context.params.get("a")
    found = []
    for row in _get(context, "links", state="down"):
        for this, other in ("ab", "ba"):
            if near in (row[this], f"{row[this]}:{row[this + '_port']}"):
                found.append(f"{row[other]}:{row[other + '_port']}" if ":" in typed else row[other])
    return found


def drains(context: click.Context, typed: str) -> list[str]:
    return list(_get(context, "status")["drains"])


def groups(context: click.Context, typed: str) -> list[str]:
    return [row["group"] for name in ("members", "streams") for row in _get(context, name)] + channels(context, typed)


def channels(context: click.Context, typed: str) -> list[str]:
    return [row["name"] for row in _get(context, "channels")]


def bookings(context: click.Context, typed: str) -> list[str]:
    return [row["name"] for row in _get(context, "channels", origin="booked")]


def sources(context: click.Context, typed: str) -> list[str]:
    return [row["source"] for row in _get(context, "streams")]


def macs(context: click.Context, typed: str) -> list[str]:
    return [row["mac"] for row in _get(context, "hosts")]


def _is_plain(name: str) -> bool:
    return bool(re.fullmatch(_PLAIN, name))


def _get(context: click.Context, name: str, **query: object) -> Any:
    """Ask the daemon for a list. A tilde in --socket is expanded here, since the shell has not yet done that."""
    return get(Path(expanduser(context.ensure_object(Options).daemon)), name, query, _TIMEOUT)
