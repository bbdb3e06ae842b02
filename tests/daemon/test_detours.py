"""Detours: the switches go round a dead link by themselves."""

from itertools import combinations

import networkx as nx
import pytest

from mcastd.config.file import ConfigError, load_config
from tests.support.world import World

GROUP = "239.1.1.1"
RING = nx.cycle_graph(range(1, 7))
MESH = nx.relabel_nodes(nx.hypercube_graph(3), lambda corner: 1 + int("".join(map(str, corner)), 2))
SQUARE = nx.cycle_graph(range(1, 5))


def profile(keys, groups="239.1.0.0/16"):
    return f'[[profile]]\ngroups = ["{groups}"]\n{keys}\n'


DETOUR = profile('protection = "detour"')


def watching(shape, viewers, config="", group=GROUP, world=None, **options):
    world = world or World(shape, config=config, **options)
    for name in viewers:
        world.hosts[name].join(group)
    world.hosts["h1"].send(group)
    world.run(1)
    world.settle()
    return world


def viewers(world, group=GROUP, sender="h1"):
    return world.viewers(world.hosts[sender], group)


def viewers_if_cut(world, *cables, **options):
    """Return who would get the stream if these links died, and the daemon heard nothing of it."""
    ports = [world.port(place) for cable in cables for place in cable]
    for port in ports:
        port.carrier = False
    found = viewers(world, **options)
    for port in ports:
        port.carrier = True
    return found


def never_dark(world, expected):
    def check():
        assert viewers(world) == expected

    world.after_each_change = check


@pytest.mark.parametrize("shape", [RING, MESH, nx.MultiGraph([(1, 2), (1, 2)])], ids=["ring", "mesh", "parallel"])
@pytest.mark.parametrize("group", [GROUP, "ff05::1:3"])
def test_any_one_link_may_die_without_the_daemon(shape, group):
    everyone = {f"h{number}" for number in shape} - {"h1"}
    world = watching(shape, everyone, group=group)
    assert [viewers_if_cut(world, cable, group=group) for cable in world.cables] == [everyone] * len(world.cables)
    assert world.verify()["ok"]


def test_two_dead_links_make_no_loop_and_no_duplicate():
    world = watching(MESH, [f"h{number}" for number in range(2, 9)])
    reached = [viewers_if_cut(world, *cables) for cables in combinations(world.cables, 2)]
    assert sum(len(each) == 7 for each in reached) > len(reached) / 2


@pytest.mark.parametrize("config", [DETOUR, ""], ids=["detour", "backup"])
def test_a_cut_and_its_mend_darken_nobody_at_any_step(config):
    world = watching(RING, ["h3", "h4"], config)
    never_dark(world, {"h3", "h4"})
    world.cut(world.cable(2, 3))
    world.run(1)
    assert "s2-s3" not in world.view("streams")[0]["trees"][0]["ports"]
    world.mend(world.cable(2, 3))
    world.run(5)
    assert all(viewers_if_cut(world, cable) == {"h3", "h4"} for cable in world.cables)
    world.check_tables()


@pytest.mark.parametrize("dead_for", [0, 0.06, 0.15])
def test_a_link_that_returns_before_its_streams_have_left_darkens_nobody(dead_for):
    world = watching(RING, ["h3", "h4"], DETOUR)
    never_dark(world, {"h3", "h4"})
    world.cut(world.cable(2, 3))
    world.run(dead_for)
    world.mend(world.cable(2, 3))
    assert viewers(world) == {"h3", "h4"}
    world.run(5)
    assert all(viewers_if_cut(world, cable) == {"h3", "h4"} for cable in world.cables)


def test_the_detour_profile_has_no_backups_and_none_has_no_detours():
    world = watching(RING, ["h3"], DETOUR + profile('protection = "none"', "239.2.0.0/16"))
    watching(RING, ["h3"], group="239.2.0.1", world=world)
    assert [len(stream["trees"]) for stream in world.view("streams")] == [1, 1]
    assert viewers_if_cut(world, world.cable(2, 3)) == {"h3"}
    assert viewers_if_cut(world, world.cable(2, 3), group="239.2.0.1") == set()


def test_a_dead_switch_is_repaired_at_once_though_its_first_link_has_a_detour():
    world = watching(RING, ["h3"], DETOUR)
    world.cut(world.cable(1, 2))
    world.drain()
    world.cut(world.cable(2, 3))
    world.drain()
    assert viewers(world) == {"h3"}


def test_a_link_whose_near_end_stays_up_is_left_for_its_detour_at_once():
    world = watching(RING, ["h3"], DETOUR)
    far_end = next(place for place in world.cable(2, 3) if place[0] == 3)
    world.cut([far_end])
    world.silent.update(world.cable(2, 3))
    world.drain()
    assert viewers(world) == {"h3"}


@pytest.mark.parametrize("order", [range(1, 7), range(6, 0, -1), [3, 2, 1, 5, 6, 4]])
@pytest.mark.parametrize("remembers", [True, False])
def test_a_daemon_that_returns_to_a_detour_in_use_darkens_nobody(order, remembers):
    world = watching(RING, ["h3", "h4"], DETOUR)
    world.remembers = remembers
    world.channels.clear()
    world.cut(world.cable(2, 3))
    never_dark(world, {"h3", "h4"})
    world.restart(DETOUR, switches=[], settle=False)
    for number in order:
        world.connect(number)
        world.run(0.7)
    world.settle()
    world.run(1)
    assert "s2-s3" not in world.view("streams")[0]["trees"][0]["ports"]
    world.check_tables()


def test_a_restart_keeps_every_group_and_entry():
    world = watching(MESH, ["h8"])
    before = world.contents(), {number: dict(switch.groups) for number, switch in world.switches.items()}
    world.flow_mods.clear()
    world.restart()
    world.run(3)
    assert (world.contents(), {number: switch.groups for number, switch in world.switches.items()}) == before
    assert world.flow_mods == []


@pytest.mark.parametrize("seed", range(3))
def test_a_restart_writes_no_group_though_reading_a_switch_takes_several_turns(seed):
    world = watching(nx.complete_graph(range(1, 8)), ["h7"], seed=seed)
    world.after_each_change = lambda: pytest.fail("the restart changed an entry")
    world.restart()
    world.run(1)
    world.check_tables()


def test_a_reload_turns_detours_off_and_on_without_a_gap():
    world = watching(RING, ["h3"])
    never_dark(world, {"h3"})
    world.reload("[protection]\ndetours = false\n")
    world.run(4)
    assert not any(switch.groups for switch in world.switches.values())
    assert viewers_if_cut(world, world.cable(2, 3)) == set()
    world.reload()
    world.run(1)
    assert viewers_if_cut(world, world.cable(2, 3)) == {"h3"}
    world.check_tables()


@pytest.mark.parametrize("lack", ["has_groups", "sets_in_port"])
def test_a_switch_that_lacks_what_detours_need_goes_without_with_one_warning(lack, logs):
    world = World(MESH)
    setattr(world.switches[8], lack, False)
    for switch in world.switches.values():
        switch.rules = {}
        switch.groups.clear()
    world.restart()
    watching(MESH, ["h2", "h8"], world=world)
    world.run(3)
    assert world.queries.settled
    assert viewers(world) == {"h2", "h8"}
    assert "h2" in viewers_if_cut(world, world.cable(1, 2))
    assert [line["switch"] for line in logs if line["event"] == "switch has no detours"] == ["s8"]


def test_the_audit_puts_back_a_group_and_the_flows_that_went_with_it():
    world = watching(RING, ["h3"], '[openflow]\naudit_interval = "5s"\n')
    switch = world.switches[2]
    before = switch.contents(), dict(switch.groups)
    switch.rules = {key: rule for key, rule in switch.rules.items() if not rule.groups}
    switch.groups.clear()
    assert any("group_id=" in problem["message"] for problem in world.verify()["problems"])
    world.run(6)
    assert (switch.contents(), switch.groups) == before


def test_a_detour_avoids_its_links_shared_risk_where_it_can():
    duct = "".join(f'[[link]]\nbetween = ["s1", "s{far}"]\nrisks = ["duct"]\n' for far in (2, 3))
    world = watching(nx.Graph([(1, 2), (1, 3), (3, 2), (1, 4), (4, 5), (5, 2)]), ["h2"], duct)
    assert viewers_if_cut(world, world.cable(1, 2), world.cable(1, 3)) == {"h2"}


def test_a_detour_leaves_a_guaranteed_stream_its_room():
    config = profile('bandwidth = "600Mbps"\nprotection = "detour"')
    world = watching(SQUARE, ["h2"], config, speed=1_000_000)
    assert viewers_if_cut(world, world.cable(1, 2)) == {"h2"}
    world.hosts["h3"].join("239.1.1.2")
    world.hosts["h4"].send("239.1.1.2")
    watching(SQUARE, ["h2"], group="239.9.9.9", world=world)
    assert viewers_if_cut(world, world.cable(1, 2)) == set()
    assert viewers_if_cut(world, world.cable(1, 2), group="239.9.9.9") == {"h2"}
    world.hosts["h3"].leave("239.1.1.2")
    world.run(3)
    assert viewers_if_cut(world, world.cable(1, 2)) == {"h2"}


@pytest.mark.parametrize(("max_delay", "reached"), [("2ms", set()), ("4ms", {"h2"})])
def test_a_stream_takes_no_detour_that_would_break_its_max_delay(max_delay, reached):
    delays = "".join(f'[[link]]\nbetween = ["s{a}", "s{b}"]\ndelay = "1ms"\n' for a, b in SQUARE.edges())
    world = watching(SQUARE, ["h2"], delays + profile(f'max_delay = "{max_delay}"'))
    assert viewers_if_cut(world, world.cable(1, 2)) == reached
    world.check_tables()


def test_red_and_blue_take_no_detour():
    world = watching(SQUARE, ["h3"], profile('protection = "dual"'))
    world.port(world.cable(1, 2)[0]).carrier = False
    assert viewers(world) == {"h3"}  # once, by the other colour


def test_known_unicast_takes_a_nearer_neighbour_and_never_loops():
    world = World(MESH)
    sender, receiver = world.hosts["h1"], world.hosts["h8"]
    for host in (sender, receiver):
        host.emit(host.to(None))
    world.run(1)

    def reached_if_cut(*cables):
        for place in (place for cable in cables for place in cable):
            world.port(place).carrier = False
        found = world.receivers(sender, sender.to(receiver))
        for place in (place for cable in cables for place in cable):
            world.port(place).carrier = True
        return found

    early_links = [cable for cable in world.cables if 8 not in (cable[0][0], cable[1][0])]
    assert [reached_if_cut(cable) for cable in early_links] == [{"h8"}] * 9
    assert all(reached_if_cut(*cables) <= {"h8"} for cables in combinations(world.cables, 2))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("[protection]\ndetours = false\n" + DETOUR, "protects nothing while protection.detours is false"),
        (profile('protection = "detour"\npair = ["239.2.0.0/16"]'), "paired streams take no detours"),
    ],
)
def test_a_profile_whose_detours_could_not_be_taken_is_refused(tmp_path, config, message):
    path = tmp_path / "mcastd.toml"
    path.write_text(config)
    with pytest.raises(ConfigError, match=message):
        load_config(path)


def test_a_daemon_that_returns_to_a_trunk_with_a_new_number_darkens_nobody(logs):
    world = watching(RING, ["h3", "h4"], DETOUR)
    world.channels.clear()
    near, far = world.cable(2, 3)
    new = world.add_port(2, "s2-s3")
    world.delete_port(near)
    del world.wires[near]
    world.wires |= {new: far, far: new}
    never_dark(world, {"h3", "h4"})
    world.restart(DETOUR)
    world.run(3)
    assert world.view("streams")[0]["trees"][0]["ports"] == ["s1-s2", "s2-s3", "s3-s4"]
    assert "switch refused an entry" not in [line["event"] for line in logs]
    world.check_tables()


@pytest.mark.parametrize("order", [range(1, 7), [2, 1, 6, 5, 4, 3], [1, 3, 2, 4, 5, 6]], ids=str)
@pytest.mark.parametrize("connected", [2, 4, 5])
@pytest.mark.parametrize("config", [DETOUR, ""], ids=["detour", "backup"])
def test_a_link_that_dies_while_the_switches_reconnect_is_left(order, connected, config):
    world = watching(RING, ["h3", "h4"], config)
    world.restart(config, switches=[], settle=False)
    for count, number in enumerate(order):
        if count == connected:
            world.cut(world.cable(2, 3))
        world.connect(number)
        world.run(0.05)
    world.run(15)
    assert viewers(world) == {"h3", "h4"}
    assert "s2-s3" not in world.view("streams")[0]["trees"][0]["ports"]
    assert world.verify()["ok"]
    world.check_tables()
