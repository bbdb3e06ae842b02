"""Every connection, and which of them speaks for each switch. Bytes come in, and events about switches go out."""

from collections.abc import Collection, Iterable, Iterator
from math import inf

from mcastd.forwarding.entries import CONTROLLER
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId, format_dpid
from mcastd.model.scheduler import Priority, Task, queue_task, timer_task
from mcastd.southbound import announcements, events
from mcastd.southbound.audit import Audit
from mcastd.southbound.codec import encode, messages
from mcastd.southbound.codec.messages import Message, ProtocolError
from mcastd.southbound.connection import TICK, Connection, Introduced, Transport
from mcastd.southbound.dump_schedule import DumpSchedule
from mcastd.southbound.read_ahead import ReadAhead
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.requests import Requests
from mcastd.southbound.roles import Aside, Role, Standby, Term

MAX_HANDSHAKES = 1024
MAX_SWITCHES = 4096
LISTENING_TIME = 0.1  # for another daemon that serves a new switch to say so. Its longest turn is well below this


class Switches:
    """Owns the connections. At most one speaks for each switch, and only that one is read or written to."""

    def __init__(
        self, reconciler: Reconciler, role: Role, audit_interval: float, allowed: Collection[SwitchId]
    ) -> None:
        """`allowed` has the datapath IDs that may connect. If it is empty, any switch may."""
        self._allowed = allowed
        self._dumps = DumpSchedule(reconciler, audit_interval)
        self._read_ahead = ReadAhead(audit_interval)
        self._reconciler = reconciler
        self._role = role
        self._role_requests: dict[Connection, int] = {}  # each with the ID of the question that it has yet to answer
        self._listening: Deadlines[Connection] = Deadlines()  # each until its switch is read
        self._ticks: Deadlines[Connection] = Deadlines()
        self._current: dict[SwitchId, Connection] = {}
        self._challengers: dict[Connection, Connection] = {}  # new ones, by the silent one that each may replace
        self._ready: set[SwitchId] = set()  # they have been attached, so their loss is reported as `Disconnected`
        self._seen: set[SwitchId] = set()  # some of their entries have been read since the daemon started
        self.requests = Requests(self._current, self._dumps.is_attached)

    @property
    def settled(self) -> bool:
        """Whether every switch that has connected has been read, and unless this is a standby, attached."""
        is_starting = self._role_requests or self._listening
        return not is_starting and self._dumps.all_attached and self._read_ahead.has_read_all

    @property
    def is_decoding(self) -> bool:
        """Whether entries of a switch that has just connected are waiting to be decoded."""
        return bool(self._dumps.first_dumps)

    @property
    def audits(self) -> int:
        return self._dumps.audits

    @property
    def current(self) -> list[Connection]:
        return list(self._current.values())

    def tasks(self) -> list[Task]:
        return [
            timer_task("check a connection", Priority.TIMER, self._ticks, self._on_tick, routine=True),
            timer_task("stop listening for a rival", Priority.TIMER, self._listening, self._stop_listening),
            queue_task("read a new switch", Priority.SERVICE, self._dumps.first_dumps, self._decode_some),
            queue_task("audit a switch", Priority.BACKGROUND, self._dumps.audit_dumps, self._decode_some, routine=True),
            queue_task("read ahead", Priority.BACKGROUND, self._read_ahead.to_decode, self._decode_ahead, routine=True),
            *self._read_ahead.tasks(),
        ]

    def audit_task(self) -> Task:
        return self._dumps.audit_task()

    def of(self, switch: SwitchId) -> Connection | None:
        return self._current.get(switch)

    def is_new(self, switch: SwitchId) -> bool:
        """Return whether none of a switch's entries have been read so far."""
        return switch not in self._seen

    def heard_at(self, switch: SwitchId) -> float:
        """Return when a switch last sent anything."""
        return self._current[switch].heard_at if switch in self._current else -inf

    def configure(self, audit_interval: float, allowed: Collection[SwitchId], now: float) -> list[object]:
        self._dumps.set_interval(audit_interval, now)
        self._read_ahead.interval = audit_interval
        self._allowed = allowed
        connections = [*self._challengers.values(), *self.current]
        return [event for connection in connections for event in self._drop_unless_allowed(connection)]

    def give_up_connections(self) -> list[Connection]:
        """Return every open connection, for another controller to go on with. This one must not be used again."""
        return list(dict.fromkeys([*self.current, *self._ticks.in_order()]))

    def take_connections(self, connections: list[Connection], now: float) -> list[object]:
        """Go on with open connections, as if each had just been made."""
        outcome: list[object] = []
        for connection in connections:
            self._ticks.set(connection, now + TICK)
            if connection.introduced:
                outcome += self._introduce(connection, now)
        return outcome

    def accept(self, transport: Transport, peer: str, now: float) -> tuple[Connection, list[object]]:
        connection = Connection(transport, peer, self._reconciler.first_table)
        if len(self._ticks) - len(self._current) >= MAX_HANDSHAKES:
            return connection, self.drop(connection, f"{MAX_HANDSHAKES} other handshakes are in progress")
        self._ticks.set(connection, now + TICK)
        return connection, []

    def receive(self, connection: Connection, data: bytes, now: float) -> Iterator[object]:
        connection.heard_at = now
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

    def attach(self, dumped: events.SwitchDumped, own_meters: Iterable[int], now: float) -> list[object]:
        """Begin to write to a switch whose connection is still open, and to hear from it."""
        self._ready.add(dumped.switch)
        deferred = self._dumps.attach(dumped.connection, dumped.dump, own_meters, now)
        return [event for message in deferred for event in self._dispatch(dumped.connection, message)]

    def inspect(self, connection: Connection) -> Audit | None:
        """Start an audit that only looks. Return None if the switch can't be read just now."""
        return self._dumps.inspect(connection)

    def audit_soon(self, switch: SwitchId, when: float) -> None:
        """Have a switch's next audit begin no later than this."""
        if connection := self._current.get(switch):
            self._dumps.audit_soon(connection, when)

    def drop(self, connection: Connection, reason: str) -> list[object]:
        """Close a connection. If another one was waiting to replace it, that one takes over."""
        if connection.closed:
            return []
        switch = connection.switch
        self._close(connection)
        if self._current.get(switch) is not connection:
            return [events.Rejected(connection.peer, reason)]
        del self._current[switch]
        tables = self._reconciler.tables(switch)
        unconfirmed = tables.unconfirmed()
        tables.detach()
        was_ready = switch in self._ready
        self._ready.discard(switch)
        outcome: list[object] = [
            events.Disconnected(switch, reason, unconfirmed) if was_ready else events.Rejected(connection.peer, reason)
        ]
        if (challenger := self._challengers.pop(connection, None)) and not challenger.closed:
            outcome += self._make_current(challenger, challenger.heard_at)
        return outcome

    def set_writable(self, connection: Connection, writable: bool) -> None:
        connection.writable = writable
        if writable and self._current.get(connection.switch) is connection:
            self._reconciler.tables(connection.switch)  # this queues the changes that were waiting

    def forget(self, switch: SwitchId) -> None:
        """Treat a switch as new when it next connects."""
        self._seen.discard(switch)

    def _introduce(self, connection: Connection, now: float) -> list[object]:
        """Let a new connection speak for its switch, if it may.

        A second connection with the same ports is the same switch, and replaces the first at once.
        One with other ports may be a switch with a duplicate ID. It takes over only if the first stays silent.
        """
        switch = connection.switch
        if refusal := self._drop_unless_allowed(connection):
            return refusal
        if switch not in self._seen and len(self._seen) >= MAX_SWITCHES:
            return self.drop(connection, f"{MAX_SWITCHES} other switches are known")
        present = self._current.get(switch)
        if present is None or _ports_of(present) == _ports_of(connection):
            return self._make_current(connection, now)
        earlier = self._challengers.get(present)
        if earlier and not earlier.closed and _ports_of(earlier) != _ports_of(connection):
            return self.drop(connection, f"two other connections claim datapath ID {format_dpid(switch)}")
        self._challengers[present] = connection
        if earlier:
            self._close(earlier)
        else:
            present.offer(encode.ECHO_REQUEST)
            self._ticks.set(present, now + TICK)
        return []

    def _make_current(self, connection: Connection, now: float) -> list[object]:
        """Let a connection speak for its switch, in place of any other, and begin what the daemon's role calls for."""
        if replaced := self._current.get(connection.switch):
            self._close(replaced)
            self._reconciler.tables(connection.switch).detach()
            if challenger := self._challengers.pop(replaced, None):
                self._challengers[connection] = challenger
        self._current[connection.switch] = connection
        if isinstance(self._role, Term | Standby):
            self._ask_role(connection)
            return []
        if self._role is None and connection.switch in self._seen:
            self._dumps.start(connection)
        elif self._role is None:
            self._listening.set(connection, now + LISTENING_TIME)
        return [events.Connected(connection.switch)]

    def _stop_listening(self, connection: Connection, now: float) -> None:
        self._dumps.start(connection)

    def _ask_role(self, connection: Connection) -> None:
        xid = self._role_requests[connection] = connection.next_xid()
        connection.send(encode.ask_role(xid))

    def _take_role(self, connection: Connection, message: Message) -> Iterator[object]:
        """Become the switch's master or slave, once it has told its generation ID."""
        match message:
            case messages.Error(xid, reason) if xid == self._role_requests[connection]:
                raise ProtocolError(f"a cluster needs switches that have roles: {reason}")
            case messages.RoleReply(xid, seen) if xid == self._role_requests[connection]:
                del self._role_requests[connection]
                if not isinstance(self._role, Term):
                    connection.send(encode.take_role(xid, False, seen))
                    self._read_ahead.start(connection, connection.heard_at)
                elif (generation := self._role.claim(connection.switch, seen)) is None:
                    yield events.Deposed(connection.switch)
                else:
                    connection.send(encode.take_role(xid, True, generation))
                    yield events.Connected(connection.switch)
                    self._dumps.start(connection)

    def _close(self, connection: Connection) -> None:
        connection.close()
        self._ticks.cancel(connection)
        self._role_requests.pop(connection, None)
        self._listening.cancel(connection)
        self.requests.on_closed(connection)
        self._dumps.stop(connection)
        self._read_ahead.stop(connection)

    def _drop_unless_allowed(self, connection: Connection) -> list[object]:
        if not self._allowed or connection.switch in self._allowed:
            return []
        return self.drop(connection, f"datapath ID {format_dpid(connection.switch)} is not in openflow.allowed_dpids")

    def _decode_some(self, connection: Connection, now: float) -> Iterable[object]:
        try:
            outcome = self._dumps.decode_some(connection)
        except ProtocolError as error:
            return self.drop(connection, str(error))
        self._seen.add(connection.switch)
        return outcome

    def _decode_ahead(self, connection: Connection, now: float) -> list[object]:
        try:
            self._read_ahead.decode_some(connection)
        except ProtocolError as error:
            return self.drop(connection, str(error))
        return []

    def _on_tick(self, connection: Connection, now: float) -> list[object]:
        self._ticks.set(connection, now + TICK)
        try:
            connection.on_tick()
            if connection in self._challengers:
                raise ProtocolError("it fell silent, and a new connection has its datapath ID")
            self._dumps.on_tick(connection)
            self._read_ahead.on_tick(connection)
            if self._dumps.is_attached(connection):
                self._reconciler.tables(connection.switch).on_tick()
        except ProtocolError as error:
            return self.drop(connection, str(error))
        return []

    def _handle(self, connection: Connection, message: Message) -> Iterator[object]:
        """Handle a message as the daemon's role requires. Only a daemon that serves the switch dispatches it."""
        switch = connection.switch
        if isinstance(self._role, Standby):
            self._read_ahead.on_message(connection, message)
        if connection in self._role_requests:
            yield from self._take_role(connection, message)
        elif isinstance(message, messages.PacketIn) and message.port == CONTROLLER:
            if announcement := announcements.decode(message.data):
                yield events.Announced(switch, announcement)
        elif isinstance(self._role, Aside):
            if isinstance(message, messages.PacketIn):
                yield events.PacketOverheard(Port(switch, message.port), message.data)
        elif self._role and isinstance(message, messages.Error) and message.deposed:
            if isinstance(self._role, Standby):
                self._ask_role(connection)  # a leader raised the generation between its question and its request
            else:
                yield events.Deposed(switch)
        elif not self._dumps.takes(connection, message):
            yield from self._dispatch(connection, message)

    def _dispatch(self, connection: Connection, message: Message) -> Iterator[object]:
        """Turn a message from an attached switch into events."""
        switch = connection.switch
        match message:
            case messages.PacketIn():
                yield events.PacketReceived(Port(switch, message.port), message)
            case messages.BarrierReply(xid):
                self._reconciler.tables(switch).on_barrier(xid)
            case messages.PortStatus():
                yield events.PortReported(switch, message)
            case messages.EchoReply(sent):
                yield events.EchoAnswered(switch, sent)
            case messages.PortCounters(ports):
                yield events.PortsCounted(switch, ports)
            case messages.MeterCounters(dropped):
                yield events.MetersCounted(switch, dropped)
            case messages.Error(xid):
                yield events.OpenFlowError(switch, message, self._reconciler.tables(switch).on_error(xid))
            case messages.FlowRemoved(flow, idle):
                self._reconciler.tables(switch).on_removed(flow)
                if idle:
                    yield events.IdledOut(switch, flow)
            case messages.FlowsReply():
                if counted := self.requests.on_reply(connection, message):
                    yield counted


def _ports_of(connection: Connection) -> set[tuple[int, bytes]]:
    return {(port.number, port.mac) for port in connection.ports.values()}
