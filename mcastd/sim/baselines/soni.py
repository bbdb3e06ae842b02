"""The dynamic Steiner tree by link utilisation, which Soni et al. compare L2BM with.

It only grafts, and by the reservations of the moment, so it is a policy rather than a function.
"""

from collections.abc import Callable

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.paths import Measure, by_price
from mcastd.engine.algorithms.routing.balancing import Balancing
from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.model.topology import Link, Topology


class LeastUtilised(Balancing):
    load_source = LoadSource.RESERVED

    def measure(self, topology: Topology, constraints: Constraints) -> Measure:
        return by_price(constraints.share)

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float]:
        return constraints.share
