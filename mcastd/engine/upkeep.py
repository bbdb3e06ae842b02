"""The work on active trees: grafting a join, repairing after a failure, and reviewing after any other change."""

from collections.abc import Iterable
from itertools import islice
from math import inf

from mcastd.engine.algorithms.graft import cut, repair, trim
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.background_search import BackgroundSearch
from mcastd.engine.bandwidth.admission import Admission
from mcastd.engine.events import EgressesGivenUp, EngineEvent
from mcastd.engine.link_state import LinkState
from mcastd.engine.protection.backup_planner import BackupPlanner
from mcastd.engine.protection.failover import Failover
from mcastd.engine.protection.pairs import Pairs
from mcastd.engine.refusals import Refusals
from mcastd.engine.reviews import Reviews
from mcastd.engine.streams import Leg, by_priority
from mcastd.engine.swaps import Swaps
from mcastd.engine.trees import Trees
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, queue_task
from mcastd.model.streams import DRAIN_TIME
from mcastd.model.topology import Link

# How long a leg keeps an egress that its plane doesn't reach. A reload marks one link after another, a restart finds
# them one by one, and the other colour may have to move first.
_TIME_TO_FIND_A_WAY = 1.0
_JOINS_AT_ONCE = 4  # of one leg, in one change to its tree. More would make a piece of work long


class Upkeep:
    """Owns the queues of joins and repairs. Each is checked against the present state when its turn comes."""

    def __init__(
        self,
        trees: Trees,
        links: LinkState,
        reviews: Reviews,
        swaps: Swaps,
        refusals: Refusals,
        admission: Admission,
        pairs: Pairs,
        failover: Failover,
        backups: BackupPlanner,
        background_search: BackgroundSearch,
        outbox: list[EngineEvent],
    ) -> None:
        self._trees = trees
        self._links = links
        self._reviews = reviews
        self._swaps = swaps
        self._refusals = refusals
        self._admission = admission
        self._pairs = pairs
        self._failover = failover
        self._backups = backups
        self._background_search = background_search
        self._outbox = outbox
        self._joins: KeyQueue[tuple[Leg, SwitchId]] = KeyQueue()
        self._repairs: KeyQueue[Leg] = KeyQueue()
        self._to_retry: KeyQueue[Leg] = KeyQueue()
        self._to_check_delay: KeyQueue[Leg] = KeyQueue()  # to be checked against their bounds on delay
        self._unreached: dict[Leg, None] = {}  # some egress had no path, so they are the first to try a new link
        self._detoured: set[Leg] = set()  # their trees have lost a link, round which the switches carry them
        self._give_up_at: dict[Leg, float] = {}  # for each leg that has a stranded egress

    @property
    def has_repairs(self) -> bool:
        return bool(self._repairs)

    def tasks(self) -> list[Task]:
        return [
            queue_task("repair a tree", Priority.FAILURE, self._repairs, self._repair),
            queue_task("serve a join", Priority.SERVICE, self._joins, lambda key, now: self._join(*key, now)),
            queue_task("try a new path to viewers", Priority.SERVICE, self._to_retry, self._retry),
            *self._reviews.tasks(self._review),
            queue_task("check a bound on delay", Priority.BACKGROUND, self._to_check_delay, self._check_delay),
        ]

    def copy_from(self, other: "Upkeep") -> None:
        self._repairs.update(other._repairs)
        self._detoured = set(other._detoured)
        self._unreached = dict(other._unreached)

    def has_joins_queued(self, leg: Leg) -> bool:
        return bool(self._joins) and any((leg, egress) in self._joins for egress in leg.wanted)

    def awaits_repair(self, leg: Leg) -> bool:
        return leg in self._repairs

    def is_detoured(self, leg: Leg) -> bool:
        return leg in self._detoured

    def awaits_planning(self, leg: Leg) -> bool:
        """Return whether a review, a search, a swap or a choice of backups may yet change a leg's trees."""
        is_queued = leg in self._reviews or self._background_search.has_work_on(leg) or self._backups.has_work_on(leg)
        return is_queued or self._trees.candidate(leg) is not None

    def add_join(self, leg: Leg, egress: SwitchId) -> None:
        self._joins.put((leg, egress))

    def add_repairs(self, legs: Iterable[Leg]) -> None:
        self._repairs.put_all(sorted(legs, key=by_priority))

    def add_detoured(self, leg: Leg) -> None:
        """Have the leg's next review swap its tree. A repair under the same tag could double what the detour brings."""
        self._detoured.add(leg)

    def check_delays(self, legs: Iterable[Leg]) -> None:
        self._to_check_delay.put_all(legs)

    def retry_unreached(self) -> None:
        """Try again for the viewers that had no path, ahead of the reviews."""
        self._to_retry.put_all(self._unreached)

    def forget(self, leg: Leg) -> None:
        self._give_up_at.pop(leg, None)
        self._unreached.pop(leg, None)
        self._detoured.discard(leg)

    def regraft_unconfirmed(self, leg: Leg, switch: SwitchId, sure_ports: list[int] | None) -> None:
        """Reroute the branches that a switch did not confirm before it disconnected, if all have another path.

        `sure_ports` are the outputs that the switch did confirm. None means that it may lack the whole entry.
        """

        def is_unsure(link: Link) -> bool:
            if sure_ports is None:
                return link.head == switch
            return link.tail == switch and link.tail_port not in sure_ports

        tree = self._trees.active(leg)
        other = self._links.grow(leg, cut(tree, is_unsure, self._links.topology), tree.egresses_in_order())
        if other.egresses | {switch} >= tree.egresses:
            self._trees.set_active(leg, other)

    def follow_up(self, now: float) -> None:
        """Do what must follow from each change of an active tree, and from the end of each swap."""
        for leg, urgent in self._trees.take_edited().items():
            self._swaps.follow(leg)
            self._background_search.on_change(leg, now)
            if not urgent:  # after a repair the backups wait for the review
                self._backups.follow_soon(leg, now)
        while ended := self._swaps.take_ended():
            for leg, swapped in ended:
                if not leg.ended:
                    self._after_swap(leg, swapped, now)

    def _after_swap(self, leg: Leg, swapped: bool, now: float) -> None:
        self._background_search.on_swap_ended(leg, swapped, now)
        self._reviews.ask_at(leg, now + DRAIN_TIME)
        if swapped and leg.profile.may_refuse:
            self._reviews.ask([leg])  # the swap may have been made for a viewer
        if leg.twin:
            self._reviews.ask_at(leg.twin, now + DRAIN_TIME)  # a swap that it needs may have had to wait
            goes_on = self._pairs.start_second_swap(leg, swapped, now)
            if swapped and not goes_on and any(self._pairs.judge(leg).score.flaws):
                self._background_search.on_change(leg, now)

    def _join(self, leg: Leg, egress: SwitchId, now: float) -> None:
        if egress not in leg.wanted:
            return
        if leg in self._repairs:
            self._repair(leg, now)
        egresses = [egress]
        if leg.demand.profile.may_refuse:
            self._admission.admit(leg, egress, now)
        else:
            active = self._trees.active(leg)
            if leg.twin is None and len(leg.wanted) > len(active.egresses) + 1:
                egresses += self._take_other_joins(leg, active)
            self._trees.set_active(leg, self._links.grow(leg, active, egresses))
        if not self._trees.active(leg).egresses.issuperset(egresses):
            self._unreached[leg] = None

    def _take_other_joins(self, leg: Leg, active: Tree) -> list[SwitchId]:
        """Take a leg's later joins out of the queue. They reserve nothing, so going first harms no other join."""
        waiting = (egress for egress in leg.wanted if egress not in active.egresses and (leg, egress) in self._joins)
        egresses = list(islice(waiting, _JOINS_AT_ONCE - 1))
        for egress in egresses:
            self._joins.remove((leg, egress))
        return egresses

    def _repair(self, leg: Leg, now: float) -> None:
        """Cut off what lies behind links that are down, and graft those egresses again. Other branches stay."""
        self._repairs.remove(leg)
        self._detoured.discard(leg)
        if not leg.ended:
            tree = self._trees.active(leg)
            tree = repair(tree, self._links.topology, self._links.constraints(leg), self._links.routing(leg).grow)
            self._trees.set_active(leg, tree, urgent=True)
            self._serve_everyone(leg, now, urgent=True)

    def _retry(self, leg: Leg, now: float) -> None:
        if leg in self._repairs or leg.ended:
            return
        if not leg.profile.may_refuse:
            self._trees.set_active(leg, self._links.grow(leg, self._trees.active(leg), leg.wanted))
        self._serve_everyone(leg, now)

    def _review(self, leg: Leg, search: bool, now: float) -> None:
        """Make the leg's trees fit its viewers, its profile and the topology."""
        if leg in self._repairs:
            self._repair(leg, now)
        kept = [*leg.wanted, *self._trees.unresolved(leg).outputs]
        tree = trim(self._trees.active(leg), kept, self._links.topology)  # a backup may have taken over before a leave
        if not leg.profile.may_refuse:
            tree = self._links.grow(leg, tree, leg.wanted)
        self._trees.set_active(leg, tree)
        self._serve_everyone(leg, now)
        self._leave_closed_links(leg, now)
        if leg in self._detoured:
            self._repair_unless_swapping(leg, now)
        self._backups.review(leg, now)
        self._failover.trust(leg)
        if search:
            self._background_search.on_change(leg, now, topology_changed=True)

    def _repair_unless_swapping(self, leg: Leg, now: float) -> None:
        """Repair a detoured tree in place, if no other tree can serve all of its viewers.

        A tree that a disconnected switch keeps from being mended stays on its detour, unless it reserves bandwidth.
        """
        tree = self._trees.active(leg)
        topology = self._links.topology
        if tree.is_intact(topology):
            self._detoured.remove(leg)
        elif self._trees.candidate(leg) is None and not self._trees.unresolved(leg).outputs:
            may_wait = topology.disconnected and not leg.profile.bandwidth
            if not may_wait or self._links.rerouted(leg).egresses >= tree.egresses:
                self._repair(leg, now)

    def _serve_everyone(self, leg: Leg, now: float, urgent: bool = False) -> None:
        if leg.profile.may_refuse:
            self._admission.review(leg, now, urgent)
        elif urgent:
            self._trees.set_active(leg, self._links.grow(leg, self._trees.active(leg), leg.wanted), urgent)
        if self._trees.active(leg).egresses.issuperset(leg.wanted):
            self._unreached.pop(leg, None)
        else:
            self._unreached[leg] = None

    def _leave_closed_links(self, leg: Leg, now: float) -> None:
        """Swap an active tree that crosses something drained, or the other plane, if every viewer has another way."""
        active = self._trees.active(leg)
        topology = self._links.topology
        if self._may_stay_on(leg, active):
            self._give_up_at.pop(leg, None)
        elif self._trees.candidate(leg) is None:
            tree = self._links.rerouted(leg)
            if stranded := self._links.stranded(leg, tree):
                self._give_up(leg, stranded, now)
                active = self._trees.active(leg)
                if self._may_stay_on(leg, active):
                    return
            if tree.egresses >= active.egresses and tree.can_change(topology):
                self._swaps.start(leg, tree, now, required=True)

    def _may_stay_on(self, leg: Leg, tree: Tree) -> bool:
        """Return whether every link of a tree is in use, and is open to the leg."""
        return tree.is_intact(self._links.topology) and not self._links.takes_closed_link(leg, tree)

    def _give_up(self, leg: Leg, stranded: frozenset[SwitchId], now: float) -> None:
        """Prune the egresses that a leg can't serve within its plane, once they have been so for a moment."""
        deadline = self._give_up_at.setdefault(leg, now + _TIME_TO_FIND_A_WAY)
        if now < deadline:
            self._reviews.ask_at(leg, deadline)
            return
        active = self._trees.active(leg)
        has_disconnected_switch = any(switch in active for switch in self._links.topology.disconnected)
        is_twin_moving = leg.twin is not None and self._trees.candidate(leg.twin) is not None
        if has_disconnected_switch or is_twin_moving or self._trees.unresolved(leg).outputs:
            return  # the end of each of these brings another review
        self._trees.set_active(leg, active.serving(active.egresses - stranded))
        self._outbox.append(EgressesGivenUp(leg.stream))
        self._reviews.ask_at(leg, now + DRAIN_TIME)  # it notes who goes without
        if leg.twin:
            self._reviews.ask([leg.twin])  # it may have been waiting for that bandwidth

    def _check_delay(self, leg: Leg, now: float) -> None:
        """Review a leg that has a late, skewed or refused viewer, now that delays have changed."""
        constraints = self._links.constraints(leg)
        trees = [self._trees.active(leg), *(self._trees[tag] for tag in self._trees.all_backups(leg))]
        is_skewed = leg.twin and leg.profile.max_skew < inf and self._pairs.judge(leg).skewed
        if is_skewed or self._refusals.of(leg) or any(map(constraints.late, trees)):
            self._reviews.ask([leg], search=True)
