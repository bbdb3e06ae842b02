"""Putting the streams that channels hold into the table of sources before their first packets, and letting them go."""

from collections.abc import Iterable

from mcastd.controller.events import FeedChanged, HoldWanted, StreamStarted
from mcastd.controller.health.sender_health import SenderHealth
from mcastd.controller.journal import Journal
from mcastd.controller.streams.hold_rivals import rivals_of, streams_of_group
from mcastd.fabric.channel_table import Hold
from mcastd.fabric.sources import StreamForgotten
from mcastd.forwarding.model import Model
from mcastd.model.addresses import Address, Mac
from mcastd.model.deadlines import Deadlines
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.streams import UNKNOWN_MAC, EntryPoint, Stream, is_stand_in

_TIME_TO_SHOW = 2.5  # for the counter of a stream that is no longer held to show whether it is being sent


class HeldStreams:
    """Owns the set of streams that are held, and the timers of those that were, and may never have been sent.

    It also owns the holds that wait because a `max_streams` has been reached.
    """

    def __init__(self, model: Model, health: SenderHealth, journal: Journal) -> None:
        self._model = model
        self._sources = model.sources
        self._health = health
        self._addresses = journal.addresses
        self._held: set[Stream] = set()
        self._released: Deadlines[Stream] = Deadlines()
        self._over_limit: dict[Address, dict[Hold, HoldWanted]] = {}  # by group

    def tasks(self) -> list[Task]:
        return [timer_task("end a stream that was held", Priority.TIMER, self._released, self._end_unless_sent)]

    def on_wanted(self, event: HoldWanted, now: float) -> Events:
        """Declare a hold's stream, unless it is there. The same stream anywhere else in the part has to go."""
        hold = event.hold
        self._stop_waiting(hold)
        if hold.port not in self._model.ports or not self._model.switches.is_connected(hold.port.switch):
            return None  # it has yet to be read, or could not take the entry
        if hold.source is None and (rivals := rivals_of(self._model, hold)):
            return [*self._forget(rivals), event]
        wire_vlan = self._model.ports.policy(hold.port).wire_vlan_of(hold.vlan)
        entry = EntryPoint(hold.port, event.mac or self._learnt_mac(hold), wire_vlan)
        here = [stream for stream in self._streams_of(hold) if self._sources.entries[stream].port == hold.port]
        self._held.update(stream for stream in here if stream.base == hold.stream)
        if here:
            return self._identify(here[0], entry, event.is_new_mac and event.mac is not None)
        for other in self._sources.instances(hold.stream):
            if self._model.partition.may_be_joined(self._sources.entries[other].port.switch, hold.port.switch):
                return [*self._sources.forget(other), event]
        if not self._is_within_limits(hold):
            self._over_limit.setdefault(hold.group, {})[hold] = event
            return None
        stream = self._sources.unused_instance(hold.stream)
        events = self._sources.declare(stream, entry)
        if stream in self._sources.entries:
            self._held.add(stream)
        return events

    def on_feed(self, event: FeedChanged, now: float) -> Events:
        for hold in list(self._over_limit.get(event.feed.group, ())):
            if self._model.channels.hold_at(hold.stream, hold.port) != hold:
                self._stop_waiting(hold)
        streams = self._model.audience.streams_of_feed(event.feed)
        return [each for stream in streams for each in self._release_if_free(stream, now)]

    def on_started(self, event: StreamStarted, now: float) -> Events:
        """End the stand-in whose place a stream takes, however that has come to the port.

        Have a stand-in of an earlier run ended, unless a channel turns out to hold it still.
        """
        stream = event.stream
        entry = self._sources.entries[stream]
        if is_stand_in(stream, entry) and stream not in self._held:
            self._released.set(stream, now + _TIME_TO_SHOW)
        hold = self._model.channels.hold_at(stream, entry.port)
        if hold is None or hold.source or hold.is_stand_in(stream):
            return None
        return self._forget(filter(hold.is_stand_in, rivals_of(self._model, hold)))

    def on_forgotten(self, event: StreamForgotten, now: float) -> Events:
        """Give the place that a stream leaves to a hold that waits for one."""
        self._held.discard(event.stream)
        self._released.cancel(event.stream)
        waiting = (wanted for of_group in self._over_limit.values() for wanted in of_group.values())
        first = next((wanted for wanted in waiting if self._is_within_limits(wanted.hold)), None)
        return [first] if first else None

    def _is_within_limits(self, hold: Hold) -> bool:
        has_room_on_port = len(self._sources.on_port(hold.port)) < self._model.ports.policy(hold.port).max_streams
        return has_room_on_port and len(self._sources.entries) < self._sources.max_streams

    def _stop_waiting(self, hold: Hold) -> None:
        of_group = self._over_limit.get(hold.group, {})
        if of_group.pop(hold, None) and not of_group:
            del self._over_limit[hold.group]

    def _streams_of(self, hold: Hold) -> list[Stream]:
        if hold.source:
            return self._sources.instances(hold.stream)
        return streams_of_group(self._model, hold)

    def _forget(self, streams: Iterable[Stream]) -> list[object]:
        return [event for stream in streams for event in self._sources.forget(stream)]

    def _identify(self, stream: Stream, entry: EntryPoint, is_new_mac: bool) -> Events:
        """Give a stream the MAC address that has become known. One that is being sent has shown its own."""
        old = self._sources.entries[stream]
        may_change = old.mac == UNKNOWN_MAC or (is_new_mac and not self._health.is_sending(stream))
        if may_change and entry.mac not in (UNKNOWN_MAC, old.mac) and stream in self._model.engine.demands:
            return self._sources.identify(stream, entry)
        return None

    def _learnt_mac(self, hold: Hold) -> Mac:
        """Return the MAC that the source has used on the port, or else that of the only host there.

        A wrong guess costs nothing: the first packet then comes to the daemon, as it would have with no guess.
        """
        if hold.source and self._addresses.find(hold.source) == hold.port:
            return self._addresses.mac_of(hold.source) or UNKNOWN_MAC
        if self._model.hosts.count(hold.port) == 1:
            return self._model.hosts.on_port(hold.port)[0].key.mac
        return UNKNOWN_MAC

    def _release_if_free(self, stream: Stream, now: float) -> list[object]:
        """End a stream whose hold has gone, if it can't have been sent. If it may have, look again in a while."""
        entry = self._sources.entries.get(stream)
        if entry is None or stream not in self._held or self._model.channels.is_permanent(stream, entry.port):
            return []
        self._held.remove(stream)
        if is_stand_in(stream, entry):
            return self._sources.forget(stream)
        self._released.set(stream, now + _TIME_TO_SHOW)
        return []

    def _end_unless_sent(self, stream: Stream, now: float) -> Events:
        is_held = self._model.channels.is_permanent(stream, self._sources.entries[stream].port)
        return None if is_held or self._health.is_sending(stream) else self._sources.forget(stream)
