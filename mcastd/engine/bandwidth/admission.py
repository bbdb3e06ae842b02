"""Letting viewers in, for streams that reserve bandwidth or bound their delay.

A viewer that doesn't fit first gets the room of those who are leaving anyway, and then that of lower priorities. If it
still doesn't fit it is refused, and tried again whenever room is freed.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

from mcastd.engine.actives import Actives
from mcastd.engine.algorithms.graft import cut, take_quickest_paths, trim
from mcastd.engine.bandwidth.leavers import Leavers
from mcastd.engine.bandwidth.ledger import Direction
from mcastd.engine.bandwidth.offers import Offer, make_offer
from mcastd.engine.conditions import Conditions
from mcastd.engine.route import Refusal, Route
from mcastd.engine.routes import Routes
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.topology import Link, Topology


class Verdict(NamedTuple):
    kind: str  # "refused", "displaced" or "admitted"
    route: Route
    egress: SwitchId
    refusal: Refusal | None


class Admission:
    def __init__(
        self, routes: Routes, conditions: Conditions, actives: Actives, run_leaves: Callable[[float], None]
    ) -> None:
        self.leavers = Leavers(routes)
        self.refused: dict[Route, None] = {}
        self.refusals_made = 0
        self.verdicts: list[Verdict] = []  # for whoever keeps the record, who must empty it
        self._routes = routes
        self._ledger = routes.ledger
        self._conditions = conditions
        self._actives = actives
        self._run_leaves = run_leaves
        self._retries: KeyQueue[tuple[Route, SwitchId]] = KeyQueue()

    @property
    def busy(self) -> bool:
        return bool(self._retries or (self.refused and self._ledger.least_free_before_release < inf))

    def serve(self, route: Route, egress: SwitchId, topology: Topology, now: float, urgent: bool = False) -> None:
        if egress not in route.wanted or egress in route.beyond or route.admitted.get(egress) == route.wanted[egress]:
            self._record(route, egress, {})
            return
        offer = self._offer(route, egress, topology)
        if offer.full and self._clear_way(route, egress, offer, topology, now):
            if egress not in route.wanted:
                return
            offer = self._offer(route, egress, topology)
        if offer.full:
            forced = self._offer(route, egress, topology, displacing=True)
            if len(forced.refusals) < len(offer.refusals):
                offer = forced
                for direction in self._needs(route, egress, offer):
                    lower = [r for r in self._ledger.holders(direction) if r.profile.priority < route.profile.priority]
                    self._make_room(direction, self._conditions.lacking(route, direction), lower, topology, now)
        if offer.quicker and not self._actives.swaps.is_needed(route):
            self._actives.swaps.start(route, offer.quicker, now, needed=True)
        self._record(route, egress, offer.refusals)
        tree = offer.tree if offer.ports else trim(offer.tree, offer.tree.egresses - {egress}, topology)
        if tree is not self._routes.active_tree(route) and (tree.egresses or route.active):
            self._actives.set(route, tree, topology, now, urgent)
        for leg in route.legs if offer.ports else [route]:
            if leg is route or egress in leg.admitted:  # one entry delivers both colours
                self._routes.admit(leg, egress, offer.ports)

    def review(self, route: Route, topology: Topology, now: float, urgent: bool = False) -> None:
        """Serve whoever goes without. A viewer whose path has grown slow keeps it, unless there is a quicker one."""
        for egress in list(route.wanted):
            self.serve(route, egress, topology, now, urgent)
        tree, constraints = self._routes.active_tree(route), self._conditions.constraints(route)
        if (late := constraints.late(tree)) and not (route.profile.pinned or self._actives.swaps.is_needed(route)):
            quicker = take_quickest_paths(tree, late, topology, constraints)
            if quicker is not tree and tree.can_change(topology):
                self._actives.swaps.start(route, quicker, now, needed=True)

    def on_wish(self, route: Route, egress: SwitchId) -> None:
        """The ports that have left free their room at once."""
        wanted = route.wanted.get(egress, frozenset())
        self._routes.admit(route, egress, route.admitted.get(egress, frozenset()) & wanted)
        self._record(route, egress, {n: why for n, why in route.refusals.get(egress, {}).items() if n in wanted})

    def forget(self, route: Route) -> None:
        self.refused.pop(route, None)

    def retry(self, routes: Iterable[Route]) -> None:
        for route in sorted(routes, key=lambda route: -route.profile.priority):
            for egress in route.refusals:
                self._retries.put((route, egress))

    def step(self, topology: Topology, now: float, limit: int) -> None:
        if not self._retries:  # so that each round goes from the highest priority to the lowest
            free, self._ledger.least_free_before_release = self._ledger.least_free_before_release, inf
            if free < inf:
                self.retry(r for r in self.refused if free < r.profile.bandwidth or r.profile.max_threshold < 1)
        for route, egress in self._retries.take(limit):
            if not route.ended:
                self.serve(route, egress, topology, now)

    def enforce(self, directions: Iterable[Direction], topology: Topology, now: float) -> None:
        """Their capacities may have shrunk."""
        for direction in directions:
            self._make_room(direction, -self._ledger.free(direction), self._ledger.holders(direction), topology, now)

    def _offer(self, route: Route, egress: SwitchId, topology: Topology, displacing: bool = False) -> Offer:
        return make_offer(route, self._routes.active_tree(route), egress, topology, self._conditions, displacing)

    def _clear_way(self, route: Route, egress: SwitchId, offer: Offer, topology: Topology, now: float) -> bool:
        """Free the room that nobody is entitled to keep. Returns whether there was any."""
        before, full, swaps = self._ledger.version, offer.full, self._actives.swaps
        assert full is not None
        loan = self.leavers.take_loan(route, egress, now)
        for direction, earlier in loan.holders.items() if loan else ():
            holders, priority = self._ledger.holders(direction), route.profile.priority
            borrowers = [other for other in holders if other not in earlier and other.profile.priority <= priority]
            self._make_room(direction, self._conditions.lacking(route, direction), borrowers, topology, now)
        for other in list(self._ledger.holders(full)) if isinstance(full, Link) else ():
            if (
                other.candidate
                and not swaps.is_needed(other)
                and full not in list(self._routes.active_tree(other).links)
            ):
                swaps.cancel(other, now)
        self._run_leaves(now)

        if egress in route.wanted and (room := self.leavers.room(route.profile.priority, now)):
            with self._conditions.supposing(sum((freed for _, freed in room.values()), Counter[Direction]())):
                trial = self._offer(route, egress, topology)
            if len(trial.refusals) < len(offer.refusals):  # nobody is disturbed for a viewer that still wouldn't fit
                short = {c for c in self._needs(route, egress, trial) if not self._conditions.fits(route, c)}
                for other, (leavers, freed) in room.items():
                    if not short.isdisjoint(freed):
                        self.leavers.lend(other, leavers, freed, now)
                self._run_leaves(now)
        return self._ledger.version != before

    def _needs(self, route: Route, egress: SwitchId, offer: Offer) -> Iterable[Direction]:
        return self._routes.needs(route, offer.quicker or offer.tree, route.admitted | {egress: offer.ports})

    def _make_room(
        self, direction: Direction, lacking: float, among: Iterable[Route], topology: Topology, now: float
    ) -> None:
        """The lowest priorities go, and of those the latest to come. Any whose going would be needless are spared."""
        if lacking <= 0:
            return
        holders, victims = self._ledger.holders(direction), []
        for other in sorted(among, key=lambda route: -route.profile.priority)[::-1]:
            if lacking > 0:
                victims.append((other, holders[other]))
                lacking -= holders[other]
        for victim, amount in reversed(victims) if lacking <= 0 else ():
            if lacking + amount <= 0:
                lacking += amount
            else:
                self._evict(victim, direction, topology, now)

    def _evict(self, victim: Route, direction: Direction, topology: Topology, now: float) -> None:
        """It may find another path at once, since its viewers are tried again."""
        self._actives.swaps.cancel(victim, now)
        before, tree = dict(victim.admitted), self._routes.active_tree(victim)
        if isinstance(direction, Link):
            self._actives.set(victim, cut(tree, direction.__eq__, topology), topology, now)
        elif direction.outward:
            egress, other = direction.port.switch, victim.other_copy
            ports = (
                before.get(egress, frozenset())
                if other and egress in other.admitted
                else frozenset([direction.port.number])
            )
            self._withdraw(victim, egress, ports, topology, now)
        else:
            for leg in victim.legs:
                self._actives.drop(leg, now)
                self._actives.reviews.due.put(leg)
        for egress, ports in before.items():
            if lost := dict.fromkeys(ports - victim.admitted.get(egress, frozenset()), Refusal(direction)):
                self._record(victim, egress, victim.refusals.get(egress, {}) | lost, "displaced")
        self.retry([victim])

    def _withdraw(self, route: Route, egress: SwitchId, ports: frozenset[int], topology: Topology, now: float) -> None:
        self._routes.admit(route, egress, route.admitted.get(egress, frozenset()) - ports)
        if egress not in route.admitted and egress in (tree := self._routes.active_tree(route)).egresses:
            self._actives.set(route, trim(tree, tree.egresses - {egress}, topology), topology, now)
        self._retries.put((route, egress))

    def _record(self, route: Route, egress: SwitchId, refusals: dict[int, Refusal], kind: str = "refused") -> None:
        old = route.refusals.pop(egress, {})
        if refusals:
            route.refusals[egress] = refusals
            self.refused[route] = None
        elif not route.refusals:
            self.refused.pop(route, None)
        other = route.other_copy
        served = other.admitted.get(egress, frozenset()) if other else frozenset()  # and so only unprotected
        if new := [refusal for number, refusal in refusals.items() if number not in old and number not in served]:
            self.verdicts.append(Verdict(kind, route, egress, new[0]))
            self.refusals_made += 1
        elif old.keys() - refusals.keys() - served & route.wanted.get(egress, frozenset()):
            self.verdicts.append(Verdict("admitted", route, egress, None))
