"""Streams in the order of their groups, with no step that holds the event loop."""

from collections.abc import Callable, Iterator, Mapping
from heapq import merge
from operator import attrgetter

from mcastd.engine.streams import Demand
from mcastd.model.streams import Stream

_RUN = 256
_KEY = attrgetter("group", "source")


def in_order(demands: Mapping[Stream, Demand], test: Callable[[Stream], bool] | None = None) -> Iterator[Demand | None]:
    """Yield the streams that pass a test, with a None for each pause. A stream that ends meanwhile is left out."""
    streams = list(demands)
    runs = []
    for start in range(0, len(streams), _RUN):
        runs.append(sorted(filter(test, streams[start : start + _RUN]), key=_KEY))
        yield None
    for stream in merge(*runs, key=_KEY):
        yield demands.get(stream)
