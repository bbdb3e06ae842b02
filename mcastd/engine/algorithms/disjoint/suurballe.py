"""The cheapest two paths to a switch that share as little as they can, after Suurballe and Bhandari."""

from collections.abc import Callable, Container
from heapq import heappop, heappush
from math import inf
from typing import TypeAlias

from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_State: TypeAlias = tuple[SwitchId, bool]  # and whether the path may go on from there without sharing it
_HOP = 1e-9  # keeps free links from forming circles


def disjoint_paths(
    end: SwitchId, starts: Container[SwitchId], topology: Topology, price: Callable[[Link], float], by_switch: bool
) -> tuple[list[Link], list[Link]] | None:
    """Two paths to `end`, each from one of `starts`, or None if there is none. No link of infinite price is used.

    Both searches run backwards. The second may undo links of the first for nothing, and shares one only if it must.
    """
    distance, first = _search(end, starts, topology, price, {}, [], False)
    if first is None:
        return None
    _, second = _search(end, starts, topology, price, distance, first, by_switch)
    assert second is not None
    undone = {link.reverse() for link in first}.intersection(second)
    into: dict[SwitchId, list[Link]] = {}
    for link in (*first, *second):
        if link not in undone and link.reverse() not in undone:
            into.setdefault(link.head, []).append(link)

    def walk() -> list[Link]:
        path = []
        switch = end
        while switch not in starts:
            path.append(into[switch].pop())
            switch = path[-1].tail
        return path[::-1]

    return walk(), walk()


def _search(
    end: SwitchId,
    starts: Container[SwitchId],
    topology: Topology,
    price: Callable[[Link], float],
    potential: dict[SwitchId, float],
    taken: list[Link],
    by_switch: bool,
) -> tuple[dict[SwitchId, float], list[Link] | None]:
    """Find the cheapest path that shares the least with the path `taken`.

    Returns each settled switch's distance too, which keeps the next search's prices from going below 0.
    """
    onward = {link.tail: link for link in taken}
    far = max(potential.values(), default=0)
    best: dict[_State, tuple[int, float]] = {(end, True): (0, 0)}
    came: dict[_State, tuple[_State, Link | None]] = {}
    settled: dict[SwitchId, float] = {}
    heap: list[tuple[int, float, _State]] = [(0, 0, (end, True))]

    def offer(shared: int, cost: float, to: _State, by: Link | None) -> None:
        if (shared, cost) < best.get(to, (inf, inf)):
            best[to] = shared, cost
            came[to] = state, by
            heappush(heap, (shared, cost, to))

    while heap:
        shared, cost, state = heappop(heap)
        if (shared, cost) > best[state]:
            continue
        switch, free = state
        settled[switch] = cost
        if free and switch in starts:
            path = []
            while state in came:
                state, link = came[state]
                if link:
                    path.append(link)
            return settled, path
        back = onward[switch].reverse() if switch in onward else None
        if back:
            offer(shared, cost, (back.tail, True), back)
        if not free:
            offer(shared + 1, cost, (switch, True), None)
            continue
        here = potential.get(switch, far)
        for link, _ in topology.into.get(switch, ()):
            tail = link.tail
            if link == back or tail in topology.disconnected:
                continue
            link_price = price(link)
            if link_price < inf:
                reduced_price = max(0, link_price + _HOP + here - potential.get(tail, far))
                now_shared = shared + 1 if onward.get(tail) == link else shared
                free_at_tail = not (by_switch and tail in onward)
                offer(now_shared, cost + reduced_price, (tail, free_at_tail), link)
    return settled, None
