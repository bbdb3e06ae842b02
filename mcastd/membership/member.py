"""The router state machine for one group on one port (RFC 3376, 6 and 7.3; RFC 3810, 7 and 8.3).

In INCLUDE mode a member wants the sources whose timers run. In EXCLUDE mode it wants all but the blocked
ones; the running timers then say what to fall back to when the group's own timer ends. Addresses are opaque
here, so IGMP and MLD differ only in their wire formats.
"""

from collections.abc import Iterable, Mapping
from math import inf

from mcastd.membership.filters import EVERYTHING, NOTHING, Filter
from mcastd.membership.messages import EXCLUDE_TYPES, Dialect, Query, Record, RecordType
from mcastd.membership.settings import MembershipSettings
from mcastd.membership.tracking import Tracker
from mcastd.model.addresses import Address

_LEAVES = RecordType.TO_IN, RecordType.TO_EX, RecordType.BLOCK
_NONE: frozenset[Address] = frozenset()
# Most members name no source and have no older host. They share these, so a member's mappings are never changed.
_NO_SOURCES: Mapping[Address, float] = {}
_NO_OLDER_HOSTS: Mapping[Dialect, float] = {}


class _LastQueries:
    """The queries that are still to be sent after a leave: how many, and when the next is due."""

    __slots__ = ("group_at", "group_left", "sources_at", "sources_left")

    def __init__(self) -> None:
        self.group_left = 0
        self.group_at = inf
        self.sources_left: dict[Address, int] = {}
        self.sources_at = inf

    def next_deadline(self) -> float:
        return min(self.group_at, self.sources_at)


class Member:
    """Owns the timers of one group on one port, from which its source filter follows."""

    __slots__ = (
        "_asking", "_blocked", "_exclude_until", "_older_until", "_requested", "group", "reporter", "settings", "since",
        "tracker",
    )  # fmt: skip

    def __init__(self, group: Address, settings: MembershipSettings, now: float) -> None:
        self.group = group
        self.since = now
        self.settings = settings
        self.reporter: Address = b""  # the last host to report
        self.tracker = Tracker()  # whoever gives the member a record must first give it to this
        self._exclude_until: float | None = None  # the group timer; None is INCLUDE mode
        self._requested = _NO_SOURCES  # the source timers
        self._blocked = _NONE
        self._older_until = _NO_OLDER_HOSTS
        self._asking: _LastQueries | None = None

    @property
    def filter(self) -> Filter:
        if self._exclude_until is None:
            return Filter(False, frozenset(self._requested)) if self._requested else NOTHING
        return Filter(True, self._blocked) if self._blocked else EVERYTHING

    @property
    def expires(self) -> float:
        return max([self._exclude_until or self.since, *self._requested.values()])

    def dialect(self, now: float) -> Dialect:
        """Return the oldest version that some host on the port still speaks."""
        if not self._older_until:
            return self.settings.dialect
        present = [dialect for dialect, until in self._older_until.items() if until > now]
        return min([self.settings.dialect, *present])

    @property
    def size(self) -> int:
        return len(self._requested) + len(self._blocked)

    def postpone(self, seconds: float) -> None:
        if self._exclude_until is not None:
            self._exclude_until += seconds
        if self._requested:
            self._requested = {source: until + seconds for source, until in self._requested.items()}
        self.tracker.postpone(seconds)

    def leaves_at(self, now: float) -> float | None:
        """Return when the last timer ends that a leave has lowered, if there is one."""
        soon = now + self.settings.last_member_query_time
        if not self._requested:
            return self._exclude_until if self._exclude_until is not None and self._exclude_until <= soon else None
        if self.next_deadline() > soon:
            return None
        return max((t for t in (self._exclude_until or inf, *self._requested.values()) if t <= soon), default=None)

    def keeps(self, source: Address, now: float) -> bool:
        """Return whether the member would still want a source if nobody answered its last queries."""
        until = self._requested.get(source) or (source not in self._blocked and self._exclude_until) or now
        return until > now + self.settings.last_member_query_time

    def cut_short(self, now: float) -> None:
        """End the timers that a leave has lowered. A query has gone out, so any remaining host will join again."""
        self._expire(now + self.settings.last_member_query_time)

    def sources_after(self, record: Record) -> int:
        """Return at most how many sources the member would hold after `record`."""
        if record.type in EXCLUDE_TYPES:
            return len(record.sources)
        if record.type is RecordType.BLOCK and self._exclude_until is None:
            return len(self._requested)
        return self.size + sum(s not in self._requested and s not in self._blocked for s in record.sources)

    def trimmed(self, record: Record, room: int) -> Record:
        """Cut a record down to a limit on sources. It keeps those that the member holds, so that they are renewed."""
        held = frozenset(s for s in record.sources if s in self._requested or s in self._blocked)
        spare = room - self.sources_after(record._replace(sources=held))
        return record._replace(sources=held.union(sorted(record.sources - held)[: max(0, spare)]))

    def on_record(self, record: Record, dialect: Dialect, now: float, lifetime: float | None = None) -> list[Query]:
        """Take a record. One that is only presumed has a `lifetime`, which never shortens what the member has."""
        kind, _, sources = record
        renewed = now + self.settings.membership_interval
        if lifetime is not None:
            renewed = max(now + lifetime, self.expires)
        if dialect is not Dialect.SOURCE_FILTERS and kind is not RecordType.TO_IN:
            self._older_until = {**self._older_until, dialect: renewed}
        if not sources and kind in EXCLUDE_TYPES:  # as in nearly every report. The state before it makes no difference
            self._requested = _NO_SOURCES
            self._blocked = _NONE
            self._exclude_until = renewed
            return self._due_queries(now) if self._asking else []
        self._expire(now)

        # Older hosts can't defend a source, and the oldest don't answer a group query in time (7.3.2).
        oldest = self.dialect(now)
        if oldest is not Dialect.SOURCE_FILTERS:
            if kind is RecordType.BLOCK or (kind is RecordType.TO_IN and oldest is Dialect.JOIN_ONLY):
                return []
            if kind is RecordType.TO_EX:
                sources = frozenset()

        match kind:  # the tables of 6.4.1 and 6.4.2
            case RecordType.IS_IN | RecordType.ALLOW:
                self._request(sources, renewed)
            case RecordType.TO_IN:
                self._request(sources, renewed)
                self._ask_sources(self._requested.keys() - sources, now)
                self._ask_group(now)
            case RecordType.BLOCK:
                if self._exclude_until is not None:
                    unknown = sources.difference(self._blocked, self._requested)
                    self._requested = {**self._requested, **dict.fromkeys(unknown, self._exclude_until)}
                self._ask_sources(sources & self._requested.keys(), now)
            case RecordType.IS_EX:
                self._exclude(sources, renewed, renewed)
            case RecordType.TO_EX:
                self._exclude(sources, self._exclude_until or renewed, renewed)
                self._ask_sources(self._requested, now)
        queries = self._due_queries(now)  # they also find a host that fast leave has missed
        may_narrow = self.settings.fast_leave and oldest is Dialect.SOURCE_FILTERS and kind in _LEAVES
        if may_narrow and (tracked := self.tracker.wanted(now)) is not None:
            self._narrow(tracked)
        return queries

    def on_host_gone(self, now: float) -> list[Query]:
        """Ask whether anyone else is watching, as after a leave. The oldest hosts would not answer in time."""
        if self.dialect(now) is not Dialect.JOIN_ONLY:
            self._ask_sources(self._requested, now)
            self._ask_group(now)
        return self._due_queries(now)

    def on_query(self, query: Query, now: float) -> None:
        """Lower the timers for another router's query about this group, as for mcastd's own (section 6.6.1)."""
        if query.suppress:
            return
        lowered = now + self.settings.robustness * query.max_response
        self._lower_sources(self._requested.keys() & query.sources, lowered)
        if not query.sources and self._exclude_until is not None:
            self._exclude_until = min(self._exclude_until, lowered)

    def on_timer(self, now: float) -> list[Query]:
        self._expire(now)
        return self._due_queries(now)

    def next_deadline(self) -> float:
        deadline = self._exclude_until or inf
        if self._asking:
            deadline = min(deadline, self._asking.next_deadline())
        return min(deadline, *self._requested.values()) if self._requested else deadline

    def _request(self, sources: frozenset[Address], until: float) -> None:
        self._requested = {**self._requested, **dict.fromkeys(sources, until)}
        self._blocked = self._blocked - sources or _NONE

    def _exclude(self, sources: frozenset[Address], unknown_until: float, until: float) -> None:
        """A listed source is blocked only if no other host on the port may still want it."""
        blocked = sources.difference(self._requested) if self._exclude_until is None else self._blocked & sources
        self._blocked = blocked or _NONE
        self._requested = {s: self._requested.get(s, unknown_until) for s in sources - blocked}
        self._exclude_until = until

    def _narrow(self, wanted: Filter) -> None:
        """Drop now what the queries would drop, since no host wants it."""
        if not wanted.exclude:
            if self._exclude_until is not None:
                self._requested = {**dict.fromkeys(wanted.sources, self._exclude_until), **self._requested}
            self._exclude_until, self._blocked = None, _NONE
        unwanted = {source for source in self._requested if not wanted.admits(source)}
        self._requested = {source: until for source, until in self._requested.items() if source not in unwanted}
        if self._exclude_until is not None:
            self._blocked |= unwanted

    def _expire(self, now: float) -> None:
        """End the timers that have run out (sections 6.3 and 6.5)."""
        if self._requested and (ended := [source for source, until in self._requested.items() if until <= now]):
            self._blocked = self._blocked.union(ended)
            self._requested = {source: until for source, until in self._requested.items() if until > now}
        if self._exclude_until is None or self._exclude_until <= now:
            self._exclude_until, self._blocked = None, _NONE

    def _ask_group(self, now: float) -> None:
        """Begin the group-specific queries (section 6.6.3.1). A repeated leave neither restarts nor adds to them."""
        lowered = now + self.settings.last_member_query_time
        if self.settings.querying and self._exclude_until is not None and self._exclude_until > lowered:
            self._exclude_until = lowered
            self._asking = self._asking or _LastQueries()
            self._asking.group_left = self.settings.robustness
            self._asking.group_at = now

    def _ask_sources(self, sources: Iterable[Address], now: float) -> None:
        """Begin the group-and-source-specific queries about some sources (section 6.6.3.2)."""
        lowered = now + self.settings.last_member_query_time
        if self.settings.querying and (asked := self._lower_sources(sources, lowered)):
            self._asking = self._asking or _LastQueries()
            self._asking.sources_left.update(dict.fromkeys(asked, self.settings.robustness))
            self._asking.sources_at = now

    def _lower_sources(self, sources: Iterable[Address], until: float) -> list[Address]:
        """Have these sources' timers end no later than a time. Return the sources whose timers that changes."""
        later = [source for source in sources if self._requested[source] > until]
        if later:
            self._requested = {**self._requested, **dict.fromkeys(later, until)}
        return later

    def _due_queries(self, now: float) -> list[Query]:
        """Return the queries that are due. One about what a host has since confirmed carries the suppress flag."""
        queries: list[Query] = []
        asking = self._asking
        if asking is None:
            return queries
        lowered = now + self.settings.last_member_query_time
        again = now + self.settings.last_member_query_interval
        if asking.group_at <= now:
            if self._exclude_until is not None:
                queries.append(self._query((), self._exclude_until > lowered))
            asking.group_left -= 1
            asking.group_at = again if asking.group_left else inf
        if asking.sources_at <= now:
            asked = {s: left for s, left in asking.sources_left.items() if s in self._requested}
            for suppress in (True, False):
                if sources := sorted(s for s in asked if (self._requested[s] > lowered) == suppress):
                    queries.append(self._query(tuple(sources), suppress))
            asking.sources_left = {s: left - 1 for s, left in asked.items() if left > 1}
            asking.sources_at = again if asking.sources_left else inf
        if asking.next_deadline() == inf:
            self._asking = None
        return queries

    def _query(self, sources: tuple[Address, ...], suppress: bool) -> Query:
        settings = self.settings
        return Query(
            self.group,
            settings.last_member_query_interval,
            sources,
            suppress,
            settings.robustness,
            settings.query_interval,
            settings.dialect,
        )
