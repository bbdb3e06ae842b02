"""Connections and the reconciler, as the whole controller shows them."""

import struct

import pytest

from mcastd.forwarding.entries import Flow, Match, Output
from mcastd.lab import shapes
from mcastd.southbound import switches
from mcastd.southbound.codec import encode
from tests.support.memory_switch import (
    BARRIER_REQUEST,
    ECHO_REPLY,
    ERROR,
    FLOW_MOD,
    MULTIPART_REPLY,
    MemoryPort,
    MemorySwitch,
    message,
)
from tests.support.world import Channel, World

GROUP = "239.1.1.1"


@pytest.fixture
def world():
    world = World(shapes.ring(4))
    world.hosts["h2"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.settle()
    world.flow_mods.clear()
    return world


def stranger(world, dpid=99):
    return Channel(world, MemorySwitch(dpid, "stranger"))


def warnings(logs):
    return [line for line in logs if line["log_level"] == "warning"]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "not OpenFlow"),
        (message(0, version=1), "does not speak OpenFlow 1.3"),
        (message(0) + struct.pack("!BBHI", 4, 2, 3, 0), "length of 3 bytes"),
        (message(0) + message(6, b"short"), "truncated OFPT_FEATURES_REPLY"),
        (message(0) + message(2, version=1), "version 1"),
        (message(0) + message(6, struct.pack("!QIBB10x", 9, 0, 254, 1)), "auxiliary"),
        (message(0) + message(6, struct.pack("!QIBB10x", 9, 0, 1, 0)), "1 flow tables"),
        (message(0), "handshake was not finished"),
        (b"", "handshake was not finished"),
    ],
)
def test_a_bad_peer_is_dropped_with_one_line(world, logs, data, reason):
    peer = stranger(world)
    world.controller.on_data(peer.connection, data, world.now)
    world.run(6)
    world.controller.on_closed(peer.connection, "closed", world.now)
    assert not peer.open
    assert [reason in line["reason"] for line in warnings(logs)] == [True]
    assert world.flow_mods == []


def test_an_older_switch_is_told_why(world):
    peer = stranger(world)
    world.controller.on_data(peer.connection, message(0, version=1), world.now)
    assert peer.inbox[-1][1] == ERROR


def test_a_flood_of_peers_is_refused_and_logged_sparingly(world, logs):
    peers = [stranger(world) for _ in range(switches.MAX_HANDSHAKES + 50)]
    assert sum(not peer.open for peer in peers) == 50
    world.run(11)
    assert len(warnings(logs)) == 10
    world.controller.on_data(stranger(world).connection, b"GET / HTTP/1.1", world.now)
    world.drain()
    assert warnings(logs)[-1]["suppressed"] == len(peers) - 10


def test_an_echo_request_is_answered(world):
    world.controller.on_data(world.channels[1].connection, message(2, b"ping", xid=77), world.now)
    assert world.channels[1].inbox == [message(ECHO_REPLY, b"ping", xid=77)]


def test_a_quiet_switch_stays_and_a_hung_one_is_dropped():
    world = World(shapes.from_links((1, 1)), hosts={})
    world.cut(world.cables[0])
    world.run(60)
    assert world.view("status")["switches"] == 1
    world.channels[1].stalled = True
    world.run(9)
    assert world.view("status")["switches"] == 0


def test_a_stalled_controller_blames_neither_switches_nor_links(world):
    world.now += 100
    world.run(5)
    assert (world.view("status")["switches"], world.view("status")["links"], world.flow_mods) == (4, 4, [])


def test_a_second_connection_from_a_switch_replaces_the_first_and_changes_nothing(world):
    first = world.channels[2]
    world.connect(2)
    world.settle()
    world.controller.on_closed(first.connection, "closed", world.now)
    assert (first.open, world.view("status")["switches"], world.flow_mods) == (False, 4, [])


def test_another_switch_with_a_live_switchs_id_is_turned_away(world, logs):
    world.channels["twin"] = twin = stranger(world, dpid=2)
    world.run(2)
    assert (twin.open, world.channels[2].open, world.flow_mods) == (False, True, [])
    assert "has datapath ID 0x2" in warnings(logs)[0]["reason"]


def test_a_replacement_switch_takes_over_from_one_that_fell_silent(world):
    world.channels[4].stalled = True
    world.channels["twin"] = twin = stranger(world, dpid=4)
    twin.switch.ports[7] = MemoryPort(b"new")
    world.run(1.5)
    assert (twin.open, world.channels[4].open) == (True, False)
    assert twin.switch.rules


def test_a_switch_that_returns_gets_only_the_difference(world):
    switch = world.switches[2]
    foreign = bytearray(encode.add_flow(0, Flow(0, 9, Match(77))))
    foreign[8:16] = bytes(8)
    switch.handle(bytes(foreign), world.now)
    switch.meters[1] = struct.pack("!HI", 1, 1)
    expected = switch.contents()

    world.disconnect(2)
    tree = next(rule for rule in switch.rules.values() if rule.table == 2 and rule.fields)
    second_parent = Flow(2, 100, Match(55, tree.fields[4][0].to_bytes(6)), (Output(3),))
    for stray in (second_parent, Flow(3, 5, Match(1))):
        switch.handle(encode.add_flow(0, stray), world.now)
    switch.remove(next(rule for rule in switch.rules.values() if rule.table == 3 and rule.priority == 100))
    world.connect(2)
    world.settle()
    assert switch.contents() == expected
    assert len(world.flow_mods) == 4


def test_a_switch_that_returns_empty_is_filled_without_a_new_report(world):
    expected = world.contents()
    world.hosts["h2"].wishes.clear()
    world.switches[2].rules.clear()
    world.switches[2].meters.clear()
    world.connect(2)
    world.settle()
    assert world.contents() == expected


def test_a_switch_without_meters_works(world):
    world.switches[2].rules.clear()
    world.switches[2].meters.clear()
    world.switches[2].max_meter = 0
    world.connect(2)
    world.settle()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}


def test_a_refused_entry_is_named_and_tried_again(world, logs):
    world.switches[1].capacity = len(world.switches[1].rules)
    world.hosts["h1"].send("239.7.7.7")
    world.run(0.1)
    refusal = warnings(logs)[0]
    assert (refusal["switch"], refusal["error"]) == ("s1", "OFPET_FLOW_MOD_FAILED: OFPFMFC_TABLE_FULL")
    assert "ipv4_dst=239.7.7.7" in refusal["entry"]
    assert not world.view("status")["settled"]
    world.switches[1].capacity += 1
    world.settle()
    assert len(world.switches[1].rules) == world.switches[1].capacity


def test_a_slow_switch_is_sent_nothing_and_then_only_the_outcome(world):
    slow, viewer = world.channels[2], world.add_host("late", 2)
    world.settle()
    world.flow_mods.clear()
    world.controller.set_writable(slow.connection, False)
    for _ in range(20):
        viewer.join(GROUP)
        world.drain()
        world.set_ports([viewer.place], live=False)
        world.set_ports([viewer.place], live=True)
    viewer.join(GROUP)
    world.hosts["h4"].join(GROUP)
    world.drain()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2", "h4"}
    assert [switch for switch, _ in world.flow_mods if switch == 2] == []
    world.controller.set_writable(slow.connection, True)
    world.settle()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2", "h4", "late"}
    assert [data[24] for switch, data in world.flow_mods if switch == 2].count(3) == 1


def test_a_failover_overtakes_what_waits_for_the_same_switch(world):
    root = world.channels[1]
    for number in range(200):
        world.hosts["h1"].send(f"239.9.0.{number}")
    world.controller.set_writable(root.connection, False)
    world.cut(world.cable(1, 2))
    world.drain()
    world.controller.set_writable(root.connection, True)
    world.controller.work(world.now)
    assert root.inbox[0][1] == FLOW_MOD
    root.switch.handle(root.inbox[0], world.now)
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}


def test_a_slow_switch_gets_no_packets_either(world):
    slow = world.channels[2]
    world.controller.set_writable(slow.connection, False)
    slow.stalled = True
    world.run(5)
    assert slow.inbox == []


def test_only_a_few_batches_are_in_flight_and_a_switch_that_answers_none_is_dropped(world, logs):
    root = world.channels[1]
    handle = root.switch.handle
    root.switch.handle = lambda data, now: [] if data[1] == BARRIER_REQUEST else handle(data, now)
    for number in range(20):
        world.hosts["h1"].send(f"239.9.0.{number}")
        world.drain()
    assert len(world.flow_mods) == 4
    world.run(17)
    assert "no answer to a barrier" in warnings(logs)[0]["reason"]


@pytest.mark.parametrize("during_readback", [False, True])
def test_a_root_entry_that_someone_removes_is_restored(world, during_readback):
    root, expected = world.switches[1], world.contents()
    if during_readback:
        world.connect(1)
        while not any(data[1] == MULTIPART_REPLY and data[9] == 1 for data in root.outbox):
            world.step()
    root.remove(next(rule for rule in root.rules.values() if rule.idle_timeout))
    world.settle()
    assert world.contents() == expected


def test_a_switch_that_refuses_meters_goes_without(world):
    world.switches[2].max_meter = 1
    viewer = world.add_host("late", 2)
    world.settle()
    viewer.join(GROUP)
    world.settle()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2", "late"}


def test_a_stream_whose_entry_is_refused_is_still_forgotten_when_idle(world):
    world.switches[1].capacity = 0
    world.hosts["h1"].send("239.7.7.7")
    world.run(211)
    assert world.view("streams") == []
