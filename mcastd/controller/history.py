"""The recent history of the fabric, for `mcastctl events`."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from mcastd.model.streams import Stream

_MAX_EVENTS = 1000
_MAX_STREAMS = 200_000  # in all of them


@dataclass(slots=True, eq=False)
class Notice:
    """Something that happened, as `mcastctl events` shows it."""

    kind: str
    at: float
    fields: dict[str, object]
    streams: dict[Stream, str] = field(default_factory=dict)  # with what became of each
    id: int = 0


class History:
    """Owns the latest events that operators are shown, and their IDs, which count up."""

    def __init__(self) -> None:
        self.recent: deque[Notice] = deque()
        self.last_id = 0
        self.on_add: Callable[[Notice], None] = lambda event: None  # for the metrics, which must miss none
        self._streams = 0

    def add(self, event: Notice) -> Notice:
        """Record an event. Its values may still change, but not the number of its streams."""
        event.id = self.last_id = self.last_id + 1
        self._streams += len(event.streams)
        self.recent.append(event)
        while len(self.recent) > _MAX_EVENTS or self._streams > _MAX_STREAMS:
            self._streams -= len(self.recent.popleft().streams)
        self.on_add(event)
        return event
