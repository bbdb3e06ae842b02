"""The members of every port, within the limits on their number."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from mcastd.membership import refusals
from mcastd.membership.filters import NOTHING, Filter
from mcastd.membership.joins import JoinOrigin
from mcastd.membership.member import Member
from mcastd.membership.messages import Dialect, Hiding, Query, Record, Reporter, Segment, Send
from mcastd.membership.querier import FIRST_RESPONSE_TIME, query_about
from mcastd.membership.settings import MembershipSettings
from mcastd.membership.tracking import MAX_SIZE, HostChange, Step
from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import AT_ONCE


class MemberKey(NamedTuple):
    port: Port
    vlan: Vlan
    group: Address

    @property
    def segment(self) -> Segment:
        return Segment(self.port, self.vlan, len(self.group))


class GroupRecords(NamedTuple):
    """One report's records about one group."""

    key: MemberKey
    records: list[Record]
    dialect: Dialect = Dialect.SOURCE_FILTERS
    hiding: Hiding | None = None  # why its sender may speak for other hosts too
    reporter: Reporter | None = None
    lifetime: float | None = None  # of a join that no report has made, but that is presumed of a host which has moved


class Usage(NamedTuple):
    groups: int
    sources: int


@dataclass(slots=True)
class FilterChanged:
    key: MemberKey
    filter: Filter
    origin: JoinOrigin = JoinOrigin.REPORT


@dataclass(slots=True)
class JoinRefused:
    key: MemberKey
    reason: str


@dataclass(slots=True)
class Leaving:
    key: MemberKey


@dataclass(slots=True)
class MemberHostChanged:
    key: MemberKey
    change: HostChange


Effect: TypeAlias = Send | FilterChanged | JoinRefused | Leaving | MemberHostChanged


_MAX_RECORDS_PER_GROUP = 4  # in one report. Hosts send two at most, and each costs a pass over the sources
_MAX_WAITING = 256  # on one port
_MAX_TRACKED_ON_A_PORT = 16_384  # hosts and their sources, counted once for each group
_MAX_TRACKED = 524_288
_OFFER_TIME = 1.25 * FIRST_RESPONSE_TIME  # after which room that nobody has taken is offered to the next


class Router:
    """Owns the members and their timers. A member is listed exactly while its filter admits something."""

    def __init__(self, settings: Callable[[Segment], MembershipSettings], tells_of_hosts: bool = True) -> None:
        self.leaving: dict[MemberKey, float] = {}  # members that wait out their last queries, and until when
        self._settings = settings
        self._tells_of_hosts = tells_of_hosts
        self._members: dict[Port, dict[MemberKey, Member]] = {}
        self._count = 0
        self._source_counts: Counter[Port] = Counter()
        self._source_count = 0
        self._tracked_counts: dict[Port, int] = {}
        self._tracked_count = 0
        self._waiting: dict[Port, dict[MemberKey, str]] = {}  # why each was refused. It is asked when there is room
        self._next_offer: float | None = None
        self._timers: Deadlines[MemberKey] = Deadlines()
        self._suspended: dict[SwitchId, float] = {}

    def members_on(self, port: Port) -> Mapping[MemberKey, Member]:
        return self._members.get(port, {})

    def suspend(self, switch: SwitchId, now: float) -> None:
        """Stop the clock for members that no query can reach. Their switch goes on serving them."""
        self._suspended.setdefault(switch, now)

    def resume(self, switch: SwitchId, now: float) -> None:
        """Restart a switch's timers. Members get back the time that they lost, and enough more to answer one query."""
        if (since := self._suspended.pop(switch, None)) is not None:
            for port in [port for port in self._members if port.switch == switch]:
                for key, member in self._members[port].items():
                    member.postpone(now - since + FIRST_RESPONSE_TIME)
                    self._timers.set(key, _next_deadline(member))

    def forget(self, port: Port) -> list[Effect]:
        """Drop the members of a port that went down or became a trunk. Nothing is said of their hosts."""
        self._waiting.pop(port, None)
        effects = [effect for key in list(self.members_on(port)) for effect in self._remove(key)]
        self._members.pop(port, None)
        del self._source_counts[port]
        self._tracked_counts.pop(port, None)
        return effects

    def remove(self, key: MemberKey) -> list[Effect]:
        """Drop a member that the config no longer allows."""
        return self._all_leave(key, "config") + self._remove(key)

    def _remove(self, key: MemberKey) -> list[Effect]:
        """Drop one member at once, and offer its room to one that was refused."""
        if self._waiting:
            self._next_offer = AT_ONCE
        return [self._drop(key), *self._offer_room(key.port)]

    def evict(self, key: MemberKey, reason: str) -> list[Effect]:
        """Drop a member that is over a limit. It is asked again when there is room."""
        self._next_offer = AT_ONCE  # a port's limit may leave room for another port
        return [*self._all_leave(key, "limit"), self._drop(key), self._refuse(key, reason)]

    def _drop(self, key: MemberKey) -> FilterChanged:
        member = self._members[key.port].pop(key)
        self._count -= 1
        self._source_counts[key.port] -= member.size
        self._source_count -= member.size
        self._count_tracked(key.port, -member.tracker.size)
        self._timers.cancel(key)
        self.leaving.pop(key, None)
        return FilterChanged(key, NOTHING)

    def adopt(self, key: MemberKey, member: Member, now: float) -> list[Effect]:
        """Go on with another router's member, and its timers."""
        self._members.setdefault(key.port, {})
        member.settings = self._settings(key.segment)
        self._count_tracked(key.port, member.tracker.size)
        joins = self._tell(key, member.tracker.everyone(Step.JOINED))
        return joins + self._store(key, member, NOTHING, 0, [], now)

    def newest_first(self, port: Port | None = None) -> list[tuple[MemberKey, Member]]:
        """Return the members of one port, or else of all."""
        tables = [self.members_on(port)] if port else self._members.values()
        return sorted((item for members in tables for item in members.items()), key=lambda item: item[1].since)[::-1]

    def usage(self, port: Port | None = None) -> Usage:
        """Return how many groups and sources one port's members hold, or else all members."""
        if port is None:
            return Usage(self._count, self._source_count)
        return Usage(len(self.members_on(port)), self._source_counts[port])

    def on_records(self, report: GroupRecords, now: float) -> list[Effect]:
        """Take one report's records about one group."""
        key, records, dialect, _, reporter, lifetime = report
        port = key.port
        settings = self._settings(key.segment)
        members = self._members.setdefault(port, {})
        if known := members.get(key):
            member = known
            member.settings = settings
            before = member.filter
            size = member.size
        else:
            member = Member(key.group, settings, now)
            before = NOTHING
            size = 0
        member.reporter = reporter.address if reporter else b""
        tracked = member.tracker.size
        host_changes: list[Effect] = []
        queries: list[Query] = []
        effects: list[Effect] = []
        for record in records[:_MAX_RECORDS_PER_GROUP]:
            if (record.sources or size) and (needed := member.sources_after(record)):
                rooms = self._rooms(port, settings, size)
                if reason := next((reason for reason, room in rooms.items() if needed > room), None):
                    effects.append(self._refuse(key, reason))
                    record = member.trimmed(record, min(rooms.values()))
            if (change := self._track(member, record, report, tracked, now)) and self._tells_of_hosts:
                host_changes.append(MemberHostChanged(key, change))
            queries += member.on_record(record, dialect, now, lifetime)
        if len(records) > _MAX_RECORDS_PER_GROUP:
            effects.append(JoinRefused(key, "too many records for one group"))
        if known is None:
            if len(members) >= settings.max_groups_per_port and member.filter != NOTHING:
                return [self._refuse(key, refusals.TOO_MANY_GROUPS_ON_PORT)]
            if self._count >= settings.max_groups and member.filter != NOTHING:
                return [self._refuse(key, refusals.TOO_MANY_GROUPS)]
        if self._waiting and not effects:
            self._stop_waiting(key)
        self._count_tracked(port, member.tracker.size - tracked)
        return effects + host_changes + self._store(key, member, before, size, queries, now)

    def _track(
        self, member: Member, record: Record, report: GroupRecords, counted: int, now: float
    ) -> HostChange | None:
        """Note which host a record is from. `counted` is the part of the member's hosts that the counts include."""
        settings = member.settings
        if report.lifetime is not None:
            member.tracker.hide(Hiding.NOT_YET_KNOWN, now + report.lifetime)
            return None
        if report.reporter is None:
            member.tracker.hide(Hiding.NO_ADDRESS, now + settings.membership_interval)
            return None
        spare_on_port = _MAX_TRACKED_ON_A_PORT - self._tracked_counts.get(report.key.port, 0)
        room = min(MAX_SIZE, counted + spare_on_port, counted + _MAX_TRACKED - self._tracked_count)
        return member.tracker.on_record(record, report.reporter, report.hiding, settings, now, room)

    def keeps(self, key: MemberKey, source: Address, now: float) -> bool:
        """Return whether the member would still want the source if nobody answered its last queries."""
        return self._members[key.port][key].keeps(source, now)

    def cut_short(self, key: MemberKey, now: float) -> list[Effect]:
        if (member := self.members_on(key.port).get(key)) is None:
            return []
        before, size = member.filter, member.size
        member.cut_short(now)
        return self._store(key, member, before, size, [], now)

    def on_host_gone(self, key: MemberKey, mac: Mac, now: float) -> list[Effect]:
        """Treat a host that has moved to another port as if it had sent a leave."""
        if (member := self.members_on(key.port).get(key)) is None:
            return []
        tracked = member.tracker.size
        leaves = self._tell(key, member.tracker.on_host_moved(mac))
        self._count_tracked(key.port, member.tracker.size - tracked)
        return leaves + self._store(key, member, member.filter, member.size, member.on_host_gone(now), now)

    def on_query(self, segment: Segment, query: Query, now: float) -> list[Effect]:
        """Take another querier's query about a group, which follows a leave."""
        key = MemberKey(segment.port, segment.vlan, query.group or b"")
        if member := self.members_on(segment.port).get(key):
            member.settings = self._settings(segment)
            member.on_query(query, now)
            return self._store(key, member, member.filter, member.size, [], now)
        return []

    def on_timer(self, now: float) -> list[Effect]:
        effects: list[Effect] = []
        if self._next_offer is not None and self._next_offer <= now:
            effects += self._offer_unused_room(now)
        for key in self._timers.pop_due(now, limit=64):
            if key.port.switch not in self._suspended:
                member = self._members[key.port][key]
                if member.tracker.next_deadline <= now:
                    effects += self._expire_hosts(key, member, now)
                if member.next_deadline() > now:
                    self._timers.set(key, _next_deadline(member))
                    continue
                before, size = member.filter, member.size
                effects += self._store(key, member, before, size, member.on_timer(now), now)
        return effects

    def next_deadline(self) -> float | None:
        return earliest(self._timers.next(), self._next_offer)

    def _expire_hosts(self, key: MemberKey, member: Member, now: float) -> list[Effect]:
        tracked = member.tracker.size
        changes = member.tracker.on_timer(now)
        self._count_tracked(key.port, member.tracker.size - tracked)
        return self._tell(key, changes)

    def _all_leave(self, key: MemberKey, cause: str) -> list[Effect]:
        return self._tell(key, self._members[key.port][key].tracker.everyone(Step.LEFT, cause))

    def _tell(self, key: MemberKey, changes: list[HostChange]) -> list[Effect]:
        return [MemberHostChanged(key, change) for change in changes] if changes and self._tells_of_hosts else []

    def _count_tracked(self, port: Port, growth: int) -> None:
        if growth:
            self._tracked_counts[port] = self._tracked_counts.get(port, 0) + growth
            self._tracked_count += growth

    def _rooms(self, port: Port, settings: MembershipSettings, size: int) -> dict[str, int]:
        """How many sources each limit leaves to a member that holds `size`."""
        return {
            refusals.TOO_MANY_SOURCES_IN_FILTER: settings.max_sources_per_group,
            refusals.TOO_MANY_SOURCES_ON_PORT: settings.max_sources_per_port - self._source_counts[port] + size,
            refusals.TOO_MANY_SOURCES: settings.max_sources - self._source_count + size,
        }

    def _store(
        self, key: MemberKey, member: Member, before: Filter, size: int, queries: list[Query], now: float
    ) -> list[Effect]:
        after = member.filter
        members = self._members[key.port]
        count = len(members)
        growth = member.size - size
        if growth:
            self._source_counts[key.port] += growth
            self._source_count += growth
        effects: list[Effect] = [] if after == before else [FilterChanged(key, after)]
        was_leaving = self.leaving.pop(key, None) if self.leaving else None
        if (until := member.leaves_at(now)) is not None:
            self.leaving[key] = until
            if not was_leaving:
                effects.append(Leaving(key))
        if after == NOTHING:
            members.pop(key, None)
            self._timers.cancel(key)
            self._count_tracked(key.port, -member.tracker.size)
            effects += self._tell(key, member.tracker.everyone(Step.LEFT, "timed-out"))
        else:
            members[key] = member
            # A renewal leaves the timer where it is, or each round of queries would fill the heap with dead items.
            self._timers.bring_forward(key, _next_deadline(member))
        self._count += len(members) - count
        if len(members) < count or growth < 0:
            effects += self._offer_room(key.port)
            if self._waiting:
                self._next_offer = earliest(self._next_offer, now + _OFFER_TIME)
        return effects + [Send(key.segment, query) for query in queries] if queries else effects

    def _refuse(self, key: MemberKey, reason: str) -> JoinRefused:
        if len(waiting := self._waiting.setdefault(key.port, {})) < _MAX_WAITING:
            waiting[key] = reason
        return JoinRefused(key, reason)

    def _stop_waiting(self, key: MemberKey) -> None:
        if key in (waiting := self._waiting.get(key.port, {})):
            del waiting[key]
            if not waiting:
                del self._waiting[key.port]

    def _offer_room(self, port: Port) -> list[Effect]:
        """Ask about one group that was refused, so that its viewer need not wait for the next general query."""
        if not self._waiting:
            return []
        with_room = (p for p, keys in self._waiting.items() if self._has_room(next(iter(keys))))
        if (chosen := port if port in self._waiting else next(with_room, None)) is None:
            return []
        return self._ask_again(next(iter(self._waiting[chosen])))

    def _offer_unused_room(self, now: float) -> list[Effect]:
        """Offer room for a group that is still free, since the last to be asked may no longer want it."""
        self._next_offer = None
        for keys in self._waiting.values():
            key = next(
                (
                    key
                    for key, reason in keys.items()
                    if reason in (refusals.TOO_MANY_GROUPS_ON_PORT, refusals.TOO_MANY_GROUPS)
                ),
                None,
            )
            if key and self._has_room(key) and self._count < self._settings(key.segment).max_groups:
                self._next_offer = now + _OFFER_TIME
                return self._ask_again(key)
        return []

    def _ask_again(self, key: MemberKey) -> list[Effect]:
        self._stop_waiting(key)
        settings = self._settings(key.segment)
        return [Send(key.segment, query_about(key.group, settings, FIRST_RESPONSE_TIME))] if settings.querying else []

    def _has_room(self, key: MemberKey) -> bool:
        return len(self.members_on(key.port)) < self._settings(key.segment).max_groups_per_port


def _next_deadline(member: Member) -> float:
    return min(member.next_deadline(), member.tracker.next_deadline)
