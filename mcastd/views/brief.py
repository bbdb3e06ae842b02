"""Streams and events in short, for a client that polls all of them, as the map does."""

from collections import Counter
from collections.abc import Iterator

from mcastd.controller.controller import Controller
from mcastd.engine.route import Route
from mcastd.views.order import in_order
from mcastd.views.risks import is_unprotected
from mcastd.views.streams import state_of
from mcastd.views.values import Row, bits, identify

_NAMED = 3


def brief_streams(controller: Controller) -> Iterator[Row | None]:
    for route in in_order(controller.engine.routes.by_stream):
        yield None if route is None else _brief(controller, route)


def _brief(controller: Controller, route: Route) -> Row:
    return {
        **identify(route.stream),
        "root": controller.fabric.names[route.root],
        "state": state_of(controller, route),
        "rate_bps": bits(route.rate),
        "unprotected": is_unprotected(controller, route),
    }


def brief_event(event: Row) -> Row:
    streams = event["streams"]
    return event | {"streams": streams[:_NAMED], "outcomes": Counter(stream["outcome"] for stream in streams)}
