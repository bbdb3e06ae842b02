"""The engine: it is told of streams, joins, leaves and links, and works through them in short batches.

Failovers happen as soon as a link is reported down. All else waits for `step`, in this order: repairs,
backups that have a graft or prune to follow, joins and leaves, and last the review of streams after a topology change.
"""

from typing import NamedTuple

from mcastd.engine import protection
from mcastd.engine.graft import graft, grow, prune, repair
from mcastd.engine.queues import KeyQueue
from mcastd.engine.routes import DRAIN_TIME, Route, Routes
from mcastd.engine.tree import Tree
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, Topology

_BATCH = 32
_LOW_PRIORITY_BATCH = 8  # every batch of joins takes some leaves along, so that they can't starve
_BACKUP_LAG = 0.005  # lets a graft's first packet through the switches before they are given the backup's entries


class Impact(NamedTuple):
    failed_over: int
    repaired: int


class Engine:
    def __init__(self, routes: Routes) -> None:
        self.routes = routes
        self.topology = Topology()
        self._repairs: KeyQueue[Stream] = KeyQueue()
        self._joins: KeyQueue[tuple[Stream, SwitchId]] = KeyQueue()
        self._leaves: KeyQueue[tuple[Stream, SwitchId]] = KeyQueue()
        self._lagging: KeyQueue[Stream] = KeyQueue()  # the backups have yet to follow the active tree
        self._later_lagging: Deadlines[Stream] = Deadlines()
        self._reviews: KeyQueue[Stream] = KeyQueue()
        self._later_reviews: Deadlines[Stream] = Deadlines()

    @property
    def busy(self) -> bool:
        return bool(self._repairs or self._joins or self._leaves or self._lagging or self._reviews)

    @property
    def settled(self) -> bool:
        return not self.busy and not (self._later_lagging or self._later_reviews) and self.routes.settled

    def has_joins_queued(self, stream: Stream) -> bool:
        return any((stream, switch) in self._joins for switch in self.routes.by_stream[stream].wanted)

    def add_stream(self, stream: Stream, root: SwitchId) -> None:
        self.routes.by_stream[stream] = Route(stream, root)

    def remove_stream(self, stream: Stream) -> None:
        self._drop_trees(self.routes.by_stream.pop(stream))

    def join(self, stream: Stream, egress: SwitchId) -> None:
        self.routes.by_stream[stream].wanted[egress] = None
        self._joins.put((stream, egress))

    def leave(self, stream: Stream, egress: SwitchId) -> None:
        self.routes.by_stream[stream].wanted.pop(egress, None)
        self._leaves.put((stream, egress))

    def on_link_down(self, link: Link, now: float) -> Impact:
        self.topology = self.topology.without_link(link)
        trees, failed_over, repaired = self.routes.trees, 0, 0
        for stream, route in self.routes.by_stream.items():
            if route.active is not None and trees[route.active].uses(link):
                if protection.fail_over(self.routes, route, self.topology):
                    failed_over += 1
                else:
                    self._repairs.put(stream)
                    repaired += 1
            elif not any(trees[tag].uses(link) for tag in route.backups):
                continue
            # New backups wait, so that their entries don't compete with the failover inside the switches.
            self._later_reviews.set(stream, now + DRAIN_TIME)
        return Impact(failed_over, repaired)

    def on_topology(self, topology: Topology) -> None:
        """Take any change but the loss of a link. It may bring an egress within reach, or a better backup."""
        self.topology = topology
        for stream, route in self.routes.by_stream.items():
            if route.wanted:
                self._reviews.put(stream)

    def on_timer(self, now: float) -> None:
        self.routes.on_timer(now)
        for stream in self._later_lagging.pop_due(now):
            self._lagging.put(stream)
        for stream in self._later_reviews.pop_due(now):
            self._reviews.put(stream)

    def next_deadline(self) -> float | None:
        return earliest(self.routes.next_deadline(), self._later_lagging.next(), self._later_reviews.next())

    def step(self, now: float) -> None:
        """Do one batch of the most urgent work."""
        if self._repairs:
            for route in self._take(self._repairs, _BATCH):
                self._set_active(route, repair(self.routes.active_tree(route), self.topology))
        elif self._lagging:
            for route in self._take(self._lagging, _BATCH + _LOW_PRIORITY_BATCH):
                protection.keep_in_step(self.routes, route, self.topology)
        else:
            joins = self._joins.take(_BATCH)
            for stream, egress in joins + self._leaves.take(_LOW_PRIORITY_BATCH if joins else _BATCH):
                self._serve(stream, egress, now)
            for route in self._take(self._reviews, 1 if joins else _LOW_PRIORITY_BATCH):
                self._review(route)

    def _take(self, queue: KeyQueue[Stream], limit: int) -> list[Route]:
        return [route for stream in queue.take(limit) if (route := self.routes.by_stream.get(stream))]

    def _serve(self, stream: Stream, egress: SwitchId, now: float) -> None:
        """Act on the present wish, whichever queue the key came from: a late leave can't undo a join."""
        route = self.routes.by_stream.get(stream)
        if route is None:
            return
        tree = self.routes.active_tree(route)
        if egress not in route.wanted:
            self._set_active(route, prune(tree, egress))
        elif egress not in tree.egresses:
            self._set_active(route, graft(tree, egress, self.topology))
        if stream not in self._later_lagging:
            self._later_lagging.set(stream, now + _BACKUP_LAG)

    def _review(self, route: Route) -> None:
        tree = self.routes.active_tree(route)
        grown = grow(tree, route.wanted, self.topology)
        if grown is not tree:
            self._set_active(route, grown)
            self._lagging.put(route.stream)
        protection.review(self.routes, route, self.topology)

    def _set_active(self, route: Route, tree: Tree) -> None:
        if not tree.egresses:
            self._drop_trees(route)
        elif route.active is None:
            self.routes.activate(route, self.routes.add_tree(route, tree))
        else:
            self.routes.set_tree(route.active, tree)

    def _drop_trees(self, route: Route) -> None:
        self.routes.activate(route, None)
        self.routes.remove_trees(route.backups)
        self.routes.remove_trees(route.superseded)
