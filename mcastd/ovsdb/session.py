"""One conversation with ovsdb-server: ask for its schema, monitor the columns that it has, and answer its echoes.

mcastd sends no other request, so it can't change the database.
"""

import json
from typing import Any, NamedTuple

from mcastd.model.database import BridgeRow
from mcastd.ovsdb.columns import DATABASE, choose_columns
from mcastd.ovsdb.errors import DatabaseError
from mcastd.ovsdb.framing import Framer
from mcastd.ovsdb.replica import Replica

_MONITOR_ID = "mcastd"


class Received(NamedTuple):
    reply: bytes  # to send back
    bridges: dict[str, BridgeRow | None] | None  # all of them, as `Replica.bridges` gives them, if any row has changed


class MonitorSession:
    """Owns the state of one connection. After a DatabaseError it must not be used again."""

    def __init__(self) -> None:
        self.is_monitoring = False  # the first rows have come
        self.missing_columns: list[str] = []
        self._awaited: str | None = "get_schema"  # the request that has yet to be answered. Each is its own ID
        self._framer = Framer()
        self._replica = Replica()
        self._has_changed = False

    @property
    def size(self) -> int:
        """About how many of the peer's bytes are held."""
        return self._framer.size + self._replica.size

    def greeting(self) -> bytes:
        return _request("get_schema", [DATABASE])

    def probe(self) -> bytes:
        """Return a request that any live peer answers."""
        return _request("echo", [])

    def receive(self, data: bytes) -> Received:
        try:
            reply = b"".join(self._on_message(message) for message in self._framer.feed(data))
        except RecursionError:
            raise DatabaseError("it sent values that are nested too deeply") from None
        if not self._has_changed:
            return Received(reply, None)
        self._has_changed = False
        return Received(reply, self._replica.bridges())

    def _on_message(self, message: dict[str, Any]) -> bytes:
        match message:
            case {"method": "echo", "params": params, "id": request_id}:
                return json.dumps({"id": request_id, "result": params, "error": None}).encode()
            case {"method": "update", "params": [_, updates]} if self.is_monitoring:
                self._apply(updates)
            case {"method": "monitor_canceled"}:
                raise DatabaseError("it has ended the monitor")
            case {"id": "echo"}:
                pass
            case {"id": str(request), "error": error} if request == self._awaited and error is not None:
                raise DatabaseError(f"it refused {request}: {json.dumps(error):.200}")
            case {"id": "get_schema", "result": schema} if self._awaited == "get_schema":
                return self._monitor(schema)
            case {"id": "monitor", "result": updates} if self._awaited == "monitor":
                self._apply(updates)
                self._awaited = None
                self.is_monitoring = True
            case _:
                raise DatabaseError("it sent a message that answers nothing that was asked")
        return b""

    def _monitor(self, schema: object) -> bytes:
        chosen, self.missing_columns = choose_columns(schema)
        self._awaited = "monitor"
        requests = {table: {"columns": columns} for table, columns in chosen.items()}
        return _request("monitor", [DATABASE, _MONITOR_ID, requests])

    def _apply(self, updates: object) -> None:
        self._replica.apply(updates)
        self._has_changed = True


def _request(method: str, params: list[object]) -> bytes:
    return json.dumps({"id": method, "method": method, "params": params}).encode()
