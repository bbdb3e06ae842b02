"""Which streams are the two legs of one signal, as in SMPTE ST 2022-7: two ranges of groups, two VLANs, or both."""

from collections.abc import Iterable
from typing import NamedTuple

from mcastd.model.addresses import Address, Vlan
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


class Pairings:
    """Finds each stream's partner. A group goes with the one at the same offset in the other range.

    It owns the record of who is paired with whom. A stream of a paired range that has been added either has a partner,
    whose partner it is in turn, or is unpaired and waits for one. The ranges must not overlap on any VLAN.
    """

    def __init__(self, pairs: Iterable[tuple[PairedRange, PairedRange]]) -> None:
        legs: dict[Prefix, dict[int | None, _Leg]] = {}
        for red, blue in pairs:
            for leg in (_Leg(0, red, blue), _Leg(1, blue, red)):
                by_vlan = legs.setdefault(leg.own.groups, {})
                by_vlan.setdefault(leg.own.vlan, leg)
        self._legs = PrefixMap(legs.items())
        self._unpaired: dict[tuple[Vlan, Address], dict[Stream, None]] = {}  # by VLAN and group, the oldest first
        self._partners: dict[Stream, Stream] = {}

    def colour_of(self, stream: Stream) -> int | None:
        """0 for a stream of the red leg, 1 for one of the blue leg, and None if its group is not paired."""
        leg = self._leg_of(stream)
        return None if leg is None else leg.colour

    def partner_of(self, stream: Stream) -> Stream | None:
        return self._partners.get(stream)

    def __contains__(self, stream: Stream) -> bool:
        """Whether `stream` has been added, and not removed."""
        return stream in self._partners or stream in self._unpaired.get((stream.vlan, stream.group), ())

    def counterpart(self, stream: Stream) -> Stream | None:
        """The stream that the same source would send as the other leg, or None if the group is not paired."""
        leg = self._leg_of(stream)
        if leg is None:
            return None
        offset = int.from_bytes(stream.group) - int(leg.own.groups.network_address)
        return Stream(leg.other.vlan or stream.vlan, stream.source, leg.other.groups[offset].packed, stream.instance)

    def add(self, stream: Stream) -> Stream | None:
        """Pair `stream` if possible, and return its partner.

        Of the other group's unpaired streams, that is the one with the same source, or else the oldest.
        """
        counterpart = self.counterpart(stream)
        if counterpart is None:
            return None
        candidates = self._unpaired.get((counterpart.vlan, counterpart.group))
        if not candidates:
            self._add_unpaired(stream)
            return None
        partner = counterpart if counterpart in candidates else next(iter(candidates))
        self._remove_unpaired(partner)
        self._partners[stream] = partner
        self._partners[partner] = stream
        return partner

    def free_for(self, stream: Stream) -> Stream | None:
        """If the other leg from the source of `stream` is paired with another source's stream, part those two.

        Returns the stream that is left over, which should be added again after `stream`.
        """
        counterpart = self.counterpart(stream)
        if counterpart is None or counterpart not in self._partners:
            return None
        left_over = self._partners.pop(counterpart)
        del self._partners[left_over]
        self._add_unpaired(counterpart)
        return left_over

    def remove(self, stream: Stream) -> Stream | None:
        """Forget `stream`. Returns the partner that it leaves, which should be added again."""
        self._remove_unpaired(stream)
        if partner := self._partners.pop(stream, None):
            del self._partners[partner]
        return partner

    def _add_unpaired(self, stream: Stream) -> None:
        self._unpaired.setdefault((stream.vlan, stream.group), {})[stream] = None

    def _remove_unpaired(self, stream: Stream) -> None:
        key = stream.vlan, stream.group
        streams = self._unpaired.get(key, {})
        if stream in streams:
            del streams[stream]
            if not streams:
                del self._unpaired[key]

    def _leg_of(self, stream: Stream) -> _Leg | None:
        for by_vlan in self._legs.matches(stream.group):
            if leg := by_vlan.get(stream.vlan) or by_vlan.get(None):
                return leg
        return None
