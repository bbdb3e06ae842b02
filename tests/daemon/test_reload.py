"""A reload on running streams changes only what differs. Stream N is group 239.1.0.N."""

from contextlib import contextmanager
from itertools import permutations

import pytest

from mcastd.lab import shapes
from tests.support.bandwidth import TWO_PATHS, WIDE_EDGES, arriving, group, path, profile, row, watch
from tests.support.failures import events, flap, link
from tests.support.world import World

ONE_LINK = shapes.from_links((1, 4))
HARMLESS = 'improve.min_interval = "2s"\n'


def build(config="", shape=TWO_PATHS, hosts=None, seed=0):
    return World(shape, hosts, config + WIDE_EDGES, seed, speed=10_000)


def reload(world, config=""):
    world.reload(config + WIDE_EDGES)
    world.run(2)
    world.settle()


def copies(world, number, viewer="h4", **options):
    sender = world.hosts["h1"]
    return len(world.walk([(sender.place, sender.frame(group(number), **options))]).get(viewer, ()))


@contextmanager
def no_loss(world, *numbers, viewer="h4", most=1, **options):
    """After each flow-mod, the viewer gets each of these streams at least once, and at most `most` times."""

    def check():
        for number in numbers:
            assert 1 <= copies(world, number, viewer, **options) <= most, f"stream {number} at {viewer}"

    check()
    world.flow_mods.clear()
    world.after_each_change = check
    yield
    world.after_each_change = lambda: None
    check()
    world.check_tables()


def entries_of(world, number):
    """Return a stream's trees, and the entries that name its group."""
    address = bytes([239, 1, 0, number])
    rules = [(dpid, rule) for dpid, switch in world.switches.items() for rule in switch.rules.values()]
    named = {(dpid, rule.key): rule.instructions for dpid, rule in rules if address in rule.match}
    assert named
    return row(world, number)["trees"], named


def roles(world, number):
    return [tree["role"] for tree in row(world, number)["trees"]]


def reserved(world):
    return sum(sum(each["reserved_bps"]) for each in world.view("links"))


def held(world):
    return max(each["held_s"] for each in world.view("links"))


# Whatever the key


def test_the_same_streams_keep_a_full_link():
    config = profile('bandwidth = "1Mbps"')
    world = build(config, ONE_LINK)
    watch(world, *range(1, 21))
    running = list(range(1, 11))
    assert arriving(world) == running
    with no_loss(world, *running):
        reload(world, HARMLESS + config)
    assert arriving(world) == running


@pytest.mark.parametrize("key", ["max_streams", "max_streams_per_port"])
def test_the_same_streams_run_at_the_limit_of_streams(key):
    config = f"sources.{key} = 2\n"
    world = build(config, ONE_LINK)
    watch(world, 1, 2, 3)
    with no_loss(world, 1, 2):
        world.reload(HARMLESS + config + WIDE_EDGES)
        for _ in range(100):
            for number in (3, 2, 1):
                world.hosts["h1"].send(group(number))
            world.run(0.05)
    assert arriving(world) == [1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_a_failover_and_a_join_do_not_wait_for_a_reload(seed):
    world = build(seed=seed)
    numbers = list(range(1, 21))
    watch(world, *numbers)
    cable = world.cable(1, int(path(world, 1)[0]))
    world.reload(HARMLESS + WIDE_EDGES)
    world.cut(cable)
    world.hosts["h2"].join(group(1))
    world.drain()  # no time passes
    assert arriving(world) == numbers
    assert arriving(world, "h2") == [1]


def test_a_failover_and_a_join_overtake_a_long_reload():
    world = build()
    watch(world, 1)
    for number in range(1000):
        world.hosts["h3"].send(f"239.2.{number >> 8}.{number & 255}")
    world.settle()
    cable = world.cable(1, int(path(world, 1)[0]))
    world.reload(HARMLESS + WIDE_EDGES)
    world.controller.work(world.now)
    assert world.queries.is_reconfiguring
    world.cut(cable)
    world.hosts["h2"].join(group(1))
    while world.queries.is_reconfiguring and world.viewers(world.hosts["h1"], group(1)) != {"h2", "h4"}:
        for channel in world.channels.values():  # the switches are quicker than one of the controller's turns
            while channel.switch.outbox:
                world.controller.on_data(channel.connection, channel.switch.outbox.pop(0), world.now)
        world.controller.work(world.now)
        for channel in world.channels.values():
            while channel.inbox:
                world.to_switch(channel)
    assert world.queries.is_reconfiguring


def test_a_reload_is_one_event_and_writes_nothing():
    world = build()
    watch(world, 1)
    last = world.view("events")[-1]["id"]
    world.flow_mods.clear()
    reload(world, HARMLESS)
    assert [event["kind"] for event in world.view("events") if event["id"] > last] == ["reloaded"]
    assert world.flow_mods == []


def test_a_leave_during_a_reload_is_served():
    world = build(shape=ONE_LINK)
    watch(world, 1)
    world.reload(HARMLESS + WIDE_EDGES)
    world.hosts["h4"].leave(group(1))
    world.run(2.1)
    assert arriving(world) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_loop_between_pinned_edge_ports_stays_blocked(seed):
    pinned = '[[port]]\nname = "*-out"\nkind = "edge"\n'
    world = build(pinned, ONE_LINK, seed=seed)
    world.outside += [world.add_port(1, "s1-out"), world.add_port(4, "s4-out")]
    world.run(2)
    kinds = [port["kind"] for port in world.view("ports")]
    assert "looped" in kinds
    sender = world.hosts["h1"]
    world.after_each_change = lambda: world.receivers(sender, sender.to(None))  # it fails on a loop or a duplicate
    reload(world, "membership.fast_leave = true\n" + pinned)
    assert world.receivers(sender, sender.to(None)) == {"h4"}
    assert [port["kind"] for port in world.view("ports")] == kinds


CHANGES = {
    "nothing": "",
    "routing": profile('routing = "shortest"'),
    "protection": profile('protection = "none"'),
    "bandwidth": profile('bandwidth = "2Mbps"'),
    "rule": '[[rule]]\naction = "deny"\ngroups = ["239.9.0.0/16"]\n',
    "vlans": '[[port]]\nname = "s2-h2"\naccess = 7\n',
    "limits": "membership.max_groups_per_port = 5\nsources.max_streams = 5\n",
    "membership timers": 'membership.query_interval = "60s"\n',
    "idle timeout": 'sources.idle_timeout = "1h"\n',
    "probe interval": 'protection.probe_interval = "200ms"\n',
    "unicast mode": 'unicast.mode = "drop"\n',
}


@pytest.mark.parametrize("change", CHANGES)
def test_counters_and_hold_downs_stay(change):
    def counters():
        ports = world.view("ports")
        return {(port["port"], name): count for port in ports for name, count in port["counters"].items()}

    world = build()
    watch(world, 1)
    spare = world.cable(1, 2 if path(world, 1) == "34" else 3)
    hold = [flap(world, spare) for _ in range(4)][-1]
    assert hold > 4
    before = counters()
    assert before["s4-h4", "reports"]
    with no_loss(world, 1):
        world.reload(CHANGES[change] + WIDE_EDGES)
        world.run(1)
    assert held(world) == pytest.approx(hold - 1, abs=0.01)
    assert all(count >= before[key] for key, count in counters().items())
    assert len(events(world, "reloaded")) == 1


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_that_is_reverted_leaves_the_same_tables(change):
    world = build(shape=ONE_LINK, hosts={"h1": 1, "h4": 4})
    world.add_port(4, "s2-h2")
    world.run(2)
    watch(world, 1)
    before = world.contents()
    with no_loss(world, 1):
        reload(world, CHANGES[change])
        reload(world)
        world.hosts["h4"].join(group(1))  # so that both hosts are learnt again
        world.hosts["h1"].send(group(1))
        world.settle()
    assert world.contents() == before


# Each kind of key


def test_another_routing_moves_only_its_own_streams():
    weights = link(1, 2, "weight = 3") + link(2, 4, "weight = 2") + link(1, 4, "weight = 4")
    world = build(weights, shapes.from_links((1, 2), (2, 4), (1, 4)))
    watch(world, 1, 2, viewer="h2")
    watch(world, 1, 2)
    world.run(3)
    assert row(world, 1)["trees"][0]["cost"] == 5
    other = entries_of(world, 2)
    with no_loss(world, 1, 2):
        reload(world, weights + profile('routing = "shortest"', group(1)))
    assert sorted(row(world, 1)["trees"][0]["links"]) == [["s1", "s2"], ["s1", "s4"]]
    assert entries_of(world, 2) == other
    with no_loss(world, 1, 2, viewer="h2"):
        reload(world, weights)
    assert row(world, 1)["trees"][0]["cost"] == 5


ROLES = {"none": ["active"], "backup": ["active", "backup"], "dual": ["red", "blue"]}


@pytest.mark.parametrize("bandwidth", ["", 'bandwidth = "2Mbps"'], ids=["unreserved", "reserved"])
@pytest.mark.parametrize(("old", "new"), list(permutations(ROLES, 2)))
def test_another_protection_adds_or_removes_trees(old, new, bandwidth):
    world = build(profile(f'protection = "{old}"\n{bandwidth}', group(1)))
    watch(world, 1, 2)
    assert roles(world, 1) == ROLES[old]
    other = entries_of(world, 2)
    with no_loss(world, 1, 2, most=2 if "dual" in (old, new) else 1):
        reload(world, profile(f'protection = "{new}"\n{bandwidth}', group(1)))
    assert roles(world, 1) == ROLES[new]
    assert copies(world, 1) == (2 if new == "dual" else 1)
    assert reserved(world) == (2 * 2_000_000 * copies(world, 1) if bandwidth else 0)
    assert entries_of(world, 2) == other


@pytest.mark.parametrize(("old", "new"), list(permutations([0, 2, 6], 2)))
def test_another_bandwidth_changes_the_reservation_and_the_meter(old, new):
    def config(megabits):
        return profile(f'bandwidth = "{megabits}Mbps"', group(1)) if megabits else ""

    def rates():
        """In kilobits a second, with 5% of headroom. The upper half of the IDs is for ports."""
        return [int.from_bytes(meter[10:14]) for number, meter in world.switches[1].meters.items() if number <= 500]

    world = build(config(old), ONE_LINK)
    watch(world, 1, 2)
    trees = row(world, 1)["trees"]
    other = entries_of(world, 2)
    with no_loss(world, 1, 2):
        reload(world, config(new))
    assert reserved(world) == new * 1_000_000
    assert rates() == ([new * 1050] if new else [])
    assert row(world, 1)["trees"] == trees
    assert entries_of(world, 2) == other


def test_a_higher_bandwidth_displaces_the_newest_and_a_lower_one_lets_them_back():
    world = build(profile('bandwidth = "2Mbps"'), ONE_LINK)
    watch(world, 3, 1, 4, 2)
    with no_loss(world, 3, 1):
        reload(world, profile('bandwidth = "4Mbps"'))
        assert arriving(world) == [1, 3]
        assert row(world, 2)["state"] == row(world, 4)["state"] == "refused"
        reload(world, profile('bandwidth = "1Mbps"'))
    assert arriving(world) == [1, 2, 3, 4]


def test_streams_that_trade_bandwidth_on_a_full_link_both_stay():
    def config(first, second):
        return profile(f'bandwidth = "{first}Mbps"', group(1)) + profile(f'bandwidth = "{second}Mbps"', group(2))

    world = build(config(2, 8), ONE_LINK)
    watch(world, 1, 2)
    with no_loss(world, 1, 2):
        reload(world, config(8, 2))
    assert reserved(world) == 10_000_000


@pytest.mark.parametrize(("to", "port", "left"), [("receive", "s4-h4", {"h2"}), ("send", "s1-h1", set())])
def test_a_rule_stops_only_what_it_denies_until_it_is_removed(to, port, left):
    world = build()
    sender = world.hosts["h1"]
    watch(world, 1, 2, viewer="h2")
    watch(world, 1, 2)
    other = entries_of(world, 2)
    with no_loss(world, 2):
        reload(world, f'[[rule]]\naction = "deny"\nto = "{to}"\nport = "{port}"\ngroups = ["{group(1)}"]\n')
        assert world.viewers(sender, group(1)) == left
        reload(world)
        sender.send(group(1))
        world.settle()
    assert world.viewers(sender, group(1)) == {"h2", "h4"}
    assert entries_of(world, 2) == other


def test_a_port_loses_only_the_vlan_that_is_taken_from_it():
    def config(vlans):
        return f'[[port]]\nname = "s4-h4"\nvlans = {vlans}\n'

    world = build(config([7, 9]))
    sender = world.hosts["h1"]
    for vlan in (7, 9):
        world.hosts["h2"].join(group(1), vlan=vlan)
        world.hosts["h4"].join(group(1), vlan=vlan)
        sender.send(group(1), vlan=vlan)
    world.settle()
    with no_loss(world, 1, vlan=7):
        reload(world, config([7]))
    assert world.viewers(sender, group(1), vlan=9) == {"h2"}
    assert world.receivers(sender, sender.to(None, vlan=9)) == {"h2", "h3"}
    with no_loss(world, 1, viewer="h2", vlan=9):
        reload(world, config([7, 9]))
    assert world.viewers(sender, group(1), vlan=9) == {"h2", "h4"}


def test_a_port_that_moves_to_another_access_vlan_gets_that_vlans_stream():
    def config(vlan):
        vlans = {"s1-h1": 7, "s2-h2": 7, "s3-h3": 9, "s4-h4": vlan}
        return "".join(f'[[port]]\nname = "{name}"\naccess = {access}\n' for name, access in vlans.items())

    world = build(config(7))
    watch(world, 1, viewer="h2")
    watch(world, 1, sender="h3")
    with no_loss(world, 1, viewer="h2"):
        reload(world, config(9))
    assert world.viewers(world.hosts["h1"], group(1)) == {"h2"}
    assert world.viewers(world.hosts["h3"], group(1)) == {"h4"}


@pytest.mark.parametrize(
    "key",
    ["membership.max_groups", "membership.max_groups_per_port", "sources.max_streams", "sources.max_streams_per_port"],
)
def test_under_a_lowered_limit_the_newest_go(key):
    world = build(shape=ONE_LINK)
    for number in (3, 1, 4, 2):
        watch(world, number)
        world.run(1)
    with no_loss(world, 3, 1):
        reload(world, f"{key} = 2\n")
        assert arriving(world) == [1, 3]
        reload(world)
        for number in (4, 2):
            world.hosts["h1"].send(group(number))
        world.settle()
    assert arriving(world) == [1, 2, 3, 4]


def test_shorter_membership_timers_take_effect_and_drop_nobody_who_answers():
    world = build(shape=ONE_LINK)
    viewer = world.hosts["h4"]
    watch(world, 1, 2)
    world.run(60)
    with no_loss(world, 1, 2):
        reload(world, 'membership.query_interval = "2s"\nmembership.last_member_query_interval = "100ms"\n')
        viewer.heard.clear()
        world.run(10)
    assert len(viewer.queries) == 5
    assert world.stream_mods() == []
    viewer.leave(group(2))
    world.run(0.25)
    assert arriving(world) == [1]


def test_longer_membership_timers_let_no_member_expire_before_it_is_asked():
    world = build('membership.query_interval = "2s"\n', ONE_LINK)
    watch(world, 1)
    world.run(5)
    with no_loss(world, 1):
        reload(world)
        world.run(30)
    assert world.stream_mods() == []


def test_a_shorter_idle_timeout_applies_to_running_streams():
    world = build(shape=ONE_LINK)
    watch(world, 1, 2)
    with no_loss(world, 1):
        reload(world, 'sources.idle_timeout = "5s"\n')
        for _ in range(8):
            world.hosts["h1"].send(group(1))
            world.run(1)
    assert [stream["group"] for stream in world.view("streams")] == [group(1)]


@pytest.mark.parametrize(("old", "new"), list(permutations(["100ms", "5s"])))
def test_another_probe_interval_takes_no_link_down_and_sets_how_soon_silence_is_noticed(old, new):
    world = build(f'protection.probe_interval = "{old}"\n')
    watch(world, 1)
    world.run(4)
    with no_loss(world, 1):
        reload(world, f'protection.probe_interval = "{new}"\n')
        world.run(10)
    assert (events(world, "link-down"), world.stream_mods()) == ([], [])
    world.silent.update(world.cable(1, 2))
    world.run(0.4)
    assert world.view("status")["links"] == (3 if new == "100ms" else 4)


@pytest.mark.parametrize(("old", "new"), list(permutations(["bridge", "drop", "normal", "table"], 2)))
def test_another_unicast_mode_leaves_streams_alone(old, new):
    def config(mode):
        return f'unicast.mode = "{mode}"\n' + ("unicast.table = 20\n" if mode == "table" else "")

    def unicast_tables(world):
        rules = [(dpid, rule) for dpid, switch in world.switches.items() for rule in switch.rules.values()]
        return {(dpid, rule.key): rule.instructions for dpid, rule in rules if rule.table > 3 and rule.priority < 100}

    world = build(config(old))
    watch(world, 1)
    before = entries_of(world, 1)
    with no_loss(world, 1):
        reload(world, config(new))
    assert entries_of(world, 1) == before
    if new in ("bridge", "drop"):
        sender = world.hosts["h1"]
        assert world.receivers(sender, sender.to(None)) == ({"h2", "h3", "h4"} if new == "bridge" else set())
    if new != "bridge":
        assert unicast_tables(world) == unicast_tables(build(config(new)))


def test_a_reload_that_fails_half_way_says_so_and_the_next_one_finishes_it(monkeypatch, logs):
    world = World(shapes.ring(4))
    world.hosts["h3"].join("239.1.1.1")
    world.hosts["h1"].send("239.1.1.1")
    world.settle()
    config = '[[profile]]\ngroups = ["239.0.0.0/8"]\nprotection = "none"'
    with monkeypatch.context() as patch:
        patch.delattr("mcastd.controller.streams.senders.Senders.check")
        world.reload(config)
        world.settle()
    assert world.queries.reconfiguration_has_failed
    logs.clear()
    world.reload(config)
    world.settle()
    assert (world.queries.reconfiguration_has_failed, world.view("streams")[0]["protection"]) == (False, "none")
