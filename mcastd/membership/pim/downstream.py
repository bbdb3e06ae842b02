"""The joins of every port's downstream routers, within the limits on their number."""

from collections import Counter
from collections.abc import Callable, Container, Mapping
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.membership import refusals
from mcastd.membership.filters import NOTHING
from mcastd.membership.joins import JoinOrigin
from mcastd.membership.messages import Segment
from mcastd.membership.pim.member import PimMember
from mcastd.membership.pim.messages import JOIN_HOLDTIME, REJOIN_TIME, GroupSet, JoinEntries
from mcastd.membership.router import FilterChanged, JoinRefused, MemberKey
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import Address
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId


class GroupJoins(NamedTuple):
    """One Join/Prune message's entries about one group."""

    segment: Segment
    sender: Address
    upstream: Address
    holdtime: float
    group_set: GroupSet

    @property
    def key(self) -> MemberKey:
        return MemberKey(self.segment.port, self.segment.vlan, self.group_set.group)


class Pruned(NamedTuple):
    """No router has overridden these prunes in time."""

    key: MemberKey
    upstream: Address
    prunes: JoinEntries


Effect: TypeAlias = FilterChanged | JoinRefused | Pruned


class Downstream:
    """Owns the members that PIM has made, and their timers. A member is listed exactly while it has a join.

    The limits are those of hosts, and are counted apart from theirs.
    """

    def __init__(self, limits: Callable[[Segment], MembershipSettings]) -> None:
        self._limits = limits
        self._members: dict[Port, dict[MemberKey, PimMember]] = {}
        self._count = 0
        self._source_counts: Counter[Port] = Counter()
        self._source_count = 0
        self._timers: Deadlines[MemberKey] = Deadlines()

    def members_on(self, port: Port) -> Mapping[MemberKey, PimMember]:
        return self._members.get(port, {})

    def on_joins(self, joins: GroupJoins, prune_delay: float, now: float) -> list[Effect]:
        key = joins.key
        has_joins = bool(joins.group_set.joins.trees)
        member = self.members_on(key.port).get(key)
        if member is None:
            if not has_joins:
                return []
            if reason := self._exceeded_group_limit(key, groups=1):
                return [JoinRefused(key, reason)]
            member = PimMember(now)
        if has_joins:
            member.joiner = joins.sender
        size = member.size
        sources_left = self._sources_left(key, size)
        allowed = min(sources_left.values())
        fits = member.on_group_set(joins.upstream, joins.group_set, now + joins.holdtime, now + prune_delay, allowed)
        effects = self._store(key, member, size, now)
        return effects if fits else [*effects, JoinRefused(key, min(sources_left, key=sources_left.__getitem__))]

    def renew(self, joins: GroupJoins, now: float) -> None:
        """Extend what a port has already joined of these, by no more than a router's usual holdtime."""
        if member := self.members_on(joins.segment.port).get(joins.key):
            member.renew(joins.upstream, joins.group_set.joins, now + min(joins.holdtime, JOIN_HOLDTIME))

    def postpone_prunes(self, joins: GroupJoins, prune_at: float) -> JoinEntries:
        """Start again each of a port's pending prunes that these joins would override. Return those prunes."""
        member = self.members_on(joins.segment.port).get(joins.key)
        return member.postpone_prunes(joins.upstream, joins.group_set.joins, prune_at) if member else JoinEntries()

    def resume(self, port: Port, now: float) -> None:
        """Give a port's routers time to repeat the joins that were not heard while its switch was away."""
        for key, member in self.members_on(port).items():
            member.keep_until(now + REJOIN_TIME)
            self._start_timer(key, member)

    def remove(self, key: MemberKey) -> FilterChanged:
        self._unlist(key, self._members[key.port][key].size)
        return FilterChanged(key, NOTHING, JoinOrigin.PIM)

    def excess(self, key: MemberKey) -> str | None:
        """Return the limit that a member helps to exceed, if the limits have been lowered."""
        size = self._members[key.port][key].size
        exceeded = [reason for reason, allowed in self._sources_left(key, size).items() if size and allowed < 0]
        return self._exceeded_group_limit(key, groups=0) or next(iter(exceeded), None)

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def on_timer(self, disconnected: Container[SwitchId], now: float) -> list[Effect]:
        """Advance the member whose time has come, unless its switch is away."""
        key = self._timers.take()
        member = self._members[key.port][key]
        return [] if key.port.switch in disconnected else self._store(key, member, member.size, now)

    def _exceeded_group_limit(self, key: MemberKey, groups: int) -> str | None:
        """Return the limit that this many more groups would exceed."""
        limits = self._limits(key.segment)
        if len(self.members_on(key.port)) + groups > limits.max_groups_per_port:
            return refusals.TOO_MANY_GROUPS_ON_PORT
        return refusals.TOO_MANY_GROUPS if self._count + groups > limits.max_groups else None

    def _sources_left(self, key: MemberKey, size: int) -> dict[str, int]:
        """Return how many more sources each limit leaves to a member that holds `size`."""
        limits = self._limits(key.segment)
        return {
            refusals.TOO_MANY_SOURCES_IN_FILTER: limits.max_sources_per_group - size,
            refusals.TOO_MANY_SOURCES_ON_PORT: limits.max_sources_per_port - self._source_counts[key.port],
            refusals.TOO_MANY_SOURCES: limits.max_sources - self._source_count,
        }

    def _store(self, key: MemberKey, member: PimMember, old_size: int, now: float) -> list[Effect]:
        before = member.filter
        effects: list[Effect] = [Pruned(key, upstream, prunes) for upstream, prunes in member.advance(now).items()]
        is_listed = key in self.members_on(key.port)
        if member.filter != NOTHING:
            self._members.setdefault(key.port, {})[key] = member
            self._count += not is_listed
            self._count_sources(key.port, member.size - old_size)
            self._start_timer(key, member)
        elif is_listed:
            self._unlist(key, old_size)
        if member.filter != before:
            effects.append(FilterChanged(key, member.filter, JoinOrigin.PIM))
        return effects

    def _unlist(self, key: MemberKey, size: int) -> None:
        del self._members[key.port][key]
        self._count -= 1
        self._count_sources(key.port, -size)
        self._timers.cancel(key)
        if not self._members[key.port]:
            del self._members[key.port]
            del self._source_counts[key.port]

    def _count_sources(self, port: Port, growth: int) -> None:
        self._source_counts[port] += growth
        self._source_count += growth

    def _start_timer(self, key: MemberKey, member: PimMember) -> None:
        if (due := member.next_deadline()) < inf:
            self._timers.set(key, due)
