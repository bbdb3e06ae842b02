"""Checking the incremental updates against the full computation, a few owners at a time.

The audit compares each switch with its desired entries. This compares those with the model, so that a mark which a
fault of mcastd's own has missed doesn't leave a wrong entry for ever.
"""

from collections.abc import Iterator

from mcastd.controller.journal import Journal
from mcastd.forwarding.desired import all_owners, entries_for
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Owner
from mcastd.model.scheduler import Priority, Task
from mcastd.southbound.reconciler import Reconciler, Urgency

_SECONDS_AN_ENTRY = 0.005  # which keeps this well under 1% of a core
_ENTRIES_AT_ONCE = 50


class SelfCheck:
    """Owns the place that the present round has reached. A round starts at most once in each audit interval."""

    def __init__(self, model: Model, reconciler: Reconciler, journal: Journal, interval: float) -> None:
        self.interval = interval
        self._model = model
        self._reconciler = reconciler
        self._journal = journal
        self._round: Iterator[Owner | None] = iter(())
        self._due = 0.0

    def tasks(self) -> list[Task]:
        return [Task("check desired entries", Priority.BACKGROUND, lambda: self._due, self._check_some, routine=True)]

    def _owners(self) -> Iterator[Owner | None]:
        """Yield the owners that have entries, and then those that only the model knows, with None for each other."""
        yield from self._reconciler.owners()
        for owner in all_owners(self._model):
            yield None if self._reconciler.has_entries(owner) else owner

    def _check_some(self, now: float) -> None:
        self._due = now + _ENTRIES_AT_ONCE * _SECONDS_AN_ENTRY
        checked = 0
        for owner in self._round:
            checked += 1 + (self._check(owner, now) if owner else 0)
            if checked >= _ENTRIES_AT_ONCE:
                self._due = now + checked * _SECONDS_AN_ENTRY
                return
        self._round = self._owners()
        self._due = now + self.interval

    def _check(self, owner: Owner, now: float) -> int:
        """Have an owner's entries put right if they are not what the model gives. Return how many it has."""
        if self._reconciler.is_marked(owner):
            return 0
        expected = entries_for(owner, self._model)
        if set(expected) != set(self._reconciler.entries_of(owner)):
            self._journal.warn("entries were out of date", now, "error", owner=repr(owner))
            self._reconciler.mark(owner, Urgency.BULK)
        return len(expected)
