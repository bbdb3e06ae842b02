"""Choosing which of the links that are too small for the edges' frames must be used all the same."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from networkx.utils import UnionFind

from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link


def unavoidable(sound: Iterable[Link], small: Mapping[Link, int]) -> list[Link]:
    """Return the small links to keep, given each one's MTU. No path over them has another way with a larger MTU.

    A link is kept if it joins two parts of the fabric, or if links of its own MTU already join its ends. So a mesh
    whose tunnels are all alike keeps every one, and with them its backups and its short paths. The order in which the
    links were found makes no difference, so a restart makes the same choice.
    """
    parts: UnionFind[SwitchId] = UnionFind()
    for link in sound:
        parts.union(link.tail, link.head)
    by_mtu: defaultdict[int, list[Link]] = defaultdict(list)
    for link in sorted(small):
        by_mtu[small[link]].append(link)
    kept = []
    for mtu in sorted(by_mtu, reverse=True):
        alike: UnionFind[SwitchId] = UnionFind()
        for link in by_mtu[mtu]:
            if parts[link.tail] != parts[link.head] or alike[link.tail] == alike[link.head]:
                parts.union(link.tail, link.head)
                alike.union(link.tail, link.head)
                kept.append(link)
    return kept
