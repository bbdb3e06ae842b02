"""The inventory as JSON, in format 1:

    {"format": 1,
     "switches": [{"dpid": "0x2", "name": "s2", "missing_since": "2026-03-01T09:30:00.000+00:00", "viewers": [
       {"port": 3, "port_name": "eth3", "source": "10.0.0.1", "group": "239.1.1.1", "vlan": null}]}],
     "links": [{"a": {"dpid": "0x1", "port": 1, "port_name": "eth1"},
                "b": {"dpid": "0x2", "port": 1, "port_name": "eth1"}, "down_since": null}]}

A time is null if the switch was connected, or the link was up. Times are monotonic in an `Inventory`, and wall-clock
here, since the reader may be on another machine or past a reboot. A link that is too small also has its
"small_mtu".
"""

import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from mcastd.config import values
from mcastd.controller.stored import MAX_BYTES, json_lines, read_document
from mcastd.fabric.inventory import Inventory, KnownLink, KnownSwitch, KnownViewer
from mcastd.fabric.mtu import MARKER_SIZE
from mcastd.model.addresses import Address, format_address, is_multicast, parse_address
from mcastd.model.ports import FIRST_LAG, Port, format_dpid
from mcastd.model.streams import Stream
from mcastd.model.topology import Link

FORMAT = 1


def _read_time(value: object) -> float | None:
    """Return the seconds since 1970."""
    if value is None:
        return None
    with suppress(TypeError, ValueError):
        moment = datetime.fromisoformat(value)  # type: ignore[arg-type]
        if moment.tzinfo is not None:
            return moment.timestamp()
    raise ValueError('expected null, or a time with its zone, like "2026-03-01T09:30:00Z"')


def _read_address(value: object) -> Address:
    if not isinstance(value, str):
        raise ValueError('expected an address, like "10.0.0.1"')
    return parse_address(value)


_Dpid = Annotated[int, PlainValidator(values.dpid)]
_PortNumber = Annotated[int, values.whole(0, 2 * FIRST_LAG - 1)]
_Time = Annotated[float | None, PlainValidator(_read_time)]
_Address = Annotated[Address, PlainValidator(_read_address)]


class _ViewerRow(values.Section):
    port: _PortNumber
    port_name: str
    source: _Address
    group: _Address
    vlan: Annotated[int | None, values.VLAN]

    @model_validator(mode="after")
    def _check_addresses(self) -> Self:
        if not is_multicast(self.group) or len(self.source) != len(self.group):
            raise ValueError("expected a multicast group, and a source of the same IP version")
        return self


class _SwitchRow(values.Section):
    dpid: _Dpid
    name: str
    missing_since: _Time
    viewers: list[_ViewerRow]


class _EndRow(values.Section):
    dpid: _Dpid
    port: _PortNumber
    port_name: str


class _LinkRow(values.Section):
    a: _EndRow
    b: _EndRow
    down_since: _Time
    small_mtu: Annotated[int | None, values.whole(MARKER_SIZE, 0xFFFF)] = None

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if (self.a.dpid, self.a.port) == (self.b.dpid, self.b.port):
            raise ValueError("a link joins two different ports")
        return self


class _File(values.Section):
    format: int
    switches: list[_SwitchRow]
    links: list[_LinkRow]


def encode(inventory: Inventory, epoch: float | None = None) -> bytes:
    """Write a line for each switch and link, in a fixed order. `epoch` is the wall-clock time of monotonic time 0."""
    epoch = _present_epoch() if epoch is None else epoch
    switches = json_lines(_switch_row(known, epoch) for known in inventory.switches)
    links = json_lines(_link_row(known, epoch) for known in inventory.links)
    return f'{{"format": {FORMAT},\n "switches": [{switches}],\n "links": [{links}]}}\n'.encode()


def decode(data: bytes, epoch: float | None = None) -> Inventory:
    """Read what `encode` wrote. Raises UnreadableError if it is damaged, too large, or of a later format."""
    epoch = _present_epoch() if epoch is None else epoch
    file = read_document(data, _File, FORMAT, MAX_BYTES)
    switches = tuple(_known_switch(row, epoch) for row in file.switches)
    links = tuple(_known_link(row, epoch) for row in file.links)
    return Inventory(switches, links)


def _present_epoch() -> float:
    return time.time() - time.monotonic()


# Writing


def _switch_row(known: KnownSwitch, epoch: float) -> dict[str, object]:
    return {
        "dpid": format_dpid(known.switch),
        "name": known.name,
        "missing_since": _wall_clock(known.missing_since, epoch),
        "viewers": [_viewer_row(viewer) for viewer in known.viewers],
    }


def _viewer_row(viewer: KnownViewer) -> dict[str, object]:
    return {
        "port": viewer.number,
        "port_name": viewer.name,
        "source": format_address(viewer.stream.source),
        "group": format_address(viewer.stream.group),
        "vlan": viewer.stream.vlan,
    }


def _link_row(known: KnownLink, epoch: float) -> dict[str, object]:
    a, b = map(_end_row, known.link.ends(), known.port_names)
    row: dict[str, object] = {"a": a, "b": b, "down_since": _wall_clock(known.down_since, epoch)}
    if known.small_mtu is not None:
        row["small_mtu"] = known.small_mtu
    return row


def _end_row(port: Port, name: str) -> dict[str, object]:
    return {"dpid": format_dpid(port.switch), "port": port.number, "port_name": name}


def _wall_clock(monotonic: float | None, epoch: float) -> str | None:
    if monotonic is None:
        return None
    seconds = max(0.0, epoch + monotonic)
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


# Reading


def _known_switch(row: _SwitchRow, epoch: float) -> KnownSwitch:
    viewers = tuple(map(_known_viewer, row.viewers))
    return KnownSwitch(row.dpid, row.name, _monotonic(row.missing_since, epoch), viewers)


def _known_viewer(row: _ViewerRow) -> KnownViewer:
    return KnownViewer(row.port, row.port_name, Stream(row.vlan, row.source, row.group))


def _known_link(row: _LinkRow, epoch: float) -> KnownLink:
    """Return the link in its canonical direction, whichever end the row has first."""
    link = Link(row.a.dpid, row.a.port, row.b.dpid, row.b.port)
    down_since = _monotonic(row.down_since, epoch)
    if link == link.canonical():
        return KnownLink(link, (row.a.port_name, row.b.port_name), down_since, row.small_mtu)
    return KnownLink(link.reverse(), (row.b.port_name, row.a.port_name), down_since, row.small_mtu)


def _monotonic(seconds: float | None, epoch: float) -> float | None:
    return None if seconds is None else seconds - epoch
