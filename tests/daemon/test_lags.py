"""LAGs as edges, towards an outside switch that aggregates their members and one that doesn't."""

from collections import Counter

import pytest

from mcastd.lab import shapes
from mcastd.model.database import Bond
from mcastd.model.frames import decode_frame, with_vlan
from tests.support import packets
from tests.support.database import OVSDB, Database, vlans
from tests.support.hub import Hub
from tests.support.reports import findings, port, port_row
from tests.support.world import World

GROUPS = [f"239.1.1.{n}" for n in range(1, 13)]
INWARDS = "239.2.2.2"
# How mcastd knows of the LAG, and whether the outside switch aggregates it.
KINDS = {
    "LACP bond": ("bond", True),
    "plain bond": ("bond", False),
    "config, aggregated": ("config", True),
    "config, plain": ("config", False),
}


class Site:
    """A ring with an uplink of two members on s1. Streams cross it both ways."""

    def __init__(self, kind, config=""):
        source, self.is_aggregated = KINDS[kind]
        self.world = world = World(shapes.ring(3))
        self.hub = Hub(world)
        self.config = config + (OVSDB if source == "bond" else port('lag = "uplink"', "eth[12]"))
        world.restart(self.config)
        self.members = self.hub.plug(1, "eth1", "eth2", aggregated=self.is_aggregated)
        self.database = Database(world)
        if source == "bond":
            for place in self.members:
                self.database.set(place, bond=Bond("uplink", self.is_aggregated))
            self.database.tell()
        self.outsider = self.hub.add_host("out")
        self.neighbour = self.hub.add_host("other")
        world.settle()
        for group in GROUPS:
            self.outsider.join(group)
            world.hosts["h2"].send(group)
        for name in ("h1", "h3"):
            world.hosts[name].join(INWARDS)
        self.neighbour.join(INWARDS)
        self.outsider.send(INWARDS)
        for host in world.hosts.values():
            host.emit(host.to(None))
        world.settle()

    def check(self):
        """Every frame arrives once, and none comes back to its sender."""
        world = self.world
        hosts = world.hosts
        for group in GROUPS:
            assert world.viewers(hosts["h2"], group) == {"out", "other"}
        for udp_port in range(4):  # so that the hub uses each member
            assert world.viewers(self.outsider, INWARDS, port=udp_port) == {"h1", "h3", "other"}
            for sender in hosts.values():
                payload = bytes([udp_port])
                assert world.receivers(sender, sender.to(None, payload=payload)) == hosts.keys() - {sender.name}
                for receiver in hosts.values():
                    reached = world.receivers(sender, sender.to(receiver, payload=payload))
                    assert sender.name not in reached
                    assert receiver.name in reached or receiver is sender

    def active(self):
        return [member["port"] for member in port_row(self.world, "uplink")["members"] if member["active"]]

    def outlets(self):
        """The member by which each outward stream leaves."""
        rules = self.world.switches[1].rules.in_table(3)
        numbers = [number for _, number in self.members]
        return {rule.match: n for rule in rules for n in numbers if b"\0\0\0\x10" + n.to_bytes(4) in rule.instructions}


@pytest.fixture(params=KINDS)
def site(request):
    return Site(request.param)


def test_a_lag_is_one_edge(site):
    world = site.world
    site.check()
    assert [port_row(world, name)["kind"] for name in ("uplink", "eth1", "eth2")] == ["edge", "member", "member"]
    assert {row["port"] for row in world.view("members") if row["switch"] == "s1"} == {"uplink", "s1-h1"}
    assert site.active() == (["eth1", "eth2"] if site.is_aggregated else ["eth1"])
    assert len(Counter(site.outlets().values())) == len(site.active())
    assert world.verify()["problems"] == []
    world.check_tables()


@pytest.mark.parametrize("cut", [0, 1])
def test_a_members_failure_and_return_are_followed_at_once(site, cut):
    world = site.world
    before = site.outlets()
    world.cut([site.members[cut]])
    world.drain()
    site.check()
    assert site.active() == [["eth2"], ["eth1"]][cut]
    assert all(site.outlets()[stream] == n for stream, n in before.items() if n != site.members[cut][1])
    world.mend([site.members[cut]])
    world.after_each_change = site.check
    world.drain()
    site.check()
    world.run(10)
    site.check()
    world.check_tables()


def test_a_lag_with_no_member_left_is_down_and_comes_back(site):
    world = site.world
    world.cut(site.members)
    world.settle()
    assert not port_row(world, "uplink")["up"]
    world.mend(site.members)
    world.run(2)
    site.outsider.send(INWARDS)
    world.settle()
    site.check()


def test_a_restart_keeps_the_active_member_and_writes_no_streams_entry(site):
    world = site.world
    world.cut(site.members[:1])
    world.settle()
    world.mend(site.members[:1])
    world.run(10)
    active = site.active()
    world.flow_mods.clear()
    world.after_each_change = site.check
    world.restart(site.config)
    assert site.active() == active
    assert world.stream_mods() == []
    site.check()


def test_outside_switches_are_told_of_the_new_active_member():
    site = Site("plain bond")
    site.outsider.emit(packets.query("10.0.0.200", mac=site.outsider.mac))
    site.world.settle()
    site.outsider.received.clear()
    site.outsider.heard.clear()
    site.world.cut(site.members[:1])
    site.world.run(0.01)
    announced = {frame[6:12] for frame in site.outsider.received if frame[12:14] == b"\x80\x35"}
    assert announced == {site.world.hosts[name].mac for name in ("h1", "h2", "h3")}
    assert INWARDS in {group for message in site.outsider.heard for _, group, _ in message.records}


def test_a_bond_has_its_rows_vlans_and_the_policy_of_its_name():
    site = Site("LACP bond", port("max_groups = 3", "uplink"))
    assert port_row(site.world, "uplink")["groups"] == 3
    for place in site.members:
        site.database.set(place, **vlans(trunks=[10]))
    site.database.tell()
    site.world.settle()
    sender = site.outsider
    assert site.world.receivers(sender, sender.to(None)) == {"other"}
    assert site.world.receivers(sender, sender.to(None, vlan=10)) == {"other", "h1", "h2", "h3"}


@pytest.mark.parametrize(("kind", "capacity"), [("LACP bond", 2_000_000), ("plain bond", 1_000_000)])
def test_a_lag_has_the_capacity_of_the_members_that_it_uses(kind, capacity):
    site = Site(kind)
    site.world.set_ports(site.members, speed=1000)
    site.world.settle()
    assert port_row(site.world, "uplink")["capacity_bps"] == capacity


def test_a_lag_that_closes_a_loop_is_blocked_whole(site):
    world = site.world
    world.reload(site.config + port("router = true", "direct"))
    (direct,) = site.hub.plug(1, "direct")
    if world.bridges:
        site.database.tell()
    world.run(7)
    site.outsider.send(INWARDS)
    world.run(2)
    assert [port_row(world, name)["kind"] for name in ("uplink", "eth1", "eth2")] == ["looped"] * 3
    site.check()
    assert "blocked-port" in findings(world)
    world.cut([direct])
    world.run(2)
    site.outsider.send(INWARDS)
    world.settle()
    site.check()


def test_members_that_lead_to_another_managed_switch_are_trunks():
    world = World(shapes.ring(3), config=port('lag = "core"', "s?-s?"))
    assert world.view("status")["links"] == 3
    assert "core" not in [row["port"] for row in world.view("ports")]


def test_a_reload_makes_and_ends_a_lag():
    site = Site("config, aggregated")
    world = site.world
    world.reload("")
    world.run(2)
    assert "uplink" not in [row["port"] for row in world.view("ports")]
    world.reload(site.config)
    world.run(2)
    site.outsider.send(INWARDS)
    world.settle()
    site.check()
    world.check_tables()


def test_a_plain_port_is_blocked_rather_than_a_lag():
    site = Site("config, aggregated")
    site.hub.plug(1, "direct")
    site.world.run(7)
    assert [port_row(site.world, name)["kind"] for name in ("uplink", "direct")] == ["edge", "looped"]


def watch(hub):
    """Return a list that gets each frame which enters the outside switch, with where it came from."""
    seen = []
    flood = hub.flood
    hub.flood = lambda sender, frame: seen.append((sender, frame)) or flood(sender, frame)
    return seen


def test_a_standby_never_sends_from_its_own_mac_which_the_bridge_may_share():
    site = Site("plain bond")
    mac = bytes.fromhex("02aabbccddee")
    site.world.set_ports(site.members[1:], mac=mac)
    seen = watch(site.hub)
    site.world.run(6)
    sources = {frame[6:12] for sender, frame in seen if sender == site.members[1]}
    assert sources
    assert mac not in sources


def return_probes(site, vlan, as_vlan):
    """Have the outside send one round of broadcast probes back, by each member."""
    seen = watch(site.hub)
    for _ in range(12):
        site.world.run(0.5)
        for sender, frame in list(seen):
            if sender in site.members and frame[:6] == b"\xff" * 6 and decode_frame(frame).vlan == vlan:
                returned = with_vlan(frame, vlan, as_vlan)
                site.world.deliver(site.world.walk([(place, returned) for place in site.members], site.world.now))
        seen.clear()


@pytest.mark.parametrize(("kind", "as_vlan"), [("LACP bond", None), ("LACP bond", 20), ("config, aggregated", 20)])
def test_a_probe_that_a_firewall_returns_leaves_a_lag_whole(kind, as_vlan):
    site = Site(kind)
    return_probes(site, None, as_vlan)
    assert site.active() == ["eth1", "eth2"]


def test_a_configured_lag_uses_one_port_only_while_its_probes_come_back():
    site = Site("config, aggregated")
    return_probes(site, None, None)
    site.world.run(45)
    assert site.active() == ["eth1"]
    site.world.run(25)
    assert site.active() == ["eth1", "eth2"]
    plain = Site("config, plain")
    for _ in range(30):
        plain.world.run(3)
        assert plain.active() == ["eth1"]


def test_a_bond_into_a_static_port_channel_is_reported_and_the_config_mends_it():
    site = Site("plain bond")
    site.world.run(70)
    assert "static-lag" not in findings(site.world)
    site.hub.bundles = [site.members]
    site.world.run(70)
    assert "static-lag" in findings(site.world)
    site.world.reload(site.config + port('lag = "uplink"', "uplink"))
    site.world.run(1)
    assert site.active() == ["eth1", "eth2"]
    assert "static-lag" not in findings(site.world)


def test_a_plain_bond_uses_the_member_that_ovs_does():
    site = Site("plain bond")
    for active, name in ((1, "eth2"), (0, "eth1"), (1, "eth2")):
        for index, place in enumerate(site.members):
            site.database.set(place, bond=Bond("uplink", False, is_active_member=index == active))
        site.database.tell()
        site.world.settle()
        assert site.active() == [name]
        site.check()
    site.world.switches[1].rules.clear()
    site.world.restart(site.config)
    assert site.active() == ["eth2"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["LACP bond", "plain bond"])
def test_no_flood_returns_to_a_lag_while_bridging_ends_or_begins(kind, seed):
    site = Site(kind)
    world = site.world
    world.random.seed(seed)

    def check():
        for payload in (b"a", b"b", b"c", b"d"):  # so that the hub uses each member
            assert "out" not in world.receivers(site.outsider, site.outsider.to(None, payload=payload))

    world.after_each_change = check
    for mode in ("drop", "bridge"):
        world.reload(f'unicast.mode = "{mode}"\n' + site.config)
        world.settle()
    site.check()
