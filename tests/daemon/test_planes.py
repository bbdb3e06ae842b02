"""Fixed planes, on in-memory switches. s1, s2 and s3 are leaves, s4 is the red spine and s5 the blue one."""

import pytest

from mcastd.api.server import RequestError
from mcastd.cli.render import render
from mcastd.config.file import ConfigError, load_config
from mcastd.controller import stored
from mcastd.diagnostics import targets
from mcastd.diagnostics.why.answer import why
from mcastd.lab import shapes
from mcastd.views import lists
from tests.support.bandwidth import build, group, profile, row, watch
from tests.support.drains import drain, suppose, undrain
from tests.support.failures import flap, link
from tests.support.planes import LEAF_SPINE, SPINES, switch

RED, BLUE, PLAIN = group(1), "239.2.0.1", "239.3.0.1"
DUAL = profile('protection = "dual"')
PAIRED = profile('pair = ["239.2.0.0/24"]')
SWAPPED = switch(4, "blue") + switch(5, "red")
BY_LINKS = "".join(
    link(leaf, spine, f'plane = "{plane}"') for leaf in (1, 2, 3) for spine, plane in ((4, "red"), (5, "blue"))
)
HOSTS = {"h1": 1, "h2": 2, "h3": 3, "h4": 4, "h5": 5}


def running(config, groups=(RED,), viewers=("h2", "h3"), shape=LEAF_SPINE):
    world = build(config, shape, HOSTS)
    for address in groups:
        for name in viewers:
            world.hosts[name].join(address)
        world.drain()
        world.hosts["h1"].send(address)
    world.settle()
    return world


def reloaded(world, config):
    world.reload('sources.idle_timeout = "1h"\n[[port]]\nname = "*-h*"\ncapacity = "1Gbps"\n' + config)
    world.run(3)
    world.settle()


def copies(world, address=RED, sender="h1"):
    host = world.hosts[sender]
    return {name: len(frames) for name, frames in host.reach(host.frame(address)).items()}


def spines(world):
    """The spines that each colour's trees pass, backups included."""
    found = {}
    for stream in world.view("streams"):
        for tree in stream["trees"]:
            role = stream["trees"][0]["role"] if tree["role"] == "backup" else tree["role"]
            found.setdefault(role, set()).update(name for ends in tree["links"] for name in ends if name > "s3")
    return found


def never_dark(world, *groups):
    def check():
        assert {name for address in groups for name in copies(world, address)} >= {"h2", "h3"}

    world.after_each_change = check


def ask_why(world, viewer, address=RED, sender="h1"):
    question = why(
        world.queries, {"host": f"s{viewer[1:]}:s{viewer[1:]}-{viewer}", "group": address}, lambda: world.now
    )
    return world.carry_out(question, lambda: world.hosts[sender].send(address))


def alarms(world, kind):
    world.run(2.5)
    return [alarm["message"] for alarm in world.view("alarms") if alarm["kind"] == kind]


@pytest.mark.parametrize("planes", [SPINES, BY_LINKS])
@pytest.mark.parametrize("routing", ["steiner", "l2bm", "load", "fewest-entries"])
@pytest.mark.parametrize("kind", ['protection = "dual"', 'pair = ["239.2.0.0/24"]'])
def test_each_leg_keeps_to_its_plane_however_cheap_the_other_is(planes, routing, kind):
    costly = link("1:s1-s4", 4, "weight = 50")
    settings = profile(f'{kind}\nrouting = "{routing}"\nbandwidth = "1Mbps"')
    world = running(settings + planes + costly, (RED, BLUE) if "pair" in kind else (RED,))
    world.run(3)
    assert spines(world) == {"red": {"s4"}, "blue": {"s5"}}


@pytest.mark.parametrize("settings", ["", 'routing = "shortest"', 'max_delay = "50ms"'])
def test_a_leg_whose_partner_is_not_sent_keeps_to_its_plane_and_a_stream_with_no_colour_takes_either(settings):
    kind = settings if "shortest" in settings else f'pair = ["239.2.0.0/24"]\n{settings}'
    world = running(profile(kind) + SPINES + link(1, 4, "weight = 50"))
    expected = {"active": {"s4", "s5"}} if "shortest" in settings else {"red": {"s4"}}
    assert spines(world) == expected


def test_a_broken_leg_is_not_repaired_through_the_other_plane_and_every_view_says_so():
    world = running(DUAL + SPINES)
    assert suppose(world, "s2", "s4")["harmless"]
    never_dark(world, RED)
    world.cut(world.cable(2, 4))
    world.settle()
    assert (copies(world), spines(world)) == ({"h2": 1, "h3": 2}, {"red": {"s4"}, "blue": {"s5"}})
    (message,) = alarms(world, "leg-down")
    assert "the red plane has no path to s2" in message
    assert "the red plane has no path to s2" in ask_why(world, "h2")["reason"]
    world.mend(world.cable(2, 4))
    world.settle()
    assert copies(world) == {"h2": 2, "h3": 2}


def test_a_viewer_of_one_colour_is_foretold_to_be_cut_off_and_then_is():
    world = running(PAIRED + SPINES)
    reason = "the red plane has no path to s2, and the blue plane is closed to its leg"
    (foretold,) = suppose(world, "s2", "s4")["streams"]
    assert (foretold["cut_off"], foretold["reason"]) == (["s2:s2-h2"], reason)
    (risk,) = [risk for risk in world.view("risks") if risk["name"] == "s2:s2-s4 - s4:s4-s2"]
    assert (risk["single_point"], risk["streams"][0]["reason"]) == (True, reason)
    assert row(world, 1)["coverage"]["links"] == {"covered": 0, "survivable": 0, "total": 3}
    world.cut(world.cable(2, 4))
    world.settle()
    answer = ask_why(world, "h2")
    assert (copies(world), answer["cause"], reason in answer["reason"]) == ({"h3": 1}, "no-path", True)
    assert reason in alarms(world, "viewer-cut-off")[0]


def test_backups_use_links_that_are_in_no_plane():
    shape = shapes.from_links(*LEAF_SPINE.edges(), (2, 3))
    world = running(PAIRED + SPINES, shape=shape)
    assert (spines(world), row(world, 1)["coverage"]["links"]["covered"]) == ({"red": {"s4"}}, 2)
    world.cut(world.cable(2, 4))
    world.settle()
    assert (copies(world), spines(world)) == ({"h2": 1, "h3": 1}, {"red": {"s4"}})


def test_a_held_link_that_is_its_planes_only_way_serves_its_leg_at_once_and_no_other_stream():
    world = running(DUAL + SPINES + '[protection]\nhold_down = "20s"\nmax_hold_down = "60s"\n', (RED, PLAIN))
    assert flap(world, world.cable(2, 4)) > 15
    world.run(2)
    (plain,) = [stream for stream in world.view("streams") if stream["group"] == PLAIN]
    assert (copies(world), ["s4", "s2"] in plain["trees"][0]["links"]) == ({"h2": 2, "h3": 2}, False)


def test_a_small_link_that_is_its_planes_only_way_keeps_its_leg_while_other_streams_leave():
    world = running(DUAL + SPINES + link(1, 5, "weight = 50") + "[[port]]\nmtu = 1500\n", (RED, PLAIN))

    def check():
        assert copies(world) == {"h2": 2, "h3": 2}

    world.after_each_change = check
    world.mtus |= dict.fromkeys(world.cable(2, 4), 1400)
    world.run(30)
    (plain,) = [stream for stream in world.view("streams") if stream["group"] == PLAIN]
    assert ["s4", "s2"] not in plain["trees"][0]["links"]
    assert [(link["a"], link["b"]) for link in world.view("links") if link["too_small"]] == [("s2", "s4")]


def test_a_leg_neither_starts_nor_ends_in_the_other_plane():
    world = running(DUAL + SPINES, viewers=("h4", "h5"))
    assert copies(world) == {"h4": 1, "h5": 1}
    assert "the viewer of the blue leg is on s4, in the red plane" in alarms(world, "leg-down")[0]
    world = build(PAIRED + SPINES, LEAF_SPINE, HOSTS)
    watch(world, 1, viewer="h2", sender="h5")
    assert copies(world, sender="h5") == {}
    assert "the sender of the red leg is on s5, in the blue plane" in ask_why(world, "h2", sender="h5")["reason"]


def test_a_link_between_the_planes_carries_only_streams_with_no_colour():
    shape = shapes.from_links((1, 4), (4, 5), (5, 2), (2, 3))
    world = running(DUAL + SPINES, (RED, PLAIN), shape=shape)
    assert (copies(world), copies(world, PLAIN)) == ({}, {"h2": 1, "h3": 1})
    assert [link["plane"] for link in world.view("links")] == ["red", "blue", None, "cross"]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("settings", [DUAL, PAIRED, profile('protection = "dual"\npinned = true\nbandwidth = "1Mbps"')])
def test_new_planes_move_the_legs_and_no_packet_is_lost(settings, restart):
    groups = (RED, BLUE) if settings is PAIRED else (RED,)
    world = running(settings + SPINES, groups)

    def check():
        assert all(set(copies(world, address)) == {"h2", "h3"} for address in groups)

    world.after_each_change = check
    if restart:
        world.restart('sources.idle_timeout = "1h"\n' + settings + SWAPPED)
        world.run(3)
    else:
        reloaded(world, settings + SWAPPED)
    assert spines(world) == {"red": {"s5"}, "blue": {"s4"}}


def test_legs_that_hold_each_others_room_change_planes_one_after_the_other():
    settings = profile('protection = "dual"\nbandwidth = "6Mbps"')
    world = running(settings + SPINES)
    never_dark(world, RED)
    reloaded(world, settings + SWAPPED)
    assert (spines(world), copies(world)) == ({"red": {"s5"}, "blue": {"s4"}}, {"h2": 2, "h3": 2})


def test_a_running_stream_that_gets_a_colour_moves_or_gives_up_a_viewer_that_its_plane_cannot_reach():
    planes = SPINES + link(1, 4, "weight = 50")
    world = running(planes, viewers=("h2", "h3", "h5"))
    never_dark(world, RED)
    reloaded(world, PAIRED + planes)
    assert (spines(world), copies(world)) == ({"red": {"s4"}}, {"h2": 1, "h3": 1})


def test_a_restart_takes_a_lone_tree_on_the_blue_plane_for_the_blue_one():
    config = profile('protection = "dual"\nbandwidth = "6Mbps"') + SPINES
    world = running(config)
    world.cut(world.cable(1, 4))
    world.settle()
    before = row(world, 1)["trees"]
    never_dark(world, RED)
    world.restart('sources.idle_timeout = "1h"\n' + config)
    world.run(3)
    assert [(tree["role"], tree["tag"]) for tree in row(world, 1)["trees"]] == [("blue", before[0]["tag"])]


@pytest.mark.parametrize("planes", [SPINES, BY_LINKS])
@pytest.mark.parametrize("settings", [DUAL, PAIRED])
def test_taking_blue_down_harms_nobody_who_gets_red(planes, settings):
    groups = (RED, BLUE, PLAIN) if settings is PAIRED else (RED, PLAIN)
    world = running(settings + planes + link("1:s1-s4", 4, "weight = 50"), groups)
    answer = suppose(world, plane="blue")
    outcomes = {stream["group"]: stream["outcome"] for stream in answer["streams"]}
    assert (answer["target"], answer["harmless"]) == ("the blue plane", True)
    assert outcomes == {groups[-2]: "twin", PLAIN: "backup"}

    def check():
        assert [set(copies(world, address)) for address in (RED, PLAIN)] == [{"h2", "h3"}] * 2

    world.after_each_change = check
    drain(world, plane="blue")
    assert spines(world) == {"red": {"s4"}, "active": {"s4"}}
    assert [link["drained"] for link in world.view("links")] == [False, True] * 3
    assert "the way through the blue plane is drained" in alarms(world, "leg-down")[0]
    with pytest.raises(RequestError, match="cannot drain the red plane"):
        drain(world, plane="red")
    world.stored = stored.decode(stored.encode(world.stored))
    world.restart('sources.idle_timeout = "1h"\n' + settings + planes)
    for leaf in (1, 2, 3):
        world.cut(world.cable(leaf, 5))
    world.run(2)
    for leaf in (1, 2, 3):
        world.mend(world.cable(leaf, 5))
    assert (undrain(world, plane="blue"), world.stored.drains) == (True, frozenset())
    world.run(3)
    assert spines(world)["blue"] == {"s5"}


def test_a_receiver_with_a_port_in_each_plane_is_unharmed_too():
    world = running(PAIRED + SPINES, viewers=("h4",))
    world.hosts["h5"].join(BLUE)
    world.hosts["h1"].send(BLUE)
    world.settle()
    assert suppose(world, plane="blue")["harmless"]
    drain(world, plane="blue")
    assert (copies(world), world.view("status")["drains"]) == ({"h4": 1}, ["s5"])


@pytest.mark.parametrize("between_planes", [[], [(2, 5)]])
def test_a_plant_of_two_whole_networks_can_lose_either_but_not_both(between_planes):
    shape = shapes.from_links((1, 2), (2, 3), (4, 5), (5, 6), *between_planes)
    world = build(PAIRED + "".join(switch(number, "red" if number < 4 else "blue") for number in shape), shape)
    for sender, viewer, address in (("h1", "h3", RED), ("h4", "h6", BLUE)):
        world.hosts[viewer].join(address)
        world.hosts[sender].send(address)
        world.settle()
    assert [suppose(world, plane=plane)["harmless"] for plane in ("red", "blue")] == [True, True]
    assert len(drain(world, plane="blue")) == 2 + len(between_planes)  # each is the only way to a switch
    assert (copies(world), suppose(world, plane="red")["harmless"]) == ({"h3": 1}, False)
    with pytest.raises(RequestError, match="cannot drain the red plane"):
        drain(world, plane="red")


def test_one_link_of_a_plane_can_be_drained_while_its_viewers_have_the_other_colour():
    world = running(DUAL + SPINES)
    never_dark(world, RED)
    assert (drain(world, "s2", "s5"), copies(world)) == ([], {"h2": 1, "h3": 2})
    with pytest.raises(RequestError, match="would not reach s2:s2-h2"):
        drain(world, "s2", "s4")


@pytest.mark.parametrize(
    ("address", "viewer", "words"),
    [(BLUE, "h2", "its plane has no other path"), (PLAIN, "h5", "s5 has viewers")],
)
def test_a_plane_is_not_drained_from_under_a_viewer_that_has_nothing_else(address, viewer, words):
    world = running(PAIRED + SPINES, (address,), (viewer,))
    answer = suppose(world, plane="blue")
    assert (answer["harmless"], answer["streams"][0]["cut_off"]) == (False, [f"s{viewer[1]}:s{viewer[1]}-{viewer}"])
    with pytest.raises(RequestError, match=words):
        drain(world, plane="blue")
    assert world.stored.drains == frozenset()


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"plane": "green"}, 'expected "red" or "blue"'),
        ({"plane": "blue"}, "no switch or link is in the blue plane"),
        ({"plane": "red", "a": "s1"}, "but not both"),
        ({"plane": "red", "transit": True}, "a plane is drained whole"),
        ({}, "unless a plane is named"),
    ],
)
def test_a_bad_request_is_explained(request_, words):
    with pytest.raises(RequestError, match=words):
        targets.find_to_drain(build(switch(4, "red"), LEAF_SPINE).queries, request_)


def test_the_lists_show_planes_and_filter_by_them(capsys):
    world = build(SPINES, LEAF_SPINE)
    assert [each["plane"] for each in world.view("switches")] == [None, None, None, "red", "blue"]
    for name, count in (("switches", 1), ("links", 3)):
        render(name, list(filter(None, lists.rows(name, world.queries, world.now, {"plane": "blue"}))))
        assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()] == ["Plane", *["blue"] * count]


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (switch(4, "green"), r'switch\[0\].plane: expected "red" or "blue"'),
        (SPINES + link(1, 4, 'plane = "blue"'), r"link\[0\].plane: a blue link can't end on s4, which is in the red"),
        (SPINES + '[[link]]\nbetween = ["s1", "0x5:eth1"]\nplane = "red"', "a red link can't end on s5"),
    ],
)
def test_a_contradiction_is_a_config_error(tmp_path, config, words):
    path = tmp_path / "mcastd.toml"
    path.write_text(config)
    with pytest.raises(ConfigError, match=words):
        load_config(path)
