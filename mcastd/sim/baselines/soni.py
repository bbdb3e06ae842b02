"""The dynamic Steiner tree by link utilisation, which Soni et al. compare L2BM with.

It only grafts, and by the reservations of the moment, so it is a policy rather than a function.
"""

from collections.abc import Callable

from mcastd.engine.paths import Measure, by_price
from mcastd.engine.routing.balancing import Balancing
from mcastd.engine.routing.interface import Watch
from mcastd.engine.terms import Terms
from mcastd.model.topology import Link, Topology


class LeastUtilised(Balancing):
    watches = Watch.RESERVED

    def measure(self, topology: Topology, terms: Terms) -> Measure:
        return by_price(terms.share)

    def price(self, topology: Topology, terms: Terms) -> Callable[[Link], float]:
        return terms.share
