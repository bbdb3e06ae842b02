"""Source filters, and how several combine (RFC 3376, 3.2)."""

from collections.abc import Iterable
from typing import NamedTuple

from mcastd.model.addresses import Address


class Filter(NamedTuple):
    exclude: bool
    sources: frozenset[Address]  # those blocked, or those included

    def admits(self, source: Address) -> bool:
        return (source in self.sources) != self.exclude


NOTHING = Filter(False, frozenset())
EVERYTHING = Filter(True, frozenset())


def union(filters: Iterable[Filter]) -> Filter:
    """Return the filter that admits what any of them does."""
    included: set[Address] = set()
    blocked: frozenset[Address] | None = None
    for exclude, sources in filters:
        if not exclude:
            included |= sources
        elif not (blocked := sources if blocked is None else blocked & sources):
            return EVERYTHING
    return Filter(False, frozenset(included)) if blocked is None else Filter(True, blocked - included)
