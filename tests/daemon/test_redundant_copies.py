"""After a failure, every programme stays on air before any gets a redundant copy over the same links."""

from itertools import permutations

import pytest

from mcastd.engine.refusals import Refusals
from mcastd.lab import shapes
from mcastd.model.addresses import format_address
from tests.support.bandwidth import build, group, profile, watch

RED, BLUE, SINGLE = group(1), "239.2.0.1", "239.3.0.1"
FOUR = profile('bandwidth = "4Mbps"', "239.0.0.0/8")
DUAL = FOUR + profile('protection = "dual"')
PAIRED = FOUR + profile('pair = ["239.2.0.0/24"]')
HOSTS = {"h1": 1, "h3": 3, "beside": 3, "h4": 4}


def start(config, joins, shape=None):
    world = build(config, shape or shapes.ring(4), HOSTS)
    for viewer, address in joins:
        world.hosts[viewer].join(address)
        world.drain()
        world.hosts["h1"].send(address)
        world.settle()
    return world


def copies(world, viewer, *addresses):
    sender = world.hosts["h1"]
    return sum(len(sender.reach(sender.frame(address)).get(viewer, ())) for address in addresses)


def lacking(world):
    engine = world.queries.engine
    return [
        (egress, set(missing.ports))
        for d in engine.demands.values()
        for egress, missing in engine.lacking_a_colour(d).items()
    ]


@pytest.mark.parametrize("cut", [(1, 2), (3, 4)])
@pytest.mark.parametrize("priority", [0, 1])
@pytest.mark.parametrize(
    ("config", "order"),
    [(DUAL, order) for order in permutations([RED, SINGLE])]
    + [(PAIRED, order) for order in permutations([RED, BLUE, SINGLE])],
)
def test_one_leg_and_the_single_stream_stay_on_air_and_the_second_leg_returns(config, order, priority, cut):
    world = start(config + profile(f"priority = {priority}"), [("h3", address) for address in order])
    assert (copies(world, "h3", RED, BLUE), copies(world, "h3", SINGLE), lacking(world)) == (2, 1, [])
    world.cut(world.cable(*cut))
    world.after_each_change = lambda: copies(world, "h3", RED, BLUE) or pytest.fail("the pair lost a packet")
    world.settle()
    assert (copies(world, "h3", RED, BLUE), copies(world, "h3", SINGLE)) == (1, 1)
    assert lacking(world) == [(3, {world.hosts["h3"].place[1]})]
    world.mend(world.cable(*cut))
    world.run(2)
    world.settle()
    assert (copies(world, "h3", RED, BLUE), copies(world, "h3", SINGLE), lacking(world)) == (2, 1, [])


def test_a_second_leg_gives_way_to_a_later_join_and_returns_when_that_leaves():
    world = start(DUAL, [("h3", RED), ("h3", SINGLE)], shapes.from_links((1, 3), (3, 4)))
    assert (copies(world, "h3", RED), copies(world, "h3", SINGLE)) == (1, 1)
    world.hosts["h3"].leave(SINGLE)
    world.run(3)
    assert copies(world, "h3", RED) == 2


@pytest.mark.parametrize("cut", [(1, 2), (1, 4)])
@pytest.mark.parametrize("only", [RED, BLUE])
@pytest.mark.parametrize("order", list(permutations([RED, BLUE, SINGLE])))
def test_the_colour_that_some_viewer_has_joined_alone_is_the_one_that_stays(order, only, cut):
    world = start(PAIRED, [*(("h3", address) for address in order), ("beside", only)])
    world.cut(world.cable(*cut))
    world.settle()
    assert [copies(world, "h3", RED, BLUE), copies(world, "beside", only), copies(world, "h3", SINGLE)] == [1, 1, 1]


def test_neither_colour_gives_way_if_each_has_a_viewer_of_its_own():
    world = start(PAIRED, [("h3", RED), ("beside", BLUE), ("h3", SINGLE)], shapes.from_links((1, 3), (3, 4)))
    assert [copies(world, "h3", RED), copies(world, "beside", BLUE), copies(world, "h3", SINGLE)] == [1, 1, 0]
    assert lacking(world) == []
    world.hosts["beside"].join(RED)
    world.settle()
    assert [copies(world, "h3", RED), copies(world, "beside", RED, BLUE), copies(world, "h3", SINGLE)] == [1, 1, 1]


def test_a_second_leg_on_a_way_of_its_own_keeps_its_room():
    others = ["239.3.0.1", "239.3.0.2", "239.3.0.3"]
    world = start(DUAL, [("h3", address) for address in (RED, *others)])
    assert (copies(world, "h3", RED), copies(world, "h3", *others)) == (2, 2)


def test_a_link_that_slows_down_loses_a_redundant_copy_before_a_programme():
    config = DUAL.replace("4Mbps", "3Mbps")
    world = start(config, [("h3", RED), ("h3", SINGLE)], shapes.from_links((1, 3), (3, 4)))
    assert (copies(world, "h3", RED), copies(world, "h3", SINGLE)) == (2, 1)
    world.set_ports(world.cable(1, 3), speed=7_000)
    world.settle()
    assert (copies(world, "h3", RED), copies(world, "h3", SINGLE)) == (1, 1)


@pytest.mark.parametrize("cut", [(1, 2), (1, 4)])
def test_one_colour_gives_way_along_the_whole_path_though_each_came_later_to_some_link(cut):
    world = build(DUAL, shapes.from_links((1, 2), (2, 3), (3, 4), (4, 1), (3, 5)), {"h1": 1, "h5": 5})
    watch(world, 1, viewer="h5")
    world.cut(world.cable(*cut))
    world.settle()
    assert copies(world, "h5", RED) == 2
    world.hosts["h5"].join(SINGLE)
    world.hosts["h1"].send(SINGLE)
    world.settle()
    assert (copies(world, "h5", RED), copies(world, "h5", SINGLE)) == (1, 1)


def test_a_burst_of_joins_to_a_pair_goes_through_the_refused_streams_only_once(monkeypatch):
    world = start(PAIRED, [("h3", RED), ("beside", BLUE), ("h3", SINGLE)], shapes.from_links((1, 3), (3, 4)))
    (red,) = [stream for stream in world.queries.engine.demands if format_address(stream.group) == RED]
    engine = world.controller._components.engine
    rounds = []
    legs = Refusals.legs
    monkeypatch.setattr(Refusals, "legs", lambda refusals: rounds.append(1) or legs(refusals))
    for _ in range(50):
        engine.join(red, 3, frozenset([world.hosts["h3"].place[1]]))
    world.drain()
    assert len(rounds) == 1
