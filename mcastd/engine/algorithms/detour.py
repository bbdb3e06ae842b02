"""The search for a way round one link."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import chain
from math import inf

from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

Path = tuple[Link, ...]


def way_round(link: Link, topology: Topology, may_take: Callable[[Link], bool]) -> Path | None:
    """Return the lightest path from a link's tail to its head, by other links that `may_take` allows.

    It is Dijkstra's search, backwards from the head. It looks one link ahead, so that in a dense fabric it ends after a
    few steps. Each link starts with another neighbour, which spreads equal detours over the fabric.
    """
    first_hops = _first_hops(link, topology, may_take)
    best_cost, best_start = (first_hops[link.head][0], link.head) if link.head in first_hops else (inf, None)
    costs: dict[SwitchId, float] = {link.head: 0}
    onward: dict[SwitchId, Link] = {}
    heap = [(0.0, 0, link.head)] if first_hops else []
    turn = hash(link)
    while heap:
        cost, _, switch = heappop(heap)
        lower_bound = cost + 2 * topology.least_weight  # of any path that has yet to be found
        if best_cost <= lower_bound:
            break
        inward = topology.into.get(switch, ()) if cost == costs[switch] else ()
        start = turn % len(inward) if inward else 0
        for hop, weight in chain(inward[start:], inward[:start]):
            reach = cost + weight
            if hop.tail == link.tail or reach >= costs.get(hop.tail, inf) or not may_take(hop):
                continue
            costs[hop.tail] = reach
            onward[hop.tail] = hop
            heappush(heap, (reach, len(costs), hop.tail))
            if hop.tail in first_hops and reach + first_hops[hop.tail][0] < best_cost:
                best_cost, best_start = reach + first_hops[hop.tail][0], hop.tail
                if best_cost <= lower_bound:
                    break
    if best_start is None:
        return None
    path = [first_hops[best_start][1]]
    while path[-1].head != link.head:
        path.append(onward[path[-1].head])
    return tuple(path)


def _first_hops(link: Link, topology: Topology, may_take: Callable[[Link], bool]) -> dict[SwitchId, tuple[float, Link]]:
    """Return the lightest other link from a link's tail to each neighbour, with its weight."""
    hops: dict[SwitchId, tuple[float, Link]] = {}
    for inward, weight in topology.into.get(link.tail, ()):
        hop = inward.reverse()
        if hop != link and weight < hops.get(hop.head, (inf,))[0] and may_take(hop):
            hops[hop.head] = weight, hop
    return hops
