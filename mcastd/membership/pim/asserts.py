"""The winners of asserts, as a downstream router follows them (RFC 7761, 4.6). mcastd itself never asserts."""

from collections import Counter
from collections.abc import Container
from typing import NamedTuple

from mcastd.membership.pim.messages import ASSERT_TIME, SHARED, Assert, Tree
from mcastd.model.addresses import Address
from mcastd.model.deadlines import Deadlines


class _Winner(NamedTuple):
    address: Address
    metric: tuple[bool, int, int]  # the lowest wins, and among equals the highest address

    def beats(self, other: "_Winner") -> bool:
        return self.metric < other.metric or (self.metric == other.metric and self.address > other.address)


class AssertWinners:
    """Owns the winner for each joined tree of one segment that routers have asserted."""

    def __init__(self) -> None:
        self._winners: dict[tuple[Address, Tree], _Winner] = {}
        self._timers: Deadlines[tuple[Address, Tree]] = Deadlines()

    def of(self, group: Address, tree: Tree) -> Address | None:
        winner = self._winners.get((group, tree))
        return winner.address if winner else None

    def count(self) -> Counter[Address]:
        """Return how many trees each router has won."""
        return Counter(winner.address for winner in self._winners.values())

    def on_assert(self, sender: Address, message: Assert, joined: Container[Tree], now: float) -> bool:
        """Take an assert about a group of which these trees are joined. Return whether some winner has changed."""
        group = message.group
        tree: Tree = message.source
        if message.is_rpt and (group, tree) in self._winners:
            # A router on the shared tree never beats one on the source's. If it is the winner itself, it has left that.
            return self.of(group, tree) == sender and self.forget(group, tree)
        if message.is_rpt:
            tree = SHARED
        if tree not in joined:
            return False
        old = self._winners.get((group, tree))
        is_from_winner = old is not None and old.address == sender
        if message.is_cancel:
            return is_from_winner and self.forget(group, tree)
        new = _Winner(sender, (message.is_rpt, message.preference, message.metric))
        if old and not is_from_winner and not new.beats(old):
            return False
        self._winners[group, tree] = new
        self._timers.set((group, tree), now + ASSERT_TIME)
        return not is_from_winner

    def forget(self, group: Address, tree: Tree) -> bool:
        """Forget a tree's winner. Return whether it had one."""
        self._timers.cancel((group, tree))
        return self._winners.pop((group, tree), None) is not None

    def forget_router(self, address: Address) -> list[Address]:
        """Forget all that a router has won, and return the groups."""
        won = [key for key, winner in self._winners.items() if winner.address == address]
        for group, tree in won:
            self.forget(group, tree)
        return [group for group, _ in won]

    def expire(self, now: float) -> list[Address]:
        """Forget the winners that have not asserted again, and return the groups."""
        due = self._timers.pop_due(now)
        for group, tree in due:
            self.forget(group, tree)
        return [group for group, _ in due]

    def next_deadline(self) -> float | None:
        return self._timers.next()
