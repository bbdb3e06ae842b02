"""Join/Prune towards the upstream routers of one segment (RFC 7761, 4.5.4 to 4.5.7).

Groups are queued, and what to say about one is decided when its turn comes. Joins are never suppressed, and a prune is
overridden without the random delay, which only serves to spread the messages of many routers.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from mcastd.membership.pim.asserts import AssertWinners
from mcastd.membership.pim.messages import (
    JOIN_HOLDTIME,
    JOIN_PERIOD,
    SHARED,
    Assert,
    GroupSet,
    JoinEntries,
    JoinPrune,
    Tree,
)
from mcastd.model.addresses import Address
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.queues import KeyQueue

_BATCH = 128
_PACE = 0.01  # between batches, which a router's CPU must take
_RECHECK_INTERVAL = 1.0  # for a group whose prunes are held back


class Wanted(NamedTuple):
    """What the fabric wants of one group."""

    sources: frozenset[Address] = frozenset()  # that some join names
    excluded: frozenset[Address] | None = None  # from the rest, or None if nobody wants the rest
    is_complete: bool = True  # false while some viewers have yet to join again, as after a restart


@dataclass(slots=True)
class _Group:
    """What the routers have been told of one group, and what they must be told again."""

    joined: dict[Tree, Address] = field(default_factory=dict)  # each with the router that has the join
    rp: Address | None = None  # that the join of the shared tree named
    excluded: frozenset[Address] = frozenset()
    to_repeat: set[Tree] = field(default_factory=set)
    to_restore: set[Address] = field(default_factory=set)  # sources that another router has pruned off the shared tree


class Upstream:
    """Owns the joins that one segment's routers have from mcastd."""

    def __init__(self, wanted: Callable[[Address], Wanted], rp: Address | None) -> None:
        self.router: Address | None = None  # that gets the joins, but for those of trees that another has won
        self._wanted = wanted
        self._rp = rp
        self._groups: dict[Address, _Group] = {}
        self._winners = AssertWinners()
        self._changed: KeyQueue[Address] = KeyQueue()
        self._to_refresh: KeyQueue[Address] = KeyQueue()
        self._rechecks: Deadlines[Address] = Deadlines()
        self._refresh_at = inf
        self._next_batch_at = -inf

    @property
    def groups(self) -> Collection[Address]:
        """The groups of which some tree is joined."""
        return self._groups.keys()

    def joined(self, group: Address) -> Mapping[Tree, Address]:
        """Return a group's joined trees, each with the router that has the join."""
        return self._groups[group].joined if group in self._groups else {}

    def asserts_won(self) -> Counter[Address]:
        """Return how many of the joined trees each router has won."""
        return self._winners.count()

    def touch(self, groups: Iterable[Address]) -> None:
        """Queue these groups, since what the fabric wants of them may have changed."""
        if self.router:
            self._changed.put_all(groups)

    def set_router(self, router: Address | None) -> None:
        """Move the joins to another router, or with None, prune them. Then `touch` whatever is not joined yet."""
        self.router = router
        self._changed.put_all(self._groups)

    def set_rp(self, rp: Address | None) -> None:
        """Take another RP. Then `touch` whatever is not joined yet."""
        self._rp = rp
        self._changed.put_all(self._groups)

    def refresh(self) -> None:
        """Send every join again."""
        self._to_refresh.put_all(self._groups)

    def on_router_reset(self, address: Address) -> None:
        """Note that a neighbour has come, gone or restarted, and so has neither joins nor asserts."""
        self._changed.put_all(self._winners.forget_router(address))
        if address == self.router:
            self.refresh()

    def on_assert(self, sender: Address, message: Assert, now: float) -> bool:
        """Take an assert. Return whether it makes its sender the winner."""
        tree = SHARED if message.is_rpt else message.source
        old_winner = self._winners.of(message.group, tree)
        if self._winners.on_assert(sender, message, self.joined(message.group), now):
            self._changed.put(message.group)
        return old_winner != sender and self._winners.of(message.group, tree) == sender

    def on_overheard(self, router: Address, group_set: GroupSet) -> None:
        """Override what another neighbour has pruned at a router, as far as that would stop a wanted stream."""
        group, _, prunes = group_set
        state = self._groups.get(group)
        if state is None:
            return
        pruned = {*prunes.sources, *prunes.rpt_sources}
        trees: Iterable[Tree] = state.joined if prunes.rp else pruned
        state.to_repeat.update(tree for tree in trees if state.joined.get(tree) == router)
        if state.joined.get(SHARED) == router:
            state.to_restore |= pruned - state.excluded - state.to_repeat
        if state.to_repeat or state.to_restore:
            self._changed.put_first(group)

    def next_deadline(self) -> float | None:
        batch = self._next_batch_at if self._changed or self._to_refresh else None
        refresh = self._refresh_at if self._groups else None
        return earliest(batch, refresh, self._rechecks.next(), self._winners.next_deadline())

    def on_timer(self, now: float) -> list[JoinPrune]:
        self._changed.put_all([*self._winners.expire(now), *self._rechecks.pop_due(now)])
        if now >= self._refresh_at or not self._groups:
            self._refresh_at = now + JOIN_PERIOD
            self.refresh()
        return self._send_batch(now) if now >= self._next_batch_at else []

    def _send_batch(self, now: float) -> list[JoinPrune]:
        """Take a batch of groups. Changes go first, but leave the refresh a share, so that no join ever expires."""
        changed = self._changed.take_some(_BATCH - min(len(self._to_refresh), _BATCH // 4))
        refreshed = self._to_refresh.take_some(_BATCH - len(changed))
        for group in refreshed:
            if state := self._groups.get(group):
                state.to_repeat.update(state.joined)
        by_router: dict[Address, list[GroupSet]] = {}
        for group in dict.fromkeys([*changed, *refreshed]):
            for router, group_set in self._update(group, now).items():
                by_router.setdefault(router, []).append(group_set)
        if self._changed or self._to_refresh:
            self._next_batch_at = now + _PACE
        return [JoinPrune(router, JOIN_HOLDTIME, tuple(group_sets)) for router, group_sets in by_router.items()]

    def _update(self, group: Address, now: float) -> dict[Address, GroupSet]:
        """Bring a group's state up to date, and return what to tell each router."""
        old = self._groups.pop(group, None) or _Group()
        new = self._desired(group, old, now)
        if new.joined:
            self._groups[group] = new
        for tree in old.joined.keys() - new.joined.keys():
            self._winners.forget(group, tree)
        if (new.rp, new.excluded) != (old.rp, old.excluded):
            old.to_repeat.add(SHARED)
        routers = dict.fromkeys([*new.joined.values(), *old.joined.values()])
        group_sets = {router: self._difference(group, router, old, new) for router in routers}
        return {router: each for router, each in group_sets.items() if each.joins.size or each.prunes.size}

    def _desired(self, group: Address, old: _Group, now: float) -> _Group:
        """Return what the routers should have of a group. Nothing more is pruned while a viewer may yet want it."""
        if self.router is None:
            return _Group()
        wanted = self._wanted(group)
        sources, excluded, is_complete = wanted
        if not is_complete:
            sources = sources.union(filter(None, old.joined))
            if SHARED in old.joined:
                excluded = old.excluded if excluded is None else excluded & old.excluded
            elif excluded:
                excluded = frozenset()
        if (sources, excluded) != (wanted.sources, wanted.excluded):
            self._rechecks.set(group, now + _RECHECK_INTERVAL)
        new = _Group()
        trees: list[Tree] = [*sorted(sources)]
        if excluded is not None and self._rp:
            new.rp = self._rp
            new.excluded = excluded
            trees.append(SHARED)
        new.joined = {tree: self._winners.of(group, tree) or self.router for tree in trees}
        return new

    def _difference(self, group: Address, router: Address, old: _Group, new: _Group) -> GroupSet:
        """Return what one router must hear. One that has lost an assert has stopped by itself, and gets no prune."""
        had = [tree for tree, holder in old.joined.items() if holder == router]
        has = [tree for tree, holder in new.joined.items() if holder == router]
        joined = [tree for tree in has if old.joined.get(tree) != router or tree in old.to_repeat]
        pruned = [tree for tree in had if new.joined.get(tree) != router and not self._winners.of(group, tree)]
        joins = JoinEntries(sources=tuple(filter(None, joined)))
        prunes = JoinEntries(old.rp if SHARED in pruned else None, tuple(filter(None, pruned)))
        if SHARED in joined:
            joins = joins._replace(rp=new.rp)
            prunes = prunes._replace(rpt_sources=tuple(sorted(new.excluded)))
        elif SHARED in has:
            joins = joins._replace(rpt_sources=tuple(sorted(old.to_restore)))
        return GroupSet(group, joins, prunes)
