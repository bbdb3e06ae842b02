"""A simulated OpenFlow 1.3 switch: its ports, and its answers to each of its controllers."""

import asyncio
import struct
from collections.abc import Callable
from time import monotonic

from tools.benchmarks.simulated.channel import Channel, Message, Role
from tools.benchmarks.simulated.tables import Tables

ERROR, ECHO_REQUEST, ECHO_REPLY, FEATURES_REQUEST, FEATURES_REPLY = 1, 2, 3, 5, 6
PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD, MULTIPART_REQUEST, MULTIPART_REPLY = 10, 12, 13, 14, 18, 19
GROUP_MOD, BARRIER_REQUEST, ROLE_REQUEST, ROLE_REPLY, METER_MOD = 15, 20, 24, 25, 29
_FLOWS, _PORT_COUNTERS, _GROUPS, _GROUP_FEATURES, _METERS, _METER_FEATURES, _PORTS = 1, 4, 7, 8, 10, 11, 13
_STALE = struct.pack("!HH", 11, 0)
_IS_SLAVE = struct.pack("!HH", 1, 10)
_NOT_FOR_SLAVES = FLOW_MOD, GROUP_MOD, METER_MOD, PACKET_OUT
_PACKET_IN = struct.Struct("!IHBB8xHHII6x")
_MAX_BODY = 0xFFFF - 16
_LINK_DOWN, _LIVE, _KILOBITS = 1, 4, 100_000_000
_RECONNECT_TIME = 0.1


class Switch:
    """Owns the entries and the ports' carriers, which outlast any connection. At most one controller is its master."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.tables = Tables()
        self.ports: dict[int, Callable[[bytes], None]] = {}  # what is plugged into each
        self.down_ports: set[int] = set()  # these pass no frame, in either direction
        self.channels: dict[int, Channel] = {}  # those that are open, by the controller's TCP port
        self.connections = 0  # how many it has ever made
        self.on_flow_mods: Callable[[], None] = lambda: None
        self.on_echo: Callable[[bytes], None] = lambda data: None
        self._generation = 0

    async def stay_connected(self, port: int) -> None:
        """Call a controller on the loopback interface, and again whenever it is lost, until cancelled."""
        while True:
            channel = Channel(self._on_messages)
            try:
                await channel.connect(port)
                self.connections += 1
                self.channels[port] = channel
                await channel.lost.wait()
            except ConnectionError:
                pass
            finally:
                self.channels.pop(port, None)
                channel.close()
            await asyncio.sleep(_RECONNECT_TIME)

    def send(self, kind: int, body: bytes) -> None:
        """Send a message to every controller."""
        for channel in self.channels.values():
            channel.send(kind, body)

    def packet_in(self, port: int, table: int, frame: bytes) -> None:
        if port in self.down_ports:
            return
        body = _PACKET_IN.pack(0xFFFFFFFF, len(frame), 1, table, 1, 12, 0x80000004, port) + frame
        for channel in self.channels.values():
            if channel.role is not Role.SLAVE:
                channel.send(PACKET_IN, body)

    def report_down(self, port: int) -> None:
        """Take a port's carrier away until `report_up`. For a trunk, `Fabric.cut` does this at both ends."""
        self.down_ports.add(port)
        self._send_port_status(port)

    def report_up(self, port: int) -> None:
        self.down_ports.discard(port)
        self._send_port_status(port)

    def _send_port_status(self, port: int) -> None:
        self.send(PORT_STATUS, struct.pack("!B7x", 2) + self._describe(port))

    def _on_messages(self, channel: Channel, messages: list[Message]) -> None:
        changed = False
        for kind, xid, message in messages:
            if channel.role is Role.SLAVE and kind in _NOT_FOR_SLAVES:
                channel.send(ERROR, _IS_SLAVE + message[:64], xid)
            elif kind == FLOW_MOD:
                self.tables.on_flow_mod(message)
                changed = True
            else:
                self._handle(channel, kind, xid, message)
        if changed:
            self.on_flow_mods()

    def _handle(self, channel: Channel, kind: int, xid: int, message: bytes) -> None:
        if kind == PACKET_OUT:
            self._on_packet_out(message)
        elif kind in (BARRIER_REQUEST, ECHO_REQUEST):
            channel.send(kind + 1, message[8:], xid)
        elif kind == ECHO_REPLY:
            self.on_echo(message[8:])
        elif kind == MULTIPART_REQUEST:
            _reply_in_parts(channel, message[8:10], self._items(message), xid)
        elif kind == METER_MOD:
            self.tables.on_meter_mod(message)
        elif kind == GROUP_MOD:
            self.tables.on_group_mod(message)
        elif kind == FEATURES_REQUEST:
            channel.send(FEATURES_REPLY, struct.pack("!QIBB10x", self.dpid, 0, 254, 0), xid)
        elif kind == ROLE_REQUEST:
            self._on_role(channel, message, xid)

    def _on_packet_out(self, message: bytes) -> None:
        """Pass on a probe, a query or test frames. Only those have nothing but outputs, all to one port."""
        end = 24 + int.from_bytes(message[16:18])
        copies = (end - 24) // 16
        port = int.from_bytes(message[28:32])
        if message[24:end] == message[24:40] * copies and port in self.ports and port not in self.down_ports:
            for _ in range(copies):
                self.ports[port](message[end:])

    def _on_role(self, channel: Channel, request: bytes, xid: int) -> None:
        role, generation = struct.unpack_from("!I4xQ", request, 8)
        if role in (Role.MASTER, Role.SLAVE):
            if generation < self._generation:
                channel.send(ERROR, _STALE + request, xid)
                return
            self._generation = generation
        if role == Role.MASTER:
            for other in self.channels.values():
                if other.role is Role.MASTER:
                    other.role = Role.SLAVE
        if role != Role.NO_CHANGE:
            channel.role = Role(role)
        channel.send(ROLE_REPLY, struct.pack("!I4xQ", channel.role, self._generation), xid)

    def _items(self, request: bytes) -> list[bytes]:
        kind = int.from_bytes(request[8:10])
        if kind == _FLOWS:
            return self.tables.listed(request, monotonic())
        if kind == _PORT_COUNTERS:
            octets = int(monotonic() * 1e6)
            return [struct.pack("!I20xQQ72x", number, octets, octets) for number in self.ports]
        if kind == _PORTS:
            return [self._describe(number) for number in self.ports]
        if kind == _GROUP_FEATURES:
            return [struct.pack("!I36x", 15)]
        if kind == _GROUPS:
            return list(self.tables.groups.values())
        if kind == _METER_FEATURES:
            return [struct.pack("!III4x", 200_000, 2, 15)]
        return list(self.tables.meters.values()) if kind == _METERS else []

    def _describe(self, port: int) -> bytes:
        state = _LINK_DOWN if port in self.down_ports else _LIVE
        prefix = b"\x02\xff" + self.dpid.to_bytes(2)
        return struct.pack("!I4x4sH2x16s4xI16xI4x", port, prefix, port, b"p%d" % port, state, _KILOBITS)


def _reply_in_parts(channel: Channel, kind: bytes, items: list[bytes], xid: int) -> None:
    """Send a multipart reply. Each part is as large as a message can be, as from OVS."""
    start = size = 0
    for at, item in enumerate(items):
        if size + len(item) > _MAX_BODY:
            channel.send(MULTIPART_REPLY, kind + b"\0\1\0\0\0\0" + b"".join(items[start:at]), xid)
            start, size = at, 0
        size += len(item)
    channel.send(MULTIPART_REPLY, kind + bytes(6) + b"".join(items[start:]), xid)
