"""Reservations and delay bounds."""

from collections import Counter
from math import inf

import networkx as nx

from tests.histories.history import require, require_equal
from tests.histories.tracing import most_on_one_vlan

# After one of these, a stream may be booked at its new size before another has been moved out of its way.
_REBOOKING = {"reload", "reload_at_rest", "restart", "restart_at_rest", "take_over"}
_REBOOKING |= {"book", "change_booking", "unbook", "register"}

# After one of these, a stream may have become late on a path that was in time.
_SLOWING = {"slow_down", "reload", "reload_at_rest", "cross_cables"}
_SLOWING |= {"outage", "outage_at_rest"}  # a new daemon may repair a tree before it knows the viewers behind the cut


def check_links_are_not_overbooked(scene):
    if scene.policy.sets("bandwidth") and scene.world.last_change[1] in (1, 2, 3):
        _check_growth(scene, "links", ("a", "a_port", "b", "b_port"))


def check_ports_are_not_overbooked(scene):
    if scene.policy.sets("bandwidth"):
        _check_growth(scene, "ports", ("switch", "port", "kind"))


def _check_growth(scene, view, key_fields):
    """No reservation grows beyond its capacity. One may be left beyond it for a moment, when a port slows down."""
    before = scene.notes.pop(view, {})
    if scene.recent.operations & _REBOOKING:
        return
    share = 1 - scene.policy.amount("unicast/reserve", "0%")
    rows = scene.notes[view] = {tuple(row[field] for field in key_fields): row for row in scene.world.view(view)}
    for key, row in rows.items():
        if key not in before or row["capacity_bps"] != before[key]["capacity_bps"] or not row["capacity_bps"]:
            continue
        for old, new in zip(before[key]["reserved_bps"], row["reserved_bps"], strict=True):
            require(new <= max(old, round(row["capacity_bps"] * share)), "booked beyond capacity", (key, new))


def check_reservations(survey):
    """The reservations shown are what the tables carry, and fit. A port that is down reports no speed."""
    shown = {(place, row["reserved_bps"][1]) for place, row in survey.ports.items() if row["reserved_bps"][1]}
    require_equal(shown, set(survey.loads.items()), "reservations differ from the tables")
    for place, load in survey.loads.items():
        is_known = place not in survey.down_places or "capacity" in survey.scene.port_policy(place).keys
        require(load <= survey.capacity(place) + 1 or not is_known, "over capacity", (place, load))
    for place in survey.down_places:
        held = 0
        for stream in survey.streams:
            if place in survey.served_places(stream):
                viewer = survey.viewers_of(stream)[place]
                held += survey.rate(stream) * (len(viewer["vlans"]) - len(viewer["refused_vlans"]))
        require(held <= survey.loads[place] <= 2 * held, "wrong reservation on a port that is down", place)
    served, wanted = Counter(), Counter()
    for stream, row in survey.streams.items():
        if survey.served_places(stream):
            served[survey.entry_port(stream)] += survey.rate(stream)
        if row["egresses"]:
            wanted[survey.entry_port(stream)] += survey.rate(stream)
    for host in survey.scene.online_hosts():
        reserved = survey.ports[host.place]["reserved_bps"][0]
        require(served[host.place] <= reserved <= wanted[host.place], "wrong reservation for a sender", host.name)
        require(reserved <= survey.capacity(host.place) + 1, "over capacity", (host.place, reserved))


def check_delays(survey):
    """A viewer is late only if its path has grown slow, and the daemon can't give it a quicker one."""
    for stream, row in survey.streams.items():
        bound = survey.policy.profile(stream).max_delay * 1000
        for egress in row["egresses"]:
            if not egress["reached"] or (egress["delay_ms"] or 0) <= bound + 1e-6:
                continue
            where = stream, egress["switch"]
            require(egress["late"], "late and not flagged", where)
            require(survey.scene.operations & _SLOWING, "admitted beyond max_delay", where)
            others_are_late = sum(other["late"] for other in row["egresses"]) > 1
            switch = survey.switches[egress["switch"]]
            could_be_quick = all(_has_quick_path(survey, stream, c, switch) for c in survey.policy.colours(stream))
            require(others_are_late or not could_be_quick, "stays late", where)


def could_reach(survey, stream, place):
    """Whether the daemon is bound to find room, and a path that is quick enough, to a port that has some path."""
    return any(_leg_could_reach(survey, stream, colour, place) for colour in survey.policy.colours(stream))


def _leg_could_reach(survey, stream, colour, place):
    profile = survey.policy.profile(stream)
    if survey.policy.is_confined(stream) and not _has_path_in_plane(survey, stream, colour, place[0]):
        return False
    if profile.bandwidth and not _has_room(survey, stream, colour, place):
        return False
    return profile.max_delay == inf or _has_quick_path(survey, stream, colour, place[0])


def _has_path_in_plane(survey, stream, colour, switch):
    """A drained link is no last way within a plane."""
    graph = nx.Graph()
    graph.add_nodes_from(survey.scene.world.switches)
    for (first, second), row in survey.links.items():
        if not row["drained"] and survey.policy.is_open(colour, first[0], second[0]):
            graph.add_edge(first[0], second[0])
    return nx.has_path(graph, survey.entry_port(stream)[0], switch)


def _has_room(survey, stream, colour, place):
    rate = survey.rate(stream)
    trace = survey.traces[stream]
    entry = survey.entry_port(stream)
    is_dual = survey.policy.profile(stream).protection == "dual"
    if not survey.served_places(stream) and survey.ports[entry]["reserved_bps"][0] + rate > survey.capacity(entry):
        return False
    hosts = survey.scene.hosts
    copies = [most_on_one_vlan(frames) for name, frames in trace.arrivals.items() if hosts[name].place[0] == place[0]]
    if survey.room(place) < rate * max(copies, default=1):
        return False
    redundant_copies = _redundant_copies(survey, stream)
    graph = nx.DiGraph()
    graph.add_nodes_from(survey.scene.world.switches)
    for ends, row in survey.links.items():
        if not survey.policy.is_open(colour, ends[0][0], ends[1][0]):
            continue
        for tail, head in (ends, ends[::-1]):
            is_own = tail in trace.departures and not is_dual
            is_open = not (row["drained"] or row["too_small"] or _is_closed_to_transit(survey, tail[0], entry[0]))
            if is_own or (is_open and survey.room(tail) + redundant_copies[tail] >= rate):
                graph.add_edge(tail[0], head[0])
    return nx.has_path(graph, entry[0], place[0])


def _redundant_copies(survey, needy):
    """The bandwidth on each port of other dual streams that cross it twice, and that one colour alone would serve."""
    spare = Counter()
    for stream, trace in survey.traces.items():
        root = survey.entry_port(stream)[0]
        remote = [frames for name, frames in trace.arrivals.items() if survey.scene.hosts[name].place[0] != root]
        if (
            stream != needy
            and not survey.booked_places(stream)
            and all(most_on_one_vlan(frames) == 2 for frames in remote)
        ):
            spare.update({place: survey.rate(stream) for place, copies in trace.departures.items() if copies == 2})
    return spare


def _is_closed_to_transit(survey, switch, root):
    return switch != root and any(
        drain.transit and drain.switch == switch for drain in survey.scene.world.stored.drains
    )


def _has_quick_path(survey, stream, colour, switch):
    """Whether a path within `max_delay` exists, for a stream that nothing keeps from being swapped onto it."""
    profile = survey.policy.profile(stream)
    root = survey.entry_port(stream)[0]
    if root == switch:
        return True
    if profile.pinned or not survey.policy.swaps_freely or (profile.bandwidth and not survey.has_ample_room):
        return False
    graph = nx.MultiDiGraph()
    graph.add_node(root)
    for (first, second), row in survey.links.items():
        there, back = row["high_delay_ms"]
        is_open = survey.policy.is_open(colour, first[0], second[0])
        if is_open and not row["drained"] and not row["too_small"] and None not in (there, back):
            graph.add_edge(first[0], second[0], weight=there)
            graph.add_edge(second[0], first[0], weight=back)
    graph.remove_edges_from([edge for edge in graph.edges if _is_closed_to_transit(survey, edge[0], root)])
    delays = nx.single_source_dijkstra_path_length(graph, root)
    return delays.get(switch, inf) < profile.max_delay * 1000 - 0.01
