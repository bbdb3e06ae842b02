"""Switches and their ports."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias

from mcastd.model.addresses import Mac

SwitchId: TypeAlias = int  # the OpenFlow datapath ID
PortsBySwitch: TypeAlias = Mapping[SwitchId, Sequence[int]]

LOCAL_PORT = 0xFFFFFFFE  # leads to the switch's own network stack

# A trunk sends a probe from the first address straight back, from the second.
BOUNCE_MAC, BOUNCED_MAC = bytes.fromhex("0e6d64000001"), bytes.fromhex("0e6d64000002")
MTU_PROBE_MAC = bytes.fromhex("0e6d64000003")  # the source of the padded probes that measure a link's MTU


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
    LOOPED = "looped"  # an outside switch joins it to another edge, so it is not used

    @property
    def takes_hosts(self) -> bool:
        return self in (PortKind.NEW, PortKind.EDGE)


def format_dpid(switch: SwitchId) -> str:
    return f"0x{switch:x}"
