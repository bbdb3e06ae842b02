"""The engine: it is told of streams, joins, leaves and links, and works through them in short batches.

Failovers happen as soon as a link is reported down. All else waits for `step`, in this order: repairs, backups that
have a graft or prune to follow, joins and leaves, and last the review of streams after a topology change or a swap.
"""

from typing import NamedTuple

from mcastd.engine import protection
from mcastd.engine.graft import prune, repair
from mcastd.engine.improver import Improver, Settings
from mcastd.engine.queues import KeyQueue
from mcastd.engine.routes import DRAIN_TIME, Route, Routes
from mcastd.engine.routing import routing_named
from mcastd.engine.routing.interface import Plan
from mcastd.engine.swap import Swaps
from mcastd.engine.tree import Tree
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link, Topology

_BATCH = 32
_LOW_PRIORITY_BATCH = 8  # every batch of joins takes some leaves along, so that they can't starve
_BACKUP_LAG = 0.005  # lets a graft's first packet through the switches before they are given the backup's entries


class Damage(NamedTuple):
    failed_over: int
    repaired: int


class Engine:
    def __init__(self, routes: Routes, settings: Settings) -> None:
        self.routes = routes
        self.topology = Topology()
        self.improver = Improver(settings, routes)
        self.swaps_made = 0
        self._swaps = Swaps(routes, self._on_swap_ended)
        self._repairs: KeyQueue[Stream] = KeyQueue()
        self._joins: KeyQueue[tuple[Stream, SwitchId]] = KeyQueue()
        self._leaves: KeyQueue[tuple[Stream, SwitchId]] = KeyQueue()
        self._lagging: KeyQueue[Stream] = KeyQueue()  # the backups have yet to follow the active tree
        self._later_lagging: Deadlines[Stream] = Deadlines()
        self._reviews: KeyQueue[Stream] = KeyQueue()
        self._later_reviews: Deadlines[Stream] = Deadlines()
        self._topology_changed: set[Stream] = set()  # since their last review

    @property
    def busy(self) -> bool:
        return bool(self._repairs or self._joins or self._leaves or self._lagging or self._reviews)

    @property
    def settled(self) -> bool:
        pending = self.busy or self._later_lagging or self._later_reviews or self._swaps
        return not pending and self.routes.settled and self.improver.settled

    def has_joins_queued(self, stream: Stream) -> bool:
        return any((stream, switch) in self._joins for switch in self.routes.by_stream[stream].wanted)

    def add_stream(self, stream: Stream, root: SwitchId, profile: Profile) -> None:
        self.routes.by_stream[stream] = Route(stream, root, profile)

    def remove_stream(self, stream: Stream, now: float) -> None:
        self._drop_trees(self.routes.by_stream.pop(stream), now)
        self.improver.forget(stream)
        self._topology_changed.discard(stream)

    def join(self, stream: Stream, egress: SwitchId) -> None:
        self.routes.by_stream[stream].wanted[egress] = None
        self._joins.put((stream, egress))

    def leave(self, stream: Stream, egress: SwitchId) -> None:
        self.routes.by_stream[stream].wanted.pop(egress, None)
        self._leaves.put((stream, egress))

    def on_link_down(self, link: Link, now: float) -> Damage:
        self.topology = self.topology.without_link(link)
        self._swaps.on_topology(self.topology, now)
        trees, failed_over, repaired = self.routes.trees, 0, 0
        for stream, route in self.routes.by_stream.items():
            if route.active is not None and trees[route.active].uses(link):
                self._topology_changed.add(stream)
                if protection.fail_over(self.routes, route, self.topology):
                    failed_over += 1
                else:
                    self._repairs.put(stream)
                    repaired += 1
            elif not any(trees[tag].uses(link) for tag in route.backups):
                continue
            # New backups wait, so that their entries don't compete with the failover inside the switches.
            self._later_reviews.set(stream, now + DRAIN_TIME)
        return Damage(failed_over, repaired)

    def on_topology(self, topology: Topology, now: float) -> None:
        """Take any change but the loss of a link. It may bring an egress within reach, or a better tree."""
        self.topology = topology
        self._swaps.on_topology(topology, now)
        for stream, route in self.routes.by_stream.items():
            if route.wanted:
                route.lower_bound = None
                self._topology_changed.add(stream)
                self._reviews.put(stream)

    def on_tree_confirmed(self, tag: Tag, now: float) -> None:
        self.routes.on_tree_confirmed(tag)
        self._swaps.on_tree_confirmed(tag, now)

    def on_plan(self, plan: Plan, now: float) -> None:
        """Take the result of the improver's job."""
        if swap := self.improver.on_plan(plan, self.topology, now):
            self._swaps.start(*swap, now)

    def on_timer(self, now: float) -> None:
        self.routes.on_timer(now)
        self._swaps.on_timer(now)
        self.improver.on_timer(self.topology, now)
        for stream in self._later_lagging.pop_due(now):
            self._lagging.put(stream)
        for stream in self._later_reviews.pop_due(now):
            self._reviews.put(stream)

    def next_deadline(self) -> float | None:
        parts = self.routes.next_deadline(), self._swaps.next_deadline(), self.improver.next_deadline()
        return earliest(*parts, self._later_lagging.next(), self._later_reviews.next())

    def step(self, now: float) -> None:
        """Do one batch of the most urgent work."""
        if self._repairs:
            for route in self._take(self._repairs, _BATCH):
                grow = routing_named(route.profile.routing).grow
                self._set_active(route, repair(self.routes.active_tree(route), self.topology, grow), now)
        elif self._lagging:
            for route in self._take(self._lagging, _BATCH + _LOW_PRIORITY_BATCH):
                protection.keep_in_step(self.routes, route, self.topology)
        else:
            joins = self._joins.take(_BATCH)
            for stream, egress in joins + self._leaves.take(_LOW_PRIORITY_BATCH if joins else _BATCH):
                self._serve(stream, egress, now)
            for route in self._take(self._reviews, 1 if joins else _LOW_PRIORITY_BATCH):
                self._review(route, now)

    def _take(self, queue: KeyQueue[Stream], limit: int) -> list[Route]:
        return [route for stream in queue.take(limit) if (route := self.routes.by_stream.get(stream))]

    def _serve(self, stream: Stream, egress: SwitchId, now: float) -> None:
        """Act on the present wish, whichever queue the key came from: a late leave can't undo a join."""
        route = self.routes.by_stream.get(stream)
        if route is None:
            return
        tree, grow = self.routes.active_tree(route), routing_named(route.profile.routing).grow
        self._set_active(
            route, grow(tree, [egress], self.topology) if egress in route.wanted else prune(tree, egress), now
        )
        if stream not in self._later_lagging:
            self._later_lagging.set(stream, now + _BACKUP_LAG)

    def _review(self, route: Route, now: float) -> None:
        tree = self.routes.active_tree(route)
        still_wanted = tree.egresses & route.wanted.keys()  # a backup may have taken over before it saw a leave
        kept = tree if still_wanted == tree.egresses else tree.serving(still_wanted)
        grown = routing_named(route.profile.routing).grow(kept, route.wanted, self.topology)
        if grown is not tree:
            self._set_active(route, grown, now)
            self._lagging.put(route.stream)
        protection.review(self.routes, route, self.topology)
        if route.stream in self._topology_changed:
            self._topology_changed.remove(route.stream)
            self.improver.on_change(route, now, topology_changed=True)

    def _set_active(self, route: Route, tree: Tree, now: float) -> None:
        if not tree.egresses:
            self._drop_trees(route, now)
            return
        if route.active is None:
            self.routes.activate(route, self.routes.add_tree(route, tree))
        elif tree is self.routes.trees[route.active]:
            return
        else:
            self.routes.set_tree(route.active, tree)
        self._swaps.follow(route, self.topology, now)
        self.improver.on_change(route, now)

    def _drop_trees(self, route: Route, now: float) -> None:
        self._swaps.cancel(route, now)
        self.routes.activate(route, None)
        self.routes.remove_trees(route.backups)
        self.routes.remove_trees(route.superseded)

    def _on_swap_ended(self, route: Route, swapped: bool, now: float) -> None:
        self.improver.on_swap_ended(route, swapped, now)
        if swapped:
            self.swaps_made += 1
            self._later_reviews.set(route.stream, now + DRAIN_TIME)
