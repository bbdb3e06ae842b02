"""What a switch can tell the controller."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from mcastd.forwarding.entries import Flow, Group, Meter
from mcastd.model.ports import PortInfo, SwitchId


class ProtocolError(Exception):
    """The peer broke the protocol, and its connection can't go on."""


@dataclass(slots=True)
class Hello:
    speaks_13: bool


@dataclass(slots=True)
class Error:
    xid: int
    reason: str
    table_full: bool = False
    deposed: bool = False  # the switch has a newer master


@dataclass(slots=True)
class EchoRequest:
    xid: int
    data: bytes


@dataclass(slots=True)
class EchoReply:
    sent: float | None = None  # if the request told its time


@dataclass(slots=True)
class Features:
    switch: SwitchId
    tables: int
    auxiliary: bool


@dataclass(slots=True)
class PacketIn:
    port: int
    table: int
    data: bytes


@dataclass(slots=True)
class FlowRemoved:
    flow: Flow  # without its instructions
    idle: bool


@dataclass(slots=True)
class PortStatus:
    port: PortInfo
    deleted: bool


@dataclass(slots=True)
class PortsReply:
    more: bool
    ports: list[PortInfo]


# One entry of a switch's list: its bytes without its age and counters, its packets, its octets, and the version in its
# cookie, or None if that is not mcastd's. Decoding is left to `decode.read_flow`, since most have been seen before.
Listed: TypeAlias = tuple[bytes, int, int, int | None]


@dataclass(slots=True)
class FlowsReply:
    xid: int
    more: bool
    body: bytes  # for `decode.listed`. A whole table may arrive in one turn, which is too much to decode in one


NO_COUNTER = 2**64 - 1  # what a switch gives for a counter that it lacks


class PortCounts(NamedTuple):
    """One port's counters, of which any may be `NO_COUNTER`."""

    number: int
    octets_in: int
    octets_out: int
    dropped_in: int
    dropped_out: int
    errors_in: int
    errors_out: int


@dataclass(slots=True)
class PortCounters:
    ports: list[PortCounts]


@dataclass(slots=True)
class MeterCounters:
    dropped: dict[int, int]  # the packets that each meter has dropped


@dataclass(slots=True)
class MetersReply:
    xid: int
    more: bool
    meters: list[Meter]


@dataclass(slots=True)
class MeterFeatures:
    max_meter: int  # 0 if the switch has no meters that drop
    kilobits: bool  # whether its meters can limit kilobits a second
    packets: bool  # whether they can limit packets a second


@dataclass(slots=True)
class GroupsReply:
    xid: int
    more: bool
    groups: list[Group]  # only those with mcastd's IDs


@dataclass(slots=True)
class GroupFeatures:
    has_fast_failover: bool


@dataclass(slots=True)
class BarrierReply:
    xid: int


@dataclass(slots=True)
class RoleReply:
    xid: int
    generation: int


Message: TypeAlias = (
    Hello
    | Error
    | EchoRequest
    | EchoReply
    | Features
    | PacketIn
    | FlowRemoved
    | PortStatus
    | PortsReply
    | FlowsReply
    | PortCounters
    | MeterCounters
    | MetersReply
    | MeterFeatures
    | GroupsReply
    | GroupFeatures
    | BarrierReply
    | RoleReply
)
