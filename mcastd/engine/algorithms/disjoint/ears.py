"""Two trees in which each egress's paths share only what the fabric forces them to. This knows no delay bound.

Each egress in turn is tied to what has been built by its cheapest two disjoint paths. The result is ordered so that
every switch has a lower and a higher neighbour, with its block's root at both ends (an st-numbering, by Tarjan's
method). Red then comes from below and blue from above, so they can't meet.
"""

from collections.abc import Callable, Sequence
from random import Random

from mcastd.engine.algorithms.disjoint.problem import Goal, Trees
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_ABOVE_BOTH = -1  # a root for the two roots of two streams


def independent_trees(
    topology: Topology, goal: Goal, order: Sequence[SwitchId], price: Callable[[Link], float], random: Random
) -> Trees | None:
    """A red and a blue tree whose paths share only what they must, or None if some egress has no path.

    `order` holds the egresses of both colours. `price` must be the same in both directions.
    """
    red, blue = goal.sides
    near: dict[SwitchId, dict[Link, None]] = {red.root: {}}  # the links into each switch

    def add(links: Sequence[Link]) -> None:
        for link in links:
            near.setdefault(link.head, {})[link] = None
            near.setdefault(link.tail, {})[link.reverse()] = None

    for end in (blue.root, *order):
        if end not in near:
            if (paths := disjoint_paths(end, near, topology, price, goal.by_switch)) is None:
                return None
            for path in paths:
                add(path)
    top = red.root
    into = {switch: random.sample(list(links), len(links)) for switch, links in near.items()}
    if red.root != blue.root:
        top = _ABOVE_BOTH
        into[top] = [Link(root, 0, _ABOVE_BOTH, 0) for root in (blue.root, red.root)]
        for link in into[top]:
            into[link.tail].append(link.reverse())
    lower, higher = _neighbours(top, into)
    return _tree(red.root, lower).serving(red.egresses), _tree(blue.root, higher).serving(blue.egresses)


def _neighbours(top: SwitchId, into: dict[SwitchId, list[Link]]) -> tuple[list[Link], list[Link]]:
    """For each switch, the link from its lower neighbour, and that from its higher.

    Below an unavoidable link they are the same.
    """
    number = {top: 0}  # in the order of a depth-first search
    low = {top: top}  # the oldest switch that each one's subtree touches
    from_parent: dict[SwitchId, Link] = {}
    from_low: dict[SwitchId, Link] = {}  # the first step on the way to that switch
    stack = [(top, iter(into[top]))]
    while stack:
        switch, links = stack[-1]
        link = next(links, None)
        if link is None:
            stack.pop()
            if stack:
                parent, _ = stack[-1]
                if number[low[switch]] < number[low[parent]]:
                    low[parent] = low[switch]
                    from_low[parent] = from_parent[switch].reverse()
            continue
        other = link.tail
        if other not in number:
            number[other] = len(number)
            low[other] = other
            from_parent[other] = link.reverse()
            stack.append((other, iter(into[other])))
        elif link != from_parent.get(switch) and number[other] < number[low[switch]]:
            low[switch] = other
            from_low[switch] = link

    lower = []
    higher = []
    is_lower: dict[SwitchId, bool] = {}  # than the subtree that is being visited
    for switch, link in from_parent.items():
        starts_block = number[low[switch]] >= number[link.tail]
        before_parent = starts_block or is_lower[low[switch]]
        is_lower[link.tail] = starts_block or not before_parent
        way_round = from_low.get(switch, link)
        lower.append(way_round if before_parent else link)
        higher.append(link if before_parent else way_round)
    return lower, higher


def _tree(root: SwitchId, links: list[Link]) -> Tree:
    out: dict[SwitchId, list[Link]] = {}
    for link in links:
        out.setdefault(link.tail, []).append(link)
    ordered = list(out.get(root, ()))
    for link in ordered:
        ordered += out.get(link.head, ())
    return Tree(root, {link.head: link for link in ordered})
