"""Parts of the fabric that share outside segments, as hypervisors on one ordinary switch do."""

import networkx as nx
import pytest

from mcastd.daemon import inventory_format
from mcastd.diagnostics.doctor.report import doctor
from mcastd.diagnostics.why.answer import why
from mcastd.lab import shapes
from mcastd.model.database import Bond
from mcastd.model.frames import decode_frame
from tests.support import packets
from tests.support.database import OVSDB, Database, vlans
from tests.support.hub import Hub
from tests.support.memory_switch import LOCAL
from tests.support.reports import findings, port, port_row
from tests.support.world import World

GROUPS = "239.1.1.1", "ff05::1:1"


def hypervisors(shape=None, uplinks=(1, 2, 3), config=""):
    """Each host sends to both groups, and has joined them."""
    world = World(shape or nx.empty_graph([1, 2, 3]), config=config)
    hub = Hub(world)
    for switch in uplinks:
        hub.plug(switch, f"up{switch}")
    world.run(1)
    for host in world.hosts.values():
        for group in GROUPS:
            host.join(group)
    talk(world)
    return world, hub


def talk(world):
    for _ in range(4):
        for host in world.hosts.values():
            host.emit(host.to(None))
            for group in GROUPS:
                host.send(group)
        world.run(0.7)
    world.settle()


def check(world):
    hosts = world.hosts
    for sender in hosts.values():
        others = hosts.keys() - {sender.name}
        assert world.receivers(sender, sender.to(None)) == others
        for group in GROUPS:
            assert world.viewers(sender, group) == others
        for name in others:
            assert name in world.receivers(sender, sender.to(hosts[name]))


def kinds(world):
    return {row["port"]: row["kind"] for row in world.view("ports") if row["port"].startswith("up")}


def test_three_hypervisors_on_one_switch_are_all_served():
    world, _ = hypervisors()
    check(world)
    assert set(kinds(world).values()) == {"edge"}
    assert port_row(world, "up1")["peers"] == ["s2:up2", "s3:up3"]
    assert {row["state"] for row in world.view("streams")} == {"forwarding"}
    rows = [(row["source"], row["group"], row["part"]) for row in world.view("streams")]
    assert len(set(rows)) == len(rows) == 18
    assert world.verify()["problems"] == []
    world.check_tables()
    for _ in range(6):  # longer than a member lasts unless it is renewed
        world.run(50)
        talk(world)
    check(world)


def test_a_stream_leaves_its_hypervisor_only_while_another_wants_it():
    world, hub = hypervisors()
    h1, h2, h3 = world.hosts.values()
    hub.add_host("wire")
    h2.leave(GROUPS[0])
    world.run(6)
    assert world.viewers(h1, GROUPS[0]) == {"h3", "wire"}
    h3.leave(GROUPS[0])
    world.run(6)
    assert world.viewers(h1, GROUPS[0]) == set()


def test_parts_agree_even_if_the_outside_switch_swallows_reports():
    world, hub = hypervisors()
    flood = hub.flood
    hub.flood = lambda sender, frame: ([], []) if packets.read_control(frame) else flood(sender, frame)
    h1, h2, _ = world.hosts.values()
    h2.join("239.2.2.2", include=[h1.address])
    for _ in range(3):
        h1.send("239.2.2.2")
        world.run(0.1)
    assert world.viewers(h1, "239.2.2.2") == {"h2"}


def test_only_the_edge_that_closes_a_loop_is_blocked():
    world, hub = hypervisors()
    hub.plug(2, "up2b")
    talk(world)
    assert kinds(world) == {"up1": "edge", "up2": "edge", "up2b": "looped", "up3": "edge"}
    assert port_row(world, "up2b")["loops_to"] == "s1:up1"
    check(world)


def test_a_loop_through_two_outside_switches_is_blocked_once():
    world, _ = hypervisors()
    second = Hub(world)
    second.plug(1, "up1b")
    second.plug(3, "up3b")
    talk(world)
    assert [name for name, kind in kinds(world).items() if kind == "looped"] == ["up3b"]
    check(world)


def test_a_trunk_merges_two_parts_with_no_duplicate_and_its_loss_splits_them():
    world, _ = hypervisors()

    def nothing_is_doubled():
        for sender in world.hosts.values():
            world.receivers(sender, sender.to(None))
            for group in GROUPS:
                assert all(len(frames) == 1 for frames in sender.reach(sender.frame(group)).values())

    world.after_each_change = nothing_is_doubled
    cable = world.plug(1, 2)
    world.run(2)
    talk(world)
    assert kinds(world) == {"up1": "edge", "up2": "looped", "up3": "edge"}
    check(world)
    world.cut(cable)
    talk(world)
    assert set(kinds(world).values()) == {"edge"}
    check(world)
    world.check_tables()


TWO_PAIRS = nx.MultiGraph([(1, 2), (3, 4)]), (1, 4)


@pytest.mark.parametrize("late", [None, 1, 2, 3])
@pytest.mark.parametrize("arguments", [(), TWO_PAIRS, (shapes.ring(3),)], ids=["lone", "pairs", "one part"])
def test_a_restart_takes_no_packet_from_anyone(arguments, late):
    world, _ = hypervisors(*arguments)
    world.after_each_change = lambda: check(world)
    world.restart(switches=[number for number in world.switches if number != late], settle=False)
    world.run(3)
    if late:
        world.connect(late)
    world.run(15)
    check(world)
    world.check_tables()


def test_a_hypervisor_that_loses_its_connection_keeps_sending_and_receiving():
    world, _ = hypervisors()
    world.disconnect(2)
    world.hosts["h1"].join("239.9.9.9")
    for _ in range(4):
        world.run(20)
        check(world)


def test_why_says_that_a_stream_has_not_crossed_the_outside_switch():
    world, hub = hypervisors()
    flood = hub.flood
    hub.flood = lambda sender, frame: ([], []) if frame[:6].hex() == "01005e020202" else flood(sender, frame)
    world.hosts["h2"].join("239.2.2.2")
    world.hosts["h1"].send("239.2.2.2")
    world.settle()
    answer = world.carry_out(why(world.queries, {"host": "10.0.0.2", "group": "239.2.2.2"}, lambda: world.now))
    assert (answer["receiving"], answer["cause"], answer["port"]) == (False, "no-path", "s2:s2-h2")
    assert "outside switch" in answer["advice"]


def test_a_transparent_firewall_between_two_vlans_passes():
    config = port("access = 10", "s1-h1") + port("access = 20", "s[23]-h?")
    config += port("access = 10", "up1") + port("access = 20", "up2")
    world, _ = hypervisors(shapes.ring(3), (1, 2), config)
    assert set(kinds(world).values()) == {"edge"}
    check(world)


def test_each_side_of_a_split_has_its_own_entry_point():
    world = World(nx.MultiGraph([(1, 2)]), {"h1": 1, "h2": 2, "h3": 1, "h4": 2})
    h1, h2, h3, h4 = world.hosts.values()

    def offer():
        for _ in range(8):
            for sender in (h1, h2):
                sender.send(GROUPS[0], source="10.9.9.9")
            world.run(0.5)
        return [world.viewers(sender, GROUPS[0], source="10.9.9.9") for sender in (h1, h2)]

    h3.join(GROUPS[0])
    h4.join(GROUPS[0])
    assert offer() == [{"h3", "h4"}, set()]
    world.cut(world.cables[0])
    assert offer() == [{"h3"}, {"h4"}]
    world.mend(world.cables[0])
    assert offer() == [{"h3", "h4"}, set()]


def with_databases(count):
    world = World(nx.empty_graph(range(1, count + 1)))
    database = Database(world)
    database.tell()
    world.restart(OVSDB)
    return world, database


@pytest.mark.parametrize("uplink", ["bond", "port"])
def test_a_tenants_loop_blocks_a_vm_and_no_uplink_even_after_a_restart(uplink):
    world, database = with_databases(2)
    hub, vpn = Hub(world), Hub(world)
    for switch in (1, 2):
        database.set(world.add_port(switch, "vnet0"), **vlans(tag=10))
        early = world.add_port(switch, "vnet7")
        database.set(early, **vlans(tag=10))
        if uplink == "port":
            hub.plug(switch, "up")
        else:
            for place in hub.plug(switch, "eth0", "eth1", aggregated=True):
                database.set(place, bond=Bond("up", True))
        vpn.bundles.append([early])
    database.tell()
    for _ in range(2):
        world.run(7)
        assert [(row["switch"], row["port"]) for row in world.view("ports") if row["loops_to"]] == [("s2", "vnet7")]
        assert "blocked-port" in findings(world)
        world.restart(OVSDB)


@pytest.mark.parametrize("tagged_by", ["guests", "ovs"])
def test_peers_are_found_on_the_only_vlan_that_the_outside_passes(tagged_by):
    world, database = with_databases(2)
    hub = Hub(world)
    flood = hub.flood
    hub.flood = lambda sender, frame: flood(sender, frame) if decode_frame(frame).vlan == 50 else ([], [])
    for switch in (1, 2):
        hub.plug(switch, f"up{switch}")
        for tag in range(11, 18):
            database.set(world.add_port(switch, f"local{tag}"), **vlans(tag=tag))
    database.tell()
    world.run(2)
    for host in world.hosts.values():
        if tagged_by == "ovs":
            database.set(host.place, **vlans(tag=50))
            database.tell()
        else:
            host.join(GROUPS[0], vlan=50)
    world.run(16)
    assert port_row(world, "up1")["peers"] == ["s2:up2"]


def test_an_allow_list_of_hosts_lets_other_parts_ask_for_what_it_allows():
    rules = '[[rule]]\naction = "allow"\nto = "receive"\nhosts = ["10.0.0.0/24"]\n'
    rules += '[[rule]]\naction = "deny"\nto = "receive"\n'
    world, _ = hypervisors(config=rules)
    assert world.viewers(world.hosts["h1"], GROUPS[0]) == {"h2", "h3"}
    world, _ = hypervisors(config='[[rule]]\naction = "deny"\nto = "receive"\nport = "up1"\n' + rules)
    assert world.viewers(world.hosts["h1"], GROUPS[0]) == set()


def test_a_second_uplink_whose_row_is_late_never_loops():
    world, database = with_databases(1)
    hub = Hub(world)
    hub.plug(1, "up1")
    database.tell()
    hub.plug(1, "up2")
    world.run(3)
    host = world.hosts["h1"]
    world.after_each_change = lambda: host.reach(host.to(None))
    database.tell()
    world.run(2)
    assert kinds(world) == {"up1": "edge", "up2": "looped"}


def test_a_mesh_of_tunnels_whose_underlay_is_late_never_loops():
    world, database = with_databases(3)
    ends = [end for pair in ((1, 2), (2, 3), (1, 3)) for end in world.plug(*pair)]
    for end in ends:
        database.set(end, type="vxlan")
    world.silent |= set(ends)
    database.tell()
    world.run(3)
    assert world.view("status")["settled"]
    assert "silent-tunnel" in findings(world)
    host = world.hosts["h1"]
    world.silent.clear()
    for _ in range(15):
        host.emit(host.to(None))
        world.run(0.1)
    assert world.receivers(host, host.to(None)) == {"h2", "h3"}


@pytest.mark.parametrize("is_pinned", [False, True])
def test_a_tunnel_to_a_foreign_switch_is_an_edge_once_a_frame_has_come(is_pinned):
    world, database = with_databases(1)
    world.reload(OVSDB + port('kind = "edge"', "up") * is_pinned)
    hub = Hub(world)
    database.set(hub.plug(1, "up")[0], type="geneve")
    database.tell()
    world.run(2)
    assert kinds(world) == {"up": "edge" if is_pinned else "new"}
    far = hub.add_host("far")
    far.emit(far.to(None))
    world.run(0.7)
    assert world.receivers(far, far.to(None)) == {"h1"}
    world.check_tables()


def test_doctor_names_a_trunk_that_has_no_link():
    world = World(nx.MultiGraph([(1, 2)]))
    assert "trunk-without-link" not in findings(world)
    world.silent |= set(world.cables[0])
    world.run(5)
    assert "trunk-without-link" in findings(world)


@pytest.mark.parametrize("first", [1, 2, 3])
def test_of_bridges_with_one_name_the_same_keeps_it_across_a_restart(first):
    world = World(nx.empty_graph([1, 2, 3]))
    world.remembers = False
    for switch in world.switches.values():
        switch.ports[LOCAL].name = b"br0"
    world.restart(switches=[first])
    for number in world.switches.keys() - {first}:
        world.connect(number)
    world.settle()
    names = {number: world.queries.switch_name(number) for number in world.switches}
    assert names[first] == "br0"
    report = world.carry_out(doctor(world.queries, {}, []))
    warned = {finding["switch"] for finding in report["findings"] if finding["check"] == "switch-name"}
    assert warned == set(names.values()) - {"br0"}

    stored = inventory_format.encode(world.queries.inventory())
    world.restart(switches=[], settle=False)
    world.controller.remember(inventory_format.decode(stored), world.now)
    for number in world.switches:
        world.connect(number)
    world.settle()
    assert {number: world.queries.switch_name(number) for number in world.switches} == names


@pytest.mark.parametrize("sender", ["h1", "h2", "h3"])
def test_why_asks_the_uplink_that_sends_to_an_outside_host(sender):
    world, hub = hypervisors()
    outsider = hub.add_host("out")
    outsider.join("239.9.9.9")
    world.hosts[sender].send("239.9.9.9")
    world.settle()
    question = why(world.queries, {"host": outsider.address, "group": "239.9.9.9"}, lambda: world.now)
    answer = world.carry_out(question, meanwhile=lambda: world.hosts[sender].send("239.9.9.9"))
    assert (answer["cause"], answer["port"]) == ("receiving", f"s{sender[1]}:up{sender[1]}")


def migrate(world, host, switch, deletes_first=True):
    """Move a host to a port that is made at the last moment, and announce it while that is still being probed."""
    if deletes_first:
        world.delete_port(host.place)
    host.place = world.add_port(switch, "vnet")
    world.drain()
    host.emit(packets.rarp(host.mac))
    world.drain()


def test_a_quiet_host_is_announced_when_its_new_port_opens():
    world, hub = hypervisors()
    h1, h2, h3 = world.hosts.values()
    wire = hub.add_host("wire")
    h2.wishes.clear()
    migrate(world, h2, 3)
    world.run(0.7)
    assert [frame[6:14] for frame in wire.received].count(h2.mac + b"\x80\x35") == 1
    for sender in (h1, h3):
        assert "h2" in world.receivers(sender, sender.to(h2))


@pytest.mark.parametrize("deletes_first", [False, True])
def test_a_sender_that_migrates_is_heard_in_every_part_as_soon_as_its_port_opens(deletes_first):
    world, _ = hypervisors()
    sender = world.hosts["h1"]
    world.add_host("h4", 1)
    world.run(1)
    world.hosts["h4"].join(GROUPS[0])
    talk(world)
    migrate(world, sender, 3, deletes_first)
    for _ in range(15):
        sender.send(GROUPS[0])
        world.run(0.05)
    assert world.viewers(sender, GROUPS[0]) == {"h2", "h3", "h4"}


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize(("count", "vlan_of_h1"), [(2, 10), (2, 20), (6, 10)])
def test_a_leave_on_one_vlan_lets_every_viewer_answer_a_switch_that_knows_no_vlans(group, count, vlan_of_h1):
    world = World(nx.empty_graph(range(1, count + 1)))
    hub = Hub(world)
    uplinks = [hub.plug(switch, f"up{switch}")[0] for switch in world.switches]
    outsiders = {vlan: hub.add_host(f"outsider{vlan}") for vlan in (None, 20)}
    world.run(1)
    for vlan, outsider in outsiders.items():
        outsider.join(group, vlan=vlan)
    world.hosts["h1"].join(group, vlan=vlan_of_h1)
    world.hosts["h2"].join(group, vlan=20)
    world.run(5)
    queries = []
    answered_at = {}
    flood = hub.flood

    def snoop(sender, frame):
        message = packets.read_control(frame)
        if message and message.kind == "query" and message.group == group:
            queries.append((world.now, message.vlan))
        elif message and message.kind != "query":
            answered_at[sender] = world.now
        return flood(sender, frame)

    hub.flood = snoop
    world.hosts["h2"].leave(group, vlan=20)
    world.run(6)
    last_asked_at, _ = queries[-1]
    for viewer in (*outsiders.values(), uplinks[0]):
        assert answered_at.get(viewer, 0) >= last_asked_at
    assert [vlan for _, vlan in queries].count(None) <= 4


@pytest.mark.parametrize("order", [("h1", "h2"), ("h2", "h1")])
def test_a_merge_keeps_the_sender_that_is_being_watched(order):
    world = World(shapes.from_links((1, 2)), {"h1": 1, "viewer": 1, "h2": 2})
    world.cut(world.cable(1, 2))
    world.hosts["viewer"].join(GROUPS[0])
    for name in order:
        world.settle()
        world.hosts[name].send(GROUPS[0], source="10.9.9.9")
    world.settle()
    assert len(world.view("streams")) == 2

    def is_watched():
        assert world.viewers(world.hosts["h1"], GROUPS[0], source="10.9.9.9") == {"viewer"}

    world.after_each_change = is_watched
    world.mend(world.cable(1, 2))
    world.run(2)
    assert [row["port"] for row in world.view("streams")] == ["s1-h1"]


def test_a_host_that_moves_to_another_part_without_a_word_gets_its_unicast_there():
    world, _ = hypervisors()
    mover, neighbour = world.hosts["h1"], world.hosts["h2"]
    world.delete_port(mover.place)
    mover.place = world.add_port(2, "s2-h1")
    world.settle()
    assert "h1" in world.receivers(neighbour, neighbour.to(mover))
