"""The table of what is reserved on each direction of each link and edge port, in bits a second."""

from collections.abc import Hashable, Mapping
from math import inf
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from mcastd.model.ports import Port
from mcastd.model.topology import Link

H = TypeVar("H", bound=Hashable)


class EdgeDirection(NamedTuple):
    """One direction of an edge port."""

    port: Port
    outward: bool


Direction: TypeAlias = Link | EdgeDirection


class BandwidthTable(Generic[H]):
    """Owns the capacities, and what each holder has reserved. A direction's total is the sum over its holders.

    It only keeps count: the caller must first check that enough bandwidth is free.
    """

    def __init__(self) -> None:
        self.reserved: dict[Direction, int] = {}
        self.version = 0
        self.releases = 0  # the changes that may have freed bandwidth
        self.least_free_before_release = inf  # since `take_least_free`
        self._kept_back = 0.0
        self._capacities: dict[tuple[int, int], float] = {}
        self._holders: dict[Direction, dict[H, int]] = {}
        self._held: dict[H, Mapping[Direction, int]] = {}
        self._largest: float | None = None
        self._limits: dict[Direction, float] = {}  # what `limit` has said of whole capacities, since one last changed

    @property
    def largest_capacity(self) -> float:
        if self._largest is None:
            self._largest = max(self._capacities.values(), default=1)
        return self._largest

    def copy_from(self, other: "BandwidthTable[H]") -> None:
        self.reserved = dict(other.reserved)
        self.version = other.version
        self.least_free_before_release = other.least_free_before_release
        self._kept_back = other._kept_back
        self._capacities = dict(other._capacities)
        self._holders = {direction: dict(holders) for direction, holders in other._holders.items()}
        self._held = dict(other._held)

    def set_capacity(self, port: Port, capacity: float) -> bool:
        """Set a port's capacity, which is infinite if it is unknown. Return whether it changed."""
        if self._capacities.get(port, inf) == capacity:
            return False
        self._capacities[port] = capacity
        self._largest = None
        if capacity == inf:
            del self._capacities[port]
        self._on_new_limit()
        return True

    def keep_back(self, share: float) -> None:
        """Keep this share of each capacity from streams."""
        if share != self._kept_back:
            self._kept_back = share
            self._on_new_limit()

    def take_least_free(self) -> float:
        """Return the least that was free on any direction just before a release there, since the last call."""
        least = self.least_free_before_release
        self.least_free_before_release = inf
        return least

    def capacity(self, direction: Direction) -> float:
        """Return the capacity. A link has that of its slower end."""
        known = self._capacities.get
        if isinstance(direction, EdgeDirection):
            return known(direction.port, inf)
        return min(known(direction[:2], inf), known(direction[2:], inf))

    def limit(self, direction: Direction, ceiling: float = 1) -> float:
        """What streams may reserve in all, if they keep within a share of the capacity."""
        capacity = self.capacity(direction)
        return capacity if capacity == inf else round(capacity * min(ceiling, 1 - self._kept_back))

    def free(self, direction: Direction, ceiling: float = 1) -> float:
        if ceiling != 1:
            return self.limit(direction, ceiling) - self.reserved.get(direction, 0)
        limit = self._limits.get(direction)
        if limit is None:
            limit = self._limits[direction] = self.limit(direction)
        return limit - self.reserved.get(direction, 0)

    def holders(self, direction: Direction) -> Mapping[H, int]:
        """Return who holds how much, in the order in which they came."""
        return self._holders.get(direction, {})

    def everyone(self) -> list[H]:
        return list(self._held)

    def held(self, holder: H) -> Mapping[Direction, int]:
        return self._held.get(holder, {})

    def hold(self, holder: H, amounts: Mapping[Direction, int]) -> None:
        """Replace all that `holder` has."""
        old = self._held.pop(holder, {})
        if amounts:
            self._held[holder] = amounts
        for direction in (*old, *(direction for direction in amounts if direction not in old)):
            if change := amounts.get(direction, 0) - old.get(direction, 0):
                self._change(holder, direction, change)

    def _on_new_limit(self) -> None:
        self._limits.clear()
        self.version += 1
        self.releases += 1
        self.least_free_before_release = -inf

    def _change(self, holder: H, direction: Direction, change: int) -> None:
        self.version += 1
        if change < 0:
            self.releases += 1
            self.least_free_before_release = min(self.least_free_before_release, self.free(direction))
        holders = self._holders.setdefault(direction, {})
        holders[holder] = holders.get(holder, 0) + change
        self.reserved[direction] = self.reserved.get(direction, 0) + change
        if not holders[holder]:
            del holders[holder]
        if not holders:
            del self._holders[direction], self.reserved[direction]
