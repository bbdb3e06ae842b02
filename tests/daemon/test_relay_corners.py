"""Relays beside other features: outside segments, routers, standby sources, and restarts on a full port."""

import pytest

from mcastd.lab import shapes
from tests.daemon.test_relays import PORTS, G, build, copies, join, relay, start
from tests.support.bookings import book, channel
from tests.support.health import Traffic
from tests.support.hub import Hub
from tests.support.world import World


def port(name, setting):
    return f'[[port]]\nname = "{name}"\n{setting}\n'


def two_parts(*uplinks):
    """h1 sends on VLAN 10 in one part, and h2 is on VLAN 20 in the other. Each uplink leads to a hub of its own."""
    shape = shapes.from_links((1, 3), (2, 4))
    config = PORTS + relay() + "".join(port(f"up{index}", setting) for index, setting in enumerate(uplinks))
    world = World(shape, {"h1": 1, "h2": 2}, config)
    hubs = [Hub(world) for _ in uplinks]
    for index, hub in enumerate(hubs):
        hub.plug(1, f"up{index}")
        hub.plug(2, f"up{index}")
    hubs[-1].add_host("out")
    world.run(5)
    return world


def keep_sending(world):
    for _ in range(3):
        start(world, ttl=8)
        world.run(1)


@pytest.mark.parametrize("uplink", ["vlans = [20]", "access = 20", "vlans = [10]", "vlans = [10, 20]"])
def test_a_viewer_in_another_part_gets_one_copy_whichever_vlan_joins_the_parts(uplink):
    world = two_parts(uplink)
    join(world, "h2")
    keep_sending(world)
    assert copies(world)["h2"] == [None]


def test_only_one_part_relays_to_an_outside_segment():
    world = two_parts("access = 10", "access = 20")
    join(world, "h2", "out")
    keep_sending(world)
    assert copies(world) == {"h2": [None], "out": [None]}


def test_a_router_port_with_a_join_gets_only_the_relayed_one_of_two_namesakes():
    world = build(relay() + port("*-h2", "router = true"))
    start(world)
    start(world, sender="h6", source="10.0.0.1")

    def both():
        return copies(world), copies(world, sender="h6", source="10.0.0.1")

    assert both() == ({}, {"h2": [None]})
    join(world, "h2")
    assert both() == ({"h2": [None]}, {})
    world.hosts["h2"].leave(G)
    world.run(3)
    assert both() == ({}, {"h2": [None]})


def test_a_viewer_that_waits_on_a_tagged_vlan_is_asked_again_after_a_restart():
    world = build()
    join(world, ("h4", 35))
    world.restart(PORTS + relay())
    start(world)
    world.run(2)
    assert copies(world) == {"h4": [35]}


def test_relayed_viewers_get_the_standby_when_the_main_source_is_cut_off():
    show = channel("Show", G, source="10.0.0.1", standby={"source": "10.0.0.2"})
    config = port("*-h[12]", "access = 10") + port("*-h3", "access = 20") + relay() + show
    world = World(shapes.from_links((1, 3), (2, 3)), config=config)
    join(world, "h3")
    traffic = Traffic(world)
    traffic.start("h1", G)
    traffic.start("h2", G)
    traffic.run(4)
    assert (copies(world), copies(world, sender="h2")) == ({"h3": [None]}, {})
    world.cut(world.cable(1, 3))
    traffic.run(2)
    assert copies(world, sender="h2") == {"h3": [None]}


def test_a_wide_static_join_is_served_by_a_relay_to_nearly_every_vlan():
    config = relay('["11-4094"]')
    world = build(config + port("*-h4", 'static = [{ group = "239.1.0.0/16", vlan = 35 }]'))
    start(world)
    assert copies(world) == {"h4": [35]}
    world.reload(PORTS + config + port("*-h4", 'static = [{ group = "239.1.0.0/16", vlan = 4000 }]'))
    world.settle()
    assert copies(world) == {"h4": [4000]}


def profile(bandwidth):
    return f'[[profile]]\ngroups = ["239.0.0.0/8"]\nbandwidth = "{bandwidth}"\nprotection = "none"\n'


@pytest.mark.parametrize("late", [None, 1])
def test_a_restart_gives_no_running_copys_room_to_a_refused_copy_of_another_stream(late):
    config = relay() + profile("3Mbps")
    world = build(config, speed=10_000)
    second = "239.1.0.2"
    start(world, second)
    start(world)
    join(world, ("h4", 20), ("h4", 30), group=second)
    join(world, ("h4", 20), ("h4", 30))
    before = {"h4": [20]}, {"h4": [20, 30]}
    assert (copies(world), copies(world, second)) == before
    restart(world, PORTS + config, late)
    assert (copies(world), copies(world, second)) == before


@pytest.mark.parametrize("late", [None, 1])
@pytest.mark.parametrize("static", ["", port("*-h4", f'static = [{{ group = "{G}", vlan = 20 }}]')])
def test_a_restart_gives_no_running_copys_room_to_a_refused_vlan(static, late):
    config = relay() + profile("6Mbps")
    world = build(config, speed=10_000)
    start(world)
    join(world, ("h4", 30), ("h4", 20))
    world.reload(PORTS + config + static)
    world.settle()
    assert copies(world) == {"h4": [30]}
    restart(world, PORTS + config + static, late)
    assert copies(world) == {"h4": [30]}


def restart(world, config, late):
    """The switch `late` connects only after the others' hosts have answered."""
    world.restart(config, [number for number in world.switches if number != late], settle=False)
    if late:
        world.run(2)
        world.connect(late)
    world.run(15)


def test_a_booking_counts_every_copy_of_a_channel_that_it_keeps():
    world = build(speed=10_000)
    news = channel("News", G, 1, bandwidth="3Mbps", priority=1)
    assert book(world, news)["ok"]
    join(world, ("h4", 20), ("h4", 30))
    start(world)
    assert copies(world) == {"h4": [20, 30]}
    news = channel("News", G, 1, bandwidth="3Mbps", priority=2)

    def fits(bandwidth):
        return book(world, news + channel("Sport", "239.1.0.2", 1, [4], bandwidth=bandwidth), dry_run=True)["ok"]

    assert (fits("3Mbps"), fits("5Mbps")) == (True, False)
