"""What the worker can be asked to do. A job holds only immutable values, so the engine goes on meanwhile."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol, TypeAlias

from mcastd.engine.algorithms.backups.sets import choose_backups
from mcastd.engine.algorithms.disjoint.problem import Goal, Trees
from mcastd.engine.algorithms.disjoint.search import search
from mcastd.engine.algorithms.routing import BUILT_IN, constraint_repair, routing_named
from mcastd.engine.algorithms.routing.interface import Plan, Request
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.streams import Leg
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream


class Lane(Enum):
    """A worker process. Users' functions have their own, so that one that hangs holds up no other work."""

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
        request = self.request
        price = routing_named(self.routing).price(request.topology, request.constraints)
        red, blue = search(
            request.topology, self.goal, self.current, request.budget, request.seed, clock, price, self.fixed
        )
        return PairPlan(red, blue)


Job: TypeAlias = SearchJob | BackupJob | PairJob
Result: TypeAlias = Plan | list[Tree] | PairPlan


class Planner(Protocol):
    """A component of the engine that has work for a worker."""

    @property
    def has_jobs(self) -> bool: ...

    def next_job(self, lane: Lane) -> tuple[Job, Leg] | None: ...

    def on_result(self, job: Job, leg: Leg, result: Result, now: float) -> None: ...

    def on_failure(self, job: Job, leg: Leg, worker_lost: bool, now: float) -> None: ...


class _Running(NamedTuple):
    planner: Planner
    job: Job
    leg: Leg


class WorkerJobs:
    """Owns the job that each worker is running. The planners take turns, and each gets back its own results."""

    def __init__(self, planners: list[Planner]) -> None:
        self._planners = planners
        self._running: dict[Lane, _Running] = {}

    @property
    def idle(self) -> bool:
        return not self._running and not any(planner.has_jobs for planner in self._planners)

    def running(self, lane: Lane) -> Job | None:
        """Return the job that the lane's worker is running, if any."""
        return self._running[lane].job if lane in self._running else None

    def take(self, lane: Lane) -> Job | None:
        """Return the next job for an idle worker. It must be followed by `on_result` or `on_failure`."""
        if lane in self._running:
            return None
        for planner in self._planners:
            if found := planner.next_job(lane):
                self._running[lane] = _Running(planner, *found)
                self._planners.remove(planner)
                self._planners.append(planner)
                return self.running(lane)
        return None

    def on_result(self, lane: Lane, result: Result, now: float) -> None:
        planner, job, leg = self._running.pop(lane)
        planner.on_result(job, leg, result, now)

    def on_failure(self, lane: Lane, worker_lost: bool, now: float) -> None:
        if running := self._running.pop(lane, None):
            running.planner.on_failure(running.job, running.leg, worker_lost, now)
