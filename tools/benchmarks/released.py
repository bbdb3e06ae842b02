"""Measuring the released daemon beside the current one."""

from typing import TypeVar

import click

from mcastd.lab.versions import CURRENT, ReleaseMissingError, Version, released_version

T = TypeVar("T")

released_option = click.option("--released", is_flag=True, help="Also measure the released daemon, and give ratios.")


def versions_to_measure(released: bool, commit: str | None = None) -> list[Version]:
    """Return the current version, and then the released one or another commit. If that is not at hand, say so."""
    if not (released or commit):
        return [CURRENT]
    try:
        other = released_version(commit) if commit else released_version()
        return [CURRENT, click.get_current_context().with_resource(other)]
    except ReleaseMissingError as error:
        click.echo(f"nothing is compared with the release: {error}")
        return [CURRENT]


def in_turn(versions: list[T], round_number: int) -> list[T]:
    """Return the order for one round. It alternates, so that neither version gains by always going first."""
    return versions[::-1] if round_number % 2 else versions


def daemon_name(version: Version) -> str:
    return "mcastd" if version == CURRENT else f"mcastd {version.name}"


def show_ratio(what: str, current: float, released: float, release: Version) -> None:
    """Print a figure of both versions, and the current one's as a multiple of the released one's."""
    ratio = f"{current / released:.2f}" if released else "undefined"
    click.echo(f"{what}: {current:,.2f} now, {released:,.2f} in {release.name}; ratio {ratio}")
