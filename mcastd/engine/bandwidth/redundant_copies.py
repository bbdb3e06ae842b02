"""Redundant copies: where both colours cross one link, one of them protects nobody from that link's failure.

A redundant copy gives its bandwidth to a viewer that would otherwise get nothing, whatever the priorities. With paired
streams a viewer may have joined only one colour, so a copy is redundant only if its ports get the other colour too.
"""

from mcastd.engine.bandwidth_table import BandwidthTable, Direction
from mcastd.engine.link_state import LinkState
from mcastd.engine.streams import Leg
from mcastd.engine.trees import Trees
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link


class RedundantCopies:
    """Finds the legs that nobody would miss on a link. It keeps no state, and changes nothing."""

    def __init__(self, trees: Trees, links: LinkState, bandwidth: BandwidthTable[Leg]) -> None:
        self._trees = trees
        self._links = links
        self._bandwidth = bandwidth

    def is_redundant_at(self, leg: Leg, egress: SwitchId) -> bool:
        """Return whether every viewer of an egress that lacks the leg gets the other colour."""
        lacking = leg.wanted[egress] - self._trees.served(leg, egress)
        return leg.twin is not None and lacking <= self._working(leg.twin, egress)

    def on(self, direction: Direction, going: dict[Leg, Leg] | None = None) -> list[Leg]:
        """Return one colour of each pair that crosses a link twice, if the other serves all of its viewers there.

        Where either could go, it is the one that came later, so that a colour which has run undisturbed goes on.
        The same colour must go on every link of a path, so `going` keeps the choice for each pair, under its lead.
        """
        if not isinstance(direction, Link):
            return []
        holders = self._bandwidth.holders(direction)
        going = {} if going is None else going
        found = []
        for leg in reversed(list(holders)):
            twin = leg.twin
            if twin and twin in holders and going.get(leg.lead, leg) is leg and self._crosses(twin, direction):
                viewers = self._viewers_behind(leg, direction)
                if viewers and all(ports <= self._working(twin, egress) for egress, ports in viewers.items()):
                    going[leg.lead] = leg
                    found.append(leg)
        return found

    def can_replace_partner(self, leg: Leg, egress: SwitchId, direction: Direction) -> bool:
        """Return whether a paired stream should take its partner's place on a link, for the sake of an egress.

        It should if some viewer there has joined it alone, and all of the partner's viewers have joined both.
        """
        twin = leg.twin
        if twin is None or leg.sibling or not isinstance(direction, Link):
            return False
        if leg.wanted[egress].issubset(twin.wanted.get(egress, ())):
            return False
        if leg.profile.bandwidth > twin.profile.bandwidth or leg.profile.max_delay < twin.profile.max_delay:
            return False
        viewers = self._viewers_behind(twin, direction)
        return bool(viewers) and all(ports.issubset(leg.wanted.get(switch, ())) for switch, ports in viewers.items())

    def _crosses(self, leg: Leg, link: Link) -> bool:
        return self._trees.active(leg).uplinks.get(link.head) == link

    def _viewers_behind(self, leg: Leg, link: Link) -> dict[SwitchId, frozenset[int]]:
        """Return the ports that get the leg by way of a link."""
        tree = self._trees.active(leg)
        return {egress: self._trees.served(leg, egress) for egress in tree.egresses if link in tree.path_to(egress)}

    def _working(self, leg: Leg, egress: SwitchId) -> frozenset[int]:
        """Return the ports of an egress that get the leg, unless their path awaits a repair."""
        tree = self._trees.active(leg)
        if egress in tree.egresses and all(link in self._links.topology.weights for link in tree.path_to(egress)):
            return self._trees.served(leg, egress)
        return frozenset()
