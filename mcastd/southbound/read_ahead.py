"""A standby's reading of the switches' entries, so that a takeover has only to decode those that have changed since."""

from mcastd.model.deadlines import Deadlines, next_beat
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.southbound.codec.messages import Error, Message
from mcastd.southbound.connection import Connection
from mcastd.southbound.dump import Dump


class ReadAhead:
    """Owns a standby's dumps. Each leaves its entries in `Connection.decoded`, and nothing else follows from it."""

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self.to_decode: KeyQueue[Connection] = KeyQueue()  # for `decode_some`
        self._dumps: dict[Connection, Dump] = {}
        self._timers: Deadlines[Connection] = Deadlines()
        self._unread: set[Connection] = set()

    @property
    def has_read_all(self) -> bool:
        """Whether each switch has been read at least once."""
        return not self._unread

    def tasks(self) -> list[Task]:
        return [timer_task("ask for a switch's entries", Priority.BACKGROUND, self._timers, self._ask, routine=True)]

    def start(self, connection: Connection, now: float) -> None:
        if connection not in self._timers:
            self._unread.add(connection)
            self._timers.set(connection, now)

    def stop(self, connection: Connection) -> None:
        self.to_decode.remove(connection)
        self._dumps.pop(connection, None)
        self._timers.cancel(connection)
        self._unread.discard(connection)

    def on_message(self, connection: Connection, message: Message) -> None:
        dump = self._dumps.get(connection)
        if dump and isinstance(message, Error):  # it won't list its entries for a slave, so the takeover reads them
            self.stop(connection)
        elif dump and dump.on_message(message) and dump.has_work:
            self.to_decode.put(connection)

    def on_tick(self, connection: Connection) -> None:
        if dump := self._dumps.get(connection):
            dump.on_tick()

    def decode_some(self, connection: Connection) -> None:
        dump = self._dumps[connection]
        dump.decode_some()
        if dump.done:
            connection.decoded = dump.decoded
            del self._dumps[connection]
            self._unread.discard(connection)
        elif dump.has_work:
            self.to_decode.put_first(connection)

    def _ask(self, connection: Connection, now: float) -> None:
        self._timers.set(connection, next_beat(now, self.interval, connection.switch))
        if connection not in self._dumps:
            self._dumps[connection] = Dump(connection, connection.decoded)
