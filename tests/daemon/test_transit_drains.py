"""`drain --transit`: streams stop passing through a switch, and its own viewers and senders keep theirs."""

import pytest

from mcastd.api.server import RequestError
from mcastd.controller import stored
from mcastd.diagnostics import draining, targets
from mcastd.lab import shapes
from tests.support.bandwidth import build, group, path, profile, row, watch
from tests.support.drains import drain, undrain
from tests.support.failures import events, link

# Each stream's sender and viewers. The first only passes through s2, and the last is watched there and beyond.
STREAMS = {1: ("h1", {"h3"}), 2: ("h1", {"h2"}), 3: ("h2", {"h1", "h3"}), 4: ("h1", {"h2", "h3"})}
PROFILES = [
    "",
    "pinned = true",
    'protection = "dual"',
    'routing = "shortest"',
    'routing = "l2bm"\nbandwidth = "1Mbps"',
    'routing = "load"',
    'max_delay = "50ms"',
]


def running(settings=""):
    world = build(profile(settings), shapes.ring(5))
    for number, (sender, viewers) in STREAMS.items():
        for viewer in sorted(viewers):
            watch(world, number, viewer=viewer, sender=sender)
    return world


def require_everyone_served(world):
    for number, (name, viewers) in STREAMS.items():
        sender = world.hosts[name]
        assert set(sender.reach(sender.frame(group(number)))) == viewers


def passing_through(world, switch="s2"):
    """The streams with a tree, in any role, that passes through a switch."""
    streams = [stream for stream in world.view("streams") if stream["root"] != switch]
    return {s["group"] for s in streams for tree in s["trees"] for parent, _ in tree["links"] if parent == switch}


@pytest.mark.parametrize("settings", PROFILES)
def test_only_what_passes_through_moves_and_no_packet_is_lost(settings):
    world = running(settings)
    assert {group(1), group(4)} <= passing_through(world)
    with pytest.raises(RequestError, match="that switch has viewers"):
        drain(world, "s2")
    own = row(world, 3)["trees"][0]["tag"]
    world.after_each_change = lambda: require_everyone_served(world)
    assert (drain(world, "s2", transit=True), passing_through(world)) == ([], set())
    world.run(3)
    world.settle()
    assert (passing_through(world), row(world, 3)["trees"][0]["tag"]) == (set(), own)
    assert undrain(world, "s2")
    world.run(3)
    world.settle()
    assert group(1) in passing_through(world)


def test_the_switch_keeps_its_links_for_its_own_viewers_protection():
    world = running()
    target = targets.find_to_drain(world.queries, {"a": "s2", "transit": True})
    assert world.carry_out(draining.check(world.queries, target)) == (2, 0)
    drain(world, "s2", transit=True)
    world.settle()
    assert [row(world, number)["coverage"]["links"]["covered"] for number in (1, 2, 3)] == [0, 1, 2]
    assert not any(link["drained"] for link in world.view("links"))
    assert [s["name"] for s in world.view("switches") if s["drained"] and s["transit_only"]] == ["s2"]
    assert [world.view("status")[key] for key in ("drains", "transit_drains")] == [["s2"], ["s2"]]
    assert [event["transit"] for event in events(world, "drained")] == [True]


def test_it_outlasts_a_restart_and_new_streams_go_round():
    world = running()
    drain(world, "s2", transit=True)
    world.settle()
    world.stored = stored.decode(stored.encode(world.stored))
    world.after_each_change = lambda: require_everyone_served(world)
    world.restart()
    watch(world, 5, viewer="h3")
    assert (passing_through(world), path(world, 5)) == (set(), "543")


def test_the_switch_is_the_last_way_after_a_failure_and_is_left_again():
    world = running()
    drain(world, "s2", transit=True)
    world.cut(world.cable(4, 5))
    world.drain()
    require_everyone_served(world)
    world.after_each_change = lambda: require_everyone_served(world)
    world.mend(world.cable(4, 5))
    world.run(2)
    world.settle()
    assert passing_through(world) == set()


@pytest.mark.parametrize(
    ("config", "shape", "ends", "words"),
    [
        ("", [(1, 2), (2, 4)], ["s2"], "would not reach s4:s4-h4, since there is no other path"),
        (
            profile('bandwidth = "2Mbps"') + link(1, 3, 'capacity = "1Mbps"'),
            None,
            ["s2"],
            "no other path has enough free bandwidth",
        ),
        (profile('max_delay = "5ms"') + link(1, 3, 'delay = "9ms"'), None, ["s2"], "within max_delay"),
        ("", None, ["s1", "s2"], "name one switch"),
        ("", None, ["s1:s1-s2"], "name one switch"),
    ],
)
def test_it_is_refused_if_a_stream_has_no_other_way_or_the_target_is_a_link(config, shape, ends, words):
    world = build(config, shapes.from_links(*shape)) if shape else build(config)
    watch(world, 1)
    with pytest.raises(RequestError, match=words):
        drain(world, *ends, transit=True)
    assert world.stored.drains == frozenset()


def test_a_whole_drain_replaces_one_of_transit_and_one_undrain_ends_either():
    world = build("")
    for transit, listed in ((True, ["s2"]), (False, []), (True, [])):
        drain(world, "s2", transit=transit)
        assert [world.view("status")[key] for key in ("drains", "transit_drains")] == [["s2"], listed]
    assert b"transit" not in stored.encode(world.stored)
    assert (undrain(world, "s2"), world.stored.drains) == (True, frozenset())


@pytest.mark.parametrize("find", [targets.find, targets.find_to_drain])
def test_transit_must_be_a_flag_and_only_a_drain_takes_it(find):
    with pytest.raises(RequestError, match="transit"):
        find(build("").queries, {"a": "s2", "transit": True if find is targets.find else "yes"})
