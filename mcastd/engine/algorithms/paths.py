"""Searches for paths. Those for one new branch run backwards from its end, and stop at the tree."""

from collections.abc import Callable, Container, Mapping
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

Cost: TypeAlias = tuple[float, float]  # compared in this order
Step: TypeAlias = Callable[[Cost, Link, float], Cost | None]  # adds a link with its weight. None: it can't be used
_Trail: TypeAlias = "tuple[Link, _Trail] | None"


class Measure(NamedTuple):
    """How a policy compares paths."""

    step: Step
    on_tree: Step | None = None  # for the way down the tree to the branch, if that counts too
    adds_weight: bool = False  # each step adds at least the link's weight to the second part of the cost


def _add_weight(cost: Cost, link: Link, weight: float) -> Cost:
    return 0, cost[1] + weight


BY_WEIGHT = Measure(_add_weight, adds_weight=True)
FROM_ROOT = Measure(_add_weight, _add_weight, adds_weight=True)


def by_price(price: Callable[[Link], float], from_root: bool = False) -> Measure:
    def step(cost: Cost, link: Link, weight: float) -> Cost:
        return 0, cost[1] + price(link)

    return Measure(step, step if from_root else None)


def lightest_path(tree: Tree, end: SwitchId, topology: Topology) -> list[Link] | None:
    """Dijkstra, for the usual case of `best_path`: by weight, with no constraints. It is twice as quick."""
    best: dict[SwitchId, float] = {end: 0}
    onward: dict[SwitchId, Link] = {}
    heap: list[tuple[float, bool, SwitchId]] = [(0, False, end)]
    root, uplinks, disconnected, enough = tree.root, tree.uplinks, topology.disconnected, inf
    while heap:
        cost, _, switch = heappop(heap)
        if cost > best[switch] or switch in disconnected:
            continue
        if switch == root or switch in uplinks:
            path = []
            while switch != end:
                path.append(onward[switch])
                switch = onward[switch].head
            return path
        if (at_best := cost + topology.least_weight) >= enough:
            continue
        for link, weight in topology.into.get(switch, ()):
            if (reach := cost + weight) <= enough and reach < best.get(tail := link[0], inf):
                best[tail], onward[tail] = reach, link
                outside = tail != root and tail not in uplinks
                heappush(heap, (reach, outside, tail))
                if not outside and tail not in disconnected:
                    enough = reach
                    if enough <= at_best:
                        break
    return None


def best_path(
    tree: Tree, end: SwitchId, topology: Topology, constraints: Constraints, measure: Measure, lead: float = 0
) -> list[Link] | None:
    """The best path from the tree that keeps to the constraints, where `lead` is the delay that follows after `end`.

    Under a delay bound a switch is visited again whenever a costlier path is quicker, so the result is exact.
    """
    step, full, disconnected, bounded = (
        measure.step,
        constraints.full or (),
        topology.disconnected,
        constraints.max_delay < inf,
    )
    root, uplinks, deadline, delays = tree.root, tree.uplinks, constraints.deadline, constraints.delays
    arrivals = constraints.arrivals(tree) if bounded else {}
    quickest: dict[SwitchId, float] = {}
    offered: dict[SwitchId, Cost] = {}
    order, enough = count(), (inf, inf)
    least = topology.least_weight if measure.adds_weight and not bounded else -inf
    heap: list[tuple[Cost, bool, float, int, SwitchId, _Trail]] = [((0, 0), end not in tree, lead, -1, end, None)]
    while heap and end not in disconnected:
        cost, outside, delay, _, switch, trail = heappop(heap)
        if not outside:
            return _unwind(trail) if delay + arrivals.get(switch, 0) <= deadline else None
        if delay >= quickest.get(switch, inf) or (at_best := (cost[0], cost[1] + least)) >= enough:
            continue
        quickest[switch] = delay
        for link, weight in topology.into.get(switch, ()):
            tail = link[0]
            later = delay + delays.get(link, inf) if bounded else delay
            if later >= quickest.get(tail, inf) or tail in disconnected:
                continue
            reach, outside = step(cost, link, weight), tail != root and tail not in uplinks
            if reach and measure.on_tree and not outside:
                reach = _up_to_root(reach, tail, tree, topology, measure.on_tree)
            if reach is None or reach > enough or link in full:
                continue
            if bounded:
                if later + arrivals.get(tail, 0) > deadline:
                    continue
            elif reach >= offered.get(tail, (inf, inf)):
                continue
            offered[tail] = reach
            enough = enough if outside else reach
            heappush(heap, (reach, outside, later, next(order), tail, (link, trail)))
            if enough <= at_best:
                break
    return None


def quickest_path(root: SwitchId, end: SwitchId, topology: Topology, constraints: Constraints) -> list[Link] | None:
    """From the root, by links that have room, whether or not that is within the bound."""
    delay = constraints.delays.get
    measure = Measure(
        lambda cost, link, weight: (cost[0] + d, cost[1] + weight) if (d := delay(link, inf)) < inf else None
    )
    return best_path(Tree(root), end, topology, Constraints(constraints.full), measure)


def quickest_tree(
    root: SwitchId, topology: Topology, delays: Mapping[Link, float], without: Container[Link] = (), limit: float = inf
) -> Tree:
    """The quickest path to every switch that is within `limit`. The result has no egresses yet."""
    uplinks: dict[SwitchId, Link] = {}
    best: dict[SwitchId, float] = {root: 0}
    heap: list[tuple[float, float, SwitchId, Link | None]] = [(0, 0, root, None)]
    while heap:
        delay, cost, switch, uplink = heappop(heap)
        if switch in uplinks:
            continue
        if uplink:
            uplinks[switch] = uplink
        for inward, weight in topology.into.get(switch, ()):
            link = inward.reverse()
            later = delay + delays.get(link, inf)
            if (
                later <= min(limit, best.get(link.head, inf))
                and later < inf
                and link.head != root
                and link not in without
            ):
                best[link.head] = later
                heappush(heap, (later, cost + weight, link.head, link))
    return Tree(root, uplinks)


def _up_to_root(cost: Cost, switch: SwitchId, tree: Tree, topology: Topology, step: Step) -> Cost:
    while link := tree.uplinks.get(switch):
        cost, switch = step(cost, link, topology.weights.get(link, 0)) or cost, link.tail
    return cost


def _unwind(trail: _Trail) -> list[Link]:
    path = []
    while trail:
        link, trail = trail
        path.append(link)
    return path
