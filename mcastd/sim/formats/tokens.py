"""The tokens of GML and DOT, each with its line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mcastd.sim.errors import InputError


class Token(NamedTuple):
    kind: str
    text: str
    line: int


def tokenize(text: str, pattern: re.Pattern[str]) -> Iterator[Token]:
    """Each kind is a named group of `pattern`. `skip` is dropped, and the last token is of the kind `end`."""
    at, line = 0, 1
    while at < len(text):
        found = pattern.match(text, at)
        if found is None or found.lastgroup is None:
            raise InputError(f"line {line}: cannot read {text[at : at + 20].splitlines()[0]!r}")
        if found.lastgroup != "skip":
            yield Token(found.lastgroup, found[found.lastgroup], line)
        at, line = found.end(), line + found[0].count("\n")
    yield Token("end", "the end of the file", line)
