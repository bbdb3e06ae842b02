"""A copy of one database's tables, from which its bridges are put together."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from mcastd.model.database import BridgeRow, ControllerRow, PortRow
from mcastd.ovsdb import rows
from mcastd.ovsdb.columns import OPTIONAL, Cells
from mcastd.ovsdb.errors import DatabaseError

T = TypeVar("T")

MAX_ROWS = 100_000
MAX_SIZE = 64 << 20


class Replica:
    """Owns the rows of each table, by their UUIDs. After a DatabaseError it must not be used again.

    A port's OpenFlow ports are kept until one of its rows changes, so that a change to one port of thousands is quick.
    """

    def __init__(self) -> None:
        self.size = 0  # of all rows, as JSON
        self._sizes: dict[tuple[str, str], int] = {}
        self._bridges: dict[str, rows.UnlinkedBridge] = {}
        self._ports: dict[str, rows.OvsPort] = {}
        self._interfaces: dict[str, rows.OvsInterface] = {}
        self._controllers: dict[str, ControllerRow] = {}
        self._managers: dict[str, bool] = {}  # whether each is in band
        self._openflow_ports: dict[str, dict[int, PortRow]] = {}  # for each port
        self._port_of: dict[str, str] = {}  # for each interface

    def apply(self, updates: object) -> None:
        """Take the <table-updates> of a monitor (RFC 7047, 4.1.6)."""
        for table, changes in _as_object(updates).items():
            if table in OPTIONAL:
                for uuid, change in _as_object(changes).items():
                    new = _as_object(change).get("new")
                    self.set_row(table, uuid, None if new is None else _as_object(new))

    def set_row(self, table: str, uuid: str, row: Mapping[str, Any] | None) -> None:
        """Add or replace a row, or with None, delete it."""
        self._count(table, uuid, row)
        cells = None if row is None else Cells(table, row)
        match table:
            case "Bridge":
                _put(self._bridges, uuid, cells, rows.read_bridge)
            case "Port":
                _put(self._ports, uuid, cells, rows.read_port)
                self._openflow_ports.pop(uuid, None)
            case "Interface":
                _put(self._interfaces, uuid, cells, rows.read_interface)
                if uuid in self._port_of:
                    self._openflow_ports.pop(self._port_of.pop(uuid), None)
            case "Controller":
                _put(self._controllers, uuid, cells, rows.read_controller)
            case "Manager":
                _put(self._managers, uuid, cells, rows.is_in_band_manager)

    def bridges(self) -> dict[str, BridgeRow | None]:
        """Return each bridge by its UUID. One that has no datapath ID just now is None."""
        has_in_band_manager = any(self._managers.values())
        return {uuid: self._assemble(bridge, has_in_band_manager) for uuid, bridge in self._bridges.items()}

    def _assemble(self, bridge: rows.UnlinkedBridge, has_in_band_manager: bool) -> BridgeRow | None:
        if bridge.settings is None:
            return None
        ports: dict[int, PortRow] = {}
        for uuid in bridge.ports:
            ports.update(self._openflow_ports_of(uuid))
        controllers = [self._controllers[uuid] for uuid in bridge.controllers if uuid in self._controllers]
        controllers.sort(key=lambda controller: controller.target)
        return bridge.settings._replace(
            ports=ports, controllers=tuple(controllers), has_in_band_manager=has_in_band_manager
        )

    def _openflow_ports_of(self, uuid: str) -> dict[int, PortRow]:
        if uuid not in self._openflow_ports:
            try:
                port = self._ports[uuid]
                interfaces = [self._interfaces[member] for member in port.interfaces]
            except KeyError:
                raise DatabaseError("it refers to a port or an interface that it has not sent") from None
            self._port_of.update(dict.fromkeys(port.interfaces, uuid))
            self._openflow_ports[uuid] = rows.openflow_ports(port, interfaces)
        return self._openflow_ports[uuid]

    def _count(self, table: str, uuid: str, row: Mapping[str, Any] | None) -> None:
        """Hold the tables to their limits."""
        self.size -= self._sizes.pop((table, uuid), 0)
        if row is not None:
            size = len(uuid) + len(json.dumps(row))
            self._sizes[table, uuid] = size
            self.size += size
        if len(self._sizes) > MAX_ROWS or self.size > MAX_SIZE:
            raise DatabaseError(f"it has more than {MAX_ROWS:,} rows, or {MAX_SIZE >> 20} MiB of them")


def _put(table: dict[str, T], uuid: str, cells: Cells | None, read: Callable[[Cells], T]) -> None:
    if cells is None:
        table.pop(uuid, None)
    else:
        table[uuid] = read(cells)


def _as_object(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise DatabaseError("it sent an update that is not made of tables and rows")
    return value
