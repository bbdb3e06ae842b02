"""What Open vSwitch's database says of a bridge and its ports, none of which OpenFlow shows."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from mcastd.model.addresses import Mac
from mcastd.model.ports import SwitchId
from mcastd.model.vlans import VlanSet


class VlanMode(Enum):
    """A port's `vlan_mode`. Where that is empty, a port with a tag is ACCESS, and any other is TRUNK."""

    ACCESS = "access"
    TRUNK = "trunk"
    NATIVE_TAGGED = "native-tagged"
    NATIVE_UNTAGGED = "native-untagged"
    DOT1Q_TUNNEL = "dot1q-tunnel"


class Bond(NamedTuple):
    name: str  # that of the row in the table Port
    uses_lacp: bool  # `lacp` is active or passive, and the bond has not fallen back to active-backup
    is_active_member: bool = False  # the bond has no LACP, and its `bond_active_slave` is this interface


class PortRow(NamedTuple):
    """One OpenFlow port: a row of the table Interface, with the row of the table Port that holds it."""

    name: str  # the interface's whole name
    mac: Mac | None = None  # `mac_in_use`
    type: str = ""
    mtu: int | None = None
    vlan_mode: VlanMode = VlanMode.TRUNK
    tag: int | None = None  # None also stands for OVS's VLAN 0, which is that of untagged frames
    trunks: VlanSet | None = None  # None stands for every VLAN
    bond: Bond | None = None
    external_ids: frozenset[tuple[str, str]] = frozenset()  # of both rows. For one key, the interface's wins
    is_protected: bool = False

    @property
    def port_name(self) -> str:
        """The name that `ovs-vsctl set port` takes."""
        return self.bond.name if self.bond else self.name

    @property
    def has_vlans(self) -> bool:
        """Whether OVS's own switching would keep some VLAN off the port, or change a tag there."""
        return self.tag is not None or self.trunks is not None or self.vlan_mode is VlanMode.ACCESS


class ControllerRow(NamedTuple):
    target: str
    is_connected: bool
    is_in_band: bool  # its `connection_mode` is not out-of-band
    is_primary: bool = True  # otherwise it is a service connection, such as ptcp:
    role: str = "other"
    rate_limit: int | None = None


class BridgeRow(NamedTuple):
    """One bridge. It is matched to its switch by its datapath ID."""

    switch: SwitchId
    name: str
    ports: Mapping[int, PortRow]  # by OpenFlow port number. An interface that has none yet is left out
    fail_mode: str = "secure"
    disables_in_band: bool = True
    runs_stp: bool = False
    runs_rstp: bool = False
    controllers: tuple[ControllerRow, ...] = ()
    speaks_openflow13: bool = True
    has_in_band_manager: bool = False
    is_current: bool = True  # a connected database says this. Otherwise it is remembered


class DatabaseProgress(NamedTuple):
    """How far the connections to all databases have come."""

    reading_since: float | None = None  # when the oldest was begun that has neither failed nor sent its first rows
    has_failure: bool = False  # some database can't be read, and the log has said so
