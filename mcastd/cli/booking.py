"""`mcastctl book` and `unbook`."""

import json
import sys

import click
from click.shell_completion import CompletionItem

from mcastd.api.client import post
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

    Each FILE is a .toml file with [[channel]] entries, an SDP file, a playlist or a folder of those two. A channel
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
    if len(json.dumps(body)) > MAX_SHOW_BYTES:
        fail(f"the show is larger than the limit of {MAX_SHOW_BYTES >> 20} MiB; book it in parts", status=2)
    with calling(json_refusal=options.json):
        answer = post(options.daemon, "book", body, PATIENCE)
    show(options, "book", answer if options.json else answer | {"count": len(channels), "dry_run": dry_run})
    sys.exit(0 if answer["ok"] else 1)


@daemon_command("unbook 'Camera 1' 'Camera 2'")
@click.argument("channels", nargs=-1, required=True, metavar="NAME...", shell_complete=names.offer(names.bookings))
def unbook(options: Options, channels: tuple[str, ...]) -> None:
    """Undo the bookings of some channels, and free their room."""
    with calling(json_refusal=options.json):
        answer = post(options.daemon, "unbook", {"names": channels}, PATIENCE)
    show(options, "unbook", answer if options.json else answer | {"names": channels})
