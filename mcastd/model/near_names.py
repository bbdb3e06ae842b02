"""Suggesting the names that somebody may have meant."""

from collections.abc import Sequence
from difflib import get_close_matches
from itertools import islice

_MAX_SUGGESTED = 3
# difflib is too slow for the event loop unless it is given few names, and short ones.
_MAX_COMPARED = 40
_MAX_LENGTH = 40


def near_names(typed: str, names: Sequence[str]) -> list[str]:
    """Return a few names that contain what was typed, or else are spelt much like it. All are in one letter case."""
    if not typed:
        return []
    if longer := _containing(typed, names, _MAX_SUGGESTED):
        return longer
    if len(names) > _MAX_COMPARED:
        middle = len(typed) // 2  # one slip leaves one half as it should be
        halves = typed[:middle], typed[middle:]
        names = [name for half in halves for name in _containing(half, names, _MAX_COMPARED // 2)]
    by_start = {name[:_MAX_LENGTH]: name for name in names}
    return [by_start[start] for start in get_close_matches(typed[:_MAX_LENGTH], by_start, _MAX_SUGGESTED)]


def _containing(text: str, names: Sequence[str], most: int) -> list[str]:
    return list(islice((name for name in names if text in name), most))
