"""Switches that are full, disconnected or stale, and a controller that stalls."""

import pytest

from mcastd.lab import shapes
from tests.support.failures import (
    GROUP,
    THREE_WAYS,
    TREE,
    events,
    flap,
    link,
    many_streams,
    paths,
    start,
    stream,
    viewers,
)
from tests.support.world import World

NO_DETOURS = "protection.detours = false"


@pytest.mark.parametrize("returns", ["empty", "stale"])
def test_a_switch_that_returns_gets_just_the_entries_that_it_should_hold(returns):
    world = World(THREE_WAYS, config=NO_DETOURS)  # they would return under fresh IDs
    start(world, "h5")
    before, switch = world.contents()[2], world.switches[2]
    old, cables = dict(switch.rules), [world.cable(1, 2), world.cable(2, 5)]
    world.disconnect(2)
    for cable in cables:
        world.cut(cable)
    world.settle()
    world.after_each_change = lambda: viewers(world) == {"h5"} or pytest.fail("the stream stopped")
    if returns == "empty":
        switch.rules.clear()
        switch.meters.clear()
    for cable in cables:
        world.mend(cable)
    world.connect(2)
    world.run(0.1)
    world.settle()
    stale = {key for key, rule in old.items() if rule.table == TREE and rule.fields}
    missing = {key for key in before[0].keys() - switch.rules.keys() if key[0] <= TREE}  # floods have moved for good
    assert (stale & switch.rules.keys(), missing) == (set(), stale)
    assert stream(world)["coverage"]["links"]["covered"] == 2


def test_a_backup_through_a_switch_without_its_controller_is_still_used():
    world = World(shapes.ring(4))
    start(world, "h2")
    world.disconnect(3)
    world.run(20)
    world.cut(world.cable(1, 2))
    world.drain()
    assert viewers(world) == {"h2"}


@pytest.mark.parametrize("stall", [1.5, 3, 30])
def test_a_controller_that_stalls_again_and_again_loses_no_link(stall):
    world = World(shapes.ring(4))
    world.run(3)
    for _ in range(5):
        world.now += stall
        for channel in world.channels.values():  # all that it reads is as old as the stall
            data, channel.switch.outbox[:] = b"".join(channel.switch.outbox), []
            world.controller.on_data(channel.connection, data, world.now)
        world.controller.work(world.now)
        for channel in world.channels.values():
            while channel.inbox:
                world.to_switch(channel)
    world.run(5)
    assert (events(world, "link-down"), world.view("status")["switches"]) == ([], 4)


def test_a_full_switch_sheds_backups_for_a_join_and_takes_them_back_later(logs):
    world = World(shapes.ring(4))
    many_streams(world, 5, "h2")
    switch = world.switches[4]
    switch.capacity = len(switch.rules)
    world.hosts["h4"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.drain()
    assert viewers(world) == {"h4"}
    world.run(100)
    world.settle()
    assert [len(row["trees"]) for row in world.view("streams")].count(2) == 3
    assert {line["switch"] for line in logs if line["event"] == "backups shed"} == {"s4"}
    assert [row["name"] for row in world.view("switches") if row["full"]] == ["s4"]
    assert events(world, "table-full")[0]["streams"][0]["outcome"] == "shed"
    switch.capacity += 10
    world.run(61)
    assert (world.view("risks"), [row["full"] for row in world.view("switches")]) == ([], [False] * 4)


def test_backups_go_round_a_full_switch():
    world = World(THREE_WAYS, config=link(1, 3, "weight = 2") + link(1, 4, "weight = 3"))
    world.switches[3].capacity = len(world.switches[3].rules)
    start(world, "h5")
    assert paths(world) == ["25", "45"]


def test_a_full_switch_gives_up_its_detours_for_a_stream():
    world = World(shapes.ring(3))
    world.switches[2].capacity = len(world.switches[2].rules)
    world.hosts["h2"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.run(3)
    assert (stream(world)["state"], viewers(world)) == ("forwarding", {"h2"})


def test_a_stream_that_does_not_fit_even_then_is_shown_as_partial():
    world = World(shapes.ring(3), config=NO_DETOURS)
    world.switches[2].capacity = len(world.switches[2].rules)
    world.hosts["h2"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.run(3)
    assert (stream(world)["state"], stream(world)["refused_by"]) == ("partial", ["s2"])
    world.switches[2].capacity += 2
    world.run(1.1)
    assert (stream(world)["state"], viewers(world)) == ("forwarding", {"h2"})


@pytest.mark.parametrize("protection", ["backup", "none"])
def test_an_active_tree_goes_round_a_full_switch_and_returns_when_it_has_room(protection):
    config = f'[[profile]]\ngroups = ["{GROUP}"]\nprotection = "{protection}"\n'
    world = World(THREE_WAYS, config=config + link(1, 3, "weight = 2") + link(1, 4, "weight = 3"))
    for switch in (2, 3):
        world.switches[switch].capacity = len(world.switches[switch].rules)
    world.hosts["h5"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.drain()
    assert (viewers(world), paths(world)[0]) == ({"h5"}, "45")
    world.run(100)
    world.switches[2].capacity += 9
    world.run(70)
    assert (viewers(world), paths(world)[0]) == ({"h5"}, "25")


def test_a_leave_does_not_spoil_a_backup_through_a_disconnected_switch():
    config = "".join(link(a, b, "weight = 2") for a, b in [(1, 4), (4, 2), (4, 3)]) + link(2, 3, "weight = 1.9")
    world = World(shapes.from_links((1, 2), (2, 3), (1, 4), (4, 2), (4, 3)), config=config)
    start(world, "h2", "h3")
    world.disconnect(4)
    world.hosts["h3"].leave(GROUP)
    world.run(5)
    world.cut(world.cable(1, 2))
    world.drain()
    assert viewers(world) == {"h2"}


@pytest.mark.parametrize("what", ["a link blinks", "the viewer leaves and returns"])
def test_a_branch_below_a_disconnected_switch_can_be_grown_again(what):
    world = World(shapes.from_links((3, 2), (2, 1), (1, 4), (4, 5)))
    start(world, "h3", "h5")
    world.disconnect(1)
    if what == "a link blinks":
        flap(world, world.cable(2, 3))
    else:
        world.hosts["h3"].leave(GROUP)
        world.run(5)
        world.hosts["h3"].join(GROUP)
    world.run(0.1)
    assert viewers(world) == {"h3", "h5"}


def test_risks_and_events_tell_the_truth_about_a_disconnected_root():
    world = World(shapes.ring(5), config=NO_DETOURS)
    start(world, "h2")
    world.disconnect(1)
    assert ([risk["single_point"] for risk in world.view("risks")], stream(world)["disconnected"]) == ([True], ["s1"])
    world.cut(world.cable(1, 2))
    world.drain()
    assert (viewers(world), events(world, "failover")[0]["streams"][0]["outcome"]) == (set(), "partial")


@pytest.mark.parametrize("disconnected", [1, 2, 4])
def test_a_stream_stays_on_its_detour_while_a_disconnected_switch_keeps_its_tree_from_changing(disconnected):
    world = World(shapes.ring(5), config=f'[[profile]]\ngroups = ["{GROUP}"]\nprotection = "detour"\n')
    start(world, "h2")
    world.disconnect(disconnected)
    world.after_each_change = lambda: viewers(world) == {"h2"} or pytest.fail("the stream stopped")
    world.cut(world.cable(1, 2))
    world.run(20)
    assert viewers(world) == {"h2"}
    world.connect(disconnected)
    world.run(2)
    assert (viewers(world), paths(world)) == ({"h2"}, ["5432"])


@pytest.mark.parametrize("stalled", [2, 4, 6])
def test_a_graft_through_a_switch_that_has_stopped_reading_is_made_again_elsewhere(stalled):
    world = World(shapes.mesh(6))
    start(world, "h2", "h3")
    world.channels[stalled].stalled = True
    world.hosts["h5"].join(GROUP)
    world.after_each_change = lambda: {"h2", "h3"} <= world.viewers(world.hosts["h1"], GROUP) or pytest.fail("a loss")
    world.run(20)
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2", "h3", "h5"}
