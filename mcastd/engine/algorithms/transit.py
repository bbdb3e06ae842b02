"""Keeping streams from passing through a switch that is drained of transit, while they may still start or end there."""

from collections import deque
from math import inf

from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


def closed_links(root: SwitchId, topology: Topology) -> frozenset[Link]:
    """Return the links out of drained switches that a stream from `root` must not take.

    A link stays open while it is the last way: every path to its far end passes through that many drained switches.
    """
    drained = topology.no_transit - {root}
    passed = _fewest_passed(root, drained, topology)
    leaving = [inward.reverse() for switch in drained for inward, _ in topology.into.get(switch, ())]
    return frozenset(link for link in leaving if passed.get(link.head, inf) <= passed.get(link.tail, inf))


def _fewest_passed(root: SwitchId, drained: frozenset[SwitchId], topology: Topology) -> dict[SwitchId, int]:
    """Return, for each switch, the fewest drained ones that a new path to it must pass through."""
    passed = {root: 0}
    queue = deque([root])
    while queue:
        switch = queue.popleft()
        if switch in topology.disconnected and switch != root:
            continue
        count = passed[switch] + (switch in drained)
        for inward, _ in topology.into.get(switch, ()):
            neighbour = inward.tail
            if count < passed.get(neighbour, inf):
                passed[neighbour] = count
                queue.append(neighbour)
    return passed
