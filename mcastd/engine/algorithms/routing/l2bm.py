"""`l2bm`: the lazy load balancing of Soni et al. for joins, and a search that lowers the peak afterwards.

A join takes the fewest hops over links whose reservations would stay within a threshold. That rises a tenth at a time
until there is a path, and of equal paths the one whose fullest link is emptiest wins.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial
from math import ceil, exp, inf

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import Cost, Measure
from mcastd.engine.algorithms.routing.balancing import Balancing
from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_STEEPNESS = 25.0  # a link that is a tenth fuller costs twelve times as much
_ROUNDING = 1e-9


class L2bm(Balancing):
    load_source = LoadSource.RESERVED
    margin = 0.15

    def grow(
        self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints = UNCONSTRAINED
    ) -> Tree:
        share = cache(constraints.share)
        for egress in egresses:
            threshold = constraints.threshold
            while egress not in tree.egresses and threshold < inf:
                too_full: list[float] = []
                tree = grow(tree, [egress], topology, constraints, Measure(partial(_step, share, threshold, too_full)))
                threshold = ceil(min(too_full) * 10 - _ROUNDING) / 10 if too_full else inf
        return tree

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float]:
        """What the stream adds to a sum over all links that is exponential in their loads.

        So swaps can't go in circles.
        """

        @cache
        def added(link: Link) -> float:
            others, capacity = constraints.loads.get(link, (0, inf))
            before, after = (min(2, load / capacity) if capacity else 2 for load in (others, others + constraints.rate))
            return exp(_STEEPNESS * after) - exp(_STEEPNESS * before) + _ROUNDING

        return added


def _step(
    share: Callable[[Link], float], threshold: float, too_full: list[float], cost: Cost, link: Link, weight: float
) -> Cost | None:
    if (used := share(link)) <= threshold + _ROUNDING:
        return cost[0] + 1, max(cost[1], used)
    if used < inf:
        too_full.append(used)
    return None
