"""What the routers on one port have joined of one group (RFC 7761, 4.5.1 to 4.5.3)."""

from dataclasses import dataclass, field
from math import inf

from mcastd.membership.filters import NOTHING, Filter, union
from mcastd.membership.pim.messages import SHARED, GroupSet, JoinEntries, Tree
from mcastd.model.addresses import Address


@dataclass(slots=True)
class _Entry:
    """A join, or a prune of one source off the shared tree."""

    expires_at: float
    prune_at: float = inf  # when a pending prune takes effect


def _is_pending(entry: _Entry | None) -> bool:
    return entry is not None and entry.prune_at < inf


@dataclass(slots=True)
class _Joins:
    """The state that one upstream router would keep."""

    trees: dict[Tree, _Entry] = field(default_factory=dict)
    rp: Address | None = None
    rpt_prunes: dict[Address, _Entry] = field(default_factory=dict)  # those that are not pending are in effect

    @property
    def filter(self) -> Filter:
        sources = frozenset(filter(None, self.trees))
        if SHARED not in self.trees:
            return Filter(False, sources)
        excluded = frozenset(source for source, entry in self.rpt_prunes.items() if entry.prune_at == inf)
        return Filter(True, excluded - sources)


class PimMember:
    """Owns a port's joins of a group, and their timers.

    Joins are kept apart by the upstream router that they name. A router whose route changes joins at one and prunes at
    another, and must keep its stream.
    """

    def __init__(self, now: float) -> None:
        self.since = now
        self.joiner: Address = b""  # the last router to have joined
        self.filter = NOTHING  # as of the last `advance`
        self._by_upstream: dict[Address, _Joins] = {}

    @property
    def size(self) -> int:
        """The number of entries that count as sources: all but one join of the shared tree."""
        states = self._by_upstream.values()
        count = sum(len(state.trees) + len(state.rpt_prunes) for state in states)
        return count - any(SHARED in state.trees for state in states)

    @property
    def expires(self) -> float:
        """When the last join ends, unless it is repeated."""
        entries = (entry for state in self._by_upstream.values() for entry in state.trees.values())
        return max((min(entry.expires_at, entry.prune_at) for entry in entries), default=-inf)

    def next_deadline(self) -> float:
        return min((min(entry.expires_at, entry.prune_at) for entry in self._entries()), default=inf)

    def on_group_set(
        self, upstream: Address, group_set: GroupSet, expires_at: float, prune_at: float, room: int
    ) -> bool:
        """Take one message's entries, and add at most `room` sources. Return whether all had room."""
        _, joins, prunes = group_set
        has_shared = any(SHARED in each.trees for each in self._by_upstream.values())
        state = self._by_upstream.setdefault(upstream, _Joins())
        if joins.rp:  # it undoes each (S,G,rpt) prune that the message doesn't repeat
            repeated = set(prunes.rpt_sources)
            undone = [source for source in state.rpt_prunes if source not in repeated]
        else:
            undone = [source for source in joins.rpt_sources if source in state.rpt_prunes]
        for source in undone:
            del state.rpt_prunes[source]
        room = max(room + len(undone), 0) + (joins.rp is not None and not has_shared)

        new_trees = [tree for tree in joins.trees if tree not in state.trees]
        state.trees |= {tree: _Entry(expires_at) for tree in new_trees[:room]}
        state.rp = joins.rp or state.rp
        for entry in filter(None, map(state.trees.get, joins.trees)):
            entry.expires_at = max(entry.expires_at, expires_at)
            entry.prune_at = inf
        for entry in filter(None, map(state.trees.get, prunes.trees)):
            entry.prune_at = min(entry.prune_at, prune_at)

        rpt_sources = prunes.rpt_sources if SHARED in state.trees else ()
        new_prunes = [source for source in rpt_sources if source not in state.rpt_prunes]
        room_left = max(room - len(new_trees), 0)
        state.rpt_prunes |= {source: _Entry(expires_at, prune_at) for source in new_prunes[:room_left]}
        for entry in filter(None, map(state.rpt_prunes.get, rpt_sources)):
            entry.expires_at = max(entry.expires_at, expires_at)
        return len(new_trees) + len(new_prunes) <= room

    def renew(self, upstream: Address, joins: JoinEntries, expires_at: float) -> None:
        """Extend those of the joins that this port has too. A pending prune stays."""
        if state := self._by_upstream.get(upstream):
            for entry in filter(None, map(state.trees.get, joins.trees)):
                entry.expires_at = max(entry.expires_at, expires_at)

    def postpone_prunes(self, upstream: Address, joins: JoinEntries, prune_at: float) -> JoinEntries:
        """Start again each pending prune that these joins would override. Return those prunes."""
        state = self._by_upstream.get(upstream)
        if state is None:
            return JoinEntries()
        trees = [tree for tree in joins.trees if _is_pending(state.trees.get(tree))]
        rpt_sources = tuple(source for source in joins.rpt_sources if _is_pending(state.rpt_prunes.get(source)))
        for tree in trees:
            state.trees[tree].prune_at = prune_at
        for source in rpt_sources:
            state.rpt_prunes[source].prune_at = prune_at
        return JoinEntries(state.rp if SHARED in trees else None, tuple(filter(None, trees)), rpt_sources)

    def keep_until(self, when: float) -> None:
        """Let nothing expire before this time."""
        for entry in self._entries():
            entry.expires_at = max(entry.expires_at, when)

    def advance(self, now: float) -> dict[Address, JoinEntries]:
        """Let the timers take effect, and derive the filter. Return what prunes have ended, by upstream router."""
        pruned = {}
        for upstream, state in list(self._by_upstream.items()):
            if ended := [tree for tree, entry in state.trees.items() if entry.prune_at <= now]:
                pruned[upstream] = JoinEntries(state.rp if SHARED in ended else None, tuple(filter(None, ended)))
            state.trees = {tree: e for tree, e in state.trees.items() if min(e.expires_at, e.prune_at) > now}
            if SHARED not in state.trees:
                state.rpt_prunes.clear()
            state.rpt_prunes = {source: entry for source, entry in state.rpt_prunes.items() if entry.expires_at > now}
            for entry in state.rpt_prunes.values():
                if entry.prune_at <= now:
                    entry.prune_at = inf
            if not state.trees:
                del self._by_upstream[upstream]
        self.filter = union(state.filter for state in self._by_upstream.values())
        return pruned

    def _entries(self) -> list[_Entry]:
        states = self._by_upstream.values()
        return [entry for state in states for entry in (*state.trees.values(), *state.rpt_prunes.values())]
