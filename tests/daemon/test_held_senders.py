"""Who may send a channel that has `from` and no `source`, and how soon a booking lets a refused stream in."""

import pytest

from mcastd.lab import shapes
from tests.support.bandwidth import WIDE_EDGES, build, group, profile, watch
from tests.support.bookings import book, channel, unbook
from tests.support.health import Traffic, alarm, alarm_kinds

GROUP = group(1)
CAMERA = channel("Camera", GROUP, 1, [4], source=None, bandwidth="6Mbps")
REFUSE = profile('unbooked = "refuse"')
LINE = shapes.from_links((1, 4))
STRAY = "10.0.0.77"


def sources(world):
    return [stream["source"] for stream in world.view("streams") if stream["group"] == GROUP]


def viewers(world, sender, **options):
    return world.viewers(world.hosts[sender], GROUP, **options)


def is_held(world):
    return world.view("channels")[0]["legs"][0]["held"]


# Another port


@pytest.mark.parametrize("config", ["", REFUSE])
@pytest.mark.parametrize("source", ["10.0.0.2", "10.0.0.1"])
def test_the_group_is_dropped_at_another_port_whether_or_not_the_camera_sends(config, source):
    world = build(config + CAMERA)
    traffic = Traffic(world)
    traffic.start("h2", GROUP, source=source)
    traffic.until_alarms("rival-source", "stream-silent", within=6)
    assert (world.hosts["h4"].received, sources(world), is_held(world)) == ([], ["0.0.0.0"], True)
    traffic.start("h1", GROUP)
    traffic.run(6)
    assert (viewers(world, "h1"), viewers(world, "h2", source=source)) == ({"h4"}, set())
    assert (alarm(world, "rival-source")["port"], world.view("channels")[0]["health"]) == ("s2-h2", "rival-source")
    traffic.stop("h1", GROUP)
    traffic.run(6)
    assert (viewers(world, "h2", source=source), alarm(world, "stream-silent")["severity"]) == (set(), "critical")


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_stream_that_came_before_the_channel_is_ended(how):
    world = build("")
    traffic = Traffic(world)
    traffic.start("h2", GROUP)
    traffic.run(2)
    getattr(world, how)('sources.idle_timeout = "1h"\n' + WIDE_EDGES + CAMERA)
    traffic.run(7)
    assert (sources(world), viewers(world, "h2"), is_held(world)) == (["0.0.0.0"], set(), True)
    assert alarm(world, "rival-source")["port"] == "s2-h2"


def test_a_booking_takes_the_room_of_the_rival_that_it_ends():
    world = build(profile('bandwidth = "6Mbps"'), shapes.from_links((1, 2), (2, 4)))
    world.hosts["h4"].join(GROUP)
    traffic = Traffic(world)
    traffic.start("h2", GROUP)
    traffic.run(2)
    assert book(world, CAMERA)["ok"]
    assert (sources(world), viewers(world, "h2"), is_held(world)) == (["0.0.0.0"], set(), True)


def test_a_stream_from_a_part_that_was_cut_off_is_ended_when_the_parts_merge():
    world = build(CAMERA, shapes.from_links((1, 4), (2, 4)))
    world.cut(world.cable(2, 4))
    world.run(2)
    world.hosts["h2"].send(GROUP)
    world.settle()
    assert sources(world) == ["0.0.0.0", "10.0.0.2"]
    world.mend(world.cable(2, 4))
    world.run(10)
    assert (sources(world), viewers(world, "h2")) == (["0.0.0.0"], set())


def test_another_vlan_and_a_channel_that_has_gone_keep_nobody_out():
    world = build("")
    book(world, CAMERA)
    world.hosts["h3"].join(GROUP)
    world.hosts["h3"].join(GROUP, vlan=7)
    traffic = Traffic(world)
    traffic.start("h2", GROUP)
    world.hosts["h2"].send(GROUP, vlan=7)
    traffic.run(0.3)
    assert (viewers(world, "h2"), viewers(world, "h2", vlan=7)) == (set(), {"h3"})
    unbook(world, "Camera")
    traffic.until(lambda: viewers(world, "h2") == {"h3"}, 0.3)


# Another address on the sender's port


@pytest.mark.parametrize(("pause", "longest_wait"), [(0, 1.5), (5, 0.2)])
def test_the_camera_takes_the_hold_from_a_stray_packet(pause, longest_wait):
    world = build(CAMERA, LINE)
    world.hosts["h1"].send(GROUP, source=STRAY)
    world.settle()
    world.run(pause)
    traffic = Traffic(world)
    traffic.start("h1", GROUP)
    traffic.until(lambda: viewers(world, "h1") == {"h4"}, longest_wait)
    traffic.run(5)
    assert (sources(world), is_held(world), alarm_kinds(world)) == (["10.0.0.1"], True, [])


@pytest.mark.parametrize("head_start", [0.1, 5])
def test_a_camera_that_is_sending_keeps_the_hold_until_it_stops(head_start):
    world = build(profile('bandwidth = "3Mbps"') + CAMERA, LINE)
    watch(world, 2)
    camera = Traffic(world)
    camera.start("h1", GROUP)
    camera.run(head_start)
    for _ in range(60):
        world.hosts["h1"].send(GROUP, source=STRAY)
        camera.run(0.1)
        assert (sources(world), viewers(world, "h1")) == (["10.0.0.1"], {"h4"})
    assert (alarm_kinds(world), viewers(world, "h1", source=STRAY)) == (["rival-source"], set())
    assert "takes one source" in alarm(world, "rival-source")["message"]
    camera.start("h1", GROUP, source=STRAY)  # in place of the camera's own address
    camera.until(lambda: viewers(world, "h1", source=STRAY) == {"h4"}, 3.5)
    assert sources(world) == [STRAY]


def test_of_two_sources_that_came_before_the_channel_the_live_one_is_kept():
    world = build("", LINE)
    world.hosts["h1"].send(GROUP, source=STRAY)
    traffic = Traffic(world)
    traffic.start("h1", GROUP)
    traffic.run(4)
    world.reload('sources.idle_timeout = "1h"\n' + WIDE_EDGES + CAMERA)
    traffic.run(0.3)
    assert (sources(world), viewers(world, "h1"), is_held(world)) == (["10.0.0.1"], {"h4"}, True)


# Refused, and then booked


@pytest.mark.parametrize("entry", [channel("Camera", GROUP), channel("Camera", GROUP, 1, [4]), CAMERA])
def test_a_refused_stream_is_let_in_as_soon_as_it_is_booked(entry):
    world = build(REFUSE)
    world.hosts["h4"].join(GROUP)
    traffic = Traffic(world)
    traffic.start("h1", GROUP)
    traffic.run(0.5)
    assert world.hosts["h4"].received == []
    assert book(world, entry, settle=False)["ok"]
    traffic.until(lambda: world.hosts["h4"].received, 0.3)
