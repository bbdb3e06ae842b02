"""`mcastctl book` and `unbook`."""

import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import click

from mcastd.api.client import encode, post
from mcastd.api.lists import MAX_SHOW_BYTES
from mcastd.cli import names
from mcastd.cli.calls import PATIENCE, calling, daemon_command, show
from mcastd.cli.options import Options, fail, warn

if TYPE_CHECKING:
    from mcastd.media.imported import Imported
    from mcastd.model.channels import Channel


@daemon_command("book show.toml", "book --dry-run show.toml", "book camera1.sdp lineup.m3u")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", shell_complete=names.files)
@click.option("--dry-run", is_flag=True, help="Say whether the channels would fit, and book nothing.")
def book(options: Options, files: tuple[str, ...], dry_run: bool) -> None:
    """Book channels: all of them, or none.

    Each FILE is a .toml file with [[channel]] entries, an SDP file, a playlist or a folder of those. A channel
    replaces any booking with its name. Exits with 1 if the show is refused.
    """
    from mcastd.config.channel_tables import as_table
    from mcastd.config.shows import read_show

    channels = _read(read_show, files)
    body = {"channels": list(map(as_table, channels)), "dry_run": dry_run}
    if (size := len(encode(body))) > MAX_SHOW_BYTES:
        limit = f"the limit of {MAX_SHOW_BYTES >> 20} MiB"
        fail(f"as JSON, the show has {size:,} bytes, and is larger than {limit}; book it in parts", status=2)
    with calling(json_refusal=options.json):
        answer = post(options.daemon, "book", body, PATIENCE)
    show(options, "book", answer if options.json else answer | {"count": len(channels), "dry_run": dry_run})
    sys.exit(0 if answer["ok"] else 1)


@daemon_command("unbook 'Camera 1' 'Camera 2'", "unbook --file show.toml")
@click.argument("channels", nargs=-1, metavar="[NAME]...", shell_complete=names.offer(names.bookings))
@click.option(
    "--file",
    "files",
    metavar="FILE",
    multiple=True,
    shell_complete=names.files,
    help="Unbook the channels that `book FILE` would book. May be repeated.",
)
def unbook(options: Options, channels: tuple[str, ...], files: tuple[str, ...]) -> None:
    """Undo the bookings of some channels, and free their bandwidth.

    A name that is not booked is reported, and is no error.
    """
    if bool(channels) == bool(files):
        raise click.UsageError("give either the channels' names or --file")
    body = {"names": _names_in(files), "exact": True} if files else {"names": channels}
    with calling(json_refusal=options.json):
        answer = post(options.daemon, "unbook", body, PATIENCE)
    show(options, "unbook", answer)


def _names_in(files: tuple[str, ...]) -> list[str]:
    from mcastd.config.shows import read_channels

    return [channel.name for channel in _read(read_channels, files)]


def _read(reader: Callable[[Iterable[str]], "Imported"], files: tuple[str, ...]) -> tuple["Channel", ...]:
    """Return the channels of some files, and print the notes on them. Exit with 2 if the files can't be used."""
    from mcastd.config.shows import ShowError

    try:
        channels, notes = reader(files)
    except ShowError as error:
        fail(*str(error).split("\n"), status=2)
    for note in notes:
        warn(note)
    return channels
