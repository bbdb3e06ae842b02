"""What each reader of files returns or raises, and the rule for channels that clash."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from mcastd.model.channels import MAX_NAME_LENGTH, Channel, Lineup, describe_clash, shared_feed


class Imported(NamedTuple):
    """Channels, and a note on each thing that was left out or changed. Both may hold any text from the file."""

    channels: tuple[Channel, ...]
    notes: tuple[str, ...]


class MediaError(Exception):
    """A file can't be used. The message names the file and the cause."""


def make_distinct(channels: Iterable[Channel]) -> Imported:
    """Leave out the later of two channels on one stream, and number the later of two with one name."""
    given = list(channels)
    given_names = {channel.name for channel in given}
    last_numbers: dict[str, int] = {}
    lineup = Lineup()
    notes = []
    for channel in given:
        if other := _on_the_same_stream(channel, lineup):
            shared = shared_feed(channel, other)
            notes.append(f"{channel.label} is left out, since {other.label} is also on {shared}")
            continue
        if namesake := lineup.get(channel.name):
            name = _number(channel.name, given_names, last_numbers)
            notes.append(f'{describe_clash(channel, namesake)}, so it is named "{name}"')
            channel = replace(channel, name=name)
        lineup.add(channel)
    return Imported(tuple(lineup), tuple(notes))


def _on_the_same_stream(channel: Channel, lineup: Lineup) -> Channel | None:
    nameless = replace(channel, name="")
    return next(lineup.rivals(nameless), None)


def _number(name: str, given_names: set[str], last_numbers: dict[str, int]) -> str:
    """Return the name with its next number that no other channel has, and count that number as used."""
    stem = name[: MAX_NAME_LENGTH - len(" (99999)")].rstrip()
    while True:
        last_numbers[stem] = last_numbers.get(stem, 1) + 1
        numbered = f"{stem} ({last_numbers[stem]})"
        if numbered not in given_names:
            return numbered
