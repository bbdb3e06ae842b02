"""Building the model, and the components of the controller that keep it up to date."""

from collections.abc import Callable

from mcastd.bridging.flood_tree import FloodTree
from mcastd.bridging.hosts import Hosts
from mcastd.bridging.next_hops import NextHops
from mcastd.config.compiled import CompiledConfig
from mcastd.controller.bridging.bpdus import Bpdus
from mcastd.controller.bridging.early_rarps import EarlyRarps
from mcastd.controller.bridging.flooding import Flooding
from mcastd.controller.bridging.host_learning import HostLearning
from mcastd.controller.channels.channels import Channels
from mcastd.controller.channels.held_streams import HeldStreams
from mcastd.controller.channels.nmos_interfaces import NmosInterfaces
from mcastd.controller.channels.standby_sources import StandbySources
from mcastd.controller.detours.groups import SwitchGroups
from mcastd.controller.detours.in_use import DetoursInUse
from mcastd.controller.detours.inherited import InheritedDetours
from mcastd.controller.detours.planner import DetourPlanner
from mcastd.controller.detours.timed import TimedDetours
from mcastd.controller.fabric.absences import Absences
from mcastd.controller.fabric.border_links import BorderLinks
from mcastd.controller.fabric.capacities import Capacities
from mcastd.controller.fabric.failures import Failures
from mcastd.controller.fabric.host_announcer import HostAnnouncer
from mcastd.controller.fabric.lag_members import LagMembers
from mcastd.controller.fabric.loops import Loops
from mcastd.controller.fabric.measurements import Measurements
from mcastd.controller.fabric.mtu_probing import MtuProbing
from mcastd.controller.fabric.part_changes import PartChanges
from mcastd.controller.fabric.port_updates import PortUpdates
from mcastd.controller.fabric.probing import Probing
from mcastd.controller.fabric.ring_probes import RingProbes
from mcastd.controller.fabric.rivals import Rivals
from mcastd.controller.fabric.row_updates import RowUpdates
from mcastd.controller.fabric.segment_finder import SegmentFinder
from mcastd.controller.fabric.switch_faults import SwitchFaults
from mcastd.controller.health.link_counters import LinkCounters
from mcastd.controller.health.loss_tests import LossTests
from mcastd.controller.health.lossy_links import LossyLinks
from mcastd.controller.health.sender_health import SenderHealth
from mcastd.controller.health.stream_counters import StreamCounters
from mcastd.controller.health.witnesses import Witnesses
from mcastd.controller.journal import Journal
from mcastd.controller.marks import Marks
from mcastd.controller.membership.border_reports import BorderReports
from mcastd.controller.membership.host_moves import HostMoves
from mcastd.controller.membership.members import Members
from mcastd.controller.membership.peers import Peers
from mcastd.controller.membership.pim_elections import PimElections
from mcastd.controller.membership.pim_members import PimMembers
from mcastd.controller.membership.pim_neighbours import PimNeighbours
from mcastd.controller.membership.pim_speakers import PimSpeakers
from mcastd.controller.membership.provisional import ProvisionalViewers
from mcastd.controller.membership.reports import Reports
from mcastd.controller.membership.routers import Routers
from mcastd.controller.membership.static_joins import StaticJoins
from mcastd.controller.membership.tagging import Tagging
from mcastd.controller.membership.transmitter import Transmitter
from mcastd.controller.membership.viewer_hosts import ViewerHosts
from mcastd.controller.membership.viewer_log import ViewerLog
from mcastd.controller.packets import Packets
from mcastd.controller.recovery.adoption import Adoption
from mcastd.controller.recovery.recovery import Recovery
from mcastd.controller.self_check import SelfCheck
from mcastd.controller.streams.first_packets import FirstPackets
from mcastd.controller.streams.pairing import Pairing
from mcastd.controller.streams.senders import Senders
from mcastd.controller.streams.streams import Streams
from mcastd.controller.switch_setup import SwitchSetup
from mcastd.engine.engine import Engine
from mcastd.engine.tags import Tags
from mcastd.fabric.borders import Borders
from mcastd.fabric.channel_table import ChannelOrigin, ChannelTable
from mcastd.fabric.detours import DetourTable
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.lags import Lags
from mcastd.fabric.link_table import LinkTable
from mcastd.fabric.lldp import Probes
from mcastd.fabric.partition import Partition
from mcastd.fabric.port_table import PortTable
from mcastd.fabric.segments import Segments
from mcastd.fabric.sources import Sources
from mcastd.fabric.switch_table import SwitchTable
from mcastd.forwarding.desired import entries_for
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Branches, NextHop
from mcastd.forwarding.policers import Policers
from mcastd.forwarding.port_meters import PortMeters
from mcastd.forwarding.recovered import Recovered
from mcastd.health.alarms import AlarmTable
from mcastd.membership.audience import Audience
from mcastd.membership.pim.neighbours import Neighbours
from mcastd.membership.router_ports import RouterPorts
from mcastd.membership.tag_forms import TagForms
from mcastd.model.scheduler import JobQueue
from mcastd.southbound.announcements import Identity
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.roles import Role
from mcastd.southbound.switches import Switches


class Components:
    """Every component of one controller. Only the modules that connect or query them see this: no component does."""

    def __init__(
        self,
        config: CompiledConfig,
        probes: Probes,
        first_tag: int,
        clock: Callable[[], float],
        identity: Identity,
        role: Role,
    ) -> None:
        file = config.file
        self.model = model = self._build_model(config, first_tag)
        self.reconciler: Reconciler = Reconciler(
            file.openflow.first_table, lambda owner, switches: entries_for(owner, model, switches)
        )
        self.connections = Switches(self.reconciler, role, file.openflow.audit_interval, config.allowed_switches)
        self.journal = Journal(model.ports.describe)
        engine, reconciler, connections, journal = self.engine, self.reconciler, self.connections, self.journal
        self.rivals = Rivals(identity, role, probes, model, connections, journal)
        self.marks = Marks(model, reconciler)
        self.self_check = SelfCheck(model, reconciler, journal, file.openflow.audit_interval)

        discovery = self.discovery
        self.lags = Lags(model.ports)
        self.row_updates = RowUpdates(model, discovery, journal, bool(file.ovsdb.connect), bool(file.ovsdb.listen))
        self.lag_members = LagMembers(model, self.lags, journal)
        self.host_announcer = HostAnnouncer(model, connections)
        self.border_links = BorderLinks(model, identity.name, probes, connections, journal)
        self.ring_probes = RingProbes(model, connections)
        self.segment_finder = SegmentFinder(model, discovery)
        self.loops = Loops(model, discovery, reconciler, journal)
        self.part_changes = PartChanges(model)
        self.port_updates = PortUpdates(model.switches, model.ports, model.links, discovery, journal)
        self.probing = Probing(
            model.ports,
            model.links,
            discovery,
            self.segment_finder,
            self.lags,
            probes,
            model.borders.mac,
            connections,
            journal,
        )
        self.switch_jobs = JobQueue()
        self.absences = Absences(
            model, self.switch_jobs, discovery, self.port_updates, connections, journal, file.openflow.forget_after
        )
        self.switch_groups = SwitchGroups(model, file.protection.detours, connections, reconciler, journal)
        self.inherited_detours = InheritedDetours(model, discovery, reconciler)
        self.detour_planner = DetourPlanner(model, first_tag, self.switch_groups, self.inherited_detours, reconciler)
        self.timed_detours = TimedDetours(model)
        self.detours_in_use = DetoursInUse(model, engine)
        self.failures = Failures(
            model, engine, discovery, self.detours_in_use.legs_detoured, reconciler, journal, clock
        )
        self.switch_faults = SwitchFaults(model.switches, engine, journal, file.openflow.first_table)
        self.capacities = Capacities(model, engine)
        self.measurements = Measurements(model, engine, connections, file.measure, file.protection.probe_interval)
        self.mtu_probing = MtuProbing(model, connections, journal, file.protection.probe_interval)

        self.reports = Reports(model.ports, config.groups, config.membership, journal)
        self.provisional = ProvisionalViewers(config.membership, model, self.reports)
        self.members: Members = Members(config, model, journal, self.provisional)
        self.transmitter = Transmitter(model, self.members, connections, journal)
        self.tagging = Tagging(model, self.members, journal)
        self.host_moves = HostMoves(model, self.members, self.reports)
        self.routers = Routers(model, config.groups, self.members, journal)
        self.peers = Peers(model, config.groups, self.members)
        self.border_reports = BorderReports(model, config.groups, self.members)
        self.pim_speakers = PimSpeakers(model, config.groups, reconciler, seed=first_tag)
        self.pim_neighbours = PimNeighbours(model, self.pim_speakers, journal)
        self.pim_elections = PimElections(model, self.pim_speakers, journal)
        self.pim_members = PimMembers(model, config.groups, self.members, self.pim_speakers, journal)
        self.packets = Packets(model, self.port_updates, self.peers, journal)
        self.static_joins = StaticJoins(model, journal)
        self.viewer_log = ViewerLog(model, self.members, journal)
        self.viewer_hosts = ViewerHosts(model, self.members, journal)

        self.sender_health = SenderHealth(model, journal, file.health.silent_after)
        self.senders = Senders(model, config.groups, discovery, connections, reconciler, self.sender_health, journal)
        self.senders.has_registry = file.nmos.is_used
        self.streams = Streams(model, engine, Pairing(engine, model.channels), journal)
        self.first_packets = FirstPackets(model, connections, reconciler)

        self.channels = Channels(model, self.static_joins, journal)
        self.channels.set_lineup(ChannelOrigin.CONFIG, config.channels)
        self.held_streams = HeldStreams(model, self.sender_health, journal)
        self.standby_sources = StandbySources(model, self.sender_health, discovery, reconciler, journal)
        self.nmos_interfaces = NmosInterfaces(model, engine, journal)

        self.alarms = AlarmTable()
        self.stream_counters = StreamCounters(model, engine, self.sender_health, connections, file)
        self.witnesses = Witnesses(model, self.sender_health)
        self.link_counters = LinkCounters(model, self.witnesses, self.sender_health, connections, file.health.max_loss)
        self.loss_tests = LossTests(model, connections, reconciler)
        self.lossy_links = LossyLinks(model, self.link_counters, self.loss_tests, file.health)

        self.host_learning = HostLearning(model, reconciler, journal, file.unicast.max_hosts)
        self.flooding = Flooding(model, discovery, connections, reconciler)
        self.early_rarps = EarlyRarps(model, reconciler)
        self.bpdus = Bpdus(model, connections)

        self.adoption = Adoption(model, engine, self.streams, discovery, connections, file.protection.max_backups)
        self.recovery = Recovery(model, engine, self.streams, self.adoption, discovery, connections, journal)
        self.switch_setup = SwitchSetup(
            model,
            self.switch_jobs,
            discovery,
            self.lags,
            self.port_updates,
            self.recovery,
            connections,
            reconciler,
            journal,
        )
        self.switch_setup.configure(config.bandwidths)

    def _build_model(self, config: CompiledConfig, first_tag: int) -> Model:
        """Build the tables, discovery and the engine. The functions that they are given only answer questions."""
        switches = SwitchTable(config.descriptions.switch_names)
        ports = PortTable(switches, config.descriptions)
        links = LinkTable(switches, ports, config.descriptions, config.file.protection.holds())
        segments = Segments()
        self.discovery = Discovery(switches, ports, links, segments, config.file.protection.probe_interval)
        partition = Partition(links, segments, self.discovery.awaited)
        audience = Audience(partition, config.relays)
        recovered = Recovered(audience.serves)
        self.engine = Engine(
            Tags(first_tag, recovered),
            is_confirmed=lambda tag: self.reconciler.is_confirmed(Branches(tag)),
            find_leavers=lambda now: self.members.leavers(now),
        )
        self.engine.configure(config.engine)
        return Model(
            settings=config.pipeline,
            switches=switches,
            ports=ports,
            links=links,
            segments=segments,
            borders=Borders(first_tag),
            detours=DetourTable(),
            partition=partition,
            channels=ChannelTable(config.profiles, config.paired_ranges),
            sources=Sources(ports, config.file.sources.max_streams),
            audience=audience,
            engine=self.engine.queries,
            policers=Policers(switches),
            port_meters=PortMeters(switches, ports),
            routers=RouterPorts(),
            neighbours=Neighbours(),
            tag_forms=TagForms(),
            hosts=Hosts(),
            flood_tree=FloodTree(),
            next_hops=NextHops(lambda destination, switch: self.reconciler.is_confirmed(NextHop(destination, switch))),
            recovered=recovered,
            tested_ports=set(),
        )
