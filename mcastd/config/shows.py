"""Reading a show: the channels of some TOML files, SDP files and playlists, which are booked all together."""

from collections.abc import Iterable
from pathlib import Path

from pydantic import Field, ValidationError

from mcastd.config.channel_tables import BARE_SWITCHES, ChannelSection
from mcastd.config.channels import clashes
from mcastd.config.file import ConfigError, explain, read_toml
from mcastd.config.values import Section
from mcastd.media.files import read_media
from mcastd.media.imported import Imported, MediaError
from mcastd.model.channels import Channel


class ShowError(Exception):
    """The files can't be used. The message has a line for each problem."""


class _ShowFile(Section):
    channel: list[ChannelSection] = Field(min_length=1)


def read_show(paths: Iterable[str], bare_switches: bool = False) -> Imported:
    """Read each file: as TOML if its name ends in .toml, and otherwise as `mcastctl import` would.

    With `bare_switches`, a channel may name a switch with no port.
    """
    paths = list(dict.fromkeys(paths))
    tables = [path for path in paths if path.lower().endswith(".toml")]
    try:
        channels = [channel for path in tables for channel in _read_tables(Path(path), bare_switches)]
        imported = read_media(path for path in paths if path not in tables)
    except (ConfigError, MediaError) as error:
        raise ShowError(error) from None
    channels += imported.channels
    if problems := list(clashes(channels)):
        raise ShowError("\n".join(problems[:50]))
    if not channels:
        raise ShowError("\n".join([*imported.notes[:50], "the files hold no channel"]))
    return Imported(tuple(channels), imported.notes)


def _read_tables(path: Path, bare_switches: bool) -> list[Channel]:
    try:
        file = _ShowFile.model_validate(read_toml(path), context={BARE_SWITCHES: bare_switches})
    except ValidationError as error:
        raise ConfigError(path, [explain(details, _ShowFile) for details in error.errors()]) from None
    return [section.channel(f"{path}: channel[{index}]") for index, section in enumerate(file.channel)]
