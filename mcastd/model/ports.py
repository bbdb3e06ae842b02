"""Switches and their ports."""

from enum import Enum
from typing import NamedTuple, TypeAlias

SwitchId: TypeAlias = int  # the OpenFlow datapath ID

LOCAL_PORT = 0xFFFFFFFE  # leads to the switch's own network stack


class Port(NamedTuple):
    switch: SwitchId
    number: int


class PortKind(Enum):
    NEW = "new"  # still being probed
    EDGE = "edge"
    TRUNK = "trunk"


def format_dpid(switch: SwitchId) -> str:
    return f"0x{switch:x}"
