"""The syntax of SDP (RFC 8866): from text to sessions and their media sections.

It takes files as they are saved and pasted: in any letter case and order, indented, and with long lines folded.
"""

import re
from dataclasses import dataclass, field

from mcastd.media.lines import numbered_lines

_FIELD = re.compile(r"(?P<type>[a-z])\s*=(?P<value>.*)", re.IGNORECASE)
_COMMENT_MARKS = ("#", "//")


@dataclass
class Section:
    """The fields of a session up to its first m= line, or those of one media section."""

    line: int
    fields: dict[str, list[str]] = field(default_factory=dict)  # by keys such as "c", "a=rtpmap" and "b=as"

    def all(self, key: str) -> list[str]:
        return self.fields.get(key, [])

    def first(self, key: str) -> str:
        """Return the first value of a field, or "" if there is none."""
        return next(iter(self.all(key)), "")

    def word(self, key: str, index: int = 0) -> str:
        """Return one word of a field's first value, in lower case, or "" if there is none."""
        words = self.first(key).lower().split()
        return words[index] if index < len(words) else ""


@dataclass
class Session(Section):
    media: list[Section] = field(default_factory=list)


def parse_sessions(text: str) -> list[Session]:
    """Return the sessions in a text. Each v= line starts another, and the first may lack it."""
    sessions: list[Session] = []
    for number, field_type, value in _unfolded_fields(text):
        if field_type == "v" or not sessions:
            sessions.append(Session(number))
        session = sessions[-1]
        if field_type == "m":
            session.media.append(Section(number))
        key = field_type
        if field_type in ("a", "b"):
            name, _, value = value.partition(":")
            key = f"{field_type}={name.strip().lower()}"
        section = session.media[-1] if session.media and key not in ("s", "a=group") else session
        section.fields.setdefault(key, []).append(value.strip())
    return sessions


def _unfolded_fields(text: str) -> list[tuple[int, str, str]]:
    """Return each field's line number, type and value. A line that is no field continues the one before it."""
    fields: list[tuple[int, str, list[str]]] = []
    for number, line in numbered_lines(text):
        if found := _FIELD.fullmatch(line):
            fields.append((number, found["type"].lower(), [found["value"]]))
        elif fields and not line.startswith(_COMMENT_MARKS):
            _, _, pieces = fields[-1]
            pieces.append(line)
    return [(number, field_type, " ".join(pieces)) for number, field_type, pieces in fields]
