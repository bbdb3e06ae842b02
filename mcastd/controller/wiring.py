"""Which handlers get each event, and in which order.

An event goes to its handlers from left to right. What they return is handled next, before any later event.
"""

from functools import partial

from mcastd.bridging.flood_tree import FloodPortsChanged
from mcastd.bridging.next_hops import HopChanged, ReachChanged
from mcastd.controller import events
from mcastd.controller.alarms.checker import AlarmChecker
from mcastd.controller.components import Components
from mcastd.controller.dispatcher import Dispatcher
from mcastd.controller.reconfiguration import Reconfiguration
from mcastd.controller.streams import refusals
from mcastd.engine import events as engine
from mcastd.fabric import events as fabric
from mcastd.fabric import sources
from mcastd.forwarding.recovered import DeliveryReleased, EntriesClaimed
from mcastd.membership import router
from mcastd.membership.audience import ViewersChanged
from mcastd.membership.messages import Send
from mcastd.membership.pim import downstream
from mcastd.membership.pim.messages import SendPim
from mcastd.southbound import events as southbound


def connect(c: Components, reconfiguration: Reconfiguration, checker: AlarmChecker, dispatcher: Dispatcher) -> None:
    _switches(c, reconfiguration, dispatcher)
    for connect_some in (
        _ports_and_links,
        _membership,
        _pim,
        _channels,
        _streams,
        _engine,
        _bridging,
        _entries,
        _health,
    ):
        connect_some(c, dispatcher)
    _detours(c, dispatcher)
    _alarms(checker, dispatcher)


def _switches(c: Components, reconfiguration: Reconfiguration, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(southbound.Connected, c.rivals.on_connected)
    on(southbound.Announced, c.rivals.on_announced)
    on(southbound.PacketOverheard, c.rivals.on_overheard)
    on(events.ForeignProbeHeard, c.rivals.on_foreign_probe)
    on(southbound.SwitchDumped, c.row_updates.on_dumped)
    on(events.SwitchReleased, c.switch_setup.on_released)
    on(events.BridgeKnown, c.marks.on_bridge)
    on(
        events.SwitchArriving,
        c.absences.on_arriving,
        c.provisional.on_switch,
        c.streams.on_meters,
        lambda event, now: c.model.port_meters.on_switch(event.switch),
        c.marks.on_switch,
    )
    on(
        events.SwitchRecovered,
        c.senders.on_recovered,
        c.standby_sources.on_recovered,
        c.tagging.on_recovered,
        c.routers.on_recovered,
        c.pim_neighbours.on_recovered,
        c.flooding.on_recovered,
        c.host_learning.on_recovered,
        c.lossy_links.on_recovered,
    )
    on(
        fabric.SwitchReady,
        c.absences.on_ready,
        c.probing.on_ready,
        c.border_links.on_ready,
        c.members.on_ready,
        c.routers.on_ready,
        c.pim_speakers.on_ready,
        c.pim_elections.on_fabric,
        c.measurements.on_ready,
        c.stream_counters.on_ready,
        c.flooding.on_ready,
        c.channels.on_ready,
        reconfiguration.on_ready,
    )
    on(
        southbound.Disconnected,
        c.absences.on_disconnected,
        c.members.on_disconnected,
        c.pim_speakers.on_disconnected,
        c.pim_elections.on_fabric,
        c.measurements.on_disconnected,
        c.stream_counters.on_disconnected,
    )
    on(events.ChangesInDoubt, c.switch_faults.on_changes_in_doubt)
    on(fabric.SwitchRetired, c.provisional.on_switch, c.recovery.on_retired, c.flooding.on_ready, c.marks.on_switch)
    on(southbound.Rejected, c.switch_faults.on_rejected)
    on(southbound.OpenFlowError, c.switch_faults.on_error)
    on(southbound.Drifted, c.switch_faults.on_drifted, c.rivals.on_drifted)
    on(
        events.MetersChanged,
        c.streams.on_meters,
        lambda event, now: c.model.port_meters.on_switch(event.switch),
        c.marks.on_switch,
    )
    on(southbound.EchoAnswered, c.probing.on_echo, c.border_links.on_echo, c.measurements.on_echo)
    on(southbound.PortsCounted, c.measurements.on_ports_counted)
    on(southbound.PacketReceived, c.packets.on_packet)


def _ports_and_links(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(southbound.PortReported, c.port_updates.on_reported)
    on(
        fabric.PortChanged,
        c.recovery.on_port,
        lambda change, now: c.model.port_meters.on_port(change),
        c.marks.on_port,
        c.capacities.on_port,
        c.measurements.on_port,
        c.mtu_probing.on_port,
        c.lag_members.on_port,
        c.border_links.on_port,
        c.segment_finder.on_port,
        c.reports.on_port,
        c.host_moves.on_port,  # while the port still has its members
        c.viewer_log.on_port,  # likewise
        c.members.on_port,
        c.tagging.on_port,
        c.provisional.on_port,
        c.pim_speakers.on_port,
        c.pim_neighbours.on_port,  # while the port still has its learnt routers
        c.pim_members.on_port,
        c.routers.on_port,
        c.peers.on_port,
        c.border_reports.on_port,
        c.static_joins.on_port,
        c.channels.on_port,
        c.sender_health.on_port,
        c.senders.on_port,
        c.standby_sources.on_port,
        c.flooding.on_port,
        c.host_learning.on_port,
        c.early_rarps.on_port,
        c.adoption.on_port,
        c.port_updates.on_port,
    )
    on(fabric.SendProbe, c.probing.send)
    on(events.LldpHeard, c.probing.on_lldp)
    on(events.BroadcastProbeHeard, c.segment_finder.on_probe)
    on(events.HelloHeard, c.border_links.on_hello)
    on(events.RingProbeHeard, c.ring_probes.pass_on)
    on(events.BorderChanged, c.border_reports.on_border)
    on(events.AnnounceHosts, c.host_announcer.on_wanted)
    on(events.LagProbeReturned, c.lag_members.on_probe_returned)
    on(events.TunnelFrameHeard, c.probing.on_tunnel_frame)
    on(events.ActiveMemberChanged, c.routers.on_active_member, c.peers.on_active_member)
    on(
        fabric.PartsChanged,
        c.senders.on_parts,
        c.recovery.on_parts,
        c.host_learning.on_parts,
        c.routers.on_parts,
        c.peers.on_parts,
        c.pim_speakers.on_demand,
        c.pim_elections.on_fabric,
        c.border_reports.on_demand,
        c.standby_sources.on_parts,
    )
    on(fabric.PeersChanged, c.senders.on_peers, c.peers.on_peers, c.flooding.on_peers, c.part_changes.on_change)
    on(events.ProbeTimed, c.measurements.on_probe)
    on(events.MtuProbeHeard, c.mtu_probing.on_probe)
    on(events.MtuChanged, c.absences.on_link)
    on(fabric.TrunkGivenUp, c.flooding.on_port, c.adoption.on_given_up, c.part_changes.on_change, c.loops.on_links)
    on(
        fabric.LinkUp,
        c.loops.on_link_up,  # first, since it may keep the link out of use
        c.lossy_links.on_link_up,
        c.failures.on_link_up,
        c.capacities.on_link,
        c.measurements.on_link,
        c.absences.on_link,
        c.mtu_probing.on_link_up,
        c.flooding.on_link_up,
        c.adoption.on_link_up,
        c.part_changes.on_change,
    )
    on(
        fabric.LinkDown,
        c.failures.on_link_down,  # first, since it writes the failovers, and takes the link out of the topology
        c.measurements.on_link,
        c.absences.on_link,
        c.flooding.on_topology,
        c.host_learning.on_topology,
        c.adoption.on_link_down,
        c.mtu_probing.on_link_down,
        c.lossy_links.on_link_lost,
        c.part_changes.on_change,
        c.loops.on_links,
    )
    on(fabric.CarrierLost, c.failures.on_carrier_lost)
    on(fabric.LinkDescribed, c.capacities.on_link, c.measurements.on_described)
    on(
        fabric.LinkGone,
        c.failures.on_link_gone,
        c.capacities.on_link,
        c.measurements.on_link,
        c.absences.on_link,
        c.lossy_links.on_link_lost,
    )
    on(
        fabric.TopologyChanged,
        lambda event, now: c.engine.on_topology(event.topology, event.withdrawn, event.improved, now),
        c.flooding.on_topology,
        c.host_learning.on_topology,
        c.part_changes.on_change,
        c.loops.on_links,
    )
    on(fabric.DelaysChanged, lambda event, now: c.engine.on_delays(event.delays))


def _membership(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    audience = c.model.audience
    on(events.MembershipHeard, c.reports.on_heard)
    on(events.PeerReportHeard, c.reports.on_heard)
    on(router.GroupRecords, c.members.on_records, c.host_moves.on_records, c.transmitter.on_records)
    on(
        router.FilterChanged,
        lambda event, now: audience.set_filter(event.key, event.filter, event.origin),
        c.routers.on_filter,
        c.host_moves.on_filter,
        c.peers.on_filter,
        c.pim_speakers.on_filter,
        c.border_reports.on_filter,
        c.segment_finder.on_host_or_member,
    )
    on(
        events.RelaysChanged,
        c.routers.on_relays,
        c.peers.on_relays,
        c.pim_speakers.on_demand,
        c.border_reports.on_demand,
        c.marks.on_relays,
    )
    on(ViewersChanged, c.marks.on_viewers, c.streams.on_viewers, c.adoption.on_viewers, c.border_reports.on_viewers)
    on(router.MemberHostChanged, c.viewer_log.on_host, c.nmos_interfaces.on_viewer)
    on(router.JoinRefused, c.members.on_refused)
    on(router.Leaving, c.streams.on_leaving)
    on(Send, c.transmitter.send, c.routers.on_send, c.peers.on_send, c.border_reports.on_send)
    on(events.QueryHeard, c.members.on_query)
    on(events.QueryTaken, c.routers.on_query, c.peers.on_query, c.border_reports.on_query)
    on(events.RouterDiscoveryHeard, c.routers.on_discovery)
    on(events.RoutersChanged, c.marks.on_routers)
    on(events.TagFormHeard, c.tagging.on_heard)
    on(events.TagFormsChanged, c.marks.on_tag_forms)
    on(events.RarpHeard, c.host_moves.on_heard, c.senders.on_rarp, c.early_rarps.on_rarp)
    on(events.HostLeftMember, c.members.on_host_left)
    on(events.SwitchBehindPort, c.reports.on_switch_behind)
    on(events.MemberInDoubt, c.provisional.on_doubt)
    on(events.ViewersPresumed, c.provisional.on_presumed)
    on(events.AskHosts, c.members.ask)
    on(events.VlanInUse, c.members.on_vlan_in_use, c.segment_finder.on_vlan_in_use)


def _pim(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.PimHeard, c.routers.on_pim, c.pim_neighbours.on_heard)
    on(events.JoinPruneHeard, c.reports.on_heard)
    on(downstream.GroupJoins, c.pim_members.on_joins, c.pim_speakers.on_joins)
    on(downstream.Pruned, c.pim_members.on_pruned)
    on(events.PimStarted, c.pim_neighbours.on_started, c.pim_members.on_started, c.pim_elections.on_segment)
    on(events.NeighboursChanged, c.routers.on_neighbours, c.pim_members.on_neighbours, c.pim_elections.on_segment)
    on(events.NeighbourReleased, c.routers.on_released)
    on(events.DesignatedChanged, c.routers.on_designated)
    on(SendPim, c.transmitter.send_pim)


def _channels(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.FeedComing, c.streams.on_coming)
    on(events.FeedChanged, c.streams.on_feed, c.senders.on_feed, c.held_streams.on_feed)
    on(events.ChannelChanged, c.standby_sources.on_channel)
    on(events.HoldWanted, c.streams.on_hold, c.held_streams.on_wanted)


def _streams(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.StreamMissed, c.senders.on_miss)
    on(
        sources.StreamLearnt,
        c.first_packets.on_learnt,
        c.streams.on_learnt,
        c.stream_counters.on_learnt,
        c.nmos_interfaces.on_learnt,
    )
    on(sources.SenderIdentified, c.first_packets.on_learnt, c.marks.on_stream, c.failures.on_stream)
    on(
        events.StreamStarted,
        c.recovery.on_started,
        c.marks.on_stream,
        c.mtu_probing.on_stream,
        c.sender_health.on_started,
        c.held_streams.on_started,
        c.border_reports.on_stream,
    )
    on(events.StreamChanged, c.marks.on_stream, c.failures.on_stream, c.sender_health.on_changed)
    on(events.PacketToForward, c.adoption.on_packet, c.first_packets.forward)
    on(sources.StreamReleased, c.marks.on_source)
    on(sources.StreamRefused, c.senders.on_refused)
    on(sources.DropsChanged, c.marks.on_drops)
    on(sources.CountPackets, c.senders.count)
    on(southbound.StreamCounted, c.senders.on_counted)
    on(southbound.IdledOut, c.senders.on_idle, c.host_learning.on_idle)
    on(
        sources.StreamForgotten,
        c.marks.on_source,
        c.recovery.on_forgotten,
        c.first_packets.on_forgotten,
        c.sender_health.on_forgotten,  # while the stream still has its viewers
        c.streams.on_forgotten,
        c.senders.on_forgotten,
        c.stream_counters.on_forgotten,
        c.held_streams.on_forgotten,
        c.channels.on_forgotten,
        c.border_reports.on_stream,
        c.standby_sources.on_sender,
    )


def _engine(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(engine.TreeChanged, c.marks.on_tree, c.failures.on_tree)
    on(engine.RootChanged, c.marks.on_root)
    on(engine.AdmittedPortsChanged, c.marks.on_admitted)
    on(engine.AdmissionDecided, partial(refusals.record, c.model, c.journal))
    on(engine.LeaverMustGo, c.members.end_leaver)
    on(engine.JoinInterrupted, c.engine.resume_join)
    on(engine.BackupsShed, c.switch_faults.on_shed)


def _bridging(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.HostHeard, c.host_learning.on_heard, c.host_moves.on_heard)
    on(events.HostMoved, c.segment_finder.on_host_moved)
    on(
        events.HostChanged,
        c.marks.on_host,
        c.mtu_probing.on_host,
        c.segment_finder.on_host_or_member,
        c.channels.on_host,
        c.nmos_interfaces.on_host,
    )
    on(HopChanged, c.marks.on_hop, c.recovery.on_hop)
    on(ReachChanged, c.host_learning.on_reach)
    on(FloodPortsChanged, c.marks.on_flood_ports)
    on(events.UnknownIgmpHeard, c.flooding.flood)
    on(events.RarpReleased, c.flooding.flood)
    on(events.BpduHeard, c.bpdus.forward)


def _entries(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(
        southbound.Confirmed,
        c.streams.on_confirmed,
        c.first_packets.on_confirmed,
        c.failures.on_confirmed,
        c.flooding.on_confirmed,
        c.host_learning.on_confirmed,
        c.early_rarps.on_confirmed,
        c.lag_members.on_confirmed,
    )
    on(EntriesClaimed, c.marks.on_claimed)
    on(DeliveryReleased, c.marks.on_released)
    on(southbound.TakenOver, c.recovery.on_taken_over)
    on(events.UnclaimedChanged, c.marks.on_unclaimed)


def _health(c: Components, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(southbound.FlowsCounted, c.stream_counters.on_flows_counted)
    on(southbound.MetersCounted, c.stream_counters.on_meters_counted)
    on(events.SenderHealthChanged, c.standby_sources.on_sender)
    on(sources.RivalsDropped, c.sender_health.on_rivals)
    on(fabric.ProbeLost, c.link_counters.on_hint, c.lossy_links.on_probe_lost)
    on(events.LossHinted, c.link_counters.on_hint, c.lossy_links.on_hint)
    on(events.LossProven, c.lossy_links.on_proven)
    on(events.LossRoundEnded, c.lossy_links.on_round)
    on(events.LossTestStalled, c.lossy_links.on_stalled)
    on(events.LossTestChanged, c.marks.on_loss_test)


def _detours(c: Components, dispatcher: Dispatcher) -> None:
    """These handlers get each event after those above. Entries are computed only later, when all have had it."""
    on, also = dispatcher.on, dispatcher.also
    groups, planner = c.switch_groups, c.detour_planner
    also(groups.on_arriving, events.SwitchArriving)
    also(groups.on_retired, fabric.SwitchRetired)
    also(groups.on_port, fabric.PortChanged)
    also(groups.on_hop, HopChanged)
    also(groups.on_error, southbound.OpenFlowError)
    on(events.DetourSwitchesChanged, c.marks.on_detour_switches, planner.on_change)
    on(events.DetoursFound, groups.on_found, c.inherited_detours.on_found)
    also(c.inherited_detours.on_links, fabric.LinkUp, fabric.TrunkGivenUp)
    on(events.DetourFollowed, c.adoption.on_given_up, c.detours_in_use.on_followed)
    also(planner.on_change, fabric.TopologyChanged, fabric.LinkUp, fabric.LinkDown, fabric.LinkGone)
    also(planner.on_change, events.SwitchRecovered, fabric.TrunkGivenUp, fabric.SwitchRetired)
    also(planner.on_reserved, engine.TreeChanged, fabric.PortChanged, fabric.LinkDescribed)
    also(planner.on_error, southbound.OpenFlowError)
    also(planner.on_confirmed, southbound.Confirmed)
    on(events.DetourChanged, groups.on_detour, c.timed_detours.on_change, c.detours_in_use.on_change)
    also(c.detours_in_use.on_change, fabric.LinkDown)
    also(c.detours_in_use.on_link_up, fabric.LinkUp)
    also(c.timed_detours.on_tree, engine.TreeChanged)
    also(c.timed_detours.on_change, fabric.DelaysChanged)


def _alarms(checker: AlarmChecker, dispatcher: Dispatcher) -> None:
    """The checker hears each of its events last, and only notes what to check."""
    also = dispatcher.also
    also(checker.on_stream, events.StreamChanged, ViewersChanged, engine.EgressesGivenUp)
    also(checker.on_sender, events.SenderHealthChanged, events.StreamStarted, sources.StreamForgotten)
    also(checker.on_channel, events.ChannelChanged)
    also(checker.on_feed, events.FeedChanged)
    also(checker.on_admission, engine.AdmissionDecided)
    also(checker.on_filter, router.FilterChanged)
    also(checker.on_fabric, fabric.LinkDown, fabric.TopologyChanged, events.LossyLinksChanged, engine.BackupsShed)
    also(checker.on_fabric, fabric.LinkUp, southbound.Disconnected, events.BorderChanged, events.DetourChanged)
    also(checker.on_port, fabric.PortChanged)
