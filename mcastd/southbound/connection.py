"""One OpenFlow connection, without its socket: framing, the handshake and the keep-alive."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import Protocol
from weakref import WeakValueDictionary

from mcastd.forwarding.entries import Flow, Table
from mcastd.model.ports import PortInfo
from mcastd.southbound.codec import decode, encode, messages
from mcastd.southbound.codec.messages import Message, ProtocolError

# Time is counted in ticks of a second, so that a controller that was itself stalled blames no switch.
TICK = 1.0
_HANDSHAKE_TICKS = 5
_ECHO_TICKS = 4  # a switch whose counters are read more often than this is never asked
_DEAD_TICKS = 8
_MAX_LISTED_PORTS = 1 << 16  # more are not even remembered, which bounds the memory that a peer can take


class Transport(Protocol):
    def write(self, data: bytes) -> None: ...
    def abort(self) -> None: ...


@dataclass(slots=True)
class Introduced:
    """The handshake is over: the switch and its ports are known."""


class _State(Enum):
    GREETING = auto()
    INTRODUCING = auto()
    READY = auto()
    CLOSED = auto()


class Connection:
    """Owns the unread bytes, the transaction IDs, and what the switch has said of itself and its ports."""

    def __init__(self, transport: Transport, peer: str, first_table: int) -> None:
        self.peer = peer
        self.first_table = first_table
        self.switch = 0
        self.ports: dict[int, PortInfo] = {}
        self.max_meter = 0
        self.can_police = False
        self.meters_count_packets = True
        self.has_fast_failover = False
        self.writable = True  # false while the switch is behind with its reading
        self.heard_at = -inf  # when it last sent anything
        self.decoded: dict[int, Flow] = {}  # its entries as a standby last read them, as in `Dump.decoded`
        self._transport = transport
        self._state = _State.GREETING
        self._awaited = {messages.Features, messages.PortsReply}
        self._buffer = b""
        self._expected_frames: WeakValueDictionary[bytes, set[int]] = WeakValueDictionary()
        self._xid = encode.FIRST_FREE_XID
        self._silent_ticks = 0
        transport.write(encode.HELLO)

    @property
    def closed(self) -> bool:
        return self._state is _State.CLOSED

    @property
    def introduced(self) -> bool:
        return self._state is _State.READY

    def next_xid(self) -> int:
        self._xid = self._xid + 1 if self._xid < 0xFFFFFFFF else encode.FIRST_FREE_XID
        return self._xid

    def next_xids(self, count: int) -> range:
        first = self._xid + 1 if self._xid + count <= 0xFFFFFFFF else encode.FIRST_FREE_XID
        self._xid = first + count - 1
        return range(first, first + count)

    def send(self, data: bytes) -> None:
        if not self.closed:
            self._transport.write(data)

    def offer(self, data: bytes) -> bool:
        """Send a message unless the switch is behind with its reading, and return whether it was sent."""
        if self.writable:
            self.send(data)
        return self.writable

    def close(self) -> None:
        if not self.closed:
            self._state = _State.CLOSED
            self._transport.abort()

    def expect_frame(self, frame: bytes, ports: set[int]) -> None:
        """For as long as the caller keeps this set, remove from it each port on which the frame arrives.

        Such packets are not passed on, which makes them cheap.
        """
        self._expected_frames[frame] = ports

    def receive(self, data: bytes) -> Iterator[Message | Introduced]:
        """Yield the messages that `data` completes, or raise ProtocolError."""
        data = self._buffer + data
        at = 0
        while len(data) - at >= decode.HEADER.size and not self.closed:
            if self._state is _State.GREETING:
                decode.check_greeting(data[at : at + 2])
            length = data[at + 2] << 8 | data[at + 3]
            if length < decode.HEADER.size:
                raise ProtocolError(f"a message claims a length of {length} bytes")
            if at + length > len(data):
                break
            message = decode.decode(data[at : at + length])
            at += length
            if self._state is _State.READY:
                self._silent_ticks = 0
            if isinstance(message, messages.PacketIn):
                if (ports := self._expected_frames.get(message.data)) is not None:
                    ports.discard(message.port)
                    continue
                message.table -= self.first_table
            elif isinstance(message, messages.FlowRemoved):
                message.flow = message.flow.shifted(-self.first_table)
            if message and (event := self._handle(message)):
                yield event
        self._buffer = data[at:]

    def on_tick(self) -> None:
        self._silent_ticks += 1
        if self._state is not _State.READY:
            if self._silent_ticks >= _HANDSHAKE_TICKS:
                raise ProtocolError(f"the handshake was not finished in {_HANDSHAKE_TICKS} s")
        elif self._silent_ticks >= _DEAD_TICKS:
            raise ProtocolError(f"no answer to echo requests for {_DEAD_TICKS - _ECHO_TICKS} s")
        elif self._silent_ticks >= _ECHO_TICKS:
            self.offer(encode.ECHO_REQUEST)

    def _handle(self, message: Message) -> Message | Introduced | None:
        if isinstance(message, messages.EchoRequest):
            self.offer(encode.echo_reply(message.xid, message.data))
            return None
        if isinstance(message, messages.PortStatus):
            if message.deleted:
                self.ports.pop(message.port.number, None)
            else:
                self._store([message.port])
                if message.port.number not in self.ports:
                    return None
        return message if self._state is _State.READY else self._shake_hands(message)

    def _shake_hands(self, message: Message) -> Introduced | None:
        match message:
            case messages.Hello(speaks_13=False):
                self.send(encode.INCOMPATIBLE)
                raise ProtocolError("the peer does not speak OpenFlow 1.3; on OVS, set protocols=OpenFlow13")
            case messages.Hello() if self._state is _State.GREETING:
                self._state = _State.INTRODUCING
                self.send(encode.INTRODUCTION)
            case messages.Features(auxiliary=True):
                raise ProtocolError("auxiliary connections are not supported")
            case messages.Features(tables=tables) if tables < self.first_table + len(Table):
                raise ProtocolError(
                    f"the switch has {tables} flow tables, and mcastd needs {self.first_table + len(Table)}"
                )
            case messages.Features(switch):
                self.switch = switch
                self._awaited.discard(messages.Features)
            case messages.MeterFeatures(max_meter, kilobits, packets):
                self.max_meter = max_meter
                self.can_police = kilobits
                self.meters_count_packets = packets
            case messages.GroupFeatures(has_fast_failover):
                self.has_fast_failover = has_fast_failover
            case messages.PortsReply(more, ports):
                self._store(ports)
                if not more:
                    self._awaited.discard(messages.PortsReply)
        if self._awaited:
            return None
        self._state = _State.READY
        self._silent_ticks = 0
        return Introduced()

    def _store(self, ports: list[PortInfo]) -> None:
        for port in ports:
            if port.number in self.ports or len(self.ports) < _MAX_LISTED_PORTS:
                self.ports[port.number] = port
