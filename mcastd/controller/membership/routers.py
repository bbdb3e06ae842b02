"""Multicast routers: each gets the streams of its VLAN, and hears what the rest of the fabric wants."""

from functools import partial

from mcastd.controller.events import (
    ActiveMemberChanged,
    DesignatedChanged,
    NeighbourReleased,
    NeighboursChanged,
    PimHeard,
    QueryTaken,
    RelaysChanged,
    RouterDiscoveryHeard,
    RoutersChanged,
    SwitchRecovered,
    TagFormHeard,
)
from mcastd.controller.journal import Journal
from mcastd.controller.membership.members import Members
from mcastd.fabric.events import PartsChanged, PortChanged, SwitchReady
from mcastd.forwarding.model import Model
from mcastd.membership import mrd
from mcastd.membership.addressing import Advice, advice_for_router
from mcastd.membership.filters import Filter
from mcastd.membership.groups import Groups
from mcastd.membership.joins import JoinOrigin
from mcastd.membership.messages import Dialect, Query, Segment, Send, Solicitation
from mcastd.membership.pim import codec
from mcastd.membership.proxy import Proxy
from mcastd.membership.router import FilterChanged
from mcastd.membership.router_ports import may_learn
from mcastd.membership.settings import RFC_DEFAULTS
from mcastd.model.addresses import IPV4, Address, format_address
from mcastd.model.frames import PLAIN_TAG, MalformedError
from mcastd.model.policy import RECEIVE
from mcastd.model.ports import Port, PortKind
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.model.streams import Stream

_TRANSIT_TIME = 0.5  # allowed for a message and its answer


class Routers:
    """Keeps the table of routers, and owns the proxy that reports to them. Only a port that takes hosts has routers."""

    def __init__(self, model: Model, groups: Groups, members: Members, journal: Journal) -> None:
        self._model = model
        self._routers = model.routers
        self._groups = groups
        self._members = members
        self._journal = journal
        self._proxy = Proxy(self._wanted, members.settings, self._routers.dialect, groups)

    def tasks(self) -> list[Task]:
        return [
            Task("expire routers", Priority.TIMER, self._routers.next_deadline, self._expire, routine=True),
            Task("report to routers", Priority.TIMER, self._proxy.next_deadline, self._proxy.on_timer, routine=True),
        ]

    def advice(self) -> list[tuple[Segment, Advice]]:
        """Return the routers that may ignore mcastd's reports because of their source address, with what to change."""
        routers: list[tuple[Segment, Address | None]] = []
        for port in sorted(self._routers.ports_with_known()):
            routers += self._routers.learnt_on(port)
        joined = [vlan for vlan, family in self._model.audience.joins.vlan_families_in_demand() if family == IPV4]
        for port, policy in sorted(self._routers.configured().items()):
            vlans = dict.fromkeys([policy.access, *joined])
            routers += [(Segment(port, vlan, IPV4), None) for vlan in vlans if policy.carries(vlan)]
        return [(segment, advice) for segment, address in routers if (advice := self._advice_for(segment, address))]

    def configure(self, groups: Groups, now: float) -> None:
        if groups != self._groups:
            self._groups = groups
            self._proxy.configure(groups)
            self.on_parts(PartsChanged(), now)

    def on_parts(self, event: PartsChanged, now: float) -> None:
        for vlan, family in self._model.audience.joins.vlan_families_in_demand():
            for port in self._routers.ports(vlan, family):
                self._report_all(Segment(port, vlan, family), now)

    def on_active_member(self, event: ActiveMemberChanged, now: float) -> None:
        """Report everything again, for an outside switch that snoops."""
        self._proxy.repeat_all(event.port, now)

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Keep the routers that an earlier run had learnt, for the time that a querier would have to speak again."""
        events: list[object] = []
        for number, vlan, address, dialect in event.found.routers:
            port = Port(event.switch, number)
            if self._model.ports.kind(port) is PortKind.EDGE and self._model.ports.policy(port).carries(vlan):
                segment = Segment(port, vlan, len(address))
                settings = self._members.settings(segment)
                lifetime = max(settings.other_querier_interval, RFC_DEFAULTS.other_querier_interval)
                events += self._on_router_seen(segment, address, lifetime, now)
                if self._routers.set_dialect(segment, address, dialect):
                    events.append(RoutersChanged(port))
        return events

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._routers.renew(event.switch, now)

    def on_port(self, change: PortChanged, now: float) -> Events:
        port = change.port
        had_routers = self._has_any(port)
        policy = change.new.policy if change.new and change.takes_hosts else None
        self._routers.set_policy(port, policy, is_edge=change.edge_policy is not None)
        if not (had_routers or self._has_any(port)):
            return None
        self._proxy.touch_joined(port, self._model.audience.joins, self._routers.__contains__, now)
        return self._on_change(port)

    def on_filter(self, event: FilterChanged, now: float) -> None:
        if self._routers.is_empty:
            return
        _, vlan, group = event.key
        for each in self._model.audience.relays.sources_for(vlan, group):
            for port in self._routers.ports(each, len(group)):
                self._proxy.touch(Segment(port, each, len(group)), [group], now)

    def on_relays(self, event: RelaysChanged, now: float) -> None:
        """Report what has come into demand, and withdraw what no longer is."""
        for port in sorted({*self._routers.ports_with_known(), *self._routers.configured()}):
            self._proxy.touch_reported(port, now)
        self.on_parts(PartsChanged(), now)

    def on_query(self, event: QueryTaken, now: float) -> Events:
        heard = event.heard
        events = self._on_router_seen(heard.segment, heard.source, event.lifetime, now) if event.lifetime else []
        is_general = event.lifetime and heard.query.group is None
        if is_general and self._routers.set_dialect(heard.segment, heard.source, heard.query.dialect):
            events.append(RoutersChanged(heard.segment.port))
        if heard.segment in self._routers:
            self._proxy.on_query(heard.segment, heard.query, now)
        return events

    def on_send(self, event: Send, now: float) -> None:
        """Answer mcastd's own queries too, for a router that has lost the election and only listens."""
        if isinstance(event.message, Query) and event.to is None and event.segment in self._routers:
            self._proxy.on_query(event.segment, event.message._replace(dialect=Dialect.SOURCE_FILTERS), now)

    def on_discovery(self, event: RouterDiscoveryHeard, now: float) -> Events:
        """Take an advertisement, or a termination. That may be forged, so its sender is asked first (RFC 4286, 5.4)."""
        segment = event.segment
        if event.message.kind is mrd.MessageType.ADVERTISEMENT:
            return self._on_router_seen(segment, event.source, event.message.lifetime, now)
        if event.message.kind is mrd.MessageType.TERMINATION and event.source in self._routers.addresses(segment):
            self._routers.end_by(segment, event.source, now + mrd.MAX_RESPONSE_DELAY + _TRANSIT_TIME)
            return [Send(segment, Solicitation())]
        return None

    def on_pim(self, event: PimHeard, now: float) -> Events:
        port = event.port
        if self._model.ports.kind(port) is not PortKind.EDGE:
            return None
        policy = self._model.ports.policy(port)
        address = event.datagram.source
        try:
            segment = Segment(port, policy.vlan_of(event.frame.vlan), len(address))
            seconds = codec.holdtime(event.datagram) if may_learn(policy, segment) else None
        except MalformedError as error:
            self._journal.ignore(port, str(error), now)
            return None
        if seconds is None:
            return None
        self._journal.ports[port].counters["pim_hellos"] += 1
        events = self._on_router_seen(segment, address, seconds, now)
        if event.frame.tag_form != PLAIN_TAG:
            events.append(TagFormHeard(port, event.frame.vlan, event.frame.tag_form))
        return events

    def on_neighbours(self, event: NeighboursChanged, now: float) -> Events:
        return [RoutersChanged(event.segment.port)]

    def on_released(self, event: NeighbourReleased, now: float) -> Events:
        return self._on_router_seen(event.segment, event.address, event.holdtime, now)

    def on_designated(self, event: DesignatedChanged, now: float) -> Events:
        return self._on_change(event.port)

    def _expire(self, now: float) -> Events:
        events: list[object] = []
        for segment in self._routers.expire(now, self._model.links.topology.disconnected):
            name = self._model.ports.describe(segment.port)
            self._journal.warn("router lost", now, "info", port=name, vlan=segment.vlan)
            events += self._on_change(segment.port)
        return events

    def _on_router_seen(self, segment: Segment, address: Address, seconds: float, now: float) -> list[object]:
        port = segment.port
        if not may_learn(self._model.ports.policy(port), segment):
            return []
        if not self._routers.on_router_seen(segment, address, seconds, now):
            return []
        name = self._model.ports.describe(port)
        self._journal.warn("router found", now, "info", port=name, vlan=segment.vlan, address=format_address(address))
        if advice := self._advice_for(segment, address):
            self._journal.warn("router may ignore reports", now, port=name, reason=advice.reason, hint=advice.fix)
        self._report_all(segment, now)
        return self._on_change(port)

    def _advice_for(self, segment: Segment, router: Address | None) -> Advice | None:
        _, vlan, family = segment
        return advice_for_router(self._members.address(vlan, family), router, vlan, self._members.borrows_address(vlan))

    def _on_change(self, port: Port) -> list[object]:
        for segment in self._proxy.segments_on(port):
            if segment not in self._routers:
                self._proxy.forget(segment)
        test = partial(self._takes, port) if self._has_any(port) else None
        self._model.audience.set_wide(port, JoinOrigin.ROUTER, test)
        return [RoutersChanged(port)]

    def _has_any(self, port: Port) -> bool:
        """Return whether a port has a router that gets some streams unasked."""
        return self._routers.has_any(port) or any(each.port == port for each in self._model.neighbours.designated)

    def _report_all(self, segment: Segment, now: float) -> None:
        if segment in self._routers:
            self._proxy.touch(segment, self._model.audience.joins.groups_in_demand(segment.vlan, segment.family), now)

    def _takes(self, port: Port, stream: Stream) -> bool:
        """Return whether some router on a port may have a stream.

        Of PIM neighbours, only the DR of the sender's subnet does. It sends no join, and must register the sender.
        """
        segment = Segment(port, stream.vlan, len(stream.group))
        addresses = self._routers.addresses(segment)
        designated = self._model.neighbours.designated.get(segment)
        if designated and stream.source in designated.subnets:
            addresses.append(designated.address)
        policy = self._model.ports.policy(port)
        return any(policy.allows(RECEIVE, stream.vlan, address, stream.group) for address in addresses)

    def _wanted(self, segment: Segment, group: Address) -> Filter:
        return self._model.audience.wanted_through(segment, group, needs_sources=group in self._groups.ssm)
