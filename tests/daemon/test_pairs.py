"""Two live trees, for one stream or for two, on in-memory switches."""

from collections import Counter
from itertools import permutations

import pytest

from mcastd.cli.render import render
from mcastd.lab import shapes
from tests.support.bandwidth import TWO_PATHS, build, group, profile, row, watch
from tests.support.failures import link
from tests.support.world import World

DUAL = profile('protection = "dual"')
BLUE = "239.2.0.1"
PAIRED = profile('pair = ["239.2.0.0/24"]\nprotection = "none"')


def copies(world, sender="h1", address=None, **options):
    host = world.hosts[sender]
    reached = world.walk([(host.place, host.frame(address or group(1), **options))])
    return Counter({name: len(frames) for name, frames in reached.items()})


def tags(world):
    return {tree["role"]: tree["tag"] for stream in world.view("streams") for tree in stream["trees"]}


def each_cut(world, arriving):
    """What arrives with each link gone, before the daemon has heard of it."""
    for cable in world.cables:
        world.silent = set(cable)
        yield cable, arriving()
    world.silent = set()


def test_viewers_get_two_copies_and_one_at_the_root_and_a_join_grafts_both_at_once():
    world = build(DUAL + "[improve]\nenabled = false", shapes.mesh(8), {"h1": 1, "near": 1, "h3": 3, "h4": 4, "h6": 6})
    for name in ("h3", "near", "h6", "h4"):
        watch(world, 1, viewer=name)
    assert copies(world) == {"near": 1, "h3": 2, "h4": 2, "h6": 2}
    assert all(len(arrived) == 4 for _, arrived in each_cut(world, lambda: copies(world)))
    assert ([egress["protected"] for egress in row(world, 1)["egresses"]], list(tags(world))) == (
        [True] * 4,
        ["red", "blue"],
    )


def test_the_broken_colour_is_repaired_while_the_other_runs_untouched_and_they_part_again(capsys):
    world = build(DUAL + link(1, 2, 'delay = "2ms"'))
    watch(world, 1)
    before, blue = tags(world), row(world, 1)["trees"][1]["links"]
    world.after_each_change = lambda: copies(world)["h4"] or pytest.fail("a packet was lost")
    cable = world.cable(1, 5 - int(blue[0][1][1:]))
    world.cut(cable)
    world.settle()
    (egress,) = row(world, 1)["egresses"]
    assert (tags(world)["blue"], row(world, 1)["trees"][1]["links"]) == (before["blue"], blue)
    assert (copies(world)["h4"], egress["protected"], len(egress["paths"][0]["shared"])) == (2, False, 2)
    assert sorted(risk["kind"] for risk in world.view("risks")) == ["link", "link", "switch"]
    world.mend(cable)
    world.run(0.5)
    world.settle()
    (path,) = row(world, 1)["egresses"][0]["paths"]
    assert (path["protected"], sorted(path["delay_ms"]), world.view("risks")) == (True, [0, 2], [])
    render("streams", world.view("streams"))
    assert "ms  protected" in capsys.readouterr().out


def test_switches_can_be_kept_apart_too():
    bowtie = shapes.from_links((1, 2), (1, 2), (2, 4), (2, 4), (1, 3), (3, 4))
    for disjoint, uses_s3 in (("links", False), ("switches", True)):
        world = build(profile(f'protection = "dual"\ndisjoint = "{disjoint}"') + link(1, 3, "weight = 9"), bowtie)
        watch(world, 1)
        assert any(["s1", "s3"] in tree["links"] for tree in row(world, 1)["trees"]) == uses_s3


def test_the_skew_is_bounded():
    three = shapes.from_links((1, 4), (1, 2), (2, 4), (1, 3), (3, 4))
    config = (
        profile('protection = "dual"\nmax_skew = "1ms"') + link(1, 2, 'delay = "5ms"') + link(1, 3, 'delay = "5.5ms"')
    )
    world = build(config, three)
    watch(world, 1)
    (path,) = row(world, 1)["egresses"][0]["paths"]
    assert (sorted(path["delay_ms"]), path["protected"]) == ([5, 5.5], True)


def test_each_copy_is_booked_and_a_viewer_with_room_for_one_is_served_and_flagged():
    config = profile('protection = "dual"\nbandwidth = "6Mbps"') + '[[port]]\nname = "s3-h3"\ncapacity = "8Mbps"'
    world = build(config, shapes.from_links(*TWO_PATHS.edges(), (4, 5)))
    for name in ("h4", "h5", "h3"):
        watch(world, 1, viewer=name)
    assert (copies(world), row(world, 1)["state"]) == ({"h3": 1, "h4": 2, "h5": 1}, "forwarding")
    assert [egress["protected"] for egress in row(world, 1)["egresses"]] == [False, True, False]
    booked = {port["port"]: port["reserved_bps"] for port in world.view("ports")}
    assert (booked["s1-h1"], booked["s4-h4"], booked["s4-s5"]) == ([6e6, 0], [0, 12e6], [0, 6e6])


@pytest.mark.parametrize("by_vlan", [False, True])
@pytest.mark.parametrize(("second_sender", "second_viewer"), [(1, 5), (2, 5), (2, 6), (1, 4)])
def test_paired_streams_are_kept_apart_wherever_their_ports_are(second_sender, second_viewer, by_vlan):
    hosts = {"h1": 1, "a": second_sender, "h4": 5, "b": second_viewer}
    world = build(profile("pair_vlans = [10, 20]") if by_vlan else PAIRED, shapes.mesh(8), hosts)
    legs = [
        ("h1", "h4", group(1), 10 if by_vlan else None),
        ("a", "b", group(1) if by_vlan else BLUE, 20 if by_vlan else None),
    ]
    for sender, viewer, address, vlan in legs:
        world.hosts[viewer].join(address, vlan=vlan)
        world.hosts[sender].send(address, vlan=vlan)
        world.settle()

    def arriving():
        return sum(copies(world, sender, address, vlan=vlan)[viewer] for sender, viewer, address, vlan in legs)

    assert arriving() == 2
    assert all(count for _, count in each_cut(world, arriving))
    assert [(s["trees"][0]["role"], s["egresses"][0]["protected"]) for s in world.view("streams")] == [
        ("red", True),
        ("blue", True),
    ]
    world.cut([world.hosts["a"].place])
    world.settle()
    assert (arriving(), row(world, 1)["paired_with"], row(world, 1)["egresses"][0]["protected"]) == (1, None, False)


@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_legs_from_one_source_find_each_other_in_whatever_order_they_start(order):
    world = World(shapes.ring(3), config=PAIRED)
    legs = [(sender, address) for sender in ("h1", "h2") for address in (group(1), BLUE)]
    for sender, address in (legs[index] for index in order):
        world.hosts["h3"].join(address)
        world.hosts[sender].send(address)
        world.run(0.06)
    world.settle()
    assert [stream["paired_with"]["source"] == stream["source"] for stream in world.view("streams")] == [True] * 4
