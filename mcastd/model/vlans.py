"""Sets of VLANs that stay small however wide their ranges are."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Set
from typing import Any

from mcastd.model.addresses import Vlan

MAX_VLAN = 4094
_UNTAGGED_BIT = 1  # bit 0, which is free because 0 is not a VLAN


class VlanSet(Set[Vlan]):
    """An immutable set of VLANs, with None for untagged. It iterates in ascending order, untagged first.

    It owns one integer, in which bit N stands for VLAN N, so all 4,094 VLANs take about 600 bytes. It compares and
    hashes as a frozenset of the same VLANs does. The other side of an operator may be any set of VLANs.
    """

    __slots__ = ("_bits", "_cached_hash")

    def __init__(self, vlans: Iterable[Vlan] = ()) -> None:
        self._bits: int = _bits_of(vlans)
        self._cached_hash: int | None = None

    @staticmethod
    def from_range(first: int, last: int) -> VlanSet:
        """The VLANs from `first` to `last`, both included."""
        if not 1 <= first <= last <= MAX_VLAN:
            raise ValueError(f"{first}-{last} is not a range of VLANs")
        return _from_bits((1 << (last + 1)) - (1 << first))

    @staticmethod
    def union(sets: Iterable[VlanSet]) -> VlanSet:
        bits = 0
        for vlans in sets:
            bits |= vlans._bits
        return _from_bits(bits)

    def __contains__(self, vlan: object) -> bool:
        if isinstance(vlan, int):
            return vlan > 0 and (self._bits >> vlan) & 1 == 1
        return vlan is None and self._bits & _UNTAGGED_BIT != 0

    def __iter__(self) -> Iterator[Vlan]:
        if self._bits & _UNTAGGED_BIT:
            yield None
        for run in self.runs():
            yield from run

    def __len__(self) -> int:
        return self._bits.bit_count()

    def __bool__(self) -> bool:
        return self._bits != 0

    def __eq__(self, other: object) -> bool:
        if isinstance(other, VlanSet):
            return self._bits == other._bits
        return super().__eq__(other)

    def __hash__(self) -> int:
        if self._cached_hash is None:
            self._cached_hash = hash(frozenset(self))
        return self._cached_hash

    def __le__(self, other: Set[Any]) -> bool:
        if isinstance(other, VlanSet):
            return self._bits & ~other._bits == 0
        return super().__le__(other)

    def __and__(self, other: Set[Any]) -> VlanSet:
        return _from_bits(self._bits & _bits_of(other))

    def __or__(self, other: Set[Any]) -> VlanSet:
        return _from_bits(self._bits | _bits_of(other))

    def __sub__(self, other: Set[Any]) -> VlanSet:
        return _from_bits(self._bits & ~_bits_of(other))

    def __xor__(self, other: Set[Any]) -> VlanSet:
        return _from_bits(self._bits ^ _bits_of(other))

    def __repr__(self) -> str:
        parts = ["untagged"] if None in self else []
        for run in self.runs():
            parts.append(f"{run.start}-{run.stop - 1}" if len(run) > 1 else str(run.start))
        return f"VlanSet({', '.join(parts)})"

    def runs(self) -> Iterator[range]:
        """Each run of consecutive tagged VLANs, in ascending order."""
        bits = self._bits & ~_UNTAGGED_BIT
        while bits:
            lowest = bits & -bits
            carried = bits + lowest  # the carry clears the lowest run, and sets the bit above it
            above = carried & -carried
            yield range(lowest.bit_length() - 1, above.bit_length() - 1)
            bits &= carried


def _from_bits(bits: int) -> VlanSet:
    vlans = VlanSet.__new__(VlanSet)
    vlans._bits = bits
    vlans._cached_hash = None
    return vlans


def _bits_of(vlans: Iterable[Vlan]) -> int:
    if isinstance(vlans, VlanSet):
        return vlans._bits
    bits = 0
    for vlan in vlans:
        if vlan is None:
            bits |= _UNTAGGED_BIT
        elif 1 <= vlan <= MAX_VLAN:
            bits |= 1 << vlan
        else:
            raise ValueError(f"{vlan} is not a VLAN")
    return bits


UNTAGGED = VlanSet([None])
