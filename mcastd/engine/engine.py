"""The engine's inputs. It is told of streams, viewers and links, and answers with events.

A call does only what can't wait. The rest is queued for the tasks, which the caller's scheduler runs.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from math import inf

from mcastd.engine.algorithms.routing.interface import LoadSource, Routing
from mcastd.engine.bandwidth.leavers import Leaver
from mcastd.engine.bandwidth_table import Direction, EdgeDirection
from mcastd.engine.components import EngineComponents
from mcastd.engine.events import EngineEvent, JoinInterrupted
from mcastd.engine.jobs import Job, Lane, Result
from mcastd.engine.lifecycle import Lifecycle
from mcastd.engine.protection.failover import Move
from mcastd.engine.queries import EngineQueries
from mcastd.engine.recovered import RecoveredTree
from mcastd.engine.reservations import NO_PORTS
from mcastd.engine.roles import Role
from mcastd.engine.settings import EngineSettings
from mcastd.engine.streams import Leg
from mcastd.engine.tags import Tags
from mcastd.model.ports import Port, SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.scheduler import Events, Task
from mcastd.model.streams import DRAIN_TIME, Stream, Tag
from mcastd.model.topology import Link, Topology

_MUCH_QUICKER = 0.8  # of a link's last delay
_DELAY_NOISE = 0.001


class Engine:
    """Passes each input to the components that it concerns, and collects their events. `queries` reads the result."""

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
        self._components = EngineComponents(tags, is_confirmed, find_leavers)
        self._lifecycle = Lifecycle(self._components)
        self.queries = EngineQueries(self._components)

    @property
    def has_jobs(self) -> bool:
        """Whether a worker is running a job, or one is waiting for it."""
        return not self._components.jobs.idle

    def tasks(self) -> list[Task]:
        """Return the engine's tasks, each of which returns the events that follow from its work."""
        return [task._replace(run=partial(self._run, task.run)) for task in self._components.tasks()]

    def copy(self) -> "Engine":
        """Return an engine with the same trees and reservations, on which a change can be rehearsed from time 0.

        It shares the streams and their viewers, so tell it nothing of one without first calling `withdraw`.
        It plans no backups.
        """
        other = Engine(self._tags.far_ahead(), self._is_confirmed)
        other.configure(replace(self._settings, max_backups=0))
        other._components.copy_from(self._components)
        return other

    def withdraw(self, stream: Stream) -> None:
        """Take a stream out of a copy, and leave its demand as it is, since that is shared."""
        self._lifecycle.withdraw(stream)

    # The config

    def configure(self, settings: EngineSettings) -> None:
        components = self._components
        old = self._settings
        self._settings = settings
        components.bandwidth.keep_back(settings.unicast_share)
        components.background_search.configure(settings.search)
        components.backups.configure(settings)
        if (old.search, old.max_backups) != (settings.search, settings.max_backups):
            components.reviews.ask_all(search=True)

    def review_all(self) -> None:
        """Have every stream's trees looked at again, as when the config gives links other capacities."""
        self._components.reviews.ask_all()

    def set_reconfiguring(self, reconfiguring: bool) -> None:
        """Call this before and after a change of many capacities and profiles, so that only the outcome is enforced."""
        self._components.admission.set_reconfiguring(reconfiguring)

    def set_profile(
        self, stream: Stream, profile: Profile, viewers: Mapping[SwitchId, frozenset[int]], now: float
    ) -> list[EngineEvent]:
        """Give a running stream another profile. Its trees stay, and whoever gets it keeps it while it fits."""
        components = self._components
        demand = components.demands[stream]
        old = demand.profile
        self._lifecycle.set_profile(demand, profile)
        for egress, ports in viewers.items():
            self.join(stream, egress, ports)
        if profile.may_refuse and not old.may_refuse:
            for leg in demand.legs:
                components.admission.keep_running(leg, viewers)
        components.reviews.ask(demand.legs, search=True)
        return self.take_events(now)

    def give_way(self, stream: Stream) -> None:
        """Reroute a stream whose bandwidth has grown, wherever it no longer fits. It evicts only lower priorities."""
        for leg in self._components.demands[stream].legs:
            self._components.admission.give_way(leg)

    def set_copies(self, stream: Stream, copies: Mapping[Port, int]) -> None:
        """Say which of a stream's viewers want more than one copy, and how many."""
        demand = self._components.demands[stream]
        if copies != demand.copies:
            demand.copies = copies
            for leg in demand.legs:
                self._components.reservations.fit_copies(leg)

    def set_booked(self, stream: Stream, ports: frozenset[Port]) -> None:
        """Say which of a stream's viewers are booked."""
        demand = self._components.demands[stream]
        if ports != demand.booked:
            demand.booked = ports
            self._components.admission.retry(demand.legs)

    def set_partner_ports(self, partners: Mapping[Port, Port]) -> None:
        """Say which ports are known to be the two ports of one receiver. Each maps to the other."""
        components = self._components
        changed = {port.switch for port, _ in partners.items() ^ components.pairs.partners.items()}
        components.pairs.partners = partners
        paired = (leg for demand in components.demands.values() for leg in demand.legs if leg.twin and not leg.sibling)
        components.reviews.ask([leg for leg in paired if not changed.isdisjoint(leg.wanted)], search=True)

    def enforce_max_delay(self, stream: Stream, now: float) -> list[EngineEvent]:
        """Refuse the viewers that a new config has put beyond `max_delay`."""
        components = self._components
        for leg in components.demands[stream].legs:
            components.admission.drop_late_viewers(leg)
            components.reviews.ask([leg])
        return self.take_events(now)

    # Streams and viewers

    def add_stream(
        self, stream: Stream, root: SwitchId, profile: Profile, port: int | None = None, routing: Routing | None = None
    ) -> None:
        """Add a stream that has no viewers yet. `routing` replaces the profile's, for the simulator's algorithms."""
        self._lifecycle.add(stream, root, profile, port, routing)

    def remove_stream(self, stream: Stream, now: float) -> list[EngineEvent]:
        self._lifecycle.remove(stream)
        return self.take_events(now)

    def set_colour(self, stream: Stream, colour: int | None) -> None:
        """Say which colour a stream has in a pair of streams, or None if it belongs to none. This ends any pairing."""
        self._lifecycle.set_colour(stream, colour)

    def pair(self, red: Stream, blue: Stream, now: float) -> list[EngineEvent]:
        """Keep two streams' paths apart."""
        self._lifecycle.pair(red, blue)
        return self.take_events(now)

    def join(self, stream: Stream, egress: SwitchId, ports: frozenset[int] = NO_PORTS) -> None:
        """Queue a switch's first join. If the stream `counts_ports`, call this whenever the switch's ports change."""
        components = self._components
        demand = components.demands[stream]
        legs = demand.legs[:1] if egress == demand.root else demand.legs  # a viewer at the root gets one copy
        for leg in legs:
            leg.wanted[egress] = ports
            components.upkeep.add_join(leg, egress)
            if demand.profile.may_refuse:
                components.admission.on_viewers_changed(leg, egress)

    def leave(self, stream: Stream, egress: SwitchId) -> None:
        """Queue a switch's last leave."""
        components = self._components
        demand = components.demands[stream]
        for leg in demand.legs:
            leg.wanted.pop(egress, None)
            components.pruning.add(leg, egress)
            if demand.profile.may_refuse:
                components.admission.on_viewers_changed(leg, egress)

    def prune_now(self, now: float) -> list[EngineEvent]:
        """Serve the waiting leaves ahead of the queue, since others are about to need their bandwidth."""
        self._components.pruning.run_now()
        return self.take_events(now)

    def admit_now(self, stream: Stream, now: float) -> list[EngineEvent]:
        """Decide on a new stream's viewers ahead of the queue, since its first packet is waiting."""
        for leg in self._components.demands[stream].legs:
            self._components.admission.review(leg, now)
        return self.take_events(now)

    def resume_join(self, join: JoinInterrupted, now: float) -> list[EngineEvent]:
        self._components.admission.admit(join.leg, join.egress, now, join.urgent)
        return self.take_events(now)

    def retry_refused(self) -> None:
        self._components.admission.retry(self._components.refusals.legs())

    # Recovery

    def set_aside(self, bandwidth: int, at_port: Mapping[Port, int]) -> None:
        """Keep this much bandwidth free on every link, for streams of an earlier run that have yet to be adopted.

        Their viewers' ports are known, so each of those needs only what `at_port` says.
        """
        self._components.admission.set_aside(bandwidth, at_port)
        self._components.reservations.set_aside(at_port)

    def adopt(self, leg: Leg, found: RecoveredTree, now: float) -> list[EngineEvent]:
        """Take an earlier run's tree as the leg's active one, or more of it. Its viewers stay admitted."""
        components = self._components
        leg.demand.recovered = True
        if leg.profile.bandwidth:
            known = components.trees.active(leg)
            leg.recovered_links += tuple(link for link in found.tree.links if not known.uses(link))
        components.trees.adopt(leg, found.tag, found.tree, found.unresolved)
        components.trees.adopt_backups(leg, found.backups)
        if leg.profile.may_refuse:
            components.admission.keep_running(leg, found.viewers, found.copies)
        if found.broken:
            components.upkeep.add_repairs([leg])
        elif found.is_detoured:
            components.upkeep.add_detoured(leg)
        components.reviews.ask([leg], search=True)
        return self.take_events(now)

    # Links

    def choose_failovers(self, cable: Link, batch: float = inf) -> Iterator[list[Move]]:
        """Yield the moves to backups that the loss of a link calls for. Nothing changes until `on_link_down`."""
        return self._components.failover.choose_moves(cable, batch)

    def fail_over(self, moves: list[Move], now: float) -> None:
        """Make some moves ahead of `on_link_down`, once all have been chosen."""
        components = self._components
        for leg, backup in moves:
            components.swaps.cancel(leg)
            components.trees.switch_to(backup, urgent=True)
            components.pairs.on_broken(leg)
            components.reviews.put_off(leg, now + DRAIN_TIME)

    def on_link_down(
        self, cable: Link, topology: Topology, moves: list[Move], now: float, detoured: Container[Leg] = ()
    ) -> list[Leg]:
        """Make the moves, and queue a repair for each other leg on the link. Return those legs.

        Those that are `detoured` are still carried by the switches, so they are swapped to new trees instead.
        """
        components = self._components
        components.links.topology = topology
        self.fail_over(moves, now)
        components.swaps.on_topology()
        broken = components.trees.active_on(cable)
        components.upkeep.add_repairs(leg for leg in broken if leg not in detoured)
        for leg in broken:
            if leg in detoured:
                components.upkeep.add_detoured(leg)
            components.pairs.on_broken(leg)
            components.reviews.put_off(leg, now + DRAIN_TIME)
        self.distrust([cable], now)
        components.balancer.on_failure(now)
        self.retry_refused()  # the link that was full for them may be this one
        return broken

    def on_detour_lost(self, link: Link) -> None:
        """Repair at once the legs that are still on a failed link, since its detour does not carry them."""
        components = self._components
        legs = [leg for leg in self.queries.live_on(link) if components.upkeep.is_detoured(leg)]
        for leg in legs:
            components.swaps.cancel(leg)
        components.upkeep.add_repairs(legs)

    def distrust(self, cables: Iterable[Link], now: float) -> None:
        """Fail over to no tree that crosses these links, until its leg has been reviewed.

        The review waits a moment, so that new backups' entries don't compete with the failover inside the switches.
        """
        for leg in self._components.failover.distrust(cables):
            self._components.reviews.ask_at(leg, now + DRAIN_TIME)

    def on_topology(self, topology: Topology, withdrawn: Iterable[Link], improved: bool, now: float) -> Events:
        """Take any change but a failure. `withdrawn` links still work, and `improved` says that any leg may gain."""
        components = self._components
        emptied = sorted(topology.no_transit - components.links.topology.no_transit)
        components.links.topology = topology
        components.swaps.on_topology()
        for cable in (*withdrawn, *(link for switch in emptied for link, _ in topology.into.get(switch, ()))):
            for link in (cable, cable.reverse()):
                components.reviews.ask(components.trees.on_link(link).values(), search=True)
        if improved:
            components.pairs.on_new_links()
            components.background_search.forget_bounds()
            components.reviews.ask_all(search=True)
            components.upkeep.retry_unreached()
        return self.take_events(now)

    def on_capacity(self, port: Port, capacity: float) -> None:
        components = self._components
        if components.bandwidth.set_capacity(port, capacity):
            directions: list[Direction] = [EdgeDirection(port, outward=True), EdgeDirection(port, outward=False)]
            for link, _ in components.links.topology.into.get(port.switch, ()):
                if link.head_port == port.number:
                    directions += [link, link.reverse()]
            components.admission.check_capacities(directions)

    def on_delays(self, delays: Mapping[Link, float]) -> None:
        """Take new delays. A small change matters only near a bound, but a much quicker link may help any leg."""
        components = self._components
        old = components.links.delays
        components.links.delays = delays
        if not self._lifecycle.timed:
            return
        components.upkeep.check_delays(self._lifecycle.timed)
        if any(delay < _MUCH_QUICKER * old.get(link, inf) - _DELAY_NOISE for link, delay in delays.items()):
            components.reviews.ask(self._lifecycle.timed, search=True)

    def on_load(self, link: Link, measured: float | None) -> None:
        self._components.links.on_load(link, measured)
        self._components.balancer.on_load(link)

    def on_rate(self, stream: Stream, rate: float, now: float) -> None:
        components = self._components
        demand = components.demands[stream]
        is_first = demand.rate is None
        demand.rate = rate
        for leg in demand.legs:
            if leg.routing.load_source is LoadSource.MEASURED:
                components.trees.rebook(leg)
                if is_first:
                    components.background_search.on_change(leg, now)

    # Switches

    def on_tree_confirmed(self, tag: Tag, now: float) -> list[EngineEvent]:
        self._components.trees.on_tree_confirmed(tag)
        self._components.swaps.on_tree_confirmed(tag, now)
        return self.take_events(now)

    def on_root_confirmed(self, stream: Stream, now: float) -> None:
        self._components.trees.on_root_confirmed(stream, now)

    def on_table_full(self, switch: SwitchId, tag: Tag | None, now: float) -> None:
        self._components.full_tables.on_refused(switch, tag, now)

    def on_unconfirmed(self, tag: Tag, switch: SwitchId, sure_ports: list[int] | None, now: float) -> list[EngineEvent]:
        """Reroute what a switch did not confirm of a tree before it disconnected. See `Upkeep.regraft_unconfirmed`."""
        components = self._components
        leg = components.trees.leg_of(tag)
        if leg and components.trees.role_of(tag) is Role.ACTIVE:
            components.upkeep.regraft_unconfirmed(leg, switch, sure_ports)
        return self.take_events(now)

    # Workers

    def running_job(self, lane: Lane) -> Job | None:
        return self._components.jobs.running(lane)

    def take_job(self, lane: Lane) -> Job | None:
        """Return work for a lane's worker. It must be followed by `on_result` or `on_job_failed`."""
        return self._components.jobs.take(lane)

    def on_result(self, lane: Lane, result: Result, now: float) -> list[EngineEvent]:
        self._components.jobs.on_result(lane, result, now)
        return self.take_events(now)

    def on_job_failed(self, lane: Lane, worker_lost: bool, now: float) -> None:
        self._components.jobs.on_failure(lane, worker_lost, now)

    def take_events(self, now: float) -> list[EngineEvent]:
        """Return what has changed since events were last returned."""
        components = self._components
        components.upkeep.follow_up(now)
        events = components.trees.take_events()
        if components.outbox:
            events[:0] = components.outbox
            components.outbox.clear()
        return events

    def _run(self, run: Callable[[float], Events], now: float) -> list[EngineEvent]:
        run(now)
        return self.take_events(now)
