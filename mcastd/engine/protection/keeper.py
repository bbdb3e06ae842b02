"""Keeping each stream's backups useful.

Grafts and prunes are repeated on them at once. After any change the worker chooses the whole set anew, and that
replaces the present set if it is better. The old trees stay until the new ones are confirmed. One backup that avoids
every risk, and is plainly the cheapest of all trees, can't be bettered, so the worker is not asked.
"""

from dataclasses import dataclass
from math import inf

from mcastd.engine import improver
from mcastd.engine.algorithms.backups.following import can_replace, follow
from mcastd.engine.algorithms.backups.risks import covered, has_gap, risks_of
from mcastd.engine.algorithms.backups.sets import merit
from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.steiner.bound import is_plainly_cheapest
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.conditions import Conditions
from mcastd.engine.jobs import BackupJob
from mcastd.engine.protection.shedding import Shedding
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.topology import Topology

MAX_BACKUPS = 16

_QUIET_TIME = 0.06  # just longer than the improver's, since a swap would make the set useless
_CHURN_INTERVAL = 1.0  # joins and leaves replace a stream's set at most this often
_RETRY_TIME = 1.0
_QUICK_WORK = 5000  # the links that may be looked at to grow a first backup without waiting for the worker


@dataclass(frozen=True, slots=True)
class Settings:
    max_backups: int = 4


class Keeper:
    def __init__(
        self,
        settings: Settings,
        search: improver.SearchSettings,
        routes: Routes,
        conditions: Conditions,
        shedding: Shedding,
    ) -> None:
        self._out: tuple[BackupJob, Route] | None = None
        self._settings = settings
        self._search = search
        self._routes = routes
        self._conditions = conditions
        self._shedding = shedding
        self._waiting: Deadlines[Route] = Deadlines()
        self._ready: KeyQueue[Route] = KeyQueue()
        self._exposed: KeyQueue[Route] = KeyQueue()  # ready too, and with a link that lacks cover
        self._replaced_at: dict[Route, float] = {}

    @property
    def job(self) -> BackupJob | None:
        """The one that is out."""
        return self._out[0] if self._out else None

    @property
    def settled(self) -> bool:
        return not (self._waiting or self._ready or self._exposed or self._out)

    def keep_in_step(self, route: Route, topology: Topology, now: float, hurry: bool = False) -> None:
        """Follow the active tree, and drop the backups that are of no use now. `hurry` is for a failure or a swap."""
        routes, active = self._routes, self._routes.active_tree(route)
        if route.profile.protection != "backup" or not active.uplinks:
            routes.drop_backups(route, route.standbys)
            return
        roomy, constraints = self._roomy(route, topology), self._conditions.constraints(route)
        for tag in route.backups:
            routes.set_tree(tag, follow(routes.trees[tag], active, roomy, constraints))
        tags = route.standbys
        routes.drop_backups(
            route, [tag for tag in tags if not _is_useful(routes.trees[tag], active, topology, constraints)]
        )
        if not route.backups and _is_quick_to_follow(active, topology):
            first = follow(Tree(route.root), active, roomy, constraints, _QUICK_WORK)
            if _is_useful(first, active, topology, constraints):
                routes.set_backups(route, [first])
        if hurry:
            self._replaced_at.pop(route, None)
        self.choose_again(route, now)

    def choose_again(self, route: Route, now: float) -> None:
        self._ask(route, max(now + _QUIET_TIME, self._replaced_at.get(route, -inf) + _CHURN_INTERVAL))

    def forget(self, route: Route) -> None:
        self._replaced_at.pop(route, None)
        self._waiting.cancel(route)

    def on_timer(self, topology: Topology, now: float) -> None:
        for route in self._waiting.pop_due(now, limit=16):
            active, backups = self._routes.active_tree(route), [self._routes.trees[tag] for tag in route.backups]
            if len(backups) == 1 and not route.profile.may_refuse and _needs_no_rival(backups[0], active, topology):
                self._ready.remove(route)
                self._exposed.remove(route)
            elif has_gap(active, backups, topology):
                self._ready.remove(route)
                self._exposed.put(route)
            elif route not in self._exposed:
                self._ready.put(route)

    def next_deadline(self) -> float | None:
        return self._waiting.next()

    def take_job(self, topology: Topology) -> BackupJob | None:
        """A stream that is passed over here is noticed again when its swap or its repair ends."""
        while self._exposed or self._ready:
            (route,) = (self._exposed or self._ready).take(1)
            active = self._routes.active_tree(route)
            if route.candidate is None and active.uplinks and active.is_intact(topology):
                search, constraints = self._search, self._conditions.snapshot(route, topology)
                request = Request(
                    topology, route.root, active.egresses, active, search.budget, search.seed, constraints=constraints
                )
                most, closed = self._settings.max_backups, self._closed(route)
                self._out = BackupJob(route.stream, route.profile.routing, request, most, closed), route
                return self.job
        return None

    def on_backups(self, backups: list[Tree], topology: Topology, now: float) -> None:
        """Take the result of the job that is out."""
        routes, route = self._routes, self._finish()
        if route.ended or not backups:
            return
        active, roomy, constraints = (
            routes.active_tree(route),
            self._roomy(route, topology),
            self._conditions.constraints(route),
        )
        if not all(tree.can_change(roomy) for tree in backups):
            self._ask(route, now + _QUIET_TIME)
            return
        new = [
            tree
            for b in backups
            if _is_useful(tree := follow(b, active, roomy, constraints), active, topology, constraints)
        ]
        old = [tree for tag in route.backups if can_replace(tree := routes.trees[tag], active, topology)]
        if merit(active, new, topology, constraints).beats(
            merit(active, old, topology, constraints), self._search.min_gain
        ):
            routes.set_backups(route, new)
            self._replaced_at[route] = now

    def on_failure(self, worker_lost: bool, now: float) -> None:
        route = self._finish()
        if worker_lost:
            self._ask(route, now + _RETRY_TIME)

    def _finish(self) -> Route:
        out, self._out = self._out, None
        assert out is not None
        return out[1]

    def _ask(self, route: Route, when: float) -> None:
        """A later change never puts the job off."""
        if route not in self._exposed and not route.ended:
            self._waiting.set(route, min(when, self._waiting.get(route, inf)))

    def _closed(self, route: Route) -> frozenset[SwitchId]:
        """A backup takes no entry at its root, so that may be full."""
        return frozenset(self._shedding.full) - {route.root}

    def _roomy(self, route: Route, topology: Topology) -> Topology:
        return (
            topology.with_disconnected(topology.disconnected | self._closed(route)) if self._shedding.full else topology
        )


def _is_quick_to_follow(active: Tree, topology: Topology) -> bool:
    """The fabric is small, or so dense that each search is likely to end after a hop or two."""
    return len(active.egresses) * len(topology.weights) <= _QUICK_WORK or is_plainly_cheapest(active, topology)


def _needs_no_rival(backup: Tree, active: Tree, topology: Topology) -> bool:
    """One that has yet to follow a join or a leave is judged again when it has."""
    if not is_plainly_cheapest(backup, topology):
        return False
    if backup.egresses != active.egresses:
        return is_plainly_cheapest(active, topology)
    return set(risks_of(active, topology)).isdisjoint(risks_of(backup, topology))


def _is_useful(backup: Tree, active: Tree, topology: Topology, constraints: Constraints) -> bool:
    return (
        can_replace(backup, active, topology)
        and not constraints.late(backup)
        and bool(covered(active, [backup], topology))
    )
