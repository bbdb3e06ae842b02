"""The recent history of the fabric, for `mcastctl events`.

Alarms come in storms, and so do joins and leaves. Each of the two has a lane of its own, where it can push out only its
own kind. Joins and leaves also have IDs of their own, since a gap in the others' IDs tells a reader of a loss.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from heapq import merge
from itertools import islice, takewhile
from operator import attrgetter
from typing import NamedTuple

from mcastd.membership.router import MemberKey
from mcastd.membership.tracking import HostChange
from mcastd.model.streams import Stream

_MAX_FABRIC_EVENTS = 1000
_MAX_ALARM_EVENTS = 2000
_MAX_VIEWER_EVENTS = 10_000
_MAX_STREAMS = 200_000  # in all the events of one lane

_ALARM_KINDS = "alarm-raised", "alarm-changed", "alarm-cleared"


@dataclass(slots=True, eq=False)
class Notice:
    """Something that happened, as `mcastctl events` shows it."""

    kind: str
    at: float
    fields: dict[str, object]
    streams: dict[Stream, str] = field(default_factory=dict)  # with what became of each
    id: int = 0


class ViewerNotice(NamedTuple):
    """A host's join or leave. It is put into words only when someone asks, since reports come by the thousand."""

    id: int
    at: float
    switch: str
    port: str
    key: MemberKey
    change: HostChange


class ViewerHistory:
    """Owns the latest joins and leaves, and their IDs, which count up without a gap."""

    def __init__(self) -> None:
        self.last_id = 0
        self._events: deque[ViewerNotice] = deque(maxlen=_MAX_VIEWER_EVENTS)

    def add(self, at: float, switch: str, port: str, key: MemberKey, change: HostChange) -> None:
        self.last_id += 1
        self._events.append(ViewerNotice(self.last_id, at, switch, port, key, change))

    def after(self, last_seen: int) -> list[ViewerNotice]:
        """Return the events that follow an ID, the oldest first."""
        newest_first = list(islice(reversed(self._events), max(0, self.last_id - last_seen)))
        return newest_first[::-1]


class _Lane:
    """Owns the latest events of some kinds, the oldest first."""

    def __init__(self, most: int) -> None:
        self.events: deque[Notice] = deque()
        self._most = most
        self._streams = 0

    def add(self, event: Notice) -> None:
        self.events.append(event)
        self._streams += len(event.streams)
        while len(self.events) > self._most or self._streams > _MAX_STREAMS:
            self._streams -= len(self.events.popleft().streams)


class History:
    """Owns the latest events that operators are shown, and their IDs, which count up through both lanes."""

    def __init__(self) -> None:
        self.last_id = 0
        self.on_add: Callable[[Notice], None] = lambda event: None  # for the metrics, which must miss none
        self.viewers = ViewerHistory()
        self._fabric = _Lane(_MAX_FABRIC_EVENTS)
        self._alarms = _Lane(_MAX_ALARM_EVENTS)

    def add(self, event: Notice) -> Notice:
        """Record an event. Its values may still change, but not the number of its streams."""
        event.id = self.last_id = self.last_id + 1
        lane = self._alarms if event.kind in _ALARM_KINDS else self._fabric
        lane.add(event)
        self.on_add(event)
        return event

    def after(self, last_seen: int) -> Iterator[Notice]:
        """Return the events that now follow an ID, the oldest first. Any that are added later are left out."""
        tails = [_tail(lane.events, last_seen) for lane in (self._fabric, self._alarms)]
        return iter(merge(*tails, key=attrgetter("id")))


def _tail(events: deque[Notice], last_seen: int) -> list[Notice]:
    newest_first = list(takewhile(lambda event: event.id > last_seen, reversed(events)))
    return newest_first[::-1]
