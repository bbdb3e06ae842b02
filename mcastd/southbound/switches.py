"""Every connection, and which of them speaks for each switch. Bytes come in, and events about switches go out."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakValueDictionary

from mcastd.forwarding.entries import Action, Flow, Match
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import SwitchId, format_dpid
from mcastd.southbound.codec import decode, encode, messages
from mcastd.southbound.codec.messages import Message, ProtocolError
from mcastd.southbound.connection import TICK, Connection, Introduced, Transport
from mcastd.southbound.dump_schedule import DumpSchedule
from mcastd.southbound.events import (
    Connected,
    Counted,
    Deposed,
    Disconnected,
    Event,
    IdledOut,
    OpenFlowError,
    Received,
    Rejected,
)
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.roles import Role, Standby, Term

MAX_HANDSHAKES = 1024
MAX_SWITCHES = 4096


class Counts(NamedTuple):
    flow: Flow
    packets: int
    octets: int


@dataclass
class Lookup:
    """A question about one entry, which is filled in as the switch answers."""

    sought: Flow
    found: Counts | None = None
    done: bool = False


class Switches:
    def __init__(
        self, reconciler: Reconciler, audit_interval: float, role: Role, allowed: Collection[SwitchId]
    ) -> None:
        """If none is `allowed`, any switch is."""
        self._allowed = allowed
        self.readings = DumpSchedule(reconciler, audit_interval)
        self._reconciler = reconciler
        self._role = role
        self._role_asks: dict[Connection, int] = {}  # each with the ID of the question that it has yet to answer
        self._ticks: Deadlines[Connection] = Deadlines()
        self._current: dict[SwitchId, Connection] = {}
        self._challengers: dict[Connection, Connection] = {}  # by the connection that each would replace
        self._lookups: WeakValueDictionary[tuple[Connection, int], Lookup] = WeakValueDictionary()
        self._ready: set[SwitchId] = set()
        self._seen: set[SwitchId] = set()
        self._held: dict[Connection, list[bytes]] | None = None

    @property
    def settled(self) -> bool:
        return self.readings.settled and not self._role_asks

    @property
    def busy(self) -> bool:
        return self.readings.busy

    @property
    def current(self) -> list[Connection]:
        return list(self._current.values())

    def take_over(self, other: "Switches", now: float) -> list[Event]:
        """Go on with its connections, as if each had just been made. It must not be used again."""
        events: list[Event] = []
        for connection in dict.fromkeys([*other.current, *other._ticks.in_order()]):
            self._ticks.set(connection, now + TICK)
            events += self._introduce(connection, now) if connection.introduced else ()
        return events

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

    def step(self, now: float) -> Iterator[Event]:
        """Decode a little of what the switches have listed."""
        if self.readings.busy:
            connection = self.readings.next_with_work()
            try:
                for item in self.readings.step(connection, now):
                    if isinstance(item, Connected):
                        self._ready.add(item.switch)
                        self._seen.add(item.switch)
                    yield from self._handle(connection, item) if isinstance(item, messages.FlowRemoved) else [item]
            except ProtocolError as error:
                yield from self.drop(connection, str(error))

    def drop(self, connection: Connection, reason: str) -> list[Event]:
        if connection.closed:
            return []
        switch = connection.switch
        self._close(connection)
        if self._current.get(switch) is not connection:
            return [Rejected(connection.peer, reason)]
        del self._current[switch]
        tables = self._reconciler.tables(switch)
        unconfirmed = tables.unconfirmed()
        tables.detach()
        events: list[Event] = [
            Disconnected(switch, reason, unconfirmed) if switch in self._ready else Rejected(connection.peer, reason)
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
        self.readings.on_timer(now)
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
        return earliest(self._ticks.next(), self.readings.next_deadline())

    def send_packet(self, switch: SwitchId, actions: Iterable[Action], frame: bytes) -> bool:
        """Whether it was sent: a switch that is away or behind gets no packets."""
        connection = self._current.get(switch)
        message = encode.packet_out(actions, frame)
        return connection is not None and message is not None and self._offer(connection, message)

    @contextmanager
    def one_write(self) -> Iterator[None]:
        """The packets and echoes that are sent meanwhile leave at its end, in one write to each switch."""
        held: dict[Connection, list[bytes]] = {}
        self._held = held
        try:
            yield
        finally:
            self._held = None
            for connection, parts in held.items():
                connection.offer(b"".join(parts))

    def send_echo(self, switch: SwitchId, now: float | None = None) -> None:
        """The answer tells `now` again, if it is given."""
        if connection := self._current.get(switch):
            self._offer(connection, encode.ECHO_REQUEST if now is None else encode.timed_echo(now))

    def read_port_counters(self, switch: SwitchId) -> None:
        if connection := self._current.get(switch):
            connection.offer(encode.READ_PORT_COUNTERS)

    def forget(self, switch: SwitchId) -> None:
        self._seen.discard(switch)

    def read_counters(self, switch: SwitchId, table: int, match: Match) -> None:
        if connection := self._current.get(switch):
            connection.offer(encode.read_flows(connection.next_xid(), table + connection.first_table, match))

    def look_up(self, switch: SwitchId, flow: Flow) -> Lookup | None:
        """None if the switch is away or behind."""
        if (connection := self._current.get(switch)) is None or not self.readings.is_attached(connection):
            return None
        lookup = self._lookups[connection, xid := connection.next_xid()] = Lookup(flow)
        return (
            lookup
            if connection.offer(encode.read_flows(xid, flow.table + connection.first_table, flow.match))
            else None
        )

    def _offer(self, connection: Connection, message: bytes) -> bool:
        if self._held is None:
            return connection.offer(message)
        self._held.setdefault(connection, []).append(message)
        return connection.writable

    def _introduce(self, connection: Connection, now: float) -> list[Event]:
        """A second connection with the same ports is the same switch, and replaces the first at once.

        One with other ports may be a switch with a duplicate ID. It takes over only if the first stays silent.
        """
        switch = connection.switch
        if self._allowed and switch not in self._allowed:
            return self.drop(connection, f"datapath ID {format_dpid(switch)} is not in openflow.allowed_dpids")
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
        if self._role is None:
            self.readings.start(connection)
        else:
            self._ask_role(connection)

    def _ask_role(self, connection: Connection) -> None:
        xid = self._role_asks[connection] = connection.next_xid()
        connection.send(encode.ask_role(xid))

    def _take_role(self, connection: Connection, message: Message) -> Iterator[Event]:
        match message:
            case messages.Error(xid, reason) if xid == self._role_asks[connection]:
                raise ProtocolError(f"a cluster needs switches that have roles: {reason}")
            case messages.RoleReply(xid, seen) if xid == self._role_asks[connection]:
                del self._role_asks[connection]
                if not isinstance(self._role, Term):
                    connection.send(encode.take_role(xid, False, seen))
                elif (generation := self._role.claim(connection.switch, seen)) is None:
                    yield Deposed(connection.switch)
                else:
                    connection.send(encode.take_role(xid, True, generation))
                    self.readings.start(connection)

    def _close(self, connection: Connection) -> None:
        connection.close()
        self._ticks.cancel(connection)
        self._role_asks.pop(connection, None)
        self.readings.stop(connection)

    def _tick(self, connection: Connection) -> None:
        connection.on_tick()
        if connection in self._challengers:
            raise ProtocolError("it fell silent, and a new connection has its datapath ID")
        self.readings.on_tick(connection)
        if self.readings.is_attached(connection):
            self._reconciler.tables(connection.switch).on_tick()

    def _handle(self, connection: Connection, message: Message) -> Iterator[Event]:
        switch = connection.switch
        if connection in self._role_asks:
            yield from self._take_role(connection, message)
        elif self._role and isinstance(message, messages.Error) and message.deposed:
            if isinstance(self._role, Standby):
                self._ask_role(connection)  # a leader raised the generation between its question and its request
            else:
                yield Deposed(switch)
        elif not self.readings.takes(connection, message):
            yield from self._dispatch(connection, message)

    def _dispatch(self, connection: Connection, message: Message) -> Iterator[Event]:
        switch = connection.switch
        match message:
            case messages.PacketIn() | messages.PortStatus() | messages.EchoReply() | messages.PortCounters():
                yield Received(switch, message)
            case messages.BarrierReply(xid):
                self._reconciler.tables(switch).on_barrier(xid)
            case messages.Error(xid):
                yield OpenFlowError(switch, message, self._reconciler.tables(switch).on_error(xid))
            case messages.FlowRemoved(flow, idle):
                self._reconciler.tables(switch).on_removed(flow)
                if idle:
                    yield IdledOut(switch, flow)
            case messages.FlowsReply(xid, more) if lookup := self._lookups.get((connection, xid)):
                lookup.done = not more
                for entry, packets, octets, _ in decode.listed(message):
                    if (flow := decode.read_flow(entry, connection.first_table)).key == lookup.sought.key:
                        lookup.found = Counts(flow, packets, octets)
            case messages.FlowsReply():
                counted = [
                    (_match_of(decode.without_instructions(entry)), packets, octets)
                    for entry, packets, octets, ours in decode.listed(message)
                    if ours
                ]
                yield Counted(switch, counted)


@lru_cache(maxsize=1 << 15)
def _match_of(entry: bytes) -> Match:
    """The same entries are counted again and again. Their actions change with every new tree, and would fill this."""
    return decode.read_flow(entry).match


def _identity(connection: Connection) -> set[tuple[int, bytes]]:
    return {(port.number, port.mac) for port in connection.ports.values()}
