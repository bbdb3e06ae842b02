"""What a pair of trees must do, and how good one is.

A *couple* is a receiver's red egress with its blue one. It is protected when its two paths share no risk. It is
*doomed* if every two paths must share one, and then it should share no others. Sets of couples are bits in an integer,
so one pass over a tree judges them all.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.backups.risks import Risk, cut_off
from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, SharedRisk, Topology

RED, BLUE = COLOURS = 0, 1
ROLES = "red", "blue"

Couple: TypeAlias = tuple[SwitchId, SwitchId]
Trees: TypeAlias = tuple[Tree, Tree]

_ROUNDING = 1e-9


class Side(NamedTuple):
    root: SwitchId
    egresses: frozenset[SwitchId]
    constraints: Constraints = UNCONSTRAINED


class Goal(NamedTuple):
    sides: tuple[Side, Side]
    couples: Sequence[Couple]
    by_switch: bool = False  # whether a shared switch counts too
    max_skew: float = inf
    narrow: frozenset[Link] = frozenset()  # these have room for either colour, but not both
    two_streams: bool = False  # the couples are then a guess, so the trees should share nothing at all


class Score(NamedTuple):
    """Lower is better, in this order."""

    broken: int  # egresses that are late, and links without room
    missing: int
    skewed: int
    unprotected: int  # of those that are not doomed
    worse_than_doomed: int
    shared: int  # avoidable risks, summed over the couples
    overlap: int  # of two streams' trees
    cost: float

    @property
    def flaws(self) -> tuple[int, ...]:
        return self[:-1]

    def beats(self, other: "Score", min_gain: float = 0) -> bool:
        if self.flaws != other.flaws:
            return self.flaws < other.flaws
        return self.cost < other.cost * (1 - max(min_gain, _ROUNDING))


class Risks(dict[Link, tuple[Risk, ...]]):
    """What each link can fail with, worked out when first asked for. Of switches, that is the one it leaves."""

    def __init__(self, topology: Topology, by_switch: bool) -> None:
        self._by_switch = by_switch
        self._shared: dict[Link, list[SharedRisk]] = {}
        for risk, links in topology.risks.items():
            for link in links:
                self._shared.setdefault(link, []).append(risk)

    def __missing__(self, link: Link) -> tuple[Risk, ...]:
        risks = self[link] = (link.canonical(), *self._shared.get(link, ()), *([link.tail] if self._by_switch else ()))
        return risks


class Problem:
    def __init__(
        self, topology: Topology, goal: Goal, samples: Trees, price: Callable[[Link], float] | None = None
    ) -> None:
        """`samples` are any trees that reach the egresses. They show what can't be avoided."""
        self.topology = topology
        self.goal = goal
        self.price = price or topology.weights.__getitem__
        self.risks = Risks(topology, goal.by_switch)
        self.timed = goal.max_skew < inf or any(side.constraints.max_delay < inf for side in goal.sides)
        self.bits: tuple[dict[SwitchId, int], dict[SwitchId, int]] = {}, {}  # the couples of each egress
        for number, couple in enumerate(goal.couples):
            for bits, egress in zip(self.bits, couple, strict=True):
                bits[egress] = bits.get(egress, 0) | 1 << number
        red, blue = (self._fatal(tree, bits) for tree, bits in zip(samples, self.bits, strict=True))
        self.unavoidable = {risk: both for risk, couples in red.items() if (both := couples & blue.get(risk, 0))}
        self.doomed = 0
        for risk, couples in self.unavoidable.items():
            if not isinstance(risk, int):
                self.doomed |= couples
            elif goal.by_switch and not all(side.root == risk for side in goal.sides):
                self.doomed |= couples & ~(self.bits[RED].get(risk, 0) & self.bits[BLUE].get(risk, 0))

    def pair(self, trees: Trees) -> "Pair":
        return Pair(self, (Leg(self, RED, trees[RED]), Leg(self, BLUE, trees[BLUE])))

    def _fatal(self, tree: Tree, bits: Mapping[SwitchId, int]) -> dict[Risk, int]:
        fatal: dict[Risk, int] = dict([*bits.items(), (tree.root, -1)])
        for risk, egresses in cut_off(tree, self.topology).items():
            for egress in egresses:
                fatal[risk] = fatal.get(risk, 0) | bits.get(egress, 0)
        return fatal


class Leg:
    """One colour's tree, with the couples that depend on each part of it."""

    def __init__(self, problem: Problem, colour: int, tree: Tree) -> None:
        self.tree = tree
        self.side = problem.goal.sides[colour]
        self.arrivals = self.side.constraints.arrivals(tree) if problem.timed else {}
        self.cost = sum(map(problem.price, tree.links))
        bits, risks = problem.bits[colour], problem.risks
        self.below = below = {egress: bits.get(egress, 0) for egress in tree.egresses}
        self.exposed: dict[Risk, int] = dict(below.items()) if problem.goal.by_switch else {}
        exposed = self.exposed
        for link in reversed(list(tree.links)):
            couples = below.get(link[2], 0)
            below[link[0]] = below.get(link[0], 0) | couples
            for risk in risks[link]:
                exposed[risk] = exposed.get(risk, 0) | couples
        for risk, couples in problem.unavoidable.items():
            if risk in exposed:
                exposed[risk] &= ~couples

    @cached_property
    def children(self) -> dict[SwitchId, list[SwitchId]]:
        children: dict[SwitchId, list[SwitchId]] = {}
        for link in self.tree.links:
            children.setdefault(link[0], []).append(link[2])
        return children

    @cached_property
    def late(self) -> list[SwitchId]:
        deadline = self.side.constraints.deadline
        return [egress for egress in self.tree.egresses if self.arrivals[egress] > deadline] if self.arrivals else []

    def subtree(self, top: SwitchId) -> list[SwitchId]:
        switches, children = [top], self.children
        for switch in switches:
            switches += children.get(switch, ())
        return switches


class Pair:
    def __init__(self, problem: Problem, legs: tuple[Leg, Leg]) -> None:
        self.problem = problem
        self.legs = legs
        self.trees = legs[RED].tree, legs[BLUE].tree
        goal, (red, blue) = problem.goal, legs
        self.shared = {risk: both for risk, mine in red.exposed.items() if (both := mine & blue.exposed.get(risk, 0))}
        self.unprotected = self.skewed = 0
        for couples in self.shared.values():
            self.unprotected |= couples
        for number, (a, b) in enumerate(goal.couples if goal.max_skew < inf else ()):
            if a in red.tree.egresses and b in blue.tree.egresses:
                self.skewed |= (not abs(red.arrivals[a] - blue.arrivals[b]) <= goal.max_skew + _ROUNDING) << number
        broken = sum(len(leg.late) + (not leg.side.constraints.has_room(leg.tree)) for leg in legs)
        self.score = Score(
            broken + (len(goal.narrow.intersection(red.tree.links, blue.tree.links)) if goal.narrow else 0),
            sum(len(leg.side.egresses - leg.tree.egresses) for leg in legs),
            self.skewed.bit_count(),
            (self.unprotected & ~problem.doomed).bit_count(),
            (self.unprotected & problem.doomed).bit_count(),
            sum(couples.bit_count() for couples in self.shared.values()),
            len(red.exposed.keys() & blue.exposed.keys() - problem.unavoidable.keys()) if goal.two_streams else 0,
            red.cost + blue.cost,
        )

    def with_tree(self, colour: int, tree: Tree) -> "Pair":
        leg = Leg(self.problem, colour, tree)
        return Pair(self.problem, (leg, self.legs[BLUE]) if colour == RED else (self.legs[RED], leg))

    def flawed(self) -> list[int]:
        """The numbers of the couples that are unprotected, skewed, or without one of their paths."""
        bad, (red, blue) = self.unprotected | self.skewed, self.trees
        couples = enumerate(self.problem.goal.couples)
        return [
            number for number, (a, b) in couples if bad >> number & 1 or a not in red.egresses or b not in blue.egresses
        ]


def couples_of(red: Mapping[SwitchId, int], blue: Mapping[SwitchId, int]) -> list[Couple]:
    """From the number of viewers on each egress. Those that have no match on their own switch may go with any other."""
    spare_red, spare_blue = (
        [s for s, count in one.items() if count > other.get(s, 0)] for one, other in ((red, blue), (blue, red))
    )
    return [(switch, switch) for switch in red if switch in blue] + [(a, b) for a in spare_red for b in spare_blue]
