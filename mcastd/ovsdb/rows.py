"""What each table's rows mean. ovs-vswitchd.conf.db(5) describes the columns."""

import re
from functools import lru_cache
from typing import NamedTuple

from mcastd.model.addresses import Mac, parse_mac
from mcastd.model.database import Bond, BridgeRow, ControllerRow, PortRow, VlanMode
from mcastd.model.ports import LOCAL_PORT
from mcastd.model.vlans import MAX_VLAN, UNTAGGED, VlanSet
from mcastd.ovsdb.columns import Cells

_OFPORT_LOCAL = 0xFFFE  # the database numbers ports as OpenFlow 1.0 does
_RESERVED_VLAN = 4095  # no frame may have it. OpenStack tags a port with it in order to cut the port off
_EVERY_TAGGED_VLAN = VlanSet.from_range(1, MAX_VLAN)
_MODES = {mode.value: mode for mode in VlanMode}
_DATAPATH_ID = re.compile(r"[0-9a-fA-F]{16}")


class OvsInterface(NamedTuple):
    name: str
    number: int | None  # None until ovs-vswitchd has added it, and if that failed
    mac: Mac | None
    type: str
    mtu: int | None
    hears_lacp: bool
    external_ids: dict[str, str]


class Vlans(NamedTuple):
    mode: VlanMode
    tag: int | None
    trunks: VlanSet | None


class OvsPort(NamedTuple):
    name: str
    interfaces: list[str]
    vlans: Vlans
    runs_lacp: bool
    may_fall_back: bool  # to active-backup, while the other side speaks no LACP
    active_mac: Mac | None  # that of a bond's active member
    is_protected: bool
    external_ids: dict[str, str]


class UnlinkedBridge(NamedTuple):
    """A bridge that has its ports and controllers only as UUIDs."""

    settings: BridgeRow | None  # without ports and controllers. None until ovs-vswitchd has written its datapath ID
    ports: list[str]
    controllers: list[str]


def read_interface(cells: Cells) -> OvsInterface:
    number = cells.optional("ofport", int)
    if number == _OFPORT_LOCAL:
        number = LOCAL_PORT
    elif number is not None and not 0 < number < _OFPORT_LOCAL:
        number = None
    return OvsInterface(
        name=cells.text("name"),
        number=number,
        mac=parse_mac(cells.text("mac_in_use")),
        type=cells.text("type"),
        mtu=cells.optional("mtu", int),
        hears_lacp=cells.flag("lacp_current"),
        external_ids=cells.mapping("external_ids"),
    )


def read_port(cells: Cells) -> OvsPort:
    name = cells.text("name")
    interfaces = cells.references("interfaces")
    if len(interfaces) > 1 and not name:  # a bond is known by its name
        raise cells.nonsense_in("name")
    return OvsPort(
        name=name,
        interfaces=interfaces,
        vlans=_read_vlans(cells),
        runs_lacp=cells.text("lacp") in ("active", "passive"),
        may_fall_back=cells.is_enabled("other_config", "lacp-fallback-ab"),
        active_mac=parse_mac(cells.text("bond_active_slave")),
        is_protected=cells.flag("protected"),
        external_ids=cells.mapping("external_ids"),
    )


def read_bridge(cells: Cells) -> UnlinkedBridge:
    datapath_id = cells.text("datapath_id")
    settings = None
    if datapath_id:
        if not _DATAPATH_ID.fullmatch(datapath_id):
            raise cells.nonsense_in("datapath_id")
        protocols = cells.many("protocols", str)
        settings = BridgeRow(
            switch=int(datapath_id, 16),
            name=cells.text("name"),
            ports={},
            fail_mode=cells.text("fail_mode") or "standalone",
            disables_in_band=cells.is_enabled("other_config", "disable-in-band"),
            runs_stp=cells.flag("stp_enable"),
            runs_rstp=cells.flag("rstp_enable"),
            speaks_openflow13=not protocols or "OpenFlow13" in protocols,
        )
    return UnlinkedBridge(settings, cells.references("ports"), cells.references("controller"))


def read_controller(cells: Cells) -> ControllerRow:
    target = cells.text("target")
    usual_type = "service" if target.startswith("p") else "primary"  # ptcp:, pssl: and punix: listen
    return ControllerRow(
        target=target,
        is_connected=cells.flag("is_connected"),
        is_in_band=cells.text("connection_mode") != "out-of-band",
        is_primary=(cells.text("type") or usual_type) == "primary",
        role=cells.text("role") or "other",
        rate_limit=cells.optional("controller_rate_limit", int),
    )


def is_in_band_manager(cells: Cells) -> bool:
    """Return whether OVS adds hidden flows for a manager, on every bridge that allows in-band control."""
    kind, _, address = cells.text("target").partition(":")
    is_remote = kind in ("tcp", "ssl") and address.partition(":")[0] != "127.0.0.1"
    return is_remote and cells.text("connection_mode") != "out-of-band"


def openflow_ports(port: OvsPort, interfaces: list[OvsInterface]) -> dict[int, PortRow]:
    """Return a port's interfaces by their OpenFlow numbers."""
    bond = None
    bonds = {}
    if len(interfaces) > 1:
        has_fallen_back = port.may_fall_back and not any(interface.hears_lacp for interface in interfaces)
        bond = Bond(port.name, uses_lacp=port.runs_lacp and not has_fallen_back)
        active = [interface for interface in interfaces if port.active_mac and interface.mac == port.active_mac]
        if len(active) == 1 and not bond.uses_lacp:
            bonds[active[0].number] = bond._replace(is_active_member=True)
    return {
        interface.number: PortRow(
            name=interface.name,
            mac=interface.mac,
            type=interface.type,
            mtu=interface.mtu,
            vlan_mode=port.vlans.mode,
            tag=port.vlans.tag,
            trunks=port.vlans.trunks,
            bond=bonds.get(interface.number, bond),
            external_ids=frozenset((port.external_ids | interface.external_ids).items()),
            is_protected=port.is_protected,
        )
        for interface in interfaces
        if interface.number is not None
    }


def _read_vlans(cells: Cells) -> Vlans:
    """Return a port's VLAN settings, less those that OVS ignores in its mode.

    A port whose VLAN mcastd can't carry, or whose mode it does not know, becomes a trunk of no VLANs.
    """
    tag = cells.optional("tag", int)
    listed = cells.many("trunks", int)
    if tag is not None and not 0 <= tag <= _RESERVED_VLAN:
        raise cells.nonsense_in("tag")
    if listed and not 0 <= min(listed) <= max(listed) <= _RESERVED_VLAN:
        raise cells.nonsense_in("trunks")
    trunks = _vlan_set(tuple(listed)) if listed else None
    usual_mode = "trunk" if tag is None else "access"
    mode = _MODES.get(cells.text("vlan_mode") or usual_mode)

    if mode is VlanMode.TRUNK:
        return Vlans(mode, None, trunks)
    if mode in (VlanMode.NATIVE_TAGGED, VlanMode.NATIVE_UNTAGGED):
        if tag == _RESERVED_VLAN:
            return Vlans(VlanMode.TRUNK, None, _EVERY_TAGGED_VLAN if trunks is None else trunks - UNTAGGED)
        return Vlans(mode, tag or None, trunks)
    if mode is None or tag == _RESERVED_VLAN:
        return Vlans(VlanMode.TRUNK, None, VlanSet())
    return Vlans(mode, tag or None, None)


@lru_cache(maxsize=64)  # many ports have the same long list
def _vlan_set(listed: tuple[int, ...]) -> VlanSet:
    return VlanSet(vlan or None for vlan in listed if vlan != _RESERVED_VLAN)
