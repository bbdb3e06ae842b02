"""Making one lineup of senders that may share a label or a stream. Whoever had either first keeps it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from mcastd.model.channels import MAX_CHANNELS, MAX_NAME_LENGTH, Channel, Lineup

MAX_CHANNELS_OF_A_GROUP = 256  # each is compared with all the others

_SHORT_ID = 8


class Origin(NamedTuple):
    """Which sender a channel is from, and which of the channels in that sender's SDP it is."""

    sender_id: str
    number: int


class Arbiter:
    """Owns what each sender asked for and was given in the last lineup."""

    def __init__(self) -> None:
        self._asked: dict[Origin, Channel] = {}
        self._names: dict[Origin, str] = {}

    def settle(self, asked: Mapping[Origin, Channel]) -> tuple[Lineup, list[str]]:
        """Return the lineup and its problems. A second channel on a stream is left out, and a namesake is renamed."""
        kept = {origin: name for origin, name in self._names.items() if self._asks_same_name(origin, asked)}
        holders = {name: origin for origin, name in kept.items()}
        lineup = Lineup()
        names: dict[Origin, str] = {}
        problems: list[str] = []
        for origin in sorted(asked, key=lambda origin: (not self._keeps_streams(origin, asked[origin]), origin)):
            channel = asked[origin]
            if len(lineup) >= MAX_CHANNELS:
                problems.insert(0, f"the registry gives more than {MAX_CHANNELS:,} channels; the rest are left out")
                break
            if reason := _why_left_out(channel, lineup):
                problems.append(f"{channel.label} is left out: {reason}")
                continue
            holder = holders.setdefault(channel.name, origin)
            if holder != origin:
                name = kept.get(origin) or _free_name(channel.name, origin, holders)
                holders[name] = origin
                problems.append(f'{channel.label} is called "{name}", since sender {holder.sender_id} has its name')
                channel = replace(channel, name=name)
            lineup.add(channel)
            names[origin] = channel.name
        self._names = names
        self._asked = {origin: asked[origin] for origin in names}
        return lineup, problems

    def _asks_same_name(self, origin: Origin, asked: Mapping[Origin, Channel]) -> bool:
        return origin in asked and asked[origin].name == self._asked[origin].name

    def _keeps_streams(self, origin: Origin, channel: Channel) -> bool:
        before = self._asked.get(origin)
        return before is not None and _streams(before) == _streams(channel)


def _streams(channel: Channel) -> list[tuple[bytes, bytes | None]]:
    return [(leg.group, leg.source) for leg in channel.legs]


def _why_left_out(channel: Channel, lineup: Lineup) -> str | None:
    for leg in channel.legs:
        on_group = lineup.of_group(leg.group)
        if len(on_group) >= MAX_CHANNELS_OF_A_GROUP:
            return f"{MAX_CHANNELS_OF_A_GROUP} other channels have the group of {leg}"
        for feed, other in on_group:
            if feed.overlaps(leg):
                return f"{other.label} is already on {feed}"
    return None


def _free_name(label: str, origin: Origin, taken: Mapping[str, Origin]) -> str:
    """Return the label with the start of the sender's ID, and with a number too if even that is taken."""
    short_id = origin.sender_id[:_SHORT_ID]
    name = with_suffix(label, f"({short_id})")
    if name in taken:
        name = with_suffix(label, f"({origin.sender_id})")
    number = 1
    while name in taken:
        number += 1
        name = with_suffix(label, f"({origin.sender_id} {number})")
    return name


def with_suffix(name: str, suffix: str) -> str:
    """Add a word to a name, which is shortened if it must be."""
    room = MAX_NAME_LENGTH - len(suffix) - 1
    return f"{name[:room].rstrip()} {suffix}"
