"""Switches and their ports."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias
from zlib import crc32

from mcastd.model.addresses import Mac

SwitchId: TypeAlias = int  # the OpenFlow datapath ID
PortsBySwitch: TypeAlias = Mapping[SwitchId, Sequence[int]]

LOCAL_PORT = 0xFFFFFFFE  # leads to the switch's own network stack

NAME_LENGTH = 15  # OpenFlow cuts a port's name to this
FIRST_LAG = 1 << 32  # a LAG's number is above that of any real port

BOUNCE_MAC = bytes.fromhex("0e6d64000001")  # the source of a probe that the far switch is to send straight back
BOUNCED_MAC = bytes.fromhex("0e6d64000002")  # the source of that probe on its way back
LEAST_MTU, GREATEST_MTU = 68, 16000  # a virtual port may claim 65,535, which no probe could be
MTU_PROBE_MAC = bytes.fromhex("0e6d64000003")  # the source of the padded probes that measure a link's MTU
HELLO_MAC = bytes.fromhex("0e6d64000004")  # the source of a hello, which the far border sends straight back
ECHOED_HELLO_MAC = bytes.fromhex("0e6d64000005")  # the source of that hello on its way back
BORDER_MAC_PREFIX = bytes.fromhex("0e6d66")  # of the sources of borders' broadcast probes, which other domains flood
OWN_MAC_PREFIX = bytes.fromhex("0e6d65")  # of the addresses from which mcastd speaks as a host


class Port(NamedTuple):
    switch: SwitchId
    number: int


class PortInfo(NamedTuple):
    """What a switch says about one of its ports."""

    number: int
    name: str
    mac: Mac
    carrier: bool
    live: bool  # not every switch sets this
    speed: int = 0  # in bits a second, or 0 if unknown


class PortKind(Enum):
    NEW = "new"  # still being probed
    EDGE = "edge"
    TRUNK = "trunk"
    MEMBER = "member"  # of a LAG, which is the edge
    LOOPED = "looped"  # it would close a loop, or is an uplink that stands by, so it is not used

    @property
    def takes_hosts(self) -> bool:
        return self in (PortKind.NEW, PortKind.EDGE)


class Lag(NamedTuple):
    """The real ports, by number, that make up one edge."""

    members: tuple[int, ...]
    outlets: tuple[int, ...]  # those that frames leave by
    is_aggregated: bool  # the other end treats them as one port too. Otherwise only one member is used, both ways

    def outlet_for(self, key: bytes) -> int:
        """Choose the member for a stream or a host. When a member goes, only what it carried moves."""
        seed = int.from_bytes(key)
        return max(self.outlets, key=lambda number: hash((seed, number)))


def lag_port(switch: SwitchId, name: str) -> Port:
    """Return the port that stands for a LAG. It is the same in every run."""
    return Port(switch, FIRST_LAG + crc32(name.encode()))


def own_mac(port: Port) -> Mac:
    """Return the address that mcastd has on a port, which is the same in every run."""
    digest = crc32(port.switch.to_bytes(8) + port.number.to_bytes(8))
    return OWN_MAC_PREFIX + digest.to_bytes(4)[1:]


def source_mac(port: Port, info: PortInfo) -> Mac:
    """Return the source of a port's queries and probes. A vhost port's own MAC is zero, which bridges drop."""
    return info.mac if any(info.mac) else own_mac(port)


def format_dpid(switch: SwitchId) -> str:
    return f"0x{switch:x}"
