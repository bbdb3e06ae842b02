"""Every connection, and which of them speaks for each switch. Bytes come in, and events about switches go out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from mcastd.forwarding.entries import Action, Flow, Match
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import SwitchId, format_dpid
from mcastd.southbound.codec import decode, encode, messages
from mcastd.southbound.codec.messages import Message, PortInfo, ProtocolError
from mcastd.southbound.connection import TICK, Connection, Introduced, Transport
from mcastd.southbound.readback import Readback
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.tables import Refusal

MAX_HANDSHAKES = 1024
MAX_SWITCHES = 4096


@dataclass(slots=True)
class Connected:
    switch: SwitchId
    peer: str
    ports: list[PortInfo]
    max_meter: int
    can_police: bool


@dataclass(slots=True)
class Disconnected:
    switch: SwitchId
    reason: str


@dataclass(slots=True)
class Rejected:
    """A peer was dropped before it spoke for any switch."""

    peer: str
    reason: str


@dataclass(slots=True)
class Received:
    switch: SwitchId
    message: messages.PacketIn | messages.PortStatus | messages.EchoReply | messages.PortCounters


@dataclass(slots=True)
class IdledOut:
    switch: SwitchId
    flow: Flow


@dataclass(slots=True)
class Counted:
    switch: SwitchId
    counters: list[tuple[Match, int, int]]  # each with its packets and octets


@dataclass(slots=True)
class Complaint:
    switch: SwitchId
    error: messages.Error
    refusal: Refusal | None


Event: TypeAlias = Connected | Disconnected | Rejected | Received | IdledOut | Counted | Complaint


class Switches:
    def __init__(self, reconciler: Reconciler) -> None:
        self._reconciler = reconciler
        self._ticks: Deadlines[Connection] = Deadlines()
        self._current: dict[SwitchId, Connection] = {}
        self._readbacks: dict[Connection, Readback] = {}
        self._challengers: dict[Connection, Connection] = {}  # by the connection that each would replace
        self._ready: set[SwitchId] = set()
        self._seen: set[SwitchId] = set()

    @property
    def settled(self) -> bool:
        return not self._readbacks

    def accept(self, transport: Transport, peer: str, now: float) -> tuple[Connection, list[Event]]:
        connection = Connection(transport, peer, self._reconciler.first_table)
        if len(self._ticks) - len(self._current) >= MAX_HANDSHAKES:
            return connection, self.drop(connection, f"{MAX_HANDSHAKES} other handshakes are in progress")
        self._ticks.set(connection, now + TICK)
        return connection, []

    def receive(self, connection: Connection, data: bytes, now: float) -> Iterator[Event]:
        try:
            for message in connection.receive(data):
                if isinstance(message, Introduced):
                    yield from self._introduce(connection, now)
                elif self._current.get(connection.switch) is connection:
                    yield from self._handle(connection, message)
        except ProtocolError as error:
            yield from self.drop(connection, str(error))
        if challenger := self._challengers.pop(connection, None):
            name = format_dpid(connection.switch)
            yield from self.drop(challenger, f"another switch, at {connection.peer}, has datapath ID {name}")

    def drop(self, connection: Connection, reason: str) -> list[Event]:
        if connection.closed:
            return []
        switch = connection.switch
        self._close(connection)
        if self._current.get(switch) is not connection:
            return [Rejected(connection.peer, reason)]
        del self._current[switch]
        self._reconciler.tables(switch).detach()
        events: list[Event] = [
            Disconnected(switch, reason) if switch in self._ready else Rejected(connection.peer, reason)
        ]
        self._ready.discard(switch)
        if (challenger := self._challengers.pop(connection, None)) and not challenger.closed:
            self._adopt(challenger)
        return events

    def set_writable(self, connection: Connection, writable: bool) -> None:
        connection.writable = writable
        if writable and self._current.get(connection.switch) is connection:
            self._reconciler.tables(connection.switch)

    def on_timer(self, now: float) -> list[Event]:
        events = []
        for connection in self._ticks.pop_due(now):
            if connection.closed:
                continue
            self._ticks.set(connection, now + TICK)
            try:
                self._tick(connection)
            except ProtocolError as error:
                events += self.drop(connection, str(error))
        return events

    def next_deadline(self) -> float | None:
        return self._ticks.next()

    def send_packet(self, switch: SwitchId, actions: Iterable[Action], frame: bytes) -> bool:
        """Whether it was sent: a switch that is away or behind gets no packets."""
        connection = self._current.get(switch)
        message = encode.packet_out(actions, frame)
        return connection is not None and message is not None and connection.offer(message)

    def send_echo(self, switch: SwitchId, now: float | None = None) -> None:
        """The answer tells `now` again, if it is given."""
        if connection := self._current.get(switch):
            connection.offer(encode.ECHO_REQUEST if now is None else encode.timed_echo(now))

    def read_port_counters(self, switch: SwitchId) -> None:
        if connection := self._current.get(switch):
            connection.offer(encode.READ_PORT_COUNTERS)

    def forget(self, switch: SwitchId) -> None:
        self._seen.discard(switch)

    def read_counters(self, switch: SwitchId, table: int, match: Match) -> None:
        if connection := self._current.get(switch):
            connection.offer(encode.read_flows(connection.next_xid(), table + connection.first_table, match))

    def _introduce(self, connection: Connection, now: float) -> list[Event]:
        """A second connection with the same ports is the same switch, and replaces the first at once.

        One with other ports may be a switch with a duplicate ID. It takes over only if the first stays silent.
        """
        switch = connection.switch
        if switch not in self._seen and len(self._seen) >= MAX_SWITCHES:
            return self.drop(connection, f"{MAX_SWITCHES} other switches are known")
        present = self._current.get(switch)
        if present is None or _identity(present) == _identity(connection):
            self._adopt(connection)
            return []
        if self._challengers.setdefault(present, connection) is not connection:
            return self.drop(connection, f"two other connections claim datapath ID {format_dpid(switch)}")
        present.offer(encode.ECHO_REQUEST)
        self._ticks.set(present, now + TICK)
        return []

    def _adopt(self, connection: Connection) -> None:
        if replaced := self._current.get(connection.switch):
            self._close(replaced)
            self._reconciler.tables(connection.switch).detach()
            if challenger := self._challengers.pop(replaced, None):
                self._challengers[connection] = challenger
        self._current[connection.switch] = connection
        self._readbacks[connection] = Readback(connection)

    def _close(self, connection: Connection) -> None:
        connection.close()
        self._ticks.cancel(connection)
        self._readbacks.pop(connection, None)

    def _tick(self, connection: Connection) -> None:
        connection.on_tick()
        if connection in self._challengers:
            raise ProtocolError("it fell silent, and a new connection has its datapath ID")
        if readback := self._readbacks.get(connection):
            readback.on_tick()
        elif self._current.get(connection.switch) is connection:
            self._reconciler.tables(connection.switch).on_tick()

    def _handle(self, connection: Connection, message: Message) -> Iterator[Event]:
        switch = connection.switch
        if readback := self._readbacks.get(connection):
            readback.on_message(message)
            if readback.done:
                del self._readbacks[connection]
                self._ready.add(switch)
                self._seen.add(switch)
                self._reconciler.tables(switch).attach(connection, readback.flows, readback.meters)
                yield Connected(
                    switch,
                    connection.peer,
                    list(connection.ports.values()),
                    connection.max_meter,
                    connection.can_police,
                )
                for removal in readback.removals:
                    yield from self._handle(connection, removal)
            return
        match message:
            case messages.PacketIn() | messages.PortStatus() | messages.EchoReply() | messages.PortCounters():
                yield Received(switch, message)
            case messages.BarrierReply(xid):
                self._reconciler.tables(switch).on_barrier(xid)
            case messages.Error(xid):
                yield Complaint(switch, message, self._reconciler.tables(switch).on_error(xid))
            case messages.FlowRemoved(flow, idle):
                self._reconciler.tables(switch).on_removed(flow)
                if idle:
                    yield IdledOut(switch, flow)
            case messages.FlowsReply(flows=flows):
                yield Counted(switch, [(_match_of(entry), packets, octets) for entry, packets, octets in flows])


@lru_cache(maxsize=1 << 15)
def _match_of(entry: bytes) -> Match:
    """The same entries are counted again and again."""
    return decode.read_flow(entry).match


def _identity(connection: Connection) -> set[tuple[int, bytes]]:
    return {(port.number, port.mac) for port in connection.ports.values()}
