"""Reading IGMP, MLD and PIM joins from the ports, at a fair pace, and holding each report to the rules."""

from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf

from mcastd.controller.events import (
    JoinPruneHeard,
    MembershipHeard,
    PeerReportHeard,
    QueryHeard,
    RouterDiscoveryHeard,
    SwitchBehindPort,
    TagFormHeard,
    UnknownIgmpHeard,
)
from mcastd.controller.journal import Journal
from mcastd.fabric.events import PortChanged
from mcastd.fabric.port_table import PortTable
from mcastd.membership import igmp, mld, mrd, refusals
from mcastd.membership.groups import Groups
from mcastd.membership.messages import Dialect, Hiding, Record, Report, Reporter, Segment, current_state
from mcastd.membership.pim import codec
from mcastd.membership.pim.downstream import GroupJoins
from mcastd.membership.pim.messages import JoinPrune
from mcastd.membership.reporters import HostJoin
from mcastd.membership.router import GroupRecords, MemberKey
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import IPV4, Address
from mcastd.model.frames import PLAIN_TAG, MalformedError
from mcastd.model.policy import RECEIVE, PortPolicy
from mcastd.model.ports import Port
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task

_RECORD_RATE = 5000  # a second, from one port. A source counts as a record
_LLDP_LIFETIME = 120.0

_reporter = lru_cache(maxsize=4096)(Reporter)  # so that all of a host's joins share one


@dataclass(slots=True)
class _Inbox:
    port: Port  # each packet brings a copy of its own, and all of the port's members share this one
    waiting: deque[MembershipHeard | GroupRecords | GroupJoins] = field(default_factory=deque)
    paid_until: float = -inf  # when the records taken so far would all have arrived at the allowed rate
    switch_until: float = -inf  # a switch behind the port may hide some hosts' reports


class Reports:
    """Owns an inbox for each port that takes hosts.

    Ports take turns, a group at a time, so that one busy host delays nobody else.
    """

    def __init__(self, ports: PortTable, groups: Groups, settings: MembershipSettings, journal: Journal) -> None:
        self._ports = ports
        self._groups = groups
        self._settings = settings
        self._journal = journal
        self._inboxes: dict[Port, _Inbox] = {}
        self._turns: KeyQueue[Port] = KeyQueue()

    def tasks(self) -> list[Task]:
        return [queue_task("read a report", Priority.SERVICE, self._turns, self._take_turn)]

    def has_unread(self, port: Port) -> bool:
        return port in self._turns

    def configure(self, groups: Groups, settings: MembershipSettings) -> None:
        self._groups = groups
        self._settings = settings

    def on_port(self, change: PortChanged, now: float) -> None:
        if change.takes_hosts:
            self._inboxes.setdefault(change.port, _Inbox(change.port))
        else:
            self._inboxes.pop(change.port, None)
            self._turns.remove(change.port)

    def on_switch_behind(self, event: SwitchBehindPort, now: float) -> None:
        if inbox := self._inboxes.get(event.port):
            inbox.switch_until = now + max(_LLDP_LIFETIME, self._settings.membership_interval)

    def on_heard(self, event: MembershipHeard, now: float) -> None:
        """Queue a message. A port may send all that it may join twice over, and after that only at a steady rate."""
        port = event.port
        inbox = self._inboxes.get(port)
        if inbox is None:
            kind = self._ports.kind(port)
            self._journal.count_ignored(port, f"IGMP or MLD on a {kind.value if kind else 'down'} port")
            return
        policy = self._ports.policy(port)
        burst = max(2 * (policy.max_groups + policy.max_sources), _RECORD_RATE)
        records = max(1, len(event.datagram.payload) // (len(event.datagram.source) + 4))
        paid_until = max(inbox.paid_until, now) + records / _RECORD_RATE
        if paid_until > now + burst / _RECORD_RATE or len(inbox.waiting) >= burst:
            self._journal.refuse("reports dropped", port, "too many reports on one port", now)
            return
        inbox.paid_until = paid_until
        inbox.waiting.append(event)
        self._turns.put(inbox.port)

    def presume(self, port: Port, joins: list[HostJoin], lifetime: float, now: float) -> None:
        """Queue the joins of a host that has moved to a port, as if it had reported them there."""
        waiting = self._inboxes[port].waiting
        policy = self._ports.policy(port)
        room = max(2 * policy.max_groups - len(waiting), 0)
        for old_key, wanted, reporter in joins[:room]:
            key = old_key._replace(port=port)
            record = current_state(key.group, wanted)
            if self._interpret(key.segment, policy, record, Dialect.SOURCE_FILTERS, reporter.address, now):
                waiting.append(GroupRecords(key, [record], reporter=reporter, lifetime=lifetime))
                self._turns.put(port)

    def _take_turn(self, port: Port, now: float) -> Events:
        """Return one group's records, or decode the port's next message."""
        waiting = self._inboxes[port].waiting
        item = waiting.popleft()
        try:
            return self._decode(port, item, now) if isinstance(item, MembershipHeard) else [item]
        except MalformedError as error:
            self._journal.ignore(port, str(error), now)
            return None
        finally:
            if waiting:
                self._turns.put(port)

    def _decode(self, port: Port, heard: MembershipHeard, now: float) -> Events:
        policy = self._ports.policy(port)
        segment = Segment(port, policy.vlan_of(heard.frame.vlan), len(heard.datagram.source))
        is_pim = isinstance(heard, JoinPruneHeard)
        events = self._read_join_prune(segment, heard) if is_pim else self._read(segment, policy, heard, now)
        if heard.frame.tag_form != PLAIN_TAG:
            events.insert(0, TagFormHeard(port, heard.frame.vlan, heard.frame.tag_form))
        return events

    def _read(self, segment: Segment, policy: PortPolicy, heard: MembershipHeard, now: float) -> list[object]:
        port = segment.port
        discovery = mrd.decode(heard.datagram)
        message = None if discovery else (igmp if segment.family == IPV4 else mld).decode(heard.datagram)
        counters = self._journal.ports[port].counters
        if message is None:
            # The switch has flooded such ICMPv6 by itself, but it gives all IGMP to the daemon alone.
            events: list[object] = [UnknownIgmpHeard(port, heard.frame)] if segment.family == IPV4 else []
            if discovery:
                events.append(RouterDiscoveryHeard(segment, discovery, heard.datagram.source))
            else:
                self._journal.count_ignored(port, "unknown IGMP type")
            return events
        if not isinstance(message, Report):
            counters["queries"] += 1
            return [QueryHeard(segment, message, heard.datagram.source)]
        counters["reports"] += 1
        by_group = self._by_group(segment, policy, message, heard, now)
        if len(by_group) > 1:
            self._inboxes[port].waiting.extendleft(reversed(by_group[1:]))
        return [*by_group[:1]]

    def _read_join_prune(self, segment: Segment, heard: MembershipHeard) -> list[object]:
        message = codec.decode(heard.datagram)
        assert isinstance(message, JoinPrune)
        self._journal.ports[segment.port].counters["pim_joins"] += 1
        sender = heard.datagram.source
        by_group = [GroupJoins(segment, sender, message.upstream, message.holdtime, each) for each in message.groups]
        self._inboxes[segment.port].waiting.extendleft(reversed(by_group[1:]))
        return [*by_group[:1]]

    def _by_group(
        self, segment: Segment, policy: PortPolicy, report: Report, heard: MembershipHeard, now: float
    ) -> list[GroupRecords]:
        port, vlan, _ = segment
        frame = heard.frame
        address = heard.datagram.source
        hiding = self._hiding(port, policy, report.dialect, address, now)
        reporter = _reporter(frame.source, address, frame.vlan, frame.tag_form)
        asker = None if isinstance(heard, PeerReportHeard) or policy.is_border else address
        by_group: dict[Address, GroupRecords] = {}
        for record in report.records:
            if meaning := self._interpret(segment, policy, record, report.dialect, asker, now):
                allowed, dialect = meaning
                group = record.group
                if group in by_group:
                    by_group[group].records.append(allowed)
                else:
                    by_group[group] = GroupRecords(MemberKey(port, vlan, group), [allowed], dialect, hiding, reporter)
        return list(by_group.values())

    def _hiding(self, port: Port, policy: PortPolicy, dialect: Dialect, address: Address, now: float) -> Hiding | None:
        """Return why the sender of a report may speak for other hosts too, if it may."""
        if policy.is_border:
            return Hiding.BORDER
        if dialect is not Dialect.SOURCE_FILTERS:
            return Hiding.OLD_VERSION
        if not any(address):
            return Hiding.NO_ADDRESS
        return Hiding.SWITCH if now <= self._inboxes[port].switch_until else None

    def _interpret(
        self, segment: Segment, policy: PortPolicy, record: Record, dialect: Dialect, host: Address | None, now: float
    ) -> tuple[Record, Dialect] | None:
        """Return what a record means, and the dialect in which to take it. Return None if it is to be ignored.

        There is no `host` in another part's or domain's report. Its hosts were held to the rules at their own ports.
        """
        group = record.group
        if group in self._groups.flooded:
            return (record, dialect) if self._groups.is_reported(group) else None
        if host is None:
            is_allowed = policy.allows_some_host(RECEIVE, segment.vlan, group)
        else:
            is_allowed = policy.allows(RECEIVE, segment.vlan, host, group)
        if not is_allowed:
            reason = refusals.DENIED_BY_RULE
        elif group not in self._groups.ssm:
            return record, dialect
        elif translated := self._groups.translate(record, dialect):
            # A mapped host can defend its sources, unless it is too old to answer a query in time.
            return translated, dialect if dialect is Dialect.JOIN_ONLY else Dialect.SOURCE_FILTERS
        else:
            reason = refusals.NEEDS_SOURCE
        self._journal.refuse(
            "join refused", segment.port, reason, now, segment.vlan, host=host or bytes(len(group)), group=group
        )
        return None
