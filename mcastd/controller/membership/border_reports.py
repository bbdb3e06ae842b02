"""Membership across borders (RFC 4605). Each side queries the other, and reports what all of its other ports want."""

from collections.abc import Iterator

from mcastd.controller.events import AskHosts, BorderChanged, QueryTaken, RelaysChanged, StreamStarted, VlanInUse
from mcastd.controller.membership.members import Members
from mcastd.fabric.events import PartsChanged, PortChanged
from mcastd.fabric.sources import StreamForgotten
from mcastd.forwarding.model import Model
from mcastd.membership.audience import ViewersChanged
from mcastd.membership.filters import Filter, union
from mcastd.membership.groups import Groups
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Segment, Send, current_state
from mcastd.membership.proxy import Proxy
from mcastd.membership.router import FilterChanged, GroupRecords
from mcastd.model.addresses import Address, Vlan
from mcastd.model.ports import Port, PortKind
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.model.streams import Stream


class BorderReports:
    """Owns the proxy that reports on the borders which forward. One with `router` is reported to as any router is."""

    def __init__(self, model: Model, groups: Groups, members: Members) -> None:
        self._model = model
        self._borders = model.borders
        self._audience = model.audience
        self._groups = groups
        self._members = members
        self._proxy = Proxy(self._wanted, members.settings, lambda segment: Dialect.SOURCE_FILTERS, groups)

    def tasks(self) -> list[Task]:
        proxy = self._proxy
        return [Task("report to other domains", Priority.TIMER, proxy.next_deadline, proxy.on_timer, routine=True)]

    def configure(self, groups: Groups, now: float) -> None:
        if groups != self._groups:
            self._groups = groups
            self._proxy.configure(groups)
            self.on_demand(PartsChanged(), now)

    # What is wanted

    def on_filter(self, event: FilterChanged, now: float) -> None:
        if self._borders.contacts:
            joiner, vlan, group = event.key
            for each in self._audience.relays.sources_for(vlan, group):
                self._touch(each, group, now, besides=joiner)

    def on_stream(self, event: StreamStarted | StreamForgotten, now: float) -> None:
        """Report a stream's group again. It may be kept for an earlier run's viewers, or be relayed here."""
        if self._borders.contacts:
            stream = event.stream
            for vlan in self._audience.joins.viewer_vlans(stream.vlan, stream.group):
                self._touch(vlan, stream.group, now)

    def on_viewers(self, event: ViewersChanged, now: float) -> None:
        """Report again the group of a stream that comes by a border, since a provisional viewer may have gone."""
        stream = event.stream
        entry = self._model.sources.entries.get(stream) if self._borders.contacts else None
        if entry and self._reports_on(segment := Segment(entry.port, stream.vlan, len(stream.group))):
            self._proxy.touch(segment, [stream.group], now)

    def on_demand(self, event: PartsChanged | RelaysChanged, now: float) -> None:
        for port in self._borders.contacts:
            self._proxy.touch_reported(port, now)
            self._touch_all(port, now)

    # The borders

    def on_port(self, change: PortChanged, now: float) -> None:
        if change.edge_changed:
            for segment in self._proxy.segments_on(change.port):
                if not self._reports_on(segment):
                    self._proxy.forget(segment)
            self._touch_all(change.port, now)

    def on_border(self, event: BorderChanged, now: float) -> Events:
        """Let the members of a border go when it leads nowhere, and start afresh when it works again."""
        port = event.port
        if self._borders.contacts[port].leads_nowhere:
            keys = self._members.members_on(port)
            return [GroupRecords(key, [Record(RecordType.TO_IN, key.group)]) for key in keys]
        if self._borders.is_unattended(port):
            return self._renewals(port)
        if self._model.ports.kind(port) is not PortKind.EDGE:
            return None
        self._proxy.repeat_all(port, now)
        return [AskHosts(port, None)]

    def on_query(self, event: QueryTaken, now: float) -> Events:
        """Answer the neighbour. A general query counts for every VLAN, since it may not know which are in use.

        Nor may this daemon know that the query's VLAN is, while all of its streams are beyond the border.
        """
        segment = event.heard.segment
        if not self._reports_on(segment):
            return None
        if event.heard.query.group is None:
            self._proxy.repeat_all(segment.port, now)
            self._proxy.touch(segment, self._groups_entering(segment), now)  # one may no longer need to be kept
        else:
            self._proxy.on_query(segment, event.heard.query, now)
        return [VlanInUse(segment.vlan)]

    def on_send(self, event: Send, now: float) -> Events:
        """Answer a general query for a neighbour whose daemon is away, since its switches still serve its viewers."""
        port = event.segment.port
        is_general = isinstance(event.message, Query) and event.message.group is None
        if is_general and self._borders.is_unattended(port) and not self._borders.contacts[port].leads_nowhere:
            return [records for records in self._renewals(port) if records.key.segment == event.segment]
        return None

    def _renewals(self, port: Port) -> list[GroupRecords]:
        members = self._members.members_on(port)
        return [GroupRecords(key, [current_state(key.group, member.filter)]) for key, member in members.items()]

    def _groups_entering(self, segment: Segment) -> Iterator[Address]:
        for stream in self._model.sources.on_port(segment.port):
            if (stream.vlan, len(stream.group)) == (segment.vlan, segment.family):
                yield stream.group

    def _touch(self, vlan: Vlan, group: Address, now: float, besides: Port | None = None) -> None:
        for port in self._borders.contacts:
            segment = Segment(port, vlan, len(group))
            if port != besides and self._reports_on(segment):
                self._proxy.touch(segment, [group], now)

    def _touch_all(self, port: Port, now: float) -> None:
        if port in self._borders:
            self._proxy.touch_joined(port, self._audience.joins, self._reports_on, now)

    def _reports_on(self, segment: Segment) -> bool:
        if segment.port not in self._borders:
            return False
        record = self._model.ports[segment.port]
        return record.is_edge and record.policy.carries(segment.vlan) and not record.policy.router

    def _wanted(self, segment: Segment, group: Address) -> Filter:
        """Return what the other ports want, less what a relay gives them. The neighbour may have the same relay."""
        wanted = self._audience.wanted_through(segment, group, needs_sources=group in self._groups.ssm)
        streams = self._audience.streams_for(segment.vlan, group)
        if kept := frozenset(stream.source for stream in streams if self._is_kept(segment, stream)):
            wanted = union([wanted, Filter(False, kept)])
        relayed = frozenset(
            stream.source
            for stream in streams
            if stream.vlan != segment.vlan and self._audience.serves(stream, segment.port.switch)
        )
        return Filter(wanted.exclude, wanted.sources | relayed if wanted.exclude else wanted.sources - relayed)

    def _is_kept(self, segment: Segment, stream: Stream) -> bool:
        """Return whether a stream comes by a border for viewers that have yet to join again, or to connect."""
        entry = self._model.sources.entries.get(stream)
        if entry is None or (entry.port, stream.vlan) != (segment.port, segment.vlan):
            return False
        engine = self._model.engine
        demand = engine.demands.get(stream)
        if demand and any(engine.unresolved(leg).outputs for leg in demand.legs):
            return True
        return self._audience.has_provisional_viewers(segment, stream.group)
