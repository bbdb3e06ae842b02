"""Viewers that move. Unless a test says so they answer no query, so only a presumed join can bring their streams."""

import pytest

from mcastd.lab import shapes
from tests.support import packets
from tests.support.packets import ALLOW, TO_EX, TO_IN
from tests.support.reports import V4, arriving, build, emit, heard, port, records, send, sources
from tests.support.world import World

MODES = ['mode = "bridge"', 'mode = "normal"', 'mode = "drop"', 'mode = "table"\ntable = 20']


def report(world, ip, kind=TO_EX, letters="", group=None, **options):
    """h2 reports, without wishing for the group, and so will not answer a query about it."""
    host = world.hosts["h2"]
    record = kind, group or ip.group, sources(ip, letters)
    emit(world, packets.v3_report(record, mac=host.mac, source=ip.neighbours + "2", **options))


def new_port(world, name="vnet", switch=3):
    place = world.add_port(switch, name)
    world.run(35)
    return place


def move(world, place, **options):
    """h2 moves, and is announced once. Returns its old port."""
    host = world.hosts["h2"]
    old, host.place = host.place, place
    host.heard.clear()
    host.heard_frames.clear()
    emit(world, packets.rarp(host.mac, **options))
    return old


def member_ports(world):
    return [row["port"] for row in world.view("members")]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("deleted", ["before", "after"])
def test_streams_follow_at_once_with_their_filter_and_end_unless_the_host_answers(ip, mode, deleted):
    world = build(f"[unicast]\n{mode}")
    send(world, ip, "ab")
    report(world, ip, TO_EX, "b")
    place = new_port(world)
    if deleted == "before":
        world.delete_port(world.hosts["h2"].place)
        world.hosts["h2"].place = None
        world.run(5)
    old = move(world, place)
    assert arriving(world, ip, "ab") == "a"
    assert heard(world, ip, "query")
    if deleted == "after":
        world.delete_port(old)
    world.run(10)
    assert arriving(world, ip, "ab") == "a"
    world.run(3)
    assert (arriving(world, ip, "ab"), member_ports(world)) == ("", [])


@pytest.mark.parametrize("has_rival", [False, True])
def test_a_host_that_answers_keeps_its_streams_and_its_old_port_loses_them(ip, has_rival):
    world = build(port("router = false", "*"))
    send(world, ip)
    world.hosts["h2"].join(ip.group)
    place = new_port(world)
    if has_rival:
        world.switches[3].forward(place[1], packets.query(ip.neighbours + "1"), world.now)
        world.drain()
    move(world, place)
    queries = [frame for frame in world.hosts["h2"].heard_frames if (frame[12:14] == b"\x08\x00") == (ip is V4)]
    is_for_it_alone = [frame[:6] == world.hosts["h2"].mac for frame in queries]
    assert all(is_for_it_alone) if has_rival else not is_for_it_alone[0]  # once it has answered, the port has a member
    world.run(3)
    assert member_ports(world) == ["vnet"]
    world.run(100)
    assert arriving(world, ip) == "a"


def test_any_frame_shows_a_move_to_the_bridge(ip):
    world = build()
    send(world, ip)
    report(world, ip)
    host = world.hosts["h2"]
    host.place = new_port(world)
    emit(world, host.to(None))
    assert arriving(world, ip) == "a"


def test_a_port_that_is_still_being_probed_takes_a_migrant(ip):
    world = build()
    send(world, ip)
    report(world, ip)
    place = world.add_port(3, "vnet")
    world.drain()
    move(world, place)
    assert arriving(world, ip) == "a"


def test_a_host_may_move_on_before_it_has_answered(ip):
    world = build()
    send(world, ip)
    report(world, ip)
    first, second = new_port(world), new_port(world, "vnet2", 1)
    for place in (first, second, first):
        move(world, place)
        assert arriving(world, ip) == "a"
        world.run(3)


def test_only_the_movers_own_joins_follow_and_its_neighbours_keep_theirs(ip):
    world = build()
    for number in (1, 2, 3):
        send(world, ip, group=ip.other(number))
    neighbour = world.add_host("neighbour", 2)
    neighbour.place = world.hosts["h2"].place
    report(world, ip, group=ip.other(1))
    report(world, ip, group=ip.other(3))
    for number in (1, 2, 3):
        neighbour.join(ip.other(number))
    report(world, ip, TO_IN, group=ip.other(3))
    move(world, new_port(world))
    assert [arriving(world, ip, group=ip.other(number)) for number in (1, 2, 3)] == ["a", "", ""]
    world.run(5)
    assert [arriving(world, ip, group=ip.other(number), at="neighbour") for number in (1, 2)] == ["a", "a"]


@pytest.mark.parametrize(
    "config",
    [
        port("access = 200", "vnet"),
        port("vlans = [200]", "vnet"),
        port("max_groups = 0", "vnet"),
        '[[rule]]\naction = "deny"\nto = "receive"\nport = "vnet"',
        '[[rule]]\naction = "deny"\nto = "receive"\nport = "vnet"\nhosts = ["10.0.0.2", "fe80::2"]',
    ],
)
def test_the_new_ports_policy_decides(ip, config):
    world = build(config)
    send(world, ip)
    report(world, ip)
    move(world, new_port(world))
    assert (arriving(world, ip), "vnet" in member_ports(world)) == ("", False)


@pytest.mark.parametrize(
    ("old", "tag", "new", "follows"),
    [
        ("access = 100", None, "access = 100", True),
        ("vlans = [100]", 100, "access = 100", True),
        ("vlans = [100]", 100, "vlans = [100]", True),  # the RARP has no tag, even so
        ("access = 100", None, "vlans = [100, 'untagged']", False),
    ],
)
def test_a_host_keeps_to_its_vlan(ip, old, tag, new, follows):
    world = build(port(old) + port(new, "vnet"))
    report(world, ip, vlan=tag)
    move(world, new_port(world))
    assert [row["vlan"] for row in world.view("members") if row["port"] == "vnet"] == [100] * follows
    assert (tag in {query.vlan for query in heard(world, ip, "query")}) or new == "access = 100"


def test_a_source_specific_join_follows_and_is_reported_upstream_where_no_trunk_leads(ip):
    shape = shapes.ring(3)
    shape.remove_edges_from(list(shape.edges(3)))
    world = World(shape, config=port("router = true", "s3-h3"))
    report(world, ip, ALLOW, "a", group=ip.ssm)
    place = new_port(world)
    world.delete_port(world.hosts["h2"].place)
    world.hosts["h2"].place = None
    world.run(2)
    records(world, ip)
    move(world, place)
    assert records(world, ip) == [(ALLOW, ip.ssm, tuple(sources(ip, "a")))]


def test_a_presumed_join_takes_nothing_from_the_ports_other_hosts(ip):
    world = build()
    send(world, ip, "ab")
    report(world, ip, TO_EX, "a")
    emit(world, packets.v3_report((TO_EX, ip.group, sources(ip, "b"))), "h3")
    move(world, world.hosts["h3"].place)
    assert world.view("members")[-1]["sources"] == []
    world.run(100)
    assert arriving(world, ip, "ab", at="h3") == "ab"


def test_joins_are_forgotten_a_minute_after_their_port(ip):
    world = build()
    send(world, ip)
    report(world, ip)
    place = new_port(world)
    world.delete_port(world.hosts["h2"].place)
    world.hosts["h2"].place = None
    world.run(61)
    move(world, place)
    assert arriving(world, ip) == ""


def test_a_new_host_is_queried_and_gets_what_it_had_joined_unheard(ip):
    world = build()
    send(world, ip)
    world.run(40)
    host = world.hosts["h2"]
    host.wishes[ip.group, None] = True, ()
    emit(world, host.to(None))
    assert arriving(world, ip) == "a"


@pytest.mark.parametrize("macs", [1, 200])
def test_flapping_and_crowds_cause_few_queries_and_leave_no_viewer_dark(ip, macs):
    world = build()
    send(world, ip)
    host = world.hosts["h2"]
    host.join(ip.group)
    places = [new_port(world), host.place]
    host.heard.clear()
    for step in range(100):
        host.place = places[step % 2]
        emit(world, packets.rarp(host.mac))
        emit(world, packets.rarp(host.mac[:4] + (0x100 + step % macs).to_bytes(2)))
        world.run(0.05)
    general = [query for query in heard(world, ip, "query") if query.group is None]
    assert 4 <= len(general) <= 2 * 2 * (4 + 3)  # two ports, and two budgets on each
    for _ in range(15):
        world.run(1)
        assert arriving(world, ip) == "a"


def sender_at_new_port(ip):
    """h2 sends to h1. Returns the world, h2, and a port on another switch."""
    world = build()
    world.hosts["h1"].join(ip.group)
    place = new_port(world)
    world.hosts["h2"].send(ip.group)
    world.settle()
    return world, world.hosts["h2"], place


@pytest.mark.parametrize("sends_first", [False, True])
def test_a_sender_that_announces_its_move_need_not_wait_for_its_old_port(ip, sends_first):
    world, host, place = sender_at_new_port(ip)
    host.place = place
    if sends_first:
        host.send(ip.group)
        world.drain()
    move(world, place)
    host.send(ip.group)
    world.run(0.05)
    assert world.viewers(host, ip.group) == {"h1"}
    world.check_tables()


@pytest.mark.parametrize("flaw", ["another MAC", "long ago", "it went back"])
def test_no_other_announcement_takes_a_stream_from_its_sender(ip, flaw):
    world, host, place = sender_at_new_port(ip)
    rival = world.add_host("rival", 3)
    rival.place = place
    if flaw != "another MAC":
        rival.mac = host.mac
    emit(world, packets.rarp(rival.mac), "rival")
    world.run(6 if flaw == "long ago" else 0.1)
    if flaw == "it went back":
        emit(world, packets.rarp(host.mac))
    rival.send(ip.group, source=host.address_for(ip.group))
    world.run(0.05)
    assert world.viewers(host, ip.group) == {"h1"}


def test_a_rarp_that_waits_for_its_port_is_dropped_if_the_host_moves_on():
    world = build()
    host = world.hosts["h2"]
    place = world.add_port(3, "vnet")
    world.drain()
    move(world, move(world, place))
    world.run(1)
    assert world.receivers(world.hosts["h1"], world.hosts["h1"].to(host)) == {"h2"}
