"""Telling the engine of each stream, its profile, and the switches that want it."""

from math import inf

from mcastd.controller.events import (
    FeedChanged,
    FeedComing,
    HoldWanted,
    MetersChanged,
    StreamChanged,
    StreamStarted,
    SwitchArriving,
)
from mcastd.controller.journal import Journal
from mcastd.controller.streams.hold_rivals import rivals_of
from mcastd.controller.streams.pairing import Pairing
from mcastd.engine.engine import Engine
from mcastd.engine.streams import Demand
from mcastd.fabric.sources import StreamForgotten, StreamLearnt
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Branches, Ingress
from mcastd.membership.audience import ViewersChanged
from mcastd.membership.router import Leaving
from mcastd.model.ports import SwitchId
from mcastd.model.scheduler import Events, Steps
from mcastd.model.streams import Stream
from mcastd.southbound.events import Confirmed


class Streams:
    """Keeps the engine's streams equal to the sources, less those of an earlier run that have yet to be adopted."""

    def __init__(self, model: Model, engine: Engine, pairing: Pairing, journal: Journal) -> None:
        self._model = model
        self._demands = model.engine.demands
        self._engine = engine
        self._channels = model.channels
        self._pairing = pairing
        self._journal = journal

    def bandwidth_of(self, stream: Stream) -> int:
        return self._channels.profile_of(stream).bandwidth

    def start(self, stream: Stream, now: float) -> list[object]:
        """Give the engine a stream whose entry point and viewers are known."""
        port = self._model.sources.entries[stream].port
        self._engine.add_stream(stream, port.switch, self._channels.profile_of(stream), port.number)
        self._police(stream, now)
        booked = self._book(stream)
        events = self._pairing.update(stream, now)
        outputs = self._model.audience.outputs(stream)
        for switch in dict.fromkeys([*sorted(outputs.keys() & booked), *outputs]):  # as when the booking was decided
            self._tell_viewers(stream, switch)
        return [StreamStarted(stream), *events]

    def update_profiles(self, delays_changed: bool, now: float) -> Steps:
        """Give each stream the profile that the config now has for it, and its place in a pair.

        `delays_changed` says that the config has changed some link's delay.
        """
        for stream, demand in list(self._demands.items()):
            if self._demands.get(stream) is demand:
                yield self._update(demand, delays_changed, now)

    def on_coming(self, event: FeedComing, now: float) -> Events:
        """Release the bandwidth that a feed's streams will no longer need."""
        events: list[object] = [*self._engine.prune_now(now)]
        for stream in self._model.audience.streams_of_feed(event.feed):
            demand = self._demands.get(stream)
            if demand and self.bandwidth_of(stream) <= demand.profile.bandwidth:
                events += [*self._update(demand, False, now), *self._engine.take_events(now)]
        return events

    def on_feed(self, event: FeedChanged, now: float) -> Events:
        """Give a feed's streams what their channel now says. One that grows displaces none of its own priority."""
        events: list[object] = []
        holds = self._channels.holds_without_source(event.feed.group)
        about_to_go = {rival for hold in holds for rival in rivals_of(self._model, hold)}
        for stream in self._model.audience.streams_of_feed(event.feed):
            if stream not in about_to_go and (demand := self._demands.get(stream)):
                bandwidth = demand.profile.bandwidth
                events += self._update(demand, False, now)
                if demand.profile.bandwidth > bandwidth:
                    self._engine.give_way(stream)
                events += [StreamChanged(stream), *self._engine.take_events(now)]
        return events

    def on_hold(self, event: HoldWanted, now: float) -> Events:
        """Decide at once on the viewers that a held stream has gained, before a later channel takes the bandwidth."""
        events: list[object] = []
        for stream in self._model.audience.streams_of(event.hold.vlan, event.hold.group):
            demand = self._demands.get(stream) if event.hold.source in (None, stream.source) else None
            if demand and demand.booked and demand.profile.may_refuse:
                events += self._engine.admit_now(stream, now)
        return events

    def on_learnt(self, event: StreamLearnt, now: float) -> Events:
        """Start a new stream, and decide on its viewers at once, since its first packet is waiting."""
        changes = self._model.audience.add_stream(event.stream, event.entry.port)
        events: list[object] = [change for change in changes if change.stream != event.stream]
        events += self.start(event.stream, now)
        if self._demands[event.stream].profile.may_refuse:
            events += self._engine.admit_now(event.stream, now)
        return events

    def on_forgotten(self, event: StreamForgotten, now: float) -> Events:
        stream = event.stream
        events: list[object] = [*self._model.audience.remove_stream(stream)]
        self._model.policers.release(stream)
        if stream in self._demands:
            events += self._engine.remove_stream(stream, now)
            events += self._pairing.remove(stream, now)
        return events

    def on_viewers(self, event: ViewersChanged, now: float) -> Events:
        demand = self._demands.get(event.stream)
        if demand is None:
            return None
        self._tell_viewers(event.stream, event.switch)
        return self._engine.take_events(now) if demand.profile.may_refuse else None

    def on_leaving(self, event: Leaving, now: float) -> None:
        """Have refused viewers tried again if a member with a reservation is about to go."""
        key = event.key
        demands = map(self._demands.get, self._model.audience.streams_for(key.vlan, key.group))
        if any(demand and demand.profile.bandwidth for demand in demands):
            self._engine.retry_refused()

    def on_meters(self, event: SwitchArriving | MetersChanged, now: float) -> Events:
        """Find other meters for a switch's streams, if it now has more or fewer."""
        misfits = [stream for stream in self._model.policers.misfits(event.switch) if stream in self._demands]
        for stream in misfits:
            self._police(stream, now)
        return map(StreamChanged, misfits)

    def on_confirmed(self, event: Confirmed, now: float) -> Events:
        owner = event.owner
        if type(owner) is Branches:
            return self._engine.on_tree_confirmed(owner.tag, now)
        if type(owner) is Ingress:
            self._engine.on_root_confirmed(owner.stream, now)
        return None

    def _update(self, demand: Demand, delays_changed: bool, now: float) -> list[object]:
        stream = demand.stream
        old = demand.profile
        profile = self._channels.profile_of(stream)
        events: list[object] = []
        if profile != old:
            viewers = {switch: frozenset(ports) for switch, ports in self._model.audience.outputs(stream).items()}
            events += self._engine.set_profile(stream, profile, viewers, now)
            self._police(stream, now)
            events.append(StreamChanged(stream))
        self._book(stream)
        counted_ports = demand.counts_ports
        events += self._pairing.update(stream, now)
        if demand.counts_ports and not counted_ports:
            for switch in self._model.audience.outputs(stream):
                self._tell_viewers(stream, switch)
        if profile.max_delay < old.max_delay or (delays_changed and profile.max_delay < inf):
            events += self._engine.enforce_max_delay(stream, now)
        return events

    def _book(self, stream: Stream) -> set[SwitchId]:
        """Tell the engine which of a stream's viewers are booked. Return their switches."""
        hold = self._channels.hold_at(stream, self._model.sources.entries[stream].port)
        ports = hold.receivers if hold else frozenset()
        self._engine.set_booked(stream, ports)
        return {port.switch for port in ports}

    def _tell_viewers(self, stream: Stream, switch: SwitchId) -> None:
        """The engine hears only of a switch's first join and last leave, unless it must count ports."""
        demand = self._demands[stream]
        relayed = self._model.audience.relayed_viewers(stream)
        if relayed or demand.copies:
            self._engine.set_copies(stream, {port: len(vlans) for port, vlans in relayed.items() if len(vlans) > 1})
        ports = self._model.audience.outputs(stream).get(switch)
        if not ports:
            self._engine.leave(stream, switch)
        elif demand.counts_ports:
            self._engine.join(stream, switch, frozenset(ports))
        elif switch not in demand.legs[0].wanted:
            self._engine.join(stream, switch)

    def _police(self, stream: Stream, now: float) -> None:
        """Give a stream a meter if its profile has a bandwidth, and otherwise take its meter away."""
        demand = self._demands[stream]
        policers = self._model.policers
        if not demand.profile.bandwidth:
            policers.release(stream)
        elif not policers.assign(stream, demand.root):
            has_meters = policers.highest(demand.root) > 0
            reason = "its meters are all in use" if has_meters else "it has no meters that count bits"
            self._journal.warn("stream not policed", now, switch=self._model.switches.name(demand.root), reason=reason)
