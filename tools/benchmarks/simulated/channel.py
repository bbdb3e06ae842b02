"""A simulated switch's end of one OpenFlow 1.3 connection."""

import asyncio
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import cast

_HELLO = 0
_HEADER = struct.Struct("!BBHI")

Message = tuple[int, int, bytes]  # its type, its transaction ID, and all of its bytes


class Role(IntEnum):
    NO_CHANGE = 0  # only in a request
    EQUAL = 1
    MASTER = 2
    SLAVE = 3


class Channel(asyncio.Protocol):
    """Frames the messages to and from one controller. It owns the socket and that controller's role."""

    def __init__(self, on_messages: Callable[["Channel", list[Message]], None]) -> None:
        self.role = Role.EQUAL
        self.lost = asyncio.Event()
        self._on_messages = on_messages
        self._transport: asyncio.Transport | None = None
        self._unread = b""
        self._unsent: list[bytes] = []

    async def connect(self, port: int) -> None:
        """Call a controller on the loopback interface."""
        await asyncio.get_running_loop().create_connection(lambda: self, "127.0.0.1", port)

    def send(self, kind: int, body: bytes = b"", xid: int = 0) -> None:
        """Queue a message. Messages leave together, at the end of the loop's turn."""
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent.append(_HEADER.pack(4, kind, 8 + len(body), xid) + body)

    def close(self) -> None:
        if self._transport:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.send(_HELLO)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.lost.set()

    def data_received(self, data: bytes) -> None:
        data = self._unread + data
        messages = []
        at = 0
        while at + 8 <= len(data):
            _, kind, length, xid = _HEADER.unpack_from(data, at)
            if at + length > len(data):
                break
            messages.append((kind, xid, data[at : at + length]))
            at += length
        self._unread = data[at:]
        self._on_messages(self, messages)

    def _flush(self) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()
