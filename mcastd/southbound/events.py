"""What the switches' connections tell the rest of the daemon."""

from collections.abc import Hashable
from dataclasses import dataclass

from mcastd.forwarding.entries import Flow, Match
from mcastd.forwarding.owners import Owner
from mcastd.model.ports import Port, PortInfo, SwitchId
from mcastd.model.streams import Stream
from mcastd.southbound.announcements import Announcement
from mcastd.southbound.batch import Change
from mcastd.southbound.codec import messages
from mcastd.southbound.connection import Connection
from mcastd.southbound.dump import Dump
from mcastd.southbound.tables import RefusedEntry


@dataclass(slots=True)
class Connected:
    """A connection now speaks for a switch, and may send packets. The switch has yet to be read."""

    switch: SwitchId


@dataclass(slots=True)
class Announced:
    """A switch has passed on what one of its controllers says of itself, which may be this one."""

    switch: SwitchId
    announcement: Announcement


@dataclass(slots=True)
class PacketOverheard:
    """A daemon that stands aside has been sent a packet."""

    port: Port
    data: bytes


@dataclass(slots=True)
class SwitchDumped:
    """A switch has connected, and listed its entries. Nothing is written to it until `Switches.attach`."""

    switch: SwitchId
    connection: Connection
    ports: list[PortInfo]
    dump: Dump


@dataclass(slots=True)
class Disconnected:
    switch: SwitchId
    reason: str
    unconfirmed: list[tuple[Owner, Change]]  # it may never have made these


@dataclass(slots=True)
class Rejected:
    """A peer was dropped before it spoke for any switch."""

    peer: str
    reason: str


@dataclass(slots=True)
class PacketReceived:
    port: Port
    packet: messages.PacketIn


@dataclass(slots=True)
class PortReported:
    switch: SwitchId
    status: messages.PortStatus


@dataclass(slots=True)
class EchoAnswered:
    switch: SwitchId
    sent: float | None  # if the request told its time


@dataclass(slots=True)
class PortsCounted:
    switch: SwitchId
    ports: list[messages.PortCounts]


@dataclass(slots=True)
class MetersCounted:
    switch: SwitchId
    dropped: dict[int, int]  # the packets that each meter has dropped


@dataclass(slots=True)
class IdledOut:
    switch: SwitchId
    flow: Flow


@dataclass(slots=True)
class FlowsCounted:
    """A part of the answer to `Requests.read_counters`."""

    switch: SwitchId
    question: int
    is_last: bool
    counters: list[tuple[Match, int, int]]  # each with its packets and octets


@dataclass(slots=True)
class StreamCounted:
    """The answer to `Requests.count_stream`."""

    stream: Stream
    packets: int  # 0 if the switch lacks the entry


@dataclass(slots=True)
class OpenFlowError:
    switch: SwitchId
    error: messages.Error
    refused: RefusedEntry | None


@dataclass(slots=True)
class Drifted:
    """Someone else had changed these entries. They are being put right."""

    switch: SwitchId
    changes: list[Change]


@dataclass(slots=True)
class Deposed:
    switch: SwitchId  # it has a newer master


@dataclass(slots=True)
class Confirmed:
    """The switches have answered a barrier after each of this owner's present entries."""

    owner: Owner


@dataclass(slots=True)
class TakenOver:
    """An entry that this owner had is now another's."""

    owner: Owner
    switch: SwitchId
    key: Hashable
