"""Evicting streams from a link or port: for a stronger claim, or because its capacity has fallen."""

from collections.abc import Iterable
from typing import TypeAlias

from mcastd.engine.algorithms.graft import cut, prune
from mcastd.engine.bandwidth.redundant_copies import RedundantCopies
from mcastd.engine.bandwidth_table import BandwidthTable, Direction, EdgeDirection
from mcastd.engine.events import Refusal
from mcastd.engine.link_state import GivingWay, LinkState
from mcastd.engine.refusals import Refusals
from mcastd.engine.reservations import NO_PORTS, Reservations
from mcastd.engine.streams import Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.trees import Trees
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link

_Claim: TypeAlias = tuple[int, bool]  # a priority, and whether it is for a booked viewer. The greater claim wins


class Evictions:
    """Chooses the legs that lose their reservations, and takes them off the link or port. It keeps no state."""

    def __init__(
        self,
        trees: Trees,
        links: LinkState,
        bandwidth: BandwidthTable[Leg],
        reservations: Reservations,
        refusals: Refusals,
        swaps: Swaps,
        redundant_copies: RedundantCopies,
    ) -> None:
        self._trees = trees
        self._links = links
        self._bandwidth = bandwidth
        self._reservations = reservations
        self._refusals = refusals
        self._swaps = swaps
        self._redundant_copies = redundant_copies

    def giving_way_to(self, leg: Leg, egress: SwitchId, lower_priorities: bool) -> GivingWay:
        """Return who would give way on each link and port, so that the leg could serve an egress.

        Redundant copies give way to a viewer that has neither colour. A leg that would itself be redundant displaces
        nobody on its twin's links. A booked leg gives way only to a higher priority, or as a redundant copy to
        another booking.
        """
        redundant_copies = self._redundant_copies
        is_redundant = redundant_copies.is_redundant_at(leg, egress)
        going: dict[Leg, Leg] = {}

        def giving_way(direction: Direction) -> list[Leg]:
            holders = self._bandwidth.holders(direction)
            if is_redundant and isinstance(direction, Link) and leg.twin in holders:
                return []
            claim = leg.profile.priority, _is_booked_for(leg, egress, direction)
            legs = []
            if not is_redundant:
                redundant = redundant_copies.on(direction, going)
                legs += [
                    each
                    for each in redundant
                    if not self._is_booked(each, direction) or self._claim(each, direction) <= claim
                ]
                if leg.twin and leg.twin in holders and redundant_copies.can_replace_partner(leg, egress, direction):
                    legs.append(leg.twin)
            if lower_priorities:
                legs += [other for other in holders if self._is_weaker(other, direction, claim)]
            return list(dict.fromkeys(legs))

        return giving_way

    def evict(self, direction: Direction, shortfall: float, among: Iterable[Leg]) -> list[Leg]:
        """Evict legs until `shortfall` is freed, and return them. If that much can't be freed, evict none.

        Redundant copies go first, and then the lowest priorities. Within a priority, unbooked legs go first, and then
        the newest. A chosen leg is spared if the others free enough without it.
        """
        if shortfall <= 0:
            return []
        amounts = dict(self._bandwidth.holders(direction))
        candidates = set(among)
        holders = [leg for leg in amounts if leg in candidates]
        redundant = {leg for leg in self._redundant_copies.on(direction) if not self._is_booked(leg, direction)}
        chosen = []
        for leg in sorted(holders, key=lambda leg: (leg in redundant, self._eviction_order(leg, direction)))[::-1]:
            if shortfall > 0:
                chosen.append(leg)
                shortfall -= amounts[leg]
        if shortfall > 0:
            return []
        victims = []
        for leg in reversed(chosen):
            if shortfall + amounts[leg] <= 0:
                shortfall += amounts[leg]
            else:
                self._take_off(leg, direction)
                victims.append(leg)
        return victims

    def _claim(self, leg: Leg, direction: Direction) -> _Claim:
        return leg.profile.priority, self._is_booked(leg, direction)

    def _is_weaker(self, leg: Leg, direction: Direction, claim: _Claim) -> bool:
        """Return whether a leg's claim is below another. Priorities are compared first, which is cheaper."""
        return (leg.profile.priority, False) < claim and self._claim(leg, direction) < claim

    def _is_booked(self, leg: Leg, direction: Direction) -> bool:
        """Return whether a leg needs a link or a port for a viewer that is booked."""
        booked = leg.demand.booked
        if not booked:
            return False
        if isinstance(direction, EdgeDirection):
            return direction.port in booked or not direction.outward
        tree = self._trees.active(leg)
        egresses = tree.egresses.intersection(port.switch for port in booked)
        return egresses == tree.egresses or any(direction in tree.path_to(egress) for egress in egresses)

    def _eviction_order(self, leg: Leg, direction: Direction) -> tuple[int, bool, bool, bool]:
        """A sort key that puts first the legs that are last to be evicted.

        A leg that was running there before a restart may be admitted after a newcomer, if one of its switches was late.
        """
        priority, is_booked = self._claim(leg, direction)
        return -priority, not is_booked, not leg.demand.recovered, direction not in leg.recovered_links

    def _take_off(self, leg: Leg, direction: Direction) -> None:
        self._swaps.cancel(leg)
        before = {each: dict(self._reservations.admitted(each)) for each in leg.demand.legs}
        if isinstance(direction, Link):
            tree = cut(self._trees.active(leg), lambda link: link == direction, self._links.topology)
            self._trees.set_active(leg, tree)
        elif direction.outward:
            self._take_off_port(leg, direction)
        else:
            for each in leg.demand.legs:
                self._swaps.cancel(each)
                self._trees.drop_active(each)
        for each, admitted in before.items():
            for egress, ports in admitted.items():
                if lost := ports - self._reservations.admitted(each).get(egress, NO_PORTS):
                    refusals = {**self._refusals.at(each, egress), **dict.fromkeys(lost, Refusal(direction))}
                    self._refusals.record(each, egress, refusals, "displaced")

    def _take_off_port(self, leg: Leg, outlet: EdgeDirection) -> None:
        """Stop delivering to a port. One of two colours must leave the whole egress, since one entry delivers both."""
        egress, number = outlet.port
        kept = self._reservations.admitted(leg).get(egress, NO_PORTS) - {number}
        if leg.sibling and egress in self._reservations.admitted(leg.sibling):
            kept = NO_PORTS
        self._reservations.admit(leg, egress, kept)
        if not kept:
            tree = self._trees.active(leg)
            self._trees.set_active(leg, prune(tree, egress, self._links.topology))


def _is_booked_for(leg: Leg, egress: SwitchId, direction: Direction) -> bool:
    """Return whether a leg asks for bandwidth on a link or a port for the sake of a booked viewer on an egress."""
    if isinstance(direction, EdgeDirection) and direction.outward:
        return direction.port in leg.demand.booked
    return any(port.switch == egress for port in leg.demand.booked)
