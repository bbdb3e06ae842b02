"""Replacing a working tree without losing a packet: make, then break.

    INSTALLING ──confirmed──► SETTLING ──100 ms──► RIPE ──confirmed──► the root writes the new tag

Until that last step the old tree carries every packet, so a swap can be cancelled for nothing. After it, `Routes`
keeps the old tree until it has drained. Joins meanwhile go to both trees, and must be confirmed before the root
changes. They don't restart the settling, and leaves reach the new tree only at the end, or steady churn would put the
swap off for ever.
"""

from collections.abc import Callable
from enum import Enum, auto

from mcastd.engine.routes import Route, Routes
from mcastd.engine.routing import routing_named
from mcastd.engine.tree import Tree
from mcastd.model.deadlines import Deadlines
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Topology

SETTLE_TIME = 0.1  # a switch answers a barrier before its datapath has changed
_PATIENCE = 5.0  # with a switch that doesn't confirm, or refuses an entry


class _Phase(Enum):
    INSTALLING = auto()
    SETTLING = auto()
    RIPE = auto()


class Swaps:
    def __init__(self, routes: Routes, on_end: Callable[[Route, bool, float], None]) -> None:
        """`on_end` is told the route, whether the root was rewritten, and the time."""
        self._routes = routes
        self._on_end = on_end
        self._phases: dict[Stream, _Phase] = {}
        self._timers: Deadlines[Stream] = Deadlines()

    def __len__(self) -> int:
        return len(self._phases)

    def start(self, route: Route, tree: Tree, now: float) -> None:
        route.candidate = self._routes.add_tree(route, tree)
        self._enter(route, _Phase.INSTALLING, now + _PATIENCE)

    def cancel(self, route: Route, now: float) -> None:
        if route.candidate is not None:
            self._routes.remove_trees([route.candidate])
            self._end(route, False, now)

    def follow(self, route: Route, topology: Topology, now: float) -> None:
        """Repeat the active tree's grafts on the candidate."""
        if route.candidate is not None:
            active, grow = self._routes.active_tree(route), routing_named(route.profile.routing).grow
            tree = self._routes.trees[route.candidate]
            tree = grow(tree, sorted(active.egresses - tree.egresses), topology)
            self._routes.set_tree(route.candidate, tree)
            if not tree.egresses >= active.egresses:
                self.cancel(route, now)

    def on_topology(self, topology: Topology, now: float) -> None:
        """A swap ends if either of its trees has lost a link, or a control connection."""
        for route in [self._routes.by_stream[stream] for stream in self._phases]:
            tags = [tag for tag in (route.active, route.candidate) if tag]
            if not all(self._routes.trees[tag].can_change(topology) for tag in tags):
                self.cancel(route, now)

    def on_tree_confirmed(self, tag: Tag, topology: Topology, now: float) -> None:
        route = self._routes.route_of(tag)
        if route is None or route.candidate != tag or not self._routes.is_installed(tag):
            return
        if self._phases[route.stream] is _Phase.INSTALLING:
            self._enter(route, _Phase.SETTLING, now + SETTLE_TIME)
        elif self._phases[route.stream] is _Phase.RIPE:
            self._flip(route, tag, topology, now)

    def on_timer(self, topology: Topology, now: float) -> None:
        for stream in self._timers.pop_due(now):
            route = self._routes.by_stream[stream]
            if self._phases[stream] is _Phase.SETTLING and route.candidate:
                self._enter(route, _Phase.RIPE, now + _PATIENCE)
                self.on_tree_confirmed(route.candidate, topology, now)
            else:
                self.cancel(route, now)

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def _flip(self, route: Route, tag: Tag, topology: Topology, now: float) -> None:
        """Joins and leaves may have taken the gain away."""
        active, tree = self._routes.active_tree(route), self._routes.trees[tag]
        if tree.egresses != active.egresses:
            tree = tree.serving(active.egresses)
        if routing_named(route.profile.routing).gain(active, tree, topology) <= 0:
            self.cancel(route, now)
            return
        self._routes.set_tree(tag, tree)
        self._routes.activate(route, tag)
        self._end(route, True, now)

    def _enter(self, route: Route, phase: _Phase, until: float) -> None:
        self._phases[route.stream] = phase
        self._timers.set(route.stream, until)

    def _end(self, route: Route, swapped: bool, now: float) -> None:
        route.candidate = None
        del self._phases[route.stream]
        self._timers.cancel(route.stream)
        self._on_end(route, swapped, now)
