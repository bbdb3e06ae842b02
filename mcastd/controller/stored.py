"""What operators have asked for, which no switch or host could tell a later run: joins, drains and bookings.

It is stored as JSON, in format 2:

    {"format": 2,
     "joins": [{"dpid": "0x1", "port": "eth3", "group": "239.1.1.1", "source": null, "vlan": null}],
     "drains": [{"dpid": "0x2", "port": null}],
     "channels": [{"name": "Camera 1", "group": "239.1.1.1", "bandwidth": "2.2Gbps"}]}

Ports go by name, which outlasts a switch's restart. A drain with no port is of the whole switch. One that
moves only the streams that pass through has `"transit": true`, and no other row has that key. A channel has
the keys of a `[[channel]]`.

Format 1 lacks `channels`. It is still written while nothing is booked, so that an older release can take over.
"""

import json
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field, PlainValidator, ValidationError

from mcastd.config import values
from mcastd.config.channel_tables import ChannelSection, as_table
from mcastd.config.ports import StaticEntry
from mcastd.config.validation_errors import explain
from mcastd.fabric.link_table import Drain
from mcastd.model.addresses import format_address
from mcastd.model.channels import Lineup
from mcastd.model.policy import StaticJoin
from mcastd.model.ports import SwitchId, format_dpid
from mcastd.model.prefixes import format_prefix

FORMAT = 2
MAX_BYTES = 64 << 20
BOOKED = "booked"  # the place of each stored channel


class UnreadableError(Exception):
    """A stored document is damaged, or a later release wrote it."""


class Join(NamedTuple):
    switch: SwitchId
    port: str
    join: StaticJoin


class Stored(NamedTuple):
    joins: frozenset[Join] = frozenset()
    drains: frozenset[Drain] = frozenset()
    channels: Lineup = Lineup()


_Document = TypeVar("_Document", bound=values.Section)
_Dpid = Annotated[int, PlainValidator(values.dpid)]


class _JoinRow(StaticEntry):
    dpid: _Dpid
    port: str


class _DrainRow(values.Section):
    dpid: _Dpid
    port: str | None
    transit: bool = False


class _File(values.Section):
    format: int
    joins: list[_JoinRow]
    drains: list[_DrainRow]
    channels: list[ChannelSection] = Field(default_factory=list)


def encode(stored: Stored) -> bytes:
    """Return the contents of the file, or of etcd's key."""
    joins = [
        {
            "dpid": format_dpid(switch),
            "port": port,
            "group": format_prefix(groups),
            "source": source and format_address(source),
            "vlan": vlan,
        }
        for switch, port, (groups, source, vlan) in stored.joins
    ]
    lists: dict[str, list[Any]] = {"joins": joins, "drains": list(map(_drain_row, stored.drains))}
    if stored.channels:
        lists["channels"] = list(map(as_table, stored.channels))
    parts = [f'"format": {FORMAT if stored.channels else 1}']
    for name, rows in lists.items():
        parts.append(f'"{name}": [{json_lines(rows)}]')
    return ("{" + ",\n ".join(parts) + "}\n").encode()


def _drain_row(drain: Drain) -> dict[str, object]:
    row: dict[str, object] = {"dpid": format_dpid(drain.switch), "port": drain.port}
    return row | {"transit": True} if drain.transit else row


def json_lines(rows: Iterable[object]) -> str:
    """Return the inside of a JSON list, with a line for each row, in a fixed order.

    Each row is dumped by itself. One call for all would hold the GIL, and so the event loop, until it was done.
    """
    return ",".join(sorted(f"\n  {json.dumps(row)}" for row in rows))


def read_document(data: bytes, schema: type[_Document], known_format: int, max_bytes: int) -> _Document:
    """Read stored JSON. Raise UnreadableError unless it fits the schema, and names that format or an earlier one."""
    if len(data) > max_bytes:
        raise UnreadableError(f"it is larger than {max_bytes >> 20} MiB")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise UnreadableError(f"it is not valid JSON: {error}") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is int and version > known_format:
        raise UnreadableError(f"a newer mcastd wrote it, in format {version}; this one reads format {known_format}")
    if version not in range(1, known_format + 1):
        raise UnreadableError("it names no format that mcastd has written")
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise UnreadableError(explain(error.errors()[0], schema)) from None


def decode(data: bytes) -> Stored:
    file = read_document(data, _File, FORMAT, MAX_BYTES)
    try:
        channels = Lineup(row.channel(BOOKED) for row in file.channels)
    except ValueError as error:
        raise UnreadableError(str(error)) from None
    return Stored(
        frozenset(Join(row.dpid, row.port, row.join(None)) for row in file.joins),
        frozenset(Drain(row.dpid, row.port, row.transit and row.port is None) for row in file.drains),
        channels,
    )
