"""Relays on in-memory switches: who gets which copy. h1 sends on VLAN 10, and h4's port carries every VLAN."""

import pytest

from mcastd.lab import shapes
from mcastd.model.ports import OWN_MAC_PREFIX
from tests.support import packets
from tests.support.bookings import book, channel
from tests.support.health import Traffic, alarm, alarm_kinds
from tests.support.world import World

G, G6, OTHER = "239.1.0.1", "ff05::1:1", "239.2.0.1"
SQUARE = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4))
HOSTS = {"h1": 1, "h2": 2, "h3": 3, "h4": 4, "h5": 4, "h6": 1}
ACCESS = {"h1": 10, "h2": 20, "h3": 30, "h5": 40, "h6": 20}
PORTS = 'sources.idle_timeout = "1h"\n' + "".join(
    f'[[port]]\nname = "*-{host}"\naccess = {vlan}\n' for host, vlan in ACCESS.items()
)


def relay(to='[20, "30-39"]', source=10, routed=False):
    groups = '["239.1.0.0/16", "ff05::/16", "ff12::1:0/112"]'
    return f"[[relay]]\ngroups = {groups}\nfrom_vlan = {source}\nto_vlans = {to}\nrouted = {str(routed).lower()}\n"


def build(extra=None, **options):
    return World(SQUARE, HOSTS, PORTS + (relay() if extra is None else extra), **options)


def join(world, *wishes, group=G):
    """Each wish is a host's name, or that and the tag of its report."""
    for wish in wishes:
        name, tag = (wish, None) if isinstance(wish, str) else wish
        world.hosts[name].join(group, vlan=tag)
        world.settle()


def start(world, group=G, sender="h1", **options):
    world.hosts[sender].send(group, **options)
    world.settle()


def tag_of(frame):
    return int.from_bytes(frame[14:16]) & 0xFFF if frame[12:14] == b"\x81\x00" else None


def copies(world, group=G, sender="h1", **options):
    """The tag of each copy that each host would get of one packet."""
    world.check_tables()
    host = world.hosts[sender]
    reached = host.reach(host.frame(group, ttl=8, **options))
    return {name: sorted(map(tag_of, frames), key=lambda tag: tag or 0) for name, frames in reached.items()}


@pytest.mark.parametrize("group", [G, G6])
@pytest.mark.parametrize("joins_first", [True, False])
def test_each_listed_vlan_gets_one_unchanged_copy_of_one_stream(group, joins_first):
    world = build()
    if not joins_first:
        start(world, group)
    join(world, "h2", "h3", "h5", "h6", ("h4", 30), ("h4", 10), ("h4", 20), ("h4", 40), group=group)
    start(world, group)
    assert copies(world, group) == {"h2": [None], "h3": [None], "h6": [None], "h4": [10, 20, 30]}
    assert world.hosts["h2"].received == [world.hosts["h1"].frame(group)]
    assert [row["vlan"] for row in world.view("streams")] == [10]


def test_a_leave_on_one_vlan_ends_only_that_copy():
    world = build()
    join(world, ("h4", 20), ("h4", 30))
    start(world)
    world.hosts["h4"].leave(G, vlan=20)
    world.run(3)
    assert copies(world) == {"h4": [30]}
    world.hosts["h4"].leave(G, vlan=30)
    world.run(3)
    assert (copies(world), world.view("streams")[0]["egresses"]) == ({}, [])


def test_nothing_else_crosses_and_nothing_comes_back():
    world = build()
    join(world, "h2", group=OTHER)
    join(world, "h1", "h3", "h6")
    start(world, OTHER)
    start(world, sender="h2")
    assert (copies(world, OTHER), copies(world, sender="h2")) == ({}, {"h6": [None]})


def test_a_source_filter_applies_across_a_relay():
    world = build()
    world.hosts["h2"].join(G, include=["10.0.0.1"])
    world.hosts["h3"].join(G, exclude=["10.0.0.1"])
    start(world)
    assert copies(world) == {"h2": [None]}


@pytest.mark.parametrize("sent_with", [None, 0])
def test_untagged_traffic_is_relayed_with_or_without_a_priority_tag(sent_with):
    world = World(SQUARE, HOSTS, '[[port]]\nname = "*-h2"\naccess = 20\n' + relay(source='"untagged"'))
    join(world, "h2", "h3", ("h4", 30))
    start(world, vlan=sent_with)
    assert copies(world, vlan=sent_with) == {"h2": [None], "h3": [sent_with], "h4": [30]}


def test_a_viewer_gets_only_the_relayed_stream_where_its_own_vlan_has_the_same():
    world = build()
    join(world, "h2")
    start(world, sender="h6", source="10.0.0.1")
    assert copies(world, sender="h6", source="10.0.0.1") == {"h2": [None]}
    start(world)
    assert (copies(world), copies(world, sender="h6", source="10.0.0.1")) == ({"h2": [None]}, {})


@pytest.mark.parametrize(("group", "ttl_at"), [(G, 22), (G6, 21)])
def test_a_routed_copy_has_the_fabrics_mac_and_a_lower_ttl(group, ttl_at):
    world = build(relay(routed=True))
    join(world, "h2", ("h4", 10), ("h4", 20), group=group)
    start(world, group)
    sender = world.hosts["h1"]

    def reach(ttl):
        return sender.reach(sender.frame(group, ttl=ttl))

    ((routed,), (own, _)) = reach(5)["h2"], sorted(reach(5)["h4"], key=tag_of)
    assert (routed[6:9], routed[ttl_at]) == (OWN_MAC_PREFIX, 4)
    assert (own[6:12], own[ttl_at + 4]) == (sender.mac, 5)
    assert {name: list(map(tag_of, frames)) for name, frames in reach(1).items()} == {"h4": [10]}


@pytest.mark.parametrize(("group", "source"), [("ff12::1:5", "fd00::1"), (G6, "fe80::1"), (G, "169.254.0.1")])
@pytest.mark.parametrize("routed", [False, True])
def test_link_local_traffic_stays_at_home_only_if_the_relay_is_routed(group, source, routed):
    world = build(relay(routed=routed))
    join(world, "h2", group=group)
    start(world, group, source=source)
    assert copies(world, group, source=source) == ({} if routed else {"h2": [None]})


def test_rules_and_static_joins_are_those_of_the_viewers_vlan():
    rule = '[[rule]]\naction = "deny"\nto = "receive"\nvlans = [30]\n'
    static = '[[port]]\nname = "*-h4"\nstatic = [{ group = "239.1.0.0/24", vlan = 35 }]\n'
    world = build(relay() + rule + static + f'[[port]]\nname = "*-h6"\nstatic = [{{ group = "{G}" }}]\n')
    join(world, "h3")
    start(world)
    assert copies(world) == {"h4": [35], "h6": [None]}


def test_a_reload_adds_changes_and_removes_a_relay():
    world = build("")
    join(world, "h2", "h3")
    start(world)
    both = {"h2": [None], "h3": [None]}
    for config, expected in ((relay(), both), (relay(routed=True), both), (relay("[30]"), {"h3": [None]}), ("", {})):
        world.reload(PORTS + config)
        world.settle()
        assert copies(world) == expected


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("profile", ["", '[[profile]]\ngroups = ["239.1.0.0/16"]\nbandwidth = "1Mbps"\n'])
def test_a_restart_changes_no_copy_until_a_viewer_fails_to_answer(routed, profile):
    config = relay(routed=routed) + profile
    world = build(config)
    join(world, "h2", "h3", ("h4", 10), ("h4", 20), ("h4", 30))
    start(world)
    sender = world.hosts["h1"]
    before = sender.reach(sender.frame(G, ttl=8))
    seen = []
    world.after_each_change = lambda: seen.append(sender.reach(sender.frame(G, ttl=8)) == before)
    del world.hosts["h4"].wishes[G, 20]
    world.restart(PORTS + config, settle=False)
    world.run(2)
    assert all(seen)
    assert sender.reach(sender.frame(G, ttl=8)) == before
    world.run(30)
    assert copies(world) == {"h2": [None], "h3": [None], "h4": [10, 30]}


def test_a_restart_without_the_relay_ends_its_copies():
    world = build()
    join(world, "h2", ("h4", 10), ("h4", 20))
    start(world)
    world.restart(PORTS)
    world.run(5)
    assert copies(world) == {"h4": [10]}


def test_each_copy_on_a_port_needs_room_and_a_link_needs_it_once():
    profile = '[[profile]]\ngroups = ["239.0.0.0/8"]\nbandwidth = "3Mbps"\nprotection = "none"\n'
    world = build(relay() + profile, speed=10_000)
    join(world, ("h4", 10), group=OTHER)
    start(world, OTHER)
    join(world, ("h4", 30), ("h4", 20), ("h4", 10))
    start(world, G)
    assert len(copies(world)["h4"]) == 2
    assert sum(sum(link["reserved_bps"]) for link in world.view("links")) == 12_000_000
    world.run(3)
    assert "has too little free bandwidth for another copy" in alarm(world, "viewer-refused")["message"]
    world.hosts["h4"].leave(OTHER, vlan=10)
    world.run(8)
    assert copies(world) == {"h4": [10, 20, 30]}
    assert "viewer-refused" not in alarm_kinds(world)


def test_a_later_copy_never_takes_the_room_of_an_earlier_one():
    world = build(relay() + '[[profile]]\ngroups = ["239.0.0.0/8"]\nbandwidth = "6Mbps"\n', speed=10_000)
    start(world)
    join(world, ("h4", 30), ("h4", 10), ("h4", 20))
    assert copies(world) == {"h4": [30]}
    world.hosts["h4"].leave(G, vlan=30)
    world.run(3)
    assert copies(world) == {"h4": [10]}


def test_a_router_on_the_source_vlan_hears_of_the_first_join_and_the_last_leave():
    world = build(relay() + '[[port]]\nname = "*-h1"\nrouter = true\n')
    router = world.hosts["h1"]

    def changes():
        world.run(4)
        records = {record[:2] for each in router.heard if each.kind == "report" for record in each.records}
        router.heard.clear()
        return {record for record in records if record[0] in (packets.TO_EX, packets.TO_IN)}

    join(world, "h2", "h3", "h5")
    assert changes() == {(packets.TO_EX, G)}
    world.hosts["h2"].leave(G)
    assert changes() == set()
    world.reload(PORTS + relay("[20]") + '[[port]]\nname = "*-h1"\nrouter = true\n')
    assert changes() == {(packets.TO_IN, G)}


def test_a_router_on_a_viewers_vlan_draws_nothing_through_the_relay():
    world = build(relay() + '[[port]]\nname = "*-h2"\nrouter = true\n')
    start(world)
    assert copies(world) == {}


def test_a_relayed_viewer_has_a_sender_and_misses_it_when_it_stops():
    world = build(relay() + channel("News", G, on_air=False))
    join(world, "h2")
    world.run(5)
    assert "no sender there, or on VLAN 10" in alarm(world, "no-source")["message"]
    traffic = Traffic(world)
    traffic.start("h1", G)
    traffic.run(8)
    assert world.view("alarms") == []
    traffic.stop("h1", G)
    traffic.run(6)
    assert [(each["kind"], each["severity"]) for each in world.view("alarms")] == [("stream-silent", "critical")]


def test_a_booking_counts_the_viewers_that_wait_for_it_on_other_vlans():
    world = build(relay() + '[[profile]]\ngroups = ["239.2.0.0/16"]\nbandwidth = "6Mbps"\n', speed=10_000)
    join(world, ("h4", 10), group=OTHER)
    start(world, OTHER)
    join(world, ("h4", 20))
    show = channel("News", G, 1, bandwidth="6Mbps", priority=1)
    assert [row["group"] for row in book(world, show, dry_run=True)["displaced"]] == [OTHER]


def test_a_channel_that_is_off_air_holds_a_relayed_port_quietly():
    world = build()
    assert book(world, channel("News", G, 1, [2], vlan=10, on_air=False))["ok"]
    world.run(8)
    assert world.view("alarms") == []
    start(world)
    assert copies(world) == {"h2": [None]}
