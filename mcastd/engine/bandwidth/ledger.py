"""The account of what is reserved on each direction of each link and edge port, in bits a second."""

from collections.abc import Hashable, Mapping
from math import inf
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from mcastd.model.ports import Port
from mcastd.model.topology import Link

H = TypeVar("H", bound=Hashable)


class Edge(NamedTuple):
    """One direction of an edge port."""

    port: Port
    outward: bool


Channel: TypeAlias = Link | Edge


class Ledger(Generic[H]):
    """It only keeps count. Whoever books must first have seen that there is room."""

    def __init__(self, kept_back: float = 0) -> None:
        self.kept_back = kept_back  # the share of each capacity that streams can't have
        self.reserved: dict[Channel, int] = {}
        self.version = 0
        self.releases = 0  # the changes that may have made room
        self.least_free_before_release = inf  # since it was last reset
        self._capacities: dict[tuple[int, int], float] = {}
        self._holders: dict[Channel, dict[H, int]] = {}
        self._held: dict[H, Mapping[Channel, int]] = {}
        self._largest: float | None = None

    @property
    def largest_capacity(self) -> float:
        if self._largest is None:
            self._largest = max(self._capacities.values(), default=1)
        return self._largest

    def set_capacity(self, port: Port, capacity: float) -> bool:
        """An unknown capacity is infinite. Returns whether it changed."""
        if self._capacities.get(port, inf) == capacity:
            return False
        self._capacities[port], self._largest = capacity, None
        if capacity == inf:
            del self._capacities[port]
        self.version += 1
        self.releases += 1
        self.least_free_before_release = -inf
        return True

    def capacity(self, channel: Channel) -> float:
        """A link has that of its slower end."""
        known = self._capacities.get
        if isinstance(channel, Edge):
            return known(channel.port, inf)
        return min(known(channel[:2], inf), known(channel[2:], inf))

    def limit(self, channel: Channel, ceiling: float = 1) -> float:
        """What streams may reserve in all, if they keep within a share of the capacity."""
        capacity = self.capacity(channel)
        return capacity if capacity == inf else round(capacity * min(ceiling, 1 - self.kept_back))

    def free(self, channel: Channel, ceiling: float = 1) -> float:
        return self.limit(channel, ceiling) - self.reserved.get(channel, 0)

    def holders(self, channel: Channel) -> Mapping[H, int]:
        """In the order in which they came."""
        return self._holders.get(channel, {})

    def everyone(self) -> list[H]:
        return list(self._held)

    def held(self, holder: H) -> Mapping[Channel, int]:
        return self._held.get(holder, {})

    def hold(self, holder: H, amounts: Mapping[Channel, int]) -> None:
        """Replace all that `holder` has."""
        old = self._held.pop(holder, {})
        if amounts:
            self._held[holder] = amounts
        for channel in (*old, *(channel for channel in amounts if channel not in old)):
            if change := amounts.get(channel, 0) - old.get(channel, 0):
                self._change(holder, channel, change)

    def _change(self, holder: H, channel: Channel, change: int) -> None:
        self.version += 1
        if change < 0:
            self.releases += 1
            self.least_free_before_release = min(self.least_free_before_release, self.free(channel))
        holders = self._holders.setdefault(channel, {})
        holders[holder] = holders.get(holder, 0) + change
        self.reserved[channel] = self.reserved.get(channel, 0) + change
        if not holders[holder]:
            del holders[holder]
        if not holders:
            del self._holders[channel], self.reserved[channel]
