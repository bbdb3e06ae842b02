"""The model: every table from which the switches' entries follow."""

from dataclasses import dataclass
from typing import NamedTuple

from mcastd.bridging.flood_tree import FloodTree
from mcastd.bridging.hosts import Hosts
from mcastd.bridging.next_hops import NextHops
from mcastd.engine.queries import EngineQueries
from mcastd.fabric.borders import Borders
from mcastd.fabric.channel_table import ChannelTable
from mcastd.fabric.detours import DetourTable
from mcastd.fabric.link_table import LinkTable
from mcastd.fabric.partition import Partition
from mcastd.fabric.port_table import PortTable
from mcastd.fabric.segments import Segments
from mcastd.fabric.sources import Sources
from mcastd.fabric.switch_table import SwitchTable
from mcastd.forwarding.entries import Table
from mcastd.forwarding.policers import Policers
from mcastd.forwarding.port_meters import PortMeters
from mcastd.forwarding.recovered import Recovered
from mcastd.membership.audience import Audience
from mcastd.membership.pim.neighbours import Neighbours
from mcastd.membership.router_ports import RouterPorts
from mcastd.membership.tag_forms import TagForms
from mcastd.model.ports import Port
from mcastd.model.prefixes import Prefix


class PipelineSettings(NamedTuple):
    """What the config says that shows in entries directly."""

    unicast_mode: str
    unicast_table: int | None  # counted from mcastd's first
    flooded: tuple[Prefix, ...]
    idle_timeout: int
    host_timeout: int
    headroom: float
    burst: float
    has_borders: bool

    @property
    def bridges(self) -> bool:
        return self.unicast_mode == "bridge"

    @property
    def last_table(self) -> Table:
        return Table.FLOOD if self.bridges else Table.LEARN


@dataclass(slots=True)
class Model:
    """Each table is written by the one part of the controller that is named beside it, and read by any."""

    settings: PipelineSettings  # Reconfiguration
    switches: SwitchTable  # SwitchSetup and Absences
    ports: PortTable  # Discovery, and Lags for the records of LAGs
    links: LinkTable  # Discovery, for whether each is up
    segments: Segments  # SegmentFinder
    borders: Borders  # BorderLinks, and Loops for the standbys
    detours: DetourTable  # SwitchGroups, DetourPlanner, TimedDetours and InheritedDetours
    partition: Partition
    channels: ChannelTable  # Channels, and Reconfiguration for the profiles and pairs
    sources: Sources  # Senders
    audience: Audience  # Viewers, for joins
    engine: EngineQueries
    policers: Policers  # Streams
    port_meters: PortMeters  # the wiring, as ports and switches come and go
    routers: RouterPorts  # Routers
    neighbours: Neighbours  # PimNeighbours, and PimElections for the designated routers
    tag_forms: TagForms  # Tagging
    hosts: Hosts  # HostLearning
    flood_tree: FloodTree  # Flooding
    next_hops: NextHops  # HostLearning
    recovered: Recovered  # Recovery
    tested_ports: set[Port]  # LossTests: the trunks at which test frames arrive
