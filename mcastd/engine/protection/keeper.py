"""Keeping each stream's backups useful.

Grafts and prunes are repeated on them at once. After any change the worker chooses the whole set anew, and that
replaces the present set if it is better. The old trees stay until the new ones are confirmed.
"""

from dataclasses import dataclass
from math import inf

from mcastd.engine import improver
from mcastd.engine.jobs import BackupJob
from mcastd.engine.protection.following import can_replace, follow
from mcastd.engine.protection.risks import covered, has_gap
from mcastd.engine.protection.sets import merit
from mcastd.engine.protection.shedding import Shedding
from mcastd.engine.queues import KeyQueue
from mcastd.engine.routes import Route, Routes
from mcastd.engine.routing.interface import Request
from mcastd.engine.tree import Tree
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Topology

MAX_BACKUPS = 16

_QUIET_TIME = 0.06  # just longer than the improver's, since a swap would make the set useless
_CHURN_INTERVAL = 1.0  # joins and leaves replace a stream's set at most this often
_RETRY_TIME = 1.0
_QUICK_WORK = 5000  # egresses times links, up to which a first backup is grown without waiting for the worker


@dataclass(frozen=True, slots=True)
class Settings:
    max_backups: int = 4


class Keeper:
    def __init__(self, settings: Settings, search: improver.Settings, routes: Routes, shedding: Shedding) -> None:
        self.job: BackupJob | None = None  # the one that is out
        self._settings = settings
        self._search = search
        self._routes = routes
        self._shedding = shedding
        self._waiting: Deadlines[Stream] = Deadlines()
        self._ready: KeyQueue[Stream] = KeyQueue()
        self._exposed: KeyQueue[Stream] = KeyQueue()  # ready too, and with a link that lacks cover
        self._replaced_at: dict[Stream, float] = {}

    @property
    def settled(self) -> bool:
        return not (self._waiting or self._ready or self._exposed or self.job)

    def keep_in_step(self, route: Route, topology: Topology, now: float, hurry: bool = False) -> None:
        """Follow the active tree, and drop the backups that are of no use now. `hurry` is for a failure or a swap."""
        routes, active = self._routes, self._routes.active_tree(route)
        if route.profile.protection == "none" or not active.uplinks:
            routes.drop_backups(route, route.standbys)
            return
        roomy = self._roomy(route, topology)
        for tag in route.backups:
            routes.set_tree(tag, follow(routes.trees[tag], active, roomy))
        tags = route.standbys
        routes.drop_backups(route, [tag for tag in tags if not _is_useful(routes.trees[tag], active, topology)])
        if not route.backups and len(active.egresses) * len(topology.weights) <= _QUICK_WORK:
            first = follow(Tree(route.root), active, roomy)
            if _is_useful(first, active, topology):
                routes.set_backups(route, [first])
        if hurry:
            self._replaced_at.pop(route.stream, None)
        self._ask(route.stream, max(now + _QUIET_TIME, self._replaced_at.get(route.stream, -inf) + _CHURN_INTERVAL))

    def forget(self, stream: Stream) -> None:
        self._replaced_at.pop(stream, None)
        self._waiting.cancel(stream)

    def on_timer(self, topology: Topology, now: float) -> None:
        for stream in self._waiting.pop_due(now, limit=32):
            route = self._routes.by_stream[stream]
            backups = [self._routes.trees[tag] for tag in route.backups]
            if has_gap(self._routes.active_tree(route), backups, topology):
                self._ready.remove(stream)
                self._exposed.put(stream)
            elif stream not in self._exposed:
                self._ready.put(stream)

    def next_deadline(self) -> float | None:
        return self._waiting.next()

    def take_job(self, topology: Topology) -> BackupJob | None:
        """A stream that is passed over here is noticed again when its swap or its repair ends."""
        while self._exposed or self._ready:
            (stream,) = (self._exposed or self._ready).take(1)
            route = self._routes.by_stream.get(stream)
            if route is None or route.candidate is not None or route.profile.protection == "none":
                continue
            active = self._routes.active_tree(route)
            if active.uplinks and active.is_intact(topology):
                request = Request(topology, route.root, active.egresses, active, self._search.budget, self._search.seed)
                most, closed = self._settings.max_backups, self._closed(route)
                self.job = BackupJob(stream, route.profile.routing, request, most, closed)
                return self.job
        return None

    def on_backups(self, backups: list[Tree], topology: Topology, now: float) -> None:
        """Take the result of the job that is out."""
        job, self.job = self.job, None
        assert job is not None
        routes, route = self._routes, self._routes.by_stream.get(job.stream)
        if route is None or route.root != job.request.root or not backups:
            return
        active, roomy = routes.active_tree(route), self._roomy(route, topology)
        if not all(tree.can_change(roomy) for tree in backups):
            self._ask(job.stream, now + _QUIET_TIME)
            return
        new = [tree for b in backups if _is_useful(tree := follow(b, active, roomy), active, topology)]
        old = [tree for tag in route.backups if can_replace(tree := routes.trees[tag], active, topology)]
        if merit(active, new, topology).beats(merit(active, old, topology), self._search.min_gain):
            routes.set_backups(route, new)
            self._replaced_at[job.stream] = now

    def on_failure(self, worker_lost: bool, now: float) -> None:
        job, self.job = self.job, None
        assert job is not None
        if worker_lost:
            self._ask(job.stream, now + _RETRY_TIME)

    def _ask(self, stream: Stream, when: float) -> None:
        """A later change never puts the job off."""
        if stream not in self._exposed and stream in self._routes.by_stream:
            self._waiting.set(stream, min(when, self._waiting.get(stream, inf)))

    def _closed(self, route: Route) -> frozenset[SwitchId]:
        """A backup takes no entry at its root, so that may be full."""
        return frozenset(self._shedding.full) - {route.root}

    def _roomy(self, route: Route, topology: Topology) -> Topology:
        return topology.with_frozen(topology.frozen | self._closed(route)) if self._shedding.full else topology


def _is_useful(backup: Tree, active: Tree, topology: Topology) -> bool:
    return can_replace(backup, active, topology) and bool(covered(active, [backup], topology))
