"""Giving the viewers of a channel with a standby one source at a time.

    MAIN ──it falls silent, or is cut off──► a gap ──► STANDBY ──the main has been fit for 10 s──► a gap ──► MAIN

A change is made only to a source that is sending. In the gap both sources rest, so no viewer ever gets the two at once.
The main source is *fit* while it sends, and reaches its viewers as well as the standby does. One that is cut off is
never fit, so the same fabric and viewers can't cause a change in both directions.
"""

from collections.abc import Set
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from mcastd.controller.channels.reach import SourceReach, find_reach, parts_for_new_trees, parts_for_running_trees
from mcastd.controller.events import ChannelChanged, SenderHealthChanged, SwitchRecovered
from mcastd.controller.health.sender_health import SenderHealth
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import PartsChanged, PortChanged
from mcastd.fabric.sources import StreamForgotten
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Delivery
from mcastd.membership.audience import ViewersChanged
from mcastd.model.addresses import Address
from mcastd.model.channels import Channel, Feed
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task, timer_task
from mcastd.model.streams import SETTLE_TIME, Stream
from mcastd.model.topology import Topology
from mcastd.southbound.reconciler import Reconciler

_RETURN_TIME = 10.0
_LOOK_INTERVAL = 0.5
_GAP_LOOK_INTERVAL = 0.02
_LONGEST_WAIT = 0.4  # for a switch to confirm that it has stopped delivering the old source


class Changeover(NamedTuple):
    """A change of source that a failure would cause."""

    is_to_standby: bool
    feed: Feed
    viewers: frozenset[Port]  # those of the old source that the new one has a path to
    left_out: frozenset[Port]  # those that would lose the old source by the change, and not get the new one


@dataclass(slots=True)
class _Choice:
    main: Feed
    standby: Feed
    made_at: float
    is_on_standby: bool = False
    has_heard_main: bool = False
    main_fit_since: float = inf

    @property
    def on_air(self) -> Feed:
        """The source that viewers get, or in a gap, the one that they are about to."""
        return self.standby if self.is_on_standby else self.main

    @property
    def resting(self) -> Feed:
        return self.main if self.is_on_standby else self.standby


@dataclass(slots=True)
class _Gap:
    began: float
    stopping: tuple[Delivery, ...]  # the entries of the old source that may still deliver
    waiting: tuple[Feed, ...] = ()  # the sources of a channel that no longer has a standby


class StandbySources:
    """Owns the choice of source for each channel that has a standby, the gaps, and which feeds rest."""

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
        self._gaps: dict[str, _Gap] = {}
        self._resting: dict[str, list[Feed]] = {}
        self._rested_by: dict[Feed, str] = {}  # one booking may move a feed from one channel to another
        self._looks: Deadlines[str] = Deadlines()
        self._early_looks: KeyQueue[str] = KeyQueue()
        self._gap_looks: Deadlines[str] = Deadlines()

    def tasks(self) -> list[Task]:
        return [
            timer_task("choose a channel's source", Priority.TIMER, self._looks, self._look, routine=True),
            queue_task("choose a source after a failure", Priority.TIMER, self._early_looks, self._look),
            timer_task("finish a changeover", Priority.TIMER, self._gap_looks, self._end_gap),
        ]

    # Reading

    def is_on_standby(self, name: str) -> bool:
        return name in self._choices and self._choices[name].is_on_standby

    def starts_on_standby(self, channel: Channel) -> bool:
        """Return whether a channel would be on its standby, if it replaced the present one of its name.

        The source that is on air stays so if it is still listed. Otherwise one that is sending is preferred.
        """
        if channel.standby is None:
            return False
        main, standby = map(_addresses, channel.feeds)
        old = self._choices.get(channel.name)
        if old is None:
            return self._is_watched(standby) and not self._is_watched(main)
        if old.on_air.overlaps(main) or old.on_air.overlaps(standby):
            return old.on_air.overlaps(standby)
        if not self._is_alive(main):
            return self._is_alive(standby) or (old.is_on_standby and main == old.main)
        topology = self._model.links.topology
        viewers = self._viewers(old)
        main_reach, standby_reach = (self._new_reach(feed, viewers, topology) for feed in (main, standby))
        return main_reach.is_cut_off(standby_reach)

    def foretell(self, stream: Stream, topology: Topology, failed: Set[SwitchId]) -> Changeover | None:
        """Return the change away from a stream that would follow, with this topology and without these switches."""
        channel = self._model.channels.of_stream(stream)
        choice = channel and self._choices.get(channel.name)
        if not (choice and choice.on_air.matches(stream)):
            return None
        viewers = self._viewers(choice)
        on_air, resting = self._reaches(choice, viewers, topology, failed)
        would_change = resting.is_as_good_as(on_air) if choice.is_on_standby else on_air.is_cut_off(resting)
        if not (would_change and resting.viewers - on_air.viewers):
            return None
        return Changeover(not choice.is_on_standby, choice.resting, resting.viewers, viewers - resting.viewers)

    # Events

    def on_channel(self, event: ChannelChanged, now: float) -> Events:
        """Follow a channel that has other sources than before. If the one on air has gone, leave a gap."""
        name = event.name
        channel = self._model.channels.get(name)
        feeds = list(map(_addresses, channel.feeds)) if channel else []
        old = self._choices.get(name)
        new = None
        if channel and channel.standby:
            if old and feeds == [old.main, old.standby]:
                return None
            new = _Choice(feeds[0], feeds[1], now, self.starts_on_standby(channel))
            if old and old.main == new.main:
                new.has_heard_main = old.has_heard_main
            self._choices[name] = new
            self._looks.set(name, now + _LOOK_INTERVAL)
        elif old:
            del self._choices[name]
            self._looks.cancel(name)
        if old and feeds and not any(map(old.on_air.overlaps, feeds)):
            self._begin_gap(name, old.on_air, new.on_air if new else feeds[0], now)
        if gap := self._gaps.get(name):
            gap.waiting = () if new else tuple(feeds)
        return self._apply(name)

    def on_sender(self, event: SenderHealthChanged | StreamForgotten, now: float) -> None:
        self._look_soon(event.stream, now)

    def on_port(self, change: PortChanged, now: float) -> None:
        if self._choices and change.edge_changed:
            for stream in self._model.sources.on_port(change.port):
                self._look_soon(stream, now)

    def on_parts(self, event: PartsChanged, now: float) -> None:
        self._early_looks.put_all(self._choices)

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Go on with the source that an earlier run was delivering. If it delivered both, that was the main one."""
        if not self._choices:
            return None
        events = []
        for stream in event.found.deliveries:
            channel = self._model.channels.of_stream(stream)
            if channel is None or channel.name in self._gaps:
                continue
            choice = self._choices.get(channel.name)
            if choice and not choice.has_heard_main:
                choice.has_heard_main = choice.main.matches(stream)
                choice.is_on_standby = not choice.has_heard_main
                events += self._apply(channel.name)
        return events

    # Choosing

    def _look_soon(self, stream: Stream, now: float) -> None:
        if self._choices and (channel := self._model.channels.of_stream(stream)) and channel.name in self._choices:
            self._looks.bring_forward(channel.name, now)

    def _look(self, name: str, now: float) -> Events:
        choice = self._choices.get(name)
        if choice is None:
            return None
        self._looks.set(name, now + _LOOK_INTERVAL)
        if name in self._gaps or self._model.recovered.roots:
            return None
        choice.has_heard_main |= self._is_alive(choice.main)
        should_change = self._should_return(choice, now) if choice.is_on_standby else self._should_leave(choice, now)
        if not should_change:
            return None
        choice.is_on_standby = not choice.is_on_standby
        choice.main_fit_since = inf
        self._begin_gap(name, choice.resting, choice.on_air, now)
        return self._apply(name)

    def _should_leave(self, choice: _Choice, now: float) -> bool:
        """Return whether the standby should take over from the main source."""
        if not self._is_alive(choice.standby):
            return False
        main, standby = self._present_reaches(choice)
        return self._has_stopped(choice.main, choice, now) or main.is_cut_off(standby)

    def _should_return(self, choice: _Choice, now: float) -> bool:
        """Note whether the main source is fit. Return whether it should take over from the standby."""
        standby, main = self._present_reaches(choice)
        is_alive = self._is_alive(choice.main)
        is_fit = is_alive and main.is_as_good_as(standby)
        choice.main_fit_since = min(choice.main_fit_since, now) if is_fit else inf
        if is_fit and (now >= choice.main_fit_since + _RETURN_TIME or standby.is_cut_off(main)):
            return True
        return is_alive and self._has_stopped(choice.standby, choice, now)

    def _is_alive(self, feed: Feed) -> bool:
        return bool(self._live_streams(feed))

    def _is_watched(self, feed: Feed) -> bool:
        return any(map(self._audience.outputs, self._live_streams(feed)))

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

    def _live_streams(self, feed: Feed) -> list[Stream]:
        return [stream for stream in self._streams(feed) if self._health.is_alive(stream) and self._can_enter(stream)]

    # Paths to the viewers

    def _present_reaches(self, choice: _Choice) -> tuple[SourceReach, SourceReach]:
        """Return the reach of the source on air, and of the other. Both are left empty where they can't differ."""
        topology = self._model.links.topology
        parts = parts_for_running_trees(topology)
        roots = self._roots([*self._streams(choice.main), *self._streams(choice.standby)])
        if not topology.disconnected and len({parts.get(root, root) for root in roots}) < 2:
            return SourceReach(), SourceReach()
        return self._reaches(choice, self._viewers(choice), topology, frozenset())

    def _reaches(
        self, choice: _Choice, viewers: frozenset[Port], topology: Topology, failed: Set[SwitchId]
    ) -> tuple[SourceReach, SourceReach]:
        """A source that is on air may also be passing trunks that have yet to be found again after a restart."""
        viewers = frozenset(port for port in viewers if port.switch not in failed)
        roots = self._roots(self._streams(choice.on_air)) - failed
        ways_out = [*self._model.segments.peers, *self._discovery.awaited]
        on_air = find_reach(roots, viewers, parts_for_running_trees(topology), ways_out)
        return on_air, self._new_reach(choice.resting, viewers, topology, failed)

    def _new_reach(
        self, feed: Feed, viewers: frozenset[Port], topology: Topology, failed: Set[SwitchId] = frozenset()
    ) -> SourceReach:
        """Return the reach that a source would have if it were put on air."""
        roots = self._roots(self._live_streams(feed)) - failed - topology.disconnected
        return find_reach(roots, viewers, parts_for_new_trees(topology), self._model.segments.peers)

    def _roots(self, streams: list[Stream]) -> frozenset[SwitchId]:
        return frozenset(self._model.sources.entries[stream].port.switch for stream in streams)

    def _viewers(self, choice: _Choice) -> frozenset[Port]:
        """Return the ports that would take either source. The senders' own ports can get only the other's."""
        assert choice.resting.source
        audience = self._audience
        viewers: set[Port] = set()
        for stream in self._streams(choice.on_air):
            other = stream._replace(source=choice.resting.source)
            joins = audience.joins.demand(stream.vlan, stream.group)
            ports = {port for port, wanted in joins if wanted.admits(stream.source)}
            for switch, numbers in audience.outputs(stream).items():
                ports.update(Port(switch, number) for number in numbers)
            takers = audience.joined(other)
            viewers.update(
                port
                for port in ports
                if port in takers or any("provisional" in audience.reasons(each, port) for each in (stream, other))
            )
        streams = *self._streams(choice.main), *self._streams(choice.standby)
        return frozenset(viewers - {self._model.sources.entries[stream].port for stream in streams})

    # Changing over

    def _begin_gap(self, name: str, old: Feed, new: Feed, now: float) -> None:
        stopping = [Delivery(stream, at) for stream in self._streams(old) for at in self._audience.outputs(stream)]
        if unfinished := self._gaps.get(name):
            stopping += unfinished.stopping
        self._gaps[name] = _Gap(now, tuple(stopping))
        self._gap_looks.set(name, now + (_GAP_LOOK_INTERVAL if stopping else SETTLE_TIME))
        to = "standby" if self.is_on_standby(name) else "main"
        streams = dict.fromkeys(self._streams(new), "on-air")
        self._journal.history.add(Notice("changeover", now, {"name": name, "to": to}, streams))
        self._journal.warn("changeover", now, channel=name, to=to)

    def _end_gap(self, name: str, now: float) -> Events:
        """Serve the new source once the switches have stopped the old, and their datapaths have had time to follow."""
        gap = self._gaps[name]
        if gap.stopping:
            has_stopped = all(map(self._reconciler.is_confirmed, gap.stopping))
            if has_stopped or now >= gap.began + _LONGEST_WAIT:
                gap.stopping = ()
            self._gap_looks.set(name, now + (_GAP_LOOK_INTERVAL if gap.stopping else SETTLE_TIME))
            return None
        del self._gaps[name]
        return self._apply(name)

    def _apply(self, name: str) -> list[ViewersChanged]:
        """Tell the audience which of a channel's feeds rest now, and which no longer do."""
        wanted = self._wanted_rests(name)
        changes = []
        for feed, preferred in wanted.items():
            self._rested_by[feed] = name
            changes += self._audience.set_resting(feed, preferred)
        for feed in self._resting.pop(name, ()):
            if feed not in wanted and self._rested_by.get(feed) == name:
                del self._rested_by[feed]
                changes += self._audience.set_resting(feed, None)
        if wanted:
            self._resting[name] = list(wanted)
        return changes

    def _wanted_rests(self, name: str) -> dict[Feed, Address | None]:
        """Return each feed that should rest, with the source whose viewers it is kept from."""
        choice = self._choices.get(name)
        gap = self._gaps.get(name)
        if choice is None:
            return {feed: feed.source for feed in gap.waiting} if gap else {}
        rests = {choice.resting: choice.on_air.source}
        if gap:
            rests[choice.on_air] = choice.resting.source
        return rests


def _addresses(feed: Feed) -> Feed:
    return Feed(feed.group, feed.source, feed.vlan)
