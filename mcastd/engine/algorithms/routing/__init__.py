"""Routing policies, by name. Each is one file."""

import re
from functools import cache

from mcastd.engine.algorithms.routing.cheapest import Cheapest
from mcastd.engine.algorithms.routing.fewest_entries import FewestEntries
from mcastd.engine.algorithms.routing.interface import Routing, RoutingError
from mcastd.engine.algorithms.routing.l2bm import L2bm
from mcastd.engine.algorithms.routing.load import ByLoad
from mcastd.engine.algorithms.routing.plugin import Plugin
from mcastd.engine.algorithms.routing.shortest import Shortest

BUILT_IN: dict[str, Routing] = {
    "steiner": Cheapest(),
    "shortest": Shortest(),
    "l2bm": L2bm(),
    "load": ByLoad(),
    "fewest-entries": FewestEntries(),
}

FOR_PAIRS = "steiner", "l2bm", "load", "fewest-entries"  # each puts a price on a link, which is all that a pair goes by


@cache
def routing_named(name: str) -> Routing:
    """The policy of this name. A user's module is not imported here, but only by the process that plans with it."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if re.fullmatch(r"(?!\d)\w+(\.\w+)*:\w+", name):
        return Plugin(name)
    raise RoutingError(f'unknown routing "{name}"; expected {", ".join(BUILT_IN)}, or module:function')
