"""IGMP and MLD between the ports, and the querier and the members."""

from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import inf
from typing import NamedTuple

from mcastd.config.sections import Config
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.fabric.findings import PortChanged
from mcastd.membership import igmp, mld, router
from mcastd.membership.groups import Groups
from mcastd.membership.member import Member
from mcastd.membership.messages import Dialect, Query, Report, Segment, Send
from mcastd.membership.querier import Querier
from mcastd.membership.router import GroupRecords, MemberKey
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import IPV4, IPV6, Address, Vlan, group_mac
from mcastd.model.deadlines import earliest
from mcastd.model.frames import ETH_TYPES, Datagram, Frame, MalformedError, encode_frame
from mcastd.model.policy import RECEIVE
from mcastd.model.ports import Port, PortKind, SwitchId

_BATCH = 64  # reports read, and groups
_RECORD_RATE = 5000  # a second, from one port. A source counts as a record
_LLDP_LIFETIME = 120.0


class Heard(NamedTuple):
    """A query on a segment, which may be mcastd's own."""

    segment: Segment
    query: Query
    source: Address | None = None  # of a real querier
    lifetime: float = 0


class _Packet(NamedTuple):
    frame: Frame
    datagram: Datagram


@dataclass(slots=True)
class _Inbox:
    waiting: deque[_Packet | GroupRecords] = field(default_factory=deque)
    paid_until: float = -inf  # when the records taken so far would all have arrived at the allowed rate
    switch_until: float = -inf  # a switch behind the port may hide some hosts' reports


@lru_cache(maxsize=64)
def _for_listeners(settings: MembershipSettings) -> MembershipSettings:
    plain = MembershipSettings()
    return replace(
        settings, **{name: getattr(plain, name) for name in MembershipSettings.__dataclass_fields__ if "max_" in name}
    )


class Members:
    def __init__(self, config: Config, groups: Groups, fabric: Fabric, journal: Journal) -> None:
        self.querier = Querier(config.querier_addresses(), self._member_vlans)
        self.router = router.Router(self.querier.settings)
        # Joins of flooded groups only serve to tell routers. They are kept apart, and show nowhere.
        self._listeners = router.Router(lambda segment: _for_listeners(self.querier.settings(segment)))
        self._routers = self.router, self._listeners
        self.filter_watchers: list[Callable[[router.FilterChanged, float], None]] = []
        self.query_watchers: list[Callable[[Heard, float], None]] = []
        self.leave_watchers: list[Callable[[], None]] = []
        self.stranger_watchers: list[Callable[[Port, Frame], None]] = []  # of IGMP that is not about membership
        self._inherited: dict[Port, Mapping[MemberKey, Member]] = {}  # from before a reload, until each port appears
        self._settings = config.membership.settings()
        self._groups = groups
        self._fabric = fabric
        self._journal = journal
        self._inboxes: dict[Port, _Inbox] = {}
        self._turns: OrderedDict[Port, _Inbox] = OrderedDict()

    @property
    def busy(self) -> bool:
        return bool(self._turns)

    def take_over(self, other: "Members") -> None:
        self._inherited = other._inherited | other.router.everyone()

    def has_unread(self, port: Port) -> bool:
        return port in self._turns

    def on_packet(self, port: Port, frame: Frame, datagram: Datagram, now: float) -> None:
        """A port may send all that it is allowed to join twice over, and after that only at a steady rate."""
        if (inbox := self._inboxes.get(port)) is None:
            kind = self._fabric.kind(port)
            self._journal.count_ignored(port, f"IGMP or MLD on a {kind.value if kind else 'down'} port")
            return
        policy = self._fabric.policy(port)
        burst = max(2 * (policy.max_groups + policy.max_sources), _RECORD_RATE)
        paid_until = (
            max(inbox.paid_until, now) + max(1, len(datagram.payload) // (len(datagram.source) + 4)) / _RECORD_RATE
        )
        if paid_until > now + burst / _RECORD_RATE or len(inbox.waiting) >= burst:
            self._journal.refuse("reports dropped", port, "too many reports on one port", now)
            return
        inbox.paid_until = paid_until
        inbox.waiting.append(_Packet(frame, datagram))
        self._turns.setdefault(port, inbox)

    def on_switch_behind(self, port: Port, now: float) -> None:
        if inbox := self._inboxes.get(port):
            inbox.switch_until = now + max(_LLDP_LIFETIME, self._settings.membership_interval)

    def step(self, now: float) -> None:
        """Ports take turns, a group at a time, so that one busy host delays neither others nor a failover."""
        work = 0
        while self._turns and work < _BATCH:
            work += 1
            port, inbox = self._turns.popitem(last=False)
            if isinstance(item := inbox.waiting.popleft(), GroupRecords):
                self._on_wish(item, now)
            else:
                try:
                    inbox.waiting.extendleft(reversed(wishes := self._read(port, *item, now)))
                    work += len(wishes) // 4
                except MalformedError as error:
                    self._journal.ignore(port, str(error), now)
            if inbox.waiting:
                self._turns[port] = inbox

    def send(self, segment: Segment, message: Report | Query) -> None:
        (port, vlan, family), fabric = segment, self._fabric
        wire_vlan, encode = fabric.policy(port).wire_vlan_of(vlan), igmp.encode if family == IPV4 else mld.encode
        for destination, packet in encode(message, self.querier.address(vlan, family)):
            fabric.send(
                port,
                encode_frame(Frame(group_mac(destination), fabric.mac(port), wire_vlan, ETH_TYPES[family], packet)),
            )
            self._journal.ports[port].counters["queries_sent" if isinstance(message, Query) else "reports_sent"] += 1

    def cut_short(self, key: MemberKey, now: float) -> None:
        self._apply(self.router.cut_short(key, now), now)

    def on_port(self, change: PortChanged, now: float) -> None:
        port, inherited = change.port, self._inherited.pop(change.port, {})
        if not change.takes_hosts:
            self._inboxes.pop(port, None)
            self._turns.pop(port, None)
            self._apply([effect for part in self._routers for effect in part.forget(port)], now)
            self.querier.forget(port)
            return
        policy = self._fabric.policy(port)
        limited = replace(
            self._settings, max_groups_per_port=policy.max_groups, max_sources_per_port=policy.max_sources
        )
        settings = {
            family: replace(limited, dialect=Dialect(number), fast_leave=policy.fast_leave)
            for family, number in ((IPV4, policy.igmp_version), (IPV6, policy.mld_version + 1))
        }
        self._inboxes.setdefault(port, _Inbox())
        self.querier.add_port(port, settings, policy.limited_to)
        for key, member in inherited.items():
            if policy.carries(key.vlan):
                self._apply(self.router.adopt(key, member, now), now)
        if change.kind is PortKind.EDGE:
            self.querier.start(port, now)

    def on_connected(self, switch: SwitchId, now: float) -> None:
        """Ask again at once: reports were lost while the switch was away."""
        for part in self._routers:
            part.resume(switch, now)
        for port in self._fabric.ports_of_kind(switch, PortKind.EDGE):
            self.querier.start(port, now)

    def on_disconnected(self, switch: SwitchId, now: float) -> None:
        for part in self._routers:
            part.suspend(switch, now)

    def on_timer(self, now: float) -> None:
        self._apply([*self.router.on_timer(now), *self._listeners.on_timer(now), *self.querier.on_timer(now)], now)

    def next_deadline(self) -> float | None:
        return earliest(self.router.next_deadline(), self._listeners.next_deadline(), self.querier.next_deadline())

    def _member_vlans(self, port: Port) -> list[Vlan]:
        return list(dict.fromkeys(key.vlan for part in self._routers for key in part.members_on(port)))

    def _on_wish(self, wish: GroupRecords, now: float) -> None:
        if wish.key.group in self._groups.flooded:
            self._apply([e for e in self._listeners.on_records(wish, now) if not isinstance(e, router.Refused)], now)
        else:
            if refusals := self._journal.ports[wish.key.port].refusals:
                refusals.pop(("join refused", wish.key.group), None)
            self._apply(self.router.on_records(wish, now), now, group=wish.key.group)

    def _read(self, port: Port, frame: Frame, datagram: Datagram, now: float) -> list[GroupRecords]:
        segment = Segment(port, self._fabric.policy(port).vlan_of(frame.vlan), len(datagram.source))
        message = (igmp if segment.family == IPV4 else mld).decode(datagram)
        counters = self._journal.ports[port].counters
        if isinstance(message, Report):
            counters["reports"] += 1
            return self._wishes(segment, message, frame, datagram.source, now)
        if message is None:  # it is flooded (RFC 4541, 2.1.1)
            self._journal.count_ignored(port, "unknown IGMP type")
            for stranger_watcher in self.stranger_watchers:
                stranger_watcher(port, frame)
            return []
        counters["queries"] += 1
        lifetime = self.querier.on_query(segment, datagram.source, message, now)
        for part in self._routers:
            self._apply(part.on_query(segment, message, now), now)
        for watcher in self.query_watchers:
            watcher(Heard(segment, message, datagram.source, lifetime) if lifetime else Heard(segment, message), now)
        return []

    def _wishes(
        self, segment: Segment, report: Report, frame: Frame, address: Address, now: float
    ) -> list[GroupRecords]:
        """An older host keeps quiet when another has spoken, and a switch reports with no address."""
        port, vlan, _ = segment
        wishes: dict[Address, GroupRecords] = {}
        alone = report.dialect is Dialect.SOURCE_FILTERS and any(address) and now > self._inboxes[port].switch_until
        host, policy = frame.source + address if alone else None, self._fabric.policy(port)
        for record in report.records:
            group, dialect = record.group, report.dialect
            if group in self._groups.flooded:
                if not self._groups.is_reported(group):
                    continue
            elif not policy.allows(RECEIVE, vlan, address, group):
                self._journal.refuse(
                    "join refused",
                    port,
                    "a rule denies the join",
                    now,
                    host=address,
                    group=group,
                )
                continue
            elif group in self._groups.ssm:
                meaning = self._groups.translate(record, dialect)
                # A mapped host can defend its sources, unless it is too old to answer a query in time.
                dialect = dialect if dialect is Dialect.JOIN_ONLY else Dialect.SOURCE_FILTERS
                if meaning is None:
                    reason = "any-source join in the SSM range"
                    self._journal.refuse("join refused", port, reason, now, host=address, group=group)
                    continue
                record = meaning
            wishes.setdefault(group, GroupRecords(MemberKey(port, vlan, group), [], dialect, host)).records.append(
                record
            )
        return list(wishes.values())

    def _apply(self, effects: list[router.Effect], now: float, **about: Address) -> None:
        for effect in effects:
            match effect:
                case router.FilterChanged():
                    for filter_watcher in self.filter_watchers:
                        filter_watcher(effect, now)
                case Send(segment, Query() as query):
                    self.send(segment, query)
                    for watcher in self.query_watchers:
                        watcher(Heard(segment, query), now)
                case router.Leaving():
                    for leave_watcher in self.leave_watchers:
                        leave_watcher()
                case router.Refused(port, reason):
                    self._journal.refuse("join refused", port, reason, now, **about)
