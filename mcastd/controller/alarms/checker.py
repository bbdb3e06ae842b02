"""Keeping the alarms equal to what the checks find.

An event has the subjects that it may affect checked. A subject with findings is checked again and again, so that no
alarm outlives its cause. A slow sweep over all streams finds what no event has pointed to.
"""

from collections.abc import Hashable
from itertools import chain
from math import inf

from mcastd.controller.alarms.channels import check_channel
from mcastd.controller.alarms.fabric import TIME_TO_CONNECT, check_fabric
from mcastd.controller.alarms.other_senders import OtherSenders
from mcastd.controller.alarms.protection import check_protection
from mcastd.controller.alarms.senders import check_group, check_sender, check_vanished
from mcastd.controller.alarms.viewers import check_viewers
from mcastd.controller.events import ChannelChanged, FeedChanged, SenderHealthChanged, StreamChanged, StreamStarted
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.controller.queries import Queries
from mcastd.engine.events import AdmissionDecided, EgressesGivenUp
from mcastd.fabric.events import PortChanged
from mcastd.fabric.sources import StreamForgotten
from mcastd.health.alarms import Alarm, AlarmTable, ChannelSubject, Finding, GroupSubject
from mcastd.membership.audience import ViewersChanged
from mcastd.membership.router import FilterChanged
from mcastd.model.deadlines import Deadlines
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task
from mcastd.model.streams import Stream

_FABRIC = "fabric"
_GATHERING_TIME = 0.25  # marked subjects wait for this long, so that a burst of changes is checked once
_RECHECK_INTERVAL = 1.0
_RECHECKS_A_SECOND = 500  # more subjects with findings are checked less often
_AT_ONCE = 16
_SWEEP_INTERVAL = 10.0
_SWEPT_A_SECOND, _SWEPT_AFTER_A_CHANGE = 100, 4000
_MAX_NAMED = 100  # streams in one event


class AlarmChecker:
    """Owns the times at which subjects are checked, and is the only writer of the table of alarms."""

    def __init__(self, table: AlarmTable, journal: Journal) -> None:
        self.queries: Queries  # is given by the controller, since the queries also know the tasks
        self._table = table
        self._journal = journal
        self._others = OtherSenders()
        self._marked: KeyQueue[Hashable] = KeyQueue()
        self._marked_due = inf
        self._timers: Deadlines[Hashable] = Deadlines()
        self._timers.set(_FABRIC, -inf)
        self._started_at = inf
        self._to_sweep: list[Stream] = []
        self._sweep_due = 0.0
        self._sweep_rate = _SWEPT_A_SECOND
        self._needs_quick_sweep = False
        self._publish_by = inf

    def task(self) -> Task:
        return Task("check for alarms", Priority.BACKGROUND, self._due, self._work, routine=True)

    def on_stream(self, event: StreamChanged | ViewersChanged | EgressesGivenUp, now: float) -> None:
        self._mark(event.stream, now)

    def on_admission(self, event: AdmissionDecided, now: float) -> None:
        self._mark(event.leg.stream, now)

    def on_filter(self, event: FilterChanged, now: float) -> None:
        self._mark(GroupSubject(event.key.vlan, event.key.group), now)

    def on_channel(self, event: ChannelChanged, now: float) -> None:
        self._mark(ChannelSubject(event.name), now)

    def on_feed(self, event: FeedChanged, now: float) -> None:
        for vlan in self.queries.joined_vlans(event.feed.group):
            self._mark(GroupSubject(vlan, event.feed.group), now)

    def on_sender(self, event: SenderHealthChanged | StreamStarted | StreamForgotten, now: float) -> None:
        """Check a stream, its group, channel and other leg. A change of health goes ahead of all that is marked."""
        stream = event.stream
        groups = (GroupSubject(vlan, stream.group) for vlan in self.queries.relays.viewer_vlans(stream))
        subjects: list[Hashable] = [stream, *groups, *self.queries.channels.other_leg(stream)]
        if channel := self.queries.channels.table.of_stream(stream):
            subjects.append(ChannelSubject(channel.name))
        for subject in subjects:
            if isinstance(event, SenderHealthChanged):
                self._timers.bring_forward(subject, now)
            else:
                self._mark(subject, now)

    def on_port(self, change: PortChanged, now: float) -> None:
        if any(record and record.policy.is_border for record in (change.old, change.new)):
            self.on_fabric(change, now)

    def on_fabric(self, event: object, now: float) -> None:
        """Check the fabric, and then every stream, since any may have lost or regained a way."""
        self._timers.bring_forward(_FABRIC, now + _GATHERING_TIME)
        self._needs_quick_sweep = True
        self._sweep_due = min(self._sweep_due, now + _GATHERING_TIME)

    def _other_legs(self, group: GroupSubject) -> list[Stream]:
        """Return the streams of the group that is paired with this one."""
        return self.queries.channels.other_leg(Stream(group.vlan, b"", group.group))

    def _mark_silent_streams(self, group: GroupSubject, now: float) -> None:
        """A join on a port that a channel has booked changes no stream's viewers, but makes a silent one missed."""
        if self.queries.channels.feeds_for(*group):
            for stream in filter(self.queries.health.is_silent, self.queries.streams_of(*group)):
                self._mark(stream, now)

    def _mark(self, subject: Hashable, now: float) -> None:
        if not self._marked:
            self._marked_due = now + _GATHERING_TIME
        self._marked.put(subject)

    def _due(self) -> float:
        timer = self._timers.next()
        return min(inf if timer is None else timer, self._marked_due, self._sweep_due, self._publish_by)

    def _work(self, now: float) -> None:
        """Check a few subjects. Publish only when no more are due, so that many findings can share one alarm."""
        self._started_at = min(self._started_at, now)
        subjects = self._timers.pop_due(now, _AT_ONCE) or self._take_marked(now) or self._take_swept(now)
        for subject in subjects:
            self._check(subject, now)
        if self._table.has_news:
            self._publish_by = min(self._publish_by, now + _GATHERING_TIME)
            timer = self._timers.next()
            is_more_due = (timer is not None and timer <= now) or self._marked_due <= now
            if now >= self._publish_by or not is_more_due:
                self._publish(now)
        else:
            self._publish_by = inf

    def _take_marked(self, now: float) -> list[Hashable]:
        if now < self._marked_due:
            return []
        subjects = self._marked.take_some(_AT_ONCE)
        if not self._marked:
            self._marked_due = inf
        return subjects

    def _take_swept(self, now: float) -> list[Hashable]:
        if now < self._sweep_due:
            return []
        is_slow = self._sweep_rate == _SWEPT_A_SECOND
        if not self._to_sweep or (self._needs_quick_sweep and is_slow):
            self._to_sweep = list(self.queries.engine.demands)
            self._sweep_rate = _SWEPT_AFTER_A_CHANGE if self._needs_quick_sweep else _SWEPT_A_SECOND
            self._needs_quick_sweep = False
        streams: list[Hashable] = [*self._to_sweep[-_AT_ONCE:]]
        del self._to_sweep[-_AT_ONCE:]
        if self._to_sweep:
            self._sweep_due = now + _AT_ONCE / self._sweep_rate
        else:
            self._sweep_due = now + (_RECHECK_INTERVAL if self._needs_quick_sweep else _SWEEP_INTERVAL)
        return streams

    def _check(self, subject: Hashable, now: float) -> None:
        again = now + max(_RECHECK_INTERVAL, len(self._table) / _RECHECKS_A_SECOND)
        if subject == _FABRIC:
            self._timers.set(subject, now + _RECHECK_INTERVAL)
        findings = self._findings(subject, now)
        if findings and isinstance(subject, GroupSubject):
            for stream in self._other_legs(subject):
                self._timers.bring_forward(stream, now)
        if isinstance(subject, GroupSubject):
            self._mark_silent_streams(subject, now)
        raise_at = again if findings is None else self._table.update(subject, findings, now)
        if raise_at is not None:
            self._timers.bring_forward(subject, min(raise_at, again))

    def _findings(self, subject: Hashable, now: float) -> list[Finding] | None:
        """Run a subject's checks. Return None if it is in the middle of a change, and can't be judged yet."""
        queries = self.queries
        if queries.is_reconfiguring:
            return None
        if isinstance(subject, GroupSubject):
            return None if self._may_lack_streams(now) else list(check_group(queries, *subject, self._others, now))
        if isinstance(subject, ChannelSubject):
            is_early = self._may_lack_streams(now) or queries.is_standby
            return None if is_early else list(check_channel(queries, subject.name, self._others, now))
        if not isinstance(subject, Stream):
            return list(check_fabric(queries))
        demand = queries.engine.demands.get(subject)
        if demand is None:
            return list(check_vanished(queries, subject, now))
        findings = list(check_sender(queries, demand, self._others, now))
        if demand.legs[0].wanted:
            on_its_way = list(chain(check_viewers(queries, demand), check_protection(queries, demand, now)))
            if on_its_way and (queries.entries.is_being_set_up(demand) or self._may_lack_streams(now)):
                return None
            findings += on_its_way
        return findings

    def _may_lack_streams(self, now: float) -> bool:
        """Return whether a restart has yet to find some switches, or their streams and links."""
        queries = self.queries
        is_waiting = now < self._started_at + TIME_TO_CONNECT and queries.has_unheard_switches()
        return is_waiting or queries.is_recovering or queries.is_adopting

    def _publish(self, now: float) -> None:
        self._publish_by = inf
        raised, changed, cleared = self._table.publish()
        for alarm in changed:
            self._record(alarm, "changed", now)
        for alarm in cleared:
            self._record(alarm, "cleared", now)
        for alarm in raised:
            self._record(alarm, "raised", now)

    def _record(self, alarm: Alarm, change: str, now: float) -> None:
        summary = alarm.summary()
        fields: dict[str, object] = {
            "alarm": summary.kind.value,
            "severity": summary.severity,
            "message": summary.message,
            "switch": summary.switch,
            "port": summary.port,
        }
        streams = {Stream(vlan, source, group): change for vlan, source, group in alarm.traffic(_MAX_NAMED) if source}
        about = {}
        if summary.traffic:
            about = summary.traffic.identify() | {"name": self.queries.channels.name_of(*summary.traffic)}
        self._journal.history.add(Notice(f"alarm-{change}", now, fields | about, streams))
        self._journal.warn(f"alarm {change}", now, "info" if change == "cleared" else "warning", **fields)
