"""What a pair of trees must do, and how good one is.

A *couple* is a receiver's red egress with its blue one. It is protected when its two paths share no risk. It is
*unprotectable* if every two paths must share one, and then it should share no others. Sets of couples are bits in an
integer, so one pass over a tree judges them all.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.backups.risks import Risk, cut_off
from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.planes import PLANES
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link, SharedRisk, Topology

RED, BLUE = COLOURS = 0, 1
ROLES = PLANES  # the name of each colour, as the JSON gives it

Couple: TypeAlias = tuple[SwitchId, SwitchId]
Trees: TypeAlias = tuple[Tree, Tree]

_ROUNDING = 1e-9
ALL_COUPLES = -1  # every bit is set


def has_couple(couples: int, number: int) -> bool:
    """Whether the couple of this number is in a set of couples."""
    return (couples >> number) & 1 == 1


class Side(NamedTuple):
    """What one colour's tree must connect, and obey."""

    root: SwitchId
    egresses: frozenset[SwitchId]
    constraints: Constraints = UNCONSTRAINED


class Goal(NamedTuple):
    """What the two trees must do together."""

    sides: tuple[Side, Side]
    couples: Sequence[Couple]
    by_switch: bool = False  # whether a shared switch counts too
    max_skew: float = inf
    narrow: frozenset[Link] = frozenset()  # these have the bandwidth for either colour, but not both
    two_streams: bool = False  # the couples are then a guess, so the trees should share nothing at all


class Score(NamedTuple):
    """How good a pair of trees is. Lower is better, in the order of the fields."""

    broken: int  # egresses that are late, and links that lack bandwidth
    missing: int
    skewed: int
    unprotected: int  # of those that are not unprotectable
    needlessly_exposed: int  # unprotectable couples that share more than they must
    shared: int  # avoidable risks, summed over the couples
    overlap: int  # of two streams' trees
    cost: float

    @property
    def flaws(self) -> tuple[int, ...]:
        """Every field but the cost."""
        return self[:-1]

    def beats(self, other: "Score") -> bool:
        """Whether this has fewer flaws, or the same flaws and a lower cost."""
        if self.flaws != other.flaws:
            return self.flaws < other.flaws
        return self.cost < other.cost * (1 - _ROUNDING)


class LinkRisks(dict[Link, tuple[Risk, ...]]):
    """What each link can fail with, worked out when first asked for. Of switches, that is the one it leaves."""

    def __init__(self, topology: Topology, by_switch: bool) -> None:
        self._by_switch = by_switch
        self._shared: dict[Link, list[SharedRisk]] = {}
        for risk, links in topology.risks.items():
            for link in links:
                self._shared.setdefault(link, []).append(risk)

    def __missing__(self, link: Link) -> tuple[Risk, ...]:
        risks: tuple[Risk, ...] = (link.canonical(), *self._shared.get(link, ()))
        if self._by_switch:
            risks += (link.tail,)
        self[link] = risks
        return risks


class Problem:
    """A goal on a topology. It owns what follows from those alone, whatever the trees, and that never changes."""

    def __init__(
        self, topology: Topology, goal: Goal, samples: Trees, price: Callable[[Link], float] | None = None
    ) -> None:
        """`samples` are any trees that reach the egresses. They show what can't be avoided."""
        self.topology = topology
        self.goal = goal
        self.price = price or topology.weights.__getitem__
        self.risks = LinkRisks(topology, goal.by_switch)
        self.timed = goal.max_skew < inf or any(side.constraints.max_delay < inf for side in goal.sides)
        self.bits: tuple[dict[SwitchId, int], dict[SwitchId, int]] = {}, {}  # the couples of each egress
        for number, couple in enumerate(goal.couples):
            for bits, egress in zip(self.bits, couple, strict=True):
                bits[egress] = bits.get(egress, 0) | (1 << number)
        red, blue = (self._fatal(colour, samples[colour]) for colour in COLOURS)
        self.unavoidable = _in_both(red, blue)  # for each risk, the couples whose two paths must share it
        self.unprotectable = 0
        for risk, couples in self.unavoidable.items():
            if not isinstance(risk, int):
                self.unprotectable |= couples
            elif goal.by_switch and not all(side.root == risk for side in goal.sides):
                self.unprotectable |= couples & ~(self.bits[RED].get(risk, 0) & self.bits[BLUE].get(risk, 0))

    def pair(self, trees: Trees) -> "Pair":
        """Judge two trees."""
        return Pair(self, (ColouredTree(self, RED, trees[RED]), ColouredTree(self, BLUE, trees[BLUE])))

    def _fatal(self, colour: int, tree: Tree) -> dict[Risk, int]:
        """For each risk, the couples that no tree of this colour could reach without it."""
        bits = self.bits[colour]
        fatal: dict[Risk, int] = dict([*bits.items(), (tree.root, ALL_COUPLES)])
        for risk, egresses in cut_off(tree, self.topology.open_to(colour)).items():
            for egress in egresses:
                fatal[risk] = fatal.get(risk, 0) | bits.get(egress, 0)
        return fatal


class ColouredTree:
    """One colour's tree, with the couples that depend on each part of it. It never changes once made."""

    def __init__(self, problem: Problem, colour: int, tree: Tree) -> None:
        self.tree = tree
        self.side = problem.goal.sides[colour]
        self.arrivals = self.side.constraints.arrivals(tree) if problem.timed else {}
        self.cost = sum(map(problem.price, tree.links))
        bits = problem.bits[colour]
        risks = problem.risks
        below = {egress: bits.get(egress, 0) for egress in tree.egresses}
        exposed: dict[Risk, int] = dict(below.items()) if problem.goal.by_switch else {}
        for link in reversed(list(tree.links)):
            couples = below.get(link.head, 0)
            tail = link.tail
            below[tail] = below.get(tail, 0) | couples
            for risk in risks[link]:
                exposed[risk] = exposed.get(risk, 0) | couples
        for risk, couples in problem.unavoidable.items():
            if risk in exposed:
                exposed[risk] &= ~couples
        self.below = below  # for each switch, the couples at or behind it
        self.exposed = exposed  # for each risk, the couples behind it that could avoid sharing it

    @cached_property
    def children(self) -> dict[SwitchId, list[SwitchId]]:
        """The children of each switch that has any."""
        children: dict[SwitchId, list[SwitchId]] = {}
        for link in self.tree.links:
            children.setdefault(link.tail, []).append(link.head)
        return children

    @cached_property
    def late(self) -> list[SwitchId]:
        """The egresses that are reached later than the delay bound."""
        deadline = self.side.constraints.deadline
        return [egress for egress in self.tree.egresses if self.arrivals[egress] > deadline] if self.arrivals else []

    def subtree(self, top: SwitchId) -> list[SwitchId]:
        """`top` and the switches behind it, each after its parent."""
        children = self.children
        switches = [top]
        for switch in switches:
            switches += children.get(switch, ())
        return switches


class Pair:
    """A red and a blue tree, with what they share and their score. It never changes once made."""

    def __init__(self, problem: Problem, legs: tuple[ColouredTree, ColouredTree]) -> None:
        self.problem = problem
        self.legs = legs
        self.trees = legs[RED].tree, legs[BLUE].tree
        goal = problem.goal
        red, blue = legs
        self.shared = _in_both(red.exposed, blue.exposed)
        self.unprotected = 0
        for couples in self.shared.values():
            self.unprotected |= couples
        self.skewed = _skewed_couples(goal, red, blue)
        broken = 0
        for leg in legs:
            broken += len(leg.late)
            if not leg.side.constraints.has_bandwidth(leg.tree):
                broken += 1
        if goal.narrow:
            broken += len(goal.narrow.intersection(red.tree.links, blue.tree.links))
        overlap = 0
        if goal.two_streams:
            overlap = len(red.exposed.keys() & (blue.exposed.keys() - problem.unavoidable.keys()))
        self.score = Score(
            broken=broken,
            missing=sum(len(leg.side.egresses - leg.tree.egresses) for leg in legs),
            skewed=self.skewed.bit_count(),
            unprotected=(self.unprotected & ~problem.unprotectable).bit_count(),
            needlessly_exposed=(self.unprotected & problem.unprotectable).bit_count(),
            shared=sum(couples.bit_count() for couples in self.shared.values()),
            overlap=overlap,
            cost=red.cost + blue.cost,
        )

    def with_tree(self, colour: int, tree: Tree) -> "Pair":
        """The pair with another tree for one colour."""
        leg = ColouredTree(self.problem, colour, tree)
        return Pair(self.problem, (leg, self.legs[BLUE]) if colour == RED else (self.legs[RED], leg))

    def flawed(self) -> list[int]:
        """The numbers of the couples that are unprotected, skewed, or without one of their paths."""
        bad = self.unprotected | self.skewed
        red, blue = self.trees
        return [
            number
            for number, (red_end, blue_end) in enumerate(self.problem.goal.couples)
            if (bad >> number) & 1 or red_end not in red.egresses or blue_end not in blue.egresses
        ]


def _in_both(red: Mapping[Risk, int], blue: Mapping[Risk, int]) -> dict[Risk, int]:
    """For each risk, the couples that both colours have for it, if any."""
    return {risk: both for risk, couples in red.items() if (both := couples & blue.get(risk, 0))}


def _skewed_couples(goal: Goal, red: ColouredTree, blue: ColouredTree) -> int:
    """The couples whose two delays differ by more than is allowed, or are not both known."""
    if goal.max_skew == inf:
        return 0
    skewed = 0
    for number, (red_end, blue_end) in enumerate(goal.couples):
        if red_end in red.tree.egresses and blue_end in blue.tree.egresses:
            in_step = abs(red.arrivals[red_end] - blue.arrivals[blue_end]) <= goal.max_skew + _ROUNDING
            if not in_step:
                skewed |= 1 << number
    return skewed


def couples_of(red_ports: Sequence[Port], blue_ports: Sequence[Port], partners: Mapping[Port, Port]) -> list[Couple]:
    """The couples to protect, from the ports that view each colour.

    Two ports that are known to be `partners` go together. Any other viewer that has no match on its own switch may go
    with any other.
    """
    viewing_blue = set(blue_ports)
    known = {port: partners[port] for port in red_ports if partners.get(port) in viewing_blue}
    taken = set(known.values())
    red = Counter(port.switch for port in red_ports if port not in known)
    blue = Counter(port.switch for port in blue_ports if port not in taken)
    couples = [(red_end.switch, blue_end.switch) for red_end, blue_end in known.items()]
    couples += [(switch, switch) for switch in red if switch in blue]
    couples += product(red - blue, blue - red)
    return list(dict.fromkeys(couples))
