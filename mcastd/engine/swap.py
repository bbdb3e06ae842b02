"""Replacing a working tree without losing a packet: make, then break.

    INSTALLING ──confirmed──► SETTLING ──100 ms──► RIPE ──confirmed──► the root writes the new tag

Until that last step the old tree carries every packet, so a swap can be cancelled for nothing. After it, `Routes`
keeps the old tree until it has drained. Joins meanwhile go to both trees, and must be confirmed before the root
changes. They don't restart the settling, and leaves reach the new tree only at the end, or steady churn would put the
swap off for ever.
"""

from collections.abc import Callable
from enum import Enum, auto

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.conditions import Conditions
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.deadlines import Deadlines
from mcastd.model.streams import Tag
from mcastd.model.topology import Topology

SETTLE_TIME = 0.1  # a switch answers a barrier before its datapath has changed
_TIMEOUT = 5.0  # with a switch that doesn't confirm, or refuses an entry


class _Phase(Enum):
    INSTALLING = auto()
    SETTLING = auto()
    RIPE = auto()


class Swaps:
    def __init__(self, routes: Routes, conditions: Conditions, on_end: Callable[[Route, bool, float], None]) -> None:
        """`on_end` is told the route, whether the root was rewritten, and the time."""
        self._routes = routes
        self._conditions = conditions
        self._on_end = on_end
        self._phases: dict[Route, _Phase] = {}
        self._needed: set[Route] = set()
        self._timers: Deadlines[Route] = Deadlines()

    def __len__(self) -> int:
        return len(self._phases)

    def is_needed(self, route: Route) -> bool:
        return route in self._needed

    def start(self, route: Route, tree: Tree, now: float, needed: bool = False) -> None:
        """A swap that is `needed` goes ahead whatever the policy thinks of the new tree. It replaces any other.

        Only one colour changes at a time, so this does nothing while the other is being swapped.
        """
        if route.stubs or (route.twin and route.twin.candidate):
            return
        self.cancel(route, now)
        self._routes.set_candidate(route, self._routes.add_tree(route, tree))
        self._enter(route, _Phase.INSTALLING, now + _TIMEOUT)
        if needed:
            self._needed.add(route)

    def cancel(self, route: Route, now: float) -> None:
        if (tag := route.candidate) is not None:
            self._end(route, False, now)
            self._routes.remove_trees([tag])

    def follow(self, route: Route, topology: Topology, now: float) -> None:
        """Repeat the active tree's grafts on the candidate."""
        if route.candidate is not None:
            active, tree = self._routes.active_tree(route), self._routes.trees[route.candidate]
            missing = sorted(active.egresses - tree.egresses)
            tree = route.routing.grow(tree, missing, topology, self._conditions.constraints(route))
            self._routes.set_tree(route.candidate, tree)
            if not tree.egresses >= active.egresses:
                self.cancel(route, now)

    def on_topology(self, topology: Topology, now: float) -> None:
        """A swap ends if either of its trees has lost a link, or a control connection."""
        for route in list(self._phases):
            tags = [tag for tag in (route.active, route.candidate) if tag]
            if not all(self._routes.trees[tag].can_change(topology) for tag in tags):
                self.cancel(route, now)

    def on_tree_confirmed(self, tag: Tag, topology: Topology, now: float) -> None:
        route = self._routes.route_of(tag)
        if route is None or route.candidate != tag or not self._routes.is_installed(tag):
            return
        if self._phases[route] is _Phase.INSTALLING:
            self._enter(route, _Phase.SETTLING, now + SETTLE_TIME)
        elif self._phases[route] is _Phase.RIPE:
            self._flip(route, tag, topology, now)

    def on_timer(self, topology: Topology, now: float) -> None:
        for route in self._timers.pop_due(now):
            if self._phases.get(route) is _Phase.SETTLING and route.candidate:
                self._enter(route, _Phase.RIPE, now + _TIMEOUT)
                self.on_tree_confirmed(route.candidate, topology, now)
            else:
                self.cancel(route, now)

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def _flip(self, route: Route, tag: Tag, topology: Topology, now: float) -> None:
        """Joins and leaves may have taken the gain away."""
        active, tree = self._routes.active_tree(route), self._routes.trees[tag]
        if tree.egresses != active.egresses:
            tree = tree.serving(
                active.egresses | (tree.egresses.intersection(route.wanted) if route in self._needed else set())
            )
        if (
            route not in self._needed
            and route.routing.gain(active, tree, topology, self._conditions.constraints(route)) <= 0
        ):
            self.cancel(route, now)
            return
        self._routes.set_tree(tag, tree)
        self._routes.activate(route, tag)
        self._end(route, True, now)

    def _enter(self, route: Route, phase: _Phase, until: float) -> None:
        self._phases[route] = phase
        self._timers.set(route, until)

    def _end(self, route: Route, swapped: bool, now: float) -> None:
        self._routes.set_candidate(route, None)
        self._needed.discard(route)
        del self._phases[route]
        self._timers.cancel(route)
        self._on_end(route, swapped, now)
