"""Hosts that turn up on a port, such as virtual machines that migrate.

Such a host has no reason to repeat its joins, and would get nothing until the next general query. So it is queried now.
It may take its time to answer, so what it had joined on another port is presumed meanwhile, under the new port's VLANs,
rules and limits. A presumed join ends unless the host confirms it.

A host is seen by the first frame that the bridge hears from it on a port, and in every unicast mode by a RARP.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from mcastd.bridging.hosts import is_host_mac
from mcastd.controller.events import HostHeard, HostLeftMember, RarpHeard, TagFormHeard
from mcastd.controller.membership.members import Members
from mcastd.controller.membership.reports import Reports
from mcastd.fabric.events import PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership.filters import NOTHING
from mcastd.membership.joins import JoinOrigin
from mcastd.membership.messages import Segment, Send
from mcastd.membership.querier import query_about
from mcastd.membership.reporters import HostJoin, Reporters
from mcastd.membership.router import FilterChanged, GroupRecords
from mcastd.membership.settings import RFC_DEFAULTS
from mcastd.model.addresses import FAMILIES, IPV4, Mac, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import PLAIN_TAG
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events, Priority, Task, timer_task

_RESPONSE_TIME = 0.5  # so that even a viewer whose joins are not known waits for less than a second
_ROUND = 1.0  # one host is looked at no more often on one port
_QUERY_BURST = 4  # rounds that a port may be queried in at once, for its new hosts, and again for those that migrate
_QUERY_GAP = 2.0  # between further ones
# An IGMPv1 host takes its ten seconds, whatever a query says.
_PROBATION = RFC_DEFAULTS.query_response_interval + _ROUND


class _Appearance(NamedTuple):
    port: Port
    mac: Mac
    wire_vlan: Vlan
    is_announced: bool  # by a RARP, which is untagged, and speaks for each VLAN that the machine has


@dataclass(slots=True)
class _Budget:
    """When the queries that a port has had would all have been sent at the allowed rate."""

    paid_until: float = -inf

    def take(self, now: float) -> bool:
        paid_until = max(self.paid_until, now) + _QUERY_GAP
        if paid_until > now + _QUERY_BURST * _QUERY_GAP:
            return False
        self.paid_until = paid_until
        return True


class HostMoves:
    """Owns who made each join, the hosts that were sighted a moment ago, and each port's budgets of queries."""

    def __init__(self, model: Model, members: Members, reports: Reports) -> None:
        self._model = model
        self._members = members
        self._reports = reports
        self._reporters = Reporters(members.members_on)
        self._rounds_left: dict[_Appearance, int] = {}
        self._next_rounds: Deadlines[_Appearance] = Deadlines()
        self._budgets: dict[tuple[Port, bool], _Budget] = {}  # by port, and whether it is for hosts that migrate

    def tasks(self) -> list[Task]:
        reporters = self._reporters
        return [
            timer_task("ask a moved host again", Priority.TIMER, self._next_rounds, self._on_round, routine=True),
            Task("forget absent hosts", Priority.TIMER, reporters.next_deadline, reporters.on_timer, routine=True),
        ]

    # Who has joined what

    def on_records(self, event: GroupRecords, now: float) -> None:
        """Note a report, once the members have taken it."""
        if event.reporter and event.lifetime is None:
            is_member = event.key in self._members.members_on(event.key.port)
            self._reporters.on_report(event.key, event.reporter, is_member and not event.records[-1].is_leave)

    def on_filter(self, event: FilterChanged, now: float) -> None:
        if event.filter == NOTHING and event.origin is JoinOrigin.REPORT:
            self._reporters.on_member_gone(event.key)

    def on_port(self, change: PortChanged, now: float) -> None:
        """Remember the joins of a port that is about to lose its members, since its hosts may be on their way."""
        if not change.takes_hosts:
            self._reporters.on_port_gone(change.port, now)
            for is_migrating in (False, True):
                self._budgets.pop((change.port, is_migrating), None)

    # Hosts that turn up

    def on_heard(self, event: HostHeard | RarpHeard, now: float) -> Events:
        frame = event.frame
        if not is_host_mac(frame.source):
            return None
        appearance = _Appearance(event.port, frame.source, frame.vlan, isinstance(event, RarpHeard))
        if appearance in self._rounds_left:
            self._rounds_left[appearance] = max(self._rounds_left[appearance], 1)  # it may have been away meanwhile
            return None
        return self._look_at(appearance, None, now)

    def _on_round(self, appearance: _Appearance, now: float) -> Events:
        rounds_left = self._rounds_left.pop(appearance)
        return self._look_at(appearance, rounds_left - 1, now) if rounds_left else None

    def _look_at(self, appearance: _Appearance, rounds_left: int | None, now: float) -> Events:
        """Query a host, and presume its joins. `rounds_left` is None in its first round."""
        port, mac, wire_vlan, is_announced = appearance
        record = self._model.ports.get(port)
        if record is None or not record.takes_hosts:
            return None
        policy = record.policy
        vlans = [policy.vlan_of(wire_vlan)] if policy.admits(wire_vlan) else []
        joins = [join for join in self._reporters.elsewhere(mac, port) if _follows(join, appearance, policy)]
        segments = dict.fromkeys(join.key._replace(port=port).segment for join in joins)
        settings = self._members.settings(next(iter(segments), Segment(port, None, IPV4)))
        if rounds_left is None:
            rounds_left = settings.robustness - 1 if joins else 0
            if is_announced or not self._reporters.is_on(mac, port):
                segments |= dict.fromkeys(Segment(port, vlan, family) for vlan in vlans for family in FAMILIES)
        self._rounds_left[appearance] = rounds_left
        self._next_rounds.set(appearance, now + _ROUND)
        if not segments:
            return None

        budget = self._budgets.setdefault((port, is_announced or bool(joins)), _Budget())
        queries = [self._query(segment, mac) for segment in segments] if budget.take(now) else []
        # A host that can't be asked now has until the ordinary queries, as if it had reported.
        lifetime = _PROBATION if queries else settings.membership_interval
        self._reports.presume(port, joins, lifetime, now)
        # Any other frame may be from a second host with the same MAC.
        leaves = self._leave_old_ports(port, joins, now) if is_announced else []
        return [*leaves, *_tag_forms(port, joins), *queries]

    def _query(self, segment: Segment, mac: Mac) -> Send:
        """Return a general query. Where it would disturb other hosts, or another querier, it is for this host alone."""
        settings = self._members.settings(segment)
        is_shared = self._members.has_any(segment.port) or segment in self._model.routers
        is_alone = settings.querying and not is_shared
        return Send(segment, query_about(None, settings, _RESPONSE_TIME), None if is_alone else mac, is_urgent=True)

    def _leave_old_ports(self, port: Port, joins: list[HostJoin], now: float) -> list[HostLeftMember]:
        """Treat a move as a leave on the old port, unless no trunks join the two, and the host may be behind both."""
        nearby = [join for join in joins if self._model.partition.are_joined(join.key.port.switch, port.switch)]
        gone = [join for join in nearby if self._reporters.on_host_gone(join, now)]
        return [HostLeftMember(join.key, join.reporter.mac) for join in gone]


def _follows(join: HostJoin, appearance: _Appearance, policy: PortPolicy) -> bool:
    """Return whether a host is still on the VLAN of a join at the port where it was sighted."""
    vlan = join.key.vlan
    wire_vlans = [appearance.wire_vlan]
    if appearance.is_announced and join.reporter.wire_vlan:
        wire_vlans.append(join.reporter.wire_vlan)
    return any(policy.admits(wire_vlan) and policy.vlan_of(wire_vlan) == vlan for wire_vlan in wire_vlans)


def _tag_forms(port: Port, joins: list[HostJoin]) -> list[TagFormHeard]:
    """Return the unusual tags that a host used on its old port, without which it would not hear a query."""
    used = dict.fromkeys((join.reporter.wire_vlan, join.reporter.tag_form) for join in joins)
    return [TagFormHeard(port, wire_vlan, form) for wire_vlan, form in used if form != PLAIN_TAG]
