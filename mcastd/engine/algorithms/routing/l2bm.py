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
_MAX_SHARE = 2  # of a capacity. A link that is fuller is priced as if it had this
_ROUNDING = 1e-9


class L2bm(Balancing):
    """Balances the bandwidth that streams have reserved."""

    load_source = LoadSource.RESERVED
    margin = 0.15

    def grow(
        self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints = UNCONSTRAINED
    ) -> Tree:
        """Graft each egress under the lowest threshold that leaves it a path."""

        @cache
        def share(link: Link) -> float:
            return constraints.share(link) + (_MAX_SHARE if topology.is_costly(link) else 0)

        for egress in egresses:
            threshold = constraints.threshold
            while egress not in tree.egresses and threshold < inf:
                too_full: list[float] = []
                measure = Measure(partial(_step, share, threshold, too_full))
                tree = grow(tree, [egress], topology, constraints, measure)
                threshold = ceil(min(too_full) * 10 - _ROUNDING) / 10 if too_full else inf
        return tree

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float]:
        """What the stream adds to a sum over all links that is exponential in their loads.

        So swaps can't go in circles.
        """

        @cache
        def added(link: Link) -> float:
            if topology.is_costly(link):
                return exp(_STEEPNESS * (_MAX_SHARE + 1))
            others, capacity = constraints.loads.get(link, (0, inf))
            before = min(_MAX_SHARE, others / capacity) if capacity else _MAX_SHARE
            after = min(_MAX_SHARE, (others + constraints.rate) / capacity) if capacity else _MAX_SHARE
            return exp(_STEEPNESS * after) - exp(_STEEPNESS * before) + _ROUNDING

        return added


def _step(
    share: Callable[[Link], float], threshold: float, too_full: list[float], cost: Cost, link: Link, weight: float
) -> Cost | None:
    """Add a link that is within `threshold` to a path. Of any other, note in `too_full` how full it would be."""
    used = share(link)
    if used <= threshold + _ROUNDING:
        hops, fullest = cost
        return hops + 1, max(fullest, used)
    if used < inf:
        too_full.append(used)
    return None
