import pytest
from os_ken.lib.packet import lldp

from mcastd.fabric.lldp import Probe, Probes
from mcastd.lab import shapes
from mcastd.model.ports import Port, PortKind
from tests.support import packets
from tests.support.world import KEY, World


@pytest.fixture
def world():
    return World(shapes.ring(3))


def links_up(world):
    return world.view("status")["links"]


def kind(world, place):
    return world.queries.kind(Port(*place))


def probe_from(place, sent, key=KEY):
    return Probes(key, 0).encode(Probe(Port(*place), sent), bytes(6))


def test_a_probe_is_ordinary_lldp():
    chassis, port, *_ = lldp.lldp.parser(probe_from((0xAB, 3), 1.5)[14:])[0].tlvs
    assert (chassis.chassis_id, port.port_id) == (b"dpid:00000000000000ab", b"3")


def test_parallel_links_are_told_apart_and_a_looped_cable_is_no_link():
    config = '[[link]]\nbetween = ["s2:2", "s1"]\nweight = 3\n[[link]]\nbetween = ["s1", "s2"]\nweight = 7'
    world = World(shapes.from_links((1, 2), (1, 2), (1, 1)), config=config)
    assert [(link["a"], link["b"], link["weight"]) for link in world.view("links")] == [
        ("s1", "s2", 7),
        ("s1", "s2", 3),
    ]
    assert [kind(world, place) for cable in world.cables for place in cable] == [PortKind.TRUNK] * 6


def test_a_new_port_is_an_edge_within_a_second_and_is_queried(world):
    host = world.add_host("new", 1)
    world.run(0.3)
    assert (kind(world, host.place), host.queries) == (PortKind.NEW, [])
    world.run(0.7)
    assert (kind(world, host.place), len(host.queries)) == (PortKind.EDGE, 1)


@pytest.mark.parametrize(
    ("age", "key", "reason"), [(0, b"guess", "probe signed with another key"), (2.5, KEY, "stale probe")]
)
def test_hosts_cannot_invent_a_link(world, age, key, reason):
    world.run(10)
    h1, h2 = world.hosts["h1"], world.hosts["h2"]
    h1.emit(probe_from(h2.place, world.now - age, key))
    h2.emit(probe_from(h1.place, world.now - age, key))
    world.settle()
    assert (links_up(world), kind(world, h1.place)) == (3, PortKind.EDGE)
    assert world.view("status")["ignored"] == {reason: 2}


def test_a_host_that_echoes_its_probe_stays_an_edge(world):
    host = world.hosts["h1"]
    host.emit(probe_from(host.place, world.now))
    world.settle()
    assert kind(world, host.place) is PortKind.EDGE


def test_captured_lldp_of_other_devices_changes_nothing(world, shared):
    frames = [
        frame
        for name in ("tcpdump-LLDP_and_CDP.pcap", "tcpdump-lldp_mudurl.pcap")
        for frame in packets.read_pcap(shared / "captures" / name)
    ]
    for frame in frames:
        world.hosts["h1"].emit(frame)
    world.settle()
    assert (links_up(world), kind(world, world.hosts["h1"].place)) == (3, PortKind.EDGE)
    assert world.view("status")["ignored"] == {"another device's LLDP": sum(f[12:14] == b"\x88\xcc" for f in frames)}


@pytest.mark.parametrize("state", ["live", "carrier"])
def test_one_port_status_takes_a_link_down_at_once(world, state):
    world.set_ports(world.cables[0][:1], **{state: False})
    world.drain()
    assert links_up(world) == 2
    world.set_ports(world.cables[0][:1], **{state: True})
    world.drain()
    assert links_up(world) == 3


def test_a_switch_that_never_sets_live_still_has_links():
    world = World(shapes.ring(3))
    for switch in world.switches.values():
        for port in switch.ports.values():
            port.live = False
    world.restart()
    assert links_up(world) == 3


def test_a_link_that_is_silent_one_way_goes_down_and_its_ports_stay_trunks(world):
    cable = world.cables[0]
    world.run(3)
    world.silent.add(cable[0])
    world.run(4.01)
    assert links_up(world) == 2
    world.run(60)
    assert (links_up(world), kind(world, cable[0]), kind(world, cable[1])) == (2, PortKind.TRUNK, PortKind.TRUNK)
    world.silent.clear()
    world.run(1.1)
    assert links_up(world) == 3


def test_edges_that_start_to_hear_each_other_become_a_link(world):
    cable = world.plug(1, 2)
    world.silent.update(cable)
    world.run(2)
    assert kind(world, cable[0]) is PortKind.EDGE
    world.silent.clear()
    world.run(5)
    assert links_up(world) == 4


def test_a_trunk_that_is_plugged_into_a_host_becomes_an_edge(world):
    cable = world.cables[0]
    world.cut(cable)
    del world.wires[cable[0]]
    world.mend(cable[:1])
    world.settle()
    assert kind(world, cable[0]) is PortKind.EDGE


def test_a_deleted_port_takes_its_link_and_entries_along(world):
    def groups():
        return {number: set(switch.groups) for number, switch in world.switches.items()}

    def sizes():
        """A detour that has moved and returned has another ID."""
        return [len(switch.rules) for switch in world.switches.values()]

    world.run(1)
    before, cable = (groups(), sizes()), world.plug(1, 2)
    world.run(1)
    assert groups() != before[0]
    for switch, number in cable:
        world.switches[switch].report_port(number, reason=1)
        del world.switches[switch].ports[number]
    world.run(3)
    assert (len(world.view("links")), (groups(), sizes())) == (3, before)
    matched = {(n, rule.fields.get(0, (None,))[0]) for n, s in world.switches.items() for rule in s.rules.values()}
    assert matched.isdisjoint(cable)


def test_links_stay_up_while_a_switch_only_lacks_its_control_connection(world):
    world.disconnect(2)
    world.run(30)
    assert (world.view("status")["switches"], links_up(world)) == (2, 3)


@pytest.mark.parametrize("stalled", [[2], [1, 2, 3]])
def test_links_stay_up_when_control_connections_fall_silent(world, stalled):
    for switch in stalled:
        world.channels[switch].stalled = True
    world.run(30)
    assert links_up(world) == 3


def test_links_stay_up_while_a_switch_is_behind_with_its_reading(world):
    world.controller.set_writable(world.channels[2].connection, False)
    world.run(30)
    assert links_up(world) == 3


def test_a_switch_that_stops_forwarding_with_its_carrier_up_loses_its_links_and_stays_listed(world):
    world.run(3)
    world.disconnect(2)
    world.switches[2].rules.clear()
    world.run(4.01)
    assert links_up(world) == 1
    world.run(300)
    assert [switch["connected"] for switch in world.view("switches")] == [True, False, True]
    assert (len(world.view("links")), {port["switch"] for port in world.view("ports")}) == (3, {"s1", "s3"})
    world.connect(2)
    world.run(2)
    assert links_up(world) == 3


def test_of_two_ports_to_one_outside_switch_only_one_is_used(world, logs):
    first, second = world.outside[:] = world.add_port(1, "z1"), world.add_port(2, "z2")
    world.run(60)
    assert (kind(world, first), kind(world, second), links_up(world)) == (PortKind.EDGE, PortKind.LOOPED, 3)
    assert [(line["port"], line["loops_to"]) for line in logs if line["event"] == "port blocked"] == [
        ("s2:z2", "s1:z1")
    ]
    world.cut([first])
    world.run(1)
    assert kind(world, second) is PortKind.EDGE
    world.mend([first])
    world.run(0.1)
    assert kind(world, second) is PortKind.LOOPED
    world.outside.clear()
    world.run(21)
    assert kind(world, second) is PortKind.EDGE
