"""Letting a fabric come to rest, and making the checks that hold there."""

from math import inf

from tests.histories import checks
from tests.histories.history import CheckError, require
from tests.histories.hosts import Router
from tests.histories.scene import add_new
from tests.histories.survey import Survey
from tests.support import packets

PATIENCE = 11.0  # the longest that a viewer may stay dark, or be served unasked, once the fabric is known
_FULL_TABLE_RETRY = 65.0
_LONGEST_UNSETTLED = 40.0


def come_to_rest(scene):
    """End the control connections' and tables' troubles, have hosts repeat themselves, and check the outcome.

    Cables stay as they are. Returns the survey that passed.
    """
    if scene.is_at_rest:
        return Survey(scene)
    _restore_switches(scene)
    scene.run(0)
    patience = PATIENCE + 3.5 * scene.policy.amount("protection/probe_interval")
    if "set_mtu" in scene.operations:
        patience += 10 * scene.policy.amount("protection/probe_interval")  # until every link is measured again
    if scene.recent.operations & {"fill_table", "cut_beside_trouble"}:
        patience += _FULL_TABLE_RETRY
    _wait_for(scene, checks.OF_THE_FABRIC, patience)
    if scene.uplinks:
        _wait_for(scene, [checks.outside.check_uplinks], PATIENCE)
        scene.floods_may_loop = False
    for host in scene.online_hosts():
        _repeat_reports(scene, host, only_retagged=False)
    return _finish(scene)


def come_to_rest_unprompted(scene):
    """Wait for a change that was made at rest. No report was lost, so the daemon must ask for what it needs."""
    scene.run(0)
    for host in scene.online_hosts():
        _repeat_reports(scene, host, only_retagged=True)
    return _finish(scene)


def _finish(scene):
    scene.send_all()
    leave_time = scene.policy.amount("membership/last_member_query_interval")
    leave_time *= scene.policy.get("membership/robustness", 2)
    scene.run(leave_time + 0.01)
    survey = _wait_for(
        scene, checks.AT_REST_WITH_UPLINKS if scene.uplinks else checks.AT_REST, PATIENCE, needs_traffic=True
    )
    scene.forget_the_past()
    return survey


def _wait_for(scene, wanted, patience, needs_traffic=False):
    """Let time pass until some checks hold. A healthy fabric then costs no more time than it needs."""
    start = scene.world.now
    pause = 0.1
    while True:
        waited = scene.world.now - start
        is_settled = not needs_traffic or scene.world.view("status")["settled"]
        require(is_settled or waited < _LONGEST_UNSETTLED, "never settles")
        if is_settled:
            survey = Survey(scene)
            try:
                for check in wanted:
                    check(survey)
            except CheckError:
                if waited >= patience:
                    raise
            else:
                return survey
        if needs_traffic:
            scene.send_all()
        scene.run(pause)
        pause = min(2 * pause, 0.5)


def _restore_switches(scene):
    world = scene.world
    for number, switch in world.switches.items():
        if number not in world.channels or not world.channels[number].open:
            world.connect(number)
        world.channels[number].stalled = False
        if switch.capacity < inf:
            scene.last_full_at = world.now
        switch.capacity = inf
    for ends in scene.cables.values():
        # To a new daemon, a switch whose every port fails BFD looks like one that never reports BFD.
        has_no_live_port = [not any(port.live for port in world.switches[end[0]].ports.values()) for end in ends]
        if any(has_no_live_port) and world.port(ends[0]).carrier:
            world.set_ports(ends, live=True)


def _repeat_reports(scene, host, only_retagged):
    """Have a host repeat its recent changes, as real hosts do, since a switch that was away lost them.

    A port may still carry a VLAN that its host has lost touch with, because its tag there has changed. Members and
    routers on that VLAN would take minutes to expire, so the host ends them too.
    """
    port = scene.port_policy(host.place)

    def present_tags(old_tag):
        tags = []
        for old_port in scene.recent.ports[host.name]:
            vlan = old_port.vlan_of(old_tag)
            if vlan is not None and port.carries(vlan):
                add_new(tags, [port.tag_of(vlan)])
        if only_retagged:
            return [tag for tag in tags if tag != old_tag]
        return tags

    memberships = []
    for join in scene.recent.joins[host.name]:
        add_new(memberships, [(join.group, tag) for tag in present_tags(join.tag)])
    for group, tag in memberships:
        exclude, sources = host.wishes.get((group, tag), (False, ()))
        is_ignored = exclude and not host.is_old and scene.policy.is_source_specific(group)
        if is_ignored:
            host.report(packets.TO_IN, group, (), tag)
        else:
            host.report(packets.TO_EX if exclude else packets.TO_IN, group, sources, tag)
    for version, old_tag in scene.recent.routers[host.name]:
        for tag in present_tags(old_tag):
            if Router(version, tag) not in host.routers:
                host.say_hello(Router(version, tag), holdtime=0)
