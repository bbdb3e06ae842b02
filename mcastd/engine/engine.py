"""The engine's inputs. It is told of streams, viewers and links, and answers with events.

A call does only what can't wait. The rest is queued for the tasks, which the caller's scheduler runs.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from math import inf

from mcastd.engine.algorithms.routing import routing_named
from mcastd.engine.algorithms.routing.interface import LoadSource, Routing
from mcastd.engine.background_search import BackgroundSearch
from mcastd.engine.balancer import Balancer
from mcastd.engine.bandwidth.admission import Admission
from mcastd.engine.bandwidth.leavers import Leaver, Leavers
from mcastd.engine.bandwidth_table import BandwidthTable, Direction, EdgeDirection
from mcastd.engine.events import EngineEvent, JoinInterrupted
from mcastd.engine.jobs import Job, Lane, Result, WorkerJobs
from mcastd.engine.link_state import LinkState
from mcastd.engine.protection.backup_planner import BackupPlanner
from mcastd.engine.protection.failover import Failover, Move
from mcastd.engine.protection.full_tables import FullTables
from mcastd.engine.protection.pairs import Pairs
from mcastd.engine.pruning import Pruning
from mcastd.engine.queries import EngineQueries
from mcastd.engine.recovered import RecoveredTree
from mcastd.engine.refusals import Refusals
from mcastd.engine.reservations import NO_PORTS, Reservations
from mcastd.engine.reviews import Reviews
from mcastd.engine.roles import Role
from mcastd.engine.settings import EngineSettings
from mcastd.engine.streams import PROTECTIONS, Demand, Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.tags import Tags
from mcastd.engine.trees import Trees
from mcastd.engine.upkeep import Upkeep
from mcastd.model.ports import Port, SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.scheduler import Events, Task
from mcastd.model.streams import DRAIN_TIME, Stream, Tag
from mcastd.model.topology import Link, Topology

_MUCH_QUICKER = 0.8  # of a link's last delay
_DELAY_NOISE = 0.001


class Engine:
    """Owns the streams and what is wanted of them, and connects the engine's parts."""

    def __init__(
        self,
        tags: Tags,
        is_confirmed: Callable[[Tag], bool],
        find_leavers: Callable[[float], Iterable[Leaver]] = lambda now: (),
    ) -> None:
        """The two functions only answer questions: whether the switches hold a tree, and who is about to leave."""
        self._tags = tags
        self._is_confirmed = is_confirmed
        self._settings = EngineSettings()
        self._demands: dict[Stream, Demand] = {}
        self._timed: dict[Leg, None] = {}  # the legs that have a bound on delay or skew
        self._outbox: list[EngineEvent] = []
        self._bandwidth: BandwidthTable[Leg] = BandwidthTable()
        demands = self._demands
        outbox = self._outbox
        bandwidth = self._bandwidth
        self._traffic: BandwidthTable[Leg] = BandwidthTable()
        traffic = self._traffic
        self._accounts = reservations = Reservations(bandwidth, traffic, outbox)
        self._trees = trees = Trees(tags, reservations, is_confirmed)
        self._links = links = LinkState(trees, reservations, bandwidth, traffic)
        self._reviews = reviews = Reviews(demands)
        self._swaps = swaps = Swaps(trees, links)
        self._pruning = Pruning(trees, links)
        self._refusals = refusals = Refusals(reservations, outbox)
        leavers = Leavers(demands, trees, bandwidth, reservations, find_leavers)
        self._admission = Admission(
            trees, links, bandwidth, reservations, refusals, swaps, self._pruning, leavers, outbox
        )
        self._pairs = pairs = Pairs(trees, links, bandwidth, reservations, refusals, swaps)
        self._failover = failover = Failover(trees, links)
        self._full_tables = full_tables = FullTables(trees, links, reviews, outbox)
        self._backups = backups = BackupPlanner(trees, links, full_tables)
        self._background_search = background_search = BackgroundSearch(trees, links, swaps, pairs)
        self._balancer = Balancer(trees, links, bandwidth, traffic, refusals, swaps, background_search, backups)
        self._jobs = WorkerJobs([background_search, backups])
        self._upkeep = upkeep = Upkeep(
            trees, links, reviews, swaps, refusals, self._admission, pairs, failover, backups, background_search, outbox
        )
        self.queries = EngineQueries(
            demands,
            trees,
            links,
            bandwidth,
            reservations,
            refusals,
            swaps,
            pairs,
            failover,
            full_tables,
            background_search,
            upkeep,
        )

    @property
    def has_jobs(self) -> bool:
        """Whether a worker is running a job, or one is waiting for it."""
        return not self._jobs.idle

    def tasks(self) -> list[Task]:
        """Return the engine's tasks. Within a priority this is their order, so joins go before leaves."""
        parts = (
            self._trees,
            self._swaps,
            self._full_tables,
            self._backups,
            self._upkeep,
            self._pruning,
            self._admission,
            self._accounts,
            self._failover,
            self._background_search,
            self._balancer,
        )
        return [task._replace(run=partial(self._run, task.run)) for part in parts for task in part.tasks()]

    def copy(self) -> "Engine":
        """Return an engine with the same trees and reservations, on which a change can be rehearsed from time 0.

        It shares the streams and their viewers, so tell it nothing of one without first calling `withdraw`.
        It plans no backups.
        """
        other = Engine(self._tags.far_ahead(), self._is_confirmed)
        other.configure(replace(self._settings, max_backups=0))
        other._demands.update(self._demands)
        other._bandwidth.copy_from(self._bandwidth)
        other._traffic.copy_from(self._traffic)
        other._accounts.copy_from(self._accounts)
        other._pairs.partners = self._pairs.partners
        other._trees.copy_from(self._trees)
        other._links.copy_from(self._links)
        other._swaps.copy_from(self._swaps)
        other._pruning.copy_from(self._pruning)
        other._refusals.copy_from(self._refusals)
        other._failover.copy_from(self._failover)
        other._upkeep.copy_from(self._upkeep)
        return other

    def withdraw(self, stream: Stream) -> None:
        """Take a stream out of a copy, and leave its demand as it is, since that is shared."""
        for leg in self._demands.pop(stream).legs:
            self._drop(leg)
        self._swaps.take_ended()  # nothing may follow from those
        self._trees.take_edited()

    # The config

    def configure(self, settings: EngineSettings) -> None:
        old = self._settings
        self._settings = settings
        self._bandwidth.keep_back(settings.unicast_share)
        self._background_search.configure(settings.search)
        self._backups.configure(settings)
        if (old.search, old.max_backups) != (settings.search, settings.max_backups):
            self._reviews.ask_all(search=True)

    def review_all(self) -> None:
        """Have every stream's trees looked at again, as when the config gives links other capacities."""
        self._reviews.ask_all()

    def set_reconfiguring(self, reconfiguring: bool) -> None:
        """Call this before and after a change of many capacities and profiles, so that only the outcome is enforced."""
        self._admission.set_reconfiguring(reconfiguring)

    def set_profile(
        self, stream: Stream, profile: Profile, viewers: Mapping[SwitchId, frozenset[int]], now: float
    ) -> list[EngineEvent]:
        """Give a running stream another profile. Its trees stay, and whoever gets it keeps it while it fits."""
        demand = self._demands[stream]
        old = demand.profile
        protection = PROTECTIONS[profile.protection]
        if protection.live_trees != demand.protection.live_trees:
            self._set_live_trees(demand, protection.live_trees)
        demand.profile = profile
        demand.protection = protection
        for leg in demand.legs:
            self._swaps.cancel(leg)
            self._background_search.forget(leg)
            self._failover.forget(leg)
            self._pairs.set_routing(leg, routing_named(profile.routing))
            self._note_timing(leg)
            if not protection.backups:
                self._trees.drop_backups(leg, self._trees.all_backups(leg))
            self._trees.rewrite(leg)
            if not profile.may_refuse:
                self._refusals.forget(leg)
        for egress, ports in viewers.items():
            self.join(stream, egress, ports)
        if profile.may_refuse and not old.may_refuse:
            for leg in demand.legs:
                self._admission.keep_running(leg, viewers)
        self._reviews.ask(demand.legs, search=True)
        return self.take_events(now)

    def give_way(self, stream: Stream) -> None:
        """Have a stream whose bandwidth has grown find other paths where it no longer fits, and leave its equals be."""
        for leg in self._demands[stream].legs:
            self._admission.give_way(leg)

    def set_copies(self, stream: Stream, copies: Mapping[Port, int]) -> None:
        """Say which of a stream's viewers want more than one copy, and how many."""
        demand = self._demands[stream]
        if copies != demand.copies:
            demand.copies = copies
            for leg in demand.legs:
                self._accounts.fit_copies(leg)

    def set_booked(self, stream: Stream, ports: frozenset[Port]) -> None:
        """Say which of a stream's viewers are booked."""
        demand = self._demands[stream]
        if ports != demand.booked:
            demand.booked = ports
            self._admission.retry(demand.legs)

    def set_partner_ports(self, partners: Mapping[Port, Port]) -> None:
        """Take the other port of each port whose receiver is known to have two."""
        changed = {port.switch for port, _ in partners.items() ^ self._pairs.partners.items()}
        self._pairs.partners = partners
        paired = (leg for demand in self._demands.values() for leg in demand.legs if leg.twin and not leg.sibling)
        self._reviews.ask([leg for leg in paired if not changed.isdisjoint(leg.wanted)], search=True)

    def enforce_max_delay(self, stream: Stream, now: float) -> list[EngineEvent]:
        """Refuse the viewers that a new config has put beyond `max_delay`."""
        for leg in self._demands[stream].legs:
            self._admission.drop_late_viewers(leg)
            self._reviews.ask([leg])
        return self.take_events(now)

    # Streams and viewers

    def add_stream(
        self, stream: Stream, root: SwitchId, profile: Profile, port: int | None = None, routing: Routing | None = None
    ) -> None:
        """Add a stream that nobody wants yet. `routing` is for a baseline, which has no name for a profile to give."""
        demand = self._demands[stream] = Demand(stream, root, port, profile, PROTECTIONS[profile.protection])
        demand.legs = (Leg(stream, root, demand, routing or routing_named(profile.routing)),)
        if demand.protection.live_trees > 1:
            self._set_live_trees(demand, demand.protection.live_trees)
        for leg in demand.legs:
            self._note_timing(leg)
            self._trees.rebook(leg)

    def remove_stream(self, stream: Stream, now: float) -> list[EngineEvent]:
        demand = self._demands.pop(stream)
        self._unpair(demand.legs[0])
        for leg in demand.legs:
            self._end(leg)
        return self.take_events(now)

    def set_colour(self, stream: Stream, colour: int | None) -> None:
        """Say which colour a stream has in a pair of streams, or None if it belongs to none. This ends any pairing."""
        legs = self._demands[stream].legs
        if len(legs) == 1:
            self._unpair(legs[0])
            took_detours = legs[0].takes_detours
            self._pairs.set_colour(legs[0], colour)
            if legs[0].takes_detours != took_detours:
                self._trees.rewrite(legs[0])
            if legs[0].wanted:  # other planes are open to it now
                self._reviews.ask(legs, search=True)

    def pair(self, red: Stream, blue: Stream, now: float) -> list[EngineEvent]:
        """Keep two streams' paths apart."""
        legs = self._demands[red].legs[0], self._demands[blue].legs[0]
        if legs[0].twin is not legs[1]:
            for leg in legs:
                self._unpair(leg)
            uncoloured = [leg for leg in legs if leg.takes_detours]
            self._pairs.couple(*legs)
            for leg in uncoloured:
                self._trees.rewrite(leg)
            self._reviews.ask(legs, search=True)
            self._admission.retry_in_next_round()  # one of the two may now be a second copy
        return self.take_events(now)

    def join(self, stream: Stream, egress: SwitchId, ports: frozenset[int] = NO_PORTS) -> None:
        """Queue a switch's first join. If the stream `counts_ports`, call this whenever the switch's ports change."""
        demand = self._demands[stream]
        legs = demand.legs[:1] if egress == demand.root else demand.legs  # a viewer at the root gets one copy
        for leg in legs:
            leg.wanted[egress] = ports
            self._upkeep.add_join(leg, egress)
            if demand.profile.may_refuse:
                self._admission.on_viewers_changed(leg, egress)

    def leave(self, stream: Stream, egress: SwitchId) -> None:
        """Queue a switch's last leave."""
        demand = self._demands[stream]
        for leg in demand.legs:
            leg.wanted.pop(egress, None)
            self._pruning.add(leg, egress)
            if demand.profile.may_refuse:
                self._admission.on_viewers_changed(leg, egress)

    def prune_now(self, now: float) -> list[EngineEvent]:
        """Serve the waiting leaves ahead of the queue, since others are about to need their room."""
        self._pruning.run_now()
        return self.take_events(now)

    def admit_now(self, stream: Stream, now: float) -> list[EngineEvent]:
        """Decide on a new stream's viewers ahead of the queue, since its first packet is waiting."""
        for leg in self._demands[stream].legs:
            self._admission.review(leg, now)
        return self.take_events(now)

    def resume_join(self, join: JoinInterrupted, now: float) -> list[EngineEvent]:
        self._admission.admit(join.leg, join.egress, now, join.urgent)
        return self.take_events(now)

    def retry_refused(self) -> None:
        self._admission.retry(self._refusals.legs())

    # Recovery

    def set_aside(self, bandwidth: int, at_port: Mapping[Port, int]) -> None:
        """Keep room for this much, on any link, for streams of an earlier run that have yet to be adopted.

        Their viewers' ports are known, so each of those needs only what `at_port` says.
        """
        self._admission.set_aside(bandwidth, at_port)
        self._accounts.set_aside(at_port)

    def adopt(self, leg: Leg, found: RecoveredTree, now: float) -> list[EngineEvent]:
        """Take an earlier run's tree as the leg's active one, or more of it. Its viewers keep their room."""
        leg.demand.recovered = True
        if leg.profile.bandwidth:
            known = self._trees.active(leg)
            leg.recovered_links += tuple(link for link in found.tree.links if not known.uses(link))
        self._trees.adopt(leg, found.tag, found.tree, found.unresolved)
        self._trees.adopt_backups(leg, found.backups)
        if leg.profile.may_refuse:
            self._admission.keep_running(leg, found.viewers, found.copies)
        if found.broken:
            self._upkeep.add_repairs([leg])
        elif found.is_detoured:
            self._upkeep.add_detoured(leg)
        self._reviews.ask([leg], search=True)
        return self.take_events(now)

    # Links

    def choose_failovers(self, cable: Link, batch: float = inf) -> Iterator[list[Move]]:
        """Yield the moves to backups that the loss of a link calls for. Nothing changes until `on_link_down`."""
        return self._failover.choose_moves(cable, batch)

    def fail_over(self, moves: list[Move], now: float) -> None:
        """Make some moves ahead of `on_link_down`, once all have been chosen."""
        for leg, backup in moves:
            self._swaps.cancel(leg)
            self._trees.switch_to(backup, urgent=True)
            self._pairs.on_broken(leg)
            self._reviews.put_off(leg, now + DRAIN_TIME)

    def on_link_down(
        self, cable: Link, topology: Topology, moves: list[Move], now: float, detoured: Container[Leg] = ()
    ) -> list[Leg]:
        """Make the moves, and queue a repair for each other leg on the link. Return those legs.

        Those that are `detoured` are still carried by the switches, so they are swapped to new trees instead.
        """
        self._links.topology = topology
        self.fail_over(moves, now)
        self._swaps.on_topology()
        broken = self._trees.active_on(cable)
        self._upkeep.add_repairs(leg for leg in broken if leg not in detoured)
        for leg in broken:
            if leg in detoured:
                self._upkeep.add_detoured(leg)
            self._pairs.on_broken(leg)
            self._reviews.put_off(leg, now + DRAIN_TIME)
        self.distrust([cable], now)
        self._balancer.on_failure(now)
        self.retry_refused()  # the link that was full for them may be this one
        return broken

    def on_detour_lost(self, link: Link) -> None:
        """Repair at once the legs that are still on a failed link, since its detour does not carry them."""
        legs = [leg for leg in self.queries.live_on(link) if self._upkeep.is_detoured(leg)]
        for leg in legs:
            self._swaps.cancel(leg)
        self._upkeep.add_repairs(legs)

    def distrust(self, cables: Iterable[Link], now: float) -> None:
        """Fail over to no tree that crosses these links, until its leg has been reviewed.

        The review waits a moment, so that new backups' entries don't compete with the failover inside the switches.
        """
        for leg in self._failover.distrust(cables):
            self._reviews.ask_at(leg, now + DRAIN_TIME)

    def on_topology(self, topology: Topology, withdrawn: Iterable[Link], improved: bool, now: float) -> Events:
        """Take any change but a failure. `withdrawn` links still work, and `improved` says that any leg may gain."""
        emptied = sorted(topology.no_transit - self._links.topology.no_transit)
        self._links.topology = topology
        self._swaps.on_topology()
        for cable in (*withdrawn, *(link for switch in emptied for link, _ in topology.into.get(switch, ()))):
            for link in (cable, cable.reverse()):
                self._reviews.ask(self._trees.on_link(link).values(), search=True)
        if improved:
            self._pairs.on_new_links()
            self._background_search.forget_bounds()
            self._reviews.ask_all(search=True)
            self._upkeep.retry_unreached()
        return self.take_events(now)

    def on_capacity(self, port: Port, capacity: float) -> None:
        if self._bandwidth.set_capacity(port, capacity):
            directions: list[Direction] = [EdgeDirection(port, outward=True), EdgeDirection(port, outward=False)]
            for link, _ in self._links.topology.into.get(port.switch, ()):
                if link.head_port == port.number:
                    directions += [link, link.reverse()]
            self._admission.check_capacities(directions)

    def on_delays(self, delays: Mapping[Link, float]) -> None:
        """Take new delays. A small change matters only near a bound, but a much quicker link may help any leg."""
        old = self._links.delays
        self._links.delays = delays
        if not self._timed:
            return
        self._upkeep.check_delays(self._timed)
        if any(delay < _MUCH_QUICKER * old.get(link, inf) - _DELAY_NOISE for link, delay in delays.items()):
            self._reviews.ask(self._timed, search=True)

    def on_load(self, link: Link, measured: float | None) -> None:
        self._links.on_load(link, measured)
        self._balancer.on_load(link)

    def on_rate(self, stream: Stream, rate: float, now: float) -> None:
        demand = self._demands[stream]
        is_first = demand.rate is None
        demand.rate = rate
        for leg in demand.legs:
            if leg.routing.load_source is LoadSource.MEASURED:
                self._trees.rebook(leg)
                if is_first:
                    self._background_search.on_change(leg, now)

    # Switches

    def on_tree_confirmed(self, tag: Tag, now: float) -> list[EngineEvent]:
        self._trees.on_tree_confirmed(tag)
        self._swaps.on_tree_confirmed(tag, now)
        return self.take_events(now)

    def on_root_confirmed(self, stream: Stream, now: float) -> None:
        self._trees.on_root_confirmed(stream, now)

    def on_table_full(self, switch: SwitchId, tag: Tag | None, now: float) -> None:
        self._full_tables.on_refused(switch, tag, now)

    def on_unconfirmed(self, tag: Tag, switch: SwitchId, sure_ports: list[int] | None, now: float) -> list[EngineEvent]:
        """A switch has gone away, and is known to copy a tag only to these ports. None: it may lack the entry."""
        leg = self._trees.leg_of(tag)
        if leg and self._trees.role_of(tag) is Role.ACTIVE:
            self._upkeep.regraft_unconfirmed(leg, switch, sure_ports)
        return self.take_events(now)

    # Workers

    def running_job(self, lane: Lane) -> Job | None:
        return self._jobs.running(lane)

    def take_job(self, lane: Lane) -> Job | None:
        """Return work for a lane's worker. It must be followed by `on_result` or `on_job_failed`."""
        return self._jobs.take(lane)

    def on_result(self, lane: Lane, result: Result, now: float) -> list[EngineEvent]:
        self._jobs.on_result(lane, result, now)
        return self.take_events(now)

    def on_job_failed(self, lane: Lane, worker_lost: bool, now: float) -> None:
        self._jobs.on_failure(lane, worker_lost, now)

    def take_events(self, now: float) -> list[EngineEvent]:
        """Return what has changed since events were last returned."""
        self._upkeep.follow_up(now)
        events = self._trees.take_events()
        if self._outbox:
            events[:0] = self._outbox
            self._outbox.clear()
        return events

    def _run(self, run: Callable[[float], Events], now: float) -> list[EngineEvent]:
        run(now)
        return self.take_events(now)

    def _set_live_trees(self, demand: Demand, count: int) -> None:
        """Give a stream a blue leg, or take it away."""
        first = demand.legs[0]
        self._unpair(first)
        if count > 1:
            blue = Leg(demand.stream, demand.root, demand, first.routing)
            demand.legs = first, blue
            self._pairs.couple(first, blue)
        else:
            self._end(demand.legs[1])
            demand.legs = (first,)
            self._pairs.set_colour(first, None)

    def _unpair(self, leg: Leg) -> None:
        if twin := leg.twin:
            self._pairs.part(leg)
            self._reviews.ask([leg, twin], search=True)

    def _end(self, leg: Leg) -> None:
        leg.ended = True
        leg.wanted.clear()
        self._drop(leg)

    def _drop(self, leg: Leg) -> None:
        self._swaps.cancel(leg)
        self._timed.pop(leg, None)
        for part in (self._trees, self._refusals, self._failover, self._backups, self._background_search, self._upkeep):
            part.forget(leg)

    def _note_timing(self, leg: Leg) -> None:
        if min(leg.profile.max_delay, leg.profile.max_skew) < inf:
            self._timed[leg] = None
        else:
            self._timed.pop(leg, None)
