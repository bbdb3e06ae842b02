"""What the worker can be asked to do. A job holds only immutable values, so the engine goes on meanwhile."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.backups.sets import choose_backups
from mcastd.engine.algorithms.disjoint.problem import Goal, Trees
from mcastd.engine.algorithms.disjoint.search import search
from mcastd.engine.algorithms.routing import BUILT_IN, constraint_repair, routing_named
from mcastd.engine.algorithms.routing.interface import Plan, Request
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream


class Lane(Enum):
    """Each has its own worker, so that a user's function that hangs holds up no other work."""

    OWN = auto()
    USERS = auto()

    @staticmethod
    def of(routing: str) -> "Lane":
        return Lane.OWN if routing in BUILT_IN else Lane.USERS


class SearchJob(NamedTuple):
    stream: Stream
    routing: str
    request: Request

    def run(self, clock: Callable[[], float]) -> Plan:
        return constraint_repair.plan(routing_named(self.routing), self.request, clock)


class BackupJob(NamedTuple):
    stream: Stream
    routing: str
    request: Request
    most: int
    closed: frozenset[SwitchId]

    def run(self, clock: Callable[[], float]) -> list[Tree]:
        return choose_backups(self.request, self.routing, self.most, clock, self.closed)


class PairPlan(NamedTuple):
    red: Tree
    blue: Tree


class PairJob(NamedTuple):
    stream: Stream
    routing: str
    request: Request  # for its topology, budget and seed, and the constraints that set the prices
    goal: Goal
    current: Trees | None = None
    fixed: int | None = None

    def run(self, clock: Callable[[], float]) -> PairPlan:
        topology, _, _, _, budget, seed, _, constraints = self.request
        price = routing_named(self.routing).price(topology, constraints)
        return PairPlan(*search(topology, self.goal, self.current, budget, seed, clock, price, self.fixed))


Job: TypeAlias = SearchJob | BackupJob | PairJob
Result: TypeAlias = Plan | list[Tree] | PairPlan
