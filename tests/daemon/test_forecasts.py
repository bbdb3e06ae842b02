"""`risks` and `whatif` with bandwidth, priorities, delays, pairs and drains, beside what the failure then does."""

from itertools import islice

import pytest

from mcastd.cli.render import render
from mcastd.diagnostics import draining, targets
from mcastd.diagnostics.whatif import whatif
from mcastd.engine.engine import Engine
from mcastd.lab import shapes
from mcastd.views.exposure import is_unprotected
from mcastd.views.risks import risks
from tests.support.bandwidth import arriving, build, group, path, profile, row, watch
from tests.support.drains import drain, suppose
from tests.support.failures import link

THREE = profile('bandwidth = "3Mbps"')
BLUE = "239.2.0.1"


def single_points(world):
    """The numbers of the streams that each failure would cut off, with the causes."""
    return {
        risk["name"]: {number(s): [loss["cause"] for loss in s["losses"]] for s in risk["streams"]}
        for risk in world.view("risks")
        if risk["single_point"]
    }


def number(stream):
    return int(stream["group"].rpartition(".")[2])


def cut_off(answer):
    return [number(stream) for stream in answer["streams"] if stream["cut_off"]]


def two_on_each_path(config=THREE):
    """Stream 9 holds the room that keeps the third stream off the first path."""
    world = build(config)
    watch(world, 1, 2, 9, 3, 4)
    world.hosts["h4"].leave(group(9))
    world.run(3)
    world.settle()
    assert sorted(path(world, n) for n in (1, 2, 3, 4)) == ["24", "24", "34", "34"]
    return world


@pytest.mark.parametrize("cable", [(1, 2), (2, 4), (1, 3), (3, 4)])
def test_a_cut_leaves_room_for_only_three_of_four_streams(cable, capsys):
    world = two_on_each_path()
    a, b = (f"s{switch}" for switch in cable)
    tables = world.contents()
    found = single_points(world)
    answer = suppose(world, a, b)
    world.run(1)
    assert world.contents() == tables
    assert (len(found), [list(lost.values()) for lost in found.values()]) == (6, [[["no-bandwidth"]]] * 6)
    assert (cut_off(answer), answer["harmless"]) == (list(found[answer["target"]]), False)
    assert [link["reserved_after_bps"][0] for link in answer["links"]].count(9_000_000) == 2
    render("risks", world.view("risks"))
    render("whatif", answer)
    assert capsys.readouterr().out.count("is full: 9 Mb/s of 10 Mb/s is reserved, and the stream needs 3 Mb/s") == 7
    world.cut(world.cable(*cable))
    world.settle()
    assert sorted(arriving(world) + cut_off(answer)) == [1, 2, 3, 4]


def test_a_stream_that_the_failure_does_not_cross_is_foretold_to_be_displaced():
    world = two_on_each_path(THREE + profile("priority = 1", group(1)) + profile("priority = 1", group(2)))
    transit = int(path(world, 1)[0])
    answer = suppose(world, f"s{transit}")
    assert cut_off(answer) == list(single_points(world)[f"s{transit}"]) == [4]
    world.cut(world.cable(1, transit))
    world.cut(world.cable(transit, 4))
    world.settle()
    assert arriving(world) == [1, 2, 3]


def test_a_viewer_for_whom_another_stream_would_be_moved_aside_is_not_foretold_lost():
    shape = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4), (1, 5), (5, 4))
    narrow = link(1, 5, 'capacity = "5Mbps"\nweight = 5')
    world = build(profile('bandwidth = "7Mbps"') + profile('bandwidth = "4Mbps"', group(2)) + narrow, shape)
    watch(world, 1, 2)
    transit = int(path(world, 1)[0])
    assert suppose(world, "s1", f"s{transit}")["harmless"]
    world.cut(world.cable(1, transit))
    world.drain()
    assert arriving(world) == [2]
    world.settle()
    assert arriving(world) == [1, 2]


def test_a_way_that_is_too_slow_is_no_way():
    world = build(profile('max_delay = "5ms"') + link(1, 3, 'delay = "9ms"'))
    watch(world, 1)
    (stream,) = suppose(world, "s2")["streams"]
    assert (stream["outcome"], stream["reason"]) == ("lost", "the quickest path takes 9 ms, and max_delay is 5 ms")
    assert single_points(world)["s2"] == {1: ["max-delay"]}


@pytest.mark.parametrize("protection", ["backup", "none", "dual"])
@pytest.mark.parametrize("drained", [{"a": "s2"}, {"a": "s2", "transit": True}, {"a": "s2:s2-s3"}], ids=str)
def test_nothing_counts_on_a_way_through_what_is_drained(drained, protection):
    world = build(profile(f'protection = "{protection}"'), shapes.ring(4))
    watch(world, 1, viewer="h3")
    assert single_points(world) == {}
    drain(world, **drained)
    world.settle()
    assert single_points(world) == {
        name: {1: ["drained"]} for name in ("s4", "s1:s1-s4 - s4:s4-s1", "s3:s3-s4 - s4:s4-s3")
    }
    (stream,) = suppose(world, "s4")["streams"]
    assert (stream["outcome"], stream["cut_off"]) == ("lost", ["s3:s3-h3"])
    assert stream["reason"] == f"the stream would depend on {drained['a']}, which is drained"
    assert row(world, 1)["coverage"]["links"] == {"covered": 0, "survivable": 0, "total": 2}
    (demand,) = world.queries.engine.demands.values()
    assert is_unprotected(world.queries, demand) == (protection != "none")

    world.cut(world.cable(1, 4))
    world.drain()
    assert "h3" in world.hosts["h1"].reach(world.hosts["h1"].frame(group(1)))  # it is still the daemon's last way


def test_a_viewer_that_has_joined_one_colour_is_not_protected_by_its_neighbours_other():
    hosts = {"h1": 1, "blue": 3, "both": 2, "red_only": 2}
    world = build(profile('pair = ["239.2.0.0/24"]'), shapes.from_links((1, 2), (2, 3)), hosts)
    for viewer, sender, address in (("both", "h1", group(1)), ("red_only", "h1", group(1)), ("both", "blue", BLUE)):
        world.hosts[viewer].join(address)
        world.hosts[sender].send(address)
        world.settle()
    found = [(risk["name"], stream["receivers"]) for risk in world.view("risks") for stream in risk["streams"]]
    assert found == [("s1:s1-s2 - s2:s2-s1", ["s2:s2-red_only"])]


@pytest.mark.parametrize("steps", [1, 2, 5, 9, 14])
def test_the_daemon_may_go_on_between_the_steps_of_a_forecast(steps):
    world = two_on_each_path()
    changes = [
        lambda: world.hosts["h2"].join(group(1)),
        lambda: world.hosts["h4"].leave(group(2)),
        lambda: world.cut(world.cable(3, 4)),
        lambda: world.reload(profile('protection = "dual"\nmax_delay = "1s"')),
        lambda: world.cut([world.hosts["h1"].place]),
    ]
    answers = [risks(world.queries, world.now), whatif(world.queries, targets.find(world.queries, {"a": "s2"}))]
    for change in changes:
        for answer in answers:
            list(islice(answer, steps))
        change()
        world.settle()
    for answer in answers:
        list(answer)
    world.check_tables()
    assert world.view("streams") == []


@pytest.mark.parametrize("transit", [False, True])
def test_a_partner_that_starts_during_a_forecast_is_left_out_of_it(transit):
    world = build(profile('pair = ["239.2.0.0/24"]'))
    watch(world, 1)
    target = targets.find_to_drain(world.queries, {"a": f"s{path(world, 1)[0]}", "transit": transit})
    check = draining.check(world.queries, target)
    next(check)
    world.hosts["h4"].join(BLUE)
    world.hosts["h1"].send(BLUE)
    world.settle()
    assert world.carry_out(check).moved == 1


@pytest.mark.parametrize("start", [whatif, draining.check])
def test_no_step_of_a_forecast_copies_the_engine_twice(start, monkeypatch):
    world = two_on_each_path()
    world.hosts["h4"].leave(group(4))
    world.run(3)
    copies = [0]  # in each step
    copy = Engine.copy

    def counted(engine):
        copies[-1] += 1
        return copy(engine)

    monkeypatch.setattr(Engine, "copy", counted)
    for _ in start(world.queries, targets.find(world.queries, {"a": f"s{path(world, 3)[0]}"})):
        copies.append(0)
    assert max(copies) == 1
