"""What is wrong with senders: they stop or vanish, exceed their bandwidth, or have rivals."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from mcastd.controller.events import SenderHealthChanged, StreamChanged, StreamStarted
from mcastd.controller.journal import Journal
from mcastd.fabric.events import PortChanged
from mcastd.fabric.sources import RivalsDropped, StreamForgotten
from mcastd.forwarding.model import Model
from mcastd.health.activity import Activity, Habits
from mcastd.health.recurrence import Recurrence
from mcastd.membership.filters import Filter
from mcastd.model.addresses import Address, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.streams import EntryPoint, Stream

_MAX_RIVALS = 8  # that are remembered for one stream
_MAX_HABITS = 4096  # of streams that have idled out
_REVIEW_INTERVAL = 10.0  # for a sender that has vanished


@dataclass(slots=True)
class Policing:
    """What one stream's meter has dropped."""

    meter: int
    bandwidth: int
    reading: int
    read_at: float
    dropped: int = 0  # since this daemon first read it at this bandwidth
    excess: Recurrence = field(default_factory=Recurrence)


class Vanished(NamedTuple):
    """A steady stream that had viewers when it was forgotten."""

    port: Port  # where it entered
    port_name: str  # which the port itself may no longer tell
    at: float
    was_silent: bool
    was_joined: bool  # or else only a router or a static join of a range wanted it


class SenderHealth:
    """Owns each stream's activity, its meter's drops and its rivals, and the streams that have vanished."""

    def __init__(self, model: Model, journal: Journal, silent_after: float) -> None:
        self.silent_after = silent_after
        self._model = model
        self._journal = journal
        self._activity: dict[Stream, Activity] = {}
        self._policing: dict[Stream, Policing] = {}
        self._rivals: dict[Stream, dict[EntryPoint, Recurrence]] = {}
        self._vanished: dict[tuple[Vlan, Address], dict[Stream, Vanished]] = {}  # by VLAN and group
        self._habits: dict[Stream, Habits] = {}  # with the oldest first
        self._deleted_names: dict[Port, str] = {}  # until the port's last stream is forgotten
        self._reviews: Deadlines[Stream] = Deadlines()
        self._events: list[SenderHealthChanged] = []

    def tasks(self) -> list[Task]:
        return [timer_task("review a sender's faults", Priority.TIMER, self._reviews, self._review, routine=True)]

    # Reading

    def activity(self, stream: Stream) -> Activity | None:
        return self._activity.get(stream)

    def is_silent(self, stream: Stream) -> bool:
        return stream in self._activity and self._activity[stream].is_silent

    def is_sending(self, stream: Stream) -> bool:
        """Return whether a stream's counter has risen lately."""
        return stream in self._activity and self._activity[stream].is_sending

    def is_alive(self, stream: Stream) -> bool:
        """Return whether a stream has been counted sending, and has not fallen silent since."""
        activity = self._activity.get(stream)
        return activity is not None and activity.has_sent and not activity.is_silent

    def policing(self, stream: Stream) -> Policing | None:
        return self._policing.get(stream)

    def rivals(self, stream: Stream) -> list[EntryPoint]:
        """Return the places where a second sender is being dropped."""
        return [place for place, seen in self._rivals.get(stream, {}).items() if seen.is_ongoing]

    def missed(self, stream: Stream, now: float) -> Vanished | None:
        """Return the record of a stream that has vanished, if it is still waited for.

        If its viewers have another sender, or no host had asked for it, it is given up like any idle stream.
        """
        vanished = self._vanished.get((stream.vlan, stream.group), {}).get(stream)
        if vanished is None:
            return None
        is_recent = now < vanished.at + self._model.settings.idle_timeout and not vanished.was_silent
        if not vanished.was_joined:
            return vanished if is_recent else None
        others = self._model.audience.instances(stream) if is_recent else None
        vlans = self._model.audience.joins.viewer_vlans(stream.vlan, stream.group)
        waiting = [join for vlan in vlans for join in self.ports_without(vlan, stream.group, others)]
        return vanished if any(wanted.admits(stream.source) for _, wanted in waiting) else None

    def ports_without(self, vlan: Vlan, group: Address, streams: list[Stream] | None) -> list[tuple[Port, Filter]]:
        """Return the joins of a group that none of these streams is for, or with None, none of the group's.

        A stream also counts for its own entry point, and for an outside segment, where it need not pass the fabric.
        A border's joins are left out: a neighbour asks every domain, and raises the alarm itself if none has a sender.
        """
        model = self._model
        streams = model.audience.streams_for(vlan, group) if streams is None else streams

        def is_for(stream: Stream, port: Port, wanted: Filter) -> bool:
            if port.number in model.audience.outputs(stream).get(port.switch, ()):
                return True
            return wanted.admits(stream.source) and (port in model.segments or stream in model.sources.on_port(port))

        joins = (
            (port, wanted) for port, wanted in model.audience.joins.filters(vlan, group) if port not in model.borders
        )
        return [(port, wanted) for port, wanted in joins if not any(is_for(s, port, wanted) for s in streams)]

    def missed_in(self, vlan: Vlan, group: Address, now: float) -> list[Stream]:
        vlans = self._model.audience.relays.sources_for(vlan, group)
        return [
            stream for each in vlans for stream in self._vanished.get((each, group), ()) if self.missed(stream, now)
        ]

    # Readings

    def on_packets(self, stream: Stream, packets: int, asked: float, interval: float, now: float) -> float:
        """Take a stream's count. Return when another would show it to be silent, or infinity."""
        activity = self._activity.get(stream)
        if activity is None:
            is_old = self._model.engine.demands[stream].recovered
            activity = self._activity[stream] = Activity(packets if is_old else 0, now, self._habits.pop(stream, None))
        was_silent = activity.is_silent
        is_expected = self._model.channels.of_stream(stream) is not None
        read_again = activity.on_count(packets, asked, now, self.silent_after, interval, is_expected)
        if activity.is_silent != was_silent:
            self._events.append(SenderHealthChanged(stream))
        return read_again

    def on_meter(self, stream: Stream, meter: int, reading: int, interval: float, now: float) -> None:
        """Take the count of a meter's drops, which is read at this interval. One that falls was reset."""
        policing = self._policing.get(stream)
        if policing is None or policing.meter != meter:
            self._policing[stream] = Policing(meter, self._bandwidth(stream), reading, now)
            return
        more = reading - policing.reading
        policing.reading = reading
        policing.read_at = now
        was_over = policing.excess.is_ongoing
        if more > 0:
            policing.dropped += more
            self._journal.totals["policed"] += more
            policing.excess.see(now, interval)
        else:
            policing.excess.miss(now)
        if policing.excess.is_ongoing != was_over:
            self._events.append(SenderHealthChanged(stream))

    def take_events(self) -> list[SenderHealthChanged]:
        events = self._events
        self._events = []
        return events

    # Events

    def on_rivals(self, event: RivalsDropped, now: float) -> Events:
        """Note the second senders. The stream's own packets are none, when an outside switch floods them back."""
        stream = event.stream
        entry = self._model.sources.entries.get(stream)
        if entry is None:
            return None
        segments = self._model.segments
        for rival in event.rivals:
            if rival.mac == entry.mac and (rival.port in segments or entry.port in segments):
                continue
            rivals = self._rivals.setdefault(stream, {})
            if rival in rivals or len(rivals) < _MAX_RIVALS:
                rivals.setdefault(rival, Recurrence()).see(now)
                self._reviews.bring_forward(stream, rivals[rival].ends_at)
        return [SenderHealthChanged(stream)]

    def on_started(self, event: StreamStarted, now: float) -> None:
        self._forget_vanished(event.stream)

    def on_port(self, change: PortChanged, now: float) -> None:
        """Note the name of a port that is deleted under its streams."""
        if change.old and change.new is None and self._model.sources.on_port(change.port):
            self._deleted_names[change.port] = change.old.name

    def on_changed(self, event: StreamChanged, now: float) -> Events:
        """Forget a meter's drops if it is gone, or has another rate, about which they say nothing."""
        stream = event.stream
        policing = self._policing.get(stream)
        if policing is None or (self._model.policers.meter(stream) and policing.bandwidth == self._bandwidth(stream)):
            return None
        del self._policing[stream]
        return [SenderHealthChanged(stream)]

    def on_forgotten(self, event: StreamForgotten, now: float) -> None:
        """Remember a steady stream that has idled out or lost its port. This must come before its viewers go."""
        stream = event.stream
        model = self._model
        activity = self._activity.pop(stream, None)
        self._policing.pop(stream, None)
        self._rivals.pop(stream, None)
        port = event.entry.port
        name = self._deleted_names.get(port) or (model.ports.name(port) if port in model.ports else str(port.number))
        if not model.sources.on_port(port):
            self._deleted_names.pop(port, None)
        if activity is None:
            return
        has_lost_port = model.ports.kind(port) is None or not model.switches.is_connected(port.switch)
        if not (has_lost_port or activity.is_sending):
            self._keep_habits(stream, activity.habits_after_a_pause())
        if activity.is_steady and model.audience.outputs(stream) and (activity.is_silent or has_lost_port):
            vanished = Vanished(port, name, now, activity.is_silent, self._is_joined(stream))
            self._vanished.setdefault((stream.vlan, stream.group), {})[stream] = vanished
            self._reviews.bring_forward(stream, now + _REVIEW_INTERVAL)

    def _bandwidth(self, stream: Stream) -> int:
        """Return a stream's bandwidth, or 0 while it waits to be adopted after a restart."""
        demand = self._model.engine.demands.get(stream)
        return demand.profile.bandwidth if demand else 0

    def _keep_habits(self, stream: Stream, habits: Habits) -> None:
        self._habits[stream] = habits
        if len(self._habits) > _MAX_HABITS:
            del self._habits[next(iter(self._habits))]

    def _forget_vanished(self, stream: Stream) -> None:
        of_group = self._vanished.get((stream.vlan, stream.group))
        if of_group and of_group.pop(stream, None) and not of_group:
            del self._vanished[stream.vlan, stream.group]

    def _is_joined(self, stream: Stream) -> bool:
        filters = self._model.audience.joins.demand(stream.vlan, stream.group)
        return any(wanted.admits(stream.source) for _, wanted in filters)

    def _review(self, stream: Stream, now: float) -> Events:
        """Forget the rivals that have stopped, and a vanished stream that nobody waits for."""
        rivals = {place: seen for place, seen in self._rivals.pop(stream, {}).items() if seen.forgotten_at > now}
        if rivals:
            self._rivals[stream] = rivals
        for seen in rivals.values():
            seen.miss(now)
        again = min((seen.ends_at if seen.is_ongoing else seen.forgotten_at for seen in rivals.values()), default=inf)
        if self.missed(stream, now):
            again = min(again, now + _REVIEW_INTERVAL)
        else:
            self._forget_vanished(stream)
        if again < inf:
            self._reviews.set(stream, again)
        return [SenderHealthChanged(stream)]
