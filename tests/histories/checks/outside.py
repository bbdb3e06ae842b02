"""At rest, parts that share an outside switch are one LAN, with one way to that switch from each."""

from collections import Counter

from tests.histories.checks.safety import BROADCAST, plain_frame
from tests.histories.history import require, require_equal
from tests.histories.hosts import is_joined
from tests.histories.scene import Delivery
from tests.histories.tracing import most_on_one_vlan


def check_uplinks(survey):
    kinds = {row["port"]: row["kind"] for row in survey.ports.values() if row["up"]}
    forwarding = Counter(part for name, part in _working_uplinks(survey).items() if kinds.get(name) == "edge")
    require(forwarding == Counter(set(_working_uplinks(survey).values())), "wrong uplinks are blocked", kinds)


def check_viewers(survey):
    scene = survey.scene
    owed = set()
    for offer in scene.offers:
        if stream := scene.stream_of(offer):
            for vlan in survey.policy.viewer_vlans(stream):
                for host in _neighbours(survey, scene.hosts[offer.host], vlan):
                    port = scene.port_policy(host.place)
                    if is_joined(host, port, host.joins, stream.on(vlan)) and not survey.is_superseded(
                        stream, host.place
                    ):
                        owed.add(Delivery(offer, host.name, port.tag_of(vlan)))
            arrivals = scene.trace(offer).arrivals
            require(all(most_on_one_vlan(frames) == 1 for frames in arrivals.values()), "duplicate at rest")
    require_equal(survey.deliveries, owed, "wrong viewers across the outside switch")


def check_floods_and_unicast(survey):
    scene = survey.scene
    for sender in scene.online_hosts():
        vlan = scene.port_policy(sender.place).vlan_of(None)
        near = [] if vlan is None else _neighbours(survey, sender, vlan)
        for receiver in (None, *near):
            trace = scene.tracer.trace(sender.place, plain_frame(receiver.mac if receiver else BROADCAST, sender.mac))
            require(not trace.loops and all(len(f) == 1 for f in trace.arrivals.values()), "flood doubles at rest")
            if receiver:
                require(receiver.name in trace.arrivals, "unicast is lost", (sender.name, receiver.name))
            else:
                require_equal(set(trace.arrivals), {host.name for host in near}, "wrong flood")


def _working_uplinks(survey):
    """The part that each is in."""
    world = survey.scene.world
    return {
        name: survey.components[places[0][0]]
        for name, places in survey.scene.uplinks.items()
        if any(world.port(place).carrier for place in places)
    }


def _neighbours(survey, sender, vlan):
    joined = set(_working_uplinks(survey).values())
    own = survey.components[sender.place[0]]
    parts = joined if own in joined else {own}
    return [
        host
        for host in survey.scene.online_hosts()
        if host is not sender
        and survey.components[host.place[0]] in parts
        and survey.scene.port_policy(host.place).carries(vlan)
    ]
