"""Channels: streams that have a name, and are known before their first packet.

The config, SDP files, playlists, bookings and an NMOS registry all give this one value.
"""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcastd.model.addresses import Address, Mac, Vlan, format_address
from mcastd.model.streams import Stream

MAX_CHANNELS = 16_384  # of each origin
MAX_NAME_LENGTH = 200


class PortName(NamedTuple):
    """A port as an operator names it. Its switch need not be connected."""

    switch: str
    port: str

    def __str__(self) -> str:
        return f"{self.switch}:{self.port}"


class Feed(NamedTuple):
    """What one sender gives a channel: a leg, or a standby."""

    group: Address
    source: Address | None = None  # None: any
    vlan: Vlan = None  # None: any
    sender: PortName | None = None  # the key `from`
    mac: Mac | None = None
    receivers: tuple[PortName, ...] = ()  # the key `to`

    def __str__(self) -> str:
        source = f"{format_address(self.source)} > " if self.source else ""
        vlan = f" on VLAN {self.vlan}" if self.vlan else ""
        return f"{source}{format_address(self.group)}{vlan}"

    def matches(self, stream: Stream) -> bool:
        return stream.group == self.group and self.source in (None, stream.source) and self.vlan in (None, stream.vlan)

    def overlaps(self, other: "Feed") -> bool:
        """Return whether one stream could match both."""
        share_a_source = None in (self.source, other.source) or self.source == other.source
        share_a_vlan = None in (self.vlan, other.vlan) or self.vlan == other.vlan
        return self.group == other.group and share_a_source and share_a_vlan


@dataclass(frozen=True, slots=True)
class Channel:
    """One programme. It has one leg, or a red and a blue one, or one leg and a standby. No two of those overlap."""

    name: str
    legs: tuple[Feed, ...]
    profile: Mapping[str, Any] = field(default_factory=dict)  # the fields of `Profile` that it sets
    standby: Feed | None = None
    on_air: bool = True  # it should be sent even while nobody is watching
    place: str = field(default="", compare=False)  # where it was written, for messages

    @property
    def feeds(self) -> tuple[Feed, ...]:
        return (*self.legs, self.standby) if self.standby else self.legs

    @property
    def label(self) -> str:
        """Its name and place, for a message."""
        return f'"{self.name}" ({self.place})' if self.place else f'"{self.name}"'


class Lineup:
    """Channels with distinct names, of which no two share a stream. Once it is handed on, it is not changed."""

    def __init__(self, channels: Iterable[Channel] = ()) -> None:
        """Raises ValueError at the first clash."""
        self.bandwidths: set[int] = set()  # that the channels give
        self._by_name: dict[str, Channel] = {}
        self._spellings: dict[str, list[str]] = {}  # the names, by their folded form
        self._by_group: dict[Address, dict[Address | None, list[tuple[Feed, Channel]]]] = {}  # and then by source
        for channel in channels:
            self.add(channel)

    def __len__(self) -> int:
        return len(self._by_name)

    def __iter__(self) -> Iterator[Channel]:
        return iter(self._by_name.values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lineup) and self._by_name == other._by_name

    def get(self, name: str) -> Channel | None:
        return self._by_name.get(name)

    def spellings(self, name: str) -> Sequence[str]:
        """Return the names that are this one, in any letter case."""
        return self._spellings.get(fold_name(name), ())

    def folded_names(self) -> Iterable[str]:
        return self._spellings.keys()

    def of_stream(self, stream: Stream) -> Channel | None:
        if stream.group not in self._by_group:
            return None
        return next(
            (channel for feed, channel in self.of_group(stream.group, stream.source) if feed.matches(stream)), None
        )

    def of_group(self, group: Address, source: Address | None = None) -> list[tuple[Feed, Channel]]:
        """Return a group's feeds with their channels: all of them, or those that a source could send."""
        by_source = self._by_group.get(group, {})
        if source:
            return [*by_source.get(source, ()), *by_source.get(None, ())]
        return [each for feeds in by_source.values() for each in feeds]

    def rivals(self, channel: Channel) -> Iterator[Channel]:
        """Yield the channels of this lineup that have the name of `channel`, or one of its streams."""
        if namesake := self._by_name.get(channel.name):
            yield namesake
        for feed in channel.feeds:
            yield from (other for its_feed, other in self.of_group(feed.group, feed.source) if its_feed.overlaps(feed))

    def add(self, channel: Channel) -> None:
        """Raises ValueError, with a message that names both, if the channel clashes with another."""
        if other := next(self.rivals(channel), None):
            raise ValueError(describe_clash(channel, other))
        self._by_name[channel.name] = channel
        self._spellings.setdefault(fold_name(channel.name), []).append(channel.name)
        if bandwidth := channel.profile.get("bandwidth"):
            self.bandwidths.add(bandwidth)
        for feed in channel.feeds:
            self._by_group.setdefault(feed.group, {}).setdefault(feed.source, []).append((feed, channel))


class Registered(NamedTuple):
    """What an NMOS registry says of the plant."""

    channels: Lineup
    receivers: frozenset[tuple[Mac, Mac]] = frozenset()  # the two interfaces of each receiver that has two


def describe_clash(channel: Channel, other: Channel) -> str:
    """Say which name or stream two channels share."""
    if channel.name == other.name:
        return f"{channel.label} on {channel.legs[0]} has the same name as {other.label} on {other.legs[0]}"
    return f"{channel.label} and {other.label} are both on {shared_feed(channel, other)}"


def shared_feed(channel: Channel, other: Channel) -> Feed:
    """Return the first feed of a channel that overlaps a feed of the other. There must be one."""
    return next(feed for feed in channel.feeds if any(map(feed.overlaps, other.feeds)))


def fold_name(name: str) -> str:
    """Return the form in which names are compared: letter case, spacing and how accents are encoded don't count."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def with_suffix(name: str, suffix: str) -> str:
    """Add a word to a name, which is shortened if it must be."""
    length = MAX_NAME_LENGTH - len(suffix) - 1
    return f"{name[:length].rstrip()} {suffix}"


def tidy_name(text: str) -> str:
    """Make a name of text from outside: one line, with single spaces, and not too long. It may be empty."""
    return " ".join(text.split())[:MAX_NAME_LENGTH].rstrip()
