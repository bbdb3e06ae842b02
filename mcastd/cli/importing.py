"""`mcastctl import`: print the channels of SDP files and playlists. It needs no daemon."""

import json
from typing import Any

import click
import tomli_w

from mcastd.cli import names
from mcastd.cli.options import Options, examples, fail, json_option, pass_options
from mcastd.config.channel_tables import as_table
from mcastd.media.files import read_media
from mcastd.media.imported import MediaError, make_distinct
from mcastd.model.addresses import format_address
from mcastd.model.channels import Channel
from mcastd.model.printable import printable


@click.command("import", epilog=examples("import camera1.sdp", "import sdp/ tv.m3u > show.toml", "import --json sdp/"))
@click.argument("files", metavar="FILE...", nargs=-1, required=True, shell_complete=names.files)
@json_option
@pass_options
def import_(options: Options, files: tuple[str, ...]) -> None:
    """Print the channels in SDP files and M3U playlists, as TOML for the config or a booking.

    FILE may also be a folder or a pattern. Notes on what was skipped or renamed go to the standard error.
    """
    try:
        imported = read_media(files)
    except MediaError as error:
        fail(error, status=2)
    distinct = make_distinct(imported.channels)
    for note in (*imported.notes, *distinct.notes):
        click.echo(f"note: {printable(note)}", err=True)
    if options.json:
        click.echo(json.dumps([_as_json(channel) for channel in distinct.channels], indent=2))
    else:
        # As bytes, since TOML is UTF-8 in any locale.
        click.echo("\n".join(map(_as_toml, distinct.channels)).encode(), nl=False)


def _as_json(channel: Channel) -> dict[str, Any]:
    legs = [
        {"group": format_address(leg.group), "source": format_address(leg.source) if leg.source else None}
        for leg in channel.legs
    ]
    return {"name": channel.name, "bandwidth_bps": channel.profile.get("bandwidth"), "legs": legs}


def _as_toml(channel: Channel) -> str:
    """Write one [[channel]] table, which can be appended to a file that has others."""
    # Given a list, tomli-w would write short tables inline, as `channel = [...]`.
    table = tomli_w.dumps({"channel": as_table(channel)}).replace("[channel]", "[[channel]]", 1)
    return "".join(map(_escape, table))


def _escape(character: str) -> str:
    """Write a character that could steer a terminal as its TOML escape. tomli-w escapes only those of ASCII."""
    if character.isprintable() or character == "\n":
        return character
    code = ord(character)
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
