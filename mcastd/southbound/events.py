"""What the switches' connections tell the rest of the daemon."""

from dataclasses import dataclass
from typing import TypeAlias

from mcastd.forwarding.entries import Flow, Match, Meter
from mcastd.model.ports import PortInfo, SwitchId
from mcastd.southbound.batch import Change
from mcastd.southbound.codec import messages
from mcastd.southbound.tables import Owner, Refusal


@dataclass(slots=True)
class Connected:
    switch: SwitchId
    peer: str
    ports: list[PortInfo]
    max_meter: int
    can_police: bool
    flows: list[Flow]  # those with mcastd's cookie
    meters: list[Meter]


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
class Received:
    switch: SwitchId
    message: messages.PacketIn | messages.PortStatus | messages.EchoReply | messages.PortCounters


@dataclass(slots=True)
class IdledOut:
    switch: SwitchId
    flow: Flow


@dataclass(slots=True)
class Counted:
    switch: SwitchId
    counters: list[tuple[Match, int, int]]  # each with its packets and octets


@dataclass(slots=True)
class OpenFlowError:
    switch: SwitchId
    error: messages.Error
    refusal: Refusal | None


@dataclass(slots=True)
class Drifted:
    """Someone else had changed these entries. They are being put right."""

    switch: SwitchId
    changes: list[Change]


@dataclass(slots=True)
class Deposed:
    switch: SwitchId  # it has a newer master


Event: TypeAlias = (
    Connected | Disconnected | Rejected | Received | IdledOut | Counted | OpenFlowError | Drifted | Deposed
)
