"""What the loss of some links would do to each leg, worked out without changing anything."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from mcastd.engine.algorithms.graft import reroute
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.ledger import Direction
from mcastd.engine.link_state import LinkState
from mcastd.engine.protection.failover import Failover
from mcastd.engine.streams import Demand, Leg, by_priority
from mcastd.engine.trees import Trees
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, Topology


class Outage(NamedTuple):
    """Links that go, by themselves or with a switch."""

    links: list[Link]
    switch: SwitchId | None
    # For a failure, the topology with the held and drained links, which a repair may use. None for a drain.
    last_resort: Topology | None


class Fate(NamedTuple):
    tree: Tree
    by_backup: bool


class Forecast:
    """Owns the room that the legs asked about so far would take and free. So ask in the order of `touched`."""

    def __init__(
        self, outage: Outage, demands: Mapping[Stream, Demand], trees: Trees, links: LinkState, failover: Failover
    ) -> None:
        self.shifts: Counter[Link] = Counter()  # of each direction's traffic, in bits a second
        self._outage = outage
        self._demands = demands
        self._trees = trees
        self._links = links
        self._failover = failover
        self._rest = links.topology.without_links(outage.links)
        self._last_resort = outage.last_resort and outage.last_resort.without_links(outage.links)
        self._freed: Counter[Direction] = Counter()

    def touched(self) -> list[Leg]:
        """Return the legs that would have to change, with the highest priority first."""
        legs = [leg for link in self._outage.links for leg in self._trees.active_on(link)]
        rooted = [demand.legs[0] for demand in self._demands.values() if demand.root == self._outage.switch]
        legs += filter(self._trees.active_tag, rooted)
        return sorted(dict.fromkeys(legs), key=by_priority)

    def fate(self, leg: Leg) -> Fate:
        before = self._trees.active(leg)
        with self._links.supposing(self._freed):
            fate = self._fate(leg, before)
        for link in set(fate.tree.links) - set(before.links):
            self.shifts[link] += leg.demand.traffic
            self._freed[link] -= leg.profile.bandwidth
        for link in set(before.links) - set(fate.tree.links):
            self.shifts[link] -= leg.demand.traffic
            if self._last_resort:  # a drain swaps, and a swap holds the links of both of its trees
                self._freed[link] += leg.profile.bandwidth
        return fate

    def _fate(self, leg: Leg, active: Tree) -> Fate:
        if leg.root == self._outage.switch:
            return Fate(Tree(leg.root), by_backup=False)
        if self._last_resort:
            failed = sorted(self._outage.links, key=active.uses, reverse=True)
            if tag := next(iter(self._failover.ready_backups(leg, failed)), None):
                return Fate(self._trees[tag], by_backup=True)
        constraints = self._links.constraints(leg)
        tree = reroute(active, self._rest, constraints, self._links.routing(leg).grow)
        if self._last_resort and tree.egresses < active.egresses:
            tree = self._links.routing(leg).grow(tree, active.egresses_in_order(), self._last_resort, constraints)
        return Fate(tree, by_backup=False)
