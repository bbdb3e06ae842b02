"""What was true before a restart is true after it. Stream N is group 239.1.0.N."""

import pytest

from mcastd.diagnostics.why.answer import why
from mcastd.lab import shapes
from mcastd.southbound.switches import LISTENING_TIME
from mcastd.views.metrics import gauges
from tests.support.bandwidth import TWO_PATHS, WIDE_EDGES, arriving, group, path, profile, row, watch
from tests.support.world import World

ONE_LINK = shapes.from_links((1, 4))
GROUP = group(1)


def metrics(world):
    """Return the samples that alerts go by."""
    names = "mcastd_switches", "mcastd_links", "mcastd_link_up", "mcastd_streams"
    families = filter(None, gauges(world.queries, world.view("status"), world.now))
    samples = [sample for family in families if family.name in names for sample in family.samples]
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


@pytest.mark.parametrize("seed", range(3))
def test_the_same_streams_keep_a_full_link(seed):
    config = WIDE_EDGES + profile('bandwidth = "1Mbps"')
    world = World(ONE_LINK, None, config, seed, speed=10_000)
    watch(world, *range(1, 21))
    running = list(range(1, 11))
    assert arriving(world) == running

    def check():
        assert all(world.viewers(world.hosts["h1"], group(number)) == {"h4"} for number in running)

    world.after_each_change = check
    world.restart(config)
    world.run(15)
    assert arriving(world) == running


@pytest.mark.parametrize("key", ["max_streams", "max_streams_per_port"])
def test_the_same_streams_run_at_the_limit_of_streams(key):
    config = f"sources.{key} = 2"
    world = World(ONE_LINK, config=config)
    watch(world, 1, 2, 3)
    world.restart(config, settle=False)
    for _ in range(100):
        for number in (3, 2, 1):
            world.hosts["h1"].send(group(number))
        world.run(0.05)
        assert [number for number in (1, 2, 3) if world.viewers(world.hosts["h1"], group(number))] == [1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_a_failover_does_not_wait_for_the_recovery_to_end(seed):
    world = World(TWO_PATHS, seed=seed)
    numbers = list(range(1, 21))
    watch(world, *numbers)
    cable = world.cable(1, int(path(world, 1)[0]))
    world.restart(settle=False)
    world.run(LISTENING_TIME)
    world.cut(cable)
    world.drain()  # no time passes
    assert arriving(world) == numbers


@pytest.mark.parametrize("seed", range(3))
def test_a_join_does_not_wait_for_the_recovery_to_end(seed):
    world = World(TWO_PATHS, seed=seed)
    watch(world, *range(1, 21))
    world.restart(settle=False)
    world.run(LISTENING_TIME)
    world.hosts["h2"].join(GROUP)
    world.drain()  # no time passes
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2", "h4"}


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_link_that_is_down_and_a_dead_switch_are_still_shown(how):
    def shown():
        switches = {switch["name"]: switch["connected"] for switch in world.view("switches")}
        links = {(link["a"], link["b"]): link["up"] for link in world.view("links")}
        return switches, links

    world = World(shapes.from_links((1, 2), (2, 3), (1, 3), (3, 4)))
    watch(world, 1, viewer="h2")
    watch(world, 1)
    world.cut(world.cable(1, 2))
    world.disconnect(4)
    world.cut(world.cable(3, 4))
    world.run(5)
    switches, links = before = shown()
    assert (switches["s4"], links["s1", "s2"], links["s3", "s4"]) == (False, False, False)
    assert row(world, 1)["state"] == "partial"
    alerting = metrics(world)
    assert (alerting["mcastd_switches", "disconnected"], alerting["mcastd_links", "down"]) == (1, 2)
    if how == "reload":
        world.reload()
    else:
        world.restart(switches=[1, 2, 3], settle=False)
    world.run(20)
    assert shown() == before
    after = metrics(world)
    assert all(after[key] == value for key, value in alerting.items() if key[0] != "mcastd_streams")
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_stream_whose_viewer_is_on_a_dead_switch_stays_partial(how):
    world = World(shapes.from_links((1, 2), (1, 4)))
    watch(world, 1, viewer="h2")
    watch(world, 1)
    world.disconnect(4)
    world.cut(world.cable(1, 4))
    world.run(5)
    assert row(world, 1)["state"] == "partial"
    if how == "reload":
        world.reload()
    else:
        world.restart(switches=[1, 2], settle=False)
    world.run(20)
    assert row(world, 1)["state"] == "partial"
    assert metrics(world)["mcastd_streams", "partial"] == 1


def test_nothing_leaks_to_a_port_that_takes_a_viewers_number_while_the_root_is_awaited():
    config = '[[port]]\nname = "*-h*"\naccess = 7\n[[port]]\nname = "*-guest"\naccess = 9\n'
    world = World(ONE_LINK, config=config)
    watch(world, 1)
    world.restart(config, switches=[4], settle=False)
    world.run(1)
    assert world.viewers(world.hosts["h1"], GROUP) == {"h4"}
    place = world.hosts.pop("h4").place
    world.delete_port(place)
    world.run(1)
    assert world.add_host("guest", 4).place == place
    for _ in range(40):
        assert world.viewers(world.hosts["h1"], GROUP) == set()
        world.run(1)


def test_a_second_sender_doubles_no_packet_while_the_root_is_awaited():
    world = World(shapes.from_links((1, 4), (2, 4)))
    main, spare, viewer = world.hosts.values()
    watch(world, 1)

    def copies():
        viewer.received.clear()
        main.send(GROUP)
        spare.send(GROUP, source=main.address)
        world.run(0.5)
        return len(viewer.received)

    assert [copies() for _ in range(3)] == [1] * 3
    world.restart(switches=[2, 4], settle=False)
    assert [copies() for _ in range(30)] == [1] * 30


@pytest.mark.parametrize("config", ["", '[[port]]\nname = "*-h*"\naccess = 7\n'], ids=["plain", "access"])
@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize("messages", [10, 30, 60, 1000])
def test_a_sender_whose_port_is_deleted_during_the_read_back_is_served_when_it_returns(config, how, messages):
    world = World(ONE_LINK, config=config)
    sender = world.hosts["h1"]
    watch(world, 1)
    if how == "reload":
        world.reload(config)
    else:
        world.restart(config, settle=False)
    for _ in range(messages):
        world.step()
    world.delete_port(sender.place)
    world.settle()
    sender.place = world.add_port(1, "s1-h1")
    world.run(2)
    sender.send(GROUP)
    world.settle()
    assert world.viewers(sender, GROUP) == {"h4"}


def test_viewers_on_260_vlans_all_go_on():
    world = World(ONE_LINK)
    sender, viewer = world.hosts.values()
    vlans = range(1, 261)
    for vlan in vlans:
        viewer.join(GROUP, vlan=vlan)
        sender.send(GROUP, vlan=vlan)
        world.drain()
    world.settle()
    world.restart(settle=False)
    world.run(14)
    assert [vlan for vlan in vlans if world.viewers(sender, GROUP, vlan=vlan) != {"h4"}] == []
    assert {member["vlan"] for member in world.view("members")} == set(vlans)


@pytest.mark.parametrize("gone", ["before", "while the daemon is down"])
def test_the_meters_of_a_port_that_has_gone_are_removed(gone):
    world = World(ONE_LINK)
    meters = dict(world.switches[4].meters)
    place = world.add_port(4, "extra")
    world.run(2)
    assert len(world.switches[4].meters) > len(meters)
    world.delete_port(place)
    if gone == "before":
        while any(rule.meter not in (None, *meters) for rule in world.switches[4].rules.values()):
            assert world.step()
        assert len(world.switches[4].meters) > len(meters)  # no entry uses them now
    world.restart()
    world.run(30)
    assert world.switches[4].meters == meters


def test_a_viewer_that_was_denied_meanwhile_goes_at_once():
    world = World(ONE_LINK)
    watch(world, 1)
    world.restart('[[rule]]\naction = "deny"\nto = "receive"\nport = "s4-h4"', settle=False)
    world.run(0.5)
    assert arriving(world) == []


def test_why_knows_a_dead_switchs_viewer():
    world = World(ONE_LINK)
    watch(world, 1)
    world.disconnect(4)
    world.cut(world.cable(1, 4))
    world.run(5)
    world.restart(switches=[1])
    answer = world.carry_out(why(world.queries, {"host": "s4:s4-h4", "group": GROUP}, lambda: world.now))
    assert (answer["cause"], answer["port"]) == ("no-path", "s4:s4-h4")
