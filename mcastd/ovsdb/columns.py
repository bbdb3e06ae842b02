"""The columns that mcastd reads, and their values in OVSDB's notation (RFC 7047, 5.1)."""

from collections.abc import Mapping
from typing import Any, TypeVar

from mcastd.ovsdb.errors import DatabaseError

T = TypeVar("T")

DATABASE = "Open_vSwitch"

# Without one of these, a port might be put on the wrong VLAN, so such a database is not used.
REQUIRED = {
    "Bridge": ("name", "datapath_id", "ports"),
    "Port": ("name", "interfaces", "tag", "trunks"),
    "Interface": ("name", "ofport"),
}
# Columns that change all the time, such as `statistics` and `status`, are never asked for.
OPTIONAL = {
    "Bridge": ("controller", "fail_mode", "other_config", "protocols", "stp_enable", "rstp_enable"),
    "Port": ("vlan_mode", "lacp", "bond_active_slave", "protected", "other_config", "external_ids"),
    "Interface": ("type", "mac_in_use", "mtu", "lacp_current", "external_ids"),
    "Controller": ("target", "type", "connection_mode", "is_connected", "role", "controller_rate_limit"),
    "Manager": ("target", "connection_mode"),
}


def choose_columns(schema: Any) -> tuple[dict[str, list[str]], list[str]]:
    """Return the columns to ask for in each table, and the names of the optional ones that a schema lacks."""
    chosen: dict[str, list[str]] = {}
    missing = []
    for table, optional in OPTIONAL.items():
        present = _columns_in(schema, table)
        for column in (*REQUIRED.get(table, ()), *optional):
            if column in present:
                chosen.setdefault(table, []).append(column)
            elif column in optional:
                missing.append(f"{table}.{column}")
            else:
                raise DatabaseError(f"its schema has no column {table}.{column}")
    return chosen, missing


def _columns_in(schema: Any, table: str) -> Mapping[str, Any]:
    try:
        return dict(schema["tables"][table]["columns"])
    except (KeyError, TypeError, ValueError):
        return {}


class Cells:
    """The values of one row. Each method raises DatabaseError if the column holds another type than it should.

    A column that the row lacks reads as empty.
    """

    def __init__(self, table: str, row: Mapping[str, Any]) -> None:
        self._table = table
        self._row = row
        for column in REQUIRED.get(table, ()):
            if column not in row:
                raise self.nonsense_in(column)

    def many(self, column: str, kind: type[T]) -> list[T]:
        values = self._atoms(column)
        if not all(_is_a(value, kind) for value in values):
            raise self.nonsense_in(column)
        return values

    def optional(self, column: str, kind: type[T]) -> T | None:
        values = self.many(column, kind)
        if len(values) > 1:
            raise self.nonsense_in(column)
        return values[0] if values else None

    def text(self, column: str) -> str:
        return self.optional(column, str) or ""

    def flag(self, column: str) -> bool:
        return bool(self.optional(column, bool))

    def references(self, column: str) -> list[str]:
        """Return the UUIDs of the rows that a column refers to."""
        uuids = []
        for atom in self._atoms(column):
            match atom:
                case ["uuid", str(uuid)]:
                    uuids.append(uuid)
                case _:
                    raise self.nonsense_in(column)
        return uuids

    def mapping(self, column: str) -> dict[str, str]:
        match self._row.get(column, ["map", []]):
            case ["map", list(pairs)] if all(map(_is_pair_of_strings, pairs)):
                return dict(pairs)
        raise self.nonsense_in(column)

    def is_enabled(self, column: str, key: str) -> bool:
        """Return whether a key of a map is true, as OVS reads it."""
        return self.mapping(column).get(key, "").lower() == "true"

    def nonsense_in(self, column: str) -> DatabaseError:
        return DatabaseError(f"it sent a row with no valid {self._table}.{column}")

    def _atoms(self, column: str) -> list[Any]:
        """Return the members of a set. One that has a single member may be written as that member."""
        match self._row.get(column, ["set", []]):
            case ["set", list(atoms)]:
                return atoms
            case atom:
                return [atom]


def _is_pair_of_strings(pair: object) -> bool:
    return isinstance(pair, list) and len(pair) == 2 and _is_a(pair[0], str) and _is_a(pair[1], str)


def _is_a(value: object, kind: type) -> bool:
    if isinstance(value, str) and not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:  # JSON can hold half of a surrogate pair, which is not text
            return False
    return type(value) is kind
