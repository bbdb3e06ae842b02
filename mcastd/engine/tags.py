"""Fresh tags. A switch may keep a deleted tag cached as a drop, so none comes round again soon."""

from collections.abc import Container

from mcastd.model.streams import TAG_PREFIX, Tag

_SIZE = 6 - len(TAG_PREFIX)


class Tags:
    def __init__(self, start: int) -> None:
        """`start` should be random, so that tags differ from those that an earlier run left behind."""
        self._last = start

    def fresh(self, *in_use: Container[Tag]) -> Tag:
        while True:
            self._last = (self._last + 1) % (1 << 8 * _SIZE)
            tag = TAG_PREFIX + self._last.to_bytes(_SIZE)
            if not any(tag in tags for tags in in_use):
                return tag
