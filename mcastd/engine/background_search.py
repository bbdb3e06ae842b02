"""The background search: which leg to search next, and whether the result is worth a swap. A worker does the search.

A leg is searched after each change, and then left alone. Joins and leaves go on meanwhile, and are replayed on the
result.
"""

from dataclasses import dataclass
from math import inf

from mcastd.engine.algorithms.graft import replay
from mcastd.engine.algorithms.routing.interface import LoadSource, Plan, Request
from mcastd.engine.algorithms.tree import Tree, impact
from mcastd.engine.jobs import Job, Lane, PairPlan, Result, SearchJob
from mcastd.engine.link_state import LinkState
from mcastd.engine.protection.pairs import Pairs
from mcastd.engine.settings import SearchSettings
from mcastd.engine.streams import Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.trees import Trees
from mcastd.model.deadlines import Deadlines
from mcastd.model.scheduler import Priority, Task, timer_task

_QUIET_TIME = 0.05  # gathers a burst of changes into one search, and stays clear of a join's first packet
_FAIR_TURN = 4  # every so many jobs go to the leg that has waited longest, whatever it has to gain
_FIRST_PAUSE = 2.0  # of the searches for a routing, after it has cost a worker
_LONGEST_PAUSE = 300.0
_RETRIES = 2  # with no new change: after a lost worker, a cancelled swap, or a result far from its bound
_ROUNDING = 1e-9


@dataclass(slots=True)
class _History:
    changed: bool = False  # since the last job was taken
    searching: bool = False
    retries: int = 0  # since the last change
    not_before: float = -inf
    best_cost: float = 0  # what the last search left the tree costing
    best_egresses: int = 1  # how many egresses it had then; never 0


class _ReadyLegs:
    """The legs that wait for one worker, both by what each may gain and by how long it has waited."""

    def __init__(self) -> None:
        self._by_gain: Deadlines[Leg] = Deadlines()
        self._by_age: Deadlines[Leg] = Deadlines()

    def __bool__(self) -> bool:
        return bool(self._by_age)

    def __contains__(self, leg: Leg) -> bool:
        return leg in self._by_age

    def add(self, leg: Leg, gain: float, now: float) -> None:
        self._by_gain.set(leg, -gain)
        self._by_age.bring_forward(leg, now)

    def remove(self, leg: Leg) -> None:
        self._by_gain.cancel(leg)
        self._by_age.cancel(leg)

    def take(self, oldest: bool) -> Leg:
        return (self._by_age if oldest else self._by_gain).take()


class BackgroundSearch:
    """Owns each leg's search history and proven lower bound. A pair is searched as one, under its lead."""

    def __init__(self, trees: Trees, links: LinkState, swaps: Swaps, pairs: Pairs) -> None:
        self.searches = 0
        self.held_back: set[Leg] = set()  # a full link may be keeping them from a better tree
        self._settings = SearchSettings()
        self._trees = trees
        self._links = links
        self._swaps = swaps
        self._pairs = pairs
        self._histories: dict[Leg, _History] = {}
        self._lower_bounds: dict[Leg, float] = {}  # each is proven for the present egresses and topology
        self._waiting: Deadlines[Leg] = Deadlines()
        self._ready = {lane: _ReadyLegs() for lane in Lane}
        self._pauses: dict[str, float] = {}  # for each routing whose last job cost a worker, its latest pause
        self._paused: dict[str, dict[Leg, None]] = {}
        self._pause_timers: Deadlines[str] = Deadlines()

    @property
    def enabled(self) -> bool:
        return self._settings.enabled

    @property
    def has_jobs(self) -> bool:
        return any(self._ready.values())

    def tasks(self) -> list[Task]:
        return [
            timer_task("queue a search", Priority.BACKGROUND, self._waiting, self._make_ready),
            timer_task("resume a routing", Priority.BACKGROUND, self._pause_timers, self._resume, routine=True),
        ]

    def configure(self, settings: SearchSettings) -> None:
        self._settings = settings

    def has_work_on(self, leg: Leg) -> bool:
        """Return whether a leg is being searched, or waits for that."""
        is_waiting = leg in self._waiting or any(leg in ready for ready in self._ready.values())
        return is_waiting or (leg in self._histories and self._histories[leg].searching)

    def lower_bound(self, leg: Leg) -> float | None:
        return self._lower_bounds.get(leg)

    def forget_bounds(self) -> None:
        self._lower_bounds.clear()

    def on_change(self, leg: Leg, now: float, topology_changed: bool = False) -> None:
        """Have the leg searched again, since its tree or what it depends on has changed."""
        self._lower_bounds.pop(leg, None)
        lead = leg.lead
        if not self._may_swap(lead):
            return
        history = self._histories.get(lead) or self._histories.setdefault(lead, _History())
        history.changed = True
        history.retries = 0
        if topology_changed:
            history.best_cost = 0
        self._wait(lead, now)

    def on_swap_ended(self, leg: Leg, swapped: bool, now: float) -> None:
        lead = leg.lead
        if history := self._histories.get(lead):
            history.not_before = now + self._settings.min_interval
            self._unqueue(lead)
            may_gain = not swapped or self._has_gap(lead)
            if history.changed or (may_gain and self._may_retry(history)):
                self._wait(lead, now)

    def forget(self, leg: Leg) -> None:
        """Drop all that is known of the leg. The result of a search that is running for it will be ignored."""
        self._histories.pop(leg, None)
        self._lower_bounds.pop(leg, None)
        self.held_back.discard(leg)
        self._unqueue(leg)
        for legs in self._paused.values():
            legs.pop(leg, None)

    def next_job(self, lane: Lane) -> tuple[Job, Leg] | None:
        """Return the most promising search. A leg that is passed over comes back with its next change."""
        ready = self._ready[lane]
        while ready:
            leg = ready.take(oldest=(self.searches + 1) % _FAIR_TURN == 0)
            self._unqueue(leg)
            if leg.profile.routing in self._paused:
                self._paused[leg.profile.routing][leg] = None
            elif job := self._job_for(leg):
                self._histories[leg].changed = False
                self._histories[leg].searching = True
                self.searches += 1
                if job.request.constraints.full and not leg.routing.load_source:
                    self.held_back.add(leg)
                else:
                    self.held_back.discard(leg)
                return job, leg
        return None

    def on_result(self, job: Job, leg: Leg, result: Result, now: float) -> None:
        """Start a swap to the tree that was found, if it still fits and gains enough."""
        self._pauses.pop(job.routing, None)
        history = self._histories.get(leg)
        if history is None or not history.searching:
            return
        history.searching = False
        if not self._may_swap(leg):
            return
        if isinstance(result, PairPlan) and leg.twin:
            self._on_pair_plan(job, leg, result, now)
        elif isinstance(result, Plan) and not leg.twin and (tree := self._better_tree(job, leg, result, now)):
            self._swaps.start(leg, tree, now)

    def on_failure(self, job: Job, leg: Leg, worker_lost: bool, now: float) -> None:
        """Leave the leg its tree. A routing that cost a worker is paused, so that others get their turn."""
        history = self._histories.get(leg)
        if history:
            history.searching = False
        if not worker_lost:
            return
        pause = min(2 * self._pauses.get(job.routing, _FIRST_PAUSE / 2), _LONGEST_PAUSE)
        self._pauses[job.routing] = pause
        self._paused[job.routing] = {}
        self._pause_timers.set(job.routing, now + pause)
        if history and self._may_retry(history):
            history.best_cost = inf  # it may be to blame, so others go first
            history.not_before = now + pause + 2 * _QUIET_TIME
            self._paused[job.routing][leg] = None

    def _may_swap(self, leg: Leg) -> bool:
        pinned = leg.demand.profile.pinned or (leg.twin is not None and leg.twin.profile.pinned)
        return self._settings.enabled and not pinned and not leg.ended

    def _resume(self, routing: str, now: float) -> None:
        for leg in self._paused.pop(routing):
            self._wait(leg, now)

    def _make_ready(self, leg: Leg, now: float) -> None:
        tree = self._trees.active(leg)
        history = self._histories[leg]
        topology = self._links.topology
        if self._needs_no_search(leg, tree):
            self._unqueue(leg)
            self._lower_bounds[leg] = history.best_cost = tree.cost(topology)
            history.best_egresses = len(tree.egresses)
            history.changed = False
            return
        # An estimate: joins can't lower the optimum, and leaves lower it about in proportion.
        optimum = history.best_cost * min(1, max(1, len(tree.egresses)) / history.best_egresses)
        cost = sum(topology.weights.get(link, 0) for link in tree.links)
        self._ready[Lane.of(leg.profile.routing)].add(leg, cost - optimum, now)

    def _needs_no_search(self, leg: Leg, tree: Tree) -> bool:
        if leg.twin or leg.profile.may_refuse or self._trees.candidate(leg) or self._histories[leg].searching:
            return False
        return bool(tree.egresses) and leg.routing.is_plainly_best(tree, self._links.topology)

    def _job_for(self, leg: Leg) -> Job | None:
        is_unmeasured = leg.routing.load_source is LoadSource.MEASURED and leg.demand.rate is None
        if leg is not leg.lead or is_unmeasured or not self._may_swap(leg):
            return None
        budget = self._settings.budget
        seed = self._settings.seed + self.searches + 1
        if leg.twin:
            return self._pairs.job(leg, budget, seed)
        tree = self._trees.active(leg)
        topology = self._links.topology
        if self._trees.candidate(leg) or not tree.egresses or not tree.can_change(topology):
            return None
        request = Request(topology, tree.root, tree.egresses, tree, budget, seed, constraints=self._links.snapshot(leg))
        return SearchJob(leg.stream, leg.profile.routing, request)

    def _on_pair_plan(self, job: Job, lead: Leg, plan: PairPlan, now: float) -> None:
        assert lead.twin is not None
        is_same_pair = lead is lead.lead and plan.blue.root == lead.twin.root
        if job.request.topology is not self._links.topology or not is_same_pair:
            self.on_change(lead, now)
        else:
            self._pairs.start_swaps(lead, plan, self._settings, now)

    def _better_tree(self, job: Job, leg: Leg, plan: Plan, now: float) -> Tree | None:
        """Bring a plan up to date with the joins and leaves since its job, and return it if it is worth a swap."""
        history = self._histories[leg]
        active = self._trees.active(leg)
        topology = self._links.topology
        constraints = self._links.constraints(leg)
        is_swapping = self._trees.candidate(leg) is not None
        if job.request.topology is not topology or is_swapping or not constraints.allow(plan.tree):
            self.on_change(leg, now)
        if not (active.egresses and active.can_change(topology) and plan.tree.can_change(topology)):
            return None
        history.best_cost = plan.tree.cost(topology)
        history.best_egresses = max(1, len(plan.tree.egresses))
        bound_holds = not history.changed and all(map(topology.is_lost, topology.disconnected))
        if bound_holds and plan.lower_bound is not None:
            self._lower_bounds[leg] = plan.lower_bound
            if plan.lower_bound == active.cost(topology):
                self.held_back.discard(leg)

        tree = replay(plan.tree, active, topology, constraints, self._links.routing(leg).grow)
        if tree.egresses != active.egresses or is_swapping or not constraints.allow(tree):
            return None
        if impact(active, tree) > self._settings.max_impact:
            return None
        least_gain = max(self._settings.min_gain - _ROUNDING, _ROUNDING)
        if self._links.routing(leg).gain(active, tree, topology, constraints) >= least_gain:
            return tree
        if self._has_gap(leg) and not job.request.constraints.binding and self._may_retry(history):
            self._wait(leg, now)
        return None

    def _wait(self, leg: Leg, now: float) -> None:
        if leg not in self._waiting:  # a later change never puts the search off
            self._waiting.set(leg, max(now + _QUIET_TIME, self._histories[leg].not_before))

    def _may_retry(self, history: _History) -> bool:
        history.retries += 1
        return history.retries <= _RETRIES

    def _has_gap(self, leg: Leg) -> bool:
        """Return whether the lower bound still allows a tree that beats the last search's by `min_gain`."""
        worthwhile = self._histories[leg].best_cost * (1 - self._settings.min_gain - _ROUNDING)
        return self._lower_bounds.get(leg, inf) < worthwhile

    def _unqueue(self, leg: Leg) -> None:
        self._waiting.cancel(leg)
        for ready in self._ready.values():
            ready.remove(leg)
