"""Searches for paths. Those for one new branch run backwards from its end, and stop at the tree."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Container, Mapping, Sequence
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
LinkedPath: TypeAlias = "tuple[Link, LinkedPath] | None"  # a first link and the rest, so that paths share their ends

_MANY_LINKS = 16


class Measure(NamedTuple):
    """How a policy compares paths."""

    step: Step
    on_tree: Step | None = None  # for the way down the tree to the branch, if that counts too
    adds_weight: bool = False  # each step adds at least the link's weight to the second part of the cost


def _add_weight(cost: Cost, link: Link, weight: float) -> Cost:
    _, total = cost
    return 0, total + weight


BY_WEIGHT = Measure(_add_weight, adds_weight=True)
FROM_ROOT = Measure(_add_weight, _add_weight, adds_weight=True)


def by_price(price: Callable[[Link], float], from_root: bool = False) -> Measure:
    """A measure that sums `price` over the new branch, or with `from_root` over the whole path from the root."""

    def step(cost: Cost, link: Link, weight: float) -> Cost:
        _, total = cost
        return 0, total + price(link)

    return Measure(step, step if from_root else None)


def lightest_path(tree: Tree, end: SwitchId, topology: Topology) -> list[Link] | None:
    """The path of least weight from any switch on the tree to `end`, by Dijkstra.

    This is the usual case of `best_path`, with no constraints, and is twice as quick.
    """
    best: dict[SwitchId, float] = {end: 0}
    onward: dict[SwitchId, Link] = {}
    heap: list[tuple[float, bool, SwitchId]] = [(0, False, end)]
    root = tree.root
    uplinks = tree.uplinks
    disconnected = topology.disconnected
    best_to_tree = inf  # the cost of the best whole path so far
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
        lower_bound = cost + topology.least_weight  # of any path that goes on from here
        if lower_bound >= best_to_tree:
            continue
        for link, weight in _links_into(switch, tree, topology):
            reach = cost + weight
            if reach > best_to_tree:
                continue
            tail = link.tail
            if reach < best.get(tail, inf):
                best[tail] = reach
                onward[tail] = link
                off_tree = tail != root and tail not in uplinks
                heappush(heap, (reach, off_tree, tail))
                if not off_tree and tail not in disconnected:
                    best_to_tree = reach
                    if best_to_tree <= lower_bound:
                        break
    return None


def best_path(
    tree: Tree, end: SwitchId, topology: Topology, constraints: Constraints, measure: Measure, lead: float = 0
) -> list[Link] | None:
    """The best path from the tree that keeps to the constraints, where `lead` is the delay that follows after `end`.

    Under a delay bound a switch is visited again whenever a costlier path is quicker, so the result is exact.
    """
    disconnected = topology.disconnected
    if end in disconnected:
        return None
    step = measure.step
    root = tree.root
    uplinks = tree.uplinks
    full = constraints.full or ()
    delays = constraints.delays
    deadline = constraints.deadline
    bounded = constraints.max_delay < inf
    arrivals = constraints.arrivals(tree) if bounded else {}
    least_step = topology.least_weight if measure.adds_weight and not bounded else -inf
    quickest: dict[SwitchId, float] = {}  # the least delay with which each switch has been visited
    offered: dict[SwitchId, Cost] = {}  # the cost with which each switch was last put on the heap
    best_to_tree = inf, inf  # the cost of the best whole path so far
    order = count()
    heap: list[tuple[Cost, bool, float, int, SwitchId, LinkedPath]] = [((0, 0), end not in tree, lead, -1, end, None)]
    while heap:
        cost, off_tree, delay, _, switch, path = heappop(heap)
        if not off_tree:
            return links_in(path) if delay + arrivals.get(switch, 0) <= deadline else None
        if delay >= quickest.get(switch, inf):
            continue
        major, minor = cost
        lower_bound = major, minor + least_step  # of any path that goes on from here
        if lower_bound >= best_to_tree:
            continue
        quickest[switch] = delay
        for link, weight in _links_into(switch, tree, topology):
            tail = link.tail
            later = delay + delays.get(link, inf) if bounded else delay
            if later >= quickest.get(tail, inf) or tail in disconnected:
                continue
            reach = step(cost, link, weight)
            off_tree = tail != root and tail not in uplinks
            if reach and measure.on_tree and not off_tree:
                reach = _up_to_root(reach, tail, tree, topology, measure.on_tree)
            if reach is None or reach > best_to_tree or link in full:
                continue
            if bounded:
                if later + arrivals.get(tail, 0) > deadline:
                    continue
            elif reach >= offered.get(tail, (inf, inf)):
                continue
            offered[tail] = reach
            if not off_tree:
                best_to_tree = reach
            heappush(heap, (reach, off_tree, later, next(order), tail, (link, path)))
            if best_to_tree <= lower_bound:
                break
    return None


def quickest_path(root: SwitchId, end: SwitchId, topology: Topology, constraints: Constraints) -> list[Link] | None:
    """The path of least delay from the root, by links that are not full, whether or not it is within the bound."""
    delay_of = constraints.delays.get

    def step(cost: Cost, link: Link, weight: float) -> Cost | None:
        delay = delay_of(link, inf)
        total_delay, total_weight = cost
        return (total_delay + delay, total_weight + weight) if delay < inf else None

    return best_path(Tree(root), end, topology, Constraints(constraints.full), Measure(step))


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


def _links_into(switch: SwitchId, tree: Tree, topology: Topology) -> Sequence[tuple[Link, float]]:
    """The links into a switch. For a first branch those from the root come first, which spares a spine's others."""
    links = topology.into.get(switch, ())
    if tree.uplinks or len(links) < _MANY_LINKS:
        return links
    start = bisect_left(links, tree.root, key=_tail)
    end = bisect_right(links, tree.root, start, key=_tail)
    return links[start:end] + links[:start] + links[end:]


def _tail(weighted: tuple[Link, float]) -> SwitchId:
    link, _ = weighted
    return link.tail


def _up_to_root(cost: Cost, switch: SwitchId, tree: Tree, topology: Topology, step: Step) -> Cost:
    """Add the tree's links between `switch` and the root to `cost`."""
    while link := tree.uplinks.get(switch):
        cost = step(cost, link, topology.weights.get(link, 0)) or cost
        switch = link.tail
    return cost


def links_in(path: LinkedPath) -> list[Link]:
    """The links of a linked path, as a list."""
    links = []
    while path:
        link, path = path
        links.append(link)
    return links
