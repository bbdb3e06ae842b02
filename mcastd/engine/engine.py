"""The engine: it is told of streams, joins, leaves and links, and works through them in short batches.

Failovers happen as soon as a link is reported down. All else waits for `step`, in this order: repairs, backups that
have a graft or prune to follow, joins and leaves, and last the review of streams after a topology change or a swap,
and the decisions for their next failures.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from mcastd.engine.graft import repair, trim
from mcastd.engine.improver import Improver, Settings
from mcastd.engine.jobs import Job, Lane, Result
from mcastd.engine.protection import failover, keeper
from mcastd.engine.protection.risks import links_of
from mcastd.engine.protection.shedding import Shed, Shedding
from mcastd.engine.queues import KeyQueue
from mcastd.engine.routes import DRAIN_TIME, Route, Routes
from mcastd.engine.routing import routing_named
from mcastd.engine.routing.interface import Plan
from mcastd.engine.swap import Swaps
from mcastd.engine.tree import Tree
from mcastd.model.deadlines import Deadlines, Timed, earliest
from mcastd.model.ports import SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link, Topology

_BATCH = 32
_LOW_PRIORITY_BATCH = 8  # every batch of joins takes some leaves along, so that they can't starve
_BACKUP_LAG = 0.005  # lets a graft's first packet through the switches before they are given the backup's entries


class Damage(NamedTuple):
    failed_over: list[Stream]
    repaired: list[Stream]


class Engine:
    def __init__(self, routes: Routes, settings: Settings, protection: keeper.Settings) -> None:
        self.routes = routes
        self.topology = Topology()
        self.shedding = Shedding(routes)
        self.swaps_made = 0
        self._keeper = keeper.Keeper(protection, settings, routes, self.shedding)
        self._improvers = {lane: Improver(settings, routes) for lane in Lane}
        self._backups_next = False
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
        queued = self._repairs or self._joins or self._leaves or self._lagging or self._reviews
        return bool(queued or self.routes.undecided)

    @property
    def settled(self) -> bool:
        pending = self.busy or self._later_lagging or self._later_reviews or self._swaps
        searched = all(improver.settled for improver in self._improvers.values())
        return not pending and searched and self.routes.settled and self._keeper.settled

    @property
    def searches(self) -> int:
        return sum(improver.searches for improver in self._improvers.values())

    def job(self, lane: Lane) -> Job | None:
        """The one that the lane's worker has."""
        return self._improvers[lane].job or (self._keeper.job if lane is Lane.OWN else None)

    def awaits_repair(self, stream: Stream) -> bool:
        return stream in self._repairs

    def is_restored(self, stream: Stream) -> bool:
        """Whether the switches hold whatever a failure made the engine do for the stream."""
        route = self.routes.by_stream.get(stream)
        return route is None or (stream not in self._repairs and self.routes.is_restored(route))

    def has_joins_queued(self, stream: Stream) -> bool:
        return any((stream, switch) in self._joins for switch in self.routes.by_stream[stream].wanted)

    def add_stream(self, stream: Stream, root: SwitchId, profile: Profile) -> None:
        self.routes.by_stream[stream] = Route(stream, root, profile)

    def remove_stream(self, stream: Stream, now: float) -> None:
        route = self.routes.by_stream.pop(stream)
        self._drop_trees(route, now)
        self._improver(route).forget(stream)
        self._keeper.forget(stream)
        self._topology_changed.discard(stream)

    def join(self, stream: Stream, egress: SwitchId) -> None:
        self.routes.by_stream[stream].wanted[egress] = None
        self._joins.put((stream, egress))

    def leave(self, stream: Stream, egress: SwitchId) -> None:
        self.routes.by_stream[stream].wanted.pop(egress, None)
        self._leaves.put((stream, egress))

    def on_link_down(self, link: Link, now: float, write: Callable[[list[failover.Move]], None]) -> Damage:
        """`write` is given the failovers before anything else is done, even before the routes show them."""
        routes, cable, moves = self.routes, link.canonical(), []
        for some in failover.moves(routes, cable, self.topology):
            write(some)
            moves += some

        self.topology = self.topology.without_links([cable])
        self._swaps.on_topology(self.topology, now)
        for route, tag in moves:
            routes.fail_over(route, tag)
        damage = Damage([route.stream for route, _ in moves], [route.stream for route in routes.active_on(cable)])
        self._topology_changed.update(*damage)
        for stream in damage.repaired:
            self._repairs.put(stream)
        self.distrust([cable], now)
        return damage

    def distrust(self, cables: Iterable[Link], now: float) -> None:
        """Fail over to no tree that crosses these links, until its stream has been reviewed."""
        for link in (link for cable in cables for link in (cable, cable.reverse())):
            for tag, route in self.routes.tags_on(link).items():
                self.routes.distrusted.add(tag)
                # New backups wait, so that their entries don't compete with the failover inside the switches.
                self._later_reviews.set(route.stream, now + DRAIN_TIME)

    def on_topology(self, topology: Topology, now: float) -> None:
        """Take any change but the loss of a link. It may bring an egress within reach, or a better tree."""
        self.topology = topology
        self._swaps.on_topology(topology, now)
        for stream, route in self.routes.by_stream.items():
            if route.wanted or route.active:
                route.lower_bound = None
                self._topology_changed.add(stream)
                self._reviews.put(stream)

    def on_tree_confirmed(self, tag: Tag, now: float) -> None:
        self.routes.on_tree_confirmed(tag)
        self._swaps.on_tree_confirmed(tag, self.topology, now)

    def take_job(self, lane: Lane) -> Job | None:
        """Searches and backups take turns. A job must be followed by `on_result` or `on_job_failed`."""
        if self.job(lane):
            return None
        improver, topology = self._improvers[lane], self.topology
        if lane is not Lane.OWN:
            return improver.take_job(topology)
        job = (self._keeper.take_job(topology) if self._backups_next else None) or improver.take_job(topology)
        self._backups_next = improver.job is not None
        return job or self._keeper.take_job(topology)

    def on_result(self, lane: Lane, result: Result, now: float) -> None:
        if not isinstance(result, Plan):
            self._keeper.on_backups(result, self.topology, now)
        elif swap := self._improvers[lane].on_plan(result, self.topology, now):
            self._swaps.start(*swap, now)

    def on_job_failed(self, lane: Lane, worker_lost: bool, now: float) -> None:
        if self._improvers[lane].job:
            self._improvers[lane].on_failure(worker_lost, now)
        elif self.job(lane):
            self._keeper.on_failure(worker_lost, now)

    def shed(self, now: float) -> list[Shed]:
        """Act on the refusals of full switches. A stream that loses a backup may get one that goes round."""
        results = self.shedding.shed(self.topology)
        for switch, refused, shed, stuck in results:
            for stream in (*refused, *shed, *stuck):
                self._later_reviews.set(stream, now + DRAIN_TIME)
            for stream in stuck:
                self._go_round(self.routes.by_stream[stream], switch, now)
        return results

    def on_timer(self, now: float) -> None:
        self.routes.on_timer(now)
        self._swaps.on_timer(self.topology, now)
        for improver in self._improvers.values():
            improver.on_timer(self.topology, now)
        self._keeper.on_timer(self.topology, now)
        if self.shedding.reopen(now):
            self._topology_changed |= self.shedding.take_wronged() & self.routes.by_stream.keys()
            for stream in self.routes.by_stream:
                self._reviews.put(stream)
        for stream in self._later_lagging.pop_due(now):
            self._lagging.put(stream)
        for stream in self._later_reviews.pop_due(now):
            self._reviews.put(stream)

    def next_deadline(self) -> float | None:
        parts: list[Timed] = [self.routes, self._swaps, *self._improvers.values(), self._keeper, self.shedding]
        return earliest(
            *[part.next_deadline() for part in parts], self._later_lagging.next(), self._later_reviews.next()
        )

    def step(self, now: float) -> None:
        """Do one batch of the most urgent work."""
        if self._repairs:
            for route in self._take(self._repairs, _BATCH):
                grow = routing_named(route.profile.routing).grow
                self._set_active(route, repair(self.routes.active_tree(route), self.topology, grow), now, urgent=True)
        elif self._lagging:
            for route in self._take(self._lagging, _BATCH + _LOW_PRIORITY_BATCH):
                self._keeper.keep_in_step(route, self.topology, now)
        else:
            joins = self._joins.take(_BATCH)
            for stream, egress in joins + self._leaves.take(_LOW_PRIORITY_BATCH if joins else _BATCH):
                self._serve(stream, egress, now)
            for route in self._take(self._reviews, 1 if joins else _LOW_PRIORITY_BATCH):
                self._review(route, now)
            if not joins:
                failover.decide_some(self.routes, self.topology)

    def _improver(self, route: Route) -> Improver:
        return self._improvers[Lane.of(route.profile.routing)]

    def _take(self, queue: KeyQueue[Stream], limit: int) -> list[Route]:
        return [route for stream in queue.take(limit) if (route := self.routes.by_stream.get(stream))]

    def _serve(self, stream: Stream, egress: SwitchId, now: float) -> None:
        """Act on the present wish, whichever queue the key came from: a late leave can't undo a join."""
        route = self.routes.by_stream.get(stream)
        if route is None:
            return
        tree, grow = self.routes.active_tree(route), routing_named(route.profile.routing).grow
        if egress in route.wanted:
            self._set_active(route, grow(tree, [egress], self.topology), now)
        else:
            self._set_active(route, trim(tree, tree.egresses - {egress}, self.topology), now)
        if stream not in self._later_lagging:
            self._later_lagging.set(stream, now + _BACKUP_LAG)

    def _review(self, route: Route, now: float) -> None:
        tree = self.routes.active_tree(route)
        kept = trim(tree, route.wanted, self.topology)  # a backup may have taken over before it saw a leave
        grown = routing_named(route.profile.routing).grow(kept, route.wanted, self.topology)
        if grown is not tree:
            self._set_active(route, grown, now)
        self._keeper.keep_in_step(route, self.topology, now, hurry=True)
        self.routes.distrusted.difference_update(route.standbys, [route.active])
        self.routes.reconsider(route)
        if route.stream in self._topology_changed:
            self._topology_changed.remove(route.stream)
            self._improver(route).on_change(route, now, topology_changed=True)

    def _go_round(self, route: Route, switch: SwitchId, now: float) -> None:
        """Reach by other ways what lies behind a switch that has no room for the active tree."""
        tree, topology = self.routes.active_tree(route), self.topology
        grow, closed = routing_named(route.profile.routing).grow, {s for s in self.shedding.full if s not in tree}
        rest = topology.without_links(links_of(switch, topology)).with_frozen(topology.frozen | closed)
        detour = repair(tree, rest, grow)
        if not set(detour.links) <= set(tree.links):
            self._set_active(route, grow(detour, sorted(tree.egresses), topology), now, urgent=True)

    def _set_active(self, route: Route, tree: Tree, now: float, urgent: bool = False) -> None:
        if not tree.egresses:
            self._drop_trees(route, now)
            return
        if route.active is None:
            self.routes.activate(route, self.routes.add_tree(route, tree))
        elif tree is self.routes.trees[route.active]:
            return
        else:
            self.routes.set_tree(route.active, tree, urgent)
        self._swaps.follow(route, self.topology, now)
        self._improver(route).on_change(route, now)

    def _drop_trees(self, route: Route, now: float) -> None:
        self._swaps.cancel(route, now)
        self.routes.activate(route, None)
        self.routes.drop_backups(route, route.standbys)

    def _on_swap_ended(self, route: Route, swapped: bool, now: float) -> None:
        self._improver(route).on_swap_ended(route, swapped, now)
        self.swaps_made += swapped
        self._later_reviews.set(route.stream, now + DRAIN_TIME)
