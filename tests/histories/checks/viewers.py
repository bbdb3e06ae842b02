"""At rest, the hosts that are listed as viewers are those that have joined, and the events lead to the same list."""

from collections import Counter

from mcastd.views.viewers import viewer_events
from tests.histories.checks import limits
from tests.histories.history import require, require_equal
from tests.histories.hosts import is_joined, version_of
from tests.histories.policy import UNTAGGED

_STEPS = {"viewer-joined": 1, "viewer-changed": 0, "viewer-left": -1}


def check_listed_hosts(survey):
    """Each port has one host, so its viewer must name that host and no other, or say why it can't."""
    hosts = {host.place: host for host in survey.scene.online_hosts()}
    for stream, row in survey.streams.items():
        for egress in row["egresses"]:
            require_equal({viewer["port"] for viewer in egress["viewers"]}, set(egress["ports"]), "viewer is unlisted")
            for viewer in egress["viewers"]:
                if host := hosts.get(survey.place(egress["switch"], viewer["port"])):
                    _check_viewer(survey, stream, viewer, host)


def _check_viewer(survey, stream, viewer, host):
    detail = stream, viewer
    require(viewer["via"], "viewer has no reason", detail)
    own = host.link_address(version_of(stream.group)), host.mac.hex(":")
    listed = [(each["address"], each["mac"]) for each in viewer["hosts"]]
    port = survey.scene.port_policy(host.place)
    has_joined = any(is_joined(host, port, host.joins, stream.on(vlan or UNTAGGED)) for vlan in viewer["vlans"])
    if host.is_old:
        require(not listed, "an old host is told apart", detail)
        require("report" not in viewer["via"] or viewer["hidden_by"], "an old host is not said to hide", detail)
    elif limits.limits_sources(survey):  # its filter may have been cut
        require(listed in ([], [own]), "wrong host is listed", detail)
    else:
        require(listed == ([own] if has_joined and "report" in viewer["via"] else []), "wrong hosts are listed", detail)


def check_joins_and_leaves(survey):
    """Each listed host has one more join than leaves, and no host has more than that, or has it without a member."""
    world = survey.scene.world
    balances = Counter()
    for event in viewer_events(world.queries, world.now, after=survey.scene.taken_over_at):
        if event["mode"]:
            balances[event["mac"], event["vlan"] or UNTAGGED, event["group"]] += _STEPS[event["kind"]]
    require(set(balances.values()) <= {0, 1}, "joins and leaves don't pair up", balances)
    joined = +balances
    for stream, row in survey.streams.items():
        for viewer in (viewer for egress in row["egresses"] for viewer in egress["viewers"]):
            for host in viewer["hosts"]:
                keys = [(host["mac"], vlan or UNTAGGED, stream.group) for vlan in viewer["vlans"]]
                require(any(key in joined for key in keys), "join has no event", (stream, viewer))
    members = {(vlan, group) for _, vlan, group in survey.members}
    for key in joined:
        require(key[1:] in members, "leave has no event", key)
