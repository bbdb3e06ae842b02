"""Cutting a failing history down to a short one that fails the same check."""

import time

from tests.histories.config import is_valid
from tests.histories.running import find_failure


def shrink(history, failure, seconds=120):
    """Return a smaller history and its failure. It stops when nothing more can go, or when the time is up."""
    shrinker = _Shrinker(history, failure, time.monotonic() + seconds)
    while True:
        before = shrinker.history
        shrinker.drop_operations()
        shrinker.drop_from_setup()
        shrinker.drop_config_changes()
        shrinker.merge_waits()
        if shrinker.history == before:
            return shrinker.history, shrinker.failure


def report(history, failure):
    return f"{failure}\n\n{history.literal()}"


class _Shrinker:
    """Holds the smallest history so far, which always fails in the way that the first one did."""

    def __init__(self, history, failure, deadline):
        self.history = history._replace(operations=history.operations[: failure.played])
        self.failure = failure
        self._deadline = deadline
        self._tried = set()

    def drop_operations(self):
        """Whole kinds go first, which is quick, and then ever shorter runs of operations."""
        for name in dict.fromkeys(operation[0] for operation in self.history.operations):
            self._try(operations=[operation for operation in self.history.operations if operation[0] != name])
        self._drop_runs("operations", list)

    def drop_from_setup(self):
        self._drop_runs("config", dict)
        self._drop_runs("hosts", dict)
        self._drop_runs("cables", list)

    def drop_config_changes(self):
        for index in range(len(self.history.operations)):
            operation = self._operation(index)
            if operation and isinstance(operation[-1], dict):
                for path in operation[-1]:
                    self._drop_config_change(index, path)

    def merge_waits(self):
        """A count of messages means something else once an earlier operation has gone, while a wait does not."""
        for index in range(len(self.history.operations)):
            operation = self._operation(index)
            if operation and operation[0] == "step":
                self._replace_operation(index, ("run", 0))

    def _drop_config_change(self, index, path):
        if operation := self._operation(index):
            changes = {other: value for other, value in operation[-1].items() if other != path}
            self._replace_operation(index, (*operation[:-1], changes))

    def _operation(self, index):
        return self.history.operations[index] if index < len(self.history.operations) else None

    def _replace_operation(self, index, operation):
        operations = list(self.history.operations)
        operations[index] = operation
        self._try(operations=operations)

    def _drop_runs(self, field, container):
        """Try a field without each half of its items, then without each quarter, and so on."""
        size = len(getattr(self.history, field))
        while size:
            start = 0
            while start < len(value := getattr(self.history, field)):
                items = list(value.items() if container is dict else value)
                if not self._try(**{field: container(items[:start] + items[start + size :])}):
                    start += size
            size //= 2

    def _try(self, **fields):
        candidate = self.history._replace(**fields)
        if repr(candidate) in self._tried or time.monotonic() > self._deadline or not is_valid(candidate.config):
            return False
        self._tried.add(repr(candidate))
        failure = find_failure(candidate)
        if failure is None or failure.kind != self.failure.kind:
            return False
        self.history = candidate._replace(operations=candidate.operations[: failure.played])
        self.failure = failure
        return True
