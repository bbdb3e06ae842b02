"""Bandwidth and delay bounds, on in-memory switches."""

import struct

import pytest

from mcastd.cli.render import render
from mcastd.lab import shapes
from tests.support import packets
from tests.support.bandwidth import arriving, build, group, path, profile, row, watch
from tests.support.failures import events, link

FOUR = profile('bandwidth = "4Mbps"')
LINE = shapes.from_links((1, 4))


def test_two_paths_carry_four_streams_and_the_fifth_starts_when_one_leaves(logs, capsys):
    world = build(FOUR)
    watch(world, 1, 2, 3, 4, 5)
    assert (arriving(world), row(world, 5)["state"]) == ([1, 2, 3, 4], "refused")
    assert len(world.hosts["h4"].received) == 4  # not even its first packet got through
    (refusal,) = row(world, 5)["egresses"][0]["refused"]
    assert refusal["full"] in ("s1:s1-s2 > s2:s2-s1", "s1:s1-s3 > s3:s3-s1")
    assert refusal["reason"].endswith("is full: 8 Mb/s of 10 Mb/s is reserved, and the stream needs 4 Mb/s")
    assert [line["full"] for line in logs if line["event"] == "viewer refused"] == [refusal["full"]]
    assert [link["reserved_bps"] for link in world.view("links")] == [[8_000_000, 0]] * 4
    for name in ("streams", "events", "links"):
        render(name, world.view(name))
    assert capsys.readouterr().out.count(refusal["reason"]) == 2

    world.hosts["h4"].leave(group(2))
    world.drain()
    assert (arriving(world), len(events(world, "admitted"))) == ([1, 3, 4, 5], 1)


def test_a_join_that_is_refused_does_not_bring_back_an_egress_that_has_just_left():
    world = build(profile('bandwidth = "6Mbps"'), LINE, {"h1": 1, "near": 1, "other": 1, "h4": 4})
    watch(world, 1, sender="other")
    watch(world, 2, viewer="near")
    engine = world.controller._components.engine
    (stream,) = [stream for stream in world.queries.engine.demands if stream.group[-1] == 2]
    engine.leave(stream, 1)  # both wait for the same turn, in which joins go first
    engine.join(stream, 4, frozenset([world.hosts["h4"].place[1]]))
    world.drain()
    assert not world.queries.engine.reached(world.queries.engine.demands[stream])


def test_each_direction_has_its_own_account_and_a_share_can_be_kept_back():
    world = build(FOUR + '[unicast]\nreserve = "30%"', LINE)
    watch(world, 1, 2)
    watch(world, 3, 4, viewer="h1", sender="h4")
    assert (arriving(world), arriving(world, "h1", "h4")) == ([1], [3])


@pytest.mark.parametrize(
    ("port", "full", "other"), [("s4-h4", "s4:s4-h4 outwards", [1, 2]), ("s1-h1", "s1:s1-h1 inwards", [1])]
)
def test_edge_ports_count_too(port, full, other):
    world = build(FOUR + f'[[port]]\nname = "{port}"\ncapacity = "5 Mb/s"', hosts={"h1": 1, "h4": 4, "h5": 4})
    watch(world, 1, 2, viewer="h5")
    watch(world, 1, 2)
    assert (arriving(world), arriving(world, "h5")) == ([1], other)
    assert row(world, 2)["egresses"][0]["refused"][0]["full"] == full


@pytest.mark.parametrize("leave_first", [True, False])
def test_a_change_of_channel_does_not_wait_for_the_last_queries(leave_first):
    world = build(profile('bandwidth = "8Mbps"'), LINE)
    watch(world, 1)
    world.hosts["h1"].send(group(2))
    world.settle()
    steps = [lambda: world.hosts["h4"].leave(group(1)), lambda: world.hosts["h4"].join(group(2))]
    for step in steps if leave_first else steps[::-1]:
        step()
        world.drain()
    assert (arriving(world), len(events(world, "refused"))) == ([2], not leave_first)


def test_a_second_viewer_behind_the_port_gets_back_what_the_first_gave_up():
    world = build(profile('bandwidth = "8Mbps"'), LINE)
    world.hosts["h1"].send(group(2))
    watch(world, 1)  # that host stays, and answers the query
    for kind, number in ((packets.TO_IN, 1), (packets.TO_EX, 2)):
        world.hosts["h4"].emit(packets.v3_report((kind, group(number), [])))
    world.run(0.5)
    assert (arriving(world), row(world, 2)["state"]) == ([1], "refused")


def sized(*megabits):
    return "".join(profile(f'bandwidth = "{size}Mbps"', group(number)) for number, size in enumerate(megabits, start=1))


@pytest.mark.parametrize("sizes", [(4, 6, 8, 4), (8, 2, 4, 4), (4, 6, 20, 20)])
def test_lent_room_comes_back_from_whoever_took_it_and_none_is_lent_in_vain(sizes):
    world = build(sized(*sizes), LINE)
    watch(world, 1, 2, 3, 4)
    world.flow_mods.clear()
    world.hosts["h4"].emit(packets.v3_report((packets.TO_IN, group(1), [])))
    world.run(0.5)
    assert (arriving(world), bool(world.stream_mods())) == ([1, 2], sizes[3] < 20)


def test_no_more_streams_are_displaced_than_need_be():
    world = build(sized(6, 2, 2, 6) + profile("priority = 1", group(4)), LINE)
    watch(world, 1, 2, 3, 4)
    assert (arriving(world), len(events(world, "displaced"))) == ([2, 3, 4], 1)


def test_a_link_that_is_too_small_is_no_backup():
    world = build(FOUR + link(1, 3, 'capacity = "2Mbps"'))
    watch(world, 1)
    assert (len(row(world, 1)["trees"]), row(world, 1)["coverage"]["links"]["covered"]) == (1, 0)


def test_a_higher_priority_displaces_the_latest_of_the_lowest_and_an_equal_one_nobody():
    world = build(FOUR + profile("priority = 5", group(9)) + profile("priority = 1", group(4)))
    watch(world, 1, 2, 3, 4, 9, 5)
    assert len(arriving(world)) == 4
    assert {4, 9} <= set(arriving(world)) <= {1, 2, 3, 4, 9}
    assert len(events(world, "displaced")) == 1


def test_after_a_failure_the_lowest_priority_is_shed_and_returns_with_the_link():
    world = build(FOUR + profile("priority = 1", group(1)) + profile("priority = 1", group(2)))
    watch(world, 1, 2, 3, 4)
    cable = world.cable(1, int(path(world, 1)[0]))
    world.cut(cable)
    world.drain()
    assert arriving(world) == [1, 2]
    world.mend(cable)
    world.run(3)
    assert arriving(world) == [1, 2, 3, 4]


def test_a_failover_takes_a_backup_that_has_room():
    three = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4), (1, 5), (5, 4))
    world = build(profile('bandwidth = "8Mbps"') + link(1, 3, "weight = 2") + link(1, 5, "weight = 9"), three)
    watch(world, 1)
    watch(world, 2, viewer="h3")  # fills the link under the first stream's backup
    world.run(3)
    world.flow_mods.clear()
    world.cut(world.cable(2, 4))
    world.drain()
    assert (path(world, 1), world.stream_mods(), arriving(world, "h3")) == ("54", [1], [2])


def test_a_port_that_slows_down_sheds_what_no_longer_fits():
    world = build(FOUR + profile("priority = 1", group(2)), LINE)
    watch(world, 1, 2)
    world.set_ports(world.cables[0][:1], speed=5000)
    world.drain()
    assert (arriving(world), world.view("links")[0]["capacity_bps"]) == ([2], 5_000_000)


def test_a_stream_is_moved_aside_without_loss_to_make_room_and_comes_back_later():
    shape = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4), (2, 5))
    config = profile('bandwidth = "6Mbps"') + link(1, 3, 'weight = 3\ncapacity = "7Mbps"')
    world = build(config + profile('bandwidth = "8Mbps"', group(2)), shape)
    watch(world, 1)
    world.after_each_change = lambda: 1 in arriving(world) or pytest.fail("the stream that moves lost packets")
    watch(world, 2, viewer="h5")
    assert (path(world, 1), arriving(world, "h5")) == ("34", [2])
    world.hosts["h5"].leave(group(2))
    world.run(5)
    assert path(world, 1) == "24"


def test_a_meter_polices_each_stream_at_its_root_and_goes_with_it():
    world = build(FOUR)
    before = dict(world.switches[1].meters)
    watch(world, 1)
    ((number, meter),) = world.switches[1].meters.items() - before.items()
    assert struct.unpack("!H8xII4x", meter) == (5, 4200, 1050)  # kilobits, with a burst
    assert [rule.table for rule in world.switches[1].rules.values() if rule.meter == number] == [1]
    world.cut([world.hosts["h1"].place])
    world.settle()
    assert world.switches[1].meters == before
    assert not any(any(row["reserved_bps"]) for row in world.view("ports"))


@pytest.mark.parametrize("admits_it", [True, False])
def test_a_switch_without_meters_forwards_with_a_warning(logs, admits_it):
    world = build(FOUR)
    world.switches[1].max_meter = 0
    if admits_it:
        world.connect(1)
    world.settle()
    watch(world, 1)
    assert (arriving(world), row(world, 1)["policed"]) == ([1], False)
    assert "stream not policed" in [line["event"] for line in logs]


# The cheap way to s4 takes 6 ms, and the dear one 2 ms.
DELAYS = link(1, 2, 'delay = "3ms"') + link(2, 4, 'delay = "3ms"')
DELAYS += link(1, 3, 'delay = "1ms"\nweight = 5') + link(3, 4, 'delay = "1ms"')


@pytest.mark.parametrize(
    "routing", ["steiner", "shortest", "l2bm", "load", "fewest-entries", "tests.support.algorithms:spanning"]
)
def test_every_policy_keeps_to_a_delay_bound_and_to_the_ledger(routing):
    world = build(profile(f'routing = "{routing}"\nmax_delay = "2ms"\nbandwidth = "4Mbps"') + DELAYS)
    watch(world, 1, 2, 3)
    assert (arriving(world), path(world, 1), path(world, 2)) == ([1, 2], "34", "34")
    assert (len(row(world, 1)["trees"]), row(world, 1)["egresses"][0]["delay_ms"]) == (1, 2)  # no backup is in time
    assert row(world, 3)["egresses"][0]["refused"][0]["cause"] == "no-bandwidth"


def test_a_bound_that_cannot_be_met_refuses_only_that_egress_and_says_why():
    world = build(profile('max_delay = "1.5ms"') + DELAYS)
    watch(world, 1, viewer="h3")
    watch(world, 1)
    assert (arriving(world), arriving(world, "h3"), row(world, 1)["state"]) == ([], [1], "partial")
    assert (
        row(world, 1)["egresses"][1]["refused"][0]["reason"] == "the quickest path takes 2 ms, and max_delay is 1.5 ms"
    )


@pytest.mark.parametrize("pinned", ["false", "true"])
def test_a_tree_is_swapped_for_a_viewer_that_no_graft_reaches_in_time(pinned):
    shape = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4), (4, 5))
    world = build(profile(f'max_delay = "6ms"\npinned = {pinned}') + DELAYS + link(4, 5, 'delay = "1ms"'), shape)
    watch(world, 1)
    assert path(world, 1) == "24"
    world.after_each_change = lambda: arriving(world) == [1] or pytest.fail("the first viewer lost packets")
    watch(world, 1, viewer="h5")
    assert (path(world, 1), arriving(world, "h5")) == (("24", []) if pinned == "true" else ("345", [1]))
