"""The members of every port, and the querier that keeps them fresh."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.membership.member import NOTHING, Filter, Member
from mcastd.membership.messages import Dialect, Query, Record, Report
from mcastd.membership.settings import Settings
from mcastd.model.addresses import Address, Vlan, is_link_local
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import Port, SwitchId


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

_FIRST_RESPONSE_TIME = 1.0  # viewers on a port that has just come up are waiting in the dark
_MAX_RECORDS_PER_GROUP = 4  # in one report. Hosts send two at most, and each costs a pass over the sources
_MAX_VLANS = 256


class Router:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._members: dict[Port, dict[MemberKey, Member]] = {}
        self._source_counts: Counter[Port] = Counter()
        self._member_timers: Deadlines[MemberKey] = Deadlines()
        self._query_timers: Deadlines[Port] = Deadlines()
        self._queries_sent: dict[Port, int] = {}
        self._vlans: dict[Vlan, None] = {None: None}
        self._suspended: dict[SwitchId, float] = {}

    def members(self) -> Iterator[tuple[MemberKey, Member]]:
        for members in self._members.values():
            yield from members.items()

    def start_querying(self, port: Port, now: float) -> None:
        self._queries_sent[port] = 0
        self._query_timers.set(port, now)

    def use_vlan(self, vlan: Vlan) -> list[Effect]:
        """A stream was seen on `vlan`, so viewers there must be asked, even those whose joins were never heard."""
        if vlan in self._vlans or len(self._vlans) > _MAX_VLANS:
            return []
        self._vlans[vlan] = None
        return [SendQuery(port, vlan, self._general_query(first=True)) for port in self._queries_sent]

    def suspend(self, switch: SwitchId, now: float) -> None:
        """Stop the clock for members that no query can reach. Their switch goes on serving them."""
        self._suspended.setdefault(switch, now)

    def resume(self, switch: SwitchId, now: float) -> None:
        """Members get back the time that they lost, and enough on top to answer one query."""
        if (since := self._suspended.pop(switch, None)) is not None:
            for port, members in self._members.items():
                for key, member in members.items() if port.switch == switch else ():
                    member.postpone(now - since + _FIRST_RESPONSE_TIME)
                    self._member_timers.set(key, member.next_deadline())

    def forget(self, port: Port) -> list[Effect]:
        """Stop querying a port that went down or became a trunk, and drop its members."""
        self._query_timers.cancel(port)
        self._queries_sent.pop(port, None)
        del self._source_counts[port]
        members = self._members.pop(port, {})
        for key in members:
            self._member_timers.cancel(key)
        return [FilterChanged(key, NOTHING) for key in members]

    def on_report(self, port: Port, vlan: Vlan, report: Report, now: float) -> list[Effect]:
        by_group: dict[Address, list[Record]] = {}
        for record in report.records:
            if not is_link_local(record.group):
                by_group.setdefault(record.group, []).append(record)
        return [
            effect
            for group, records in by_group.items()
            for effect in self._on_records(MemberKey(port, vlan, group), records, report.dialect, now)
        ]

    def on_timer(self, now: float) -> list[Effect]:
        effects: list[Effect] = []
        for key in self._member_timers.pop_due(now, limit=64):
            if key.port.switch not in self._suspended:
                member = self._members[key.port][key]
                before, size = member.filter, member.size
                effects += self._store(key, member, before, size, member.on_timer(now))
        for port in self._query_timers.pop_due(now, limit=64):
            effects += self._general_queries(port, now)
        return effects

    def next_deadline(self) -> float | None:
        return earliest(self._member_timers.next(), self._query_timers.next())

    def _on_records(self, key: MemberKey, records: list[Record], dialect: Dialect, now: float) -> list[Effect]:
        settings, members = self._settings, self._members.setdefault(key.port, {})
        member = members.get(key) or Member(key.group, settings, now)
        before, size = member.filter, member.size
        room = min(settings.max_sources_per_group, settings.max_sources_per_port - self._source_counts[key.port] + size)
        queries, refusals = [], []
        for record in records[:_MAX_RECORDS_PER_GROUP]:
            if member.sources_after(record) > room:
                refusals.append(Refused(key.port, "too many sources in a port's filters"))
            else:
                queries += member.on_record(record, dialect, now)
        if len(records) > _MAX_RECORDS_PER_GROUP:
            refusals.append(Refused(key.port, "too many records for one group"))
        if key not in members and len(members) >= settings.max_groups_per_port and member.filter != NOTHING:
            return [Refused(key.port, "too many groups on one port")]
        return [*refusals, *self._store(key, member, before, size, queries)]

    def _store(self, key: MemberKey, member: Member, before: Filter, size: int, queries: list[Query]) -> list[Effect]:
        after = member.filter
        self._source_counts[key.port] += member.size - size
        effects: list[Effect] = [] if after == before else [FilterChanged(key, after)]
        if after == NOTHING:
            self._members[key.port].pop(key, None)
            self._member_timers.cancel(key)
        else:
            self._members[key.port][key] = member
            self._member_timers.set(key, member.next_deadline())
        return effects + [SendQuery(key.port, key.vlan, query) for query in queries]

    def _general_queries(self, port: Port, now: float) -> list[Effect]:
        """Ask on each VLAN that has streams, or members here. The first rounds are quicker (RFC 3376, 8.6)."""
        sent = self._queries_sent[port] = self._queries_sent[port] + 1
        self._query_timers.set(
            port, now + self._settings.query_interval / (4 if sent < self._settings.robustness else 1)
        )
        vlans = self._vlans | dict.fromkeys(key.vlan for key in self._members.get(port, ()))
        return [SendQuery(port, vlan, self._general_query(first=sent == 1)) for vlan in vlans]

    def _general_query(self, first: bool) -> Query:
        settings = self._settings
        response = min(settings.query_response_interval, _FIRST_RESPONSE_TIME if first else inf)
        return Query(None, response, robustness=settings.robustness, interval=settings.query_interval)
