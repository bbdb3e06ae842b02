"""Reading a show: the channels of some TOML files, SDP files and playlists, which are booked all together."""

from collections.abc import Iterable
from pathlib import Path

from pydantic import Field

from mcastd.config.channel_tables import BARE_SWITCHES, ChannelSection
from mcastd.config.channels import clashes
from mcastd.config.toml_file import MAX_PROBLEMS, ConfigError, TomlFile
from mcastd.config.values import Section
from mcastd.media.files import read_media
from mcastd.media.imported import Imported, MediaError
from mcastd.model.channels import Channel


class ShowError(Exception):
    """The files can't be used. The message has a line for each problem."""


class _ShowFile(Section):
    channel: list[ChannelSection] = Field(min_length=1)


def read_show(paths: Iterable[str], bare_switches: bool = False) -> Imported:
    """Read the channels of some files, of which no two may clash."""
    show = read_channels(paths, bare_switches)
    if problems := list(clashes(show.channels)):
        raise ShowError("\n".join(problems[:MAX_PROBLEMS]))
    return show


def read_channels(paths: Iterable[str], bare_switches: bool = False) -> Imported:
    """Read each file, folder or pattern: a file as TOML if its name ends in .toml, and otherwise as `import` would.

    With `bare_switches`, a channel may name a switch with no port.
    """
    try:
        imported = read_media(paths, lambda path: _read_tables(Path(path), bare_switches))
    except (ConfigError, MediaError) as error:
        raise ShowError(error) from None
    if not imported.channels:
        raise ShowError("\n".join([*imported.notes[:MAX_PROBLEMS], "the files hold no channel"]))
    return imported


def _read_tables(path: Path, bare_switches: bool) -> list[Channel]:
    file = TomlFile.read(path)
    sections = file.validate(_ShowFile, {BARE_SWITCHES: bare_switches}).channel
    places = (file.with_line(("channel", index), f"channel[{index}]") for index in range(len(sections)))
    return [section.channel(f"{path}: {place}") for section, place in zip(sections, places, strict=True)]
