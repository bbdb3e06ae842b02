"""What must hold after every flow-mod and group-mod, whatever is going on: no loop, no duplicate, no leak."""

from functools import lru_cache

from tests.histories.history import require
from tests.histories.hosts import is_joined, is_routed, is_static
from tests.histories.policy import Stream
from tests.histories.tracing import is_copy_of, is_routed_copy, most_on_one_vlan, tag_of, without_tag
from tests.support import packets
from tests.support.flow_table import ETH_SRC

INGRESS_TABLE, TREE_TABLE = 1, 2
BROADCAST = b"\xff" * 6


def tree_rules(switch):
    return [rule for rule in switch.rules.in_table(TREE_TABLE) if ETH_SRC in rule.fields]


def check_tags_have_one_parent(scene):
    number, table = scene.world.last_change
    if table == TREE_TABLE:
        tags = [rule.fields[ETH_SRC] for rule in tree_rules(scene.world.switches[number])]
        require(len(tags) == len(set(tags)), "tag with two parents", f"on s{number}")


def check_streams(scene):
    policies = scene.recent.policies
    # An uplink that returns has its old entries until the daemon hears of it.
    may_double = scene.uplinks and scene.floods_may_loop
    for offer in scene.recent.offers:
        if not scene.hosts[offer.host].is_online:
            continue
        trace = scene.trace(offer)
        if trace.is_checked:
            continue
        trace.is_checked = True
        if scene.floods_may_loop and any(policy.is_flooded(offer.group) for policy in policies):
            continue
        require(not trace.loops, "stream loops", offer)
        is_dual = any(
            profile.protection == "dual" for policy in policies for profile in policy.profiles_of(offer.group)
        )
        # While a stream changes its sender, a packet may leave with the other sender's MAC.
        rivals = [other for other in scene.recent.offers if (other.source, other.group) == (offer.source, offer.group)]
        sent = [scene.frame_of(other) for other in rivals]
        may_have_other_mac = _is_changing_its_mac(scene, offer)
        for viewer, frames in trace.arrivals.items():
            where = f"{offer} at {viewer}"
            copies = most_on_one_vlan(frames) if scene.recent.has_relays else len(frames)
            require(may_double or copies <= (2 if is_dual else 1), "duplicate", where)
            for frame in frames:
                mac = scene.hosts[offer.host].mac if may_have_other_mac and not is_routed_copy(frame) else frame[6:12]
                require(any(is_copy_of(frame[:6] + mac + frame[12:], each) for each in sent), "changed frame", where)
                require(_is_entitled(scene, offer, viewer, frame), "leak", f"{where} with tag {tag_of(frame)}")


def _is_changing_its_mac(scene, offer):
    """Whether a channel may lately have given a stream another MAC. Its first packets alone must never show one."""
    is_held = any(feed.sender and feed.group == offer.group for each in scene.recent.policies for feed in each.feeds)
    return is_held and not scene.recent.operations <= {"send", "join", "leave", "talk", "step", "run"}


def check_floods_and_unicast(scene):
    """Follow a broadcast, and a frame each way between two hosts."""
    hosts = scene.online_hosts()
    if scene.floods_may_loop or len(hosts) < 2:
        return
    first, second = hosts[:2]
    for sender, destination in ((first, BROADCAST), (first, second.mac), (second, first.mac)):
        sent = plain_frame(destination, sender.mac)
        trace = scene.tracer.trace(sender.place, sent)
        if trace.is_checked:
            continue
        trace.is_checked = True
        what = f"from {sender.name} to {destination.hex(':')}"
        require(not trace.loops, "flood or unicast loops", what)
        require(sender.name not in trace.arrivals, "flood or unicast echoes", what)
        for name, frames in trace.arrivals.items():
            require(len(frames) == 1, "flood or unicast doubles", f"{what} at {name}")
            require(without_tag(frames[0]) == sent, "flood or unicast is changed", f"{what} at {name}")
            vlans = _entry_vlans(scene, sender.name, None) & scene.recent.vlans_leaving(name, tag_of(frames[0]))
            require(vlans, "flood or unicast leaks", f"{what} at {name}")


@lru_cache(maxsize=256)
def plain_frame(destination, source):
    return packets.ethernet(destination, source)


def _entry_vlans(scene, sender, tag):
    """The VLANs on which a frame may lately have entered with a tag."""
    return {port.vlan_of(tag) for port in scene.recent.ports[sender]} - {None}


def _is_entitled(scene, offer, viewer, frame):
    """Whether a viewer has had a claim to this copy of an offer's packets at any time since the last rest."""
    recent = scene.recent
    for vlan in _entry_vlans(scene, offer.host, offer.tag):
        stream = Stream(vlan, offer.source, offer.group)
        for viewer_vlan in recent.vlans_leaving(viewer, tag_of(frame)):
            if not _may_cross(scene, stream, viewer_vlan, is_routed_copy(frame)):
                continue
            if viewer_vlan == vlan and any(policy.is_flooded(offer.group) for policy in recent.policies):
                return True
            if _may_have_entered(scene, offer, stream) and _has_asked(scene, viewer, stream, viewer_vlan):
                return True
    return False


def _may_cross(scene, stream, vlan, routed):
    """Whether a copy of a stream, routed or not, may be on a VLAN."""
    if vlan == stream.vlan:
        return not routed
    relays = (policy.relay_of(stream, vlan) for policy in scene.recent.policies)
    return any(relay and relay.routed == routed for relay in relays)


def _may_have_entered(scene, offer, stream):
    recent = scene.recent
    if not any(port.allows("send", *stream) for port in recent.ports[offer.host]):
        return False
    return recent.policies[0].has_registry or not all(policy.refuses(stream) for policy in recent.policies)


def _has_asked(scene, viewer, stream, vlan):
    """Whether a viewer's port has asked for a stream on a VLAN. A router draws nothing through a relay."""
    recent = scene.recent
    host = scene.hosts[viewer]
    seen = stream.on(vlan)
    feeds = [feed for policy in recent.policies for feed in policy.feeds if _joins_for(recent, feed, seen)]
    if any(port.full_name in feed.to for feed in feeds for port in recent.ports[viewer]):
        return True
    joins = recent.joins[viewer]
    if any(policy.sets("max_sources_per_port", "max_sources_per_group") for policy in recent.policies):
        joins = joins + [join._replace(sources=()) for join in joins]  # the source to exclude may not fit
    for port in recent.ports[viewer]:
        if is_joined(host, port, joins, seen) or is_static(port, recent.stored_joins, seen):
            return True
        if vlan == stream.vlan and is_routed(host, port, recent.routers[viewer], stream):
            return True
    return False


def _joins_for(recent, feed, seen):
    """Whether a feed's `to` may join a stream, on the feed's VLAN or on one that it is relayed to."""
    if feed.matches(seen):
        return True
    return feed.matches(seen.on(feed.vlan)) and any(policy.relay_of(feed, seen.vlan) for policy in recent.policies)
