"""The table of channels, and so what each stream is: its name, its profile, its place in a pair, and what it holds."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.routing import FOR_PAIRS
from mcastd.model.addresses import Address, Vlan
from mcastd.model.channels import Channel, Feed, Lineup
from mcastd.model.pairings import PairedRanges, Side, side_in_channel
from mcastd.model.ports import Port
from mcastd.model.profiles import Profile, Profiles
from mcastd.model.streams import Stream

HoldKey: TypeAlias = tuple[Port, Vlan, Address | None, Address]


class ChannelOrigin(StrEnum):
    """Where a channel comes from. Of two that clash, the one whose origin is listed first counts."""

    CONFIG = "config"
    BOOKED = "booked"
    NMOS = "nmos"


class Hold(NamedTuple):
    """A stream that is kept in place at its sender's port, whether or not it is being sent."""

    port: Port
    vlan: Vlan
    source: Address | None  # None: whichever sends to the group from that port, one at a time
    group: Address
    receivers: frozenset[Port]

    @property
    def key(self) -> HoldKey:
        """What no two holds share."""
        return self.port, self.vlan, self.source, self.group

    @property
    def stream(self) -> Stream:
        """The stream to install. Until its source is known, an address of zeros stands in."""
        return Stream(self.vlan, self.source or bytes(len(self.group)), self.group)

    def is_stand_in(self, stream: Stream) -> bool:
        """Return whether a stream is the one that keeps this hold's place until a source is known."""
        return self.source is None and stream.base == self.stream


class ChannelTable:
    """Owns each origin's channels, the config's profiles and pairs, and the holds."""

    def __init__(self, profiles: Profiles, ranges: PairedRanges) -> None:
        self.profiles = profiles
        self.ranges = ranges
        self._lineups = {origin: Lineup() for origin in ChannelOrigin}
        self._in_use: list[tuple[ChannelOrigin, Lineup]] = []  # those that are not empty
        self._holds: dict[HoldKey, Hold] = {}
        self._without_source: dict[Address, dict[Vlan, Hold]] = {}  # by group, the holds that name no source

    def lineup(self, origin: ChannelOrigin) -> Lineup:
        """Return all of an origin's channels, including any that don't count."""
        return self._lineups[origin]

    def set_lineup(self, origin: ChannelOrigin, lineup: Lineup) -> None:
        self._lineups[origin] = lineup
        self._in_use = [(each, channels) for each, channels in self._lineups.items() if channels]

    # Channels

    def all(self) -> Iterator[Channel]:
        """Yield the channels that count."""
        for origin, lineup in self._in_use:
            yield from (channel for channel in lineup if not self.overridden_by(channel, origin))

    def get(self, name: str) -> Channel | None:
        for origin, lineup in self._in_use:
            if (channel := lineup.get(name)) and not self.overridden_by(channel, origin):
                return channel
        return None

    def counts(self) -> dict[str, int]:
        """Count each origin's channels, including any that are overridden."""
        return {origin.value: len(lineup) for origin, lineup in self._lineups.items()}

    def bandwidths(self) -> set[int]:
        return set[int]().union(*(lineup.bandwidths for _, lineup in self._in_use))

    def origin_of(self, channel: Channel) -> ChannelOrigin | None:
        return next((origin for origin, lineup in self._in_use if lineup.get(channel.name) is channel), None)

    def of_stream(self, stream: Stream) -> Channel | None:
        for origin, lineup in self._in_use:
            if (channel := lineup.of_stream(stream)) and not self.overridden_by(channel, origin):
                return channel
        return None

    def of_group(self, vlan: Vlan, group: Address) -> list[tuple[Feed, Channel]]:
        """Return the channels that a group carries on a VLAN, each with its feed there."""
        return [
            (feed, channel)
            for origin, lineup in self._in_use
            for feed, channel in lineup.of_group(group)
            if feed.vlan in (None, vlan) and not self.overridden_by(channel, origin)
        ]

    def rivals(self, channel: Channel) -> Iterator[Channel]:
        """Yield the channels of every origin that have this one's name, or one of its streams."""
        for _, lineup in self._in_use:
            yield from lineup.rivals(channel)

    def overridden_by(self, channel: Channel, origin: ChannelOrigin) -> Channel | None:
        """Return a channel of an earlier origin that clashes with this one."""
        for earlier, lineup in self._lineups.items():
            if earlier is origin:
                break
            if lineup and (rival := next(lineup.rivals(channel), None)):
                return rival
        return None

    # Streams

    def profile_of(self, stream: Stream) -> Profile:
        channel = self.of_stream(stream)
        return channel_profile(channel, stream.group, self.profiles) if channel else self.profiles.of(stream.group)

    def side_of(self, stream: Stream) -> Side | None:
        """Return a stream's place in a pair, if it has one."""
        return side_in(self.of_stream(stream), stream, self.ranges)

    # Holds

    def hold_at(self, stream: Stream, port: Port) -> Hold | None:
        """Return the hold on a stream that enters at a port."""
        if not self._holds:
            return None
        named = self._holds.get((port, stream.vlan, stream.source, stream.group))
        return named or self._holds.get((port, stream.vlan, None, stream.group))

    def hold_without_source(self, vlan: Vlan, group: Address) -> Hold | None:
        """Return the hold that takes a group from whichever source sends it at the hold's port."""
        return self._without_source.get(group, {}).get(vlan)

    def holds_without_source(self, group: Address) -> list[Hold]:
        """Return those of a group's holds, on every VLAN, that name no source."""
        return list(self._without_source.get(group, {}).values())

    def groups_held_without_source(self) -> list[Address]:
        return list(self._without_source)

    def is_permanent(self, stream: Stream, port: Port) -> bool:
        """Return whether a stream that enters at a port is the very one that a hold installs, and never idles out."""
        hold = self.hold_at(stream, port)
        return hold is not None and hold.stream == stream.base

    def replace_holds(self, old: Iterable[Hold], new: Iterable[Hold]) -> None:
        """Drop a channel's holds, but for any that another channel has taken over, and add its new ones."""
        for hold in old:
            if self._holds.get(hold.key) is hold:
                del self._holds[hold.key]
            if self.hold_without_source(hold.vlan, hold.group) is hold:
                del self._without_source[hold.group][hold.vlan]
                if not self._without_source[hold.group]:
                    del self._without_source[hold.group]
        for hold in new:
            self._holds[hold.key] = hold
            if hold.source is None:
                self._without_source.setdefault(hold.group, {})[hold.vlan] = hold


def channel_profile(channel: Channel, group: Address, profiles: Profiles) -> Profile:
    """Return the profile of a channel's stream: its group's, under the channel's own keys.

    What it inherits must suit its trees: two legs are not doubled again, and only some routings can keep two apart.
    """
    profile = profiles.of(group, over={**channel.profile, "unbooked": "allow"})
    has_two_legs = len(channel.legs) == 2
    if has_two_legs and profile.protection == "dual":
        profile = replace(profile, protection="backup")
    if (has_two_legs or profile.protection == "dual") and profile.routing not in FOR_PAIRS:
        profile = replace(profile, routing="steiner")
    return profile


def side_in(channel: Channel | None, stream: Stream, ranges: PairedRanges) -> Side | None:
    """Return a stream's place in a pair: in its channel if that has two legs, and otherwise among the ranges."""
    return side_in_channel(channel, stream) if channel and len(channel.legs) == 2 else ranges.side_of(stream)
