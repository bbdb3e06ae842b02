"""Restarts, on in-memory switches. After every change to a table, each viewer must still get each packet once."""

import gc
import random
import weakref

import pytest

from mcastd.forwarding.entries import Flow, Match, Meter, Table
from mcastd.lab import shapes
from mcastd.southbound.codec import decode, encode
from mcastd.southbound.roles import Standby, Term
from tests.support import packets
from tests.support.flow_table import ETH_SRC
from tests.support.world import World

GROUP = "239.1.1.1"
PROFILES = {
    "backup": "",
    "none": 'protection = "none"',
    "dual": 'protection = "dual"',
    "policed": 'bandwidth = "1Mbps"\ndscp = 46\nqueue = 1',
    "bounded": 'max_delay = "50ms"',
    "pinned": "pinned = true",
}


def profile(name):
    return f'[[profile]]\ngroups = ["239.0.0.0/8", "ff0e::/16"]\n{PROFILES[name]}\n'


def running(config="", viewers=("h1b", "h3", "h4", "h6"), seed=0, group=GROUP):
    world = World(shapes.mesh(8), {f"h{n}": n for n in range(1, 9)} | {"h1b": 1}, config, seed, speed=100_000)
    world.most_copies = 2 if "dual" in config else 1
    for host in world.hosts.values():
        host.emit(host.to(None))
    for name in viewers:
        world.hosts[name].join(group)
    world.hosts["h1"].send(group)
    world.settle()
    return world


def copies(world, group=GROUP):
    sender = world.hosts["h1"]
    counts = {name: len(frames) for name, frames in world.walk([(sender.place, sender.frame(group))]).items()}
    assert max(counts.values(), default=0) <= world.most_copies
    return counts


def guard(world, viewers, group=GROUP, unicast=True):
    sender, far = world.hosts["h1"], world.hosts["h6"]

    def check():
        assert copies(world, group).keys() >= set(viewers)
        if unicast:
            assert world.receivers(far, far.to(sender)) == {"h1"}
            assert len(world.receivers(sender, sender.to(None))) == len(world.hosts) - 1

    world.after_each_change = check
    check()


def tags(world):
    """One for each entry of a tree."""
    rules = [rule for switch in world.switches.values() for rule in switch.rules.values()]
    return sorted(rule.fields[ETH_SRC][0].to_bytes(6).hex(":") for rule in rules if rule.table == 2 and rule.fields)


def tags_of_trees(world):
    return sorted(tree["tag"] for tree in world.view("streams")[0]["trees"] for _ in tree["links"])


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize("group", [GROUP, "ff0e::1:1"])
def test_a_restart_changes_no_entry_of_a_stream(name, group):
    world = running(profile(name), group=group)
    before, trees = world.contents(), world.view("streams")[0]["trees"]
    guard(world, ["h1b", "h3", "h4", "h6"], group)
    world.flow_mods.clear()
    world.restart(profile(name))
    (stream,) = world.view("streams")
    assert (world.stream_mods(), stream["state"]) == ([], "forwarding")
    assert {tree["tag"]: set(map(tuple, tree["links"])) for tree in stream["trees"]} == {
        tree["tag"]: set(map(tuple, tree["links"])) for tree in trees
    }
    assert [meters for _, meters in world.contents().values()] == [meters for _, meters in before.values()]
    assert len(world.view("hosts")) == len(world.hosts)


@pytest.mark.parametrize("seed", range(6))
def test_switches_may_come_back_in_any_order_and_joins_are_served_meanwhile(seed):
    name, chance = list(PROFILES)[seed % len(PROFILES)], random.Random(seed)
    world = running(profile(name), seed=seed)
    guard(world, ["h1b", "h3", "h4", "h6"])
    world.restart(profile(name), switches=[], settle=False)
    for number in chance.sample(sorted(world.switches), len(world.switches)):
        world.connect(number)
        world.run(chance.choice([0, 0.1, 1, 6]))
        if number == 2:
            world.hosts["h2"].join(GROUP)
    world.settle()
    assert copies(world).keys() == {"h1b", "h2", "h3", "h4", "h6"}
    assert (tags(world), world.view("status")["awaited"]) == (tags_of_trees(world), [])


def test_streams_with_long_paths_keep_their_backups_while_many_switches_are_read():
    world = World(shapes.ring(60), {"h1": 1, "h2": 20, "h3": 40})
    for group in (f"239.1.1.{number}" for number in range(1, 41)):
        world.hosts["h2"].join(group)
        world.hosts["h3"].join(group)
        world.hosts["h1"].send(group)
    world.settle()
    world.flow_mods.clear()
    world.restart(switches=[], settle=False)
    for number in sorted(world.switches):
        world.connect(number)
        world.run(0.057)  # 3.4 s in all, which is more than as many short trees are given
    world.settle()
    assert len(world.stream_mods()) == 0


def test_a_switch_that_never_comes_back_keeps_its_viewers_and_others_can_join():
    world = running()
    guard(world, ["h1b", "h3", "h4", "h6"])
    world.restart(switches=[1, 2, 3, 5, 6, 7, 8])
    world.hosts["h7"].join(GROUP)
    world.run(20)
    assert world.viewers(world.hosts["h1"], GROUP) == {"h1b", "h3", "h4", "h6", "h7"}
    assert world.view("status")["awaited"] == ["s3:s3-s4", "s5:s5-s4", "s8:s8-s4"]


def test_a_viewer_who_left_meanwhile_is_pruned_with_its_branch():
    world, fresh = running(), running(viewers=("h3",))
    for name in ("h1b", "h4", "h6"):
        world.hosts[name].wishes.clear()
    guard(world, ["h3"])
    world.restart(settle=False)
    world.run(2)
    assert world.view("status")["provisional"] == 3
    world.settle()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h3"}
    assert world.view("streams")[0]["trees"][0]["cost"] == fresh.view("streams")[0]["trees"][0]["cost"]


def test_a_host_that_takes_ten_seconds_to_answer_loses_nothing():
    world = running()
    world.hosts["h3"].wishes.clear()
    guard(world, ["h3"], unicast=False)
    world.restart(settle=False)
    world.run(10)
    world.hosts["h3"].emit(packets.old_report(0x12, GROUP))
    world.run(10)
    assert "h3" in world.viewers(world.hosts["h1"], GROUP)


def test_a_link_that_failed_meanwhile_is_gone_round():
    world = running(viewers=["h2"])
    world.cut(world.cable(1, 2))
    world.restart(settle=False)
    world.run(0.5)
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}


def test_a_trunk_that_now_leads_to_a_host_becomes_an_edge():
    world = running(viewers=["h2"])
    for end in world.cable(1, 2):
        del world.wires[end]
    world.restart()
    world.run(5)
    assert {row["kind"] for row in world.view("ports") if row["port"] in ("s1-s2", "s2-s1")} == {"edge"}
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}


def test_an_adopted_backup_takes_over_at_once():
    world = running(viewers=["h3"])
    world.restart()
    a, b = world.view("streams")[0]["trees"][0]["links"][0]
    world.cut(world.cable(int(a[1:]), int(b[1:])))
    world.drain()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h3"}
    assert [s["outcome"] for event in world.view("events") for s in event["streams"]] == ["backup"]


def test_a_learnt_router_keeps_its_streams_until_it_would_have_spoken_again():
    world = running(viewers=[])
    world.hosts["h5"].emit(packets.query("10.0.0.200"))
    world.settle()
    guard(world, ["h5"], unicast=False)
    world.restart()
    world.run(30)
    assert [row["port"] for row in world.view("ports") if row["router"]] == ["s5-h5"]


def test_stored_joins_come_back():
    world = running(viewers=[])
    world.join({"switch": "s3", "port": "s3-h3", "group": GROUP})
    world.settle()
    guard(world, ["h3"], unicast=False)
    world.restart()
    world.run(15)
    assert [row["static"] for row in world.view("members")] == [True]


@pytest.mark.parametrize("seed", range(6))
def test_a_kill_at_any_step_leaves_nothing_behind(seed):
    world, chance = running(viewers=["h3"], seed=seed), random.Random(seed)
    guard(world, ["h3"], unicast=False)
    for name in ("h4", "h6", "h7"):
        world.hosts[name].join(GROUP)
        world.run(chance.choice([0, 0.06, 0.17]))
        for _ in range(chance.randrange(12)):
            world.step()
        world.restart(settle=False)
        world.run(chance.choice([0, 0.16, 1]))
    world.settle()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h3", "h4", "h6", "h7"}
    assert tags(world) == tags_of_trees(world)


@pytest.mark.parametrize("name", PROFILES)
def test_a_new_config_applies_without_loss_and_the_old_one_brings_back_the_same_forwarding(name):
    world = running()
    before = {
        switch: {k: v for k, v in rules.items() if k[0] not in (1, 2, 7)}
        for switch, (rules, _) in world.contents().items()
    }
    guard(world, ["h1b", "h3", "h4", "h6"])
    world.most_copies = 2 if name == "dual" else 1
    for config in (profile(name), ""):
        world.reload(config)
        world.settle()
    after = {
        switch: {k: v for k, v in rules.items() if k[0] not in (1, 2, 7)}
        for switch, (rules, _) in world.contents().items()
    }
    assert (after, world.view("streams")[0]["coverage"]["links"]["covered"] > 0) == (before, True)


def test_a_reload_keeps_members_that_answer_no_query_unless_the_rules_have_changed():
    world = running(viewers=["h3"])
    world.hosts["h3"].wishes.clear()
    for config, expected in ((profile("pinned"), {"h3"}), ('[[rule]]\naction = "deny"\nport = "s3-h3"', set())):
        world.reload(config)
        world.run(13)
        assert copies(world).keys() == expected


def test_nothing_keeps_the_controller_from_before_a_takeover():
    world = running()
    old = weakref.ref(world.queries.engine)
    world.take_over()
    world.settle()
    gc.collect()
    assert old() is None


def test_a_takeover_decodes_only_what_has_changed_since_the_standby_read_it(monkeypatch):
    world = running()
    before = copies(world)
    world.flow_mods.clear()
    world.take_over(role=Standby())
    world.settle()
    assert world.flow_mods == []

    stray = Flow(Table.DELIVER, 100, Match(eth_type=0x0800))
    keys = set(world.switches[2].rules)
    world.switches[2].handle(encode.add_flow(1, stray), world.now)
    decoded = []
    read_flow = decode.read_flow
    monkeypatch.setattr(decode, "read_flow", lambda *entry: decoded.append(read_flow(*entry)) or decoded[-1])
    world.take_over(role=Term(1, lambda: True))
    world.drain()
    assert decoded == [stray]
    world.settle()
    assert (copies(world), set(world.switches[2].rules)) == (before, keys)


def test_the_meter_of_a_stream_that_idled_out_meanwhile_goes_and_a_strangers_stays():
    world = running(profile("policed"))
    root = world.switches[1]
    (number,) = [rule.meter for rule in root.rules.values() if rule.table == 1 and rule.meter and rule.idle_timeout]
    root.handle(encode.set_meter(1, Meter(7, 5000, 500, kilobits=True), exists=False), world.now)
    before = set(root.meters)
    world.restart(profile("policed"), switches=[], settle=False)
    world.run(250)
    for switch in world.switches:
        world.connect(switch)
    world.settle()
    assert (7 in before, set(root.meters)) == (True, before - {number})


@pytest.mark.parametrize("meanwhile", [False, True])
@pytest.mark.parametrize(("away", "ends"), [(4, (3, 4)), (5, (4, 5)), (5, (5, 6)), (5, (3, 4))])
def test_viewers_behind_an_awaited_switch_are_reached_another_way_when_their_branch_is_cut(away, ends, meanwhile):
    through_s5 = '[[link]]\nbetween = ["s1", "s2"]\nweight = 3'
    world = running(through_s5)
    assert set(ends) in [{int(end[1:]) for end in link} for link in world.view("streams")[0]["trees"][0]["links"]]
    world.restart(through_s5, [switch for switch in world.switches if switch != away], settle=not meanwhile)
    world.after_each_change = lambda: copies(world)
    world.cut(world.cable(*ends))
    world.run(1)
    assert copies(world).keys() >= {"h1b", "h3", "h4", "h6"} - {f"h{away}"}
    world.mend(world.cable(*ends))
    world.run(2)
    world.connect(away)
    world.settle()
    assert (copies(world).keys(), tags(world)) == ({"h1b", "h3", "h4", "h6"}, tags_of_trees(world))


def test_a_stored_join_can_be_removed_when_its_switch_is_gone():
    world = running(viewers=[])
    for group in (GROUP, "239.1.1.2"):
        world.join({"switch": "s3", "port": "s3-h3", "group": group})
    world.restart(switches=[1, 2])
    assert world.leave({"switch": "0x3", "port": "s3-h3", "group": GROUP})
    assert [str(row.join.groups) for row in world.stored.joins] == ["239.1.1.2/32"]
