"""Telling a fault that goes on from one that happened once."""

from math import inf

_LEAST_MEMORY = 5.0
_LONGEST_GAP = 30.0  # between two sightings of the same fault


class Recurrence:
    """Owns the times at which a fault was seen.

    It is ongoing from its second sighting. It ends when none has come for twice the longest gap so far, so that a
    fault which comes in bursts ends at most once between them.
    """

    __slots__ = ("_last_seen", "_longest_gap", "ends_at", "forgotten_at", "is_ongoing")

    def __init__(self) -> None:
        self.is_ongoing = False
        self.ends_at = -inf
        self.forgotten_at = -inf  # a later sighting is taken for a first
        self._last_seen = -inf
        self._longest_gap = 0.0

    def see(self, now: float, look_interval: float = 0) -> None:
        """Note a sighting. `look_interval` is how often the fault is looked for."""
        self.is_ongoing = now <= self.forgotten_at
        self._longest_gap = max(self._longest_gap, now - self._last_seen) if self.is_ongoing else 0
        self._last_seen = now
        memory = min(max(_LEAST_MEMORY, 2 * self._longest_gap), _LONGEST_GAP)
        self.ends_at = now + max(memory, 2.5 * look_interval)
        self.forgotten_at = max(now + _LONGEST_GAP, self.ends_at)

    def miss(self, now: float) -> None:
        """Note that the fault was looked for, and not seen."""
        if now >= self.ends_at:
            self.is_ongoing = False
