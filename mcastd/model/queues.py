"""A FIFO queue of keys. It holds no wishes: whoever takes a key looks up what is wanted by then."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)


class KeyQueue(Generic[K]):
    def __init__(self) -> None:
        self._keys: OrderedDict[K, None] = OrderedDict()

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, key: K) -> bool:
        return key in self._keys

    def put(self, key: K) -> None:
        """A key that is already waiting keeps its place."""
        self._keys[key] = None

    def remove(self, key: K) -> None:
        self._keys.pop(key, None)

    def take(self, limit: int) -> list[K]:
        return [self._keys.popitem(last=False)[0] for _ in range(min(limit, len(self._keys)))]
