"""Membership between parts that share an outside segment, as hypervisors on one ordinary switch do.

Each part reports what it wants on its edge, as a host would. An outside switch that snoops needs those reports, but
may not pass them on. So the other parts are handed them directly, and take them as any host's.
"""

from collections.abc import Iterator

from mcastd.controller.events import ActiveMemberChanged, PeerReportHeard, QueryTaken
from mcastd.controller.membership.members import Members
from mcastd.fabric.events import PartsChanged, PeersChanged, PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership import igmp, mld
from mcastd.membership.filters import Filter
from mcastd.membership.groups import Groups
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report, Segment, Send
from mcastd.membership.proxy import Proxy
from mcastd.membership.router import FilterChanged, GroupRecords
from mcastd.model.addresses import IPV4, Address, group_mac
from mcastd.model.frames import ETH_TYPES, Frame, decode_ip
from mcastd.model.ports import Port, own_mac, source_mac
from mcastd.model.scheduler import Events, Priority, Task


class Peers:
    """Owns the proxy that reports on the edges which have peers."""

    def __init__(self, model: Model, groups: Groups, members: Members) -> None:
        self._model = model
        self._segments = model.segments
        self._groups = groups
        self._members = members
        self._proxy = Proxy(self._wanted, members.settings, lambda segment: Dialect.SOURCE_FILTERS, groups)

    def tasks(self) -> list[Task]:
        return [Task("report to other parts", Priority.TIMER, self._proxy.next_deadline, self._report, routine=True)]

    def configure(self, groups: Groups, now: float) -> None:
        if groups != self._groups:
            self._groups = groups
            self._proxy.configure(groups)
            self.on_parts(PartsChanged(), now)

    def is_from_peer(self, port: Port, frame: Frame) -> bool:
        """Return whether mcastd itself sent a report or a query, from another part. That has been handed over."""
        segments = self._segments.peers.get(port, {}).values()
        ports = self._model.ports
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

    def on_filter(self, event: FilterChanged, now: float) -> None:
        joiner, vlan, group = event.key
        for port in self._segments.peers:
            segment = Segment(port, vlan, len(group))
            if self._reports_on(segment) and self._model.partition.are_joined(port.switch, joiner.switch):
                self._proxy.touch(segment, [group], now)

    def on_query(self, event: QueryTaken, now: float) -> None:
        if self._reports_on(event.heard.segment):
            self._proxy.on_query(event.heard.segment, event.heard.query, now)

    def on_send(self, event: Send, now: float) -> None:
        """Answer mcastd's own queries. Each part answers its own general ones, so that N parts cost N answers."""
        if isinstance(event.message, Query) and event.to is None and self._reports_on(event.segment):
            asked = [event.segment] if event.message.group is None else self._across(event.segment)
            for segment in asked:
                self._proxy.on_query(segment, event.message, now)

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
        return record is not None and record.is_edge and record.policy.carries(segment.vlan)

    def _start_afresh(self, port: Port, now: float) -> None:
        for segment in self._proxy.segments_on(port):
            self._proxy.forget(segment)
        self._touch_all(port, now)

    def _touch_all(self, port: Port, now: float) -> None:
        audience = self._model.audience
        for vlan, family in audience.domains():
            if self._reports_on(segment := Segment(port, vlan, family)):
                self._proxy.touch(segment, audience.groups_in(vlan, family), now)

    def _wanted(self, segment: Segment, group: Address) -> Filter:
        return self._model.audience.wanted_through(segment, group, needs_sources=group in self._groups.ssm)
