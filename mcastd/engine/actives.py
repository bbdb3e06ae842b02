"""Changing a stream's active tree, with all that must follow from that."""

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.conditions import Conditions
from mcastd.engine.dual.pairs import Pairs
from mcastd.engine.improver import Improver, SearchSettings
from mcastd.engine.jobs import Lane
from mcastd.engine.route import Route
from mcastd.engine.routes import DRAIN_TIME, Routes
from mcastd.engine.swap import Swaps
from mcastd.model.deadlines import Deadlines
from mcastd.model.queues import KeyQueue
from mcastd.model.topology import Topology

_BACKUP_LAG = 0.005  # lets a graft's first packet through the switches before they are given the backup's entries


class Later:
    """A queue of routes, which can also be joined at a set time."""

    def __init__(self) -> None:
        self.due: KeyQueue[Route] = KeyQueue()
        self.timers: Deadlines[Route] = Deadlines()

    def __bool__(self) -> bool:
        return bool(self.due or self.timers)

    def on_timer(self, now: float) -> None:
        for route in self.timers.pop_due(now):
            self.due.put(route)

    def next_deadline(self) -> float | None:
        return self.timers.next()

    def take(self, limit: int) -> list[Route]:
        return [route for route in self.due.take(limit) if not route.ended]


class Actives:
    def __init__(self, routes: Routes, conditions: Conditions, settings: SearchSettings) -> None:
        self.pairs = Pairs(routes, conditions)
        self.improvers = {lane: Improver(settings, routes, conditions, self.pairs) for lane in Lane}
        self._swapped: list[tuple[Route, bool]] = []  # of pairs
        self.swaps = Swaps(routes, conditions, self._on_swap_ended)
        self.swaps_made = 0
        self.lagging = Later()  # the backups have yet to follow the active tree
        self.reviews = Later()
        self._routes = routes

    def improver(self, route: Route) -> Improver:
        return self.improvers[Lane.of(route.profile.routing)]

    def set(self, route: Route, tree: Tree, topology: Topology, now: float, urgent: bool = False) -> None:
        """After an urgent change, the backups wait for the stream's review."""
        if not tree.egresses:
            self.drop(route, now)
            return
        if route.active is None:
            self._routes.activate(route, self._routes.add_tree(route, tree))
        elif tree is self._routes.trees[route.active]:
            return
        else:
            self._routes.set_tree(route.active, tree, urgent)
        self.swaps.follow(route, topology, now)
        self.improver(route).on_change(route, now)
        if not urgent and route not in self.lagging.timers:
            self.lagging.timers.set(route, now + _BACKUP_LAG)

    @property
    def busy(self) -> bool:
        return bool(self._swapped)

    def follow_swaps(self, topology: Topology, now: float) -> None:
        """When one colour's swap is over, the other's may begin."""
        while self._swapped:
            route, swapped = self._swapped.pop()
            if swap := self.pairs.next_swap(route, swapped, topology):
                self.swaps.start(*swap, now, needed=True)
            elif route.twin and swapped and any(self.pairs.judge(route, topology).score.flaws):
                self.improver(route).on_change(route, now)

    def drop(self, route: Route, now: float) -> None:
        self.swaps.cancel(route, now)
        route.stubs, route.beyond = {}, ()
        self._routes.activate(route, None)
        self._routes.drop_backups(route, route.standbys)

    def _on_swap_ended(self, route: Route, swapped: bool, now: float) -> None:
        self.improver(route).on_swap_ended(route, swapped, now)
        self.swaps_made += swapped
        self.reviews.timers.set(route, now + DRAIN_TIME)
        if route.twin:
            self._swapped.append((route, swapped))
            self.reviews.timers.set(route.twin, now + DRAIN_TIME)  # a swap that it needs may have had to wait
        if swapped and route.admitted != route.wanted and route.profile.may_refuse:
            self.reviews.due.put(route)  # the swap may have been made for a viewer
