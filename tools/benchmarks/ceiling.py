"""How many receivers any two trees could protect together, by integer programming.

Each could be protected alone, but a switch has only one way in for each colour, and a far receiver behind it may need
both to be the quickest. Receivers are left out of the program to keep it small, which can only raise the ceiling.
"""

from collections import defaultdict
from math import floor, inf
from typing import Any

import highspy

from mcastd.engine.algorithms.disjoint.problem import COLOURS, Problem
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.model.topology import Link

_FARTHEST = 12
_SECONDS = 5.0  # for each graph. A solver that is cut short gives a higher ceiling, never a wrong one


def ceiling(problem: Problem, possible: int, reached: int) -> int:
    """`possible` and `reached` are sets of couples: those that could be protected alone, and those that a
    method did.
    """
    if possible == reached:
        return possible.bit_count()
    (root, _, constraints), topology, ends = (
        problem.goal.sides[0],
        problem.topology,
        [end for end, _ in problem.goal.couples],
    )
    from_root = constraints.arrivals(quickest_tree(root, topology, constraints.delays))
    farthest = sorted(range(len(ends)), key=lambda number: from_root[ends[number]])[-_FARTHEST:]
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.silent()
    solver.setOptionValue("time_limit", _SECONDS)
    used: dict[tuple[int, Link], Any] = defaultdict(solver.addBinary)
    chosen = {*farthest, *(number for number in range(len(ends)) if (possible & ~reached) >> number & 1)}
    for number in chosen:
        to_end = constraints.arrivals(quickest_tree(ends[number], topology, constraints.delays))
        links = [
            k
            for k, delay in constraints.delays.items()
            if from_root[k.tail] + delay + to_end[k.head] <= constraints.deadline
        ]
        flow = {(colour, link): solver.addVariable(0, 1) for colour in COLOURS for link in links}
        for colour in COLOURS:
            balance = defaultdict(list)
            for link in links:
                solver.addConstr(flow[colour, link] <= used[colour, link])
                balance[link.head].append(flow[colour, link])
                balance[link.tail].append(-1 * flow[colour, link])
            for switch in balance.keys() - {root}:
                solver.addConstr(solver.qsum(balance[switch]) == int(switch == ends[number]))
            delay = solver.qsum(1000 * constraints.delays[link] * flow[colour, link] for link in links)
            solver.addConstr(delay <= 1000 * constraints.deadline + 1e-6)
        if possible >> number & 1:
            protected = solver.addBinary(obj=-1)
            for cable in {link.canonical() for link in links}:
                ways = [flow[c, k] for c in COLOURS for k in (cable, cable.reverse()) if (c, k) in flow]
                solver.addConstr(solver.qsum(ways) + protected <= 2)
    for colour, switch in {(colour, link.head) for colour, link in used}:
        solver.addConstr(solver.qsum(used[colour, k] for k, _ in topology.into[switch] if (colour, k) in used) <= 1)
    solver.run()
    inside, best = sum(possible >> number & 1 for number in chosen), -solver.getInfo().mip_dual_bound
    return possible.bit_count() - (inside - min(inside, floor(best + 1e-6)) if abs(best) < inf else 0)
