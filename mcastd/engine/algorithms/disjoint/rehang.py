"""The basic move: hang one switch of one colour, with all that is below it, from the best other place."""

from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import TypeAlias

from mcastd.engine.algorithms.disjoint.problem import Pair
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link

_Trail: TypeAlias = "tuple[Link, _Trail] | None"

_GAIN = 1 - 1e-9
_ROUNDING = 1e-12
_SPOILING = 64  # a risk weighs this much more to a couple that shares nothing else
_SLOW_TRIES = 3  # how often a switch is visited when a path may be too quick, so that quicker is not always better


def rehang(pair: Pair, colour: int, top: SwitchId) -> Tree | None:
    """The tree with a better branch to `top`: one that shares less with the other colour, or else costs less.

    `top` may also be an egress that the tree lacks.
    """
    problem, own, other = pair.problem, pair.legs[colour], pair.legs[1 - colour]
    tree, constraints, price, disconnected = (
        own.tree,
        own.side.constraints,
        problem.price,
        problem.topology.disconnected,
    )
    uplinks, arrivals, timed, narrow = tree.uplinks, own.arrivals, problem.timed, problem.goal.narrow
    if top in tree and top in own.side.egresses and top not in tree.egresses:
        return Tree(tree.root, uplinks, tree.egresses | {top})
    below = set(own.subtree(top))
    couples, exposed, risks = own.below.get(top) or problem.bits[colour].get(top, 0), other.exposed, problem.risks
    clean, overlap = couples & ~pair.unprotected, problem.goal.two_streams / 1024

    def harm_of(link: Link) -> float:
        harm = 0.0
        for risk in risks[link]:
            if (hit := exposed.get(risk)) is not None:
                harm += overlap + (
                    hit & couples and (hit & couples).bit_count() + _SPOILING * (hit & clean).bit_count()
                )
        return harm

    harm_down = {tree.root: 0.0}

    def harm_to(switch: SwitchId) -> float:
        way = []
        while switch not in harm_down:
            way.append(uplinks[switch])
            switch = way[-1][0]
        for link in reversed(way):
            harm_down[link[2]] = harm_down[link[0]] + harm_of(link)
        return harm_down[way[0][2] if way else switch]

    earliest, latest = _window(pair, colour, top, below) if timed else (-inf, inf)
    torn, enough = set(), (inf, inf)
    if link := uplinks.get(top):
        saved, barred = (
            price(link),
            link in constraints.full or (link in narrow and other.tree.uplinks.get(top) == link),
        )
        while link[0] != tree.root and link[0] not in tree.egresses and len(own.children[link[0]]) == 1:
            torn.add(link[0])
            saved += price(link := uplinks[link[0]])
        if not barred and earliest <= arrivals.get(top, 0) <= latest:
            enough = harm_to(top), saved * _GAIN

    quickest: dict[SwitchId, float] = {}
    visits: dict[SwitchId, int] = {}
    order, found = count(), None
    heap: list[tuple[float, float, float, int, SwitchId, _Trail]] = [(0, 0, 0, 0, top, None)]
    while heap:
        harm, cost, delay, _, switch, trail = heappop(heap)
        if (harm, cost) >= enough:
            break
        if earliest > 0:
            visits[switch] = visits.get(switch, 0) + 1
            if visits[switch] > _SLOW_TRIES or any(link[2] == switch for link in _unwind(trail)):
                continue
        elif delay >= quickest.get(switch, inf):
            continue
        quickest[switch] = delay
        for link, _ in problem.topology.into.get(switch, ()):
            tail = link[0]
            if (
                tail in below
                or tail in disconnected
                or link in constraints.full
                or (narrow and link in narrow and other.tree.uplinks.get(switch) == link)
            ):
                continue
            later = delay + constraints.delays.get(link, inf) if timed else 0
            if later > latest or (earliest <= 0 and later >= quickest.get(tail, inf)):
                continue
            reach = harm + harm_of(link), cost + price(link)
            if reach >= enough:
                continue
            if tail in torn or not (tail in uplinks or tail == tree.root):
                heappush(heap, (*reach, later, next(order), tail, (link, trail)))
            elif (
                earliest <= later + arrivals.get(tail, 0) <= latest
                and (total := (reach[0] + harm_to(tail), reach[1])) < enough
            ):
                enough, found = total, (link, trail)
    if found is None:
        return None
    rest = {head: link for head, link in uplinks.items() if head not in below and head not in torn}
    rest.update((link[2], link) for link in _unwind(found))
    rest.update((head, link) for head, link in uplinks.items() if head in below and head != top)
    return Tree(tree.root, rest, tree.egresses if top in uplinks else tree.egresses | {top})


def _window(pair: Pair, colour: int, top: SwitchId, below: set[SwitchId]) -> tuple[float, float]:
    """When packets may arrive at `top`, for every egress below it to be in time, and in step with the other colour."""
    own, other, goal = pair.legs[colour], pair.legs[1 - colour], pair.problem.goal
    start = own.arrivals.get(top, 0)
    lags = {s: own.arrivals.get(s, 0) - start if s != top else 0 for s in below if s in own.side.egresses}
    earliest, latest = -inf, own.side.constraints.deadline - max(lags.values(), default=0)
    for couple in goal.couples if goal.max_skew < inf else ():
        if couple[colour] in lags and (theirs := other.arrivals.get(couple[1 - colour], inf)) < inf:
            aim = theirs - lags[couple[colour]]
            earliest, latest = (
                max(earliest, aim - goal.max_skew - _ROUNDING),
                min(latest, aim + goal.max_skew + _ROUNDING),
            )
    return earliest, latest


def _unwind(trail: _Trail) -> list[Link]:
    path = []
    while trail:
        link, trail = trail
        path.append(link)
    return path
