"""The engine: it is told of streams, joins, leaves and links, and works through them in short batches.

Failovers happen as soon as a link is reported down. All else waits for `step`, in this order: repairs, joins and
leaves, backups that have a graft or prune to follow, viewers who were refused, and last the review of streams after a
topology change or a swap, the decisions for their next failures, and making room.
"""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import NamedTuple, Protocol

from mcastd.engine.actives import Actives
from mcastd.engine.algorithms.backups.risks import links_of
from mcastd.engine.algorithms.disjoint.problem import BLUE, RED
from mcastd.engine.algorithms.graft import cut, repair, reroute, trim
from mcastd.engine.algorithms.routing import routing_named
from mcastd.engine.algorithms.routing.interface import LoadSource, Routing
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth.admission import Admission
from mcastd.engine.bandwidth.balancer import Balancer
from mcastd.engine.bandwidth.ledger import Direction, EdgeDirection
from mcastd.engine.conditions import Conditions
from mcastd.engine.improver import SearchSettings
from mcastd.engine.jobs import Job, Lane, Result
from mcastd.engine.protection import failover, keeper
from mcastd.engine.protection.shedding import Shed, Shedding
from mcastd.engine.route import Route
from mcastd.engine.routes import DRAIN_TIME, Routes
from mcastd.model.deadlines import Timed, earliest
from mcastd.model.ports import Port, SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.queues import KeyQueue
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link, Topology

_BATCH = 32
_LOW_PRIORITY_BATCH = 8  # every batch of joins takes some leaves along, so that they can't starve
_LEAVES_BEFORE_REFUSAL = 256
_MUCH_QUICKER, _DELAY_NOISE = 0.8, 0.001


class Damage(NamedTuple):
    failed_over: list[Stream]
    repaired: list[Stream]


class _Planner(Timed, Protocol):
    def on_timer(self, topology: Topology, now: float) -> None: ...


class Engine:
    def __init__(self, routes: Routes, settings: SearchSettings, protection: keeper.Settings) -> None:
        self.routes = routes
        self.topology = Topology()
        self.conditions = conditions = Conditions(routes)
        self.shedding = Shedding(routes)
        self._actives = actives = Actives(routes, conditions, settings)
        self.admission = Admission(routes, conditions, actives, self._run_leaves)
        self._keeper = keeper.Keeper(protection, settings, routes, conditions, self.shedding)
        self._balancer = Balancer(routes, conditions, actives, self.admission, self._keeper)
        self._swaps, self._improvers, self._reviews = actives.swaps, actives.improvers, actives.reviews
        self._planners: list[_Planner] = [self._swaps, *self._improvers.values(), self._keeper, self._balancer]
        self.pairs = actives.pairs
        self.in_burst = False  # whether the last step was taken up by joins
        self._backups_next = False
        self._repairs: KeyQueue[Route] = KeyQueue()
        self._joins: KeyQueue[tuple[Route, SwitchId]] = KeyQueue()
        self._leaves: KeyQueue[tuple[Route, SwitchId]] = KeyQueue()
        self._topology_changed: set[Route] = set()  # since their last review
        self._bounded: dict[Route, None] = {}  # by a delay
        self._to_time: KeyQueue[Route] = KeyQueue()

    @property
    def busy(self) -> bool:
        queued = self._repairs or self._joins or self._leaves or self._actives.lagging.due or self._reviews.due
        return bool(
            queued
            or self._actives.busy
            or self._to_time
            or self.routes.undecided
            or self.admission.busy
            or self._balancer.busy
        )

    @property
    def settled(self) -> bool:
        pending = self.busy or self._actives.lagging or self._reviews or self._swaps
        searched = all(improver.settled for improver in self._improvers.values())
        return not pending and searched and self.routes.settled and self._keeper.settled and self._balancer.settled

    @property
    def has_repairs(self) -> bool:
        return bool(self._repairs)

    @property
    def searches(self) -> int:
        return sum(improver.searches for improver in self._improvers.values())

    @property
    def swaps_made(self) -> int:
        return self._actives.swaps_made

    def job(self, lane: Lane) -> Job | None:
        """The one that the lane's worker has."""
        return self._improvers[lane].job or (self._keeper.job if lane is Lane.OWN else None)

    def awaits_repair(self, stream: Stream) -> bool:
        return (route := self.routes.by_stream.get(stream)) is not None and any(
            leg in self._repairs for leg in route.legs
        )

    def is_restored(self, stream: Stream) -> bool:
        """Whether the switches hold whatever a failure made the engine do for the stream."""
        route = self.routes.by_stream.get(stream)
        return route is None or (not self.awaits_repair(stream) and self.routes.is_restored(route))

    def has_joins_queued(self, route: Route) -> bool:
        return any((leg, switch) in self._joins for leg in route.legs for switch in leg.wanted)

    def add_stream(
        self, stream: Stream, root: SwitchId, profile: Profile, port: int | None = None, routing: Routing | None = None
    ) -> None:
        """`routing` is for a baseline, which has no name that a profile could give."""
        route = Route(stream, root, profile, routing or routing_named(profile.routing), port)
        self.routes.by_stream[stream] = route
        if profile.protection == "dual":
            route.colour = RED
            self.pairs.couple(route, Route(stream, root, profile, route.routing, port, colour=BLUE))
        if min(profile.max_delay, profile.max_skew) < inf:
            self._bounded |= dict.fromkeys(route.legs)

    def adopt(self, route: Route, tag: Tag | None, tree: Tree, now: float) -> None:
        """Take an earlier run's tree as the active one, or more of it. Its viewers keep their room, while it fits."""
        routes = self.routes
        if not tree.egresses:
            self._actives.drop(route, now)
        elif route.active is None:
            routes.activate(route, routes.add_tree(route, tree, tag))
        else:
            routes.set_tree(route.active, tree)
            routes.touch_root(route)  # it may have had a stub
        if route.profile.may_refuse:
            for egress in tree.egresses.intersection(route.wanted).difference(route.admitted):
                routes.admit(route, egress, route.wanted[egress])
            self.admission.enforce(list(routes.ledger.held(route)), self.topology, now)
        self._reconsider([route])

    def pair(self, red: Stream, blue: Stream) -> None:
        """Keep two streams' paths apart, until one of them is removed."""
        routes = self.routes.by_stream[red], self.routes.by_stream[blue]
        self.pairs.couple(*routes)
        self._reconsider(routes)

    def unpair(self, stream: Stream) -> None:
        route = self.routes.by_stream[stream]
        both = [route, *([route.twin] if route.twin else [])]
        self.pairs.part(route)
        self._reconsider(both)

    def remove_stream(self, stream: Stream, now: float) -> None:
        legs = self.routes.by_stream.pop(stream).legs
        left = [] if legs[0].other_copy or not legs[0].twin else [legs[0].twin]
        for route in legs:
            route.ended = True
            self._actives.drop(route, now)
        self.pairs.part(legs[0])
        for route in legs:
            self._actives.improver(route).forget(route)
            self._keeper.forget(route)
            self.admission.forget(route)
            self._topology_changed.discard(route)
            self._bounded.pop(route, None)
        self._reconsider(left)

    def join(self, stream: Stream, egress: SwitchId, ports: frozenset[int] = frozenset()) -> None:
        """If the route `counts_ports`, call this whenever the egress's ports change."""
        route = self.routes.by_stream[stream]
        for leg in route.legs if egress != route.root else [route]:  # a viewer at the root gets one copy
            leg.wanted[egress] = ports
            self._joins.put((leg, egress))
            if leg.profile.may_refuse:
                self.admission.on_wish(leg, egress)

    def leave(self, stream: Stream, egress: SwitchId) -> None:
        for leg in self.routes.by_stream[stream].legs:
            leg.wanted.pop(egress, None)
            self._leaves.put((leg, egress))
            if leg.profile.may_refuse:
                self.admission.on_wish(leg, egress)

    def admit_now(self, stream: Stream, now: float) -> None:
        """Decide on a new stream's viewers ahead of the queue, since its first packet is waiting."""
        for leg in self.routes.by_stream[stream].legs:
            if leg.profile.may_refuse:
                self.admission.review(leg, self.topology, now)

    def on_link_down(self, link: Link, now: float, write: Callable[[list[failover.Move]], None]) -> Damage:
        """`write` is given the failovers before anything else is done, even before the routes show them."""
        routes, cable, moves = self.routes, link.canonical(), []
        for some in failover.moves(routes, cable, self.topology, self.conditions):
            write(some)
            moves += some

        self.topology = self.topology.without_links([cable])
        for route, tag in moves:
            routes.fail_over(route, tag)
            self._swaps.cancel(route, now)
        self._swaps.on_topology(self.topology, now)
        broken = sorted(routes.active_on(cable), key=lambda route: -route.profile.priority)
        self._topology_changed.update(broken, (route for route, _ in moves))
        for route in broken:
            self._repairs.put(route)
        for route in (*broken, *(route for route, _ in moves)):
            self.pairs.on_broken(route)
        self.distrust([cable], now)
        return Damage([route.stream for route, _ in moves], [route.stream for route in broken])

    def withdraw(self, tag: Tag, switch: SwitchId, sure_ports: list[int] | None, now: float) -> None:
        """Graft elsewhere what hangs on other ports of the switch, if all of it can be. With None, the switch may not
        be on the tree at all.
        """

        def is_unsure(link: Link) -> bool:
            return (
                link.head == switch if sure_ports is None else link.tail == switch and link.tail_port not in sure_ports
            )

        if (route := self.routes.route_of(tag)) and tag == route.active:
            tree, topology = self.routes.trees[tag], self.topology
            rest = cut(tree, is_unsure, topology)
            other = route.routing.grow(rest, tree.egresses_in_order(), topology, self.conditions.constraints(route))
            if other.egresses | {switch} >= tree.egresses:
                self._actives.set(route, other, topology, now)

    def distrust(self, cables: Iterable[Link], now: float) -> None:
        """Fail over to no tree that crosses these links, until its stream has been reviewed."""
        for link in (link for cable in cables for link in (cable, cable.reverse())):
            for tag, route in self.routes.tags_on(link).items():
                self.routes.distrusted.add(tag)
                # New backups wait, so that their entries don't compete with the failover inside the switches.
                self._reviews.timers.set(route, now + DRAIN_TIME)

    def on_topology(self, topology: Topology, now: float) -> None:
        """Take any change but the failure of a link. A link that is gone must still work, until no tree crosses it."""
        self.topology = topology
        self._swaps.on_topology(topology, now)
        self.pairs.on_new_links()
        self._reconsider(self.routes.everyone())

    def on_capacity(self, port: Port, capacity: float, now: float) -> None:
        if self.routes.ledger.set_capacity(port, capacity):
            inward = [link for link, _ in self.topology.into.get(port.switch, ()) if link.head_port == port.number]
            directions: list[Direction] = [
                EdgeDirection(port, True),
                EdgeDirection(port, False),
                *inward,
                *(link.reverse() for link in inward),
            ]
            self.admission.enforce(directions, self.topology, now)

    def on_delays(self, delays: Mapping[Link, float]) -> None:
        """A small change matters only to a stream that is near its bound. A much quicker link may make any cheaper."""
        old, self.conditions.delays = self.conditions.delays, delays
        quicker = any(delay < _MUCH_QUICKER * old.get(link, inf) - _DELAY_NOISE for link, delay in delays.items())
        for route in self._bounded:
            self._to_time.put(route)
        self._reconsider(self._bounded if quicker else ())

    def on_load(self, link: Link, measured: float | None) -> None:
        self.conditions.on_load(link, measured)
        self._balancer.on_load(link)

    def on_rate(self, stream: Stream, rate: float, now: float) -> None:
        route = self.routes.by_stream[stream]
        for leg in route.legs:
            first, leg.rate = leg.rate is None, rate
            if leg.routing.load_source is LoadSource.MEASURED:
                self.routes.book(leg)
                if first:
                    self._actives.improver(leg).on_change(leg, now)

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
        if isinstance(result, list):
            self._keeper.on_backups(result, self.topology, now)
        elif swap := self._improvers[lane].on_plan(result, self.topology, now):
            self._swaps.start(*swap, now, needed=swap[0].twin is not None)

    def on_job_failed(self, lane: Lane, worker_lost: bool, now: float) -> None:
        if self._improvers[lane].job:
            self._improvers[lane].on_failure(worker_lost, now)
        elif self.job(lane):
            self._keeper.on_failure(worker_lost, now)

    def shed(self, now: float) -> list[Shed]:
        """Act on the refusals of full switches. A stream that loses a backup may get one that goes round."""
        results = self.shedding.shed(self.topology)
        for switch, refused, shed, stuck in results:
            for route in (*refused, *shed, *stuck):
                self._reviews.timers.set(route, now + DRAIN_TIME)
            for route in stuck:
                self._go_round(route, switch, now)
        return results

    def on_timer(self, now: float) -> None:
        self.routes.on_timer(now)
        for planner in self._planners:
            planner.on_timer(self.topology, now)
        if self.shedding.reopen(now):
            self._reconsider(self.shedding.take_wronged())
            for route in self.routes.everyone():
                self._reviews.due.put(route)
        self._actives.lagging.on_timer(now)
        self._reviews.on_timer(now)

    def next_deadline(self) -> float | None:
        parts: list[Timed] = [self.routes, *self._planners, self.shedding, self._actives.lagging, self._reviews]
        return earliest(*[part.next_deadline() for part in parts])

    def step(self, now: float) -> None:
        """Do one batch of the most urgent work."""
        self._actives.follow_swaps(self.topology, now)
        self.in_burst = not self._repairs and len(self._joins) >= _BATCH // 2
        if self._repairs:
            for route in self._repairs.take(_BATCH):
                self._repair(route, now)
        else:
            joins = self._joins.take(_BATCH)
            for route, egress in joins + self._leaves.take(_LOW_PRIORITY_BATCH if joins else _BATCH):
                self._serve(route, egress, now)
            for route in self._actives.lagging.take(1 if joins else _LOW_PRIORITY_BATCH):
                self._keeper.keep_in_step(route, self.topology, now)
            self.admission.step(self.topology, now, _LOW_PRIORITY_BATCH)
            for route in self._reviews.take(1 if joins else _LOW_PRIORITY_BATCH):
                self._review(route, now)
            if not joins:
                failover.decide_some(self.routes, self.topology)
                self._reconsider(filter(self._is_late, self._to_time.take(_BATCH)))
            if not (joins or self.admission.busy):
                self._balancer.step(self.topology, now)

    def _reconsider(self, routes: Iterable[Route]) -> None:
        for route in routes:
            if (route.wanted or route.active) and not route.ended:
                route.lower_bound = None
                self._topology_changed.add(route)
                self._reviews.due.put(route)

    def _is_late(self, route: Route) -> bool:
        constraints, trees = self.conditions.constraints(route), self.routes.trees
        if route.twin and route.profile.max_skew < inf and self.pairs.judge(route, self.topology).skewed:
            return True
        return bool(route.refusals) or any(
            constraints.late(trees[tag]) for tag in (route.active, *route.standbys) if tag
        )

    def _run_leaves(self, now: float) -> None:
        for route, egress in self._leaves.take(_LEAVES_BEFORE_REFUSAL):
            if egress not in route.wanted:
                self._serve(route, egress, now)

    def _serve(self, route: Route, egress: SwitchId, now: float) -> None:
        """Act on the present wish, whichever queue the key came from: a late leave can't undo a join."""
        tree, topology = self.routes.active_tree(route), self.topology
        if route.ended:
            return
        if egress not in route.wanted:
            gone = {egress}.difference(route.stubs)
            self._actives.set(route, trim(tree, tree.egresses - gone, topology), topology, now)
        elif route.profile.may_refuse:
            self.admission.serve(route, egress, topology, now)
        else:
            self._actives.set(
                route, route.routing.grow(tree, [egress], topology, self.conditions.constraints(route)), topology, now
            )

    def _repair(self, route: Route, now: float) -> None:
        if not route.ended:
            tree = repair(
                self.routes.active_tree(route), self.topology, self.conditions.constraints(route), route.routing.grow
            )
            self._actives.set(route, tree, self.topology, now, urgent=True)
            if route.profile.may_refuse:
                self.admission.review(route, self.topology, now, urgent=True)

    def _review(self, route: Route, now: float) -> None:
        tree, topology = self.routes.active_tree(route), self.topology
        grown = trim(tree, [*route.wanted, *route.stubs], topology)  # a backup may have taken over before a leave
        if not route.profile.may_refuse:
            grown = route.routing.grow(grown, route.wanted, topology, self.conditions.constraints(route))
        if grown is not tree:
            self._actives.set(route, grown, topology, now)
        if route.profile.may_refuse:
            self.admission.review(route, topology, now)
        self._vacate(route, now)
        self._keeper.keep_in_step(route, topology, now, hurry=True)
        self.routes.distrusted.difference_update(route.standbys, [route.active])
        self.routes.reconsider(route)
        if route in self._topology_changed:
            self._topology_changed.remove(route)
            self._actives.improver(route).on_change(route, now, topology_changed=True)

    def _vacate(self, route: Route, now: float) -> None:
        """Swap an active tree that crosses a drained link, if every viewer has another way."""
        active, topology = self.routes.active_tree(route), self.topology
        if route.candidate is None and not active.is_intact(topology):
            tree = reroute(active, topology, self.conditions.constraints(route), route.routing.grow)
            if tree.egresses >= active.egresses and tree.can_change(topology):
                self._swaps.start(route, tree, now, needed=True)

    def _go_round(self, route: Route, switch: SwitchId, now: float) -> None:
        """Reach by other ways what lies behind a switch that has no room for the active tree."""
        tree, topology, constraints = self.routes.active_tree(route), self.topology, self.conditions.constraints(route)
        grow, closed = route.routing.grow, {s for s in self.shedding.full if s not in tree}
        rest = topology.without_links(links_of(switch, topology)).with_disconnected(topology.disconnected | closed)
        other = repair(tree, rest, constraints, grow)
        if not set(other.links) <= set(tree.links):
            self._actives.set(
                route, grow(other, sorted(tree.egresses), topology, constraints), topology, now, urgent=True
            )
