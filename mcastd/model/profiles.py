"""How each range of groups is routed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from mcastd.model.addresses import Address
from mcastd.model.prefixes import Prefix, PrefixMap

PROTECTIONS = "backup", "detour", "none", "dual"
DISJOINT = "links", "switches"
UNBOOKED = "allow", "flag", "refuse"


@dataclass(frozen=True, slots=True)
class Profile:
    """How the streams of one group are routed, protected and marked."""

    routing: str = "steiner"
    pinned: bool = False
    protection: str = "backup"
    bandwidth: int = 0  # bits a second
    priority: int = 0
    max_delay: float = inf
    dscp: int | None = None
    queue: int | None = None
    threshold: float = 0.1  # the two parameters of `l2bm`
    max_threshold: float = 1.0
    disjoint: str = "links"  # these two are for a pair of trees
    max_skew: float = inf
    unbooked: str = "allow"  # what becomes of a stream that is in no channel

    @property
    def may_refuse(self) -> bool:
        """Whether admission may refuse a viewer although a path leads to it."""
        return bool(self.bandwidth) or self.max_delay < inf


_DEFAULT = Profile()


class Profiles(PrefixMap[Mapping[str, Any]]):
    """The profile of every group. It owns, for each prefix, one mapping of all the keys that are set on it."""

    def __init__(self, items: Iterable[tuple[Prefix, Mapping[str, Any]]] = ()) -> None:
        """Where several items set a key on the same prefix, the last wins."""
        merged: dict[Prefix, dict[str, Any]] = {}
        for prefix, keys in items:
            merged.setdefault(prefix, {}).update(keys)
        super().__init__(merged.items())

    def of(self, group: Address, min_host_bits: int = 0, over: Mapping[str, Any] | None = None) -> Profile:
        """The profile of a group. For each key, the longest prefix that sets it wins, unless `over` has it."""
        keys: dict[str, Any] = {}
        for more in self.matches(group, min_host_bits):
            keys.update(more)
        if over:
            keys.update(over)
        if keys.get("routing") != "l2bm":
            keys.pop("max_threshold", None)
        return Profile(**keys) if keys else _DEFAULT

    def of_range(self, groups: Prefix) -> Profile:
        """The profile of those groups in a range that no longer prefix names."""
        return self.of(groups.network_address.packed, groups.max_prefixlen - groups.prefixlen)
