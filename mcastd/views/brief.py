"""Streams and events in short, for a client that polls all of them, as the map does."""

from collections import Counter
from collections.abc import Iterator, Mapping

from mcastd.controller.queries import Queries
from mcastd.engine.streams import Demand
from mcastd.views.alarms import health_of
from mcastd.views.exposure import is_unprotected
from mcastd.views.filters import filtered, stream_test, with_names_resolved
from mcastd.views.order import in_order
from mcastd.views.streams import places_of, reaches_nobody, state_of
from mcastd.views.values import Row, bits, identify

_NAMED = 3


def brief_streams(queries: Queries, query: Mapping[str, str]) -> Iterator[Row | None]:
    """Return a short row for each stream that `/v1/streams` would list with the same filters."""
    query = with_names_resolved("streams", queries, query)
    demands = in_order(queries.engine.demands, stream_test("streams", query))
    needs_places = "switch" in query or "port" in query or ("vlan" in query and bool(queries.relays.table))

    def row_of(demand: Demand) -> Row:
        row = _brief(queries, demand)
        return row | places_of(queries, demand) if needs_places else row

    rows = (None if demand is None else row_of(demand) for demand in demands)
    return (row and _without_places(row) for row in filtered("streams", rows, query))


def _without_places(row: Row) -> Row:
    for field in ("port", "egresses", "trees"):
        row.pop(field, None)
    return row


def _brief(queries: Queries, demand: Demand) -> Row:
    state = state_of(queries, demand)
    return {
        **identify(queries, demand.stream),
        "part": queries.part_name(demand.root),
        "root": queries.switch_name(demand.root),
        "state": state,
        "reaches_nobody": reaches_nobody(queries, demand, state),
        "protection": demand.profile.protection,
        "health": health_of(queries, demand),
        "rate_bps": bits(demand.rate),
        "viewers": sum(map(len, queries.viewers(demand.stream).values())),
        "unprotected": is_unprotected(queries, demand),
    }


def brief_event(event: Row) -> Row:
    streams = event["streams"]
    return event | {"streams": streams[:_NAMED], "outcomes": Counter(stream["outcome"] for stream in streams)}
