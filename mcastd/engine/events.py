"""What the engine tells the rest of the daemon."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from mcastd.engine.bandwidth_table import Direction
from mcastd.engine.streams import Leg
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream, Tag


class Refusal(NamedTuple):
    """Why a viewer goes without: a link or port that is full, or else the delay of its quickest path."""

    full: Direction | None
    delay: float = 0


@dataclass(slots=True)
class TreeChanged:
    """A tree was added, changed or removed."""

    tag: Tag
    switches: set[SwitchId] | None  # those whose entries may differ, or None for all
    urgent: bool


@dataclass(slots=True)
class RootChanged:
    """The stream's root must write other tags, or copy to other ports."""

    stream: Stream
    urgent: bool


@dataclass(slots=True)
class AdmittedPortsChanged:
    stream: Stream
    egress: SwitchId


@dataclass(slots=True)
class AdmissionDecided:
    """A viewer was refused, was displaced, or was let in after a refusal."""

    kind: Literal["refused", "displaced", "admitted"]
    leg: Leg
    egress: SwitchId
    refusal: Refusal | None


@dataclass(slots=True)
class LeaverMustGo:
    """A member that is only waiting out its last queries must end now, since a join needs its bandwidth."""

    stream: Stream
    port: Port


@dataclass(slots=True)
class JoinInterrupted:
    """Give this back to the engine once the events before it have been handled."""

    leg: Leg
    egress: SwitchId
    urgent: bool


@dataclass(slots=True)
class BackupsShed:
    """A full switch has cost these streams a backup each."""

    switch: SwitchId
    refused: list[Stream]  # a new backup did not fit
    shed: list[Stream]  # a backup was removed to free table space


@dataclass(slots=True)
class EgressesGivenUp:
    """A leg has stopped serving some egresses, since its plane has no way to them."""

    stream: Stream


EngineEvent: TypeAlias = (
    TreeChanged
    | EgressesGivenUp
    | RootChanged
    | AdmittedPortsChanged
    | AdmissionDecided
    | LeaverMustGo
    | JoinInterrupted
    | BackupsShed
)
