"""The ways in which the config and stored joins can name a port."""

from collections.abc import Iterable

from mcastd.fabric.descriptions import PortNames
from mcastd.fabric.switch_table import SwitchTable
from mcastd.model.database import BridgeRow, PortRow
from mcastd.model.ports import NAME_LENGTH, SwitchId, format_dpid


def forms_of(name: str, bridge: BridgeRow | None) -> list[str]:
    """Return a port's name, after the form to which OpenFlow cuts it, unless that is another port's whole name."""
    cut = name[:NAME_LENGTH]
    if cut == name or (bridge and any(row.name == cut for row in bridge.ports.values())):
        return [name]
    return [cut, name]


def spell(switches: SwitchTable, switch: SwitchId, names: list[str], rows: Iterable[PortRow | None]) -> PortNames:
    """Return all that the config can match a port by: its switch, these names, and the external IDs of these rows."""
    external_ids = {pair for row in rows if row for pair in row.external_ids}
    return PortNames(switches.name(switch), format_dpid(switch), tuple(names), external_ids)
