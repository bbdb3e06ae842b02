"""Links that lose packets: found, named, avoided, tested, and used again."""

import random
from itertools import pairwise

import pytest

from mcastd.lab import shapes
from tests.daemon.test_alarms import LINE, ONE, metric, on_air
from tests.support.bandwidth import TWO_PATHS, arriving, build, group, path, profile, row
from tests.support.failures import link
from tests.support.health import Traffic, alarm, alarm_events, alarm_kinds, lose
from tests.support.memory_switch import MULTIPART_REQUEST

BY_S2 = link(1, 3, "weight = 3")
RATE = 200


def link_row(world, a=1, b=2):
    return next(each for each in world.view("links") if (each["a"], each["b"]) == (f"s{a}", f"s{b}"))


def unicast_crosses(world, place):
    before = world.port(place).octets_out
    world.hosts["h1"].emit(world.hosts["h1"].to(world.hosts["h4"]))
    world.hosts["h1"].emit(world.hosts["h1"].to(None))
    return world.port(place).octets_out > before


def is_test_frame(frame):
    return frame[6:12] == bytes.fromhex("0e6d63000000")


@pytest.mark.parametrize(("share", "within"), [(0.2, 10), (0.04, 15), (0.02, 60)])
def test_a_lossy_link_is_named_left_without_loss_and_used_again_once_it_is_clean(share, within):
    world, traffic = on_air(BY_S2, rate=RATE)
    place = world.cable(1, 2)[0]
    world.hosts["h4"].emit(world.hosts["h4"].to(None))
    assert (path(world, 1), link_row(world)["loss"], unicast_crosses(world, place)) == ("24", [0, None], True)
    world.after_each_change = lambda: arriving(world) == [1] or pytest.fail("a swap lost packets")
    lose(world, place, share)
    traffic.until_alarms("link-lossy", within=within)
    traffic.run(2)
    found = alarm(world, "link-lossy")
    assert (found["switch"], found["port"], found["severity"]) == ("s1", "s1-s2", "warning")
    assert link_row(world)["loss"][0] == pytest.approx(share, rel=0.5)
    assert metric(world, "link_loss_ratio", port="s1-s2") == pytest.approx(share, rel=0.5)
    assert (path(world, 1), row(world, 1)["health"], unicast_crosses(world, place)) == ("34", "ok", False)

    traffic.start("h1", ONE, rate=20)
    traffic.run(60)
    assert (path(world, 1), link_row(world)["avoided"], unicast_crosses(world, place)) == ("34", True, False)
    world.losses.clear()
    traffic.until_alarms(within=25)
    assert traffic.until(lambda: path(world, 1) == "24", 12) > 9
    assert (alarm_events(world), link_row(world)["avoided"]) == (["+link-lossy", "-link-lossy"], False)
    world.check_tables()
    assert not world.controller._components.model.tested_ports


@pytest.mark.parametrize(
    "settings",
    ["pinned = true", 'routing = "fewest-entries"', 'routing = "load"', 'routing = "l2bm"\nbandwidth = "1Mbps"'],
)
def test_every_kind_of_stream_stays_off_a_lossy_link(settings):
    world, traffic = on_air(profile(settings), shapes.from_links((1, 4), (1, 2), (2, 4)), rate=RATE)
    assert path(world, 1) == "4"
    lose(world, world.cable(1, 4)[0], 0.2)
    traffic.until_alarms("link-lossy", within=10)
    traffic.start("h1", ONE)
    traffic.run(10)
    world.hosts["h4"].join(group(2))
    traffic.start("h1", group(2))
    traffic.run(10)
    assert (path(world, 1), path(world, 2)) == ("24", "24")


@pytest.mark.parametrize(("config", "shape"), [("", LINE), (BY_S2 + "[health]\navoid_lossy_links = false", TWO_PATHS)])
def test_a_lossy_link_that_stays_in_use_is_critical_and_why_names_it(config, shape):
    world, traffic = on_air(config, shape, rate=RATE)
    lose(world, world.cable(2, 4)[0], 0.2)
    for _ in range(2):  # before the daemon has found it, and after
        answer = traffic.why(host=world.hosts["h4"].address, group=ONE)
        assert (answer["receiving"], answer["cause"], "from s2:s2-s4 to s4:s4-s2" in answer["reason"]) == (
            False,
            "lossy",
            True,
        )
        assert [bool(hop["loss"]) for hop in answer["hops"]] == [False, False, True, False]
        traffic.until_alarms("link-lossy", within=10)
    assert (alarm(world, "link-lossy")["severity"], row(world, 1)["health"], path(world, 1)) == (
        "critical",
        "link-lossy",
        "24",
    )
    world.losses.clear()
    traffic.until_alarms(within=35)
    assert traffic.why(host=world.hosts["h4"].address, group=ONE)["cause"] == "receiving"


def test_loss_that_spares_test_frames_stays_one_alarm_while_the_stream_is_on_the_link():
    world, traffic = on_air(shape=LINE, rate=RATE)
    lose(world, world.cable(1, 2)[0], 0.05, only=lambda frame: frame[12:14] == b"\x08\x00" and not is_test_frame(frame))
    traffic.until_alarms("link-lossy", within=15)
    traffic.run(45)
    assert alarm_events(world) == ["+link-lossy"]


def test_a_stream_keeps_a_lossy_link_when_the_other_way_is_full_or_fails():
    world, traffic = on_air(profile('bandwidth = "6Mbps"') + BY_S2, groups=[ONE, group(2)], rate=100)
    lose(world, world.cable(1, 2)[0], 0.2)
    traffic.run(20)
    assert (arriving(world), path(world, 1), row(world, 1)["health"]) == ([1, 2], "24", "link-lossy")
    assert alarm(world, "link-lossy")["severity"] == "critical"
    assert [event["severity"] for event in world.view("events") if event.get("alarm") == "link-lossy"] == [
        "warning",
        "critical",
    ]
    world.hosts["h4"].leave(group(2))
    traffic.until(lambda: path(world, 1) == "34", 10)
    world.cut(world.cable(3, 4))
    traffic.run(0.2)
    assert arriving(world) == [1]


def congest(world, place):
    """Have a port lose a third of all IP packets, test frames too, until a second after the stream's last."""
    busy_until = 0

    def is_exposed(frame):
        nonlocal busy_until
        if frame[12] == 8 and not is_test_frame(frame):
            busy_until = world.now + 1
        return frame[12] == 8 and world.now < busy_until

    lose(world, place, 0.33, only=is_exposed)


def test_congestion_does_not_make_streams_oscillate():
    """Both ways are too small for the stream."""
    world, traffic = on_air(BY_S2 + '[protection]\nprobe_interval = "10s"', rate=40)
    for other in 2, 3:
        congest(world, world.cable(1, other)[0])
    moves = []
    for second in range(300):
        before = path(world, 1)
        traffic.run(1)
        moves += [second] * (path(world, 1) != before)
    assert len(moves) == 3  # off the first, back to it once, and off it again for six minutes
    assert moves[0] < 20
    assert all(later - earlier > 90 for earlier, later in pairwise(moves))


def test_each_relapse_doubles_the_hold_down():
    world, traffic = on_air(BY_S2, rate=100)
    holds = []
    for _ in range(3):
        lose(world, world.cable(1, 2)[0], 0.2)
        traffic.until_alarms("link-lossy", within=15)
        traffic.run(5)
        world.losses.clear()
        traffic.until_alarms(within=25)
        holds.append(round(traffic.until(lambda: path(world, 1) == "24", 60), -1))
    assert holds == [10, 20, 40]


@pytest.mark.parametrize("hint", ["probes", "errors"])
def test_a_link_with_no_stream_is_tested_after_a_hint(hint):
    world = build("")
    traffic = Traffic(world)
    near, far = sorted(world.cable(3, 4))
    if hint == "probes":
        lose(world, near, 0.1, only=lambda frame: True)
    else:
        lose(world, near, 0.1)
        traffic.run(2)
        world.port(far).errors_in += 5
    traffic.until_alarms("link-lossy", within=120)
    assert (alarm(world, "link-lossy")["port"], link_row(world, 3, 4)["avoided"]) == ("s3-s4", True)
    assert all(not host.received for host in world.hosts.values())


def test_a_hint_about_a_clean_link_comes_to_nothing_and_ports_show_their_counts():
    world, traffic = on_air()
    contents = world.contents()
    world.port(world.cable(1, 2)[0]).dropped_out = 7
    traffic.run(15)
    (port,) = [port for port in world.view("ports") if port["port"] == "s1-s2"]
    assert (port["dropped"], port["errors"]) == ([0, 7], [0, 0])
    assert (alarm_events(world), world.contents()) == ([], contents)


def test_a_restart_puts_no_stream_back_on_a_lossy_link():
    world, traffic = on_air(BY_S2, rate=100)
    lose(world, world.cable(1, 2)[0], 0.2)
    traffic.until_alarms("link-lossy", within=10)
    traffic.run(2)
    world.after_each_change = lambda: not world.view("streams") or path(world, 1) == "34" or pytest.fail("it went back")
    world.restart('sources.idle_timeout = "1h"\n' + BY_S2, settle=False)
    traffic.until_alarms("link-lossy", within=12)


@pytest.mark.parametrize(
    ("setting", "kinds"), [('max_loss = "50%"', []), ("avoid_lossy_links = false", ["link-lossy"])]
)
def test_a_reload_can_bring_a_lossy_link_back(setting, kinds):
    world, traffic = on_air(BY_S2, rate=100)
    lose(world, world.cable(1, 2)[0], 0.2)
    traffic.until_alarms("link-lossy", within=10)
    traffic.run(8)
    world.reload(f"{BY_S2}[health]\n{setting}")
    traffic.run(15)
    assert (path(world, 1), alarm_kinds(world)) == ("24", kinds)


def test_the_questions_about_a_link_do_not_grow_with_its_streams():
    def questions(streams):
        world, traffic = on_air(shape=LINE, groups=[group(number) for number in range(streams)])
        switch = world.switches[2]
        handle, asked = switch.handle, []
        switch.handle = lambda data, now: asked.append(data[1] == MULTIPART_REQUEST) or handle(data, now)
        traffic.run(5)
        return sum(asked)

    assert questions(40) == pytest.approx(questions(1), rel=0.15)


def test_why_needs_only_a_host_or_only_a_group():
    world, traffic = on_air(shape=LINE)
    world.hosts["h4"].join(group(2))
    world.hosts["h2"].join(ONE)
    traffic.run(1)
    of_host = traffic.why(host=world.hosts["h4"].address)
    assert [(each["group"], each["cause"]) for each in of_host["answers"]] == [
        (group(2), "no-source"),
        (ONE, "receiving"),
    ]
    assert (of_host["receiving"], of_host["cause"], of_host["omitted"]) == (False, "no-source", 0)
    of_group = traffic.why(group=ONE)
    assert (of_group["receiving"], [each["port"] for each in of_group["answers"]]) == (True, ["s2:s2-h2", "s4:s4-h4"])
    lose(world, world.cable(2, 4)[0], 0.5)
    of_group = traffic.why(group=ONE, seconds=5)
    assert (of_group["cause"], of_group["port"]) == ("lossy", "s4:s4-h4")
    assert [traffic.why(**query)["cause"] for query in ({"group": group(9)}, {"host": "s1:s1-h1"})] == ["no-join"] * 2


def test_why_sees_a_slow_stream_if_it_watches_for_longer():
    world, traffic = on_air(rate=0.2)
    assert [traffic.why(host=world.hosts["h4"].address, group=ONE, seconds=s)["cause"] for s in (1, 6)] == [
        "no-source",
        "receiving",
    ]


def test_a_lossy_link_that_goes_dead_gets_a_new_figure_and_kills_its_leg():
    world, traffic = on_air(profile('protection = "dual"') + "[health]\navoid_lossy_links = false", rate=60)
    lose(world, world.cable(1, 2)[0], 0.1)
    traffic.until_alarms("link-lossy", within=20)
    lose(world, world.cable(1, 2)[0], 1)
    traffic.until_alarms("leg-down", "link-lossy", within=25)
    assert (link_row(world)["loss"][0] > 0.5, row(world, 1)["egresses"][0]["protected"]) == (True, False)


def test_tests_that_cannot_be_counted_end_and_block_no_others():
    world = build("", shapes.from_links(*((1, n) for n in range(2, 7)), (7, 8), (8, 1)))
    traffic = Traffic(world)
    world.switches[1].counts_at = lambda rule: (2**64 - 1, 2**64 - 1)
    traffic.run(2)
    for other in range(2, 7):
        world.port(min(world.cable(1, other))).errors_in += 1
    traffic.run(30)
    assert not world.controller._components.model.tested_ports
    near, far = world.cable(7, 8)
    lose(world, near, 0.2)
    world.port(far).errors_in += 1
    traffic.until_alarms("link-lossy", within=15)


def test_why_blames_no_link_for_a_counter_that_is_missing():
    world, traffic = on_air(shape=LINE)
    world.switches[2].counts_at = lambda rule: (2**64 - 1, 2**64 - 1)
    answer = traffic.why(host="s4:s4-h4", group=ONE)
    assert (answer["cause"], answer["hops"][1]["entry"]) == ("receiving", "unread")


def test_loss_of_only_long_packets_is_found_beside_a_faster_stream_of_short_ones():
    world, traffic = on_air(shape=LINE, rate=100)
    world.hosts["h4"].join(group(2))
    traffic.start("h1", group(2), rate=40, payload=bytes(1316))
    traffic.run(6)
    lose(world, world.cable(1, 2)[0], 0.1, only=lambda frame: len(frame) > 1100 and frame[12] == 8)
    traffic.until_alarms("link-lossy", within=20)


def test_a_full_queue_is_not_taken_for_a_small_mtu():
    world, traffic = on_air(shape=LINE)
    chance = random.Random(0)
    world.losses[world.cable(1, 2)[0]] = lambda frame: len(frame) > chance.randrange(500, 1300)
    traffic.run(70)
    assert "link-too-small" not in [event["kind"] for event in world.view("events")]


def test_a_link_that_only_filters_test_frames_is_not_lossy():
    world, traffic = on_air()
    near, far = world.cable(1, 2)
    lose(world, near, 1, only=is_test_frame)
    world.port(far).errors_in += 1
    traffic.run(40)
    assert (alarm_events(world), world.controller._components.model.tested_ports) == ([], set())
