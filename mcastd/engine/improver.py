"""Which stream to search next, and whether what comes back is worth a swap. The search itself runs elsewhere.

A stream is searched after each change, and then left alone. Joins and leaves go on meanwhile, and are replayed on
the result.
"""

from dataclasses import dataclass
from math import inf

from mcastd.engine.graft import replay
from mcastd.engine.jobs import SearchJob
from mcastd.engine.routes import Route, Routes
from mcastd.engine.routing import routing_named
from mcastd.engine.routing.interface import Plan, Request
from mcastd.engine.tree import Tree, impact
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.streams import Stream
from mcastd.model.topology import Topology

_QUIET_TIME = 0.05  # gathers a burst of changes into one search, and stays clear of a join's first packet
_FAIR_TURN = 4  # every so many jobs go to the stream that has waited longest, whatever it has to gain
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 300.0
_RETRIES = 2  # with no new change: after a lost worker, a cancelled swap, or a result far from its bound
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class Settings:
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
    def __init__(self, settings: Settings, routes: Routes) -> None:
        self.settings = settings
        self.searches = 0
        self.job: SearchJob | None = None  # the one that is out
        self._routes = routes
        self._histories: dict[Stream, _History] = {}
        self._waiting: Deadlines[Stream] = Deadlines()
        self._by_promise: Deadlines[Stream] = Deadlines()  # ready, under the negative of what each may gain
        self._by_age: Deadlines[Stream] = Deadlines()  # the same streams
        self._pauses: dict[str, float] = {}  # for each routing whose last job cost a worker, its latest pause
        self._paused: dict[str, dict[Stream, None]] = {}
        self._pause_timers: Deadlines[str] = Deadlines()

    @property
    def settled(self) -> bool:
        return not (self._waiting or self._by_age or self.job)

    def on_change(self, route: Route, now: float, topology_changed: bool = False) -> None:
        route.lower_bound = None
        if not self.settings.enabled or route.profile.pinned:
            return
        history = self._histories.setdefault(route.stream, _History())
        history.changed, history.retries = True, 0
        if topology_changed:
            history.floor = 0
        self._wait(route.stream, now)

    def on_swap_ended(self, route: Route, swapped: bool, now: float) -> None:
        history = self._histories[route.stream]
        history.not_before = now + self.settings.min_interval
        self._unqueue(route.stream)
        if history.changed or ((not swapped or self._has_gap(route)) and self._may_retry(history)):
            self._wait(route.stream, now)

    def forget(self, stream: Stream) -> None:
        self._histories.pop(stream, None)
        self._unqueue(stream)
        for streams in self._paused.values():
            streams.pop(stream, None)

    def on_timer(self, topology: Topology, now: float) -> None:
        for routing in self._pause_timers.pop_due(now):
            for stream in self._paused.pop(routing):
                self._wait(stream, now)
        for stream in self._waiting.pop_due(now, limit=32):
            tree, history = self._routes.active_tree(self._routes.by_stream[stream]), self._histories[stream]
            # An estimate: joins can't lower the optimum, and leaves lower it about in proportion.
            floor = history.floor * min(1, max(1, len(tree.egresses)) / history.floor_egresses)
            self._by_promise.set(stream, floor - sum(topology.weights.get(link, 0) for link in tree.links))
            if stream not in self._by_age:
                self._by_age.set(stream, now)

    def next_deadline(self) -> float | None:
        return earliest(self._waiting.next(), self._pause_timers.next())

    def take_job(self, topology: Topology) -> SearchJob | None:
        """A stream that is passed over here is noticed again when its swap ends, or the topology changes."""
        while self._by_age and self.job is None:
            queue = self._by_promise if (self.searches + 1) % _FAIR_TURN else self._by_age
            (stream,) = queue.pop_due(inf, limit=1)
            self._unqueue(stream)
            route = self._routes.by_stream[stream]
            tree, routing = self._routes.active_tree(route), route.profile.routing
            if routing in self._paused:
                self._paused[routing][stream] = None
            elif route.candidate is None and tree.egresses and tree.can_change(topology):
                self._histories[stream].changed = False
                self.searches += 1
                seed = self.settings.seed + self.searches
                self.job = SearchJob(
                    stream, routing, Request(topology, tree.root, tree.egresses, tree, self.settings.budget, seed)
                )
                return self.job
        return None

    def on_plan(self, plan: Plan, topology: Topology, now: float) -> tuple[Route, Tree] | None:
        """Take the result of the job that is out. Returns the swap to make, if it passes the guard."""
        job, route = self._finish()
        self._pauses.pop(job.routing, None)
        if route is None:
            return None
        history, active = self._histories[job.stream], self._routes.active_tree(route)
        if job.request.topology is not topology:
            self.on_change(route, now)
        if not (active.egresses and active.can_change(topology) and plan.tree.can_change(topology)):
            return None
        history.floor, history.floor_egresses = plan.tree.cost(topology), len(plan.tree.egresses)
        if not history.changed and all(map(topology.is_lost, topology.frozen)):
            route.lower_bound = plan.lower_bound

        routing = routing_named(job.routing)
        tree = replay(plan.tree, active, topology, routing.grow)
        if tree.egresses != active.egresses or impact(active, tree) > self.settings.max_impact:
            return None
        enough = routing.gain(active, tree, topology) >= max(self.settings.min_gain - _ROUNDING, _ROUNDING)
        if not enough and self._has_gap(route) and self._may_retry(history):
            self._wait(job.stream, now)
        return (route, tree) if enough else None

    def on_failure(self, worker_lost: bool, now: float) -> None:
        """The stream keeps its tree. A routing that cost a worker is paused, so that others get their turn."""
        job, route = self._finish()
        if worker_lost:
            pause = self._pauses[job.routing] = min(2 * self._pauses.get(job.routing, _FIRST_PAUSE / 2), _LONGEST_PAUSE)
            self._paused[job.routing] = {}
            self._pause_timers.set(job.routing, now + pause)
            if route and self._may_retry(history := self._histories[job.stream]):
                history.floor = inf  # it may be to blame, so others go first
                self._paused[job.routing][job.stream] = None

    def _wait(self, stream: Stream, now: float) -> None:
        if stream not in self._waiting:  # a later change never puts the search off
            self._waiting.set(stream, max(now + _QUIET_TIME, self._histories[stream].not_before))

    def _may_retry(self, history: _History) -> bool:
        history.retries += 1
        return history.retries <= _RETRIES

    def _has_gap(self, route: Route) -> bool:
        """Whether the bound leaves room for a tree that is enough better than the last search's."""
        best = self._histories[route.stream].floor
        return route.lower_bound is not None and route.lower_bound < best * (1 - self.settings.min_gain - _ROUNDING)

    def _finish(self) -> tuple[SearchJob, Route | None]:
        """The route is None if the stream has since been forgotten, or has moved."""
        job, self.job = self.job, None
        assert job is not None
        route = self._routes.by_stream.get(job.stream)
        return job, route if route and route.root == job.request.root and job.stream in self._histories else None

    def _unqueue(self, stream: Stream) -> None:
        for queue in (self._waiting, self._by_promise, self._by_age):
            queue.cancel(stream)
