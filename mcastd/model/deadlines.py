"""Timers as data: one deadline for each key, against a clock that the caller passes in."""

from collections.abc import Hashable
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)


class Deadlines(Generic[K]):
    def __init__(self) -> None:
        self._due: dict[K, float] = {}
        self._heap: list[tuple[float, int, K]] = []  # may hold outdated items, which `_due` tells apart
        self._order = count()

    def __len__(self) -> int:
        return len(self._due)

    def __contains__(self, key: K) -> bool:
        return key in self._due

    def set(self, key: K, when: float) -> None:
        if self._due.get(key) == when:
            return
        self._due[key] = when
        heappush(self._heap, (when, next(self._order), key))
        if len(self._heap) > 2 * len(self._due) + 64:
            self._heap = [(due, next(self._order), live) for live, due in self._due.items()]
            heapify(self._heap)

    def cancel(self, key: K) -> None:
        self._due.pop(key, None)

    def next(self) -> float | None:
        while self._heap:
            when, _, key = self._heap[0]
            if self._due.get(key) == when:
                return when
            heappop(self._heap)
        return None

    def pop_due(self, now: float, limit: int = 256) -> list[K]:
        """Take the keys whose time has come, earliest first. `limit` keeps one turn of the loop short."""
        keys: list[K] = []
        while len(keys) < limit and (when := self.next()) is not None and when <= now:
            key = heappop(self._heap)[2]
            del self._due[key]
            keys.append(key)
        return keys


def earliest(*deadlines: float | None) -> float | None:
    return min([when for when in deadlines if when is not None], default=None)
