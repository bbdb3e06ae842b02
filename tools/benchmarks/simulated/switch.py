"""A simulated switch's end of an OpenFlow 1.3 connection."""

import asyncio
import struct
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import cast

from tools.benchmarks.simulated.tables import Tables

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, FEATURES_REQUEST, FEATURES_REPLY = 0, 1, 2, 3, 5, 6
PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD, MULTIPART_REQUEST, MULTIPART_REPLY = 10, 12, 13, 14, 18, 19
BARRIER_REQUEST, ROLE_REQUEST, ROLE_REPLY, METER_MOD = 20, 24, 25, 29
_FLOWS, _PORT_COUNTERS, _METERS, _METER_FEATURES, _PORTS = 1, 4, 10, 11, 13
_NO_CHANGE, _EQUAL, _MASTER, _SLAVE = range(4)
_STALE = struct.pack("!HH", 11, 0)
_HEADER = struct.Struct("!BBHI")
_PACKET_IN = struct.Struct("!IHBB8xHHII6x")
_MAX_BODY = 0xFFFF - 16
_LINK_DOWN, _LIVE, _KILOBITS = 1, 4, 100_000_000
_RECONNECT_TIME = 0.1


class Switch(asyncio.Protocol):
    """It keeps its entries from one connection to the next."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.tables = Tables()
        self.ports: dict[int, Callable[[bytes], None]] = {}  # what is plugged into each
        self.connections = 0
        self.on_flow_mods: Callable[[], None] = lambda: None
        self.on_echo: Callable[[bytes], None] = lambda data: None
        self._transport: asyncio.Transport | None = None
        self._lost = asyncio.Event()
        self._unread = b""
        self._unsent: list[bytes] = []
        self._role, self._generation = _EQUAL, 0

    async def stay_connected(self, port: int) -> None:
        """To a controller on this machine, until cancelled."""
        try:
            while True:
                with suppress(ConnectionError):
                    self._lost.clear()
                    await asyncio.get_running_loop().create_connection(lambda: self, "127.0.0.1", port)
                    await self._lost.wait()
                await asyncio.sleep(_RECONNECT_TIME)
        finally:
            if self._transport:
                self._transport.abort()

    def send(self, kind: int, body: bytes = b"", xid: int = 0) -> None:
        """Messages leave together, at the end of the loop's turn."""
        if self._transport:
            if not self._unsent:
                asyncio.get_running_loop().call_soon(self._flush)
            self._unsent.append(_HEADER.pack(4, kind, 8 + len(body), xid) + body)

    def packet_in(self, port: int, table: int, frame: bytes) -> None:
        if self._role != _SLAVE:
            self.send(PACKET_IN, _PACKET_IN.pack(0xFFFFFFFF, len(frame), 1, table, 1, 12, 0x80000004, port) + frame)

    def report_down(self, port: int) -> None:
        self.send(PORT_STATUS, struct.pack("!B7x", 2) + self._describe(port, _LINK_DOWN))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self._unread, self._role = cast(asyncio.Transport, transport), b"", _EQUAL
        self.connections += 1
        self.send(HELLO)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._lost.set()

    def data_received(self, data: bytes) -> None:
        data, at, changed = self._unread + data, 0, False
        while at + 8 <= len(data):
            _, kind, length, xid = _HEADER.unpack_from(data, at)
            if at + length > len(data):
                break
            message, at = data[at : at + length], at + length
            if kind == FLOW_MOD:
                self.tables.on_flow_mod(message)
                changed = True
            else:
                self._handle(kind, xid, message)
        self._unread = data[at:]
        if changed:
            self.on_flow_mods()

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if self._transport and not self._transport.is_closing():
            self._transport.write(b"".join(unsent))

    def _handle(self, kind: int, xid: int, message: bytes) -> None:
        if kind == PACKET_OUT:
            if message[16:18] == b"\0\x10" and (plugged := self.ports.get(int.from_bytes(message[28:32]))):
                plugged(message[40:])  # only a probe or a query has one output and nothing else
        elif kind in (BARRIER_REQUEST, ECHO_REQUEST):
            self.send(kind + 1, message[8:], xid)
        elif kind == ECHO_REPLY:
            self.on_echo(message[8:])
        elif kind == MULTIPART_REQUEST:
            self._reply_in_parts(message[8:10], self._items(message), xid)
        elif kind == METER_MOD:
            self.tables.on_meter_mod(message)
        elif kind == FEATURES_REQUEST:
            self.send(FEATURES_REPLY, struct.pack("!QIBB10x", self.dpid, 0, 254, 0), xid)
        elif kind == ROLE_REQUEST:
            self._on_role(message, xid)

    def _on_role(self, request: bytes, xid: int) -> None:
        role, generation = struct.unpack_from("!I4xQ", request, 8)
        if role in (_MASTER, _SLAVE):
            if generation < self._generation:
                self.send(ERROR, _STALE + request, xid)
                return
            self._generation = generation
        self._role = self._role if role == _NO_CHANGE else role
        self.send(ROLE_REPLY, struct.pack("!I4xQ", self._role, self._generation), xid)

    def _items(self, request: bytes) -> list[bytes]:
        kind = int.from_bytes(request[8:10])
        if kind == _FLOWS:
            return self.tables.listed(request, monotonic())
        if kind == _PORT_COUNTERS:
            octets = int(monotonic() * 1e6)
            return [struct.pack("!I20xQQ72x", number, octets, octets) for number in self.ports]
        if kind == _PORTS:
            return [self._describe(number, _LIVE) for number in self.ports]
        if kind == _METER_FEATURES:
            return [struct.pack("!III4x", 200_000, 2, 15)]
        return list(self.tables.meters.values()) if kind == _METERS else []

    def _describe(self, port: int, state: int) -> bytes:
        prefix = b"\x02\xff" + self.dpid.to_bytes(2)
        return struct.pack("!I4x4sH2x16s4xI16xI4x", port, prefix, port, b"p%d" % port, state, _KILOBITS)

    def _reply_in_parts(self, kind: bytes, items: list[bytes], xid: int) -> None:
        """Each part is as large as a message can be, as from OVS."""
        start = size = 0
        for at, item in enumerate(items):
            if size + len(item) > _MAX_BODY:
                self.send(MULTIPART_REPLY, kind + b"\0\1\0\0\0\0" + b"".join(items[start:at]), xid)
                start, size = at, 0
            size += len(item)
        self.send(MULTIPART_REPLY, kind + bytes(6) + b"".join(items[start:]), xid)
