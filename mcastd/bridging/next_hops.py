"""Each switch's next hop on a shortest path to each switch that has hosts.

A switch takes its new hop only when every switch further along has confirmed its own, so no mix of old and new hops
can loop. One without its control connection is used only in the direction that it already has.

A switch also gets an *alternate*, which it takes by itself if its hop's link fails. Nothing would end a loop, so that
must be a neighbour that is strictly nearer the destination (RFC 5286's downstream condition). An alternate that no
longer is goes with the change of hops. New ones are given only once every switch has confirmed its hop.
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
    alternates: dict[SwitchId, Link] = field(default_factory=dict)  # as the switches have been told
    planned_alternates: dict[SwitchId, Link] = field(default_factory=dict)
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

    def destinations(self) -> list[SwitchId]:
        return list(self._paths)

    def all(self) -> list[tuple[SwitchId, SwitchId]]:
        """Return the destination and the switch of every hop."""
        return [(destination, switch) for destination, paths in self._paths.items() for switch in paths.hops]

    def port(self, destination: SwitchId, switch: SwitchId) -> int | None:
        paths = self._paths.get(destination)
        return paths.hops[switch].tail_port if paths and switch in paths.hops else None

    def alternate(self, destination: SwitchId, switch: SwitchId) -> int | None:
        paths = self._paths.get(destination)
        return paths.alternates[switch].tail_port if paths and switch in paths.alternates else None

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
        best, distances = self._shortest(destination, paths.hops, topology)
        paths.planned_alternates = _alternates(destination, best, distances, paths.alternates, topology)
        paths.planned = {}
        for link in best.values():
            paths.planned.setdefault(link.head, []).append(link)
        stranded = [switch for switch in paths.hops if switch not in best and switch not in topology.disconnected]
        for switch in stranded:
            del paths.hops[switch]
            paths.alternates.pop(switch, None)
        return [*(HopChanged(destination, switch) for switch in stranded), *self._release(destination, destination)]

    def _release(self, destination: SwitchId, done: SwitchId) -> list[HopChanged | ReachChanged]:
        """Give their new hops to the switches that were waiting for one that is `done`."""
        paths = self._paths[destination]
        events: list[HopChanged | ReachChanged] = []
        queue = [done]
        for switch in queue:
            for link in paths.planned.get(switch, ()):
                if self._give_hop(paths, link):
                    events.append(HopChanged(destination, link.tail))
                elif self._confirmed(destination, link.tail):
                    queue.append(link.tail)
                    continue
                paths.waiting.add(link.tail)
        if not paths.waiting:
            events += [HopChanged(destination, switch) for switch in paths.planned_alternates.keys() - paths.alternates]
            paths.alternates |= paths.planned_alternates
            reach = frozenset(link.tail for links in paths.planned.values() for link in links)
            if reach != paths.reach:
                paths.reach = reach
                events.append(ReachChanged(destination))
        return events

    def _give_hop(self, paths: _Paths, hop: Link) -> bool:
        """Give a switch its planned hop, and take away an unplanned alternate. Return whether that is news."""
        switch = hop.tail
        before = paths.hops.get(switch), paths.alternates.get(switch)
        if hop != paths.hops.get(switch):
            paths.left[switch] = paths.hops.get(switch)
            paths.hops[switch] = hop
        planned = paths.planned_alternates.get(switch)
        if planned and paths.reach is None:  # no frame takes these paths yet, so one write will do
            paths.alternates[switch] = planned
        elif planned != paths.alternates.get(switch):
            paths.alternates.pop(switch, None)
        return (hop, paths.alternates.get(switch)) != before

    def _shortest(
        self, destination: SwitchId, held: dict[SwitchId, Link], topology: Topology
    ) -> tuple[dict[SwitchId, Link], dict[SwitchId, float]]:
        """Return each switch's best hop, and its distance.

        Of equal hops it keeps what it has, or else picks one by the destination.
        """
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
        return best, {switch: distance for switch, (distance, _, _) in rank.items()}


def _alternates(
    destination: SwitchId,
    hops: dict[SwitchId, Link],
    distances: dict[SwitchId, float],
    held: dict[SwitchId, Link],
    topology: Topology,
) -> dict[SwitchId, Link]:
    """Return each switch's other link to a nearer neighbour, if it has one. It keeps what it has while that will do."""
    alternates = {}
    for switch, hop in hops.items():
        if switch in topology.disconnected:
            if switch in held:
                alternates[switch] = held[switch]
            continue
        kept = held[switch].reverse() if switch in held else None
        distance = distances[switch]
        offers = [
            (inward != kept, weight + distances[inward.tail], hash((destination, inward)), inward)
            for inward, weight in topology.into[switch]
            if distances.get(inward.tail, inf) < distance and inward.head_port != hop.tail_port
        ]
        if offers:
            alternates[switch] = min(offers)[-1].reverse()
    return alternates
