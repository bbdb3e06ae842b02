"""Which streams are the two legs of one signal, as in SMPTE ST 2022-7: two ranges of groups, two VLANs, or both."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from mcastd.model.addresses import Address, Vlan
from mcastd.model.prefixes import Prefix, PrefixMap
from mcastd.model.streams import Stream

_Place: TypeAlias = tuple[Vlan, Address]


class PairedRange(NamedTuple):
    groups: Prefix
    vlan: int | None  # None: any, and then the same for both

    def overlaps(self, other: "PairedRange") -> bool:
        same_vlan = None in (self.vlan, other.vlan) or self.vlan == other.vlan
        return same_vlan and self.groups.version == other.groups.version and self.groups.overlaps(other.groups)


class Pairings:
    """A group goes with the one at the same offset in the other range."""

    def __init__(self, pairs: Iterable[tuple[PairedRange, PairedRange]]) -> None:
        self._legs = PrefixMap((legs[c].groups, (c, legs[c], legs[1 - c])) for legs in pairs for c in (0, 1))
        self._single: dict[_Place, dict[Stream, None]] = {}
        self._partners: dict[Stream, Stream] = {}

    def colour_of(self, stream: Stream) -> int | None:
        found = self._other_place(stream)
        return found and found[0]

    def add(self, stream: Stream) -> Stream | None:
        """Returns its partner: of the single streams of the other group, that with the same source, or else
        the oldest.
        """
        if (found := self._other_place(stream)) is None:
            return None
        if not (singles := self._single.get(place := found[1])):
            self._single.setdefault((stream.vlan, stream.group), {})[stream] = None
            return None
        same = Stream(place[0], stream.source, place[1])
        self._leave_singles(partner := same if same in singles else next(iter(singles)))
        self._partners[stream], self._partners[partner] = partner, stream
        return partner

    def free_for(self, stream: Stream) -> Stream | None:
        """If the other leg from its own source is paired with another's, part those two. Returns the one left over,
        which should be added again after `stream`.
        """
        found = self._other_place(stream)
        same = found and Stream(found[1][0], stream.source, found[1][1])
        if same is None or same not in self._partners:
            return None
        other = self._partners.pop(same)
        del self._partners[other]
        self._single.setdefault((same.vlan, same.group), {})[same] = None
        return other

    def remove(self, stream: Stream) -> Stream | None:
        """Returns the partner that it leaves, which should be added again."""
        self._leave_singles(stream)
        if partner := self._partners.pop(stream, None):
            del self._partners[partner]
        return partner

    def _leave_singles(self, stream: Stream) -> None:
        if stream in (singles := self._single.get(place := (stream.vlan, stream.group), {})):
            del singles[stream]
            if not singles:
                del self._single[place]

    def _other_place(self, stream: Stream) -> tuple[int, _Place] | None:
        for colour, own, other in self._legs.matches(stream.group):
            if own.vlan in (None, stream.vlan):
                offset = int.from_bytes(stream.group) - int(own.groups.network_address)
                return colour, (other.vlan or stream.vlan, other.groups[offset].packed)
        return None
