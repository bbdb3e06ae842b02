"""Each kind of alarm is raised by its cause and cleared with it, and ordinary changes raise none."""

import pytest

from mcastd.api.lists import ALARM_KINDS
from mcastd.health.alarms import AlarmKind
from mcastd.lab import shapes
from mcastd.views import lists
from mcastd.views.metrics import gauges
from tests.support.bandwidth import TWO_PATHS, build, group, profile, row
from tests.support.drains import drain, undrain
from tests.support.health import Traffic, alarm, alarm_events, alarm_kinds, lose
from tests.support.shared_fabric import SharedFabric
from tests.support.world import World

ONE, BLUE = group(1), "239.2.0.1"
LINE = shapes.from_links((1, 2), (2, 4))
PAIR = profile('pair = ["239.2.0.0/24"]')


def on_air(config="", shape=TWO_PATHS, groups=(ONE,), hosts=None, world=None, **options):
    """h1 has sent to h4 for long enough to be steady."""
    world = world or build(config, shape, hosts)
    traffic = Traffic(world)
    for address in groups:
        world.hosts["h4"].join(address)
        traffic.start("h1", address, **options)
    traffic.run(6)
    return world, traffic


def metric(world, name, **labels):
    families = filter(None, gauges(world.queries, world.view("status"), world.now))
    samples = [sample for family in families for sample in family.samples if sample.name == f"mcastd_{name}"]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def test_the_api_knows_every_kind():
    assert set(ALARM_KINDS) == set(AlarmKind)


def test_a_dead_encoder_is_silent_until_it_sends_again():
    world, traffic = on_air()
    assert (alarm_kinds(world), row(world, 1)["health"]) == ([], "ok")
    traffic.stop("h1", ONE)
    assert traffic.until_alarms("stream-silent", within=3) > 2
    found = alarm(world, "stream-silent")
    assert [found[key] for key in ("severity", "switch", "port", "source", "group", "vlan")] == [
        *("critical", "s1", "s1-h1", "10.0.0.1", ONE, None)
    ]
    assert (row(world, 1)["health"], row(world, 1)["state"]) == ("stream-silent", "forwarding")
    assert world.view("status")["alarms"] == {"critical": 1, "warning": 0}
    assert (metric(world, "alarms", kind="stream-silent"), metric(world, "streams_unhealthy")) == (1, 1)
    answer = traffic.why(host="10.0.0.4", group=ONE)
    assert (answer["cause"], answer["alarms"]) == ("no-source", [found["message"]])

    world.reload('sources.idle_timeout = "1h"\nimprove.min_gain = "5%"')
    traffic.run(3)
    assert alarm(world, "stream-silent") == found
    traffic.start("h1", ONE)
    traffic.until_alarms(within=1.5)
    assert alarm_events(world) == ["+stream-silent", "-stream-silent"]


def test_silent_after_is_obeyed_however_seldom_loads_are_measured():
    _, traffic = on_air('[health]\nsilent_after = "9s"\n[measure]\ninterval = "1h"')
    traffic.run(10)
    traffic.stop("h1", ONE)
    assert traffic.until_alarms("stream-silent", within=9) > 7.5


def test_a_silent_stream_needs_viewers_and_outlasts_its_idle_timeout():
    world, traffic = on_air(world=World(TWO_PATHS, config='sources.idle_timeout = "10s"'))
    traffic.stop("h1", ONE)
    traffic.run(40)
    assert (world.view("streams"), alarm_events(world)) == ([], ["+stream-silent"])
    world.hosts["h4"].leave(ONE)
    traffic.until_alarms(within=4)


def test_a_pulled_cable_is_one_alarm_for_all_of_its_streams():
    groups = [group(number) for number in range(1, 21)]
    world, traffic = on_air(groups=groups)
    world.set_ports([world.hosts["h1"].place], carrier=False, live=False)
    traffic.until_alarms("stream-silent", within=3)
    traffic.run(5)
    found = alarm(world, "stream-silent")
    assert (found["count"], found["port"], found["group"], alarm_events(world)) == (
        20,
        "s1-h1",
        None,
        ["+stream-silent"],
    )
    for query, count in (({"group": group(7)}, 1), ({"group": group(99)}, 0), ({"severity": "warning"}, 0)):
        assert len(list(filter(None, lists.rows("alarms", world.queries, world.now, query)))) == count
    world.set_ports([world.hosts["h1"].place], carrier=True, live=True)
    traffic.until_alarms(within=2)


def test_a_sender_that_is_replaced_is_only_a_warning():
    world, traffic = on_air()
    traffic.stop("h1", ONE)
    traffic.start("h2", ONE)
    traffic.until_alarms("stream-silent", within=3)
    assert alarm(world, "stream-silent")["severity"] == "warning"


@pytest.mark.parametrize("wish", [{}, {"include": ["10.0.0.2"]}])
def test_a_group_with_viewers_has_no_source_until_one_that_they_want_sends(wish):
    world = build("")
    traffic = Traffic(world)
    world.hosts["h4"].join(ONE, **wish)
    world.hosts["h4"].join("239.255.255.250")
    if wish:
        traffic.start("h1", ONE)
    assert traffic.until_alarms("no-source", within=4) >= 3
    assert [alarm(world, "no-source")[key] for key in ("source", "group", "port")] == [None, ONE, "s4-h4"]
    traffic.start("h2", ONE)
    traffic.until_alarms(within=1)


def test_a_sender_over_its_bandwidth_is_policed_and_its_link_is_not_blamed():
    world = build(profile('bandwidth = "1Mbps"'))
    world.switches[1].polices = True
    world, traffic = on_air(world=world, rate=100, payload=bytes(1000))
    assert (alarm_kinds(world), row(world, 1)["policed_packets"]) == ([], 0)
    traffic.start("h1", ONE, rate=200, payload=bytes(1000))
    assert traffic.why(host="10.0.0.4", group=ONE)["cause"] == "policed"
    traffic.until_alarms("stream-policed", within=3)
    traffic.run(20)
    assert row(world, 1)["health"] == "stream-policed"
    assert metric(world, "policed_packets_total") == row(world, 1)["policed_packets"] > 1000
    traffic.start("h1", ONE, rate=100, payload=bytes(1000))
    traffic.until_alarms(within=8)
    assert traffic.why(host="10.0.0.4", group=ONE)["cause"] == "receiving"
    assert alarm_events(world) == ["+stream-policed", "-stream-policed"]


def test_a_sender_is_no_longer_called_policed_once_its_bandwidth_is_raised():
    world = build(profile('bandwidth = "1Mbps"'))
    world.switches[1].polices = True
    world, traffic = on_air(world=world, rate=200, payload=bytes(1000))
    traffic.until_alarms("stream-policed", within=3)
    world.reload(profile('bandwidth = "4Mbps"'))
    traffic.run(0.2)
    assert traffic.why(host="10.0.0.4", group=ONE)["cause"] == "receiving"
    traffic.until_alarms(within=4)


@pytest.mark.parametrize("source", ["10.0.0.1", "0.0.0.0"])
def test_a_second_sender_from_one_address_is_a_rival(source):
    world, traffic = on_air(source=source)
    traffic.start("h2", ONE, source=source)
    traffic.until_alarms("rival-source", within=4)
    found = alarm(world, "rival-source")
    assert (found["port"], found["source"], "02:00:00:00:00:02" in found["message"]) == ("s2-h2", source, True)
    traffic.run(20)
    traffic.stop("h2", ONE)
    traffic.until_alarms(within=8)
    assert alarm_events(world) == ["+rival-source", "-rival-source"]


def test_a_sender_that_moves_is_no_rival_and_is_not_silent():
    world, traffic = on_air()
    traffic.stop("h1", ONE)
    traffic.start("h2", ONE, source="10.0.0.1")
    traffic.run(15)
    assert (row(world, 1)["root"], alarm_events(world)) == ("s2", [])


def test_one_dead_cable_is_one_alarm():
    world, traffic = on_air(groups=[group(number) for number in range(1, 31)])
    world.cut(world.cable(1, 2))
    traffic.until_alarms("link-down", within=1)
    traffic.run(12)
    assert [alarm(world, "link-down")[key] for key in ("switch", "port", "group")] == ["s1", "s1-s2", None]
    world.mend(world.cable(1, 2))
    traffic.run(5)
    assert alarm_events(world) == ["+link-down", "-link-down"]


def test_viewers_behind_a_cut_share_one_alarm_which_comes_first():
    world, traffic = on_air(shape=LINE, groups=[group(number) for number in range(1, 31)])
    assert alarm_kinds(world) == []
    world.cut(world.cable(2, 4))
    traffic.run(3)
    assert [(found["kind"], found["count"]) for found in world.view("alarms")] == [
        ("viewer-cut-off", 30),
        ("link-down", 1),
    ]
    assert row(world, 30)["health"] == "viewer-cut-off"
    world.mend(world.cable(2, 4))
    traffic.until_alarms(within=3)


def test_a_dead_switch_stands_for_its_links():
    world, traffic = on_air()
    world.disconnect(3)
    traffic.until_alarms("switch-down", within=3)
    assert alarm(world, "switch-down")["severity"] == "warning"
    for cable in world.cable(1, 3), world.cable(3, 4):
        world.cut(cable)
    traffic.run(3)
    assert (alarm_kinds(world), alarm(world, "switch-down")["severity"]) == (["switch-down"], "critical")
    for cable in world.cable(1, 3), world.cable(3, 4):
        world.mend(cable)
    world.connect(3)
    traffic.until_alarms(within=3)


def test_a_small_link_is_an_alarm_until_it_is_mended():
    world, traffic = on_air(shape=LINE)
    world.mtus |= dict.fromkeys(world.cable(1, 2), 1400)
    traffic.until_alarms("link-mtu", within=70)
    assert row(world, 1)["health"] == "link-mtu"
    world.mtus.clear()
    traffic.until_alarms(within=70)


def test_a_blocked_port_is_an_alarm_until_the_loop_is_gone():
    world, traffic = on_air()
    world.outside = [world.add_port(2, "up2"), world.add_port(3, "up3")]
    traffic.until_alarms("port-blocked", within=3)
    world.outside.pop()
    traffic.until_alarms(within=20)


def test_a_rival_daemon_is_an_alarm_until_it_stops():
    fabric = SharedFabric(shapes.ring(4), None)
    first = fabric.start("first").connect()
    fabric.run(1)
    second = fabric.start("second").connect()
    fabric.run(5)
    for daemon in first, second:
        assert [found.kind for found in daemon.controller.queries.health.alarms()] == ["rival-controller"]
    fabric.kill(second)
    fabric.run(20)
    assert first.controller.queries.health.alarms() == []


def test_a_refused_viewer_is_an_alarm_until_there_is_room():
    world, traffic = on_air(profile('bandwidth = "6Mbps"'), LINE, groups=[ONE, group(2)])
    found = alarm(world, "viewer-refused")
    assert (found["group"], found["port"], "is full" in found["message"]) == (group(2), "s4-h4", True)
    assert (alarm_kinds(world), row(world, 2)["health"]) == (["viewer-refused"], "viewer-refused")
    world.hosts["h4"].leave(ONE)
    traffic.until_alarms(within=4)


def test_a_stream_with_no_room_for_a_backup_is_unprotected():
    small = '[[link]]\nbetween = ["s1", "s3"]\ncapacity = "1Mbps"\n'
    world, traffic = on_air(profile('bandwidth = "6Mbps"') + small)
    traffic.until_alarms("unprotected", within=12)
    world.reload('sources.idle_timeout = "1h"\n' + profile('bandwidth = "6Mbps"'))
    traffic.until_alarms(within=3)


def test_two_legs_on_one_link_are_unprotected():
    world, traffic = on_air(profile('protection = "dual"'))
    world.cut(world.cable(1, 2))
    traffic.until_alarms("link-down", "unprotected", within=8)
    world.mend(world.cable(1, 2))
    traffic.until_alarms(within=6)


@pytest.mark.parametrize("death", ["silent", "unplugged", "never sent"])
def test_a_dead_leg_of_a_pair_is_not_called_protected(death):
    world = build(PAIR, hosts={"h1": 1, "blue": 1, "h4": 4})
    world, traffic = on_air(world=world)
    world.hosts["h4"].join(BLUE)
    if death != "never sent":
        traffic.start("blue", BLUE)
        traffic.run(6)
        assert (alarm_kinds(world), row(world, 1)["egresses"][0]["protected"]) == ([], True)
        assert (world.view("risks"), metric(world, "streams_unprotected")) == ([], 0)
        traffic.stop("blue", BLUE)
    if death == "unplugged":
        world.set_ports([world.hosts["blue"].place], carrier=False, live=False)
    traffic.until_alarms("leg-down", "no-source" if death == "never sent" else "stream-silent", within=4)
    assert (alarm(world, "leg-down")["group"], "blue" in alarm(world, "leg-down")["message"]) == (BLUE, True)
    assert (row(world, 1)["health"], row(world, 1)["egresses"][0]["protected"]) == ("leg-down", False)
    assert metric(world, "streams_unprotected") >= 1
    at_risk = {stream["group"] for risk in world.view("risks") for stream in risk["streams"]}
    assert at_risk == {ONE}
    answer = traffic.why(host="s4:s4-h4", group=ONE)
    assert (answer["cause"], "the blue leg" in answer["reason"]) == ("receiving", True)
    world.set_ports([world.hosts["blue"].place], carrier=True, live=True)
    traffic.start("blue", BLUE)
    traffic.until_alarms(within=4)


def test_a_dead_colour_is_named_and_not_called_protected():
    world, traffic = on_air(profile('protection = "dual"') + "[health]\navoid_lossy_links = false")
    blue = int(row(world, 1)["trees"][1]["links"][0][1][1:])
    lose(world, world.cable(1, blue)[0], 1)
    traffic.run(1)
    answer = traffic.why(host="10.0.0.4", group=ONE)
    assert (answer["cause"], "its blue leg fails" in answer["reason"]) == ("receiving", True)
    traffic.until_alarms("leg-down", "link-lossy", within=15)
    assert (row(world, 1)["health"], row(world, 1)["egresses"][0]["protected"]) == ("leg-down", False)
    assert (bool(world.view("risks")), metric(world, "streams_unprotected")) == (True, 1)
    world.losses.clear()
    traffic.until_alarms(within=45)


@pytest.mark.parametrize("protection", ["backup", "dual"])
def test_swaps_drains_reloads_restarts_and_stalls_raise_nothing(protection):
    config = 'sources.idle_timeout = "1h"\n' + profile(f'protection = "{protection}"\nbandwidth = "1Mbps"')
    world, traffic = on_air(world=World(shapes.ring(5), config=config), groups=[ONE, group(2)], rate=60)

    def stall(seconds):
        for _ in range(seconds * 20):
            traffic.send_due()
            world.now += 0.05

    def switch_off_a_drained_link():
        drain(world, "s1", "s5")
        world.cut(world.cable(1, 5))
        traffic.run(8)
        world.mend(world.cable(1, 5))
        traffic.run(3)
        undrain(world, "s1", "s5")

    def restart_slowly():
        world.restart(config, switches=[4, 5], settle=False)
        traffic.run(7)
        for number in 1, 2, 3:
            world.connect(number)

    steps = [
        lambda: world.reload(config + '[[link]]\nbetween = ["s1", "s5"]\nweight = 9'),
        lambda: world.reload(config),
        switch_off_a_drained_link,
        lambda: stall(5),
        lambda: world.take_over(config),
        restart_slowly,
    ]
    for step in steps:
        step()
        traffic.run(14)
        assert alarm_events(world) == [], step


@pytest.mark.parametrize(
    "counts",
    [
        lambda rule: (2**64 - 1, 2**64 - 1),
        lambda rule: (rule.packets % 150, rule.octets % 9000),
        lambda rule: ((rule.packets - 700 * rule.table) % 2**32, rule.octets),
    ],
    ids=["missing", "reset", "wrapping"],
)
@pytest.mark.parametrize("switch", [1, 2])
def test_a_counter_that_is_missing_resets_or_wraps_raises_nothing(counts, switch):
    world, traffic = on_air(shape=LINE, rate=60)
    world.switches[switch].counts_at = counts
    traffic.run(40)
    assert alarm_events(world) == []


def test_another_viewers_sender_does_not_stand_in_for_a_dead_one():
    world = World(TWO_PATHS, config='sources.idle_timeout = "10s"')
    traffic = Traffic(world)
    for sender, viewer in ("h1", "h4"), ("h2", "h3"):
        world.hosts[viewer].join(ONE, include=[world.hosts[sender].address])
        traffic.start(sender, ONE)
    traffic.run(6)
    traffic.stop("h1", ONE)
    traffic.run(30)
    assert (alarm_events(world), alarm(world, "stream-silent")["severity"]) == (["+stream-silent"], "critical")


def test_a_stream_that_stops_coming_from_another_part_keeps_its_alarm():
    world = World(shapes.from_links((1, 2), (3, 4)), config='sources.idle_timeout = "10s"')
    world.outside = [world.add_port(2, "up2"), world.add_port(3, "up3")]
    world.run(3)
    world, traffic = on_air(world=world)
    traffic.run(6)
    assert (len(world.view("streams")), alarm_events(world)) == (2, [])
    lose(world, world.outside[0], 1, only=lambda frame: frame[23] == 17)
    traffic.run(40)
    assert (alarm_events(world), alarm(world, "stream-silent")["severity"]) == (["+stream-silent"], "critical")


def test_a_stray_packet_does_not_end_a_silence_and_a_gap_in_the_readings_does_not_delay_one():
    world, traffic = on_air()
    world.disconnect(1)
    traffic.run(25)
    world.connect(1)
    traffic.run(1)
    traffic.stop("h1", ONE)
    traffic.until_alarms("stream-silent", within=4)
    world.hosts["h1"].send(ONE)
    traffic.run(10)
    assert alarm_events(world)[-1] == "+stream-silent"


def test_a_sender_that_idles_out_between_bursts_is_learnt_to_be_bursty():
    world, traffic = on_air(world=World(TWO_PATHS, config='sources.idle_timeout = "5s"'))
    for _ in range(4):
        traffic.stop("h1", ONE)
        traffic.run(8)
        traffic.start("h1", ONE)
        traffic.run(6)
    assert alarm_events(world).count("+stream-silent") == 2


def test_a_sender_that_is_over_its_bandwidth_in_bursts_does_not_flap():
    world = build(profile('bandwidth = "200kbps"'))
    world.switches[1].polices = True
    world, traffic = on_air(world=world, rate=10, payload=bytes(1000))
    for rate, seconds in [(80, 2), (10, 8)] * 5:
        traffic.start("h1", ONE, rate=rate, payload=bytes(1000))
        traffic.run(seconds)
    assert alarm_events(world) == ["+stream-policed", "-stream-policed", "+stream-policed"]


def test_a_dead_leg_keeps_its_alarm_its_source_and_its_ports_name():
    world = World(TWO_PATHS, {"h1": 1, "blue": 1, "h4": 4}, 'sources.idle_timeout = "8s"\n' + PAIR)
    world.hosts["h4"].join(BLUE)
    world, traffic = on_air(world=world, groups=[])
    world.hosts["h4"].join(ONE)
    traffic.start("h1", ONE)
    traffic.start("blue", BLUE)
    traffic.run(6)
    traffic.stop("blue", BLUE)
    traffic.run(4)
    world.delete_port(world.hosts["blue"].place)
    traffic.run(15)
    assert [alarm(world, "leg-down")[key] for key in ("source", "port")] == ["10.0.0.2", "s1-blue"]
    assert alarm_events(world).count("+leg-down") == 1


def test_a_drain_elsewhere_does_not_hide_a_missing_backup():
    small = '[[link]]\nbetween = ["s1", "s3"]\ncapacity = "1Mbps"\n'
    shape = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4), (4, 5), (5, 6), (6, 4))
    world, traffic = on_air(profile('bandwidth = "6Mbps"') + small, shape)
    traffic.until_alarms("unprotected", within=12)
    drain(world, "s5", "s6")
    traffic.run(4)
    assert alarm_events(world) == ["+unprotected"]


def test_a_switch_that_calls_late_after_a_restart_is_not_down_while_it_is_set_up():
    world, traffic = on_air()
    for number in range(300):  # so that setting it up takes several turns
        world.add_port(3, f"spare{number}")
    world.restart(switches=[1, 2, 4], settle=False)
    traffic.run(6)
    world.connect(3)
    while not world.queries.ports(3):
        if not world.step():
            world.now += 0.05
    assert not world.queries.is_connected(3)
    world.now += 1
    traffic.run(2)
    assert alarm_events(world) == []
