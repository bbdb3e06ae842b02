"""A stream's state follows delays and free bandwidth that change while it runs."""

from mcastd.lab import shapes
from tests.support.bandwidth import TWO_PATHS, arriving, build, group, profile, row, watch
from tests.support.world import World


def test_a_viewer_is_late_when_its_only_link_slows_twice():
    world = build(profile('max_delay = "5ms"'), shapes.from_links((1, 4)))
    watch(world, 1)
    for milliseconds in (9, 20):
        world.delays |= dict.fromkeys(world.cable(1, 4), milliseconds / 1000)
        world.run(10)
        (egress,) = row(world, 1)["egresses"]
        assert egress["late"]
        assert arriving(world) == [1]


def test_a_refused_dual_viewer_is_admitted_when_its_port_empties():
    config = 'sources.idle_timeout = "10s"\n'
    config += profile('protection = "dual"\nbandwidth = "5Mbps"', group(1)) + profile('bandwidth = "2Mbps"', group(2))
    config += '[[port]]\ncapacity = "1Gbps"\n[[port]]\nname = "s4-h5"\ncapacity = "11Mbps"\n'
    world = World(TWO_PATHS, {"h1": 1, "h4": 4, "h5": 4, "h6": 4}, config)
    sender = world.hosts["h1"]

    def copies():
        return {name: len(frames) for name, frames in world.walk([(sender.place, sender.frame(group(1)))]).items()}

    watch(world, 1)
    watch(world, 2, viewer="h5", sender="h6")
    watch(world, 1, viewer="h5")
    assert copies().get("h5", 0) < 2  # the port has no room for both colours
    for _ in range(12):  # the other stream idles out
        sender.send(group(1))
        world.run(1)
    assert copies() == {"h4": 2, "h5": 2}
    assert row(world, 1)["egresses"][0]["refused"] == []
