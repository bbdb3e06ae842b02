"""Choosing each leg's backups, and keeping them useful.

Grafts and prunes are repeated on them at once. After any change the worker chooses the whole set anew, and that
replaces the present set if it is better. The old trees stay until the new ones are confirmed. One backup that avoids
every risk, and is plainly the cheapest of all trees, can't be bettered, so the worker is not asked.
"""

from math import inf

from mcastd.engine.algorithms.backups.following import can_replace, follow
from mcastd.engine.algorithms.backups.risks import covers_all, covers_any, has_gap
from mcastd.engine.algorithms.backups.sets import merit
from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.steiner.bound import is_plainly_cheapest
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.jobs import BackupJob, Job, Lane, Result
from mcastd.engine.link_state import LinkState
from mcastd.engine.protection.full_tables import FullTables
from mcastd.engine.settings import EngineSettings
from mcastd.engine.streams import Leg
from mcastd.engine.trees import Trees
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.model.topology import Topology

_FOLLOW_DELAY = 0.005  # lets a graft's first packet through the switches before they are given the backup's entries
_QUIET_TIME = 0.06  # just longer than the background search waits, since a swap would make the set useless
_CHURN_INTERVAL = 1.0  # joins and leaves replace a leg's set at most this often
_RETRY_TIME = 1.0
_QUICK_WORK = 5000  # the links that may be looked at to grow a first backup without waiting for the worker


class BackupPlanner:
    """Owns the queues of legs whose backups need work. Legs with a link that no backup covers go first."""

    def __init__(self, trees: Trees, links: LinkState, full_tables: FullTables) -> None:
        self._settings = EngineSettings()
        self._trees = trees
        self._links = links
        self._full_tables = full_tables
        self._to_follow: Deadlines[Leg] = Deadlines()
        self._waiting: Deadlines[Leg] = Deadlines()
        self._ready: KeyQueue[Leg] = KeyQueue()
        self._exposed: KeyQueue[Leg] = KeyQueue()  # ready too, and with a link that lacks cover
        self._replaced_at: dict[Leg, float] = {}

    @property
    def has_jobs(self) -> bool:
        return bool(self._ready or self._exposed)

    def has_work_on(self, leg: Leg) -> bool:
        return leg in self._to_follow or leg in self._waiting or leg in self._ready or leg in self._exposed

    def tasks(self) -> list[Task]:
        return [
            timer_task("repeat a graft on backups", Priority.BACKGROUND, self._to_follow, self._follow_active),
            timer_task("queue a choice of backups", Priority.BACKGROUND, self._waiting, self._make_ready),
        ]

    def configure(self, settings: EngineSettings) -> None:
        self._settings = settings

    def follow_soon(self, leg: Leg, now: float) -> None:
        """Repeat the active tree's grafts and prunes on the backups, in a moment."""
        if leg.demand.protection.backups:
            self._to_follow.bring_forward(leg, now + _FOLLOW_DELAY)

    def review(self, leg: Leg, now: float) -> None:
        """Bring the backups up to date after a failure or a swap, and choose a new set without the usual pause."""
        self._replaced_at.pop(leg, None)
        self._follow_active(leg, now)

    def choose_again(self, leg: Leg, now: float) -> None:
        self._ask(leg, max(now + _QUIET_TIME, self._replaced_at.get(leg, -inf) + _CHURN_INTERVAL))

    def forget(self, leg: Leg) -> None:
        self._replaced_at.pop(leg, None)
        self._waiting.cancel(leg)

    def next_job(self, lane: Lane) -> tuple[Job, Leg] | None:
        """Return the next choice of a set. A leg that is passed over comes back when its swap or repair ends."""
        while lane is Lane.OWN and (self._exposed or self._ready):
            leg = (self._exposed or self._ready).take()
            active = self._trees.active(leg)
            topology = self._links.topology
            if self._wants_backups(leg) and not self._trees.candidate(leg) and active.is_intact(topology):
                search = self._settings.search
                constraints = self._links.snapshot(leg)
                request = Request(
                    topology, leg.root, active.egresses, active, search.budget, search.seed, constraints=constraints
                )
                most = self._settings.max_backups
                return BackupJob(leg.stream, leg.profile.routing, request, most, self._closed(leg)), leg
        return None

    def on_result(self, job: Job, leg: Leg, result: Result, now: float) -> None:
        """Replace the leg's backups by the set that the worker chose, if that is better."""
        assert isinstance(result, list)
        if not (result and self._wants_backups(leg)):
            return
        usable = self._topology_for_backups(leg)
        if not all(tree.can_change(usable) for tree in result) or len(result) > self._settings.max_backups:
            self._ask(leg, now + _QUIET_TIME)
            return
        active = self._trees.active(leg)
        topology = self._links.topology
        constraints = self._links.constraints(leg)
        caught_up = [follow(tree, active, usable, constraints) for tree in result]
        new = [tree for tree in caught_up if self._is_useful(leg, tree, constraints)]
        old = [tree for tree in self._backup_trees(leg) if can_replace(tree, active, topology)]
        present = merit(active, old, topology, constraints)
        if merit(active, new, topology, constraints).beats(present, self._settings.search.min_gain):
            self._trees.set_backups(leg, new)
            self._replaced_at[leg] = now

    def on_failure(self, job: Job, leg: Leg, worker_lost: bool, now: float) -> None:
        if worker_lost:
            self._ask(leg, now + _RETRY_TIME)

    def _wants_backups(self, leg: Leg) -> bool:
        is_allowed = leg.demand.protection.backups and self._settings.max_backups > 0
        return is_allowed and bool(self._trees.active(leg).uplinks)

    def _is_useful(self, leg: Leg, backup: Tree, constraints: Constraints) -> bool:
        """Return whether a backup could take over, and avoids some risk of the active tree."""
        active = self._trees.active(leg)
        topology = self._links.topology
        if not can_replace(backup, active, topology) or constraints.late(backup):
            return False
        return not self._links.takes_closed_link(leg, backup) and covers_any(active, backup, topology)

    def _backup_trees(self, leg: Leg) -> list[Tree]:
        return [self._trees[tag] for tag in self._trees.backups(leg)]

    def _follow_active(self, leg: Leg, now: float) -> None:
        """Make each backup serve the active tree's egresses, and drop those that are of no use now."""
        trees = self._trees
        if not self._wants_backups(leg):
            trees.drop_all_backups(leg)
            return
        active = trees.active(leg)
        topology = self._links.topology
        usable = self._topology_for_backups(leg)
        constraints = self._links.constraints(leg)
        for tag in trees.backups(leg):
            trees.edit_spare(tag, follow(trees[tag], active, usable, constraints))
        useless = [tag for tag in trees.all_backups(leg) if not self._is_useful(leg, trees[tag], constraints)]
        trees.drop_backups(leg, useless)
        trees.drop_backups(leg, trees.backups(leg)[self._settings.max_backups :])
        if not trees.backups(leg) and _is_quick_to_follow(active, topology):
            first = follow(Tree(leg.root), active, usable, constraints, _QUICK_WORK)
            if self._is_useful(leg, first, constraints):
                trees.set_backups(leg, [first])
        self.choose_again(leg, now)

    def _make_ready(self, leg: Leg, now: float) -> None:
        active = self._trees.active(leg)
        backups = self._backup_trees(leg)
        topology = self._links.topology
        if len(backups) == 1 and not leg.profile.may_refuse and _cannot_be_bettered(backups[0], active, topology):
            self._ready.remove(leg)
            self._exposed.remove(leg)
        elif has_gap(active, backups, topology.open_to(leg.colour)):
            self._ready.remove(leg)
            self._exposed.put(leg)
        elif leg not in self._exposed:
            self._ready.put(leg)

    def _ask(self, leg: Leg, when: float) -> None:
        if leg not in self._exposed and not leg.ended:
            self._waiting.bring_forward(leg, when)

    def _closed(self, leg: Leg) -> frozenset[SwitchId]:
        """Return the switches whose tables are too full for a backup. The root needs no entry, so it is left out."""
        return frozenset(self._full_tables.switches) - {leg.root}

    def _topology_for_backups(self, leg: Leg) -> Topology:
        """Return the topology in which the switches with full tables can take no new entry."""
        topology = self._links.topology
        if not self._full_tables.switches:
            return topology
        return topology.with_disconnected(topology.disconnected | self._closed(leg))


def _is_quick_to_follow(active: Tree, topology: Topology) -> bool:
    """Return whether the fabric is small, or so dense that each search is likely to end after a hop or two."""
    return len(active.egresses) * len(topology.weights) <= _QUICK_WORK or is_plainly_cheapest(active, topology)


def _cannot_be_bettered(backup: Tree, active: Tree, topology: Topology) -> bool:
    """Return whether no set of backups could be better than this single one.

    A backup that has yet to follow a join or a leave is judged again when it has.
    """
    if not is_plainly_cheapest(backup, topology):
        return False
    if backup.egresses != active.egresses:
        return is_plainly_cheapest(active, topology)
    return covers_all(active, backup, topology)
