"""At rest, each viewer that has a path and room is served, and nobody else."""

from math import ceil

from tests.histories.checks import bandwidth, limits
from tests.histories.checks.safety import BROADCAST, INGRESS_TABLE, plain_frame, tree_rules
from tests.histories.history import require, require_equal
from tests.histories.holds import is_in_to
from tests.histories.hosts import is_joined, is_routed, is_static
from tests.histories.lineups import is_stand_in
from tests.histories.scene import Delivery
from tests.histories.tracing import is_copy_of, is_routed_copy, most_on_one_vlan, tag_of
from tests.support.flow_table import ETH_SRC, IP_DSCP, split


def check_listed_streams(survey):
    """Each listed stream is one that the config lets in, at a port that has a host."""
    scene = survey.scene
    places = [host.place for host in scene.online_hosts()]
    for stream in survey.streams:
        place = survey.entry_port(stream)
        require(place in places or survey.is_permanent(stream), "stream outlives its port", stream)
        require(survey.policy.has_registry or not survey.policy.refuses(stream), "unbooked stream is listed", stream)
        if hold := survey.hold_without_source(stream, place):
            require(survey.streams_of(hold) == [stream], "rival of a hold is listed", stream)
        port = scene.port_policy(place)
        allowed = port.carries(stream.vlan) and port.allows("send", *stream)
        require(allowed and not survey.policy.is_flooded(stream.group), "forbidden stream is listed", stream)


def check_viewers(survey):
    wanted, owed = wanted_and_owed(survey)
    unwanted = survey.deliveries - wanted
    require(not unwanted, "served unasked", sorted(unwanted, key=repr))
    dark = owed - survey.deliveries
    require(not dark, "viewer is dark", sorted(dark, key=repr))
    for offer in survey.scene.offers:
        if survey.scene.stream_of(offer):
            _check_copies(survey, offer)


def _check_copies(survey, offer):
    scene = survey.scene
    stream = scene.stream_of(offer)
    most = 2 if survey.policy.profile(stream).protection == "dual" else 1
    for viewer, frames in scene.trace(offer).arrivals.items():
        require(most_on_one_vlan(frames) <= most, "duplicate at rest", offer)
        for frame in frames:
            require(is_copy_of(frame, scene.frame_of(offer)), "changed frame at rest", offer)
            relay = survey.policy.relay_of(stream, scene.as_seen(Delivery(offer, viewer, tag_of(frame))).vlan)
            require(is_routed_copy(frame) == bool(relay and relay.routed), "wrongly routed at rest", (offer, viewer))


def wanted_and_owed(survey):
    """The deliveries that may be made, and those among them that no limit, full link or delay bound excuses."""
    scene = survey.scene
    wanted, owed = set(), set()
    for offer in scene.offers:
        stream = scene.stream_of(offer)
        if stream is None:
            continue
        sender = scene.hosts[offer.host]
        is_flooded = survey.policy.is_flooded(offer.group)
        if not (survey.policy.bridges if is_flooded else _may_enter(survey, offer, stream)):
            continue
        vlans = [stream.vlan] if is_flooded else survey.policy.viewer_vlans(stream)
        viewers = [(host, vlan) for vlan in vlans for host in neighbours(survey, sender, vlan)]
        for host, vlan in viewers:
            delivery = Delivery(offer, host.name, scene.port_policy(host.place).tag_of(vlan))
            if not is_flooded and (_rests_for(survey, host, stream, vlan) or _gets_namesake(survey, host, stream)):
                if limits.limits_sources(survey):
                    wanted.add(delivery)
                continue
            if is_flooded or _may_want(survey, host, stream, vlan):
                wanted.add(delivery)
            if is_flooded or _is_owed(survey, sender, host, stream, vlan):
                owed.add(delivery)
    return wanted, owed


def neighbours(survey, sender, vlan):
    """The other hosts that have a path from a sender, and whose ports carry a VLAN."""
    component = survey.components
    return [
        host
        for host in survey.scene.online_hosts()
        if host is not sender
        and component[host.place[0]] == component[sender.place[0]]
        and survey.scene.port_policy(host.place).carries(vlan)
    ]


def _may_enter(survey, offer, stream):
    """Where several hosts of a part offer one stream, it enters at the one that the daemon has chosen."""
    scene = survey.scene
    places = [scene.hosts[other.host].place for other in scene.offers if scene.stream_of(other) == stream]
    places = [place for place in places if scene.port_policy(place).allows("send", *stream)]
    place = scene.hosts[offer.host].place
    if place not in places:
        return False
    instance = survey.instance(stream, place)
    if hold := survey.hold_without_source(stream, place):
        has_another_source = instance is None and not all(map(is_stand_in, survey.streams_of(hold)))
        if place != hold.place or has_another_source:
            return False
    if instance and (survey.entry_port(instance) in places or survey.is_permanent(instance)):
        return survey.entry_port(instance) == place
    if survey.policy.refuses(stream):
        return False
    require(not limits.has_room_for_stream(survey, place), "stream is not learnt", offer)
    return True


def _rests_for(survey, host, stream, vlan):
    """Whether a stream is the source that is not on air, and a host also asks on a VLAN for the one that is."""
    for feeds in survey.policy.standbys:
        for feed, other in (feeds, feeds[::-1]):
            if feed.matches(stream) and survey.is_on_air(other):
                on_air = stream._replace(source=other.source)
                return _has_listed_join(survey, host, on_air.on(vlan)) or _needs_no_join(survey, host, on_air, vlan)
    return False


def _gets_namesake(survey, host, stream):
    """Whether a host's join draws the same source and group through a relay, in a stream's place."""
    if not survey.is_superseded(stream, host.place):
        return False
    return _has_listed_join(survey, host, stream) or _has_static_join(survey, host, stream)


def _has_listed_join(survey, host, stream):
    is_listed = (host.place, stream.vlan, stream.group) in survey.members
    return is_listed and is_joined(host, survey.scene.port_policy(host.place), host.joins, stream)


def _has_static_join(survey, host, stream):
    scene = survey.scene
    return is_in_to(scene, host.place, stream) or is_static(
        scene.port_policy(host.place), scene.world.stored.joins, stream
    )


def _needs_no_join(survey, host, stream, vlan):
    """A router draws nothing through a relay."""
    if _has_static_join(survey, host, stream.on(vlan)):
        return True
    return vlan == stream.vlan and is_routed(host, survey.scene.port_policy(host.place), host.routers, stream)


def _may_want(survey, host, stream, vlan):
    joins = host.joins
    if limits.limits_sources(survey):
        joins = survey.scene.recent.joins[host.name] + [join._replace(sources=()) for join in joins]
    port = survey.scene.port_policy(host.place)
    return is_joined(host, port, joins, stream.on(vlan)) or _needs_no_join(survey, host, stream, vlan)


def _is_member(survey, host, stream):
    if not is_joined(host, survey.scene.port_policy(host.place), host.joins, stream):
        return False
    if limits.limits_sources(survey):
        names_sources = any(join.sources for join in survey.scene.recent.joins[host.name])
        if names_sources or survey.policy.is_source_specific(stream.group):
            return False
    is_listed = (host.place, stream.vlan, stream.group) in survey.members
    return is_listed or limits.has_room_for_member(survey, host.place)


def _is_owed(survey, sender, host, stream, vlan):
    instance = survey.instance(stream, sender.place)
    if instance is None or survey.entry_port(instance) != sender.place:
        return False
    if not (_is_member(survey, host, stream.on(vlan)) or _needs_no_join(survey, host, stream, vlan)):
        return False
    return bandwidth.could_reach(survey, instance, host.place)


def check_profiles(survey):
    """Each stream is listed with its profile, and its root marks, polices and times it as the config says."""
    policy = survey.policy
    for stream, row in survey.streams.items():
        profile = policy.profile(stream)
        listed = row["routing"], row["pinned"], row["protection"], row["bandwidth_bps"] or 0, row["priority"]
        require(listed == profile[:5], "wrong profile", (stream, listed))
        trace = survey.traces[stream]
        roots = [rule for rule in trace.first_rules if rule.table == INGRESS_TABLE and ETH_SRC in rule.fields]
        require(roots, "stream has no entry at its root", stream)
        (root,) = roots
        idle_timeout = 0 if survey.is_permanent(stream) else policy.amount("sources/idle_timeout")
        require(root.idle_timeout == idle_timeout, "wrong idle timeout", stream)
        if trace.arrivals:
            require(_dscp_of(root) == profile.dscp, "wrong DSCP", stream)
            meter = survey.scene.world.switches[survey.entry_port(stream)[0]].meters.get(root.meter)
            kilobits = int.from_bytes(meter[10:14]) if meter else 0
            expected = ceil(profile.bandwidth * (1 + policy.amount("bandwidth/headroom", "5%")) / 1000)
            require(abs(kilobits - expected) <= 1, "wrong meter", (stream, kilobits, expected))


def _dscp_of(rule):
    for kind, instruction in split(rule.instructions):
        if kind == 4:
            for action_kind, action in split(instruction[8:]):
                if action_kind == 25 and action[6] >> 1 == IP_DSCP:
                    return action[8]
    return None


def check_trees(survey):
    """No branch leads nowhere, the switches hold just the listed trees, and each stream's state is true."""
    listed = set()
    for stream, row in survey.streams.items():
        egresses = {egress["switch"] for egress in row["egresses"]}
        require(egresses or not row["trees"], "tree without viewers", stream)
        for tree in row["trees"]:
            leaves = {child for _, child in tree["links"]} - {parent for parent, _ in tree["links"]}
            require(leaves <= egresses, "branch without viewers", (stream, tree))
            if tree["links"]:
                listed.add(tree["tag"])
        ports = {survey.place(egress["switch"], port) for egress in row["egresses"] for port in egress["ports"]}
        served = survey.served_places(stream)
        is_whole = row["state"] in ("forwarding", "idle")
        has_every_copy = ports == served and not survey.lacks_a_copy(stream)
        require(is_whole == has_every_copy, "wrong state", (stream, row["state"], ports, served))
    rules = [rule for switch in survey.scene.world.switches.values() for rule in tree_rules(switch)]
    installed = {rule.fields[ETH_SRC][0].to_bytes(6).hex(":") for rule in rules}
    require_equal(installed, listed, "tags differ from the listed trees")


def check_floods_and_unicast(survey):
    """A frame for a learnt host reaches only that host, and any other frame reaches its whole VLAN."""
    scene = survey.scene
    hosts = scene.online_hosts()
    if not hosts:
        return
    sender = hosts[0]
    vlan = scene.port_policy(sender.place).vlan_of(None)
    near = neighbours(survey, sender, vlan) if vlan is not None and survey.policy.bridges else []
    cable_ends = [end for ends in scene.cables.values() for end in ends]
    learnt_on_cables = {mac for place, _, mac in survey.learnt_hosts if place in cable_ends}
    for receiver in [None, *hosts[1:]]:
        if receiver and receiver not in near and receiver.mac.hex(":") in learnt_on_cables:
            continue  # a cable that works one way passes for an edge, and the host was really heard there
        is_learnt = receiver in near and (receiver.place, vlan, receiver.mac.hex(":")) in survey.learnt_hosts
        audience = [receiver] if is_learnt else near
        expected = {(host.name, scene.port_policy(host.place).tag_of(vlan)) for host in audience}
        trace = scene.tracer.trace(sender.place, plain_frame(receiver.mac if receiver else BROADCAST, sender.mac))
        reached = [(name, tag_of(frame)) for name, frames in trace.arrivals.items() for frame in frames]
        require(not trace.loops and len(reached) == len(set(reached)), "flood or unicast doubles at rest")
        require_equal(set(reached), expected, "wrong unicast" if receiver else "wrong flood")
