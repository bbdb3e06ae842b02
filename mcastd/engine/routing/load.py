"""`load`: Allakany's weights. A link or a switch weighs the largest capacity over what it has free.

A join takes the lightest path from the root. The loads in the terms leave the stream itself out, so it never flees its
own traffic, and they follow each move at once, so streams don't all rush to the same idle link.
"""

from collections.abc import Callable
from functools import cache
from math import inf

from mcastd.engine.paths import Measure, by_price
from mcastd.engine.routing.balancing import Balancing
from mcastd.engine.routing.interface import Watch
from mcastd.engine.terms import Terms
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_LEAST_FREE = 0.02  # of a capacity. Past that the weight goes on rising in a straight line


class ByLoad(Balancing):
    watches = Watch.MEASURED
    margin = 0.1  # measurements wobble

    def measure(self, topology: Topology, terms: Terms) -> Measure:
        return by_price(self.price(topology, terms), from_root=True)

    def price(self, topology: Topology, terms: Terms) -> Callable[[Link], float]:
        """OpenFlow tells no switch's capacity.

        So each is taken to carry what its own links can, and they weigh alike when idle.
        """
        loads, rate = terms.loads, terms.rate
        largest = terms.largest_capacity

        @cache
        def switch_weight(switch: SwitchId) -> float:
            known = [load for link, _ in topology.into[switch] if (load := loads.get(link)) and load.capacity < inf]
            capacity = sum(load.capacity for load in known)
            return _over_free((sum(load.others for load in known) + rate) / capacity) if capacity else 1

        @cache
        def weight(link: Link) -> float:
            capacity = loads[link].capacity if link in loads else inf
            own = largest / capacity * _over_free(terms.share(link)) if 0 < capacity < inf else 1
            return own + switch_weight(link.head)

        return weight


def _over_free(share: float) -> float:
    free = 1 - share
    return 1 / free if free >= _LEAST_FREE else (2 * _LEAST_FREE - free) / _LEAST_FREE**2
