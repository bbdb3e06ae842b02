"""Timers as data: one deadline for each key, against a clock that the caller passes in."""

from collections.abc import Hashable, Sized
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)

# Recurring work is spread over this many evenly spaced times in its interval, called beats. So even a large fabric has
# only a millisecond or two of work on each.
_BEATS = 101
_SHARED_GAP = 0.125  # between the beats that many keys share


class Deadlines(Generic[K]):
    """A timer for each key. Setting a key's timer again replaces it."""

    def __init__(self) -> None:
        self._due: dict[K, float] = {}
        self._heap: list[tuple[float, int, K]] = []  # all but its first item may be outdated, which `_due` tells
        self._order = count()

    def __len__(self) -> int:
        return len(self._due)

    def __contains__(self, key: K) -> bool:
        return key in self._due

    @property
    def backlog(self) -> Sized:
        """A container that is empty while no timer is set, and is much quicker to test than this object."""
        return self._due

    def copy(self) -> "Deadlines[K]":
        other: Deadlines[K] = Deadlines()
        for key in self.in_order():
            other.set(key, self._due[key])
        return other

    def get(self, key: K, default: float) -> float:
        return self._due.get(key, default)

    def in_order(self) -> list[K]:
        return sorted(self._due, key=self._due.__getitem__)

    def set(self, key: K, when: float) -> None:
        old = self._due.get(key)
        if old == when:
            return
        self._due[key] = when
        heappush(self._heap, (when, next(self._order), key))
        if old is not None:
            self._drop_outdated()
        if len(self._heap) > 2 * len(self._due) + 64:
            self._heap = [(due, next(self._order), live) for live, due in self._due.items()]
            heapify(self._heap)

    def bring_forward(self, key: K, when: float) -> None:
        """Set the timer, unless it is already set to an earlier time."""
        if when < self._due.get(key, inf):
            self.set(key, when)

    def cancel(self, key: K) -> None:
        if self._due.pop(key, None) is not None:
            self._drop_outdated()

    def next(self) -> float | None:
        return self._heap[0][0] if self._heap else None

    def take(self) -> K:
        """Remove and return the key with the earliest deadline."""
        _, _, key = heappop(self._heap)
        del self._due[key]
        self._drop_outdated()
        return key

    def pop_due(self, now: float, limit: int = 256) -> list[K]:
        """Take the keys whose time has come, earliest first. `limit` keeps one turn of the loop short."""
        keys: list[K] = []
        while self._heap and self._heap[0][0] <= now and len(keys) < limit:
            keys.append(self.take())
        return keys

    def _drop_outdated(self) -> None:
        while self._heap:
            when, _, key = self._heap[0]
            if self._due.get(key) == when:
                return
            heappop(self._heap)


class Backoff(Generic[K]):
    """For each key, a delay that doubles with every failure, and starts again after `memory` seconds without one."""

    def __init__(self, first: float, longest: float, memory: float) -> None:
        self.configure(first, longest, memory)
        self._delays: dict[K, float] = {}
        self._expiries: Deadlines[K] = Deadlines()

    def configure(self, first: float, longest: float, memory: float) -> None:
        self._first = first
        self._longest = longest
        self._memory = memory

    def strike(self, key: K, now: float) -> float:
        """Count a failure, and return the delay that follows it."""
        for old in self._expiries.pop_due(now, limit=len(self._delays)):
            del self._delays[old]
        delay = min(max(2 * self._delays.get(key, 0), self._first), self._longest)
        self.remember(key, delay, now)
        return delay

    def remember(self, key: K, delay: float, now: float) -> None:
        """Set the delay that the next failure doubles."""
        self._delays[key] = delay
        self._expiries.set(key, now + self._memory)


def next_beat(now: float, interval: float, key: Hashable) -> float:
    """When something that recurs is next due. Keys are spread over the interval, and a stall doesn't bunch them up."""
    return _next_time(now, interval, hash(key) % _BEATS * interval / _BEATS)


def next_shared_beat(now: float, interval: float, key: Hashable) -> float:
    """Like `next_beat`, but on a few beats a second, which lie between those of `next_beat`.

    Waking up costs more than most pieces of routine work do, so it pays to do several together.
    """
    gap = interval / _BEATS
    merged = max(1, round(_SHARED_GAP / gap))
    beat = hash(key) % _BEATS // merged * merged
    return _next_time(now, interval, (beat + 0.5) * gap)


def _next_time(now: float, interval: float, phase: float) -> float:
    """Return the next time that is `phase` past a multiple of the interval."""
    slack = interval / (4 * _BEATS)  # so that a timer which has just fired is not due again
    return now + slack + interval - (now + slack - phase) % interval


def earliest(*deadlines: float | None) -> float | None:
    first = None
    for when in deadlines:
        if when is not None and (first is None or when < first):
            first = when
    return first
