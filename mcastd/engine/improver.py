"""Which stream to search next, and whether what comes back is worth a swap. The search itself runs elsewhere.

A stream is searched after each change, and then left alone. Joins and leaves go on meanwhile, and are replayed on
the result.
"""

from dataclasses import dataclass
from math import inf

from mcastd.engine.algorithms.graft import replay
from mcastd.engine.algorithms.routing.interface import LoadSource, Plan, Request
from mcastd.engine.algorithms.tree import Tree, impact
from mcastd.engine.conditions import Conditions
from mcastd.engine.dual.pairs import Pairs
from mcastd.engine.jobs import PairJob, PairPlan, SearchJob
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.topology import Topology

_QUIET_TIME = 0.05  # gathers a burst of changes into one search, and stays clear of a join's first packet
_FAIR_TURN = 4  # every so many jobs go to the stream that has waited longest, whatever it has to gain
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 300.0
_RETRIES = 2  # with no new change: after a lost worker, a cancelled swap, or a result far from its bound
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class SearchSettings:
    enabled: bool = True
    budget: float = 0.025
    min_gain: float = 0.01
    min_interval: float = 1.0
    max_impact: float = 1.0
    seed: int = 0


@dataclass(slots=True)
class _History:
    changed: bool = False  # since the last job was taken
    retries: int = 0  # since the last change
    not_before: float = -inf
    floor: float = 0  # what the last search left the tree costing, and for how many egresses
    floor_egresses: int = 1


class Improver:
    def __init__(self, settings: SearchSettings, routes: Routes, conditions: Conditions, pairs: Pairs) -> None:
        self._pairs = pairs
        self.settings = settings
        self.searches = 0
        self.cramped: set[Route] = set()  # a full link may be keeping them from a better tree
        self._out: tuple[SearchJob | PairJob, Route] | None = None
        self._routes = routes
        self._conditions = conditions
        self._histories: dict[Route, _History] = {}
        self._waiting: Deadlines[Route] = Deadlines()
        self._by_promise: Deadlines[Route] = Deadlines()  # ready, under the negative of what each may gain
        self._by_age: Deadlines[Route] = Deadlines()  # the same streams
        self._pauses: dict[str, float] = {}  # for each routing whose last job cost a worker, its latest pause
        self._paused: dict[str, dict[Route, None]] = {}
        self._pause_timers: Deadlines[str] = Deadlines()

    @property
    def job(self) -> SearchJob | PairJob | None:
        """The one that is out."""
        return self._out[0] if self._out else None

    @property
    def settled(self) -> bool:
        return not (self._waiting or self._by_age or self._out)

    def on_change(self, route: Route, now: float, topology_changed: bool = False) -> None:
        route.lower_bound, route = None, route.lead
        if not self.settings.enabled or route.profile.pinned or (route.twin and route.twin.profile.pinned):
            return
        history = self._histories.get(route) or self._histories.setdefault(route, _History())
        history.changed, history.retries = True, 0
        if topology_changed:
            history.floor = 0
        self._wait(route, now)

    def on_swap_ended(self, route: Route, swapped: bool, now: float) -> None:
        if history := self._histories.get(route := route.lead):
            history.not_before = now + self.settings.min_interval
            self._unqueue(route)
            if history.changed or ((not swapped or self._has_gap(route)) and self._may_retry(history)):
                self._wait(route, now)

    def forget(self, route: Route) -> None:
        self._histories.pop(route, None)
        self.cramped.discard(route)
        self._unqueue(route)
        for routes in self._paused.values():
            routes.pop(route, None)

    def on_timer(self, topology: Topology, now: float) -> None:
        for routing in self._pause_timers.pop_due(now):
            for route in self._paused.pop(routing):
                self._wait(route, now)
        for route in self._waiting.pop_due(now, limit=16):
            tree, history = self._routes.active_tree(route), self._histories[route]
            if self._needs_no_search(route, tree, topology):
                self._unqueue(route)
                route.lower_bound = history.floor = tree.cost(topology)
                history.changed, history.floor_egresses = False, len(tree.egresses)
                continue
            # An estimate: joins can't lower the optimum, and leaves lower it about in proportion.
            floor = history.floor * min(1, max(1, len(tree.egresses)) / history.floor_egresses)
            self._by_promise.set(route, floor - sum(topology.weights.get(link, 0) for link in tree.links))
            if route not in self._by_age:
                self._by_age.set(route, now)

    def next_deadline(self) -> float | None:
        return earliest(self._waiting.next(), self._pause_timers.next())

    def take_job(self, topology: Topology) -> SearchJob | PairJob | None:
        """A stream that is passed over here is noticed again when its swap ends, or its topology or rate changes."""
        while self._by_age and self._out is None:
            queue = self._by_promise if (self.searches + 1) % _FAIR_TURN else self._by_age
            (route,) = queue.pop_due(inf, limit=1)
            self._unqueue(route)
            tree, routing = self._routes.active_tree(route), route.profile.routing
            unmeasured = route.routing.load_source is LoadSource.MEASURED and route.rate is None
            if routing in self._paused:
                self._paused[routing][route] = None
            elif route is route.lead and not unmeasured and (job := self._job_for(route, tree, topology)):
                self._histories[route].changed = False
                self.searches += 1
                cramped = job.request.constraints.full and not route.routing.load_source
                (self.cramped.add if cramped else self.cramped.discard)(route)
                self._out = job, route
                return job
        return None

    def on_plan(self, plan: Plan | PairPlan, topology: Topology, now: float) -> tuple[Route, Tree] | None:
        """Take the result of the job that is out. Returns the swap to make, if it passes the guard."""
        job, route = self._finish()
        self._pauses.pop(job.routing, None)
        if route not in self._histories or isinstance(plan, PairPlan) != bool(route.twin):
            return None
        if isinstance(plan, PairPlan):
            if job.request.topology is not topology or plan.blue.root != (route.twin and route.twin.root):
                self.on_change(route, now)
                return None
            return self._pairs.first_swap(route, plan, topology, self.settings.min_gain, self.settings.max_impact)
        history, active, constraints = (
            self._histories[route],
            self._routes.active_tree(route),
            self._conditions.constraints(route),
        )
        if job.request.topology is not topology or route.candidate or not constraints.allow(plan.tree):
            self.on_change(route, now)
        if not (active.egresses and active.can_change(topology) and plan.tree.can_change(topology)):
            return None
        history.floor, history.floor_egresses = plan.tree.cost(topology), len(plan.tree.egresses)
        if not history.changed and all(map(topology.is_lost, topology.disconnected)):
            route.lower_bound = plan.lower_bound
            if plan.lower_bound == active.cost(topology):
                self.cramped.discard(route)

        tree = replay(plan.tree, active, topology, constraints, route.routing.grow)
        if tree.egresses != active.egresses or route.candidate or not constraints.allow(tree):
            return None
        if impact(active, tree) > self.settings.max_impact:
            return None
        enough = route.routing.gain(active, tree, topology, constraints) >= max(
            self.settings.min_gain - _ROUNDING, _ROUNDING
        )
        if not enough and self._has_gap(route) and not job.request.constraints.binding and self._may_retry(history):
            self._wait(route, now)
        return (route, tree) if enough else None

    def on_failure(self, worker_lost: bool, now: float) -> None:
        """The stream keeps its tree. A routing that cost a worker is paused, so that others get their turn."""
        job, route = self._finish()
        if worker_lost:
            pause = self._pauses[job.routing] = min(2 * self._pauses.get(job.routing, _FIRST_PAUSE / 2), _LONGEST_PAUSE)
            self._paused[job.routing] = {}
            self._pause_timers.set(job.routing, now + pause)
            if (history := self._histories.get(route)) and self._may_retry(history):
                history.floor = inf  # it may be to blame, so others go first
                self._paused[job.routing][route] = None

    def _needs_no_search(self, route: Route, tree: Tree, topology: Topology) -> bool:
        if route.twin or route.candidate or route.profile.may_refuse or (self._out and self._out[1] is route):
            return False
        return bool(tree.egresses) and route.routing.is_plainly_best(tree, topology)

    def _job_for(self, route: Route, tree: Tree, topology: Topology) -> SearchJob | PairJob | None:
        budget, seed = self.settings.budget, self.settings.seed + self.searches + 1
        if route.twin:
            return self._pairs.job(route, topology, budget, seed)
        if route.candidate or not tree.egresses or not tree.can_change(topology):
            return None
        constraints = self._conditions.snapshot(route, topology)
        request = Request(topology, tree.root, tree.egresses, tree, budget, seed, constraints=constraints)
        return SearchJob(route.stream, route.profile.routing, request)

    def _wait(self, route: Route, now: float) -> None:
        if route not in self._waiting:  # a later change never puts the search off
            self._waiting.set(route, max(now + _QUIET_TIME, self._histories[route].not_before))

    def _may_retry(self, history: _History) -> bool:
        history.retries += 1
        return history.retries <= _RETRIES

    def _has_gap(self, route: Route) -> bool:
        """Whether the bound leaves room for a tree that is enough better than the last search's."""
        best = self._histories[route].floor
        return route.lower_bound is not None and route.lower_bound < best * (1 - self.settings.min_gain - _ROUNDING)

    def _finish(self) -> tuple[SearchJob | PairJob, Route]:
        out, self._out = self._out, None
        assert out is not None
        return out

    def _unqueue(self, route: Route) -> None:
        for queue in (self._waiting, self._by_promise, self._by_age):
            queue.cancel(route)
