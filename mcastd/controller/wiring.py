"""Which handlers get each event, and in which order.

An event goes to its handlers from left to right. What they return is handled next, before any later event.
"""

from functools import partial

from mcastd.bridging.flood_tree import FloodPortsChanged
from mcastd.bridging.next_hops import HopChanged, ReachChanged
from mcastd.controller import events
from mcastd.controller.alarms.checker import AlarmChecker
from mcastd.controller.dispatcher import Dispatcher
from mcastd.controller.parts import Parts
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


def connect(p: Parts, reconfiguration: Reconfiguration, checker: AlarmChecker, dispatcher: Dispatcher) -> None:
    _switches(p, reconfiguration, dispatcher)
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
        connect_some(p, dispatcher)
    _detours(p, dispatcher)
    _alarms(checker, dispatcher)


def _switches(p: Parts, reconfiguration: Reconfiguration, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(southbound.Connected, p.rivals.on_connected)
    on(southbound.Announced, p.rivals.on_announced)
    on(southbound.PacketOverheard, p.rivals.on_overheard)
    on(events.ForeignProbeHeard, p.rivals.on_foreign_probe)
    on(southbound.SwitchDumped, p.row_updates.on_dumped)
    on(events.SwitchReleased, p.arrivals.on_released)
    on(events.BridgeKnown, p.marks.on_bridge)
    on(
        events.SwitchArriving,
        p.absences.on_arriving,
        p.provisional.on_switch,
        p.streams.on_meters,
        lambda event, now: p.model.port_meters.on_switch(event.switch),
        p.marks.on_switch,
    )
    on(
        events.SwitchRecovered,
        p.senders.on_recovered,
        p.standbys.on_recovered,
        p.tagging.on_recovered,
        p.routers.on_recovered,
        p.pim_neighbours.on_recovered,
        p.flooding.on_recovered,
        p.bridge.on_recovered,
        p.lossy_links.on_recovered,
    )
    on(
        fabric.SwitchReady,
        p.absences.on_ready,
        p.probing.on_ready,
        p.border_links.on_ready,
        p.members.on_ready,
        p.routers.on_ready,
        p.pim_speakers.on_ready,
        p.pim_elections.on_fabric,
        p.measurements.on_ready,
        p.stream_counters.on_ready,
        p.flooding.on_ready,
        p.channels.on_ready,
        reconfiguration.on_ready,
    )
    on(
        southbound.Disconnected,
        p.absences.on_disconnected,
        p.members.on_disconnected,
        p.pim_speakers.on_disconnected,
        p.pim_elections.on_fabric,
        p.measurements.on_disconnected,
        p.stream_counters.on_disconnected,
    )
    on(events.ChangesInDoubt, p.switch_faults.on_changes_in_doubt)
    on(fabric.SwitchRetired, p.provisional.on_switch, p.recovery.on_retired, p.flooding.on_ready, p.marks.on_switch)
    on(southbound.Rejected, p.switch_faults.on_rejected)
    on(southbound.OpenFlowError, p.switch_faults.on_error)
    on(southbound.Drifted, p.switch_faults.on_drifted, p.rivals.on_drifted)
    on(
        events.MetersChanged,
        p.streams.on_meters,
        lambda event, now: p.model.port_meters.on_switch(event.switch),
        p.marks.on_switch,
    )
    on(southbound.EchoAnswered, p.probing.on_echo, p.border_links.on_echo, p.measurements.on_echo)
    on(southbound.PortsCounted, p.measurements.on_ports_counted)
    on(southbound.PacketReceived, p.packets.on_packet)


def _ports_and_links(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(southbound.PortReported, p.port_updates.on_reported)
    on(
        fabric.PortChanged,
        p.recovery.on_port,
        lambda change, now: p.model.port_meters.on_port(change),
        p.marks.on_port,
        p.capacities.on_port,
        p.measurements.on_port,
        p.mtu_probing.on_port,
        p.lag_members.on_port,
        p.border_links.on_port,
        p.outside.on_port,
        p.reports.on_port,
        p.moves.on_port,  # while the port still has its members
        p.viewer_log.on_port,  # likewise
        p.members.on_port,
        p.tagging.on_port,
        p.provisional.on_port,
        p.pim_speakers.on_port,
        p.pim_neighbours.on_port,  # while the port still has its learnt routers
        p.pim_members.on_port,
        p.routers.on_port,
        p.peers.on_port,
        p.border_reports.on_port,
        p.static_joins.on_port,
        p.channels.on_port,
        p.sender_health.on_port,
        p.senders.on_port,
        p.standbys.on_port,
        p.flooding.on_port,
        p.bridge.on_port,
        p.early_rarps.on_port,
        p.adoption.on_port,
        p.port_updates.on_port,
    )
    on(fabric.SendProbe, p.probing.send)
    on(events.LldpHeard, p.probing.on_lldp)
    on(events.BroadcastProbeHeard, p.outside.on_probe)
    on(events.HelloHeard, p.border_links.on_hello)
    on(events.RingProbeHeard, p.ring_probes.pass_on)
    on(events.BorderChanged, p.border_reports.on_border)
    on(events.AnnounceHosts, p.host_announcer.on_wanted)
    on(events.LagProbeReturned, p.lag_members.on_probe_returned)
    on(events.TunnelFrameHeard, p.probing.on_tunnel_frame)
    on(events.ActiveMemberChanged, p.routers.on_active_member, p.peers.on_active_member)
    on(
        fabric.PartsChanged,
        p.senders.on_parts,
        p.recovery.on_parts,
        p.bridge.on_parts,
        p.routers.on_parts,
        p.peers.on_parts,
        p.pim_speakers.on_demand,
        p.pim_elections.on_fabric,
        p.border_reports.on_demand,
        p.standbys.on_parts,
    )
    on(fabric.PeersChanged, p.senders.on_peers, p.peers.on_peers, p.flooding.on_peers, p.part_changes.on_change)
    on(events.ProbeTimed, p.measurements.on_probe)
    on(events.MtuProbeHeard, p.mtu_probing.on_probe)
    on(events.MtuChanged, p.absences.on_link)
    on(fabric.TrunkGivenUp, p.flooding.on_port, p.adoption.on_given_up, p.part_changes.on_change, p.loops.on_links)
    on(
        fabric.LinkUp,
        p.loops.on_link_up,  # first, since it may keep the link out of use
        p.lossy_links.on_link_up,
        p.failures.on_link_up,
        p.capacities.on_link,
        p.measurements.on_link,
        p.absences.on_link,
        p.mtu_probing.on_link_up,
        p.flooding.on_link_up,
        p.adoption.on_link_up,
        p.part_changes.on_change,
    )
    on(
        fabric.LinkDown,
        p.failures.on_link_down,  # first, since it writes the failovers, and takes the link out of the topology
        p.measurements.on_link,
        p.absences.on_link,
        p.flooding.on_topology,
        p.bridge.on_topology,
        p.adoption.on_link_down,
        p.mtu_probing.on_link_down,
        p.lossy_links.on_link_lost,
        p.part_changes.on_change,
        p.loops.on_links,
    )
    on(fabric.CarrierLost, p.failures.on_carrier_lost)
    on(fabric.LinkDescribed, p.capacities.on_link, p.measurements.on_described)
    on(
        fabric.LinkGone,
        p.failures.on_link_gone,
        p.capacities.on_link,
        p.measurements.on_link,
        p.absences.on_link,
        p.lossy_links.on_link_lost,
    )
    on(
        fabric.TopologyChanged,
        lambda event, now: p.engine.on_topology(event.topology, event.withdrawn, event.improved, now),
        p.flooding.on_topology,
        p.bridge.on_topology,
        p.part_changes.on_change,
        p.loops.on_links,
    )
    on(fabric.DelaysChanged, lambda event, now: p.engine.on_delays(event.delays))


def _membership(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    audience = p.model.audience
    on(events.MembershipHeard, p.reports.on_heard)
    on(events.PeerReportHeard, p.reports.on_heard)
    on(router.GroupRecords, p.members.on_records, p.moves.on_records, p.transmitter.on_records)
    on(
        router.FilterChanged,
        lambda event, now: audience.set_filter(event.key, event.filter, event.origin),
        p.routers.on_filter,
        p.moves.on_filter,
        p.peers.on_filter,
        p.pim_speakers.on_filter,
        p.border_reports.on_filter,
        p.outside.on_host_or_member,
    )
    on(
        events.RelaysChanged,
        p.routers.on_relays,
        p.peers.on_relays,
        p.pim_speakers.on_demand,
        p.border_reports.on_demand,
        p.marks.on_relays,
    )
    on(ViewersChanged, p.marks.on_viewers, p.streams.on_viewers, p.adoption.on_viewers, p.border_reports.on_viewers)
    on(router.MemberHostChanged, p.viewer_log.on_host, p.interfaces.on_viewer)
    on(router.Refused, p.members.on_refused)
    on(router.Leaving, p.streams.on_leaving)
    on(Send, p.transmitter.send, p.routers.on_send, p.peers.on_send, p.border_reports.on_send)
    on(events.QueryHeard, p.members.on_query)
    on(events.QueryTaken, p.routers.on_query, p.peers.on_query, p.border_reports.on_query)
    on(events.RouterDiscoveryHeard, p.routers.on_discovery)
    on(events.RoutersChanged, p.marks.on_routers)
    on(events.TagFormHeard, p.tagging.on_heard)
    on(events.TagFormsChanged, p.marks.on_tag_forms)
    on(events.HostAnnounced, p.moves.on_heard, p.senders.on_announced, p.early_rarps.on_announced)
    on(events.HostLeftMember, p.members.on_host_left)
    on(events.SwitchBehindPort, p.reports.on_switch_behind)
    on(events.MemberInDoubt, p.provisional.on_doubt)
    on(events.ViewersPresumed, p.provisional.on_presumed)
    on(events.AskHosts, p.members.ask)
    on(events.VlanInUse, p.members.on_vlan_in_use, p.outside.on_vlan_in_use)


def _pim(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.PimHeard, p.routers.on_pim, p.pim_neighbours.on_heard)
    on(events.JoinPruneHeard, p.reports.on_heard)
    on(downstream.GroupJoins, p.pim_members.on_joins, p.pim_speakers.on_joins)
    on(downstream.Pruned, p.pim_members.on_pruned)
    on(events.PimStarted, p.pim_neighbours.on_started, p.pim_members.on_started, p.pim_elections.on_segment)
    on(events.NeighboursChanged, p.routers.on_neighbours, p.pim_members.on_neighbours, p.pim_elections.on_segment)
    on(events.NeighbourReleased, p.routers.on_released)
    on(events.DesignatedChanged, p.routers.on_designated)
    on(SendPim, p.transmitter.send_pim)


def _channels(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.FeedComing, p.streams.on_coming)
    on(events.FeedChanged, p.streams.on_feed, p.senders.on_feed, p.held_streams.on_feed)
    on(events.ChannelChanged, p.standbys.on_channel)
    on(events.HoldWanted, p.streams.on_hold, p.held_streams.on_wanted)


def _streams(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.StreamMissed, p.senders.on_miss)
    on(
        sources.StreamLearnt,
        p.first_packets.on_learnt,
        p.streams.on_learnt,
        p.stream_counters.on_learnt,
        p.interfaces.on_learnt,
    )
    on(sources.SenderIdentified, p.first_packets.on_learnt, p.marks.on_stream, p.failures.on_stream)
    on(
        events.StreamStarted,
        p.recovery.on_started,
        p.marks.on_stream,
        p.mtu_probing.on_stream,
        p.sender_health.on_started,
        p.held_streams.on_started,
        p.border_reports.on_stream,
    )
    on(events.StreamChanged, p.marks.on_stream, p.failures.on_stream, p.sender_health.on_changed)
    on(events.PacketToRelay, p.adoption.on_packet, p.first_packets.relay)
    on(sources.StreamReleased, p.marks.on_source)
    on(sources.StreamRefused, p.senders.on_refused)
    on(sources.DropsChanged, p.marks.on_drops)
    on(sources.CountPackets, p.senders.count)
    on(southbound.StreamCounted, p.senders.on_counted)
    on(southbound.IdledOut, p.senders.on_idle, p.bridge.on_idle)
    on(
        sources.StreamForgotten,
        p.marks.on_source,
        p.recovery.on_forgotten,
        p.first_packets.on_forgotten,
        p.sender_health.on_forgotten,  # while the stream still has its viewers
        p.streams.on_forgotten,
        p.senders.on_forgotten,
        p.stream_counters.on_forgotten,
        p.held_streams.on_forgotten,
        p.channels.on_forgotten,
        p.border_reports.on_stream,
        p.standbys.on_sender,
    )


def _engine(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(engine.TreeChanged, p.marks.on_tree, p.failures.on_tree)
    on(engine.RootChanged, p.marks.on_root)
    on(engine.AdmittedPortsChanged, p.marks.on_admitted)
    on(engine.AdmissionDecided, partial(refusals.record, p.model, p.journal))
    on(engine.LeaverMustGo, p.members.end_leaver)
    on(engine.JoinInterrupted, p.engine.resume_join)
    on(engine.BackupsShed, p.switch_faults.on_shed)


def _bridging(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(events.HostHeard, p.bridge.on_heard, p.moves.on_heard)
    on(events.HostMoved, p.outside.on_host_moved)
    on(
        events.HostChanged,
        p.marks.on_host,
        p.mtu_probing.on_host,
        p.outside.on_host_or_member,
        p.channels.on_host,
        p.interfaces.on_host,
    )
    on(HopChanged, p.marks.on_hop, p.recovery.on_hop)
    on(ReachChanged, p.bridge.on_reach)
    on(FloodPortsChanged, p.marks.on_flood_ports)
    on(events.UnknownIgmpHeard, p.flooding.flood)
    on(events.RarpReleased, p.flooding.flood)
    on(events.BpduHeard, p.bpdus.relay)


def _entries(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(
        southbound.Confirmed,
        p.streams.on_confirmed,
        p.first_packets.on_confirmed,
        p.failures.on_confirmed,
        p.flooding.on_confirmed,
        p.bridge.on_confirmed,
        p.early_rarps.on_confirmed,
        p.lag_members.on_confirmed,
    )
    on(EntriesClaimed, p.marks.on_claimed)
    on(DeliveryReleased, p.marks.on_released)
    on(southbound.TakenOver, p.recovery.on_taken_over)
    on(events.UnclaimedChanged, p.marks.on_unclaimed)


def _health(p: Parts, dispatcher: Dispatcher) -> None:
    on = dispatcher.on
    on(southbound.FlowsCounted, p.stream_counters.on_flows_counted)
    on(southbound.MetersCounted, p.stream_counters.on_meters_counted)
    on(events.SenderHealthChanged, p.standbys.on_sender)
    on(sources.RivalsDropped, p.sender_health.on_rivals)
    on(fabric.ProbeLost, p.link_counters.on_hint, p.lossy_links.on_probe_lost)
    on(events.LossHinted, p.link_counters.on_hint, p.lossy_links.on_hint)
    on(events.LossProven, p.lossy_links.on_proven)
    on(events.LossRoundEnded, p.lossy_links.on_round)
    on(events.LossTestStalled, p.lossy_links.on_stalled)
    on(events.LossTestChanged, p.marks.on_loss_test)


def _detours(p: Parts, dispatcher: Dispatcher) -> None:
    """These parts hear each event after those above. Entries are computed only later, when they have all had it."""
    on, also = dispatcher.on, dispatcher.also
    groups, planner = p.switch_groups, p.detour_planner
    also(groups.on_arriving, events.SwitchArriving)
    also(groups.on_retired, fabric.SwitchRetired)
    also(groups.on_port, fabric.PortChanged)
    also(groups.on_hop, HopChanged)
    also(groups.on_error, southbound.OpenFlowError)
    on(events.DetourSwitchesChanged, p.marks.on_detour_switches, planner.on_change)
    on(events.DetoursFound, groups.on_found, p.inherited_detours.on_found)
    also(p.inherited_detours.on_links, fabric.LinkUp, fabric.TrunkGivenUp)
    on(events.DetourFollowed, p.adoption.on_given_up, p.carrying.on_followed)
    also(planner.on_change, fabric.TopologyChanged, fabric.LinkUp, fabric.LinkDown, fabric.LinkGone)
    also(planner.on_change, events.SwitchRecovered, fabric.TrunkGivenUp, fabric.SwitchRetired)
    also(planner.on_reserved, engine.TreeChanged, fabric.PortChanged, fabric.LinkDescribed)
    also(planner.on_error, southbound.OpenFlowError)
    also(planner.on_confirmed, southbound.Confirmed)
    on(events.DetourChanged, groups.on_detour, p.timed_detours.on_change, p.carrying.on_change)
    also(p.carrying.on_change, fabric.LinkDown)
    also(p.carrying.on_link_up, fabric.LinkUp)
    also(p.timed_detours.on_tree, engine.TreeChanged)
    also(p.timed_detours.on_change, fabric.DelaysChanged)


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
