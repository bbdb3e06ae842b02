"""The members of every port, and the querier that keeps them fresh."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from mcastd.membership.member import NOTHING, Filter, Member
from mcastd.membership.messages import Query, Report
from mcastd.membership.settings import Settings
from mcastd.model.addresses import Address, Vlan, is_link_local
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import Port


class MemberKey(NamedTuple):
    port: Port
    vlan: Vlan
    group: Address


@dataclass(slots=True)
class SendQuery:
    port: Port
    vlan: Vlan
    query: Query


@dataclass(slots=True)
class FilterChanged:
    key: MemberKey
    filter: Filter


@dataclass(slots=True)
class Refused:
    port: Port
    reason: str


Effect: TypeAlias = SendQuery | FilterChanged | Refused


class Router:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._members: dict[Port, dict[MemberKey, Member]] = {}
        self._member_timers: Deadlines[MemberKey] = Deadlines()
        self._query_timers: Deadlines[Port] = Deadlines()
        self._startup_queries_left: dict[Port, int] = {}

    def members(self) -> Iterator[tuple[MemberKey, Member]]:
        for members in self._members.values():
            yield from members.items()

    def start_querying(self, port: Port, now: float) -> None:
        self._startup_queries_left[port] = self._settings.robustness
        self._query_timers.set(port, now)

    def forget(self, port: Port) -> list[Effect]:
        """Stop querying a port that went down or became a trunk, and drop its members."""
        self._query_timers.cancel(port)
        self._startup_queries_left.pop(port, None)
        members = self._members.pop(port, {})
        for key in members:
            self._member_timers.cancel(key)
        return [FilterChanged(key, NOTHING) for key in members]

    def on_report(self, port: Port, vlan: Vlan, report: Report, now: float) -> list[Effect]:
        effects: list[Effect] = []
        members = self._members.setdefault(port, {})
        for record in report.records:
            if is_link_local(record.group):
                continue
            key = MemberKey(port, vlan, record.group)
            member = members.get(key) or Member(record.group, self._settings, now)
            if member.sources_after(record) > self._settings.max_sources_per_group:
                effects.append(Refused(port, "too many sources for one group"))
                continue
            before = member.filter
            queries = member.on_record(record, report.dialect, now)
            full = len(members) >= self._settings.max_groups_per_port
            if full and key not in members and member.filter != NOTHING:
                effects.append(Refused(port, "too many groups on one port"))
                continue
            effects += self._store(key, member, before, queries)
        return effects

    def on_timer(self, now: float) -> list[Effect]:
        effects: list[Effect] = []
        for key in self._member_timers.pop_due(now):
            member = self._members[key.port][key]
            before = member.filter
            effects += self._store(key, member, before, member.on_timer(now))
        for port in self._query_timers.pop_due(now):
            effects += self._general_queries(port, now)
        return effects

    def next_deadline(self) -> float | None:
        return earliest(self._member_timers.next(), self._query_timers.next())

    def _store(self, key: MemberKey, member: Member, before: Filter, queries: list[Query]) -> list[Effect]:
        after = member.filter
        effects: list[Effect] = [] if after == before else [FilterChanged(key, after)]
        if after == NOTHING:
            self._members[key.port].pop(key, None)
            self._member_timers.cancel(key)
        else:
            self._members[key.port][key] = member
            self._member_timers.set(key, member.next_deadline())
        return effects + [SendQuery(key.port, key.vlan, query) for query in queries]

    def _general_queries(self, port: Port, now: float) -> list[Effect]:
        """Ask untagged, and on each VLAN that has members. The first rounds are quicker (RFC 3376, 8.6)."""
        settings = self._settings
        left = self._startup_queries_left[port] = max(0, self._startup_queries_left[port] - 1)
        self._query_timers.set(port, now + settings.query_interval / (4 if left else 1))
        query = Query(
            None,
            settings.query_response_interval,
            robustness=settings.robustness,
            interval=settings.query_interval,
        )
        vlans = dict.fromkeys([None, *(key.vlan for key in self._members.get(port, ()))])
        return [SendQuery(port, vlan, query) for vlan in vlans]
