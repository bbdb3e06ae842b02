"""Resolving clashes between senders. Of two with one label or one stream, the sender that had it first keeps it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from mcastd.model.channels import MAX_CHANNELS, Channel, Lineup, with_suffix

MAX_CHANNELS_OF_A_GROUP = 256  # each is compared with all the others

_SHORT_ID = 8


class SenderChannel(NamedTuple):
    """Which sender a channel is from, and which of the channels in that sender's SDP it is."""

    sender_id: str
    number: int


class ClashResolver:
    """Owns the channel that each sender described in the last lineup, and the name that the channel got."""

    def __init__(self) -> None:
        self._asked: dict[SenderChannel, Channel] = {}
        self._names: dict[SenderChannel, str] = {}

    def resolve(self, asked: Mapping[SenderChannel, Channel]) -> tuple[Lineup, list[str]]:
        """Return the lineup and its problems. A channel whose stream is taken is left out.

        A channel whose name is taken is renamed.
        """
        kept = {key: name for key, name in self._names.items() if self._asks_same_name(key, asked)}
        holders = {name: key for key, name in kept.items()}
        lineup = Lineup()
        names: dict[SenderChannel, str] = {}
        problems: list[str] = []
        for key in sorted(asked, key=lambda key: (not self._keeps_streams(key, asked[key]), key)):
            channel = asked[key]
            if len(lineup) >= MAX_CHANNELS:
                problems.insert(0, f"the registry gives more than {MAX_CHANNELS:,} channels; the rest are left out")
                break
            if reason := _why_left_out(channel, lineup):
                problems.append(f"{channel.label} is left out: {reason}")
                continue
            holder = holders.setdefault(channel.name, key)
            if holder != key:
                name = kept.get(key) or _free_name(channel.name, key, holders)
                holders[name] = key
                problems.append(f'{channel.label} is called "{name}", since sender {holder.sender_id} has its name')
                channel = replace(channel, name=name)
            lineup.add(channel)
            names[key] = channel.name
        self._names = names
        self._asked = {key: asked[key] for key in names}
        return lineup, problems

    def _asks_same_name(self, key: SenderChannel, asked: Mapping[SenderChannel, Channel]) -> bool:
        return key in asked and asked[key].name == self._asked[key].name

    def _keeps_streams(self, key: SenderChannel, channel: Channel) -> bool:
        before = self._asked.get(key)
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


def _free_name(label: str, key: SenderChannel, taken: Mapping[str, SenderChannel]) -> str:
    """Return the label with the start of the sender's ID, and with a number too if even that is taken."""
    short_id = key.sender_id[:_SHORT_ID]
    name = with_suffix(label, f"({short_id})")
    if name in taken:
        name = with_suffix(label, f"({key.sender_id})")
    number = 1
    while name in taken:
        number += 1
        name = with_suffix(label, f"({key.sender_id} {number})")
    return name
