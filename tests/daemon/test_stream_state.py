"""A stream that some viewer doesn't get never reads as forwarding."""

from mcastd.lab import shapes
from tests.support.world import World

GROUP, OTHER = "239.1.1.1", "239.1.1.2"
LINE = shapes.from_links((1, 2), (2, 3))


def state(world):
    return next(row["state"] for row in world.view("streams") if row["group"] == GROUP)


def viewers(world):
    return world.viewers(world.hosts["h1"], GROUP)


def test_a_root_that_disconnects_before_it_has_its_entry():
    world = World(LINE)
    world.hosts["h3"].join(GROUP)
    world.settle()
    world.hosts["h1"].send(GROUP)
    while not world.view("streams"):
        world.step()
    world.disconnect(1)
    world.run(20)
    assert (state(world), viewers(world)) == ("partial", set())
    world.connect(1)
    world.settle()
    assert (state(world), viewers(world)) == ("forwarding", {"h3"})


def test_a_root_that_refuses_its_entry_and_then_disconnects():
    world = World(LINE)
    world.hosts["h3"].join(GROUP)
    world.settle()
    world.switches[1].capacity = len(world.switches[1].rules)
    world.hosts["h1"].send(GROUP)
    world.run(2)
    world.disconnect(1)
    world.run(10)
    assert (state(world), viewers(world)) == ("partial", set())


def test_an_egress_that_disconnects_before_it_has_a_second_viewer():
    world = World(LINE, {"h1": 1, "h3": 3, "second": 3})
    world.hosts["h3"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.settle()
    world.channels[3].inbox.clear()
    world.hosts["second"].join(GROUP)
    while not world.channels[3].inbox:
        world.step()
    world.disconnect(3)
    world.run(20)
    assert (state(world), viewers(world)) == ("partial", {"h3"})


def test_a_root_that_has_lost_its_connection_and_every_link():
    world = World(LINE, {"h1": 1, "local": 1})
    world.hosts["local"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.settle()
    world.disconnect(1)
    world.run(5)
    assert state(world) == "forwarding"
    world.switches[1].rules.clear()
    world.run(5)
    assert (state(world), viewers(world)) == ("partial", set())


def test_a_join_waits_for_an_awaited_stream_only_where_it_may_need_its_room():
    config = '[[profile]]\ngroups = ["239.0.0.0/8"]\nbandwidth = "40Mbps"\n[[port]]\nname = "*-v?"\ncapacity = "50Mbps"'
    world = World(LINE, {"h1": 1, "h2": 2, "v1": 2, "v2": 2, "h3": 3}, config)
    world.hosts["h2"].join(GROUP)
    world.hosts["v2"].join(OTHER)
    world.hosts["h1"].send(GROUP)
    world.hosts["h3"].send(OTHER)
    world.settle()
    world.restart(config, switches=[1, 2], settle=False)
    world.run(1)
    world.hosts["v1"].join(GROUP)
    world.run(0.1)
    assert (state(world), viewers(world)) == ("forwarding", {"h2", "v1"})
    world.hosts["v2"].join(GROUP)
    world.run(0.1)
    assert (state(world), viewers(world)) == ("partial", {"h2", "v1"})
