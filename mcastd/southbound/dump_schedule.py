"""When each switch's entries are read: once as it connects, and then for an audit at every interval."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from mcastd.forwarding.schema import LAYOUT
from mcastd.model.deadlines import Deadlines
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.southbound.audit import Audit
from mcastd.southbound.codec.messages import FlowRemoved, Message, PortStatus, ProtocolError
from mcastd.southbound.connection import TICK, Connection
from mcastd.southbound.dump import Dump
from mcastd.southbound.events import Drifted, SwitchDumped
from mcastd.southbound.reconciler import Reconciler

_MAX_DEFERRED = 1_000_000
_GOLDEN = 0.6180339887  # its multiples spread evenly, however many there are


@dataclass(slots=True)
class _Reader:
    dump: Dump | None
    attached: bool = False
    deferred: list[Message] = field(default_factory=list)  # they came before the attachment, and may be newer than it


class DumpSchedule:
    """Owns each connection's dump in progress. A connection has at most one, and is attached after its first."""

    def __init__(self, reconciler: Reconciler, interval: float) -> None:
        self.audits = 0
        self.first_dumps: KeyQueue[Connection] = KeyQueue()  # those with something to decode, for `decode_some`
        self.audit_dumps: KeyQueue[Connection] = KeyQueue()
        self._reconciler = reconciler
        self._interval = interval
        self._readers: dict[Connection, _Reader] = {}
        self._timers: Deadlines[Connection] = Deadlines()
        self._attachments = 0

    @property
    def all_attached(self) -> bool:
        return all(reader.attached for reader in self._readers.values())

    def audit_task(self) -> Task:
        return timer_task("start an audit", Priority.BACKGROUND, self._timers, self._start_audit, routine=True)

    def is_attached(self, connection: Connection) -> bool:
        return connection in self._readers and self._readers[connection].attached

    def set_interval(self, interval: float, now: float) -> None:
        old = self._interval
        self._interval = interval
        if interval < old:
            for connection in self._timers.in_order():
                self._timers.set(connection, now + (self._timers.get(connection, now) - now) * interval / old)

    def start(self, connection: Connection) -> None:
        self._readers[connection] = _Reader(Dump(connection, connection.decoded))
        connection.decoded = {}

    def stop(self, connection: Connection) -> None:
        self._readers.pop(connection, None)
        self.first_dumps.remove(connection)
        self.audit_dumps.remove(connection)
        self._timers.cancel(connection)

    def attach(self, connection: Connection, dump: Dump, own_meters: Iterable[int], now: float) -> list[Message]:
        """Begin to reconcile a switch, starting from its first dump. Return the messages that had to wait for that."""
        reader = self._readers[connection]
        reader.attached = True
        self._attachments += 1
        self._timers.set(connection, now + self._interval * (1 - self._attachments * _GOLDEN % 1))
        tables = self._reconciler.tables(connection.switch)
        tables.attach(connection, dump.flows, dump.meters, own_meters, dump.groups)
        tables.known = dump.decoded
        if dump.layouts - {LAYOUT}:
            tables.rewrite_all()
        deferred = reader.deferred
        reader.deferred = []
        return deferred

    def audit_soon(self, connection: Connection, when: float) -> None:
        if self.is_attached(connection):
            self._timers.bring_forward(connection, when)

    def inspect(self, connection: Connection) -> Audit | None:
        """Start an audit that only looks. Return None if the switch can't be read just now."""
        reader = self._readers.get(connection)
        if reader is None or reader.dump or not (reader.attached and connection.writable):
            return None
        reader.dump = Audit(connection, self._reconciler.tables(connection.switch), only_looks=True)
        return reader.dump

    def takes(self, connection: Connection, message: Message) -> bool:
        """Take a message if it belongs to a dump, or the switch is not attached yet. Return whether it did."""
        reader = self._readers.get(connection)
        if reader is None:
            return True
        if reader.dump and reader.dump.on_message(message):
            if reader.dump.has_work:
                (self.audit_dumps if reader.attached else self.first_dumps).put(connection)
            return True
        if reader.attached:
            return False
        # Until the dump is done, the connection's own list of ports is up to date.
        if isinstance(message, FlowRemoved) or (isinstance(message, PortStatus) and reader.dump is None):
            if len(reader.deferred) >= _MAX_DEFERRED:
                raise ProtocolError(f"the switch sent over {_MAX_DEFERRED:,} notices while it was being read")
            reader.deferred.append(message)
        return True

    def decode_some(self, connection: Connection) -> list[SwitchDumped | Drifted]:
        """Decode a little of what a switch has listed. One dump is finished before the next is begun."""
        reader = self._readers[connection]
        dump = reader.dump
        assert dump is not None
        dump.decode_some()
        if not dump.done:
            if dump.has_work:
                (self.audit_dumps if reader.attached else self.first_dumps).put_first(connection)
            return []
        reader.dump = None
        if isinstance(dump, Audit):
            return self._finish_audit(connection, dump)
        return [SwitchDumped(connection.switch, connection, list(connection.ports.values()), dump)]

    def on_tick(self, connection: Connection) -> None:
        if (reader := self._readers.get(connection)) and reader.dump:
            reader.dump.on_tick()

    def _start_audit(self, connection: Connection, now: float) -> None:
        reader = self._readers[connection]
        if reader.dump is None and connection.writable:
            reader.dump = Audit(connection, self._reconciler.tables(connection.switch))
            self._timers.set(connection, now + self._interval)
        else:
            self._timers.set(connection, now + TICK)

    def _finish_audit(self, connection: Connection, audit: Audit) -> list[SwitchDumped | Drifted]:
        tables = self._reconciler.tables(connection.switch)
        drift = audit.compare()
        tables.known = audit.decoded | tables.known
        if audit.only_looks:
            drift = []
        else:
            self.audits += 1
        tables.correct(drift)
        return [Drifted(connection.switch, drift)] if drift else []
