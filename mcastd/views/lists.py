"""Choosing the view that answers a request for a list, and putting its rows through the request's filters."""

from collections.abc import Iterator, Mapping
from http import HTTPStatus

from mcastd.api.lists import CHOICES, VIEWER_KINDS
from mcastd.api.server import RequestError
from mcastd.config.ports import matches
from mcastd.controller.queries import Queries
from mcastd.views.alarms import alarms, shortened
from mcastd.views.fabric import VIEWS, events
from mcastd.views.filters import filtered, stream_test, with_names_resolved
from mcastd.views.risks_without_daemon import risks_without_daemon
from mcastd.views.streams import streams
from mcastd.views.values import Row
from mcastd.views.viewers import viewer_events, viewers

_BY_STREAM = {"streams": streams, "viewers": viewers}


def rows(name: str, queries: Queries, now: float, query: Mapping[str, str]) -> Iterator[Row | None]:
    query = with_names_resolved(name, queries, query)
    if name == "events":
        return EventList(query).rows(queries, now)
    if name in _BY_STREAM:
        return filtered(name, _BY_STREAM[name](queries, now, stream_test(name, query)), query)
    if name == "alarms":
        return (row and shortened(row) for row in filtered(name, alarms(queries, now), query))
    if name == "risks" and _take_flag(query, "no_daemon"):
        return filtered(name, risks_without_daemon(queries, now), query)
    return filtered(name, VIEWS[name](queries, now), query)


def _take_flag(query: dict[str, str], key: str) -> bool:
    """Remove a parameter that is no filter from a query, and return whether it is true."""
    flag = query.pop(key, "false")
    if flag not in ("true", "false"):
        raise RequestError(HTTPStatus.BAD_REQUEST, f"{key}: expected true or false")
    return flag == "true"


class EventList:
    """The events that a request asks for: hosts' joins and leaves, or else all the others."""

    def __init__(self, query: Mapping[str, str]) -> None:
        """Raises RequestError for a bad filter."""
        self._filters = dict(query)
        asks_for_viewers = _take_flag(self._filters, "viewers")
        filtered("events", (), self._filters)
        kinds = {kind for kind in CHOICES["events", "kind"] if matches(query.get("kind", "*"), kind)}
        self._is_of_viewers = asks_for_viewers or "host" in query or kinds.issubset(VIEWER_KINDS)
        if self._is_of_viewers and kinds.isdisjoint(VIEWER_KINDS):
            expected = ", ".join(VIEWER_KINDS)
            raise RequestError(HTTPStatus.BAD_REQUEST, f"kind: with viewers or host, expected one of {expected}")

    def last_id(self, queries: Queries) -> int:
        return queries.history.viewers.last_id if self._is_of_viewers else queries.history.last_id

    def rows(self, queries: Queries, now: float, after: int = 0) -> Iterator[Row | None]:
        view = viewer_events if self._is_of_viewers else events
        return filtered("events", view(queries, now, after), self._filters)
