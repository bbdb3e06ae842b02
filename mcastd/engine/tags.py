"""New tree tags. A switch may keep a deleted tag cached as a drop, so no tag is reused soon."""

from collections.abc import Container

from mcastd.model.streams import TAG_PREFIX, TEST_TAG, Tag

_SIZE = 6 - len(TAG_PREFIX)


class Tags:
    """Owns the counter from which tags are made."""

    def __init__(self, start: int, recovered: Container[Tag] = ()) -> None:
        """`start` should be random. `recovered` holds the tags that an earlier run is known to have left behind."""
        self._last = start
        self._recovered = recovered

    def far_ahead(self) -> "Tags":
        """Return a counter whose tags this one will not reach for a long time."""
        return Tags(self._last + (1 << 8 * _SIZE) // 3)

    def fresh(self, in_use: Container[Tag]) -> Tag:
        while True:
            self._last = (self._last + 1) % (1 << 8 * _SIZE)
            tag = TAG_PREFIX + self._last.to_bytes(_SIZE)
            if tag != TEST_TAG and tag not in in_use and tag not in self._recovered:
                return tag
