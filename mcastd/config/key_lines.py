"""Finding the line on which a TOML file has a key, which tomllib does not report.

The text is copied with each value replaced by the number of its line, and tomllib reads the copy. So tomllib alone
decides what a dotted key, an inline table or an array of tables means.
"""

import re
import tomllib
from collections.abc import Iterator, Sequence
from typing import Any

_OWN_LINE = "\0line"  # the key under which a table of the copy has its own line
_OWN_LINE_AS_TOML = r'"\u0000line"'

_ONE_LINE_STRING = r"""(?: "(?!"")(?:[^"\\\n]|\\.)*+" | '(?!'')[^'\n]*+' )"""
_STRING = rf"""(?: "{{3}}(?:[^"\\]|\\.|"(?!""))*+"{{3,5}} | '{{3}}(?:[^']|'(?!''))*+'{{3,5}} | {_ONE_LINE_STRING} )"""
_KEY = rf"(?: [\w.\ \t-]++ | {_ONE_LINE_STRING} )++"
_TOKEN = re.compile(
    rf"""
      (?P<space>       [\s,]++ | \#[^\n]*+ )
    | (?P<key>         {_KEY} = )
    | (?P<open_table>  \{{ (?!\s*+\}}) )
    | (?P<open_array>  \[ )
    | (?P<close>       [\]}}] )
    | (?P<value>       {_STRING} | \{{\s*+\}} | [^,\]}}\#\n]++ )
    """,
    re.VERBOSE | re.DOTALL,
)
_HEADER = re.compile(rf"(?P<header> \[\[? {_KEY} \]\]? )", re.VERBOSE)


class KeyLines:
    """The lines of all keys and list items of a text that is valid TOML."""

    def __init__(self, text: str) -> None:
        try:
            self._document = tomllib.loads("".join(_numbered_copy(text)))
        except (tomllib.TOMLDecodeError, RecursionError):  # the text has _OWN_LINE as a key, or is nested very deeply
            self._document = {}

    def line_of(self, location: Sequence[str | int]) -> int | None:
        """Return the line of a key, such as ("port", 2, "vlans").

        For a key that the file lacks, return the line of the nearest table around it, or None if there is no such.
        """
        node: Any = self._document
        for part in location:
            inner = _child(node, part)
            if inner is None:
                break
            node = inner
        return None if node is self._document else _first_line(node)


def _numbered_copy(text: str) -> Iterator[str]:
    """Yield the pieces of the copy. Each array of values gets its own line as an extra first item."""
    position = 0
    line = 1
    depth = 0  # of arrays and inline tables
    after_key = False
    while position < len(text):
        may_be_header = depth == 0 and not after_key
        token = (may_be_header and _HEADER.match(text, position)) or _TOKEN.match(text, position)
        assert token  # one kind or another takes any character
        match token.lastgroup:
            case "header":
                yield f"{token[0]}\n{_OWN_LINE_AS_TOML} = {line}"
            case "open_table":
                yield f"{{{_OWN_LINE_AS_TOML} = {line},"
                depth += 1
            case "open_array":
                yield f"[{line},"
                depth += 1
            case "close":
                yield token[0]
                depth -= 1
            case "value":
                yield str(line)
            case _:
                yield token[0]
        if token.lastgroup != "space":
            after_key = token.lastgroup == "key"
        line += token[0].count("\n")
        position = token.end()


def _child(node: Any, part: str | int) -> Any:
    """Return a table's key or an array's item, or None if there is no such."""
    if isinstance(node, list) and isinstance(part, int):
        has_own_line = isinstance(node[0], int)  # an array of [[tables]] has none
        index = part + 1 if has_own_line else part
        return node[index] if index < len(node) else None
    return node.get(part) if isinstance(node, dict) else None


def _first_line(node: Any) -> int:
    """Return the line on which a value starts. A table that only a dotted key makes starts at its first key."""
    while not isinstance(node, int):
        node = node[0] if isinstance(node, list) else node.get(_OWN_LINE) or next(iter(node.values()))
    return node
