"""Sources, viewers and failover, on in-memory switches."""

import pytest

from mcastd.lab import shapes
from tests.support import packets
from tests.support.failures import GROUP, start
from tests.support.world import World


@pytest.fixture
def world():
    return World(shapes.mesh(8))


def trees(world):
    return {tree["role"]: tree for tree in world.view("streams")[0]["trees"]}


def keep_sending(world, senders, seconds, **options):
    """Ten packets a second from each sender. Returns how many rounds that was."""
    for number in range(int(seconds * 10)):
        for sender in senders:
            sender.send(GROUP, payload=f"{world.now} {number}".encode(), **options)
        world.run(0.1)
    return int(seconds * 10)


@pytest.mark.parametrize("seed", range(10))
def test_waiting_viewers_get_every_packet_of_a_new_stream_once(seed):
    world = World(shapes.mesh(8), seed=seed)
    sender, viewers = world.hosts["h1"], [world.hosts["h3"], world.hosts["h6"], world.add_host("near", 1)]
    for viewer in viewers:
        viewer.join(GROUP)
    world.settle()
    frames = [sender.frame(GROUP, payload=bytes([number])) for number in range(100)]
    for frame in frames:
        sender.emit(frame)
        world.step()
        world.step()
    world.settle()
    for viewer in viewers:
        assert sorted(viewer.received) == sorted(frames)
    assert world.viewers(sender, GROUP) == {"h3", "h6", "near"}


@pytest.mark.parametrize("early", [[], ["h6"]])
def test_a_straggler_does_not_reach_a_viewer_who_would_then_miss_packets(world, early):
    sender, late, outbox = world.hosts["h1"], world.hosts["h3"], world.switches[1].outbox
    for name in early:
        world.hosts[name].join(GROUP)
    world.drain()
    frames = [sender.frame(GROUP, payload=bytes([number])) for number in range(4)]
    sender.emit(frames[0])
    sender.emit(frames[1])
    straggler = outbox.pop()
    world.drain()
    sender.emit(frames[2])
    late.join(GROUP)
    world.drain()
    outbox.append(straggler)
    world.drain()
    sender.emit(frames[3])
    assert late.received == frames[3:]
    assert [sorted(world.hosts[name].received) for name in early] == [sorted(frames)] * len(early)


def test_a_stream_that_nobody_wants_is_dropped_in_the_switch_and_then_forgotten(world):
    empty, sender = world.contents(), start(world)
    sender.send(GROUP)
    assert world.switches[1].outbox == []
    world.run(209)
    assert [(stream["state"], stream["trees"]) for stream in world.view("streams")] == [("idle", [])]
    world.run(2)
    assert (world.view("streams"), world.contents()) == ([], empty)


def test_a_source_that_is_slower_than_the_idle_timeout_loses_nothing(world):
    sender = start(world, "h3")
    world.run(300)
    assert world.view("streams") == []
    sender.send(GROUP)
    world.settle()
    assert len(world.hosts["h3"].received) == 2


def test_a_second_viewer_on_a_switch_changes_one_entry(world):
    second = world.add_host("second", 3)
    start(world, "h3")
    world.flow_mods.clear()
    second.join(GROUP)
    world.settle()
    assert world.stream_mods() == [3]


def test_source_filters_apply_to_sources_that_start_later(world):
    h1, h2, h3 = (world.hosts[name] for name in ("h1", "h2", "h3"))
    world.hosts["h5"].join(GROUP, exclude=[h1.address])
    world.hosts["h6"].join(GROUP, include=[h3.address])
    for sender in ("h1", "h2", "h3"):
        start(world, sender=sender)
    assert [world.viewers(sender, GROUP) for sender in (h1, h2, h3)] == [set(), {"h5"}, {"h5", "h6"}]


def test_vlans_are_kept_apart_and_their_members_stay(world):
    world.hosts["h3"].join(GROUP, vlan=100)
    sender = start(world, "h4")
    world.run(600)
    for vlan in (None, 100):
        sender.send(GROUP, vlan=vlan)
    world.settle()
    assert (world.viewers(sender, GROUP, vlan=100), world.viewers(sender, GROUP)) == ({"h3"}, {"h4"})


def test_link_local_groups_make_no_stream_and_forged_tags_go_nowhere(world):
    start(world, "h3")
    world.hosts["h2"].send("224.0.0.251")
    world.hosts["h3"].received.pop()
    tag = bytes.fromhex(trees(world)["active"]["tag"].replace(":", ""))
    world.hosts["h2"].emit(packets.udp("10.0.0.1", GROUP, mac=tag))
    world.settle()
    assert (len(world.view("streams")), len(world.hosts["h3"].received)) == (1, 1)


def test_a_stream_offered_at_two_ports_is_delivered_once(world):
    first, second = start(world, "h3"), world.hosts["h6"]
    rounds = keep_sending(world, [first, second], 10, source=first.address)
    assert len(world.hosts["h3"].received) == 1 + rounds
    assert {frame[6:12] for frame in world.hosts["h3"].received} == {first.mac}


@pytest.mark.parametrize("how", ["moves", "changes its MAC"])
def test_a_sender_is_followed(world, how):
    sender = start(world, "h3")
    address = sender.address
    if how == "moves":
        sender = world.hosts["h6"]
    else:
        sender.mac = bytes.fromhex("02000000aaaa")
    keep_sending(world, [sender], 1.5, source=address)
    assert world.viewers(sender, GROUP, source=address) == {"h3"}
    assert len(world.view("streams")) == 1


def test_a_rival_takes_over_at_once_when_the_first_port_goes_down(world):
    first, second = start(world, "h3"), world.hosts["h6"]
    keep_sending(world, [first, second], 0.5, source=first.address)
    world.cut([first.place])
    world.drain()
    second.send(GROUP, source=first.address)
    world.drain()
    assert world.viewers(second, GROUP, source=first.address) == {"h3"}


def test_a_rival_takes_over_from_a_root_that_died(world):
    first, second = start(world, "h3"), world.hosts["h6"]
    world.disconnect(1)
    for neighbour in (2, 5, 8):
        world.cut(world.cable(1, neighbour))
    keep_sending(world, [second], 0.5, source=first.address)
    assert world.viewers(second, GROUP, source=first.address) == {"h3"}


def test_past_the_limit_a_ports_new_streams_are_refused():
    world = World(shapes.ring(3), config="sources.max_streams_per_port = 1")
    sender = start(world, "h3")
    sender.send("239.2.2.2")
    world.settle()
    assert world.view("status")["ignored"] == {"too many streams on one port": 1}
    assert world.viewers(sender, GROUP) == {"h3"}


def test_a_covered_failure_is_restored_by_exactly_one_flow_mod():
    world = World(shapes.mesh(8), config="protection.detours = false")
    sender = start(world, "h3", "h4", "h6")
    before = trees(world)
    world.flow_mods.clear()
    world.cut(world.cable(*(int(name[1:]) for name in before["active"]["links"][0])))
    assert world.viewers(sender, GROUP) != {"h3", "h4", "h6"}
    world.drain()
    assert world.viewers(sender, GROUP) == {"h3", "h4", "h6"}
    assert world.stream_mods() == [1]
    assert trees(world)["active"]["tag"] == before["backup"]["tag"]
    world.settle()
    assert trees(world)["backup"]["tag"] not in {tree["tag"] for tree in before.values()}


def test_a_failure_that_no_backup_avoids_is_repaired_at_once():
    for index in range(6):
        world = World(shapes.ring(6))
        viewers = {"h2", "h3", "h4", "h5", "h6"}
        sender = start(world, *sorted(viewers))
        world.cut(world.cables[index])
        world.drain()
        assert world.viewers(sender, GROUP) == viewers


def test_a_root_without_its_control_connection_keeps_its_tree(world):
    sender = start(world, "h3")
    world.disconnect(1)
    world.cut(world.cable(2, 3))
    world.run(2)
    assert world.viewers(sender, GROUP) == {"h3"}


def test_a_partition_shows_and_heals():
    world = World(shapes.from_links((1, 2), (2, 3)))
    sender = start(world, "h2", "h3")
    world.cut(world.cable(2, 3))
    world.settle()
    (stream,) = world.view("streams")
    assert (stream["state"], [egress["reached"] for egress in stream["egresses"]]) == ("partial", [True, False])
    world.mend(world.cable(2, 3))
    world.settle()
    assert (world.view("streams")[0]["state"], world.viewers(sender, GROUP)) == ("forwarding", {"h2", "h3"})


def test_trees_follow_the_configured_weights_and_names():
    config = '[[switch]]\ndpid = "0x2"\nname = "core"\n[[link]]\nbetween = ["core", "s1"]\nweight = 10'
    world = World(shapes.ring(4), config=config)
    start(world, "h2")
    assert (trees(world)["active"]["cost"], trees(world)["active"]["links"][-1]) == (3, ["s3", "core"])
    assert (trees(world)["backup"]["cost"], trees(world)["backup"]["ports"]) == (10, ["s1-s2"])


def test_a_host_that_falls_silent_expires_by_the_configured_timers():
    world = World(shapes.ring(3), config='[membership]\nquery_interval = "4s"\nrobustness = 3')
    sender = start(world, "h2")
    world.hosts["h2"].join(GROUP)
    world.hosts["h2"].wishes.clear()
    world.run(3 * 4 + 2 - 0.1)
    assert world.viewers(sender, GROUP) == {"h2"}
    world.run(0.2)
    assert world.viewers(sender, GROUP) == set()


def test_after_a_restart_viewers_and_streams_are_learnt_again(world):
    start(world, "h3")
    world.restart()
    assert world.viewers(start(world), GROUP) == {"h3"}


def test_after_a_restart_tagged_viewers_are_asked_on_their_vlan(world):
    world.hosts["h3"].join(GROUP, vlan=100)
    world.restart()
    world.hosts["h1"].send(GROUP, vlan=100)
    world.settle()
    assert world.viewers(world.hosts["h1"], GROUP, vlan=100) == {"h3"}


def test_members_outlast_their_switchs_absence_and_are_asked_when_it_returns():
    world = World(shapes.ring(4), config='sources.idle_timeout = "1h"')
    sender, viewer = start(world, "h3"), world.hosts["h3"]
    world.disconnect(3)
    world.run(1000)
    assert world.viewers(sender, GROUP) == {"h3"}
    viewer.heard.clear()
    world.connect(3)
    world.drain()
    assert (len(viewer.queries), world.viewers(sender, GROUP)) == (1, {"h3"})


def test_a_failover_just_after_a_leave_keeps_no_branch_for_it():
    world = World(shapes.mesh(8), config="improve.enabled = false")
    start(world, "h2", "h6")
    world.cut([world.hosts["h6"].place])
    world.drain()
    world.cut(world.cable(1, 2))
    world.settle()
    world.hosts["h2"].leave(GROUP)
    world.run(3)
    assert trees(world) == {}


def test_one_stalled_egress_keeps_a_new_stream_on_the_control_channel_for_only_a_second(world):
    for name in ("h2", "h8"):
        world.hosts[name].join(GROUP)
    world.settle()
    world.channels[8].stalled = True
    world.hosts["h1"].send(GROUP)
    world.run(0.9)
    assert world.viewers(world.hosts["h1"], GROUP) == set()
    world.run(0.2)
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}


def test_a_flood_of_reports_from_one_port_does_not_delay_anothers(world):
    for number in range(200):
        world.hosts["h2"].emit(packets.v3_report((packets.TO_EX, f"239.9.0.{number}", ())))
    world.hosts["h3"].join(GROUP)
    for switch in (2, 3):
        outbox = world.switches[switch].outbox
        world.controller.on_data(world.channels[switch].connection, b"".join(outbox), world.now)
        outbox.clear()
    world.controller.work(world.now)
    ports = [member["port"] for member in world.view("members")]
    assert (ports.count("s3-h3"), len(ports) < 40) == (1, True)
