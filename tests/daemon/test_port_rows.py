"""What a port's row in its switch's database does to it."""

import pytest

from mcastd.api.server import RequestError
from mcastd.config.file import ConfigError, load_config
from mcastd.diagnostics.doctor.report import doctor
from mcastd.lab import shapes
from mcastd.model.database import DatabaseProgress
from tests.support import packets
from tests.support.database import OVSDB, Database, vlans
from tests.support.reports import port, port_row
from tests.support.world import World

G = "239.1.1.1"
LONG = "tenant-blue-port-1", "tenant-blue-port-2"


def fabric(config="", hosts=None, **columns):
    """A ring whose hosts' ports have these columns from the start."""
    world = World(shapes.ring(3), hosts)
    database = Database(world)
    for name, values in columns.items():
        database.set(world.hosts[name].place, **values)
    database.tell()
    world.restart(OVSDB + config)
    return world, database


def tags(world, sender, frame):
    """The tag of each host's one copy."""
    copies = world.hosts[sender].reach(frame)
    assert all(len(frames) == 1 for frames in copies.values())
    return {name: int.from_bytes(f[14:16]) if f[12:14] == b"\x81\0" else None for name, (f,) in copies.items()}


def floods(world, sender, vlan=None):
    return tags(world, sender, world.hosts[sender].to(None, vlan=vlan))


# For each setting of h1's port: the VLAN that each tag enters, and the tag with which each VLAN leaves.
MODES = {
    "trunk": (vlans(), {None: None, 10: 10, 20: 20}, {None: None, 10: 10, 20: 20}),
    "access": (vlans(tag=10), {None: 10}, {10: None}),
    "access to VLAN 0": (vlans("access"), {None: None}, {None: None}),
    "trunks": (vlans(trunks=[20]), {20: 20}, {20: 20}),
    "trunks with 0": (vlans(trunks=[0, 20]), {None: None, 20: 20}, {None: None, 20: 20}),
    "a trunk's tag": (vlans("trunk", 10, [20]), {20: 20}, {20: 20}),
    "an access port's trunks": (vlans("access", 10, [20]), {None: 10}, {10: None}),
    "native-untagged": (vlans("native-untagged", 10), {None: 10, 10: 10, 20: 20}, {10: None, 20: 20}),
    "native-tagged": (vlans("native-tagged", 10), {None: 10, 10: 10, 20: 20}, {10: 10, 20: 20}),
    "native-untagged, trunks": (vlans("native-untagged", 10, [30]), {None: 10, 10: 10}, {10: None}),
    "native-tagged, trunks": (vlans("native-tagged", 10, [20]), {None: 10, 10: 10, 20: 20}, {10: 10, 20: 20}),
    "dot1q-tunnel": (vlans("dot1q-tunnel", 10), {None: 10}, {10: None}),
}


@pytest.mark.parametrize("mode", MODES)
def test_floods_unicast_and_streams_follow_each_vlan_mode(mode):
    columns, entering, leaving = MODES[mode]
    world, _ = fabric(hosts={"h1": 1, "h2": 2}, h1=columns)
    h1, h2 = world.hosts.values()
    for index, tag in enumerate((None, 10, 20)):
        inwards = {"h2": entering[tag]} if tag in entering else {}
        outwards = {"h1": leaving[tag]} if tag in leaving else {}
        assert (floods(world, "h1", tag), floods(world, "h2", tag)) == (inwards, outwards)
        group = f"239.1.1.{index}"
        h2.join(group, vlan=entering.get(tag, tag))
        h1.join(group, vlan=leaving.get(tag, tag))
        for host in (h1, h2):
            host.send(group, vlan=tag)
            host.emit(host.to(None, vlan=tag))
        world.settle()
        assert tags(world, "h1", h1.frame(group, vlan=tag)) == inwards
        assert tags(world, "h2", h2.frame(group, vlan=tag)) == outwards
        assert (tags(world, "h1", h1.to(h2, vlan=tag)), tags(world, "h2", h2.to(h1, vlan=tag))) == (inwards, outwards)
    world.check_tables()
    assert world.verify()["problems"] == []


def test_the_config_wins_over_the_row():
    world, _ = fabric(port("access = 20", "s1-h1"), h1=vlans(tag=10), h2=vlans(tag=20), h3=vlans(tag=10))
    assert floods(world, "h1") == {"h2": None}


def test_a_changed_tag_moves_a_port_and_its_viewer_is_asked_again():
    world, database = fabric(h1=vlans(tag=10), h2=vlans(tag=10), h3=vlans(tag=20))
    h1, h2, h3 = world.hosts.values()
    h2.join(G)
    h1.send(G)
    h3.send(G)
    database.set(h2.place, **vlans(tag=20))
    database.tell()
    world.settle()
    assert (world.viewers(h1, G), world.viewers(h3, G)) == (set(), {"h2"})


def test_a_new_port_carries_nothing_until_its_row_has_come():
    world, database = fabric(h1=vlans(tag=10))
    late = world.add_host("late", 2)
    late.join(G)
    world.run(10)
    assert floods(world, "late") == floods(world, "late", 10) == {}
    assert "late" not in floods(world, "h2") | floods(world, "h1")
    assert port_row(world, "s2-late")["awaits_row"]
    world.hosts["h1"].send(G)
    database.set(late.place, **vlans(tag=10))
    database.tell()
    world.settle()
    assert floods(world, "late") == {"h1": None, "h2": 10, "h3": 10}
    assert world.viewers(world.hosts["h1"], G) == {"late"}


def test_a_port_that_takes_anothers_name_and_number_does_not_get_its_row():
    world, database = fabric(h1=vlans(tag=10))
    place = world.add_port(2, "vnet0", 9)
    database.set(place, mac=bytes.fromhex("fe5400000001"), **vlans(tag=10))
    world.delete_port(place)
    world.add_port(2, "vnet0", 9)
    database.tell()
    world.run(2)
    assert port_row(world, "vnet0")["awaits_row"]


@pytest.mark.parametrize("remembers", [True, False])
def test_a_restart_never_opens_a_vlan_even_if_the_database_stays_away(remembers, logs):
    world, database = fabric(h1=vlans(tag=10), h2=vlans(tag=10), h3=vlans(tag=20))
    h1, h2, _ = world.hosts.values()
    h2.join(G)
    h1.send(G)
    world.settle()

    def check():
        assert floods(world, "h1") == {"h2": None}
        assert world.viewers(h1, G) == {"h2"}

    world.after_each_change = check
    if not remembers:
        world.bridges.clear()
    world.restart(OVSDB, settle=False)
    world.run(30)
    check()
    assert sum(line["event"] == "switch waits for its database" for line in logs) == (0 if remembers else 3)
    database.tell()
    world.settle()
    check()
    assert world.view("status")["switches"] == 3


def late_switch(config):
    """s2 is new, and calls long after the start. Its database has said nothing yet."""
    world = World(shapes.from_links((1, 2)), {"a": 2, "b": 2})
    database = Database(world)
    database.set(world.hosts["a"].place, **vlans(tag=100))
    database.set(world.hosts["b"].place, **vlans(tag=200))
    world.switches[2].rules.clear()
    world.remembers = False
    world.restart(config, switches=[], settle=False)
    world.run(20)
    world.connect(2)
    return world, database


def errors(world):
    findings = world.carry_out(doctor(world.queries, {}, []))["findings"]
    return [(finding["check"], finding["fix"]) for finding in findings if finding["severity"] == "error"]


def warnings(logs):
    return [line["event"] for line in logs if line["log_level"] == "warning"]


@pytest.mark.parametrize(("config", "wait"), [(OVSDB, 1.5), ('[ovsdb]\nlisten = ["127.0.0.1:6640"]\n', 9)])
def test_each_new_switch_gives_its_database_time_and_then_goes_without_and_says_so(config, wait, logs):
    world, _ = late_switch(config)
    world.run(wait - 0.1)
    assert not world.switches[2].rules
    assert [check for check, _ in errors(world)] == ["ovsdb"]
    world.run(1)
    assert floods(world, "a") == {"b": None}
    assert warnings(logs) == ["switch served without its database"]
    assert [check for check, _ in errors(world)] == ["ovsdb"]


@pytest.mark.parametrize("fails", [False, True])
def test_a_new_switch_waits_for_a_database_that_is_being_read_but_not_for_its_next_call(fails, logs):
    world, database = late_switch(OVSDB)
    world.controller.on_database_progress(DatabaseProgress(world.now), world.now)
    world.run(30)
    assert not world.switches[2].rules
    if not fails:
        database.tell()
    world.controller.on_database_progress(DatabaseProgress(world.now, has_failure=fails), world.now)
    world.run(1)
    assert floods(world, "a") == ({"b": None} if fails else {})
    assert warnings(logs) == []  # the connection has given the one warning


@pytest.mark.parametrize("first", ["switch", "database"])
def test_another_vm_on_the_same_name_and_number_after_a_reboot_never_joins_the_old_vlan(first):
    old, new = bytes.fromhex("fe5400000001"), bytes.fromhex("fe5400000002")
    world = World(shapes.from_links((1, 2)), {"red": 1, "blue": 1, "vm": 1})
    red, blue, vm = world.hosts.values()
    database = Database(world)
    world.port(vm.place).mac = old
    database.set(red.place, **vlans(tag=10))
    database.set(blue.place, **vlans(tag=20))
    database.set(vm.place, mac=old, **vlans(tag=10))
    database.tell()
    world.restart(OVSDB)
    assert floods(world, "vm") == {"red": None}
    world.disconnect(1)
    world.switches[1].rules.clear()
    world.port(vm.place).mac = new
    database.set(vm.place, mac=new, **vlans(tag=20))

    def check():
        assert "red" not in floods(world, "vm")

    world.after_each_change = check
    if first == "database":
        database.tell()
    world.connect(1)
    world.run(3)
    assert port_row(world, "s1-vm")["awaits_row"] == (first == "switch")
    database.tell()
    world.settle()
    assert floods(world, "vm") == {"blue": None}


def test_a_link_with_a_tag_is_an_error_and_obeys_it_once_its_ends_are_edges():
    world = World(shapes.from_links((1, 2)), {"a1": 1, "a2": 2, "b1": 1, "b2": 2})
    database = Database(world)
    for name, host in world.hosts.items():
        database.set(host.place, **vlans(tag=10 if name.startswith("a") else 20))
    for end in world.cable(1, 2):
        database.set(end, type="patch", **vlans(tag=10))
    database.tell()
    world.restart(OVSDB)
    assert errors(world) == [
        ("link-vlans", f"ovs-vsctl clear port {name} tag trunks vlan_mode") for name in ("s1-s2", "s2-s1")
    ]
    world.reload(OVSDB + port('kind = "edge"', "s?-s?"))
    world.run(3)
    assert errors(world) == []
    for name in ("a2", "b2"):
        world.hosts[name].join(G)
    for _ in range(2):
        for name in ("a1", "b1"):
            world.hosts[name].send(G)
        world.run(1)
    assert (floods(world, "a1"), floods(world, "b1")) == ({"a2": None}, {})
    assert (world.viewers(world.hosts["a1"], G), world.viewers(world.hosts["b1"], G)) == ({"a2"}, set())


def test_a_policy_and_a_rule_follow_a_vm_by_its_external_ids():
    config = '[[port]]\nexternal_ids = { vm-id = "camera-*" }\naccess = 30\n'
    config += '[[rule]]\naction = "deny"\nto = "receive"\nexternal_ids = { tenant = "guest", zone = "a" }\n'
    guest = {"external_ids": frozenset({"vm-id": "camera-2", "tenant": "guest", "zone": "a"}.items())}
    other = {"external_ids": frozenset({"vm-id": "camera-3", "tenant": "guest", "zone": "b"}.items())}
    world, database = fabric(config, h1=vlans(tag=30), h2=guest, h3=other)
    h1, h2, h3 = world.hosts.values()
    h2.join(G)
    h3.join(G)
    h1.send(G)
    world.settle()
    assert world.viewers(h1, G) == {"h3"}
    database.set(h2.place, **other)
    database.set(h3.place, **guest)
    database.tell()
    world.settle()
    assert world.viewers(h1, G) == {"h2"}


def test_external_ids_need_a_database(tmp_path):
    path = tmp_path / "mcastd.toml"
    path.write_text('[[rule]]\naction = "deny"\nexternal_ids = { tenant = "guest" }\n')
    with pytest.raises(ConfigError, match=r"rule\[0\].external_ids: only OVS's database has them"):
        load_config(path)


def with_long_names(world):
    for name, long in zip(("h2", "h3"), LONG, strict=True):
        world.port(world.hosts[name].place).name = long.encode()


@pytest.mark.parametrize("how", ["config", "command"])
def test_ports_whose_names_begin_alike_are_told_apart(how):
    world = World(shapes.ring(3), {"h1": 1, "h2": 2, "h3": 2})
    with_long_names(world)
    Database(world).tell()
    world.restart(OVSDB + port(f'static = [{{ group = "{G}" }}]', LONG[0]) * (how == "config"))
    if how == "command":
        world.join({"switch": "s2", "port": LONG[0], "group": G})
    world.hosts["h1"].send(G)
    world.settle()
    assert world.viewers(world.hosts["h1"], G) == {"h2"}
    assert port_row(world, LONG[1])["kind"] == "edge"


def test_without_a_database_such_a_port_is_named_by_its_number():
    world = World(shapes.ring(3), {"h1": 1, "h2": 2, "h3": 2})
    with_long_names(world)
    world.restart()
    request = {"switch": "s2", "port": LONG[0][:15], "group": G}
    with pytest.raises(RequestError, match="give a number"):
        world.join(request)
    request["port"] = world.hosts["h3"].place[1]
    world.join(request)
    world.hosts["h1"].send(G)
    world.settle()
    assert world.viewers(world.hosts["h1"], G) == {"h3"}
    world.leave(request)
    world.settle()
    assert world.viewers(world.hosts["h1"], G) == set()


def test_what_was_stored_under_a_cut_name_still_holds_with_a_database():
    world = World(shapes.ring(3))
    world.port(world.hosts["h2"].place).name = LONG[0].encode()
    world.restart()
    world.join({"switch": "s2", "port": LONG[0][:15], "group": G})
    Database(world).tell()
    world.restart(OVSDB + port("fast_leave = true", LONG[0][:15]))
    world.hosts["h1"].emit(packets.udp("10.0.0.1", G, mac=world.hosts["h1"].mac))
    world.settle()
    assert world.viewers(world.hosts["h1"], G) == {"h2"}
    assert port_row(world, LONG[0])["fast_leave"]
    assert world.leave({"switch": "s2", "port": LONG[0], "group": G})
