"""What changes in the tables of switches, ports and links, and what discovery asks for."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from mcastd.fabric.lldp import ProbeReach
from mcastd.model.database import PortRow
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Lag, Port, PortInfo, PortKind, SwitchId
from mcastd.model.topology import Link, Topology


class PortRecord(NamedTuple):
    """All that is known of one port at one moment."""

    info: PortInfo
    policy: PortPolicy
    kind: PortKind
    up: bool
    row: PortRow | None = None  # what the switch's database says of it
    lag: Lag | None = None  # if it stands for a LAG, and is no port of the switch

    @property
    def name(self) -> str:
        return self.row.name if self.row else self.info.name or str(self.info.number)

    @property
    def is_edge(self) -> bool:
        return self.up and self.kind is PortKind.EDGE

    @property
    def takes_hosts(self) -> bool:
        """Whether reports are accepted there, as they are even while a port that is in no LAG is being probed."""
        return self.up and self.kind.takes_hosts and (self.policy.lag is None or self.lag is not None)


@dataclass(slots=True)
class PortChanged:
    port: Port
    old: PortRecord | None  # None: it was added
    new: PortRecord | None  # None: it was deleted

    @property
    def takes_hosts(self) -> bool:
        return self.new is not None and self.new.takes_hosts

    @property
    def edge_policy(self) -> PortPolicy | None:
        """The port's policy if it is now an edge that is up, and else None."""
        return self.new.policy if self.new and self.new.is_edge else None

    @property
    def old_edge_policy(self) -> PortPolicy | None:
        return self.old.policy if self.old and self.old.is_edge else None

    @property
    def edge_changed(self) -> bool:
        """Whether it has become an edge, has stopped being one, or is one under another policy."""
        return self.edge_policy != self.old_edge_policy

    @property
    def lag_changed(self) -> bool:
        """Whether it is a LAG that has other members than before, or uses others."""
        return (self.old and self.old.lag) != (self.new and self.new.lag)


@dataclass(slots=True)
class SwitchReady:
    """A switch has connected, and its ports and entries are known."""

    switch: SwitchId


@dataclass(slots=True)
class SwitchRetired:
    """A switch has been gone for so long that its ports and entries have been dropped."""

    switch: SwitchId


@dataclass(slots=True)
class SendProbe:
    port: Port
    reach: ProbeReach = ProbeReach.NEIGHBOUR


@dataclass(slots=True)
class ProbeLost:
    """A probe went missing on this direction of a link, although the next has arrived."""

    direction: Link


@dataclass(slots=True)
class TrunkGivenUp:
    """A trunk of an earlier run is no longer awaited, though no link was found there."""

    port: Port


class Cause(Enum):
    CARRIER = "carrier lost"
    NOT_LIVE = "port not live"  # as when BFD fails
    SILENT = "probes lost"
    DELETED = "port deleted"


@dataclass(slots=True)
class LinkUp:
    link: Link
    held_for: float


@dataclass(slots=True)
class LinkDown:
    link: Link
    cause: Cause
    port_names: tuple[str, str]  # the link may be gone from the table by now


@dataclass(slots=True)
class CarrierLost:
    """A link that is down already has now lost its carrier too."""

    link: Link


@dataclass(slots=True)
class LinkDescribed:
    """The config now says something else about a link."""

    link: Link


@dataclass(slots=True)
class LinkGone:
    """A link that is down is no longer listed."""

    link: Link


@dataclass(slots=True)
class TopologyChanged:
    """The usable topology has changed, by anything but a failure."""

    topology: Topology
    withdrawn: list[Link]  # these still work, but are to be emptied
    improved: bool  # it has new links, other weights or risks, or other switches that can take changes


@dataclass(slots=True)
class PartsChanged:
    """Parts of the fabric have merged or split, or no longer await trunks."""


@dataclass(slots=True)
class PeersChanged:
    """These edges have gained or lost a peer: an edge of another part, or VLAN, on the same outside segment."""

    gained: set[Port]
    lost: set[Port]


@dataclass(slots=True)
class DelaysChanged:
    delays: Mapping[Link, float]
