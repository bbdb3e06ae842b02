"""The checks, by when they are made. Each raises `CheckError`."""

from tests.histories.checks import (
    bandwidth,
    channels,
    detours,
    fabric,
    limits,
    logs,
    mtus,
    outside,
    planes,
    protection,
    safety,
    service,
    viewers,
)

# Each takes the scene.
AFTER_EACH_FLOW_MOD = [
    safety.check_streams,
    safety.check_floods_and_unicast,
    safety.check_tags_have_one_parent,
    protection.check_colours_swap_in_turn,
    bandwidth.check_links_are_not_overbooked,
    channels.check_one_source_at_a_time,
]
AFTER_EACH_OPERATION = [
    logs.check_logs,
    bandwidth.check_ports_are_not_overbooked,
    planes.check_no_graft_or_repair_strays,
]

# Each takes a survey. The first list must pass before hosts repeat their reports, and both must pass at rest.
OF_THE_FABRIC = [
    fabric.check_switches,
    fabric.check_links,
    fabric.check_edges,
    mtus.check_flags,
]
AT_REST = [
    *OF_THE_FABRIC,
    service.check_listed_streams,
    channels.check_listed_channels,
    channels.check_nothing_is_left,
    limits.check_limits,
    channels.check_holds,
    service.check_viewers,
    viewers.check_listed_hosts,
    viewers.check_joins_and_leaves,
    service.check_profiles,
    service.check_trees,
    service.check_floods_and_unicast,
    mtus.check_small_links_are_avoided,
    bandwidth.check_reservations,
    bandwidth.check_delays,
    protection.check_coverage,
    protection.check_dual_trees,
    detours.check_nothing_is_left,
    detours.check_single_cuts,
    planes.check_listed_planes,
    planes.check_packets_keep_to_their_planes,
    planes.check_trees_keep_to_their_planes,
]
# Those take each stream to enter at its sender's port. So these take their place where a fabric has uplinks.
AT_REST_WITH_UPLINKS = [
    *OF_THE_FABRIC,
    outside.check_uplinks,
    outside.check_viewers,
    outside.check_floods_and_unicast,
]
