"""The whole fabric as one host, towards each router (RFC 4605, 4.1; RFC 3376, 5 and 7.2).

Groups are queued, and what to say about one is decided when its turn comes. Queries are answered without the random
delay, which only serves to spread the answers of many hosts.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain, islice
from math import inf

from mcastd.membership.filters import NOTHING, Filter
from mcastd.membership.groups import Groups
from mcastd.membership.joins import JoinTable
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report, Segment, Send, current_state
from mcastd.membership.settings import RFC_DEFAULTS, MembershipSettings
from mcastd.model.addresses import Address
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import Port

_BATCH = 64
_PACE = 0.01  # between batches, which a router's CPU must take
_REPEAT_INTERVAL = 0.5
_SWEEP_INTERVAL = 0.1  # general queries are answered at most this often
_MAX_ASKED = 1024


@dataclass(slots=True)
class _Change:
    """How many more reports must carry the new mode, or else each source that changed."""

    mode: int = 0
    sources: dict[Address, int] = field(default_factory=dict)


@dataclass(slots=True)
class _Upstream:
    reported: dict[Address, Filter] = field(default_factory=dict)
    touched: dict[Address, None] = field(default_factory=dict)
    repeats: dict[Address, None] = field(default_factory=dict)
    changes: dict[Address, _Change] = field(default_factory=dict)
    asked: dict[Address, frozenset[Address]] = field(default_factory=dict)  # no source stands for the whole group
    older_until: dict[Dialect, float] = field(default_factory=dict)
    swept_at: float = -inf


class Proxy:
    """Owns what each router has been told, and the groups that wait to be reported to it."""

    def __init__(
        self,
        wanted: Callable[[Segment, Address], Filter],
        settings: Callable[[Segment], MembershipSettings],
        dialect: Callable[[Segment], Dialect],
        groups: Groups,
    ) -> None:
        """`dialect` gives the oldest version that a segment's routers are known to speak."""
        self._dialect = dialect
        self._wanted = wanted
        self._settings = settings
        self._groups = groups
        self._upstreams: dict[Segment, _Upstream] = {}
        self._turns: Deadlines[Segment] = Deadlines()
        self._repeats: Deadlines[tuple[Segment, Address]] = Deadlines()

    def configure(self, groups: Groups) -> None:
        self._groups = groups

    def segments_on(self, port: Port) -> list[Segment]:
        return [segment for segment in self._upstreams if segment.port == port]

    def touch(self, segment: Segment, groups: Iterable[Address], now: float) -> None:
        """Queue these groups, since what the fabric wants of them may have changed."""
        self._upstreams.setdefault(segment, _Upstream()).touched.update(dict.fromkeys(groups))
        self._wake(segment, now)

    def touch_reported(self, port: Port, now: float) -> None:
        """Queue every group that has been reported on a port, since it may no longer be wanted."""
        for segment in self.segments_on(port):
            self.touch(segment, self._upstreams[segment].reported, now)

    def touch_joined(self, port: Port, joins: JoinTable, reports_on: Callable[[Segment], bool], now: float) -> None:
        """Queue every group that is in demand, on those segments of a port for which `reports_on` holds."""
        for vlan, family in joins.vlan_families_in_demand():
            segment = Segment(port, vlan, family)
            if reports_on(segment):
                self.touch(segment, joins.groups_in_demand(vlan, family), now)

    def repeat_all(self, port: Port, now: float) -> None:
        """Report everything on a port again, as if each of its segments had heard a general query."""
        for segment in self.segments_on(port):
            self.on_query(segment, Query(None, 0), now)

    def on_query(self, segment: Segment, query: Query, now: float) -> None:
        upstream = self._upstreams.setdefault(segment, _Upstream())
        if query.group is None:
            if query.dialect is not Dialect.SOURCE_FILTERS:
                interval = max(self._settings(segment).membership_interval, RFC_DEFAULTS.membership_interval)
                upstream.older_until[query.dialect] = now + interval
            if now >= upstream.swept_at + _SWEEP_INTERVAL:
                upstream.swept_at = now
                upstream.asked |= dict.fromkeys(upstream.reported, frozenset())
        elif query.group in upstream.reported:
            sources, earlier = frozenset(query.sources), upstream.asked.get(query.group)
            if earlier is not None:
                sources = earlier | sources if earlier and sources and len(earlier) < _MAX_ASKED else frozenset()
            upstream.asked[query.group] = sources
        self._wake(segment, now)

    def forget(self, segment: Segment) -> None:
        self._upstreams.pop(segment, None)
        self._turns.cancel(segment)

    def on_timer(self, now: float) -> list[Send]:
        for segment, group in self._repeats.pop_due(now):
            if segment in self._upstreams:
                self._upstreams[segment].repeats[group] = None
                self._wake(segment, now)
        turns = [(segment, self._take_turn(segment, now)) for segment in self._turns.pop_due(now, limit=2)]
        return [Send(segment, report) for segment, report in turns if report.records]

    def next_deadline(self) -> float | None:
        return earliest(self._turns.next(), self._repeats.next())

    def _wake(self, segment: Segment, now: float) -> None:
        if segment not in self._turns:
            self._turns.set(segment, now)

    def _take_turn(self, segment: Segment, now: float) -> Report:
        upstream = self._upstreams[segment]
        settings = self._settings(segment)
        records = []
        heard_lately = [older for older, until in upstream.older_until.items() if until > now]
        dialect = min(settings.dialect, self._dialect(segment), *heard_lately)
        # The newest get a share too, so that one port's burst of joins doesn't hold up another's join.
        turn = chain(islice(reversed(upstream.touched), _BATCH // 4), upstream.touched, upstream.repeats)
        for group in dict.fromkeys(islice(turn, _BATCH)):
            upstream.touched.pop(group, None)
            upstream.repeats.pop(group, None)
            self._note_change(upstream, group, self._wanted(segment, group), settings.robustness)
            records += _change_records(upstream, group)
            if group in upstream.changes:
                self._repeats.set((segment, group), now + _REPEAT_INTERVAL)
        for group in list(islice(upstream.asked, _BATCH)):
            records += _answer(group, upstream.reported.get(group, NOTHING), upstream.asked.pop(group))
        if upstream.touched or upstream.repeats or upstream.asked:
            self._turns.set(segment, now + _PACE)
        if dialect is Dialect.SOURCE_FILTERS:
            return Report(dialect, tuple(records))
        # An older report can't name sources, so it says nothing of source-specific groups (RFC 4605, 4.3).
        groups = dict.fromkeys(record.group for record in records if record.group not in self._groups.ssm)
        kinds = {True: RecordType.IS_EX, False: RecordType.TO_IN}
        return Report(dialect, tuple(Record(kinds[group in upstream.reported], group) for group in groups))

    def _note_change(self, upstream: _Upstream, group: Address, new: Filter, robustness: int) -> None:
        old = upstream.reported.pop(group, NOTHING)
        if new != NOTHING:
            upstream.reported[group] = new
        if old.exclude != new.exclude:
            upstream.changes[group] = _Change(robustness)
        elif old != new:
            change = upstream.changes.setdefault(group, _Change())
            change.sources |= dict.fromkeys(old.sources ^ new.sources, robustness)


def _change_records(upstream: _Upstream, group: Address) -> list[Record]:
    change, wanted = upstream.changes.pop(group, None), upstream.reported.get(group, NOTHING)
    if change is None:
        return []
    if change.mode:
        records = [Record(RecordType.TO_EX if wanted.exclude else RecordType.TO_IN, group, wanted.sources)]
        change.mode -= 1
    else:
        allowed = frozenset(filter(wanted.admits, change.sources))
        parts = (RecordType.ALLOW, allowed), (RecordType.BLOCK, frozenset(change.sources) - allowed)
        records = [Record(kind, group, sources) for kind, sources in parts if sources]
        change.sources = {source: left - 1 for source, left in change.sources.items() if left > 1}
    if change.mode or change.sources:
        upstream.changes[group] = change
    return records


def _answer(group: Address, wanted: Filter, asked: frozenset[Address]) -> list[Record]:
    if asked:
        wanted = Filter(False, frozenset(filter(wanted.admits, asked)))
    if wanted == NOTHING:
        return []
    return [current_state(group, wanted)]
