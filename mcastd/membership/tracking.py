"""Which hosts on a port have joined one group, and what each of them wants.

This lists a stream's viewers, and lets fast leave stop a stream without queries. IGMPv3 and MLDv2 allow it, since each
of their hosts answers every query itself (RFC 3376, A.2).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from mcastd.membership.filters import EVERYTHING, NOTHING, Filter, union
from mcastd.membership.messages import EXCLUDE_TYPES, Hiding, Record, RecordType, Reporter
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import Address, Mac

MAX_SIZE = 256  # hosts and their sources together

_NO_SOURCES: Mapping[Address, float] = MappingProxyType({})
_NOT_HIDDEN: Mapping[Hiding, float] = MappingProxyType({})


class Step(Enum):
    """What a host has done. The values are the kinds of the events."""

    JOINED = "viewer-joined"
    CHANGED = "viewer-changed"
    LEFT = "viewer-left"


class HostChange(NamedTuple):
    """A host has joined, has changed its source filter, or has left."""

    step: Step
    reporter: Reporter | None  # None if it is not known which host
    filter: Filter | None  # what it wants now, or wanted until it left. None if that is not known
    cause: str | None = None  # of a leave


class TrackedHost:
    """One host's source filter, with timers like a member's, so that a lost report does no lasting harm."""

    __slots__ = ("_blocked", "_exclude_until", "_requested", "reporter", "since")

    def __init__(self, reporter: Reporter, now: float, exclude_until: float | None = None) -> None:
        """With `exclude_until`, it starts with a join of every source. Without, it wants nothing."""
        self.reporter = reporter
        self.since = now
        self._exclude_until = exclude_until  # None is INCLUDE mode
        self._blocked = NOTHING.sources
        self._requested = _NO_SOURCES

    @property
    def filter(self) -> Filter:
        if self._exclude_until is None:
            return Filter(False, frozenset(self._requested)) if self._requested else NOTHING
        return Filter(True, self._blocked) if self._blocked else EVERYTHING

    @property
    def size(self) -> int:
        return 1 + len(self._requested) + len(self._blocked)

    def renew(self, until: float) -> bool:
        """Take a join of every source, if that only repeats what the host wants. Return whether it does."""
        if self._blocked or self._requested or self._exclude_until is None or until < self._exclude_until:
            return False
        self._exclude_until = until
        return True

    def on_record(self, record: Record, renewed: float, lowered: float) -> None:
        """Take a record. The sources that it names last until `renewed`, and those in doubt until `lowered`.

        IS_IN only adds, since it may be part of a long list, or the answer to a query about some sources.
        """
        kind, _, sources = record
        if kind in EXCLUDE_TYPES:
            self._exclude_until = renewed
            self._blocked = sources or NOTHING.sources
            self._requested = _NO_SOURCES
        elif kind is RecordType.BLOCK:
            self._requested = {source: until for source, until in self._requested.items() if source not in sources}
            if self._exclude_until is not None:
                self._blocked |= sources
        elif kind is RecordType.TO_IN and (self._exclude_until is not None or not sources):
            self._exclude_until = None
            self._blocked = NOTHING.sources
            self._requested = dict.fromkeys(sources, renewed)
        else:
            if kind is RecordType.TO_IN:  # it may be part of a long list. If so, the host will defend the rest
                self._requested = {source: min(until, lowered) for source, until in self._requested.items()}
            self._requested = {**self._requested, **dict.fromkeys(sources, renewed)}
            self._blocked = self._blocked - sources or NOTHING.sources

    def expire(self, now: float) -> None:
        if self._requested:
            self._requested = {source: until for source, until in self._requested.items() if until > now}
        if self._exclude_until is not None and self._exclude_until <= now:
            self._exclude_until = None
            self._blocked = NOTHING.sources

    def postpone(self, seconds: float) -> None:
        if self._exclude_until is not None:
            self._exclude_until += seconds
        if self._requested:
            self._requested = {source: until + seconds for source, until in self._requested.items()}

    def next_deadline(self) -> float:
        deadline = self._exclude_until or inf
        return min(deadline, *self._requested.values()) if self._requested else deadline


@dataclass(slots=True)
class _Unlisted:
    """The hosts that can't be told apart, taken as one."""

    until: float
    reporter: Reporter | None  # the last of them to speak, if it has an address
    has_left: bool = False  # that host said so, and no other has answered since

    def leave(self, cause: str) -> HostChange:
        if self.has_left:
            return HostChange(Step.LEFT, self.reporter, None, "left")
        return HostChange(Step.LEFT, None, None, cause)


class Tracker:
    """Owns the hosts of one member. A host is listed exactly while its own filter admits something."""

    __slots__ = ("_hidden_until", "_unlisted", "hosts", "next_deadline", "size")

    def __init__(self) -> None:
        self.hosts: tuple[TrackedHost, ...] = ()  # most members have one, and a dict would double their memory
        self.size = 0  # hosts and their sources together
        self.next_deadline = inf  # nothing expires before this
        self._hidden_until = _NOT_HIDDEN
        self._unlisted: _Unlisted | None = None

    @property
    def last_reporter(self) -> Reporter | None:
        """The last to report of the hosts that can't be told apart, unless it has left."""
        unlisted = self._unlisted
        return unlisted.reporter if unlisted and not unlisted.has_left else None

    def hiding(self, now: float) -> Hiding | None:
        """Return why the port may have other hosts than those that are listed, if it may."""
        return next((hiding for hiding, until in self._hidden_until.items() if until > now), None)

    def wanted(self, now: float) -> Filter | None:
        """Return all that the hosts want, or None if some may be hidden."""
        return None if self.hiding(now) else union(host.filter for host in self.hosts)

    def everyone(self, step: Step, cause: str | None = None) -> list[HostChange]:
        """Return a join or a leave for each host, for when a member comes or goes as a whole."""
        changes = [HostChange(step, host.reporter, host.filter, cause) for host in self.hosts]
        if self._unlisted:
            changes.append(self._unlisted.leave(cause) if cause else HostChange(step, self.last_reporter, None))
        return changes

    def hide(self, hiding: Hiding, until: float) -> None:
        """Note that until some time, there may be hosts that are not listed."""
        self._hidden_until = {**self._hidden_until, hiding: max(until, self._hidden_until.get(hiding, until))}

    def on_record(
        self,
        record: Record,
        reporter: Reporter,
        hiding: Hiding | None,
        settings: MembershipSettings,
        now: float,
        room: int = MAX_SIZE,
    ) -> HostChange | None:
        """Take a host's record. `hiding` is why it may speak for others too, and `room` the most that `size` may be."""
        renewed = now + settings.membership_interval
        known = self._find(reporter) if self.hosts else None
        if hiding is None and not record.sources and record.type in EXCLUDE_TYPES:  # as in nearly every report
            if known and known.renew(renewed):
                return None
            if not known and self.size < room:
                self.hosts += (TrackedHost(reporter, now, renewed),)
                self.size += 1
                self.next_deadline = min(self.next_deadline, renewed)
                return HostChange(Step.JOINED, reporter, EVERYTHING)
        lowered = now + settings.last_member_query_time
        before = NOTHING
        if known:
            before = known.filter
            self.size -= known.size
        if hiding is None or hiding is Hiding.SWITCH:
            host = known or TrackedHost(reporter, now)
            host.on_record(record, renewed, lowered)
            if hiding:
                self.hide(hiding, renewed)
            after = host.filter
            if after == NOTHING:
                self._remove(host)
                return HostChange(Step.LEFT, reporter, before, "left") if known else None
            if self.size + host.size <= room:
                self.size += host.size
                self.next_deadline = min(self.next_deadline, host.next_deadline())
                if not known:
                    self.hosts += (host,)
                return None if after == before else HostChange(Step.CHANGED if known else Step.JOINED, reporter, after)
            hiding = Hiding.TOO_MANY

        self.hide(hiding, renewed)
        if known:  # it has fallen back to an older version, or has outgrown the room
            self._remove(known)
        if not record.is_leave:
            change = self._renew_unlisted(record, reporter, renewed)
            return None if known else change
        if known:
            return HostChange(Step.LEFT, reporter, before, "left")
        self._doubt_unlisted(reporter, lowered if settings.querying else inf)
        return None

    def on_host_moved(self, mac: Mac) -> list[HostChange]:
        moved = [host for host in self.hosts if host.reporter.mac == mac]
        for host in moved:
            self.size -= host.size
            self._remove(host)
        if self._unlisted and self._unlisted.reporter and self._unlisted.reporter.mac == mac:
            self._unlisted.reporter = None
        return [HostChange(Step.LEFT, host.reporter, host.filter, "moved") for host in moved]

    def on_timer(self, now: float) -> list[HostChange]:
        """Drop the hosts and the sources that no report has renewed."""
        changes = []
        for host in self.hosts:
            before = host.filter
            host.expire(now)
            if host.filter == NOTHING:
                changes.append(HostChange(Step.LEFT, host.reporter, before, "timed-out"))
            elif host.filter != before:
                changes.append(HostChange(Step.CHANGED, host.reporter, host.filter))
        if changes:
            self.hosts = tuple(host for host in self.hosts if host.filter != NOTHING)
        if self._unlisted and self._unlisted.until <= now:
            changes.append(self._unlisted.leave("timed-out"))
            self._unlisted = None
        self.size = sum(host.size for host in self.hosts)
        deadlines = [host.next_deadline() for host in self.hosts]
        self.next_deadline = min([self._unlisted.until if self._unlisted else inf, *deadlines])
        return changes

    def postpone(self, seconds: float) -> None:
        for host in self.hosts:
            host.postpone(seconds)
        if self._unlisted:
            self._unlisted.until += seconds
        if self._hidden_until:
            self._hidden_until = {hiding: until + seconds for hiding, until in self._hidden_until.items()}
        self.next_deadline += seconds

    def _find(self, reporter: Reporter) -> TrackedHost | None:
        for host in self.hosts:
            if host.reporter.address == reporter.address and host.reporter.mac == reporter.mac:
                return host
        return None

    def _remove(self, host: TrackedHost) -> None:
        self.hosts = tuple(other for other in self.hosts if other is not host)

    def _renew_unlisted(self, record: Record, reporter: Reporter, until: float) -> HostChange | None:
        """Take a report of a host that can't be listed. Return a join if it is the first of them."""
        speaker = reporter if any(reporter.address) else None
        if record.type is RecordType.BLOCK:  # the queries that follow will show whether that was its last source
            self._doubt_unlisted(reporter, inf)
            return None
        is_first = self._unlisted is None
        self._unlisted = _Unlisted(until, speaker)
        self.next_deadline = min(self.next_deadline, until)
        return HostChange(Step.JOINED, speaker, None) if is_first else None

    def _doubt_unlisted(self, reporter: Reporter, until: float) -> None:
        """Take a leave of a host that is not listed. The others have until some time to answer."""
        if self._unlisted:
            speaker = reporter if any(reporter.address) else None
            self._unlisted = _Unlisted(min(self._unlisted.until, until), speaker, has_left=True)
            self.next_deadline = min(self.next_deadline, until)
