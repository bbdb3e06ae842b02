"""Streams and events in short, for a client that polls all of them, as the map does."""

from collections import Counter
from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.engine.streams import Demand
from mcastd.views.order import in_order
from mcastd.views.risks import is_unprotected
from mcastd.views.streams import state_of
from mcastd.views.values import Row, bits, identify

_NAMED = 3


def brief_streams(queries: Queries) -> Iterator[Row | None]:
    for demand in in_order(queries.engine.demands):
        yield None if demand is None else _brief(queries, demand)


def _brief(queries: Queries, demand: Demand) -> Row:
    return {
        **identify(demand.stream),
        "part": queries.part_name(demand.root),
        "root": queries.switch_name(demand.root),
        "state": state_of(queries, demand),
        "rate_bps": bits(demand.rate),
        "unprotected": is_unprotected(queries, demand),
    }


def brief_event(event: Row) -> Row:
    streams = event["streams"]
    return event | {"streams": streams[:_NAMED], "outcomes": Counter(stream["outcome"] for stream in streams)}
