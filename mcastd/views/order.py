"""Streams in the order of their groups, with no step that holds the event loop."""

from collections.abc import Callable, Iterator, Mapping
from heapq import merge
from operator import attrgetter

from mcastd.engine.route import Route
from mcastd.model.streams import Stream

_RUN = 256
_KEY = attrgetter("group", "source")


def in_order(routes: Mapping[Stream, Route], test: Callable[[Stream], bool] | None = None) -> Iterator[Route | None]:
    """A None is a pause. A stream that ends meanwhile is left out."""
    streams, runs = list(routes), []
    for start in range(0, len(streams), _RUN):
        runs.append(sorted(filter(test, streams[start : start + _RUN]), key=_KEY))
        yield None
    for stream in merge(*runs, key=_KEY):
        yield routes.get(stream)
