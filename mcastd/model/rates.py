"""A rate from readings of a counter."""

from math import inf


class Rate:
    __slots__ = ("_before_drop", "_readings", "_window", "value")

    def __init__(self, window: float) -> None:
        self.value: float | None = None  # a second. It stays as it was while the counter starts anew
        self._window = window
        self._readings: list[tuple[float, int]] = []
        self._before_drop = inf

    def add(self, count: int, now: float) -> float | None:
        """A counter that falls has wrapped or was reset, and one that then jumps back was misread.

        Neither is traffic.
        """
        readings, recovered, self._before_drop = self._readings, count >= self._before_drop, inf
        if readings and count < readings[-1][1]:
            self._before_drop = readings[-1][1]
        if recovered or self._before_drop < inf:
            readings.clear()
        readings.append((now, count))
        while len(readings) > 2 and now - readings[1][0] >= 0.9 * self._window:
            del readings[0]
        if (span := now - readings[0][0]) >= 0.45 * self._window:
            self.value = (count - readings[0][1]) / span
        return self.value
