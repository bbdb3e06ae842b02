"""Floods, unicast and VLANs, on in-memory switches."""

import networkx as nx
import pytest

from mcastd.lab import shapes
from tests.support import packets
from tests.support.reports import port, port_row
from tests.support.world import World

BPDU = packets.ethernet(bytes.fromhex("0180c2000000"), eth_type=38)


def learn(world, *names, **options):
    for name in names:
        world.hosts[name].emit(world.hosts[name].to(None, **options))
    world.settle()


def reached(world, sender, frame):
    """Each host's one copy, as its VLAN tag."""
    copies = world.walk([(world.hosts[sender].place, frame)])
    assert all(len(frames) == 1 and frames[0][:12] == frame[:12] for frames in copies.values())
    return {name: int.from_bytes(f[14:16]) if f[12:14] == b"\x81\0" else None for name, (f,) in copies.items()}


def hops(world, sender, receiver):
    before = sum(rule.packets for s in world.switches.values() for rule in s.rules.values() if rule.table == 0)
    sender.emit(sender.to(receiver))
    return (
        sum(rule.packets for s in world.switches.values() for rule in s.rules.values() if rule.table == 0) - before - 1
    )


@pytest.mark.parametrize(
    "group", ["224.0.0.251", "224.0.1.129", "239.255.255.250", "ff02::1:2", "ff02::1:ff00:3", "ff0e::181", "ff05::c"]
)
def test_flooded_groups_reach_every_other_host_once_and_make_no_state(group):
    world = World(shapes.mesh(6))
    world.hosts["h2"].join(group)
    world.hosts["h1"].send(group)
    world.settle()
    assert world.viewers(world.hosts["h1"], group) == world.hosts.keys() - {"h1"}
    assert (world.view("members"), world.view("streams"), world.view("status")["ignored"]) == ([], [], {})


def test_the_list_of_flooded_groups_can_be_replaced():
    world = World(shapes.ring(3), config='membership.flooded_groups = ["239.7.0.0/16", "239.7.7.7"]')
    assert [len(world.viewers(world.hosts["h1"], g)) for g in ("239.7.7.7", "224.0.0.5", "224.0.1.129")] == [2, 2, 0]


def test_unicast_takes_shortest_paths_without_the_controller_before_and_after_each_cut():
    shape = shapes.mesh(8)
    world = World(shape)
    learn(world, *world.hosts)
    for cable in [world.cable(1, 2), world.cable(3, 7), world.cable(5, 6), world.cable(1, 5)]:
        for a, sender in enumerate(world.hosts.values(), start=1):
            for b, receiver in enumerate(world.hosts.values(), start=1):
                assert world.receivers(sender, sender.to(receiver)) == {receiver.name} - {sender.name}
                assert hops(world, sender, receiver) == nx.shortest_path_length(shape, a, b)
        assert [switch.outbox for switch in world.switches.values()] == [[]] * 8
        world.after_each_change = lambda: [world.receivers(h, h.to(world.hosts["h1"])) for h in world.hosts.values()]
        world.cut(cable)
        shape.remove_edge(cable[0][0], cable[1][0])
        world.settle()


@pytest.mark.parametrize("seed", range(8))
def test_a_host_gets_each_frame_once_while_it_is_learnt_and_while_it_ages_out(seed):
    world = World(shapes.mesh(8), config='unicast.host_timeout = "10s"', seed=seed)
    empty, new = world.contents(), world.hosts["h1"]

    def check():
        assert all("h1" in world.receivers(host, host.to(new)) for host in world.hosts.values() if host is not new)

    world.after_each_change = check
    learn(world, "h1")
    assert [(row["port"], row["mac"]) for row in world.view("hosts")] == [("s1-h1", new.mac.hex(":"))]
    world.run(11)
    assert (world.view("hosts"), world.contents()) == ([], empty)


def test_a_host_can_move_and_come_back():
    world = World(shapes.ring(4))
    h1, h2, h3, _ = world.hosts.values()
    h3.mac = h1.mac
    for host in (h1, h3, h1):
        learn(world, host.name)
        world.run(0.3)
        assert world.receivers(h2, h2.to(h1)) == {host.name}


@pytest.mark.parametrize("seed", range(8))
def test_a_flapping_link_never_doubles_a_broadcast_and_the_flood_tree_does_not_move_back(seed):
    world = World(shapes.ring(5), config='protection.hold_down = "0s"', seed=seed)
    sender = world.hosts["h1"]
    world.after_each_change = lambda: "h1" in world.receivers(sender, sender.to(None)) and pytest.fail("an echo")
    for _ in range(20):
        world.cut(cable := world.random.choice(world.cables))
        world.run(world.random.choice([0, 0.05, 0.15]))
        world.mend(cable)
        world.run(world.random.choice([0, 0.05, 0.15]))
    world.settle()
    world.cut(world.cables[0])
    world.settle()
    floods = [row["floods"] for row in world.view("ports")]
    world.mend(world.cables[0])
    world.run(5)
    assert (len(world.receivers(sender, sender.to(None))), [row["floods"] for row in world.view("ports")]) == (
        4,
        floods,
    )


def test_after_a_restart_switches_that_have_yet_to_connect_make_no_loop():
    for late in ([2], [2, 3], [2, 3, 4], [1, 3]):
        world = World(shapes.ring(5))
        world.after_each_change = lambda world=world: [world.receivers(h, h.to(None)) for h in world.hosts.values()]
        world.restart(switches=[number for number in world.switches if number not in late])
        world.run(7)
        assert [row["port"] for row in world.view("ports") if row["kind"] == "edge" and "-s" in row["port"]] == []
        for number in late:
            world.connect(number)
            world.run(2)
        assert len(world.receivers(world.hosts["h1"], world.hosts["h1"].to(None))) == 4


def test_a_host_that_shows_up_on_two_ports_has_them_probed_for_a_loop():
    world = World(shapes.ring(3))
    cable = world.plug(1, 2)
    world.silent.update(cable)
    learn(world, "h3")
    world.run(1)
    world.silent.clear()
    world.switches[1].forward(cable[0][1], world.hosts["h3"].to(None), world.now)
    world.run(0.01)
    assert world.view("status")["links"] == 4


def test_bpdus_pass_even_a_blocked_or_access_port_and_other_link_protocols_do_not():
    world = World(shapes.ring(3), config=port("access = 100"))
    world.outside[:] = world.add_port(1, "z1"), world.add_port(3, "z2")
    world.run(2)
    assert port_row(world, "z2")["kind"] == "looped"
    world.hosts["h2"].emit(BPDU)
    world.drain()  # which would never end if the frame circled
    assert all(1 <= len(world.hosts[name].received) <= 5 for name in ("h1", "h3"))
    assert world.receivers(world.hosts["h1"], BPDU[:5] + b"\2" + BPDU[6:]) == set()

    ends = [world.hosts[name] for name in ("h1", "h3")]
    for host, place in zip(ends, world.outside, strict=True):  # the outside switch starts a spanning tree
        host.place = place
    for sender, receiver in (ends, ends[::-1]):
        world.run(0.6)
        receiver.received.clear()
        sender.emit(BPDU)
        world.drain()
        assert (receiver.received, port_row(world, "z2")["kind"]) == ([BPDU], "looped")


@pytest.mark.parametrize(("first", "second", "kind"), [([100], [100], "looped"), ([100], [200], "edge")])
def test_two_ports_to_one_outside_switch_loop_only_if_they_share_a_vlan(first, second, kind):
    world = World(shapes.ring(3), config=port(f"vlans = {first}", "z1") + port(f"vlans = {second}", "z2"))
    world.outside[:] = world.add_port(1, "z1"), world.add_port(3, "z2")
    for _ in range(4):
        world.run(5)
        assert port_row(world, "z2")["kind"] == kind


def test_a_loop_in_one_tagged_vlan_is_found_by_a_host_that_comes_round():
    world = World(shapes.ring(3))
    world.passes_outside = lambda frame: frame[12:16] == bytes.fromhex("81000064")
    places = world.add_port(1, "z1"), world.add_port(3, "z2")
    world.run(2)
    learn(world, "h2", vlan=100)
    world.outside[:] = places
    world.switches[1].forward(places[0][1], world.hosts["h2"].to(None, vlan=100), world.now)
    for _ in range(4):
        world.run(3)
        assert port_row(world, "z2")["kind"] == "looped"


def test_a_priority_tag_cannot_hide_another_vlans_tag():
    world = World(shapes.ring(3), config=port("vlans = ['untagged']") + port("access = 200", "s3-h3"))
    frame = world.hosts["h2"].to(None, vlan=0, eth_type=0x8100, payload=bytes.fromhex("00c8 88b5 0000"))
    assert reached(world, "h2", frame) == {}


VLANS = port("access = 100") + port("vlans = [100, '200-201']", "s3-h3") + port("access = 200\nvlans = [100]", "s4-h4")


@pytest.mark.parametrize(
    ("sender", "wire", "expected"),
    [
        ("h1", None, {"h5": None}),
        ("h1", 0, {"h5": None}),
        ("h1", 100, {"h2": None, "h3": 100, "h4": 100, "h5": 100}),
        ("h1", 200, {"h3": 200, "h4": None, "h5": 200}),
        ("h1", 300, {"h5": 300}),
        ("h2", None, {"h1": 100, "h3": 100, "h4": 100, "h5": 100}),
        ("h2", 0, {"h1": 100, "h3": 100, "h4": 100, "h5": 100}),
        ("h2", 100, {}),
        ("h2", 200, {}),
        ("h3", None, {}),
        ("h3", 300, {}),
        ("h4", None, {"h1": 200, "h3": 200, "h5": 200}),
    ],
)
def test_floods_unicast_and_streams_all_keep_to_their_vlan(ip, sender, wire, expected):
    world = World(
        shapes.ring(4), {"h1": 1, "h2": 1, "h3": 3, "h4": 3, "h5": 4}, VLANS.replace("s2-", "s1-").replace("s4-", "s3-")
    )
    source = world.hosts[sender]
    assert reached(world, sender, source.to(None, vlan=wire)) == expected
    for name, host in world.hosts.items():
        for vlan in (None, 100, 200, 300):
            host.join(ip.group, vlan=vlan)
            learn(world, name, vlan=vlan)
        host.received.clear()
    for name, tag in expected.items():
        assert reached(world, sender, source.to(world.hosts[name], vlan=wire)) == {name: tag}
    for host in world.hosts.values():
        host.received.clear()
    source.send(ip.group, vlan=wire)
    world.settle()
    first = {name: host.received for name, host in world.hosts.items() if host.received}
    if wire == 0 and sender == "h1":
        expected = dict.fromkeys(expected, 0)  # a stream on no VLAN keeps its priority tag
    assert first == {name: [source.frame(ip.group, vlan=tag)] for name, tag in expected.items()}
    assert reached(world, sender, source.frame(ip.group, vlan=wire)) == expected


def test_queries_keep_to_a_ports_vlans_and_reports_on_others_are_counted():
    world = World(shapes.ring(4), config=VLANS)
    assert [{query.vlan for query in world.hosts[h].queries} for h in ("h2", "h3", "h4")] == [
        {None},
        {100, 200, 201},
        {None, 100},
    ]
    world.hosts["h2"].join("239.1.1.1")
    world.hosts["h2"].join("239.1.1.1", vlan=200)
    world.drain()
    assert ([row["vlan"] for row in world.view("members")], port_row(world)["ignored"]) == (
        [100],
        {"VLAN not allowed on the port": 1},
    )


def test_a_host_cannot_send_to_a_locator():
    world = World(shapes.ring(3), config=port("access = 100"))
    learn(world, "h2")
    locator = bytes.fromhex(world.view("hosts")[0]["locator"].replace(":", ""))
    assert world.receivers(world.hosts["h1"], packets.ethernet(locator, vlan=100)) == set()


def test_past_the_limit_a_ports_new_hosts_are_only_flooded_to(logs):
    world = World(shapes.ring(3), config=port("max_hosts = 2"))
    for number in range(50):
        world.hosts["h2"].emit(packets.ethernet(b"\xff" * 6, bytes([2, 9, 0, 0, 0, number])))
    learn(world, "h3")
    assert [row["port"] for row in world.view("hosts")] == ["s2-h2", "s2-h2", "s3-h3"]
    assert [line["reason"] for line in logs if line["event"] == "host refused"] == ["too many hosts on one port"]
    assert world.receivers(world.hosts["h1"], packets.ethernet(bytes([2, 9, 0, 0, 0, 49]))) == {"h2", "h3"}


def test_a_ports_kind_can_be_fixed():
    world = World(shapes.ring(3), config=port('kind = "edge"', "s1-s2") + port('kind = "trunk"', "s3-h3"))
    world.run(10)
    assert [port_row(world, name)["kind"] for name in ("s1-s2", "s2-s1", "s3-h3")] == ["edge", "trunk", "trunk"]
    assert (world.view("status")["links"], world.receivers(world.hosts["h1"], world.hosts["h1"].to(None))) == (
        2,
        {"h2"},
    )
