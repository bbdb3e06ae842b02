"""Each switch's next hop on a shortest path to each switch that has hosts.

A switch takes its new hop only when every switch further along has confirmed its own, so no mix of old and new hops
can loop. One without its control connection is used only in the direction that it already has.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf

from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, queue_task
from mcastd.model.topology import Link, Topology


@dataclass(slots=True)
class HopChanged:
    destination: SwitchId
    switch: SwitchId


@dataclass(slots=True)
class ReachChanged:
    """Other switches than before are known to have a path to this one."""

    destination: SwitchId


@dataclass(slots=True)
class _Paths:
    hops: dict[SwitchId, Link] = field(default_factory=dict)  # as the switches have been told
    left: dict[SwitchId, Link | None] = field(default_factory=dict)  # the hop that each had before
    planned: dict[SwitchId, list[Link]] = field(default_factory=dict)  # the hops into each switch
    waiting: set[SwitchId] = field(default_factory=set)  # for their confirmations
    reach: frozenset[SwitchId] | None = None


class NextHops:
    """Owns the hops that the switches have been given. At every moment, those to one destination have no loop."""

    def __init__(self, is_confirmed: Callable[[SwitchId, SwitchId], bool]) -> None:
        """`is_confirmed` takes a destination and a switch."""
        self._confirmed = is_confirmed
        self._topology = Topology()
        self._paths: dict[SwitchId, _Paths] = {}
        self._stale: KeyQueue[SwitchId] = KeyQueue()

    @property
    def settled(self) -> bool:
        """Whether every switch has confirmed its hops for the present topology."""
        return not self._stale and not any(paths.waiting for paths in self._paths.values())

    def tasks(self) -> list[Task]:
        return [queue_task("plan unicast paths", Priority.SERVICE, self._stale, self._plan)]

    def all(self) -> list[tuple[SwitchId, SwitchId]]:
        """Return the destination and the switch of every hop."""
        return [(destination, switch) for destination, paths in self._paths.items() for switch in paths.hops]

    def port(self, destination: SwitchId, switch: SwitchId) -> int | None:
        paths = self._paths.get(destination)
        return paths.hops[switch].tail_port if paths and switch in paths.hops else None

    def reach(self, destination: SwitchId) -> frozenset[SwitchId]:
        """Return the switches that are known to have a path."""
        return self._paths[destination].reach or frozenset()

    def add(self, destination: SwitchId) -> None:
        self._paths[destination] = _Paths()
        self._stale.put(destination)

    def remove(self, destination: SwitchId) -> list[HopChanged]:
        self._stale.remove(destination)
        return [HopChanged(destination, switch) for switch in self._paths.pop(destination).hops]

    def on_topology(self, topology: Topology) -> None:
        self._topology = topology
        for destination, paths in self._paths.items():
            paths.waiting.clear()
            self._stale.put(destination)

    def on_confirmed(self, destination: SwitchId, switch: SwitchId) -> list[HopChanged | ReachChanged]:
        paths = self._paths.get(destination)
        if paths is None or switch not in paths.waiting:
            return []
        paths.waiting.remove(switch)
        return self._release(destination, switch)

    def about_to_turn(self, destination: SwitchId, switch: SwitchId) -> list[list[Link]]:
        """Return the present paths of those that wait for `switch`, and will then send back to it."""
        paths = self._paths.get(destination, _Paths())
        found = []
        for link in paths.planned.get(switch, ()):
            if paths.hops.get(link.tail) != link and paths.left.get(switch) == link.reverse():
                path: list[Link] = []
                at = link.tail
                while at in paths.hops and len(path) <= len(paths.hops):
                    path.append(paths.hops[at])
                    at = path[-1].head
                if at == destination:
                    found.append(path)
        return found

    def _plan(self, destination: SwitchId, now: float) -> list[HopChanged | ReachChanged]:
        paths = self._paths[destination]
        topology = self._topology
        best = self._shortest(destination, paths.hops, topology)
        paths.planned = {}
        for link in best.values():
            paths.planned.setdefault(link.head, []).append(link)
        stranded = [switch for switch in paths.hops if switch not in best and switch not in topology.disconnected]
        for switch in stranded:
            del paths.hops[switch]
        return [*(HopChanged(destination, switch) for switch in stranded), *self._release(destination, destination)]

    def _release(self, destination: SwitchId, done: SwitchId) -> list[HopChanged | ReachChanged]:
        """Give their new hops to the switches that were waiting for one that is `done`."""
        paths = self._paths[destination]
        events: list[HopChanged | ReachChanged] = []
        queue = [done]
        for switch in queue:
            for link in paths.planned.get(switch, ()):
                if paths.hops.get(link.tail) != link:
                    paths.left[link.tail] = paths.hops.get(link.tail)
                    paths.hops[link.tail] = link
                    events.append(HopChanged(destination, link.tail))
                elif self._confirmed(destination, link.tail):
                    queue.append(link.tail)
                    continue
                paths.waiting.add(link.tail)
        if not paths.waiting:
            reach = frozenset(link.tail for links in paths.planned.values() for link in links)
            if reach != paths.reach:
                paths.reach = reach
                events.append(ReachChanged(destination))
        return events

    def _shortest(self, destination: SwitchId, held: dict[SwitchId, Link], topology: Topology) -> dict[SwitchId, Link]:
        """Return each switch's best hop. Of equal ones it keeps what it has, or else picks one by the destination."""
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
