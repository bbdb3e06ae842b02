"""Taking room from streams that have it: for a higher priority, or because a link or port has become too small."""

from collections.abc import Iterable

from mcastd.engine.algorithms.graft import cut, trim
from mcastd.engine.events import Refusal
from mcastd.engine.ledger import Direction, EdgeDirection, Ledger
from mcastd.engine.link_state import LinkState
from mcastd.engine.refusals import Refusals
from mcastd.engine.reservations import NO_PORTS, Reservations
from mcastd.engine.streams import Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.trees import Trees
from mcastd.model.topology import Link


class Evictions:
    """Chooses who loses room, and takes it. It keeps no state."""

    def __init__(
        self,
        trees: Trees,
        links: LinkState,
        ledger: Ledger[Leg],
        reservations: Reservations,
        refusals: Refusals,
        swaps: Swaps,
    ) -> None:
        self._trees = trees
        self._links = links
        self._ledger = ledger
        self._reservations = reservations
        self._refusals = refusals
        self._swaps = swaps

    def make_room(self, direction: Direction, shortfall: float, among: Iterable[Leg]) -> list[Leg]:
        """Free this much, or else nothing, and return the legs that lost it.

        The lowest priorities go, and of those the latest to come. Any whose going would be needless are spared.
        """
        if shortfall <= 0:
            return []
        amounts = dict(self._ledger.holders(direction))
        holders = [leg for leg in among if leg in amounts]
        chosen = []
        for leg in sorted(holders, key=lambda leg: _claim_to_room(leg, direction))[::-1]:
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
                self._evict(leg, direction)
                victims.append(leg)
        return victims

    def _evict(self, leg: Leg, direction: Direction) -> None:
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
            self._trees.set_active(leg, trim(tree, tree.egresses - {egress}, self._links.topology))


def _claim_to_room(leg: Leg, direction: Direction) -> tuple[int, bool, bool]:
    """A sort key that puts first the legs that are last to be evicted.

    A leg that was running there before a restart may be booked after a newcomer, if one of its switches was late.
    """
    return -leg.profile.priority, not leg.demand.recovered, direction not in leg.recovered_links
