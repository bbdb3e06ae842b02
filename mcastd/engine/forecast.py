"""What the loss of some links would do to each stream, worked out without changing anything."""

from collections import Counter
from typing import NamedTuple

from mcastd.engine.algorithms.backups.following import can_replace
from mcastd.engine.algorithms.graft import reroute
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth.ledger import Direction
from mcastd.engine.engine import Engine
from mcastd.engine.route import Route
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class Fate(NamedTuple):
    tree: Tree
    by_backup: bool


class Forecast:
    """Each stream that it is asked about takes its room from those that follow, so ask in order of priority."""

    def __init__(
        self, engine: Engine, links: list[Link], switch: SwitchId | None, last_resort: Topology | None
    ) -> None:
        """With a `last_resort`, the links fail, and a repair may use that topology. Without, they are drained."""
        self.shifts: Counter[Link] = Counter()  # of each direction's traffic, in bits a second
        self._engine = engine
        self._links = links
        self._switch = switch
        self._rest = engine.topology.without_links(links)
        self._last_resort = last_resort and last_resort.without_links(links)
        self._freed: Counter[Direction] = Counter()

    def touched(self) -> list[Route]:
        routes = self._engine.routes
        found = [route for link in self._links for route in routes.active_on(link)]
        found += [route for route in routes.by_stream.values() if route.root == self._switch and route.active]
        return sorted(dict.fromkeys(found), key=lambda route: -route.profile.priority)

    def fate(self, route: Route) -> Fate:
        before, conditions = self._engine.routes.active_tree(route), self._engine.conditions
        with conditions.supposing(self._freed):
            fate = Fate(Tree(route.root), False) if route.root == self._switch else self._fate(route, before)
        old, new = set(before.links), set(fate.tree.links)
        for links, sign in ((new - old, 1), (old - new, -1)):
            for link in links:
                self.shifts[link] += sign * route.traffic
                if sign > 0 or self._last_resort:  # a swap holds the links of both of its trees
                    self._freed[link] -= sign * route.profile.bandwidth
        return fate

    def _fate(self, route: Route, active: Tree) -> Fate:
        routes, constraints = self._engine.routes, self._engine.conditions.constraints(route)
        if self._last_resort and route.root not in self._rest.disconnected:
            ranked = [tag for link in self._links for tag in (route.fallbacks or {}).get(link, ())]
            for tag in (*ranked, *route.standbys):
                backup = routes.trees[tag]
                if (
                    routes.is_installed(tag)
                    and can_replace(backup, active, self._rest)
                    and constraints.has_room(backup)
                ):
                    return Fate(backup, True)
        tree = reroute(active, self._rest, constraints, route.routing.grow)
        if self._last_resort and tree.egresses < active.egresses:
            tree = route.routing.grow(tree, active.egresses_in_order(), self._last_resort, constraints)
        return Fate(tree, False)
