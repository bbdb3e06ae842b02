"""A FIFO queue of keys. It holds no values: whoever takes a key looks up what is wanted by then."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from math import inf
from typing import TypeVar

K = TypeVar("K", bound=Hashable)

AT_ONCE = -inf  # a deadline that has always passed


class KeyQueue(OrderedDict[K, None]):
    """Keys in the order of their arrival. A key that is already waiting keeps its place."""

    def put(self, key: K) -> None:
        self[key] = None

    def put_all(self, keys: Iterable[K]) -> None:
        self.update(dict.fromkeys(keys))

    def put_first(self, key: K) -> None:
        self[key] = None
        self.move_to_end(key, last=False)

    def put_last(self, key: K) -> None:
        self[key] = None
        self.move_to_end(key)

    def remove(self, key: K) -> None:
        self.pop(key, None)

    def take(self) -> K:
        """Remove and return the key that has waited longest."""
        return self.popitem(last=False)[0]

    def take_some(self, limit: int) -> list[K]:
        return [self.popitem(last=False)[0] for _ in range(min(limit, len(self)))]

    def next(self) -> float | None:
        """Return when the queue needs attention: at once, or never."""
        return AT_ONCE if self else None
