"""Which viewers each source of a channel has a path to, and when that makes one source the worse. This changes nothing.

Only links count here. Whether a path has enough free bandwidth is the engine's business.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Topology


class SourceReach(NamedTuple):
    """The switches where a source enters, and the viewers that a path leads to from there."""

    roots: frozenset[SwitchId] = frozenset()
    viewers: frozenset[Port] = frozenset()

    def is_cut_off(self, other: "SourceReach") -> bool:
        """Return whether this source reaches no viewer beyond its own switch, and the other would serve more of those.

        The other must serve at least as many viewers in all.
        """
        if any(port.switch not in self.roots for port in self.viewers):
            return False
        return bool(other.viewers - self.viewers) and len(other.viewers) >= len(self.viewers)

    def is_as_good_as(self, other: "SourceReach") -> bool:
        return len(self.viewers) >= len(other.viewers) and not self.is_cut_off(other)


def find_reach(
    roots: frozenset[SwitchId], viewers: Iterable[Port], parts: Mapping[SwitchId, SwitchId], ways_out: Iterable[Port]
) -> SourceReach:
    """Return which viewers a source has a path to.

    `ways_out` are ports with an unknown far end, and any two parts that have one are taken to be joined.
    """
    reached = {parts.get(root, root) for root in roots}
    open_parts = {parts.get(port.switch, port.switch) for port in ways_out}
    if reached & open_parts:
        reached |= open_parts
    return SourceReach(roots, frozenset(port for port in viewers if parts.get(port.switch, port.switch) in reached))


@lru_cache(maxsize=4)
def parts_for_running_trees(topology: Topology) -> Mapping[SwitchId, SwitchId]:
    """Return each switch's part. A switch that has lost its control connection still joins its neighbours."""
    return topology.parts()


@lru_cache(maxsize=4)
def parts_for_new_trees(topology: Topology) -> Mapping[SwitchId, SwitchId]:
    """Return each switch's part, without the links of the switches that can take no new entries."""
    unusable = [link for switch in topology.disconnected for link, _ in topology.into.get(switch, ())]
    return topology.without_links(unusable).parts()
