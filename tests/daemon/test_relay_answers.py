"""What `why` and `verify` say of relayed streams. h1 sends on VLAN 10, and h4's port carries every VLAN."""

import struct

import pytest

from tests.daemon.test_relays import G6, G, build, join, relay, start
from tests.support import packets
from tests.support.bookings import channel
from tests.support.health import Traffic

ROOM_FOR_ONE = '[[profile]]\ngroups = ["239.0.0.0/8"]\nbandwidth = "6Mbps"\n'


def sending(world, group=G, sender="h1", **options):
    traffic = Traffic(world)
    traffic.start(sender, group, ttl=8, **options)
    traffic.run(1)
    return traffic


def causes(answer):
    return {(each["port"], each["member"]["vlan"]): each["cause"] for each in answer["answers"]}


@pytest.mark.parametrize("options", [{}, {"vlan": 10}, {"vlan": 20}, {"group": "News"}, {"host": "s2:s2-h2"}])
def test_a_relayed_viewer_is_receiving_however_it_is_asked_about(options):
    world = build(relay() + channel("News", G, vlan=10))
    join(world, "h2")
    answer = sending(world).why(**{"host": "10.0.0.2", "group": G} | options)
    assert answer["reason"].endswith("It is relayed from VLAN 10 to VLAN 20.")
    assert "is getting" in answer["reason"]
    assert (answer["cause"], answer["name"], answer["source"]["vlan"]) == ("receiving", "News", 10)
    assert (answer["member"]["vlan"], answer["member"]["name"]) == (20, "News")


def test_a_group_or_a_host_alone_is_followed_to_each_vlan():
    world = build(relay() + channel("News", G, vlan=10))
    join(world, "h2", "h5", ("h4", 10), ("h4", 30), ("h4", 40))
    traffic = sending(world)
    of_h4 = {("s4:s4-h4", 10): "receiving", ("s4:s4-h4", 30): "receiving", ("s4:s4-h4", 40): "policy"}
    everyone = of_h4 | {("s2:s2-h2", 20): "receiving", ("s4:s4-h5", 40): "policy"}
    assert causes(traffic.why(host="s4:s4-h4")) == of_h4
    assert causes(traffic.why(group=G)) == everyone
    assert causes(traffic.why(group="News")).keys() == {viewer for viewer in everyone if viewer[1] != 40}


@pytest.mark.parametrize("group", [G, "News"])
def test_a_vlan_that_is_in_no_relay(group):
    world = build(relay() + channel("News", G, vlan=10))
    join(world, "h5")
    answer = sending(world).why(host="10.0.0.5", group=group)
    assert answer["cause"] == "policy"
    assert "no relay takes" in answer["reason"]
    assert answer["reason"].endswith("to VLAN 40.")


def test_a_host_is_not_served_by_its_neighbours_copy_on_another_vlan():
    world = build()
    join(world, ("h4", 20))
    report = packets.v3_report((packets.TO_EX, G, ()), vlan=40, mac=bytes([2, 0, 0, 0, 0, 44]), source="10.0.0.44")
    world.hosts["h4"].emit(report)
    assert "no relay takes" in sending(world).why(host="10.0.0.44", group=G)["reason"]


def test_a_copy_without_room():
    world = build(relay() + ROOM_FOR_ONE, speed=10_000)
    traffic = sending(world)
    join(world, ("h4", 30), ("h4", 20))
    assert traffic.why(host="10.0.0.4", group=G, vlan=30)["cause"] == "receiving"
    answer = traffic.why(host="10.0.0.4", group=G, vlan=20)
    assert answer["cause"] == "no-bandwidth"
    assert "for VLAN 20, because the port gets it on another VLAN" in answer["reason"]
    assert world.verify()["problems"] == []


def test_a_stream_that_enters_on_the_viewers_port():
    world = build()
    join(world, ("h4", 20))
    answer = sending(world, sender="h4", vlan=10).why(host="s4:s4-h4", group=G)
    assert "is never sent back there, not even by the relay to VLAN 20" in answer["reason"]


@pytest.mark.parametrize(("group", "source", "what"), [("ff12::1:5", "fd00::1", "group"), (G6, "fe80::1", "source")])
def test_a_routed_relay_keeps_link_local_traffic_at_home(group, source, what):
    world = build(relay(routed=True))
    join(world, "h2", group=group)
    answer = sending(world, group, source=source).why(host="s2:s2-h2", group=group)
    assert answer["cause"] == "policy"
    assert answer["reason"].endswith(f"has a link-local {what}.")


def test_no_sender_no_join_and_a_source_filter():
    world = build()
    world.hosts["h2"].join(G, exclude=["10.0.0.1"])
    world.settle()
    assert "or in VLAN 10, from which it is relayed" in Traffic(world).why(host="10.0.0.2", group=G)["reason"]
    traffic = sending(world)
    assert traffic.why(host="10.0.0.2", group=G)["cause"] == "filtered"
    assert traffic.why(host="s3:s3-h3", group=G, vlan=10)["cause"] == "no-join"


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("group", [G, G6])
def test_verify_passes_sound_copies(routed, group):
    world = build(relay('[20, 30, "untagged"]', routed=routed))
    join(world, "h2", "h5", "h6", "h4", ("h4", 10), ("h4", 20), ("h4", 30), group=group)
    start(world, group)
    answer = world.verify()
    assert (answer["problems"], answer["streams"]) == ([], 1)


def alter(world, switch, old, new):
    (rule,) = [rule for rule in world.switches[switch].rules.values() if rule.table == 3 and old in rule.instructions]
    rule.instructions = rule.instructions.replace(old, new)


def set_vlan(vlan):
    return struct.pack("!IH", 0x80000C02, 0x1000 | vlan)


def problems(world):
    return {each["kind"]: each["message"] for each in world.verify()["problems"]}


def test_verify_finds_a_copy_with_the_wrong_tag():
    world = build()
    join(world, ("h4", 20), ("h4", 30))
    start(world)
    alter(world, 4, set_vlan(30), set_vlan(40))
    found = problems(world)
    assert found.keys() == {"altered", "leak", "black-hole"}
    assert "leaves by s4-h4 on VLAN 40, which did not ask" in found["leak"]
    assert "does not reach s4:s4-h4 on VLAN 30" in found["black-hole"]


def test_verify_finds_a_routed_copy_with_the_wrong_source_mac():
    world = build(relay(routed=True))
    join(world, "h2")
    start(world)
    sender = world.hosts["h1"]
    (copy,) = sender.reach(sender.frame(G, ttl=8))["h2"]
    alter(world, 2, copy[6:12], sender.mac)
    assert problems(world).keys() == {"altered", "black-hole"}
