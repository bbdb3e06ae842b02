"""What the switches do by themselves when a cable is cut, before any daemon hears of it."""

from collections import Counter
from contextlib import contextmanager
from math import inf

import networkx as nx

from tests.histories.history import require, require_equal
from tests.support.flow_table import ETH_DST, apply_actions, buckets_of

CLASSIFY_TABLE = 0
TRUNK_GROUPS = 0x6D00_0000  # a trunk's number is added
_TAGGED_FRAME = bytes.fromhex("01005e000000 0e6d63ffffff 0000")
_DETOUR_PREFIX = bytes.fromhex("0e6d67")
_SPARED_AFTER_FULL = 61.0  # the seconds for which a switch whose table was full carries no detour


@contextmanager
def cut_unnoticed(scene, *cables):
    """Take these cables' carrier away for a moment. No switch reports it, so only `Tracer.follow` may be used."""
    ports = [scene.world.port(end) for ends in cables for end in ends]
    for port in ports:
        port.carrier = False
    try:
        yield
    finally:
        for port in ports:
            port.carrier = True


def hop_rules(switch):
    """The entries by which a switch passes detoured frames on."""
    return [rule for rule in switch.rules.in_table(CLASSIFY_TABLE) if _is_hop(rule)]


def _is_hop(rule):
    """One more entry matches the whole prefix, to drop what a host forges."""
    return ETH_DST in rule.fields and rule.fields[ETH_DST][1] == -1 and _id_of(rule).startswith(_DETOUR_PREFIX)


def _id_of(rule):
    return rule.fields[ETH_DST][0].to_bytes(6)


def check_nothing_is_left(survey):
    """The detours that the switches have entries for are those that their groups lead to."""
    switches = survey.scene.world.switches.values()
    installed = {_id_of(rule) for switch in switches for rule in hop_rules(switch)}
    buckets = [actions for switch in switches for group in switch.groups.values() for _, actions in buckets_of(group)]
    written = {apply_actions(actions, bytes(14))[0][:6] for actions in buckets} - {bytes(6)}
    require_equal(installed, written, "detours' entries differ from their groups")
    if not survey.policy.has_detours:
        require(not any(switch.groups for switch in switches), "groups outlive detours")


def check_single_cuts(survey):
    """Any one cut costs no viewer who is owed a detour, and overloads no link. No other stream takes a detour."""
    for ends in survey.scene.working_cables():
        hit = [stream for stream, trace in survey.traces.items() if not trace.departures.keys().isdisjoint(ends)]
        with cut_unnoticed(survey.scene, ends):
            after = {stream: _follow(survey, stream) for stream in hit}
        extra_loads = Counter()
        for stream, trace in after.items():
            detour = trace.departures - survey.traces[stream].departures
            _check_stream(survey, stream, ends, trace, detour)
            extra_loads.update({place: copies * survey.rate(stream) for place, copies in detour.items()})
        for place, load in (+extra_loads).items():
            require(load <= survey.room(place) + 1, "detour squeezes a guaranteed stream", (ends, place))


def _follow(survey, stream):
    scene = survey.scene
    return scene.tracer.follow(survey.entry_port(stream), survey.entry_frame(stream), scene.world.silent)


def _check_stream(survey, stream, ends, after, detour):
    """`detour` has the ports that the stream leaves by only now that the cable is cut."""
    before = survey.traces[stream]
    where = stream, ends
    require(not after.loops, "detour loops", where)
    for viewer, frames in after.arrivals.items():
        require(not Counter(frames) - Counter(before.arrivals.get(viewer)), "detour adds or changes a copy", where)
    if not survey.policy.takes_detours(stream):
        require(not detour, "stream takes a detour that it may not", where)
        return
    tail, head = ends if ends[0] in before.departures else ends[::-1]
    if survey.policy.profile(stream).max_delay < inf:
        _check_delay(survey, stream, tail, detour)
    elif _has_way_round(survey, tail, head, survey.loads[tail] if survey.rate(stream) else 0):
        require(after.arrivals.keys() == before.arrivals.keys(), "cut darkens a viewer without the daemon", where)


def _check_delay(survey, stream, tail, detour):
    """A stream that takes a detour still reaches each viewer behind the cut within its `max_delay`."""
    if not detour:
        return
    scene = survey.scene
    delays = {}
    for ends, row in survey.links.items():
        delays.update(zip(ends, row["high_delay_ms"], strict=True))
    added = sum(delays[place] or 0 for place in detour) - (delays[tail] or 0)
    entry = survey.entry_port(stream), survey.entry_frame(stream)
    behind = survey.traces[stream].arrivals.keys() - scene.tracer.follow(*entry, {tail}).arrivals.keys()
    switches = {scene.hosts[name].place[0] for name in behind}
    bound = survey.policy.profile(stream).max_delay * 1000
    for egress in survey.streams[stream]["egresses"]:
        if survey.switches[egress["switch"]] in switches:
            require((egress["delay_ms"] or 0) + added <= bound + 0.01, "detour breaks max_delay", (stream, tail))


def _has_way_round(survey, tail, head, bandwidth):
    """Whether other links lead from one end of a cable to the other: sound ones with room, by able switches.

    The other direction's detour is in use at the same time, and may need the same room.
    """
    scene = survey.scene
    opposite = _ports_of_detour(scene, head) if bandwidth else set()
    if scene.world.now < scene.last_full_at + _SPARED_AFTER_FULL:
        return False
    no_transit = {drain.switch for drain in scene.world.stored.drains if drain.transit} - {tail[0]}
    graph = nx.DiGraph()
    graph.add_nodes_from((tail[0], head[0]))
    for ends, row in survey.links.items():
        if tail in ends or row["drained"] or row["too_small"] or row["lossy"]:
            continue
        if all(scene.can_take_detours(switch) for switch, _ in ends):
            for near, far in (ends, ends[::-1]):
                room = survey.room(near) - (survey.loads[head] if near in opposite else 0)
                if near[0] not in no_transit and (not bandwidth or room >= bandwidth):
                    graph.add_edge(near[0], far[0])
    return nx.has_path(graph, tail[0], head[0])


def _ports_of_detour(scene, trunk):
    """The ports that a frame for a trunk leaves by while that is cut."""
    switch, number = trunk
    rules = scene.world.switches[switch].rules
    if TRUNK_GROUPS + number not in rules.groups:
        return set()
    with cut_unnoticed(scene, [trunk]):
        copies = rules.through_group(TRUNK_GROUPS + number, None, _TAGGED_FRAME)
    ports = set()
    for out, frame in copies:
        ports.add((switch, out))
        if (switch, out) in scene.world.wires:
            ports.update(scene.tracer.follow(scene.world.wires[switch, out], frame, set()).departures)
    return ports
