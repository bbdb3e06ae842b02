"""Which entries carry a stream now."""

from collections.abc import Iterator

from mcastd.engine.queries import EngineQueries
from mcastd.engine.streams import Demand
from mcastd.forwarding.owners import Branches, Delivery, Ingress, Owner


def owners_carrying(engine: EngineQueries, demand: Demand) -> Iterator[Owner]:
    """Yield the owners of a stream's entries: on its active trees, at its root, and at each egress."""
    for leg in demand.legs:
        if tag := engine.active_tag(leg):
            yield Branches(tag)
    yield Ingress(demand.stream)
    for egress in demand.legs[0].wanted:
        yield Delivery(demand.stream, egress)
