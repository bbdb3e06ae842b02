"""Giving the viewers of a channel with a standby one source at a time.

    MAIN ──it falls silent──► a gap ──► STANDBY ──the main has been back for 10 s──► a gap ──► MAIN

A change is made only to a source that is sending. In the gap both sources rest, so no viewer ever gets the two at once.
"""

from dataclasses import dataclass
from math import inf

from mcastd.controller.events import ChannelChanged, SenderHealthChanged, SwitchRecovered
from mcastd.controller.health.sender_health import SenderHealth
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.sources import StreamForgotten
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Delivery
from mcastd.membership.audience import ViewersChanged
from mcastd.model.channels import Feed
from mcastd.model.deadlines import Deadlines
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.streams import SETTLE_TIME, Stream
from mcastd.southbound.reconciler import Reconciler

_RETURN_TIME = 10.0
_LOOK_INTERVAL = 0.5
_GAP_LOOK_INTERVAL = 0.02
_LONGEST_WAIT = 0.4  # for a switch to confirm that it has stopped delivering the old source


@dataclass(slots=True)
class _Choice:
    main: Feed
    standby: Feed
    made_at: float
    is_on_standby: bool = False
    has_heard_main: bool = False
    main_alive_since: float = inf
    gap_began: float | None = None
    stopping: tuple[Delivery, ...] = ()  # in the gap, the entries of the old source that may still deliver


class Standbys:
    """Owns the choice of source for each channel that has a standby."""

    def __init__(
        self, model: Model, health: SenderHealth, discovery: Discovery, reconciler: Reconciler, journal: Journal
    ) -> None:
        self._model = model
        self._audience = model.audience
        self._health = health
        self._discovery = discovery
        self._reconciler = reconciler
        self._journal = journal
        self._choices: dict[str, _Choice] = {}
        self._looks: Deadlines[str] = Deadlines()
        self._gaps: Deadlines[str] = Deadlines()

    def tasks(self) -> list[Task]:
        return [
            timer_task("choose a channel's source", Priority.TIMER, self._looks, self._look, routine=True),
            timer_task("finish a changeover", Priority.TIMER, self._gaps, self._end_gap),
        ]

    def is_on_standby(self, name: str) -> bool:
        return name in self._choices and self._choices[name].is_on_standby

    def on_channel(self, event: ChannelChanged, now: float) -> Events:
        """Start afresh if a channel has other sources than before."""
        name = event.name
        channel = self._model.channels.get(name)
        feeds = list(map(_addresses, channel.feeds)) if channel and channel.standby else []
        old = self._choices.get(name)
        if feeds == ([old.main, old.standby] if old else []):
            return None
        events = []
        if old:
            del self._choices[name]
            self._looks.cancel(name)
            self._gaps.cancel(name)
            events += [*self._audience.set_resting(old.main, None), *self._audience.set_resting(old.standby, None)]
        if feeds:
            self._choices[name] = _Choice(feeds[0], feeds[1], now)
            self._looks.set(name, now + _LOOK_INTERVAL)
            events += self._serve(self._choices[name])
        return events

    def on_sender(self, event: SenderHealthChanged | StreamForgotten, now: float) -> None:
        if (
            self._choices
            and (channel := self._model.channels.of_stream(event.stream))
            and channel.name in self._choices
        ):
            self._looks.bring_forward(channel.name, now)

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Go on with the source that an earlier run was delivering. If it delivered both, that was the main one."""
        if not self._choices:
            return None
        events = []
        for stream in event.found.deliveries:
            channel = self._model.channels.of_stream(stream)
            choice = channel and self._choices.get(channel.name)
            if choice and not choice.has_heard_main and choice.gap_began is None:
                choice.has_heard_main = choice.main.matches(stream)
                choice.is_on_standby = not choice.has_heard_main
                events += self._serve(choice)
        return events

    def _look(self, name: str, now: float) -> Events:
        choice = self._choices[name]
        self._looks.set(name, now + _LOOK_INTERVAL)
        if choice.gap_began is not None or self._model.recovered.roots:
            return None
        is_main_alive = self._is_alive(choice.main)
        choice.has_heard_main |= is_main_alive
        choice.main_alive_since = min(choice.main_alive_since, now) if is_main_alive else inf
        if choice.is_on_standby:
            is_proven = now >= choice.main_alive_since + _RETURN_TIME
            should_change = is_proven or (is_main_alive and self._has_stopped(choice.standby, choice, now))
        else:
            should_change = self._has_stopped(choice.main, choice, now) and self._is_alive(choice.standby)
        return self._begin_gap(name, choice, now) if should_change else None

    def _is_alive(self, feed: Feed) -> bool:
        return any(self._health.is_alive(stream) and self._can_enter(stream) for stream in self._streams(feed))

    def _has_stopped(self, feed: Feed, choice: _Choice, now: float) -> bool:
        """Return whether a source is known not to be sending. One that has never been seen is given some time."""
        if streams := self._streams(feed):
            return all(self._health.is_silent(stream) or not self._can_enter(stream) for stream in streams)
        has_waited = choice.has_heard_main or now >= choice.made_at + self._health.silent_after
        return has_waited and not self._discovery.awaited

    def _can_enter(self, stream: Stream) -> bool:
        port = self._model.sources.entries[stream].port
        return self._model.ports.kind(port) is not None and not self._model.links.topology.is_lost(port.switch)

    def _streams(self, feed: Feed) -> list[Stream]:
        return self._audience.streams_of_feed(feed)

    def _begin_gap(self, name: str, choice: _Choice, now: float) -> Events:
        old, new = (choice.standby, choice.main) if choice.is_on_standby else (choice.main, choice.standby)
        choice.is_on_standby = not choice.is_on_standby
        choice.gap_began = now
        changes = self._audience.set_resting(old, new.source)
        choice.stopping = tuple(Delivery(change.stream, change.switch) for change in changes)
        self._gaps.set(name, now + _GAP_LOOK_INTERVAL)
        to = "standby" if choice.is_on_standby else "main"
        streams = dict.fromkeys(self._streams(new), "on-air")
        self._journal.history.add(Notice("changeover", now, {"name": name, "to": to}, streams))
        self._journal.warn("changeover", now, channel=name, to=to)
        return changes

    def _end_gap(self, name: str, now: float) -> Events:
        """Serve the new source once the switches have stopped the old, and their datapaths have had time to follow."""
        choice = self._choices[name]
        assert choice.gap_began is not None
        if choice.stopping:
            has_stopped = all(map(self._reconciler.is_confirmed, choice.stopping))
            if has_stopped or now >= choice.gap_began + _LONGEST_WAIT:
                choice.stopping = ()
            self._gaps.set(name, now + (_GAP_LOOK_INTERVAL if choice.stopping else SETTLE_TIME))
            return None
        choice.gap_began = None
        return self._serve(choice)

    def _serve(self, choice: _Choice) -> list[ViewersChanged]:
        on_air, resting = (choice.standby, choice.main) if choice.is_on_standby else (choice.main, choice.standby)
        return [*self._audience.set_resting(resting, on_air.source), *self._audience.set_resting(on_air, None)]


def _addresses(feed: Feed) -> Feed:
    return Feed(feed.group, feed.source, feed.vlan)
