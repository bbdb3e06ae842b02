"""Multicast routers: each gets the streams of its VLAN, and hears what the rest of the fabric wants."""

from functools import partial

from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.members import Heard, Members
from mcastd.fabric.findings import PortChanged
from mcastd.forwarding.streams import router_entry
from mcastd.membership import pim
from mcastd.membership.audience import Audience
from mcastd.membership.filters import Filter, union
from mcastd.membership.groups import Groups
from mcastd.membership.messages import Segment
from mcastd.membership.proxy import Proxy
from mcastd.membership.router import FilterChanged
from mcastd.membership.router_ports import RouterPorts
from mcastd.model.addresses import Address, Vlan, format_address
from mcastd.model.deadlines import earliest
from mcastd.model.frames import Datagram, Frame
from mcastd.model.policy import RECEIVE
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.streams import Stream
from mcastd.southbound.reconciler import Reconciler


class Upstream:
    def __init__(
        self,
        groups: Groups,
        fabric: Fabric,
        members: Members,
        audience: Audience,
        reconciler: Reconciler,
        journal: Journal,
    ) -> None:
        self.routers = RouterPorts()
        self._groups = groups
        self._fabric = fabric
        self._members = members
        self._audience = audience
        self._reconciler = reconciler
        self._journal = journal
        self._proxy = Proxy(self._wanted, members.querier.settings, groups)

    def adopt(self, switch: SwitchId, routers: list[tuple[int, Vlan, Address]], now: float) -> None:
        """An earlier run had learnt these. Each has the time that a querier would have to speak again."""
        for number, vlan, address in routers:
            segment = Segment(port := Port(switch, number), vlan, len(address))
            if self._fabric.kind(port) is PortKind.EDGE and self._fabric.policy(port).carries(vlan):
                lifetime = max(self._members.querier.settings(segment).other_querier_interval, pim.DEFAULT_HOLDTIME)
                self._on_sign(segment, address, lifetime, now)

    def on_port(self, change: PortChanged, now: float) -> None:
        port, policy = change.port, self._fabric.policy(change.port)
        if not change.takes_hosts:
            self.routers.forget(port)
            self._proxy.forget_port(port)
            self._reconciler.set((port, "routers"), [])
            self._audience.set_wide(port, "router", None)
        elif policy.router and change.kind is PortKind.EDGE:
            self.routers.configure(port, policy)
            self._on_found(port, now)

    def on_filter(self, change: FilterChanged, now: float) -> None:
        self._touch(change.key.vlan, change.key.group, now)

    def on_query(self, heard: Heard, now: float) -> None:
        """mcastd answers its own queries too, for a router that has lost the election and only listens."""
        if heard.source:
            self._on_sign(heard.segment, heard.source, heard.lifetime, now)
        if heard.segment in self.routers:
            self._proxy.on_query(heard.segment, heard.query, now)

    def on_pim(self, port: Port, frame: Frame, datagram: Datagram, now: float) -> None:
        if self._fabric.kind(port) is PortKind.EDGE and (seconds := pim.holdtime(datagram)) is not None:
            self._journal.ports[port].counters["pim_hellos"] += 1
            segment = Segment(port, self._fabric.policy(port).vlan_of(frame.vlan), len(datagram.source))
            self._on_sign(segment, datagram.source, seconds, now)

    def on_timer(self, now: float) -> None:
        for segment in self.routers.expire(now, self._fabric.disconnected):
            if segment not in self.routers:
                self._proxy.forget(segment)
            self._journal.warn("router lost", now, "info", port=self._fabric.describe(segment.port), vlan=segment.vlan)
            self._on_change(segment.port)
        for segment, report in self._proxy.on_timer(now):
            self._members.send(segment, report)

    def next_deadline(self) -> float | None:
        return earliest(self.routers.next_deadline(), self._proxy.next_deadline())

    def _on_sign(self, segment: Segment, address: Address, seconds: float, now: float) -> None:
        port = segment.port
        if self._fabric.policy(port).router is None and self.routers.on_router_seen(segment, address, seconds, now):
            fields = {"port": self._fabric.describe(port), "vlan": segment.vlan, "address": format_address(address)}
            self._journal.warn("router found", now, "info", **fields)
            self._on_found(port, now, segment)

    def _on_found(self, port: Port, now: float, only: Segment | None = None) -> None:
        self._on_change(port)
        for segment in [only] if only else [Segment(port, *domain) for domain in self._audience.groups]:
            if segment in self.routers:
                self._proxy.touch(segment, self._audience.groups.get(segment[1:], ()), now)

    def _on_change(self, port: Port) -> None:
        self._audience.set_wide(port, "router", partial(self._takes, port))
        learnt = self.routers.learnt_on(port)
        self._reconciler.set(
            (port, "routers"), [router_entry(port, segment.vlan, address) for segment, address in learnt]
        )

    def _touch(self, vlan: Vlan, group: Address, now: float) -> None:
        for port in self.routers.ports(vlan, len(group)):
            self._proxy.touch(Segment(port, vlan, len(group)), [group], now)

    def _takes(self, port: Port, stream: Stream) -> bool:
        addresses, policy = (
            self.routers.addresses(Segment(port, stream.vlan, len(stream.group))),
            self._fabric.policy(port),
        )
        return any(policy.allows(RECEIVE, stream.vlan, address, stream.group) for address in addresses)

    def _wanted(self, segment: Segment, group: Address) -> Filter:
        """A static join of an SSM prefix names no source, and would make a router ignore the joins that do."""
        wishes, named = self._audience.wishes(segment.vlan, group), group in self._groups.ssm
        return union(wish for port, wish in wishes if port != segment.port and not (named and wish.exclude))
