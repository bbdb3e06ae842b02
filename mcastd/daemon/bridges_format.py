"""The remembered bridges as JSON, in format 1:

    {"format": 1,
     "bridges": [
      {"dpid": "0x1", "name": "br0", "ports": [
       {"number": 3, "name": "vnet7", "mac": "fe:54:00:00:00:01", "type": "", "mtu": 1500, "vlan_mode": "access",
        "tag": 100, "trunks": null, "bond": null, "external_ids": {"vm-id": "a"}, "protected": false}]}]}

`trunks` is null for every VLAN, or a list as in a port's `vlans`. `bond` is null, or has a `name` and `lacp`.
A bridge's own settings are left out, since forwarding does not depend on them.
"""

import json
from collections.abc import Iterable
from typing import Annotated

from pydantic import Field, PlainValidator

from mcastd.config import values
from mcastd.controller.stored import MAX_BYTES, UnreadableError, read_document
from mcastd.model.addresses import Mac, format_mac, parse_mac
from mcastd.model.database import Bond, BridgeRow, PortRow, VlanMode
from mcastd.model.ports import format_dpid
from mcastd.model.vlans import VlanSet

FORMAT = 1


def _read_mac(value: object) -> Mac | None:
    if value is None:
        return None
    mac = parse_mac(value) if isinstance(value, str) else None
    if mac is None:
        raise ValueError('expected null, or an address like "02:00:00:00:00:01"')
    return mac


def _read_trunks(value: object) -> VlanSet | None:
    if value is None:
        return None
    return VlanSet() if value == [] else values.vlans(value)


class _StoredBond(values.Section):
    name: str = Field(min_length=1)
    lacp: bool


class _StoredPort(values.Section):
    number: Annotated[int, values.whole(1, 0xFFFFFFFF)]
    name: str
    mac: Annotated[Mac | None, PlainValidator(_read_mac)]
    type: str
    mtu: int | None
    vlan_mode: Annotated[str, values.one_of(*(mode.value for mode in VlanMode))]
    tag: Annotated[int, values.VLAN] | None
    trunks: Annotated[VlanSet | None, PlainValidator(_read_trunks)]
    bond: _StoredBond | None
    external_ids: dict[str, str]
    protected: bool

    def row(self) -> PortRow:
        return PortRow(
            name=self.name,
            mac=self.mac,
            type=self.type,
            mtu=self.mtu,
            vlan_mode=VlanMode(self.vlan_mode),
            tag=self.tag,
            trunks=self.trunks,
            bond=Bond(self.bond.name, self.bond.lacp) if self.bond else None,
            external_ids=frozenset(self.external_ids.items()),
            is_protected=self.protected,
        )


class _StoredBridge(values.Section):
    dpid: Annotated[int, PlainValidator(values.dpid)]
    name: str
    ports: list[_StoredPort]


class _File(values.Section):
    format: int
    bridges: list[_StoredBridge]


def encode_bridge(bridge: BridgeRow) -> str:
    """Return one bridge's part of the file, with a line for each port."""
    ports = ",".join(f"\n   {_encode_port(number, bridge.ports[number])}" for number in sorted(bridge.ports))
    return f'\n  {{"dpid": "{format_dpid(bridge.switch)}", "name": {json.dumps(bridge.name)}, "ports": [{ports}]}}'


def encode(parts: Iterable[str]) -> bytes:
    """Return the file that holds these results of `encode_bridge`."""
    return f'{{"format": {FORMAT},\n "bridges": [{",".join(parts)}]}}\n'.encode()


def decode(data: bytes) -> list[BridgeRow]:
    file = read_document(data, _File, FORMAT, MAX_BYTES)
    bridges = []
    for stored in file.bridges:
        ports = {port.number: port.row() for port in stored.ports}
        if len(ports) < len(stored.ports):
            raise UnreadableError(f"two ports of {format_dpid(stored.dpid)} have the same number")
        bridges.append(BridgeRow(stored.dpid, stored.name, ports, is_current=False))
    if len({bridge.switch for bridge in bridges}) < len(bridges):
        raise UnreadableError("two bridges have the same dpid")
    return bridges


def _encode_port(number: int, port: PortRow) -> str:
    stored = {
        "number": number,
        "name": port.name,
        "mac": format_mac(port.mac) if port.mac else None,
        "type": port.type,
        "mtu": port.mtu,
        "vlan_mode": port.vlan_mode.value,
        "tag": port.tag,
        "trunks": None if port.trunks is None else _list_vlans(port.trunks),
        "bond": {"name": port.bond.name, "lacp": port.bond.uses_lacp} if port.bond else None,
        "external_ids": dict(sorted(port.external_ids)),
        "protected": port.is_protected,
    }
    return json.dumps(stored)


def _list_vlans(vlans: VlanSet) -> list[int | str]:
    listed: list[int | str] = ["untagged"] if None in vlans else []
    for run in vlans.runs():
        listed.append(run.start if len(run) == 1 else f"{run.start}-{run.stop - 1}")
    return listed
