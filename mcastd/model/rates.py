"""A rate from readings of a counter."""

from math import inf
from typing import NamedTuple


class _Reading(NamedTuple):
    time: float
    total: int


class Rate:
    """How fast one counter rises, over about `window` seconds. It owns the recent readings, which never fall."""

    __slots__ = ("_before_drop", "_readings", "_window", "value")

    def __init__(self, window: float) -> None:
        self.value: float | None = None  # per second. It is kept while a reset counter has too few readings
        self._window = window
        self._readings: list[_Reading] = []
        self._before_drop = inf  # what the counter was before the latest reading, if that was lower

    def add(self, count: int, now: float) -> float | None:
        """Take a reading, and return the rate if it is known.

        A counter that falls has wrapped or was reset, and one that then jumps back was misread. Neither is traffic.
        """
        readings = self._readings
        jumped_back = count >= self._before_drop
        dropped = bool(readings) and count < readings[-1].total
        self._before_drop = readings[-1].total if dropped else inf
        if jumped_back or dropped:
            readings.clear()
        readings.append(_Reading(now, count))
        while len(readings) > 2 and now - readings[1].time >= 0.9 * self._window:
            del readings[0]
        oldest = readings[0]
        span = now - oldest.time
        if span >= 0.45 * self._window:
            self.value = (count - oldest.total) / span
        return self.value
