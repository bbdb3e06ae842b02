"""What the views, the diagnostics and the checks may ask about the daemon, switches, ports, links and streams."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Set

from mcastd.bridging.hosts import Host
from mcastd.config.sections import Config
from mcastd.controller.components import Components
from mcastd.controller.fabric.drains import drain_name
from mcastd.controller.fabric.edge_frames import FrameSize
from mcastd.controller.fabric.rivals import RivalDaemon
from mcastd.controller.history import History
from mcastd.controller.journal import LastRefusal, PortStatistics
from mcastd.controller.queries.borders import BorderQueries
from mcastd.controller.queries.channels import ChannelQueries
from mcastd.controller.queries.detours import DetourQueries
from mcastd.controller.queries.entries import EntryQueries
from mcastd.controller.queries.forecasts import Forecasts
from mcastd.controller.queries.health import HealthQueries
from mcastd.controller.queries.members import MemberQueries
from mcastd.controller.queries.pim import PimQueries
from mcastd.controller.queries.relays import RelayQueries
from mcastd.controller.reconfiguration import Reconfiguration
from mcastd.controller.streams.refusals import explain
from mcastd.engine.events import Refusal
from mcastd.engine.queries import EngineQueries
from mcastd.engine.streams import Demand
from mcastd.fabric.delays import Delay
from mcastd.fabric.events import PortRecord
from mcastd.fabric.inventory import Inventory
from mcastd.fabric.link_table import DEFAULT_WEIGHT, Drain, LinkRecord
from mcastd.forwarding.deliveries import viewer_copies
from mcastd.forwarding.entries import Output
from mcastd.membership.filters import Filter
from mcastd.membership.groups import Groups
from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.database import BridgeRow
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import FIRST_LAG, Port, PortKind, SwitchId
from mcastd.model.scheduler import Scheduler
from mcastd.model.streams import EntryPoint, Stream
from mcastd.model.topology import Link, Topology
from mcastd.model.words import name_stream, some
from mcastd.southbound.codec.messages import PortCounts
from mcastd.southbound.connection import Connection
from mcastd.southbound.roles import Aside, Role, Standby


class Queries:
    """A read-only view of one controller. Its attributes, such as `engine` and `health`, answer for other subjects."""

    def __init__(
        self, components: Components, reconfiguration: Reconfiguration, scheduler: Scheduler, role: Role
    ) -> None:
        self.engine = components.model.engine
        self.health = HealthQueries(components)
        self.channels = ChannelQueries(components)
        self.pim = PimQueries(components)
        self.relays = RelayQueries(components.model)
        self.borders = BorderQueries(components.model)
        self.detours = DetourQueries(components)
        self.members = MemberQueries(components)
        self.entries = EntryQueries(components)
        self.is_standby = isinstance(role, Standby | Aside)
        self.is_aside = isinstance(role, Aside)
        self._components = components
        self._model = components.model
        self._reconfiguration = reconfiguration
        self._scheduler = scheduler

    # The daemon

    @property
    def config(self) -> Config:
        return self._reconfiguration.config.file

    @property
    def groups(self) -> Groups:
        return self._reconfiguration.config.groups

    @property
    def settled(self) -> bool:
        """Whether no work is left, and nothing is expected from a switch, a worker or a host."""
        c = self._components
        if not self._scheduler.idle or c.engine.has_jobs or c.rivals.is_contested:
            return False
        return c.connections.settled and c.reconciler.settled and c.discovery.settled and not c.provisional.count()

    @property
    def is_adopting(self) -> bool:
        return self._components.recovery.is_adopting

    @property
    def is_recovering(self) -> bool:
        """Whether an earlier run's streams have been found, and their switches or links are still appearing."""
        return self._components.adoption.waits_for_links

    @property
    def is_reconfiguring(self) -> bool:
        return self._reconfiguration.in_progress

    @property
    def reconfiguration_has_failed(self) -> bool:
        return self._reconfiguration.has_failed

    @property
    def unicast_is_settled(self) -> bool:
        """Whether floods and the paths to every host follow the present links and drains."""
        model = self._model
        return model.links.is_derived and model.flood_tree.settled and model.next_hops.settled

    @property
    def history(self) -> History:
        return self._components.journal.history

    @property
    def ignored(self) -> Counter[str]:
        return self._components.journal.ignored

    @property
    def totals(self) -> Counter[str]:
        return self._components.journal.totals

    @property
    def audits(self) -> int:
        return self._components.connections.audits

    @property
    def inventory_version(self) -> int:
        """A number that changes whenever `inventory` does."""
        return self._components.absences.version

    def inventory(self) -> Inventory:
        return self._components.absences.inventory()

    def unmatched(self) -> list[str]:
        return self._reconfiguration.config.descriptions.unmatched()

    def rivals(self) -> list[RivalDaemon]:
        """Return the other daemons that have lately been heard on the same switches."""
        return self._components.rivals.all()

    def count_provisional(self) -> int:
        return self._components.provisional.count()

    def awaited(self) -> list[Port]:
        """Return the trunks that lead to switches which have yet to connect."""
        return sorted(self._components.discovery.awaited)

    # Switches

    def switches(self) -> list[SwitchId]:
        """Return every switch that is configured, connected, or known and missing."""
        table = self._model.switches
        return sorted({*table.known(), *table.configured(), *self.peers()})

    def name_lost_to_another(self, switch: SwitchId) -> str | None:
        return self._model.switches.name_lost_to_another(switch)

    def known_switches(self) -> list[SwitchId]:
        return self._model.switches.known()

    def peers(self) -> dict[SwitchId, str]:
        """Return the address of each switch that is connected. A standby knows them only by their connections."""
        if self.is_standby:
            return {connection.switch: connection.peer for connection in self.connections()}
        table = self._model.switches
        return {switch: peer for switch in table.known() if (peer := table[switch].peer)}

    def connections(self) -> list[Connection]:
        return self._components.connections.current

    def has_unheard_switches(self) -> bool:
        """Return whether an earlier run knew a switch that has yet to connect to this one."""
        table = self._model.switches
        return bool(self._components.discovery.awaited) or not all(map(table.is_managed, table.known()))

    def has_called(self, switch: SwitchId) -> bool:
        """Return whether a switch has a connection, even if it is still being set up."""
        return self._components.connections.of(switch) is not None

    def is_connected(self, switch: SwitchId) -> bool:
        return self._model.switches.is_connected(switch)

    def switch_name(self, switch: SwitchId) -> str:
        if self.is_standby:
            return self._components.rivals.switch_name(switch)
        return self._model.switches.name(switch)

    def switch_plane(self, switch: SwitchId) -> str | None:
        return self._reconfiguration.config.descriptions.switch_planes.get(switch)

    def find_switch(self, name: str) -> SwitchId:
        """Look a switch up by its name or ID. One that is drained can be named even while it is unknown."""
        return self._model.switches.find(name, [drain.switch for drain in self.drains])

    def bridge(self, switch: SwitchId) -> BridgeRow | None:
        """Return the last that its database said of a switch."""
        return self._model.switches.bridge(switch)

    def held_switches(self) -> list[SwitchId]:
        """Return the switches that have called, but are not set up for want of their rows."""
        return self._components.row_updates.held()

    def bridges(self) -> list[BridgeRow]:
        """Return every bridge of the databases, including those that mcastd does not control."""
        return self._model.switches.bridges()

    # Ports

    def ports(self, switch: SwitchId | None = None) -> list[Port]:
        return self._model.ports.all() if switch is None else self._model.ports.of_switch(switch)

    def port(self, port: Port) -> PortRecord | None:
        return self._model.ports.get(port)

    def kind(self, port: Port) -> PortKind | None:
        """Return a port's kind, or None if it is down or unknown."""
        return self._model.ports.kind(port)

    def policy(self, port: Port) -> PortPolicy:
        return self._model.ports.policy(port)

    def port_name(self, port: Port) -> str:
        """Return a port's name, or the last that it had if its switch is missing."""
        if port in self._model.ports:
            return self._model.ports.name(port)
        return self._model.links.port_name(port) or self._components.absences.port_name(port) or str(port.number)

    def describe(self, port: Port) -> str:
        return f"{self.switch_name(port.switch)}:{self.port_name(port)}"

    def describe_some(self, ports: Iterable[Port]) -> str:
        """Name the first few of these ports, and say how many more there are."""
        return some([self.describe(port) for port in ports])

    def names_of(self, port: Port) -> tuple[str, str]:
        """Return the name of a port's switch, and the port's own."""
        return self.switch_name(port.switch), self.port_name(port)

    def find_port(self, switch_name: str, name: str) -> Port:
        return self._model.ports.find(switch_name, name)

    def edge_of(self, port: Port) -> Port:
        """Return the LAG that a port belongs to, or else the port itself."""
        return self._model.ports.edge_of(port)

    def outlet(self, port: Port) -> Port:
        """Return a real port that an edge is using."""
        return Port(port.switch, self._model.ports.outlet(port))

    def stored_names(self, port: Port) -> list[str]:
        """Return each name under which something may be stored for a port, with the one to store under first."""
        return self._model.ports.stored_names(port)

    def awaits_row(self, port: Port) -> bool:
        return self._model.ports.awaits_row(port)

    def peers_of(self, port: Port) -> list[Port]:
        """Return the edges of other parts, or of other VLANs, that an outside segment joins to an edge."""
        segments = self._model.segments.peers.get(port, {}).values()
        return sorted({end.port for segment in segments for end in segment} - {port})

    def loops_to(self, port: Port) -> Port | None:
        """Return an edge on the same outside segment as a blocked one."""
        return self._model.segments.blocked.get(self.edge_of(port))

    def blocked_ports(self) -> Mapping[Port, Port]:
        """Return the edges that are blocked, each with an edge that it would loop to."""
        return self._model.segments.blocked

    def is_silent_tunnel(self, port: Port) -> bool:
        return self._components.discovery.is_silent_tunnel(port)

    def is_silent_lag(self, port: Port) -> bool:
        return self._components.lags.is_silent(port)

    def has_link(self, port: Port) -> bool:
        """Return whether a port's link is up, or is still awaited after a restart."""
        return self._model.links.leaving(port) is not None or port in self._components.discovery.awaited

    def part_name(self, switch: SwitchId) -> str:
        """Return the name of a switch's part, which is that of its switch with the lowest datapath ID."""
        return self.switch_name(self._model.partition.part_of(switch))

    def are_joined(self, a: SwitchId, b: SwitchId) -> bool:
        """Return whether two switches are in the same part."""
        return self._model.partition.are_joined(a, b)

    def find_viewer_port(self, switch_name: str, name: str) -> Port:
        """Look a port up, even one of a missing switch that is remembered only for its viewers."""
        remembered = self._components.absences.find_port(self.find_switch(switch_name), name)
        return remembered or self.edge_of(self.find_port(switch_name, name))

    def floods_on(self, port: Port) -> bool:
        """Return whether a port is a trunk on the flood tree."""
        return self._model.settings.bridges and port.number in self._model.flood_tree.ports(port.switch)

    def loads(self, port: Port) -> tuple[float | None, float | None]:
        """Return the bits a second that a port receives, and those that it sends."""
        if port.number < FIRST_LAG:
            return self._components.measurements.loads(port)
        loads = [self._components.measurements.loads(member) for member in self._model.ports.members(port)]
        received, sent = ([rate for rate in rates if rate is not None] for rates in zip(*loads, strict=True))
        return sum(received) if received else None, sum(sent) if sent else None

    def switch_counts(self, port: Port) -> list[PortCounts]:
        """Return what the switch last counted on a port, or on each member of a LAG."""
        return list(filter(None, map(self._components.measurements.counts, self._model.ports.members(port))))

    def ports_with_counts(self) -> list[Port]:
        return list(self._components.journal.ports)

    def counts(self, port: Port) -> PortStatistics:
        return self._components.journal.ports.get(port) or PortStatistics()

    def last_refusal(self, event: str, port: Port, group: Address, now: float) -> LastRefusal | None:
        return self._components.journal.refusal(event, port, group, now)

    def hosts_on(self, port: Port) -> list[Host]:
        return self._model.hosts.on_port(port)

    def addresses_of_mac(self, mac: Mac) -> list[Address]:
        return self._components.journal.addresses.addresses_of(mac)

    def port_of_address(self, address: Address) -> Port | None:
        return self._components.journal.addresses.find(address)

    # Links

    @property
    def topology(self) -> Topology:
        return self._model.links.topology

    @property
    def drains(self) -> frozenset[Drain]:
        return self._model.links.drains

    @property
    def drained_links(self) -> frozenset[Link]:
        """The links that are up and drained, each in its canonical direction."""
        return self._model.links.drained

    def is_drained(self, direction: Link) -> bool:
        return direction.canonical() in self.drained_links

    def forecasts(self) -> Forecasts:
        """Return a way to ask what failures and drains would do to the fabric as it is now."""
        return Forecasts(self._components.engine, self._model.links)

    def last_resort(self) -> Topology:
        """Return the topology with the held, small and drained links too."""
        return self._model.links.last_resort()

    def links(self) -> dict[Link, LinkRecord]:
        return self._model.links.records()

    def weight(self, direction: Link) -> float:
        link = direction.canonical()
        return self._model.links[link].weight if link in self._model.links else DEFAULT_WEIGHT

    def link_at(self, port: Port) -> Link | None:
        return self._model.links.at(port)

    def link_ends(self, link: Link) -> dict[str, str]:
        return self._model.links.ends(link)

    def link_name(self, link: Link) -> str:
        return " - ".join(map(self.describe, link.ends()))

    def held_until(self, link: Link) -> float | None:
        return self._model.links.held_until(link)

    def is_costly(self, link: Link) -> bool:
        """Return whether a link is kept for backups, since it is too small only for an MTU that is assumed."""
        return self._model.links.is_costly(link)

    def small_links(self) -> Mapping[Link, int]:
        """Return the MTU of each link that is too small for the edges' frames."""
        return self._model.links.small

    @property
    def needed_frames(self) -> FrameSize:
        """What every link should carry."""
        return self._components.mtu_probing.needed

    def edge_mtu(self, port: Port) -> int | None:
        """Return an edge's MTU, if the config or a database gives it."""
        return self._components.mtu_probing.edges.mtu_of(port)

    def drains_on(self, link: Link) -> frozenset[Drain]:
        return self._model.links.drains_on(link)

    def drain_name(self, drain: Drain) -> str:
        return drain_name(drain, self._model)

    def delay(self, direction: Link) -> Delay | None:
        return self._components.measurements.delay(direction)

    @property
    def delay_bounds(self) -> Mapping[Link, float]:
        """For each direction, the delay that `max_delay` goes by."""
        return self._model.links.delays

    # Streams

    @property
    def entry_points(self) -> Mapping[Stream, EntryPoint]:
        return self._model.sources.entries

    def streams_from(self, port: Port) -> Collection[Stream]:
        return self._model.sources.on_port(port)

    def streams_to(self, group: Address) -> list[Stream]:
        """Return a group's streams on every VLAN."""
        return self._model.audience.streams_of_any_vlan(group)

    def streams_of(self, vlan: Vlan, group: Address) -> list[Stream]:
        return self._model.audience.streams_of(vlan, group)

    def joined_vlans(self, group: Address) -> list[Vlan]:
        """Return the VLANs on which some port has joined a group."""
        return self._model.audience.joins.vlans_joining(group)

    def streams_at(self, port: Port) -> Collection[Stream]:
        """Return the streams that a port wants."""
        return self._model.audience.streams_at(port)

    def filters(self, vlan: Vlan, group: Address) -> Iterator[tuple[Port, Filter]]:
        """Yield each port that has joined a group, with the sources that it asks for."""
        return self._model.audience.joins.filters(vlan, group)

    def name_stream(self, stream: Stream) -> str:
        """Return the words for a stream in a message: its channel's name, if it has one, and its addresses."""
        channel = self._model.channels.of_stream(stream)
        return f'"{channel.name}" ({name_stream(stream)})' if channel else name_stream(stream)

    def viewers(self, stream: Stream) -> Mapping[SwitchId, Set[int]]:
        """Return the numbers of the ports that want a stream, for each egress."""
        return self._model.audience.outputs(stream)

    def viewer_ports(self, stream: Stream) -> Iterator[Port]:
        """Yield the ports that want a stream, in no order."""
        return (Port(switch, number) for switch, numbers in self.viewers(stream).items() for number in numbers)

    def served_ports(self, demand: Demand, egress: SwitchId) -> list[Port]:
        """Return the ports of an egress that are meant to get a stream."""
        copies = viewer_copies(self._model, demand, egress)
        return [self.edge_of(Port(egress, action.port)) for action in copies if isinstance(action, Output)]

    def is_policed(self, stream: Stream) -> bool:
        return self._model.policers.meter(stream) is not None

    def explain(self, demand: Demand, refusal: Refusal, engine: EngineQueries | None = None) -> dict[str, object]:
        """Put a refusal into words. `engine` is that of a forecast, if the refusal is."""
        return explain(self._model, engine or self.engine, demand.profile, refusal)
