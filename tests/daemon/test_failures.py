"""Links and switches that fail, on in-memory switches."""

import itertools

import pytest

from mcastd.engine.jobs import BackupJob
from mcastd.engine.protection import failover
from mcastd.lab import shapes
from mcastd.southbound.codec import encode
from tests.support.failures import (
    GROUP,
    INGRESS,
    THREE_WAYS,
    events,
    flap,
    link,
    many_streams,
    paths,
    report,
    start,
    stream,
    viewers,
)
from tests.support.memory_switch import FLOW_MOD, split_messages
from tests.support.world import World


@pytest.mark.parametrize("index", range(12))
def test_each_link_is_covered_by_one_flow_mod_and_the_untouched_lose_nothing(index):
    world = World(shapes.mesh(8), config="protection.detours = false", seed=index)
    names = {"h2", "h3", "h4", "h5", "h6", "h7", "h8"}
    start(world, *sorted(names))
    assert stream(world)["coverage"]["links"] == {"covered": 7, "survivable": 7, "total": 7}
    world.flow_mods.clear()
    world.cut(world.cables[index])
    untouched = viewers(world)

    def check():
        assert viewers(world) >= untouched

    world.after_each_change = check
    world.drain()
    assert (viewers(world), world.stream_mods()) == (names, [1] * (untouched != names))
    world.settle()
    assert stream(world)["coverage"]["links"]["covered"] == 7


def test_a_port_status_becomes_one_write_with_nothing_worked_out_or_logged_before_it(monkeypatch, logs):
    world = World(shapes.ring(6))
    many_streams(world, 200, "h3")
    writes, lines = [], len(logs)

    def write(data):
        monkeypatch.undo()
        writes.append((data, len(logs) - lines))

    world.channels[1].write = write
    monkeypatch.delattr(failover, "behind")
    monkeypatch.delattr(encode, "add_flow")
    report(world, world.cable(2, 3)[0])
    ((data, logged),) = writes
    assert ([m[24] for m in split_messages(data) if m[1] == FLOW_MOD], logged) == ([INGRESS] * 200, 0)


@pytest.mark.parametrize("protection", ["backup", "none"])
def test_failover_and_repair_go_ahead_of_what_waits_for_the_same_switch(protection):
    world = World(shapes.ring(4), config=f'[[profile]]\ngroups = ["{GROUP}"]\nprotection = "{protection}"')
    start(world, "h2")
    others = [f"239.2.0.{number}" for number in range(50)]
    for group in others:
        world.hosts["h1"].send(group)
    world.settle()
    root, neighbour = world.channels[1], world.hosts["h4"]
    root.stalled = True
    for group in others:  # more batches than the root may have in flight
        neighbour.join(group)
        world.drain()
    waiting = len(root.inbox)
    report(world, world.cable(1, 2)[1])
    assert [bytes([239, 1, 1, 1]) in m for m in root.inbox[waiting:] if m[1] == FLOW_MOD] == [True]
    root.stalled = False
    world.drain()
    assert (viewers(world), world.viewers(world.hosts["h1"], others[-1])) == ({"h2"}, {"h4"})


def test_without_protection_there_is_no_backup_and_every_link_is_a_risk():
    world = World(THREE_WAYS, config=f'[[profile]]\ngroups = ["{GROUP}"]\nprotection = "none"')
    start(world, "h5")
    assert paths(world) == ["25"]
    assert {(risk["name"], risk["single_point"]) for risk in world.view("risks")} == {
        ("s1:s1-s2 - s2:s2-s1", False),
        ("s2:s2-s5 - s5:s5-s2", False),
        ("s2", False),
    }
    world.cut(world.cable(2, 5))
    world.drain()
    assert (viewers(world), events(world, "failover")[0]["streams"][0]["outcome"]) == ({"h5"}, "repair")


def test_the_cap_holds_and_risks_lists_what_is_left():
    world = World(shapes.ring(6), config="protection.max_backups = 2")
    start(world, "h2", "h3", "h4", "h5", "h6")
    assert (len(paths(world)), stream(world)["coverage"]["links"]["covered"]) == (3, 2)
    assert sum(risk["kind"] == "link" for risk in world.view("risks")) == 3


def test_single_points_of_failure_name_who_is_behind_them():
    shape = shapes.from_links((1, 2), (1, 2), (2, 3), (3, 4))
    world = World(shape, config=link(1, 2, 'risks = ["duct"]'))
    start(world, "h2", "h3", "h4")
    found = {r["name"]: (r["kind"], r["single_point"], r["streams"][0]["receivers"]) for r in world.view("risks")}
    assert found == {
        "duct": ("shared", True, ["s2:s2-h2", "s3:s3-h3", "s4:s4-h4"]),
        "s2": ("switch", True, ["s3:s3-h3", "s4:s4-h4"]),
        "s2:s2-s3 - s3:s3-s2": ("link", True, ["s3:s3-h3", "s4:s4-h4"]),
        "s3": ("switch", True, ["s4:s4-h4"]),
        "s3:s3-s4 - s4:s4-s3": ("link", True, ["s4:s4-h4"]),
    }


def test_a_backup_avoids_the_links_that_share_a_risk_with_the_active_tree():
    config = link(1, 2, 'risks = ["duct"]') + link(3, 5, 'risks = ["duct"]\nweight = 2') + link(1, 4, "weight = 9")
    world = World(THREE_WAYS, config=config)
    start(world, "h5")
    assert (paths(world), world.view("risks")) == (["25", "45"], [])
    world.flow_mods.clear()
    world.cut(world.cable(1, 2))
    world.cut(world.cable(3, 5))
    world.drain()
    assert (viewers(world), len(world.stream_mods())) == ({"h5"}, 1)


def test_a_second_failure_at_any_step_after_the_first():
    for step in itertools.count():
        world = World(THREE_WAYS, seed=step)
        start(world, "h5")
        second = int(paths(world)[1][0])
        world.cut(world.cable(2, 5))
        for _ in range(step):
            if not world.step():
                world.now = world.controller.next_deadline()
        finished = step > 5 and world.queries.settled
        world.after_each_change = lambda world=world: viewers(world)
        world.cut(world.cable(second, 5))
        world.drain()
        assert viewers(world) == {"h5"}
        if finished:
            return


@pytest.mark.parametrize("order", list(itertools.permutations([1, 3, 4, 5])))
def test_a_switch_that_dies_takes_one_move_in_whatever_order_its_neighbours_report(order):
    """The cheapest way round each link of s2 leads through s2 again."""
    cheap = [(1, 2), (2, 3), (2, 4), (2, 5), (4, 3), (1, 5)]
    dear = [(1, 6), (6, 3)]
    config = "".join(link(a, b, "weight = 9") for a, b in dear)
    world = World(shapes.from_links(*cheap, *dear), config=config)
    start(world, "h3", "h6")
    world.flow_mods.clear()
    world.disconnect(2)
    world.switches[2].rules.clear()
    for neighbour in order:
        world.set_ports([end for end in world.cable(2, neighbour) if end[0] == neighbour], carrier=False)
        world.drain()
        assert "h6" in viewers(world)
    assert (viewers(world), world.stream_mods()) == ({"h3", "h6"}, [1])


@pytest.mark.parametrize("ends", [slice(0, 1), slice(1, 2), slice(0, 2)])
@pytest.mark.parametrize(("config", "limit"), [("", 3.5), ('protection.probe_interval = "200ms"', 0.7)])
def test_a_silent_link_is_found_by_probes(ends, config, limit):
    for phase in range(5):
        world = World(THREE_WAYS, config=config)
        start(world, "h5")
        world.run(3 + phase * limit / 17)
        world.silent.update(world.cable(2, 5)[ends])
        world.run(limit + 0.001)
        assert (viewers(world), [event["cause"] for event in events(world, "failover")]) == ({"h5"}, ["probes lost"])


@pytest.mark.parametrize(("state", "cause"), [(["live"], "port not live"), (["live", "carrier"], "carrier lost")])
def test_an_event_has_the_cause_the_streams_and_the_timing(state, cause):
    world = World(THREE_WAYS)
    start(world, "h5")
    world.channels[1].stalled = True
    for name in state:
        world.set_ports(world.cable(2, 5), **{name: False})
    world.run(0.03)
    assert events(world, "failover")[0]["confirmed_ms"] is None
    world.channels[1].stalled = False
    world.drain()
    (event,) = events(world, "failover")
    assert [event[key] for key in ("a", "b", "cause")] == ["s2", "s5", cause]
    assert 0 < event["sent_ms"] < 30 <= event["confirmed_ms"] < 35  # the clock moves a little with each reading
    assert event["streams"] == [{"name": None, "source": "10.0.0.1", "group": GROUP, "vlan": None, "outcome": "backup"}]


def test_a_flapping_link_is_held_for_longer_each_time_and_is_forgiven():
    world = World(THREE_WAYS, config=link(1, 3, "weight = 2") + link(1, 4, "weight = 3"))
    start(world, "h5")
    cable = world.cable(2, 5)
    assert [round(flap(world, cable)) for _ in range(6)] == [1, 2, 4, 8, 8, 8]
    world.run(7.9)
    assert (paths(world), len(events(world, "failover")), world.view("status")["settled"]) == (["35", "45"], 1, False)
    world.settle()
    assert paths(world) == ["25", "35"]
    world.run(40)
    assert round(flap(world, cable)) == 1


@pytest.mark.parametrize(
    ("config", "holds"),
    [('hold_down = "0s"', [0, 0]), ('hold_down = "10s"', [10, 10]), ('max_hold_down = "0s"', [0, 0])],
)
def test_holds_are_configurable(config, holds):
    world = World(THREE_WAYS, config=f"[protection]\n{config}")
    assert [round(flap(world, world.cables[0])) for _ in holds] == holds


@pytest.mark.parametrize("other_way", ["is cut first", "is cut later", "loses its controller"])
def test_a_held_link_is_used_at_once_where_it_is_the_only_way(other_way):
    world = World(shapes.ring(3))
    start(world, *["h2"] * (other_way != "loses its controller"))
    if other_way == "is cut first":
        world.cut(world.cable(1, 3))
    for _ in range(4):
        flap(world, world.cable(1, 2))
    if other_way == "is cut later":
        world.cut(world.cable(1, 3))
    elif other_way == "loses its controller":
        world.disconnect(3)
        world.hosts["h2"].join(GROUP)
    world.drain()
    assert viewers(world) == {"h2"}


def test_a_held_link_still_counts_as_a_way_round():
    world = World(shapes.ring(3))
    start(world, "h2")
    flap(world, world.cable(2, 3))
    assert [risk["single_point"] for risk in world.view("risks")] == [False]


def test_a_viewers_switch_that_stops_silently_costs_no_other_viewer_anything():
    """The only backup reaches s2 through s3."""
    config = link(2, 3, "weight = 2") + link(1, 4, "weight = 2")
    for phase in range(8):
        world = World(shapes.from_links((1, 2), (1, 3), (1, 4), (4, 3), (3, 2)), config=config, seed=phase)
        start(world, "h2", "h3")
        assert paths(world)[1:] == ["432"]
        world.run(3 + phase / 8)
        world.channels[3].stalled = True
        world.switches[3].rules.clear()
        world.after_each_change = lambda world=world: viewers(world) == {"h2"} or pytest.fail("h2 lost packets")
        world.run(5)
        assert world.view("status")["links"] == 2


def test_a_stream_that_lacks_cover_gets_the_worker_before_those_that_have_it():
    world = World(shapes.ring(6))
    many_streams(world, 20, "h2")
    world.worker_stalled = True
    world.plug(3, 5)
    world.run(1)
    for name in ("h2", "h3", "h4", "h5", "h6"):
        world.hosts[name].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.run(0.2)
    order, answer = [], world.answer
    world.answer = lambda lane: (order.append(world.jobs[lane]), answer(lane))
    world.worker_stalled = False
    world.settle()
    assert 1 in [job.stream.group[1] for job in order if isinstance(job, BackupJob)][:2]


def test_a_link_entry_that_describes_nothing_is_pointed_out():
    world = World(shapes.ring(3), config=link(1, 2, "weight = 2") + link(1, 44, 'risks = ["duct"]'))
    assert world.view("status")["unmatched"] == ["link[1]"]
