"""Membership between parts that share an outside segment, as hypervisors on one ordinary switch do.

Each part reports what it wants on its edge, as a host would. An outside switch that snoops needs those reports, but
may not pass them on. So the other parts are handed them directly, and take them as any host's.

An outside switch that snoops but knows no VLANs takes a query about a group on one VLAN for a query on all, and prunes
the viewers that never heard it. So such a query is repeated on every VLAN on which the group is joined.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from mcastd.controller.events import ActiveMemberChanged, PeerReportHeard, QueryTaken, RelaysChanged
from mcastd.controller.membership.members import Members
from mcastd.fabric.events import PartsChanged, PeersChanged, PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership import igmp, mld
from mcastd.membership.filters import Filter
from mcastd.membership.groups import Groups
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report, Segment, Send
from mcastd.membership.proxy import Proxy
from mcastd.membership.querier import query_about
from mcastd.membership.router import FilterChanged, GroupRecords
from mcastd.model.addresses import IPV4, Address, Vlan, group_mac
from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import ETH_TYPES, Frame, decode_ip
from mcastd.model.ports import Port, own_mac, source_mac
from mcastd.model.scheduler import Events, Priority, Task, timer_task

_REPEAT_DELAY = 0.05  # in which every part has sent its query about one leave


class _Repeat(NamedTuple):
    """A query about a group that is to be sent again, on several VLANs."""

    lowest_peer: Port  # which stands for the outside segment
    group: Address
    vlans: tuple[Vlan, ...]


class Peers:
    """Owns the proxy that reports on the edges which have peers, and the queries that are to be repeated."""

    def __init__(self, model: Model, groups: Groups, members: Members) -> None:
        self._model = model
        self._segments = model.segments
        self._groups = groups
        self._members = members
        self._proxy = Proxy(self._wanted, members.settings, lambda segment: Dialect.SOURCE_FILTERS, groups)
        self._repeats: Deadlines[_Repeat] = Deadlines()
        self._askers: dict[_Repeat, Port] = {}

    def tasks(self) -> list[Task]:
        return [
            Task("report to other parts", Priority.TIMER, self._proxy.next_deadline, self._report, routine=True),
            timer_task("repeat a query on each VLAN", Priority.TIMER, self._repeats, self._repeat_query, routine=True),
        ]

    def configure(self, groups: Groups, now: float) -> None:
        if groups != self._groups:
            self._groups = groups
            self._proxy.configure(groups)
            self.on_parts(PartsChanged(), now)

    def is_from_peer(self, port: Port, frame: Frame) -> bool:
        """Return whether mcastd itself sent a report or a query, from another part. That has been handed over."""
        ports = self._model.ports
        if port not in self._segments.peers or ports.policy(port).is_border:  # a neighbour's MACs may equal ours
            return False
        segments = self._segments.peers[port].values()
        peers = {end.port for segment in segments for end in segment if end.port in ports}
        return any(frame.source in (own_mac(peer), source_mac(peer, ports[peer].info)) for peer in peers)

    def on_peers(self, event: PeersChanged, now: float) -> Events:
        """Report afresh to a new peer. Where one has gone, ask who still wants each group."""
        for port in event.gained | event.lost:
            self._start_afresh(port, now)
        leaves = []
        for port in event.lost:
            for key in self._members.members_on(port):
                leave = Record(RecordType.TO_IN, key.group)
                leaves.append(GroupRecords(key, [leave], Dialect.SOURCE_FILTERS))
        return leaves

    def on_port(self, change: PortChanged, now: float) -> None:
        if change.edge_changed and change.port in self._segments.peers:
            self._start_afresh(change.port, now)

    def on_active_member(self, event: ActiveMemberChanged, now: float) -> None:
        self._start_afresh(event.port, now)

    def on_parts(self, event: PartsChanged, now: float) -> None:
        for port in self._segments.peers:
            self._touch_all(port, now)

    def on_relays(self, event: RelaysChanged, now: float) -> None:
        for port in self._segments.peers:
            self._proxy.touch_reported(port, now)
            self._touch_all(port, now)

    def on_filter(self, event: FilterChanged, now: float) -> None:
        if not self._segments.peers:
            return
        joiner, vlan, group = event.key
        for port, each in product(self._segments.peers, self._model.audience.relays.sources_for(vlan, group)):
            segment = Segment(port, each, len(group))
            if self._reports_on(segment) and self._model.partition.are_joined(port.switch, joiner.switch):
                self._proxy.touch(segment, [group], now)

    def on_query(self, event: QueryTaken, now: float) -> None:
        if self._reports_on(event.heard.segment):
            self._proxy.on_query(event.heard.segment, event.heard.query, now)

    def on_send(self, event: Send, now: float) -> None:
        """Answer mcastd's own queries. Each part answers its own general ones, so that N parts cost N answers.

        Every part answers one about a group, even the part that asks, since an outside switch prunes each silent port.
        """
        query = event.message
        if not (isinstance(query, Query) and event.to is None and self._reports_on(event.segment)):
            return
        self._proxy.on_query(event.segment, query, now)
        if query.group is None:
            return
        for segment in self._across(event.segment):
            self._proxy.on_query(segment, query, now)
        if not (query.sources or event.is_urgent):  # the urgent ones are the repeats
            self._plan_repeat(event.segment, query.group, now)

    def _plan_repeat(self, asked: Segment, group: Address, now: float) -> None:
        """Have a group asked about wherever it is joined, once for all the parts that ask at the same moment."""
        policy = self._model.ports.policy(asked.port)
        vlans = tuple(filter(policy.carries, self._model.audience.joins.vlans_joining(group)))
        if any(vlan != asked.vlan for vlan in vlans):
            lowest_peer = min(segment.port for segment in (asked, *self._across(asked)))
            repeat = _Repeat(lowest_peer, group, vlans)
            self._askers[repeat] = asked.port
            self._repeats.bring_forward(repeat, now + _REPEAT_DELAY)

    def _repeat_query(self, repeat: _Repeat, now: float) -> Events:
        """Ask on every VLAN in one burst, the first included, since each query voids the answers before it."""
        port = self._askers.pop(repeat)
        queries = []
        for vlan in repeat.vlans:
            segment = Segment(port, vlan, len(repeat.group))
            if self._reports_on(segment):
                settings = self._members.settings(segment)
                query = query_about(repeat.group, settings, settings.last_member_query_interval)
                queries.append(Send(segment, query, is_urgent=True))
        return queries

    def _report(self, now: float) -> Events:
        events: list[object] = []
        for send in self._proxy.on_timer(now):
            if send.segment not in self._model.routers:  # which get the same reports already
                events.append(send)
            events += self._hand_over(send)
        return events

    def _hand_over(self, send: Send) -> Iterator[PeerReportHeard]:
        assert isinstance(send.message, Report)
        family = send.segment.family
        encode = igmp.encode if family == IPV4 else mld.encode
        mac = own_mac(send.segment.port)
        for destination, packet in encode(send.message, bytes(family)):
            for port, vlan, _ in self._across(send.segment):
                wire_vlan = self._model.ports.policy(port).wire_vlan_of(vlan)
                frame = Frame(group_mac(destination), mac, wire_vlan, ETH_TYPES[family], packet)
                if datagram := decode_ip(frame):
                    yield PeerReportHeard(port, frame, datagram)

    def _across(self, segment: Segment) -> list[Segment]:
        """Return where a frame arrives that leaves by an edge. On a VLAN that was not probed, it keeps its tag."""
        port, vlan, family = segment
        by_vlan = self._segments.peers.get(port, {})
        if vlan in by_vlan:
            return [Segment(end.port, end.vlan, family) for end in by_vlan[vlan] if end.port != port]
        policy = self._model.ports.policy
        wire_vlan = policy(port).wire_vlan_of(vlan)
        others = {end.port for ends in by_vlan.values() for end in ends if end.port != port}
        return [
            Segment(other, policy(other).vlan_of(wire_vlan), family)
            for other in others
            if policy(other).admits(wire_vlan)
        ]

    def _reports_on(self, segment: Segment) -> bool:
        record = self._model.ports.get(segment.port) if segment.port in self._segments.peers else None
        return (
            record is not None
            and record.is_edge
            and record.policy.carries(segment.vlan)
            and not record.policy.is_border
        )

    def _start_afresh(self, port: Port, now: float) -> None:
        for segment in self._proxy.segments_on(port):
            self._proxy.forget(segment)
        self._touch_all(port, now)

    def _touch_all(self, port: Port, now: float) -> None:
        self._proxy.touch_joined(port, self._model.audience.joins, self._reports_on, now)

    def _wanted(self, segment: Segment, group: Address) -> Filter:
        return self._model.audience.wanted_through(segment, group, needs_sources=group in self._groups.ssm)
