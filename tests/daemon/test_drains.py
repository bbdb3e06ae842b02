"""`drain`, `undrain` and `whatif`. After every change to a table, streams and known unicast must still arrive."""

import random

import pytest

from mcastd.api.server import RequestError
from mcastd.lab import shapes
from tests.support.drains import drain, suppose, undrain
from tests.support.world import World

GROUP = "239.1.1.1"
PROFILES = [
    "",
    "pinned = true",
    'protection = "dual"',
    'routing = "shortest"',
    'routing = "fewest-entries"',
    'routing = "l2bm"\nbandwidth = "1Mbps"',
    'routing = "load"',
    'max_delay = "50ms"',
]


def running(shape, viewers, profile="", seed=0, more=""):
    world = World(shape, config=f'[[profile]]\ngroups = ["239.0.0.0/8"]\n{profile}\n{more}', seed=seed, speed=100_000)
    for host in world.hosts.values():
        host.emit(host.to(None))
    for name in viewers:
        world.hosts[name].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.settle()
    return world


def reached(world):
    return set(world.walk([(world.hosts["h1"].place, world.hosts["h1"].frame(GROUP))]))


def guard(world, viewers):
    def check():
        assert reached(world) == set(viewers)
        for host in list(world.hosts.values())[1:]:
            assert world.receivers(host, host.to(world.hosts["h1"])) == {"h1"}

    world.after_each_change = check


def used(world):
    return {frozenset(link) for stream in world.view("streams") for tree in stream["trees"] for link in tree["links"]}


@pytest.mark.parametrize("profile", PROFILES)
def test_a_drained_switch_or_link_carries_nothing_and_can_be_unplugged(profile):
    chance, viewers = random.Random(profile), ["h4", "h6"]
    world = running(shapes.mesh(8), viewers, profile, chance.randrange(100))
    guard(world, viewers)
    transit = chance.choice(sorted(set().union(*used(world)) - {"s1", "s4", "s6"}))
    assert len(drain(world, transit)) == 1
    assert transit not in set().union(*used(world))
    world.settle()
    a, b = sorted(chance.choice(sorted(used(world), key=sorted)))
    assert drain(world, a, b) == []
    world.settle()
    assert not used(world) & {frozenset([a, b])}
    world.cut(world.cable(int(a[1:]), int(b[1:])))
    world.settle()
    assert [event["kind"] for event in world.view("events")][-1] == "link-down"
    world.mend(world.cable(int(a[1:]), int(b[1:])))
    world.run(2)
    assert (undrain(world, b, a), undrain(world, transit), undrain(world, transit)) == (True, True, False)
    world.settle()
    assert (len(world.queries.topology.weights), world.view("status")["drains"]) == (24, [])


def test_a_drain_outlasts_a_restart_and_new_viewers_avoid_it():
    world = running(shapes.ring(5), ["h5"])
    drain(world, "s1:s1-s2")
    guard(world, ["h5"])
    world.restart()
    world.after_each_change = lambda: None
    world.hosts["h2"].join(GROUP)
    world.settle()
    assert (reached(world), frozenset(["s1", "s2"]) in used(world)) == ({"h2", "h5"}, False)
    assert [(link["a"], link["b"]) for link in world.view("links") if link["drained"]] == [("s1", "s2")]


def test_a_link_is_not_undrained_while_its_switch_is_drained():
    world = running(shapes.ring(4), ["h4"])
    drain(world, "s1", "s2")
    drain(world, "s2")
    for ends in (("s1", "s2"), ("s2", "s3")):
        with pytest.raises(RequestError, match="undrain s2"):
            undrain(world, *ends)
    assert (undrain(world, "s2"), undrain(world, "s1", "s2"), world.stored.drains) == (True, True, frozenset())


def test_a_drained_link_is_used_while_it_is_the_last_way():
    world = running(shapes.ring(4), ["h2"])
    drain(world, "s1", "s2")
    world.cut(world.cable(3, 4))
    world.drain()
    assert reached(world) == {"h2"}
    world.settle()
    guard(world, ["h2"])
    world.mend(world.cable(3, 4))
    world.run(3)
    assert frozenset(["s1", "s2"]) not in used(world)


@pytest.mark.parametrize(
    ("ends", "profile", "words"),
    [
        (["s1"], "", "its source is on that switch"),
        (["s4"], "", "would not reach s4:s4-h4, since that switch has viewers"),
        (["s3", "s4"], "", "there is no other path"),
        (["s1", "s3"], 'bandwidth = "2Mbps"', "no other path has enough free bandwidth"),
        (["s1", "s3"], 'max_delay = "5ms"', "within max_delay"),
        (["s1", "s4"], "", "there is no link between s1 and s4"),
        (["s1:s1-h1"], "", "there is no link on s1:s1-h1"),
        (["s1", "s1"], "", "there is no link"),
        (["s7"], "", "no switch"),
        (["s1-s3"], "", "for the link on that port, write s1:s1-s3"),
        (["s2:"], "", "names no port"),
        (["s1", "s2:"], "", "names no port"),
    ],
)
def test_a_drain_that_would_cut_someone_off_is_refused(ends, profile, words):
    narrow = '[[link]]\nbetween = ["s1", "s2"]\ncapacity = "1Mbps"\ndelay = "9ms"'
    world = running(shapes.from_links((1, 2), (2, 3), (1, 3), (3, 4)), ["h4"], profile, more=narrow)
    with pytest.raises(RequestError, match=words):
        drain(world, *ends)
    assert (world.stored.drains, reached(world)) == (frozenset(), {"h4"})


@pytest.mark.parametrize("profile", ["", 'protection = "none"', 'protection = "dual"'])
def test_whatif_changes_nothing_and_foretells_each_cut(profile):
    shape = shapes.from_links((1, 2), (2, 3), (1, 3), (3, 4))
    for a, b in shape.edges():
        world = running(shape, ["h2", "h4"], profile + '\nbandwidth = "1Mbps"')
        before = world.contents()
        answer = suppose(world, f"s{a}", f"s{b}")
        assert world.contents() == before
        world.cut(world.cable(a, b))
        world.drain()
        cut_off = {name[-2:] for stream in answer["streams"] for name in stream["cut_off"]}
        assert (reached(world), answer["harmless"]) == ({"h2", "h4"} - cut_off, not cut_off)
        outcomes = [stream["outcome"] for event in world.view("events") for stream in event["streams"]]
        if "dual" not in profile:
            assert [stream["outcome"] for stream in answer["streams"]] == outcomes


def test_whatif_shows_where_the_load_would_go_and_the_loss_of_a_root():
    world = running(shapes.ring(3), ["h2"], 'bandwidth = "1Mbps"')
    links = suppose(world, "s1", "s2")["links"]
    assert [(k["a"], k["b"], [round(bits / 1e6) for bits in k["after_bps"]]) for k in links] == [
        ("s1", "s3", [1, 0]),
        ("s2", "s3", [0, 1]),
    ]
    assert [(stream["outcome"], stream["cut_off"]) for stream in suppose(world, "s1")["streams"]] == [
        ("lost", ["s2:s2-h2"])
    ]


def test_a_drained_switch_lets_the_frames_on_their_way_pass_before_it_turns():
    world = running(shapes.from_links((1, 2), (2, 3), (1, 4), (4, 5), (5, 3)), [])
    h1, h3, times = world.hosts["h1"], world.hosts["h3"], {}
    first_hop = world.switches[1].forward(h1.place[1], h1.to(h3))
    ((port, frame),) = first_hop

    def look():
        if world.switches[1].forward(h1.place[1], h1.to(h3)) != first_hop:
            times.setdefault("left", world.now)
        if "h3" not in world.walk([(world.wires[1, port], frame)]):
            times.setdefault("turned", world.now)

    world.after_each_change = look
    drain(world, "s2")
    assert times["turned"] - times["left"] == pytest.approx(0.1)
    assert [event["switch"] for event in world.view("events") if event["kind"] == "drained"] == ["s2"]
