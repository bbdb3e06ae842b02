"""What discovery finds, and what it asks for."""

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from mcastd.fabric.lldp import Reach
from mcastd.model.ports import Port, PortKind
from mcastd.model.topology import Link


@dataclass(slots=True)
class SendProbe:
    port: Port
    reach: Reach = Reach.NEIGHBOUR


@dataclass(slots=True)
class PortChanged:
    port: Port
    kind: PortKind | None  # None: it was deleted
    up: bool

    @property
    def takes_hosts(self) -> bool:
        return self.up and self.kind is not None and self.kind.takes_hosts


class Cause(Enum):
    CARRIER = "carrier lost"
    NOT_LIVE = "port not live"  # as when BFD fails
    SILENT = "probes lost"
    DELETED = "port deleted"


@dataclass(slots=True)
class LinkUp:
    link: Link


@dataclass(slots=True)
class LinkDown:
    link: Link
    cause: Cause


@dataclass(slots=True)
class CarrierLost:
    """Of a link that is down already."""

    link: Link


@dataclass(slots=True)
class LinkGone:
    """It is down, and no longer listed."""

    link: Link


LinkEffect: TypeAlias = LinkUp | LinkDown | CarrierLost | LinkGone
Effect: TypeAlias = SendProbe | PortChanged | LinkEffect
