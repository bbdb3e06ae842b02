"""Each link that is too small is flagged with its real MTU, and is crossed only where there is no larger way."""

from tests.histories.checks.safety import BROADCAST, plain_frame
from tests.histories.history import require

_NEEDED = 1500
_TAG = 4


def _real_mtu(scene, ends):
    return min(_NEEDED + _TAG, *(scene.world.mtus.get(end, _NEEDED + _TAG) for end in ends))


def check_flags(survey):
    for ends, row in survey.links.items():
        real = _real_mtu(survey.scene, ends)
        require(row["too_small"] == (real < _NEEDED), "wrong MTU flag", row)
        require(not row["too_small"] or row["mtu"] in (real, real - _TAG), "wrong MTU", row)


def check_small_links_are_avoided(survey):
    """A stream with a reservation, a bound on delay or a plane may have no other way, but must say where it is."""
    scene = survey.scene
    small = [ends for ends, row in survey.links.items() if row["too_small"]]
    if not small:
        return
    component = scene.components(
        [ends for ends, row in survey.links.items() if not (row["too_small"] or row["drained"])]
    )
    avoidable = {end for ends in small for end in ends if component[ends[0][0]] == component[ends[1][0]]}
    for stream, trace in survey.traces.items():
        row = survey.streams[stream]
        crossed = [ends for ends in small if any(end in trace.departures for end in ends)]
        require(len(row["small_links"]) == len(crossed), "stream hides a small link", (stream, crossed))
        if row["bandwidth_bps"] is None and row["max_delay_ms"] is None and not survey.policy.is_confined(stream):
            require(avoidable.isdisjoint(trace.departures), "stream crosses a small link", (stream, crossed))
    for sender in scene.online_hosts():
        for destination in (BROADCAST, *(host.mac for host in scene.online_hosts())):
            trace = scene.tracer.follow(sender.place, plain_frame(destination, sender.mac), scene.world.silent)
            require(avoidable.isdisjoint(trace.departures), "flood or unicast crosses a small link", sender.name)
