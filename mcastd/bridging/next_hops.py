"""Each switch's next hop on a shortest path to each switch that has hosts.

A switch takes its new hop only when every switch further along has confirmed its own, so no mix of old and new hops
can loop. One without its control connection is used only in the direction that it already has.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.topology import Link, Topology


class Hop(NamedTuple):
    destination: SwitchId
    switch: SwitchId
    port: int | None  # None: there is no path


@dataclass(slots=True)
class _Paths:
    hops: dict[SwitchId, Link] = field(default_factory=dict)  # as the switches have been told
    left: dict[SwitchId, Link | None] = field(default_factory=dict)  # the hop that each had before
    planned: dict[SwitchId, list[Link]] = field(default_factory=dict)  # the hops into each switch
    waiting: set[SwitchId] = field(default_factory=set)  # for their confirmations
    reach: frozenset[SwitchId] | None = None


class NextHops:
    def __init__(self, confirmed: Callable[[SwitchId, SwitchId], bool], on_reach: Callable[[SwitchId], None]) -> None:
        """`confirmed` takes a destination and a switch. `on_reach` is told of a destination whose reach has changed."""
        self._confirmed = confirmed
        self._on_reach = on_reach
        self._paths: dict[SwitchId, _Paths] = {}
        self._stale: KeyQueue[SwitchId] = KeyQueue()

    @property
    def busy(self) -> bool:
        return bool(self._stale)

    @property
    def waiting(self) -> bool:
        return any(paths.waiting for paths in self._paths.values())

    def reach(self, destination: SwitchId) -> frozenset[SwitchId]:
        """The switches that are known to have a path."""
        return self._paths[destination].reach or frozenset()

    def add(self, destination: SwitchId) -> None:
        self._paths[destination] = _Paths()
        self._stale.put(destination)

    def remove(self, destination: SwitchId) -> list[Hop]:
        return [Hop(destination, switch, None) for switch in self._paths.pop(destination).hops]

    def on_topology(self) -> None:
        for destination, paths in self._paths.items():
            paths.waiting.clear()
            self._stale.put(destination)

    def step(self, topology: Topology) -> list[Hop]:
        """Plan the paths to one destination."""
        (destination,) = self._stale.take(1)
        if (paths := self._paths.get(destination)) is None:
            return []
        best = self._shortest(destination, paths.hops, topology)
        paths.planned = {}
        for link in best.values():
            paths.planned.setdefault(link.head, []).append(link)
        stranded = [switch for switch in paths.hops if switch not in best and switch not in topology.disconnected]
        for switch in stranded:
            del paths.hops[switch]
        return [Hop(destination, switch, None) for switch in stranded] + self._release(destination, destination)

    def on_confirmed(self, destination: SwitchId, switch: SwitchId) -> list[Hop]:
        paths = self._paths.get(destination)
        if paths is None or switch not in paths.waiting:
            return []
        paths.waiting.remove(switch)
        return self._release(destination, switch)

    def about_to_turn(self, destination: SwitchId, switch: SwitchId) -> list[list[Link]]:
        """The present paths of those that wait for `switch`, and will then send back to it."""
        paths, found = self._paths.get(destination, _Paths()), []
        for link in paths.planned.get(switch, ()):
            if paths.hops.get(link.tail) != link and paths.left.get(switch) == link.reverse():
                path, at = list[Link](), link.tail
                while at in paths.hops and len(path) <= len(paths.hops):
                    path.append(paths.hops[at])
                    at = path[-1].head
                found += [path] * (at == destination)
        return found

    def _release(self, destination: SwitchId, done: SwitchId) -> list[Hop]:
        paths, changes, queue = self._paths[destination], [], [done]
        for switch in queue:
            for link in paths.planned.get(switch, ()):
                if paths.hops.get(link.tail) != link:
                    paths.left[link.tail] = paths.hops.get(link.tail)
                    paths.hops[link.tail] = link
                    changes.append(Hop(destination, link.tail, link.tail_port))
                elif self._confirmed(destination, link.tail):
                    queue.append(link.tail)
                    continue
                paths.waiting.add(link.tail)
        if not paths.waiting:
            reach = frozenset(link.tail for links in paths.planned.values() for link in links)
            if reach != paths.reach:
                paths.reach = reach
                self._on_reach(destination)
        return changes

    def _shortest(self, destination: SwitchId, held: dict[SwitchId, Link], topology: Topology) -> dict[SwitchId, Link]:
        """Of equal paths a switch keeps the one that it has, or else takes one that differs between destinations."""
        best: dict[SwitchId, Link] = {}
        rank: dict[SwitchId, tuple[float, bool, int]] = {destination: (0, False, 0)}
        heap: list[tuple[float, SwitchId]] = [(0, destination)]
        done: set[SwitchId] = set()
        while heap:
            distance, switch = heappop(heap)
            if switch in done:
                continue
            done.add(switch)
            for link, weight in topology.into.get(switch, ()):
                if link.tail in done:
                    continue
                same = held.get(link.tail) == link
                if link.tail in topology.disconnected and not (same and self._confirmed(destination, link.tail)):
                    continue
                offer = distance + weight, not same, hash((destination, link))
                if offer < rank.get(link.tail, (inf,)):
                    rank[link.tail], best[link.tail] = offer, link
                    heappush(heap, (offer[0], link.tail))
        return best
