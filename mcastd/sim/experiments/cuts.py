"""A lower bound on the peak load: the streams that must cross a small cut have to share its links."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from math import ceil

from mcastd.model.topology import Link, Topology

_LARGEST_CUT = 3
_MOST_LINKS = 64  # beyond this, there are too many cuts to try, but for those round one switch


class Cuts:
    def __init__(self, topology: Topology, switches: set[int]) -> None:
        cables = [link for link in topology.weights if link == link.canonical() and {link.tail, link.head} <= switches]
        sides = {frozenset([switch]) for switch in switches}
        for size in range(1, 1 + _LARGEST_CUT * (len(cables) <= _MOST_LINKS)):
            for cut in combinations(cables, size):
                part = topology.parts({link for cable in cut for link in (cable, cable.reverse())})
                if all(part[cable.tail] != part[cable.head] for cable in cut):
                    sides.update(
                        frozenset(s for s in part if part[s] == part[end]) for end in (cut[0].tail, cut[0].head)
                    )
        self._cuts = [
            (side, [k for k in topology.weights if k.tail in side and k.head in switches - side]) for side in sides
        ]

    def least_peak(
        self, groups: Iterable[tuple[int, list[int]]], rate: int, capacities: Mapping[Link, float]
    ) -> float | None:
        """As a share of capacity, if every receiver is served. Each group is a root with its receivers."""
        groups, peaks = list(groups), []
        for side, links in self._cuts:
            count = sum(root in side and not side.issuperset(receivers) for root, receivers in groups)
            if not (sizes := [capacities[link] for link in links]):
                continue
            peaks.append(
                ceil(count / len(sizes)) * rate / sizes[0] if len(set(sizes)) == 1 else count * rate / sum(sizes)
            )
        return max(peaks, default=None)
