"""Loads and delays, and the policies that follow them."""

import pytest

from mcastd.lab import shapes
from tests.support.bandwidth import arriving, build, group, path, profile, row, watch
from tests.support.failures import link


def run_traffic(world, seconds, streams, foreign=()):
    """`streams` maps a number to megabits a second, and `foreign` a port."""
    for _ in range(seconds * 10):
        for number, megabits in streams.items():
            frame = world.hosts["h1"].frame(group(number), payload=bytes(83))
            for switch in world.switches.values():
                switch.scale = round(megabits * 1e6 / 8 / 10 / len(frame))
            world.hosts["h1"].emit(frame)
        for place, megabits in dict(foreign).items():
            world.port(place).octets_out += round(megabits * 1e6 / 8 / 10)
        world.run(0.1)


def slow(world, a, b, milliseconds):
    world.delays |= dict.fromkeys(world.cable(a, b), milliseconds / 1000)


def test_loads_and_rates_are_measured_and_a_reset_makes_no_spike():
    world = build("", shapes.from_links((1, 4)))
    watch(world, 1)
    run_traffic(world, 6, {1: 3})
    for octets in (0, 2**63, 5):  # a reset, a jump back to a high value, and a wrap
        world.port(world.cables[0][0]).octets_out = octets
        for rule in world.switches[1].rules.values():
            rule.octets = octets
        run_traffic(world, 1, {1: 3})
        assert world.view("links")[0]["load_bps"][0] == pytest.approx(3e6, rel=0.11)
        assert row(world, 1)["rate_bps"] == pytest.approx(3e6, rel=0.11)


def test_load_routing_avoids_foreign_traffic_and_does_not_flee_its_own():
    world = build(profile('routing = "load"'))
    watch(world, 1)
    first = path(world, 1)
    run_traffic(world, 12, {1: 7})
    assert world.view("status")["swaps"] == 0
    run_traffic(world, 20, {1: 7}, {world.cable(1, int(first[0]))[0]: 2.5})
    assert (path(world, 1) != first, world.view("status")["swaps"]) == (True, 1)


def test_streams_that_start_together_spread_out_and_stay():
    world = build(profile('routing = "load"'))
    watch(world, 1, 2, 3, 4)
    rates = dict.fromkeys([1, 2, 3, 4], 3)
    run_traffic(world, 12, rates)
    swaps = world.view("status")["swaps"]
    run_traffic(world, 15, rates)
    assert (sorted(path(world, n) for n in rates), world.view("status")["swaps"]) == (["24", "24", "34", "34"], swaps)


@pytest.mark.parametrize(("threshold", "paths"), [("10%", ["4", "24", "4", "24"]), ("60%", ["4", "4", "4", "24"])])
def test_l2bm_fills_the_short_path_up_to_its_threshold(threshold, paths):
    settings = f'routing = "l2bm"\nbandwidth = "2Mbps"\nthreshold = "{threshold}"\npinned = true'
    world = build(profile(settings), shapes.from_links((1, 2), (2, 4), (1, 4)))
    watch(world, 1, 2, 3, 4)
    assert [path(world, number) for number in (1, 2, 3, 4)] == paths


def test_l2bm_refuses_above_its_last_threshold():
    world = build(profile('routing = "l2bm"\nbandwidth = "2Mbps"\nmax_threshold = "50%"'), shapes.from_links((1, 4)))
    watch(world, 1, 2, 3)
    assert arriving(world) == [1, 2]


def test_the_background_task_evens_out_what_leaves_have_left():
    world = build(profile('routing = "l2bm"\nbandwidth = "1Mbps"'))
    watch(world, *range(1, 9))
    staying = [number for number in range(1, 9) if path(world, number) == "24"]
    for number in set(range(1, 9)) - set(staying):
        world.hosts["h4"].leave(group(number))
    world.after_each_change = lambda: set(arriving(world)) >= set(staying) or pytest.fail("a swap lost packets")
    world.run(3)
    world.settle()
    assert [link["reserved_bps"][0] for link in world.view("links")] == [2_000_000] * 4


def test_fewest_entries_ignores_weights():
    world = build(
        profile('routing = "fewest-entries"') + link(1, 4, "weight = 9"), shapes.from_links((1, 2), (2, 4), (1, 4))
    )
    watch(world, 1)
    assert path(world, 1) == "4"


def test_delays_are_measured_and_can_be_the_weights():
    world = build("[measure]\ndelay_as_weight = true\n" + link(3, 4, "weight = 2"))
    slow(world, 1, 2, 7)
    slow(world, 1, 3, 3)
    world.run(8)
    watch(world, 1)
    assert [(k["delay_ms"], k["weight"]) for k in world.view("links")] == [(7, 7), (3, 3), (0, 0.1), (0, 2)]
    assert path(world, 1) == "34"


def test_a_stream_leaves_a_link_that_grows_slow_and_is_flagged_where_it_cannot():
    world = build(profile('max_delay = "5ms"') + link(1, 3, "weight = 5"))
    watch(world, 1)
    world.after_each_change = lambda: arriving(world) == [1] or pytest.fail("the viewer lost packets")
    slow(world, 1, 2, 8)
    world.run(5)
    assert (path(world, 1), row(world, 1)["egresses"][0]["late"]) == ("34", False)
    slow(world, 1, 3, 9)
    world.run(5)
    assert row(world, 1)["egresses"][0]["late"]
