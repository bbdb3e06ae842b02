"""When each switch's entries are read: once as it connects, and then for an audit at every interval."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from mcastd.model.deadlines import Deadlines
from mcastd.model.queues import KeyQueue
from mcastd.southbound import events
from mcastd.southbound.audit import Audit
from mcastd.southbound.codec.messages import FlowRemoved, Message
from mcastd.southbound.connection import TICK, Connection
from mcastd.southbound.dump import Dump
from mcastd.southbound.reconciler import Reconciler

_MAX_REMOVALS = 1_000_000
_GOLDEN = 0.6180339887  # its multiples spread evenly, however many there are


@dataclass(slots=True)
class _Reader:
    reading: Dump | None
    attached: bool = False
    removals: list[FlowRemoved] = field(default_factory=list)  # during the first reading, and maybe newer than it


class DumpSchedule:
    def __init__(self, reconciler: Reconciler, interval: float) -> None:
        self.audits = 0
        self._reconciler = reconciler
        self._interval = interval
        self._readers: dict[Connection, _Reader] = {}
        self._with_work: KeyQueue[Connection] = KeyQueue()
        self._timers: Deadlines[Connection] = Deadlines()
        self._attachments = 0

    @property
    def settled(self) -> bool:
        return all(reader.attached for reader in self._readers.values())

    @property
    def busy(self) -> bool:
        return bool(self._with_work)

    def is_attached(self, connection: Connection) -> bool:
        return connection in self._readers and self._readers[connection].attached

    def start(self, connection: Connection) -> None:
        self._readers[connection] = _Reader(Dump(connection, {}))

    def stop(self, connection: Connection) -> None:
        self._readers.pop(connection, None)
        self._with_work.remove(connection)
        self._timers.cancel(connection)

    def inspect(self, connection: Connection) -> Audit | None:
        """Start an audit that only looks. None if the switch is being read already."""
        reader = self._readers.get(connection)
        if reader is None or reader.reading or not connection.writable:
            return None
        reader.reading = Audit(connection, self._reconciler.tables(connection.switch), only_looks=True)
        return reader.reading

    def takes(self, connection: Connection, message: Message) -> bool:
        """Until a switch has first been read, that is every message."""
        if (reader := self._readers.get(connection)) is None:
            return True
        if reader.reading and reader.reading.on_message(message):
            if reader.reading.has_work:
                self._with_work.put(connection)
            return True
        if not reader.attached and isinstance(message, FlowRemoved) and len(reader.removals) < _MAX_REMOVALS:
            reader.removals.append(message)
        return not reader.attached

    def next_with_work(self) -> Connection:
        return self._with_work.take(1)[0]

    def step(self, connection: Connection, now: float) -> Iterator[events.Event | FlowRemoved]:
        reader = self._readers[connection]
        reading = reader.reading
        assert reading is not None
        reading.decode_some(first=not reader.attached)
        if not reading.done:
            if reading.has_work:
                self._with_work.put(connection)
            return
        reader.reading = None
        switch, tables = connection.switch, self._reconciler.tables(connection.switch)
        if isinstance(reading, Audit):
            drift, tables.known = reading.compare(), reading.decoded | tables.known
            tables.correct(drift := [] if reading.only_looks else drift)
            self.audits += not reading.only_looks
            yield from [events.Drifted(switch, drift)] if drift else ()
            return
        reader.attached, self._attachments = True, self._attachments + 1
        self._timers.set(connection, now + self._interval * (1 - self._attachments * _GOLDEN % 1))
        tables.attach(connection, reading.flows, reading.meters)
        tables.known = reading.decoded
        ports, abilities = list(connection.ports.values()), (connection.max_meter, connection.can_police)
        yield events.Connected(switch, connection.peer, ports, *abilities, reading.flows, reading.meters)
        removals, reader.removals = reader.removals, []
        yield from removals

    def on_tick(self, connection: Connection) -> None:
        if (reader := self._readers.get(connection)) and reader.reading:
            reader.reading.on_tick()

    def on_timer(self, now: float) -> None:
        for connection in self._timers.pop_due(now, limit=4):
            reader = self._readers[connection]
            if ready := reader.reading is None and connection.writable:
                reader.reading = Audit(connection, self._reconciler.tables(connection.switch))
            self._timers.set(connection, now + (self._interval if ready else TICK))

    def next_deadline(self) -> float | None:
        return self._timers.next()
