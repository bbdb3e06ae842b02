"""`load`: Allakany's weights. A link or a switch weighs the largest capacity over what it has free.

A join takes the lightest path from the root. The loads leave the stream itself out, so it never flees its
own traffic, and they follow each move at once, so streams don't all rush to the same idle link.
"""

from collections.abc import Callable
from functools import cache
from math import inf

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.paths import Measure, by_price
from mcastd.engine.algorithms.routing.balancing import Balancing
from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.model.ports import SwitchId
from mcastd.model.topology import COSTLY_WEIGHT, Link, Topology

_LEAST_FREE = 0.02  # of a capacity. Past that the weight goes on rising in a straight line


class ByLoad(Balancing):
    """Balances the traffic that is measured on the links."""

    load_source = LoadSource.MEASURED
    margin = 0.1  # measurements wobble

    def measure(self, topology: Topology, constraints: Constraints) -> Measure:
        """The price of the whole path from the root."""
        return by_price(self.price(topology, constraints), from_root=True)

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float]:
        """The weight of a link, plus that of the switch that it leads to.

        OpenFlow tells no switch's capacity. So each is taken to carry what its own links can, and they weigh alike
        when idle.
        """
        loads = constraints.loads
        rate = constraints.rate
        largest = constraints.largest_capacity

        @cache
        def switch_weight(switch: SwitchId) -> float:
            known = [load for link, _ in topology.into[switch] if (load := loads.get(link)) and load.capacity < inf]
            capacity = sum(load.capacity for load in known)
            return _inverse_of_free((sum(load.others for load in known) + rate) / capacity) if capacity else 1

        @cache
        def weight(link: Link) -> float:
            capacity = loads[link].capacity if link in loads else inf
            own = largest / capacity * _inverse_of_free(constraints.share(link)) if 0 < capacity < inf else 1
            return own + switch_weight(link.head) + (COSTLY_WEIGHT if topology.is_costly(link) else 0)

        return weight


def _inverse_of_free(share: float) -> float:
    free = 1 - share
    return 1 / free if free >= _LEAST_FREE else (2 * _LEAST_FREE - free) / _LEAST_FREE**2
