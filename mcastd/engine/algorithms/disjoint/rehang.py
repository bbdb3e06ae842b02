"""The basic move: hang one switch of one colour, with all that is below it, from the best other place."""

from heapq import heappop, heappush
from itertools import count
from math import inf

from mcastd.engine.algorithms.disjoint.problem import Pair
from mcastd.engine.algorithms.paths import LinkedPath, links_in
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link

_GAIN = 1 - 1e-9
_ROUNDING = 1e-12
_PROTECTED_PENALTY = 64  # a risk weighs this much more to a couple that shares nothing else
_OVERLAP_PENALTY = 1 / 1024  # for any risk that two streams' trees share
_SLOW_TRIES = 3  # how often a switch is visited when a path may be too quick, so that quicker is not always better


def rehang(pair: Pair, colour: int, top: SwitchId) -> Tree | None:
    """The tree with a better branch to `top`: one that shares less with the other colour, or else costs less.

    `top` may also be an egress that the tree lacks.
    """
    problem = pair.problem
    own = pair.legs[colour]
    other = pair.legs[1 - colour]
    tree = own.tree
    uplinks = tree.uplinks
    if top in tree and top in own.side.egresses and top not in tree.egresses:
        return Tree(tree.root, uplinks, tree.egresses | {top})
    constraints = own.side.constraints
    arrivals = own.arrivals
    exposed = other.exposed
    price = problem.price
    risks = problem.risks
    timed = problem.timed
    narrow = problem.goal.narrow
    disconnected = problem.topology.disconnected
    below = set(own.subtree(top))
    couples = own.below.get(top) or problem.bits[colour].get(top, 0)
    protected = couples & ~pair.unprotected
    overlap = _OVERLAP_PENALTY if problem.goal.two_streams else 0.0

    def penalty_of(link: Link) -> float:
        """What it costs the couples below `top` to share this link's risks with the other colour."""
        penalty = 0.0
        for risk in risks[link]:
            behind = exposed.get(risk)
            if behind is not None:
                penalty += overlap
                if hit := behind & couples:
                    penalty += hit.bit_count() + _PROTECTED_PENALTY * (hit & protected).bit_count()
        return penalty

    known_penalties = {tree.root: 0.0}

    def penalty_to(switch: SwitchId) -> float:
        """The penalty of the tree's path from the root to `switch`."""
        unknown = []
        above = switch
        while above not in known_penalties:
            link = uplinks[above]
            unknown.append(link)
            above = link.tail
        for link in reversed(unknown):
            known_penalties[link.head] = known_penalties[link.tail] + penalty_of(link)
        return known_penalties[switch]

    earliest, latest = _window(pair, colour, top, below) if timed else (-inf, inf)
    old_branch = set()  # the switches above `top` that serve nothing else
    to_beat = inf, inf  # a penalty and a price
    if link := uplinks.get(top):
        saved = price(link)
        lacks_bandwidth = link in constraints.full or (link in narrow and other.tree.uplinks.get(top) == link)
        while link.tail != tree.root and link.tail not in tree.egresses and len(own.children[link.tail]) == 1:
            old_branch.add(link.tail)
            link = uplinks[link.tail]
            saved += price(link)
        if not lacks_bandwidth and earliest <= arrivals.get(top, 0) <= latest:
            to_beat = penalty_to(top), saved * _GAIN

    quickest: dict[SwitchId, float] = {}
    visits: dict[SwitchId, int] = {}
    order = count()
    found: LinkedPath = None
    heap: list[tuple[float, float, float, int, SwitchId, LinkedPath]] = [(0, 0, 0, 0, top, None)]
    while heap:
        penalty, cost, delay, _, switch, path = heappop(heap)
        if (penalty, cost) >= to_beat:
            break
        if earliest > 0:
            visits[switch] = visits.get(switch, 0) + 1
            if visits[switch] > _SLOW_TRIES or any(link.head == switch for link in links_in(path)):
                continue
        elif delay >= quickest.get(switch, inf):
            continue
        quickest[switch] = delay
        for link, _ in problem.topology.into.get(switch, ()):
            tail = link.tail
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
            new_penalty = penalty + penalty_of(link)
            new_cost = cost + price(link)
            if (new_penalty, new_cost) >= to_beat:
                continue
            if tail in old_branch or not (tail in uplinks or tail == tree.root):
                heappush(heap, (new_penalty, new_cost, later, next(order), tail, (link, path)))
            elif earliest <= later + arrivals.get(tail, 0) <= latest:
                total = new_penalty + penalty_to(tail), new_cost
                if total < to_beat:
                    to_beat = total
                    found = link, path
    if found is None:
        return None
    rest = {head: link for head, link in uplinks.items() if head not in below and head not in old_branch}
    rest.update((link.head, link) for link in links_in(found))
    rest.update((head, link) for head, link in uplinks.items() if head in below and head != top)
    return Tree(tree.root, rest, tree.egresses if top in uplinks else tree.egresses | {top})


def _window(pair: Pair, colour: int, top: SwitchId, below: set[SwitchId]) -> tuple[float, float]:
    """When packets may arrive at `top`, for every egress below it to be in time, and in step with the other colour."""
    own = pair.legs[colour]
    other = pair.legs[1 - colour]
    goal = pair.problem.goal
    start = own.arrivals.get(top, 0)
    lags = {  # the delay from `top` to each egress below it
        switch: 0 if switch == top else own.arrivals.get(switch, 0) - start
        for switch in below
        if switch in own.side.egresses
    }
    earliest = -inf
    latest = own.side.constraints.deadline - max(lags.values(), default=0)
    if goal.max_skew == inf:
        return earliest, latest
    for couple in goal.couples:
        if couple[colour] not in lags:
            continue
        other_arrival = other.arrivals.get(couple[1 - colour], inf)
        if other_arrival < inf:
            aim = other_arrival - lags[couple[colour]]
            earliest = max(earliest, aim - goal.max_skew - _ROUNDING)
            latest = min(latest, aim + goal.max_skew + _ROUNDING)
    return earliest, latest
