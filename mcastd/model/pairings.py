"""Which streams are the two legs of one signal, as in SMPTE ST 2022-7: by ranges of groups and VLANs, or by channel."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from mcastd.model.addresses import Address
from mcastd.model.channels import Channel
from mcastd.model.prefixes import Prefix, PrefixMap
from mcastd.model.streams import Stream


class PairedRange(NamedTuple):
    """The groups of one leg of a configured pair."""

    groups: Prefix
    vlan: int | None  # None: any, and then the same for both legs


class _Leg(NamedTuple):
    colour: int  # 0 for red, 1 for blue
    own: PairedRange
    other: PairedRange

    def other_group(self, group: Address) -> Address:
        """Return the group of the other range that goes with one of this range."""
        offset = int.from_bytes(group) - int(self.own.groups.network_address)
        return self.other.groups[offset].packed


class Side(NamedTuple):
    """The place of a stream in a pair."""

    colour: int  # 0 for red, 1 for blue
    own: Hashable  # a key that is equal for all streams that could be this leg
    other: Hashable  # the same, for the other leg
    counterpart: Stream  # what the same sender would most likely send as the other leg


class PairedRanges:
    """The config's pairs. A group goes with the one at the same offset in the other range.

    The ranges must not overlap on any VLAN.
    """

    def __init__(self, pairs: Iterable[tuple[PairedRange, PairedRange]]) -> None:
        legs: dict[Prefix, dict[int | None, _Leg]] = {}
        for red, blue in pairs:
            for leg in (_Leg(0, red, blue), _Leg(1, blue, red)):
                by_vlan = legs.setdefault(leg.own.groups, {})
                by_vlan.setdefault(leg.own.vlan, leg)
        self._legs = PrefixMap(legs.items())

    def side_of(self, stream: Stream) -> Side | None:
        """Return a stream's side, or None if its group is not paired."""
        for by_vlan in self._legs.matches(stream.group):
            if leg := by_vlan.get(stream.vlan) or by_vlan.get(None):
                other = stream._replace(vlan=leg.other.vlan or stream.vlan, group=leg.other_group(stream.group))
                return Side(leg.colour, (stream.vlan, stream.group), (other.vlan, other.group), other)
        return None

    def other_groups(self, group: Address) -> list[Address]:
        """Return the groups that a group is paired with, on whichever VLANs."""
        legs = (leg for by_vlan in self._legs.matches(group) for leg in by_vlan.values())
        return list(dict.fromkeys(leg.other_group(group) for leg in legs))


def side_in_channel(channel: Channel, stream: Stream) -> Side:
    """Return the side of one of the streams of a channel with two legs."""
    colour = 0 if channel.legs[0].matches(stream) else 1
    leg = channel.legs[1 - colour]
    other = Stream(leg.vlan or stream.vlan, leg.source or stream.source, leg.group, stream.instance)
    return Side(colour, (channel.name, colour), (channel.name, 1 - colour), other)


class Pairings:
    """Owns the record of which stream is paired with which.

    A stream that has been added either has a partner, whose partner it is in turn, or is unpaired and waits for one.
    """

    def __init__(self) -> None:
        self._sides: dict[Stream, Side] = {}
        self._unpaired: dict[Hashable, dict[Stream, None]] = {}  # by place, the oldest first
        self._partners: dict[Stream, Stream] = {}

    def side_of(self, stream: Stream) -> Side | None:
        """Return the side with which a stream was added, if it has not been removed."""
        return self._sides.get(stream)

    def add(self, stream: Stream, side: Side) -> Stream | None:
        """Pair a stream if possible, and return its partner.

        Of the other side's unpaired streams, that is its counterpart, or else the oldest.
        """
        self._sides[stream] = side
        candidates = self._unpaired.get(side.other)
        if not candidates:
            self._unpaired.setdefault(side.own, {})[stream] = None
            return None
        partner = side.counterpart if side.counterpart in candidates else next(iter(candidates))
        self._remove_unpaired(partner)
        self._partners[stream] = partner
        self._partners[partner] = stream
        return partner

    def free_for(self, side: Side) -> Stream | None:
        """If a side's counterpart is paired with another source's stream, undo that pair.

        The pair stays if either of its streams is the other's counterpart: several streams may have the same one.
        Returns the stream that is left over, which should be added again after the one of this side.
        """
        counterpart = side.counterpart
        if counterpart not in self._partners or self._sides[counterpart].own != side.other:
            return None
        left_over = self._partners[counterpart]
        if self._sides[left_over].counterpart == counterpart or self._sides[counterpart].counterpart == left_over:
            return None
        del self._partners[counterpart], self._partners[left_over], self._sides[left_over]
        self._unpaired.setdefault(side.other, {})[counterpart] = None
        return left_over

    def remove(self, stream: Stream) -> Stream | None:
        """Forget a stream. Returns the partner that it leaves, which should be added again."""
        if stream not in self._sides:
            return None
        if partner := self._partners.pop(stream, None):
            del self._partners[partner], self._sides[partner]
        else:
            self._remove_unpaired(stream)
        del self._sides[stream]
        return partner

    def _remove_unpaired(self, stream: Stream) -> None:
        place = self._sides[stream].own
        del self._unpaired[place][stream]
        if not self._unpaired[place]:
            del self._unpaired[place]
