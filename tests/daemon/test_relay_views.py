"""Relays in the lists, and channels across them. h1 sends on VLAN 10, and h4's port carries every VLAN."""

import pytest

from mcastd.cli.render.viewers import describe_viewer
from mcastd.views.brief import brief_streams
from mcastd.views.lists import rows
from tests.daemon.test_relays import HOSTS, PORTS, SQUARE, G, build, copies, join, relay, start
from tests.support.bookings import book, channel
from tests.support.world import World


def listed(world, name, /, **query):
    return [row for row in rows(name, world.queries, world.now, query) if row]


def test_viewers_have_their_vlans_and_are_found_by_them():
    world = build()
    join(world, "h2", ("h4", 30), ("h4", 10))
    start(world)

    def vlans(**query):
        return {row["port"]: sorted(row["vlans"]) for row in listed(world, "viewers", **query)}

    assert vlans() == vlans(vlan="10") == {"s2-h2": [20], "s4-h4": [10, 30]}
    assert vlans(vlan="20") == {"s2-h2": [20]}
    for vlan, count in (("10", 1), ("30", 1), ("31", 0)):
        assert len(listed(world, "streams", vlan=vlan)) == count
        assert len(list(filter(None, brief_streams(world.queries, {"vlan": vlan})))) == count


def test_a_refused_copy_makes_its_stream_partial():
    world = build(relay() + '[[profile]]\ngroups = ["239.0.0.0/8"]\nbandwidth = "6Mbps"\n', speed=10_000)
    start(world)
    join(world, ("h4", 30))
    assert listed(world, "streams")[0]["state"] == "forwarding"
    join(world, ("h4", 20))
    (stream,) = listed(world, "streams")
    (viewer,) = listed(world, "viewers")
    assert (stream["state"], stream["reaches_nobody"], viewer["refused_vlans"]) == ("partial", False, [20])
    assert "to VLAN 30 + VLAN 20 (lacks bandwidth)" in next(describe_viewer("s4", viewer, stream["vlan"]))


def test_a_channel_names_and_counts_the_joins_on_relayed_vlans_only():
    world = build(relay() + channel("News", G, vlan=10))
    join(world, "h2", "h5")
    assert {row["vlan"]: row["name"] for row in listed(world, "members")} == {20: "News", 40: None}
    assert [row["vlan"] for row in listed(world, "events", viewers="true", name="News")] == [20]
    assert listed(world, "channels")[0]["viewers"] == 1


@pytest.mark.parametrize("news", [channel("News", G, 1), channel("News", G, vlan=10)])
def test_a_channel_is_joined_and_left_by_name_on_an_access_vlan(news):
    world = build(relay() + news)
    request = {"switch": "s2", "port": "s2-h2", "group": "News"}
    world.join(request)
    start(world)
    assert copies(world) == {"h2": [None]}
    world.leave(request)
    world.settle()
    assert copies(world) == {}


def test_an_untagged_channel_is_joined_by_name_through_a_relay():
    config = '[[port]]\nname = "*-h2"\naccess = 20\n' + relay(source='"untagged"') + channel("News", G, 1)
    world = World(SQUARE, HOSTS, config)
    world.join({"switch": "s2", "port": "s2-h2", "group": "News"})
    start(world)
    assert copies(world) == {"h2": [None]}


def test_a_booking_holds_a_path_to_an_access_vlan_while_a_relay_leads_there():
    world = build(speed=10_000)
    book(world, channel("News", G, 1, to=[2, 4], bandwidth="2Mbps"))
    (news,) = listed(world, "channels")
    assert (news["problems"], news["legs"][0]["held"]) == ([], True)
    assert [(row["vlans"], row["booked_by"]) for row in listed(world, "viewers")] == [([20], "News"), ([10], "News")]
    start(world)
    assert copies(world) == {"h2": [None], "h4": [10]}
    world.reload(PORTS + relay("[30]"))
    world.settle()
    assert listed(world, "channels")[0]["problems"] == ["s2:s2-h2 does not carry VLAN 10"]
    assert copies(world) == {"h4": [10]}
