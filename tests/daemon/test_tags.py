"""Every form of VLAN tag, and the addresses that frames have on their way in and out."""

import pytest

from tests.support import packets
from tests.support.packets import TO_EX
from tests.support.reports import V4, build, emit, port, port_row

FORMS = {
    "802.1ad": "88a8 0064",
    "QinQ": "88a8 0064 8100 0007",
    "802.1Q twice": "8100 0064 8100 0007",
}


@pytest.fixture
def world():
    world = build()
    for switch in world.switches.values():
        switch.rules.vlan_limit = 2
    return world


def tags_of(host, kind):
    """The tags of what a host has heard since the last call."""
    frames = [frame for frame in host.heard_frames if packets.read_control(frame).kind == kind]
    host.heard_frames.clear()
    return {packets.split_tags(frame)[0] for frame in frames}


def join(world, ip, tags, at="h2"):
    emit(world, packets.v3_report((TO_EX, ip.group, ()), tags=tags, mac=world.hosts[at].mac), at)


@pytest.mark.parametrize("form", FORMS)
def test_a_stream_keeps_its_tags_and_its_viewer_is_queried_with_them_even_after_a_restart(world, ip, form):
    tags = bytes.fromhex(FORMS[form])
    sender, viewer, _ = world.hosts.values()
    join(world, ip, tags)
    sender.send(ip.group, tags=tags)
    world.settle()
    assert viewer.received == [sender.frame(ip.group, tags=tags)]
    assert world.viewers(sender, ip.group, tags=tags) == {"h2"}
    assert [row["vlan"] for row in world.view("streams")] == [100]
    world.run(32)
    assert tags in tags_of(viewer, "query")
    assert tags not in tags_of(sender, "query")
    world.restart(settle=False)
    world.run(2)
    assert tags in tags_of(viewer, "query")


def test_a_form_that_is_no_longer_heard_is_forgotten(world):
    tags = bytes.fromhex(FORMS["QinQ"])
    viewer = world.hosts["h2"]
    join(world, V4, tags)
    world.run(270)
    tags_of(viewer, "query")
    world.run(130)
    assert tags not in tags_of(viewer, "query")
    world.check_tables()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sign", [packets.query, packets.pim_hello])
def test_a_router_hears_reports_with_its_own_tags(world, ip, form, sign):
    tags = bytes.fromhex(FORMS[form])
    join(world, ip, bytes.fromhex("8100 0064"))
    emit(world, sign(ip.neighbours + "1", tags=tags), "h3")
    assert tags in tags_of(world.hosts["h3"], "report")


def test_a_migrant_is_queried_with_its_own_tags(world, ip):
    tags = bytes.fromhex(FORMS["QinQ"])
    join(world, ip, tags)
    host = world.hosts["h2"]
    host.place = world.add_port(3, "vnet")
    world.run(35)
    tags_of(host, "query")
    emit(world, packets.rarp(host.mac))
    assert tags in tags_of(host, "query")


def test_inner_vlans_are_limited_and_go_with_their_port(world):
    before = world.contents()
    for inner in range(1, 70):
        join(world, V4, bytes.fromhex("88a8 0064 8100") + inner.to_bytes(2))
    assert port_row(world)["ignored"] == {"too many inner VLANs": 5}
    world.cut([world.hosts["h2"].place])
    world.mend([world.hosts["h2"].place])
    world.run(2)
    assert world.contents() == before


def test_a_priority_tag_reaches_the_viewers_also_after_a_restart(ip):
    world = build(port("vlans = ['untagged']", "s3-h3"))
    sender, *viewers = world.hosts.values()
    for viewer in viewers:
        viewer.join(ip.group)
    world.settle()
    sender.send(ip.group, vlan=0xA000)
    world.settle()
    assert [viewer.received for viewer in viewers] == [[sender.frame(ip.group, vlan=0xA000)]] * 2

    def both_get_it():
        assert world.viewers(sender, ip.group, vlan=0xA000) == {"h2", "h3"}

    world.after_each_change = both_get_it
    world.restart()
    both_get_it()
    assert world.verify()["problems"] == []


def test_a_stream_that_came_as_unicast_leaves_as_multicast(ip):
    world = build()
    sender, viewer, _ = world.hosts.values()
    viewer.join(ip.group)
    world.settle()
    frame = sender.frame(ip.group)
    for _ in range(2):  # through the daemon, and then through the switches
        emit(world, packets.HOST_MAC + frame[6:], "h1")
        world.settle()
    assert viewer.received == [frame, frame]


@pytest.mark.parametrize(("group", "is_exact"), [("239.255.255.250", True), ("ff02::1:ff00:2", False)])
def test_a_flooded_group_that_came_as_unicast_to_the_source_of_reports_reaches_everyone(group, is_exact):
    world = build(port("router = true", "s1-h1"))
    upstream, viewer, _ = world.hosts.values()
    viewer.join(group)
    world.drain()
    frame = upstream.frame(group)
    emit(world, upstream.heard_frames[-1][6:12] + frame[6:], "h1")
    assert viewer.received == [frame if is_exact else b"\xff" * 6 + frame[6:]]


def test_nothing_leaves_a_port_from_the_mac_zero(ip):
    world = build(port("router = true", "vhost"))
    world.hosts["h2"].join(ip.group)
    host = world.add_host("vm", 3)
    world.set_ports([host.place], name=b"vhost", mac=bytes(6))
    frames = []
    host.on_frame = frames.append
    world.run(2)
    assert {"query", "report", None} <= {getattr(packets.read_control(frame), "kind", None) for frame in frames}
    assert all(any(frame[6:12]) and not frame[6] & 1 for frame in frames)


def test_ptp_over_ethernet_is_flooded_but_its_peer_delay_stays_on_the_link(world):
    sender = world.hosts["h1"]
    for destination, reached in (("011b19000000", {"h2", "h3"}), ("0180c200000e", set())):
        frame = packets.ethernet(bytes.fromhex(destination), sender.mac, eth_type=0x88F7)
        assert world.receivers(sender, frame) == reached
