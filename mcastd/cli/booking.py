"""`mcastctl book` and `unbook`."""

import sys

import click
from click.shell_completion import CompletionItem

from mcastd.api.client import encode, post
from mcastd.api.lists import MAX_SHOW_BYTES
from mcastd.cli import names
from mcastd.cli.calls import PATIENCE, calling, daemon_command, show
from mcastd.cli.options import Options, fail, warn


@daemon_command("book show.toml", "book --dry-run show.toml", "book camera1.sdp lineup.m3u")
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="FILE...",
    shell_complete=lambda _, __, typed: [CompletionItem(typed, "file")],
)
@click.option("--dry-run", is_flag=True, help="Only answer, and book nothing.")
def book(options: Options, files: tuple[str, ...], dry_run: bool) -> None:
    """Book channels: all of them, or none.

    Each FILE is a .toml file with [[channel]] entries, an SDP file, a playlist or a folder of those. A channel
    replaces any booking with its name. Exits with 1 if the show is refused.
    """
    from mcastd.config.channel_tables import as_table
    from mcastd.config.shows import ShowError, read_show

    try:
        channels, notes = read_show(files)
    except ShowError as error:
        fail(*str(error).split("\n"), status=2)
    for note in notes:
        warn(note)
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
    shell_complete=lambda _, __, typed: [CompletionItem(typed, "file")],
    help="Unbook the channels that `book FILE` would book. May be repeated.",
)
def unbook(options: Options, channels: tuple[str, ...], files: tuple[str, ...]) -> None:
    """Undo the bookings of some channels, and free their room.

    A name that is not booked is reported, and is no error.
    """
    if bool(channels) == bool(files):
        raise click.UsageError("give either the channels' names or --file")
    body = {"names": _names_in(files), "exact": True} if files else {"names": channels}
    with calling(json_refusal=options.json):
        answer = post(options.daemon, "unbook", body, PATIENCE)
    show(options, "unbook", answer)


def _names_in(files: tuple[str, ...]) -> list[str]:
    from mcastd.config.shows import ShowError, read_channels

    try:
        channels, notes = read_channels(files)
    except ShowError as error:
        fail(*str(error).split("\n"), status=2)
    for note in notes:
        warn(note)
    return [channel.name for channel in channels]
