"""Admitting a join, for streams that reserve bandwidth or bound their delay.

Any other join is grafted by `upkeep.py`. Rules and limits on members apply earlier, in `controller/membership`.

A viewer that doesn't fit takes bandwidth from members that are leaving anyway, then from redundant copies, and then
from lower priorities. A booked viewer also takes it from unbooked streams of its own priority.
A viewer that still doesn't fit is refused, and is tried again whenever bandwidth is freed.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import inf

from mcastd.engine.algorithms.graft import prune, take_quickest_paths, trim
from mcastd.engine.bandwidth.evictions import Evictions
from mcastd.engine.bandwidth.leavers import Leavers
from mcastd.engine.bandwidth.offers import Offer, make_offer
from mcastd.engine.bandwidth.redundant_copies import RedundantCopies
from mcastd.engine.bandwidth_table import BandwidthTable, Direction, EdgeDirection
from mcastd.engine.events import EngineEvent, JoinInterrupted, LeaverMustGo
from mcastd.engine.link_state import GivingWay, LinkState
from mcastd.engine.pruning import Pruning
from mcastd.engine.refusals import Refusals
from mcastd.engine.reservations import NO_PORTS, Reservations
from mcastd.engine.streams import Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.trees import Trees
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import AT_ONCE, KeyQueue
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.model.topology import Link

_POSTPONEMENT = 0.05


class Admission:
    """Owns the queues of viewers to try again, and of links and ports to check against their capacities.

    It reserves only what fits. A change of a capacity or a profile can overbook a link, but only until that check.
    """

    def __init__(
        self,
        trees: Trees,
        links: LinkState,
        bandwidth: BandwidthTable[Leg],
        reservations: Reservations,
        refusals: Refusals,
        swaps: Swaps,
        pruning: Pruning,
        leavers: Leavers,
        outbox: list[EngineEvent],
    ) -> None:
        self._trees = trees
        self._links = links
        self._bandwidth = bandwidth
        self._reservations = reservations
        self._refusals = refusals
        self._swaps = swaps
        self._pruning = pruning
        self._leavers = leavers
        self._outbox = outbox
        self._evictions = Evictions(
            trees, links, bandwidth, reservations, refusals, swaps, RedundantCopies(trees, links, bandwidth)
        )
        self._retries: KeyQueue[tuple[Leg, SwitchId]] = KeyQueue()
        self._retry_everyone = False  # in the next round, and not only those for whom bandwidth was freed
        self._postponed: Deadlines[tuple[Leg, SwitchId]] = Deadlines()
        self._to_check: KeyQueue[Direction] = KeyQueue()
        self._set_aside = 0
        self._set_aside_at: Mapping[Port, int] = {}
        self._reconfiguring = False

    @property
    def has_retries(self) -> bool:
        may_fit = self._retry_everyone or self._bandwidth.least_free_before_release < inf
        return bool(self._retries or (self._refusals and may_fit))

    def tasks(self) -> list[Task]:
        def checks_due() -> float | None:
            return AT_ONCE if self._to_check and not self._reconfiguring else None

        def retries_due() -> float | None:
            return AT_ONCE if self.has_retries and not self._reconfiguring else None

        return [
            Task("enforce a capacity", Priority.SERVICE, checks_due, self._check_next),
            Task("try a refused viewer again", Priority.SERVICE, retries_due, self._retry_next),
            timer_task("try a postponed join", Priority.SERVICE, self._postponed, lambda k, now: self.admit(*k, now)),
        ]

    def set_aside(self, bandwidth: int, at_port: Mapping[Port, int]) -> None:
        """Keep bandwidth free on every link, and on viewers' ports, for running streams whose paths are not known."""
        self._set_aside = bandwidth
        self._set_aside_at = at_port

    def set_reconfiguring(self, reconfiguring: bool) -> None:
        """While capacities and profiles are changing one by one, evict nobody. Afterwards, check everything."""
        self._reconfiguring = reconfiguring
        if not reconfiguring:
            self.check_capacities(self._bandwidth.reserved)
            self.retry(self._refusals.legs())

    def admit(self, leg: Leg, egress: SwitchId, now: float, urgent: bool = False) -> None:
        """Let in as many of an egress's viewers as fit, graft the egress if need be, and refuse the rest."""
        if not self._has_unserved_ports(leg, egress):
            self._refusals.record(leg, egress, {})
            return
        offer = self._offer(leg, egress)
        if self._set_aside and not urgent and self._may_need_set_aside(leg, egress, offer):
            self._postponed.set((leg, egress), now + _POSTPONEMENT)
            return
        if offer.full and self._free_unused_bandwidth(leg, egress, offer.full, now):
            offer = self._offer(leg, egress)
        if offer.full and self._ask_leavers_to_go(leg, egress, offer, now):
            self._outbox.append(JoinInterrupted(leg, egress, urgent))
            return
        if offer.full:
            offer = self._displace(leg, egress, offer, lower_priorities=False)
        if offer.full:
            offer = self._displace(leg, egress, offer, lower_priorities=True)
        self._accept(leg, egress, offer, now, urgent)

    def review(self, leg: Leg, now: float, urgent: bool = False) -> None:
        """Admit every unserved viewer. A viewer whose path has grown slow keeps it, unless there is a quicker one."""
        self._admit_together(leg, urgent)
        for egress in list(leg.wanted):
            self.admit(leg, egress, now, urgent)
        tree = self._trees.active(leg)
        constraints = self._links.constraints(leg)
        late = constraints.late(tree)
        if late and not leg.profile.pinned and not self._swaps.is_required(leg):
            quicker = take_quickest_paths(tree, late, self._links.topology, constraints)
            if quicker is not tree and tree.can_change(self._links.topology):
                self._swaps.start(leg, quicker, now, required=True)

    def drop_late_viewers(self, leg: Leg) -> None:
        """Prune the egresses that no swap could bring within `max_delay`, so that they are judged like new joins."""
        tree = self._trees.active(leg)
        topology = self._links.topology
        constraints = self._links.constraints(leg)
        late = constraints.late(tree)
        best = tree if leg.profile.pinned else take_quickest_paths(tree, late, topology, constraints)
        arrivals = constraints.arrivals(best)
        hopeless = {egress for egress in constraints.late(best) if arrivals[egress] < inf}
        if hopeless and not self._trees.unresolved(leg).outputs:
            self._trees.set_active(leg, trim(tree, tree.egresses - hopeless, topology))

    def keep_running(
        self, leg: Leg, viewers: Mapping[SwitchId, frozenset[int]], copies: Mapping[Port, int] | None = None
    ) -> None:
        """Admit viewers that already get the stream, and only then check that it all fits."""
        for egress, ports in viewers.items():
            admitted = self._reservations.admitted(leg).get(egress, NO_PORTS)
            self._reservations.admit(leg, egress, admitted | (ports & leg.wanted.get(egress, NO_PORTS)))
        if copies:
            self._reservations.keep_copies(leg, copies)
        self.check_capacities(self._bandwidth.held(leg))

    def give_way(self, leg: Leg) -> None:
        """Take a leg off the links and ports that it has outgrown, unless lower priorities can be evicted there."""
        for direction in list(self._bandwidth.held(leg)):
            holders = self._bandwidth.holders(direction)
            if self._bandwidth.free(direction) < 0 and leg in holders:
                lower = [other for other in holders if other.profile.priority < leg.profile.priority]
                self._evict(direction, -self._bandwidth.free(direction), lower)
                self._evict(direction, min(-self._bandwidth.free(direction), holders.get(leg, 0)), [leg])

    def on_viewers_changed(self, leg: Leg, egress: SwitchId) -> None:
        """Release at once the reservations of the ports that have left."""
        wanted = leg.wanted.get(egress, NO_PORTS)
        self._reservations.admit(leg, egress, self._reservations.admitted(leg).get(egress, NO_PORTS) & wanted)
        refusals = self._refusals.at(leg, egress)
        self._refusals.record(leg, egress, {number: why for number, why in refusals.items() if number in wanted})
        if leg.twin and not leg.sibling:  # either stream may have become redundant, or ceased to be one
            self.retry_in_next_round()

    def retry(self, legs: Iterable[Leg]) -> None:
        """Try the refused viewers of these legs again."""
        for leg in legs:
            self._retries.put_all((leg, egress) for egress in self._refusals.of(leg))

    def retry_in_next_round(self) -> None:
        """Have every refused viewer tried again. This costs nothing at once, so it suits what comes in bursts."""
        self._retry_everyone = bool(self._refusals)

    def check_capacities(self, directions: Iterable[Direction]) -> None:
        """Have streams evicted from those of these links and ports that are overbooked."""
        self._to_check.put_all(direction for direction in directions if self._bandwidth.free(direction) < 0)

    def _admit_together(self, leg: Leg, urgent: bool) -> None:
        """Accept the offers to one egress after another while each fits as it is, and book the tree once for all."""
        if self._set_aside or leg.sibling:
            return
        tree = self._trees.active(leg)
        accepted = {}
        for egress in leg.wanted:
            if self._has_unserved_ports(leg, egress):
                offer = make_offer(leg, tree, egress, self._links, self._reservations)
                if offer.refusals or not offer.ports:
                    break
                tree = offer.tree
                accepted[egress] = offer.ports
        if accepted:
            self._trees.set_active(leg, tree, urgent)
            self._reservations.admit_all(leg, accepted)
            for egress in accepted:
                self._refusals.record(leg, egress, {})

    def _has_unserved_ports(self, leg: Leg, egress: SwitchId) -> bool:
        if leg.ended or not leg.profile.may_refuse or egress not in leg.wanted:
            return False
        if egress in self._trees.unresolved(leg).behind:
            return False
        return self._reservations.admitted(leg).get(egress) != leg.wanted[egress]

    def _offer(self, leg: Leg, egress: SwitchId, giving_way: GivingWay | None = None) -> Offer:
        return make_offer(leg, self._trees.active(leg), egress, self._links, self._reservations, giving_way)

    def _needs(self, leg: Leg, egress: SwitchId, offer: Offer) -> list[Direction]:
        """Return the links and ports that the leg would take up anew."""
        admitted = {**self._reservations.admitted(leg), egress: offer.ports}
        needs = self._reservations.needs(leg, offer.quicker or offer.tree, admitted)
        return [direction for direction in needs if direction not in self._bandwidth.held(leg)]

    def _may_need_set_aside(self, leg: Leg, egress: SwitchId, offer: Offer) -> bool:
        if not leg.profile.bandwidth:
            return False
        for direction in self._needs(leg, egress, offer):
            kept = self._set_aside
            if isinstance(direction, EdgeDirection) and direction.outward:
                kept = self._set_aside_at.get(direction.port, 0)
            if self._links.shortfall(leg, direction) + kept > 0:
                return True
        return bool(offer.full)

    def _free_unused_bandwidth(self, leg: Leg, egress: SwitchId, full: Direction, now: float) -> bool:
        """Take back the bandwidth that the leg gave up as a leaver, cancel optional swaps, and serve waiting leaves.

        Return whether an offer made before is out of date, since bandwidth was freed or the leg's tree was pruned.
        """
        version = self._bandwidth.version
        tree = self._trees.active(leg)
        for direction, borrowers in self._leavers.call_in_loan(leg, egress, now).items():
            self._evict(direction, self._links.shortfall(leg, direction), borrowers)
        if isinstance(full, Link):
            for other in list(self._bandwidth.holders(full)):
                only_for_a_swap = self._trees.active(other).uplinks.get(full.head) != full
                if only_for_a_swap and not self._swaps.is_required(other):
                    self._swaps.cancel(other)
        self._pruning.run_now()
        return self._bandwidth.version != version or self._trees.active(leg) != tree

    def _ask_leavers_to_go(self, leg: Leg, egress: SwitchId, offer: Offer, now: float) -> bool:
        """End early the members that are leaving, if that would let a viewer in. Return whether it did."""
        spares = self._leavers.spare_bandwidth(leg.profile.priority, now)
        if not spares:
            return False
        with self._links.supposing(sum((spare.freed for spare in spares.values()), Counter[Direction]())):
            trial = self._offer(leg, egress)
        if len(trial.refusals) >= len(offer.refusals):
            return False
        short = {direction for direction in self._needs(leg, egress, trial) if not self._links.fits(leg, direction)}
        helpful = {other: spare for other, spare in spares.items() if not short.isdisjoint(spare.freed)}
        for other, spare in helpful.items():
            self._leavers.lend(other, spare, now)
            self._outbox += [LeaverMustGo(leaver.stream, leaver.port) for leaver in spare.leavers]
        return bool(helpful)

    def _displace(self, leg: Leg, egress: SwitchId, offer: Offer, lower_priorities: bool) -> Offer:
        """Evict redundant copies, and perhaps lower priorities, if that lets more viewers in. Return the new offer."""
        giving_way = self._evictions.giving_way_to(leg, egress, lower_priorities)
        forced = self._offer(leg, egress, giving_way)
        if len(forced.refusals) >= len(offer.refusals):
            return offer
        short = [direction for direction in self._needs(leg, egress, forced) if not self._links.fits(leg, direction)]
        candidates = {direction: list(giving_way(direction)) for direction in short}
        for direction, legs in candidates.items():
            self._evict(direction, self._links.shortfall(leg, direction), legs)
        if any(leg.twin in legs for legs in candidates.values()):  # its partner's viewers now need this stream
            for other_egress in self._refusals.of(leg):
                self._retries.put_first((leg, other_egress))
        return forced

    def _accept(self, leg: Leg, egress: SwitchId, offer: Offer, now: float, urgent: bool) -> None:
        if offer.quicker and not self._swaps.is_required(leg):
            self._swaps.start(leg, offer.quicker, now, required=True)
        tree = offer.tree
        if not offer.ports and egress not in self._trees.unresolved(leg).outputs:
            tree = prune(tree, egress, self._links.topology)
        self._trees.set_active(leg, tree, urgent)
        self._reservations.admit(leg, egress, offer.ports)
        self._refusals.record(leg, egress, offer.refusals)
        sibling = leg.sibling
        if sibling and offer.ports and egress in self._reservations.admitted(sibling):
            self._reservations.admit(sibling, egress, offer.ports)  # one entry delivers both colours

    def _evict(self, direction: Direction, shortfall: float, among: Iterable[Leg]) -> None:
        """Evict streams, whose viewers are then tried again at once, since they may find another path."""
        for victim in self._evictions.evict(direction, shortfall, among):
            twin = victim.twin
            self.retry([victim, twin] if twin else [victim])

    def _check_next(self, now: float) -> None:
        direction = self._to_check.take()
        self._evict(direction, -self._bandwidth.free(direction), self._bandwidth.holders(direction))

    def _retry_next(self, now: float) -> None:
        """Try one viewer. A new round begins only after the last, so that each goes from the highest priority down."""
        if self._retries:
            leg, egress = self._retries.take()
            self.admit(leg, egress, now)
        else:
            least_free = self._bandwidth.take_least_free()
            legs = self._refusals.legs()
            self.retry(leg for leg in legs if self._retry_everyone or _may_have_lacked(leg, least_free))
            self._retry_everyone = False


def _may_have_lacked(leg: Leg, free: float) -> bool:
    """Return whether a link or port with this much free could have kept the leg out."""
    return free < leg.profile.bandwidth * len(leg.demand.legs) or leg.profile.max_threshold < 1
