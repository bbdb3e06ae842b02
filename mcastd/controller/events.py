"""The recent history of the fabric, for `mcastctl events`."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from mcastd.model.streams import Stream

_MAX_EVENTS = 1000
_MAX_STREAMS = 200_000  # in all of them


@dataclass(slots=True, eq=False)
class Event:
    kind: str
    at: float
    fields: dict[str, object]
    streams: dict[Stream, str] = field(default_factory=dict)  # with what became of each
    id: int = 0


class Events:
    def __init__(self) -> None:
        self.recent: deque[Event] = deque()
        self.last_id = 0
        self.watchers: list[Callable[[Event], None]] = []
        self._streams = 0

    def add(self, event: Event) -> Event:
        """Its values may still change, but not the number of its streams."""
        event.id = self.last_id = self.last_id + 1
        self._streams += len(event.streams)
        self.recent.append(event)
        while len(self.recent) > _MAX_EVENTS or self._streams > _MAX_STREAMS:
            self._streams -= len(self.recent.popleft().streams)
        for watcher in self.watchers:
            watcher(event)
        return event
