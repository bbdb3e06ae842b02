"""Telling a fault that goes on from one that happened once."""

from math import inf

_LEAST_MEMORY = 5.0
_LONGEST_GAP = 30.0


class Recurrence:
    """Owns the times at which a fault was seen. It is ongoing from its second sighting until sightings stop."""

    __slots__ = ("ends_at", "is_ongoing", "last_seen")

    def __init__(self) -> None:
        self.is_ongoing = False
        self.last_seen = -inf
        self.ends_at = -inf  # unless it is seen again, it can then be forgotten

    def see(self, now: float, look_interval: float = 0) -> None:
        """Note a sighting. `look_interval` is how often the fault is looked for."""
        gap = now - self.last_seen
        self.is_ongoing = now <= self.ends_at
        self.last_seen = now
        memory = max(_LEAST_MEMORY, 2 * gap) if self.is_ongoing else _LONGEST_GAP
        self.ends_at = now + max(min(memory, _LONGEST_GAP), 2.5 * look_interval)
