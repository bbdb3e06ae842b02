"""Splits a connection's bytes into JSON-RPC messages, which have no length and no separator (RFC 7047, 4)."""

import json
import re
from collections.abc import Iterator
from typing import Any

from mcastd.ovsdb.errors import DatabaseError

MAX_MESSAGE = 64 << 20
MAX_ROW = 2 << 20

# All that comes before the next brace, or before a string whose end has yet to arrive.
_BEFORE_BRACE = re.compile(rb'(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+', re.DOTALL)
_SPACE = re.compile(rb"\s*")


class Framer:
    """Owns the bytes of the message that is arriving. It finds the end of that by counting braces."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._position = 0  # up to which the braces have been counted
        self._depth = 0
        self._row_start = 0  # where the last closing brace was

    @property
    def size(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> Iterator[dict[str, Any]]:
        """Yield the messages that `data` completes. Raise DatabaseError for what is not JSON, or is too large."""
        self._buffer += data
        while self._find_end():
            text = self._buffer[: self._position]
            del self._buffer[: self._position]
            self._position = 0
            self._row_start = 0
            yield _parse(text)
        if len(self._buffer) > MAX_MESSAGE:
            raise DatabaseError(f"it sent a message of more than {MAX_MESSAGE >> 20} MiB")

    def _find_end(self) -> bool:
        """Count on through the buffer. Return whether a message ends at the position that was reached."""
        buffer = self._buffer
        if self._depth == 0:
            del buffer[: _end_of(_SPACE, buffer, 0)]
            if bytes(buffer[:1]) not in (b"{", b""):
                raise DatabaseError(f"it does not speak OVSDB: it sent {bytes(buffer[:20])!r}")
        while True:
            self._position = _end_of(_BEFORE_BRACE, buffer, self._position)
            brace = bytes(buffer[self._position : self._position + 1])
            is_brace = brace in (b"{", b"}")
            reached = self._position if is_brace else len(buffer)
            if reached - self._row_start > MAX_ROW:
                raise DatabaseError(f"it sent a row of more than {MAX_ROW >> 20} MiB")
            if not is_brace:
                return False
            self._position += 1
            if brace == b"{":
                self._depth += 1
                continue
            self._depth -= 1
            self._row_start = self._position
            if self._depth == 0:
                return True


def _end_of(pattern: re.Pattern[bytes], buffer: bytearray, start: int) -> int:
    found = pattern.match(buffer, start)
    assert found is not None  # both patterns match an empty string
    return found.end()


def _parse(text: bytearray) -> dict[str, Any]:
    """Parse one message.

    The parser keeps Python's global lock except while it calls Python code. So the hook, which changes nothing, lets
    the event loop's thread run after each row.
    """
    try:
        message: dict[str, Any] = json.loads(text.decode(), object_hook=lambda value: value)
    except (ValueError, RecursionError) as error:
        raise DatabaseError(f"it sent JSON that is not valid: {error}") from None
    return message
