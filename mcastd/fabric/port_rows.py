"""Matching a port to its row in the switch's database. OVS gives a deleted port's name and number to later ones."""

from mcastd.fabric.events import PortRecord
from mcastd.model.database import BridgeRow, PortRow
from mcastd.model.ports import LOCAL_PORT, NAME_LENGTH, PortInfo


def row_for(record: PortRecord, bridge: BridgeRow | None) -> PortRow | None:
    """Return the row that a port should have now. It keeps its row until there is another.

    Only a port's first row must have its MAC address, since that of a port which stays can be changed.
    """
    offered = bridge.ports.get(record.info.number) if bridge else None
    if offered and _has_name(record.info, offered) and (record.row or _may_be_same(record.info, offered)):
        return offered
    return record.row


def listed_again(record: PortRecord, listed: PortInfo) -> PortRecord:
    """Return a port's record once its switch has reconnected. With another MAC address, it must find a row afresh.

    The port may have been deleted unseen, as in a reboot, and this one may be another VM's.
    """
    if listed.mac == record.info.mac:
        return record
    return record._replace(info=record.info._replace(mac=listed.mac), row=None)


def _may_be_same(info: PortInfo, row: PortRow) -> bool:
    """Return whether a row is about this port, and not about an earlier one that had its number and its name."""
    has_macs = any(row.mac or b"") and any(info.mac) and info.number != LOCAL_PORT
    return not has_macs or row.mac == info.mac


def _has_name(info: PortInfo, row: PortRow) -> bool:
    """OpenFlow cuts a name by bytes, and mcastd escapes what it can't print, so other names can't be compared."""
    is_plain = row.name.isascii() and row.name.isprintable()
    return not is_plain or row.name[:NAME_LENGTH] == info.name
