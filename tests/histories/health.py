"""Experiments on alarms: they name what is really wrong and nothing else, and a lossy link is left and taken back."""

from collections import Counter
from math import inf

from mcastd.southbound.codec import encode
from tests.histories import operations
from tests.histories.experiments import is_testing_links, keeping, leave_rest, of_unreserved_streams
from tests.histories.history import require, require_equal
from tests.histories.policy import UNTAGGED
from tests.histories.registry import experiment
from tests.histories.resting import come_to_rest
from tests.histories.survey import Survey
from tests.support.health import lose

_LONGEST_DELAY = 13.0
_TEST_TAG = bytes.fromhex("0e6d63000000")
_CAUSE_HINTS = {"silence", "pause", "stall"}
_NEVER = {"link-lossy", "switch-down", "rival-controller", "stream-policed", "port-blocked"}


def _wait(scene, seconds, until=lambda: False):
    """Let time pass, with senders as slow as histories have them. Return whether the condition came to hold."""
    end = scene.world.now + seconds
    while not until() and scene.world.now < end:
        scene.send_all()
        scene.run(1)
    return until()


def _alarms(scene, kind):
    return [alarm for alarm in scene.world.view("alarms") if alarm["kind"] == kind]


def _streams_in(alarms):
    return {(each["source"], each["group"], each["vlan"]) for alarm in alarms for each in alarm["streams"]}


def _key(row):
    return row["source"], row["group"], row["vlan"]


@experiment("alarms", 4)
def alarms_at_rest(scene):
    """Once every delay is over, the alarms are those that the lists and the cables call for."""
    come_to_rest(scene)
    leave_rest(scene, "alarms_at_rest")
    _wait(scene, _LONGEST_DELAY)
    survey = come_to_rest(scene)
    world = scene.world
    alarms = world.view("alarms")
    require(_NEVER.isdisjoint(alarm["kind"] for alarm in alarms), "false alarm", alarms)

    down = {(row["a"], row["a_port"]) for row in world.view("links") if not row["up"] and not row["drained"]}
    require_equal(
        {(alarm["switch"], alarm["port"]) for alarm in _alarms(scene, "link-down")}, down, "wrong link alarms"
    )
    small = sum(row["too_small"] for row in survey.links.values())
    require(len(_alarms(scene, "link-mtu")) == small, "wrong MTU alarms", alarms)

    offered = [stream for stream in map(scene.stream_of, scene.offers) if stream]
    if len(offered) > len(set(offered)):  # slow rivals take turns, so who is refused changes all the time
        return
    rows = list(survey.streams.values())
    lacking = {_key(row) for row in rows if row["state"] in ("partial", "refused")}
    dark = _streams_in(_alarms(scene, "viewer-cut-off") + _alarms(scene, "viewer-refused"))
    held_for_nobody = {
        _key(row) for each, row in survey.streams.items() if survey.served_places(each) & survey.down_places
    }
    require(dark <= lacking | held_for_nobody, "alarm for a stream that is whole", dark - lacking)
    require(lacking <= dark | _streams_in(_alarms(scene, "leg-down")), "broken stream has no alarm", lacking - dark)
    require(all(row["health"] != "ok" for row in rows if _key(row) in lacking), "broken stream is healthy", rows)
    served = {
        (place, vlan or UNTAGGED, stream.group)
        for stream in survey.streams
        for place, viewer in survey.viewers_of(stream).items()
        for vlan in viewer["vlans"]
    }
    waiting = {(row["group"], row["vlan"]) for key, row in survey.members.items() if key not in served}
    waiting |= {(row["group"], row["vlan"]) for row in world.view("members") if row["static"]}
    unsent = {(group, vlan) for _, group, vlan in _streams_in(_alarms(scene, "no-source"))}
    require(unsent <= waiting, "alarm for a group whose members all have a sender", unsent - waiting)

    signs = {"alarm-raised": 1, "alarm-cleared": -1}
    balance = Counter()
    for event in world.view("events"):
        balance[event.get("alarm")] += signs.get(event["kind"], 0)
    require(+balance >= Counter(alarm["kind"] for alarm in alarms), "alarm has no event", balance)


@experiment("alarms", 2, lambda draw: draw.earlier("send")[:2])
def stop_steady_sender(scene, name, group):
    """A sender that was steady and stops is silent in time, if and only if it has viewers."""
    survey = come_to_rest(scene)
    offer = next((offer for offer in scene.offers if (offer.host, offer.group) == (name, group)), None)
    stream = offer and scene.stream_of(offer)
    is_alone = sum(scene.stream_of(other) == stream for other in scene.offers) == 1
    if stream not in survey.streams or not is_alone or scene.policy.amount("health/silent_after") > 3:
        return
    if scene.policy.feed_of(stream):  # a channel's stream is silent whether or not it was steady, or is watched
        return
    if survey.entry_port(stream) != scene.hosts[name].place or "stop_steady_sender" in scene.recent.operations:
        return
    row = survey.streams[stream]
    leave_rest(scene, "stop_steady_sender")
    for _ in range(8 * 70):  # longer than a bursty stream, as any in a history is, needs to count as steady
        scene.send(offer)
        scene.run(0.125)
    require(_key(row) not in _streams_in(_alarms(scene, "stream-silent")), "steady stream is silent", row)
    scene.run(3)
    is_silent = _key(row) in _streams_in(_alarms(scene, "stream-silent"))
    require(is_silent == bool(Survey(scene).streams[stream]["egresses"]), "wrong silence", row)
    come_to_rest(scene)


@experiment("alarms", 3, lambda draw: (draw.cable(), draw.one_of(None, "restart", "cut", "drain"), draw.cable()))
def spoil_cable(scene, cable, meanwhile=None, other=None):
    """A cable that loses test frames is left by swaps where there is another way, and is taken back once clean."""
    before = come_to_rest(scene)
    world = scene.world
    ends = scene.cables.get(cable)
    if ends not in scene.working_cables() or any(row["too_small"] for row in before.links.values()):
        return
    if scene.floods_may_loop:
        return  # the scene then takes packets no further than their first switch, so every busy link counts as lossy
    leave_rest(scene, "spoil_cable")
    lose(world, ends[0], 0.3, only=lambda frame: frame[6:12] == _TEST_TAG)
    with keeping(scene, of_unreserved_streams(scene, scene.deliveries()), "leaving a lossy link loses packets"):
        _wait(scene, 31 * bool(scene.operations & _CAUSE_HINTS))  # for that long, a second hint is ignored
        _report_errors(scene, ends[1])
        require(_wait(scene, 600, until=lambda: _alarms(scene, "link-lossy")), "lossy link has no alarm", cable)
        _wait(scene, 6)
    _require_avoided(scene, ends)
    if meanwhile == "restart":
        scene.start_daemon()
    elif meanwhile == "cut":
        operations.cut(scene, other)
    elif meanwhile == "drain":
        operations.drain(scene, scene.cables.get(other, ends)[0][0])
    scene.note_changes()
    _wait(scene, 6)
    world.losses.clear()

    def is_back():
        links = [row for row in world.view("links") if row["up"]]
        return not any(row["lossy"] or row["avoided"] or row["avoided_s"] for row in links)

    if meanwhile == "cut":
        operations.mend(scene, other)
    require(_wait(scene, 900, until=lambda: is_back() and not is_testing_links(world)), "clean link stays lossy", cable)
    come_to_rest(scene)


def _report_errors(scene, place):
    """Have a port count an error between two readings, which histories otherwise take only once an hour."""
    for _ in range(2):
        scene.world.port(place).errors_in += 1
        scene.world.switches[place[0]].handle(encode.READ_PORT_COUNTERS, scene.world.now)
        scene.run(0)


def _require_avoided(scene, ends):
    """A second leg may still cross it, as may a stream that has nowhere else to go."""
    survey = Survey(scene)
    others = [cable for cable, row in survey.links.items() if set(cable) != set(ends) and not row["drained"]]
    component = scene.components(others)
    if component[ends[0][0]] != component[ends[1][0]] or scene.world.view("status")["drains"]:
        return
    for stream, trace in survey.traces.items():
        profile = survey.policy.profile(stream)
        row = survey.streams[stream]
        if not (profile.bandwidth or profile.max_delay < inf or profile.protection == "dual" or row["paired_with"]):
            require(all(end not in trace.departures for end in ends), "stream crosses a lossy link", stream)
