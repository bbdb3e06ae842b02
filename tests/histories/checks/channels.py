"""Channels are listed and held as the manual says, and no viewer gets both a source and its standby."""

from collections import Counter
from copy import copy

from tests.histories.checks import bandwidth, limits
from tests.histories.history import require, require_equal
from tests.histories.holds import is_in_to
from tests.histories.hosts import is_joined, is_static
from tests.histories.lineups import is_stand_in
from tests.histories.tracing import tag_of


def check_listed_channels(survey):
    listed = {(row["name"], row["origin"]) for row in survey.scene.world.view("channels")}
    require_equal(listed, set(survey.policy.origins.items()), "wrong channels are listed")
    for stream, row in survey.streams.items():
        feed = survey.policy.feed_of(stream)
        require(row["name"] == (feed and feed.name), "stream has the wrong name", (stream, row["name"]))


def check_nothing_is_left(survey):
    """A stream that no host has ever sent is listed only while a channel holds it."""
    for stream in survey.streams:
        was_sent = (stream.source, stream.group) in survey.scene.may_have_been_sent
        require(was_sent or survey.is_permanent(stream), "stream outlives its channel", stream)


def check_holds(survey):
    """Each `from` has its stream, and each `to` its path, unless room is taken that the channel has no claim to."""
    for hold in survey.holds:
        streams = survey.streams_of(hold)
        if not streams:
            require(not limits.has_room_for_stream(survey, hold.place), "channel is not held", hold)
        require(len(streams) == 1 or not any(map(is_stand_in, streams)), "stand-in outlives its need", hold)
        if not survey.is_on_air(hold.feed):
            continue
        for stream in streams:
            for place in hold.receivers:
                if place not in survey.served_places(stream):
                    _require_excuse(survey, stream, place)


def _require_excuse(survey, stream, place):
    if survey.components[place[0]] != survey.components[survey.entry_port(stream)[0]]:
        return
    require(not bandwidth.could_reach(survey, stream, place), "path is not held", (stream, place))
    without = _without_weaker_streams(survey, stream)
    require(not bandwidth.could_reach(without, stream, place), "weaker stream has booked room", (stream, place))


def _without_weaker_streams(survey, booked):
    """The survey as it would be without the unbooked streams whose priority is no higher than a booked one's."""
    priority = survey.policy.profile(booked).priority
    without = copy(survey)
    without.loads = Counter(survey.loads)
    without.ports = dict(survey.ports)
    for stream, trace in survey.traces.items():
        if survey.booked_places(stream) or survey.policy.profile(stream).priority > priority:
            continue
        rate = survey.rate(stream)
        without.loads.subtract({place: copies * rate for place, copies in trace.departures.items()})
        if trace.arrivals:
            entry = survey.entry_port(stream)
            inward, outward = without.ports[entry]["reserved_bps"]
            without.ports[entry] = {"reserved_bps": [inward - rate, outward]}
    return without


def check_one_source_at_a_time(scene):
    """A port gets both a main source and its standby only if, since the last rest, it has asked for just one."""
    for main, standby in scene.policy.standbys:
        if not all((main, standby) in policy.standbys for policy in scene.recent.policies):
            continue
        sources = {}
        for offer in scene.offers:
            stream = scene.stream_of(offer)
            if stream and (main.matches(stream) or standby.matches(stream)):
                for viewer, frames in scene.trace(offer).arrivals.items():
                    for vlan in _viewer_vlans(scene, stream, viewer, frames):
                        sources.setdefault((viewer, stream.vlan, vlan), set()).add(stream.on(vlan))
        for (viewer, _, _), streams in sources.items():
            if len(streams) == 2:
                require(_has_told_apart(scene, scene.hosts[viewer], streams), "both sources at once", (viewer, streams))


def _viewer_vlans(scene, stream, viewer, frames):
    """The VLANs for which some copies of a stream may have been made."""
    recent = scene.recent
    if not recent.has_relays:
        return {stream.vlan}
    reachable = {vlan for policy in recent.policies for vlan in policy.viewer_vlans(stream)}
    return reachable & {vlan for frame in frames for vlan in recent.vlans_leaving(viewer, tag_of(frame))}


def _has_told_apart(scene, host, streams):
    """Whether a host's port may lately have asked for one of two streams and not for the other."""
    recent = scene.recent
    if any(policy.is_flooded(stream.group) for policy in recent.policies for stream in streams):
        return True
    if all(is_in_to(scene, host.place, stream) for stream in streams) and not recent.operations - _KEEPING_PORTS:
        return False
    for port in recent.ports[host.name]:
        for join in recent.joins[host.name]:
            if len({is_joined(host, port, [join], stream) for stream in streams}) == 2:
                return True
        for stored in ([], *([each] for each in recent.stored_joins)):
            if len({is_static(port, stored, stream) for stream in streams}) == 2:
                return True
    return False


# None of these changes which port a name in `to` stands for.
_KEEPING_PORTS = {"send", "stop_sending", "cut", "mend", "flap", "step", "run", "change_over"}
