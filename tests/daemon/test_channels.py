"""Channels on in-memory switches: names, alarms, legs, standbys, unbooked streams and the registry's."""

import pytest

from mcastd.api.server import RequestError
from mcastd.cli.render import render
from mcastd.lab import shapes
from mcastd.model.addresses import parse_address
from mcastd.model.channels import Channel, Feed, Lineup, Registered
from mcastd.views import lists
from tests.support.bandwidth import WIDE_EDGES, arriving, build, group, profile, row, watch
from tests.support.bookings import book, channel, leg, unbook
from tests.support.failures import events
from tests.support.health import Traffic, alarm, alarm_kinds
from tests.support.world import World

NEWS = channel("News", group(1), on_air=False)
STANDBY = channel("Show", group(1), source="10.0.0.1", standby={"source": "10.0.0.2"}, bandwidth="6Mbps")
HELD_STANDBY = channel("Show", group(1), 1, [4], standby={"source": "10.0.0.2", "from": "s2:s2-h2"}, bandwidth="6Mbps")


def reload(world, config):
    world.reload('sources.idle_timeout = "1h"\n' + WIDE_EDGES + config)
    world.settle()


def listed(world, name, **query):
    return list(filter(None, lists.rows(name, world.queries, world.now, query)))


def register(world, *channels, receivers=()):
    world.controller.on_registered(Registered(Lineup(channels), frozenset(receivers)), world.now)
    world.settle()


def registered(name, number, mac=None, **keys):
    return Channel(name, (Feed(parse_address(group(number)), mac=mac),), keys)


# Names


@pytest.mark.parametrize("typed", ["News", "news", f"rtp://@{group(1)}:5004"])
def test_a_name_or_a_url_can_be_typed_for_a_group(typed):
    world = build(NEWS)
    watch(world, 1, 2)
    for name in ("channels", "streams", "viewers", "members"):
        assert [each["name"] for each in listed(world, name, group=typed)] == ["News"]
    traffic = Traffic(world)
    traffic.start("h1", group(1))
    for query in ({"host": "10.0.0.4", "group": typed}, {"host": typed}):
        answer = traffic.why(**query)
        assert (answer["cause"], answer["name"], 'getting "News" (10.0.0.1' in answer["reason"]) == (
            "receiving",
            "News",
            True,
        )
    world.join({"switch": "s3", "port": "s3-h3", "group": typed})
    world.settle()
    assert world.viewers(world.hosts["h1"], group(1)) == {"h3", "h4"}
    assert world.leave({"switch": "s3", "port": "s3-h3", "group": typed})


def test_an_unknown_name_is_an_error_and_a_channel_is_never_taken_for_a_switch():
    world = build(channel("s3", group(1), on_air=False), shapes.from_links((1, 4), (1, 3)))
    watch(world, 1)
    with pytest.raises(RequestError, match="names no channel"):
        listed(world, "streams", group="Sport")
    assert (listed(world, "streams", switch="s3"), len(listed(world, "switches", switch="s3"))) == ([], 1)


def test_the_name_is_in_events_risks_and_tables_and_stays_text(capsys):
    name = "[red]News\x1b[2J"
    world = build(channel(name, group(1), on_air=False), shapes.from_links((1, 4)))
    watch(world, 1)
    assert world.view("risks")[0]["streams"][0]["name"] == name
    world.cut(world.cable(1, 4))
    world.run(2)
    assert events(world, "failover")[0]["streams"][0]["name"] == alarm(world, "viewer-cut-off")["name"] == name
    for view in ("channels", "streams", "members", "viewers", "events", "alarms"):
        render(view, world.view(view))
        printed = capsys.readouterr().out
        assert ("[red]News\\x1b[2J" in printed, "\x1b" in printed) == (True, False), view


def test_a_channels_keys_win_over_its_profile_and_follow_a_reload():
    base = profile('bandwidth = "2Mbps"\npriority = 3')
    world = build(base + channel("News", group(1), bandwidth="7Mbps"))
    watch(world, 1, 2)
    assert [(s["name"], s["bandwidth_bps"], s["priority"]) for s in world.view("streams")] == [
        ("News", 7_000_000, 3),
        (None, 2_000_000, 3),
    ]
    world.flow_mods.clear()
    reload(world, base + channel("Sport", group(1), bandwidth="7Mbps"))
    assert (row(world, 1)["name"], world.flow_mods) == ("Sport", [])
    assert [(e["kind"], e["channels"]) for e in world.view("events") if "channels" in e] == [
        ("channels-removed", ["News"]),
        ("channels-added", ["Sport"]),
    ]
    reload(world, base)
    assert (row(world, 1)["name"], row(world, 1)["bandwidth_bps"]) == (None, 2_000_000)


def test_ports_take_their_access_vlan():
    ports = '[[port]]\nname = "s1-h1"\naccess = 10\n'
    world = build(ports + channel("News", group(1), 1, [4], mac="02:00:00:00:00:01"))
    sender = world.hosts["h1"]
    assert sender.reach(sender.frame(group(1))) == {"h4": [sender.frame(group(1), vlan=10)]}


# Alarms


@pytest.mark.parametrize(
    ("entry", "severity"),
    [
        (channel("News", group(1)), "warning"),
        (channel("News", group(1), 1), "warning"),
        (channel("News", group(1), 1, [4]), "critical"),
        (channel("News", group(1), None, [4]), "critical"),
    ],
)
def test_a_channel_that_never_sent_raises_one_alarm_until_it_does(entry, severity):
    world = build(entry)
    traffic = Traffic(world)
    traffic.until_alarms("stream-silent", within=4.5)
    found = alarm(world, "stream-silent")
    assert (found["name"], found["severity"], "is not heard" in found["message"]) == ("News", severity, True)
    assert world.view("channels")[0]["health"] == "stream-silent"
    traffic.start("h1", group(1))
    traffic.until_alarms(within=3)
    traffic.run(1)
    assert world.view("channels")[0]["health"] == "ok"
    traffic.stop("h1", group(1))
    assert traffic.until_alarms("stream-silent", within=4.5) > 2
    reload(world, "")
    traffic.until_alarms(within=3)


def test_a_channel_that_is_not_on_air_raises_an_alarm_only_for_a_viewer():
    world = build(NEWS)
    world.run(10)
    assert alarm_kinds(world) == []
    world.hosts["h4"].join(group(1))
    world.run(4)
    (listing,) = world.view("channels")
    assert (alarm(world, "no-source")["name"], listing["health"], listing["viewers"]) == ("News", "no-source", 1)


def test_a_channel_waits_for_a_port_that_is_missing():
    world = build(channel("News", group(1), 1, [4], mac="02:00:00:00:00:01").replace("s4-h4", "s4-late"))
    traffic = Traffic(world)
    traffic.start("h1", group(1))
    traffic.until_alarms("not-held", within=5)
    assert 's4 has no port "s4-late"' in world.view("channels")[0]["problems"][0]
    world.add_host("late", 4)
    traffic.until_alarms(within=3)
    assert arriving(world, "late") == [1]


# Legs


@pytest.mark.parametrize("held", [True, False])
def test_one_group_from_two_sources_takes_disjoint_paths(held):
    legs = [{"group": group(1), "source": f"10.0.0.{n}"} for n in (1, 2)]
    if held:
        legs = [keys | {"from": f"s1:s1-{host}", "to": ["s4:s4-h4"]} for keys, host in zip(legs, "ab", strict=True)]
    world = build(channel("Pair", None, legs=legs), hosts={"a": 1, "b": 1, "h4": 4})
    world.hosts["h4"].join(group(1))
    traffic = Traffic(world)
    for sender in "ab":
        traffic.start(sender, group(1))
    traffic.run(4)
    assert [stream["trees"][0]["role"] for stream in world.view("streams")] == ["red", "blue"]
    for cable in world.cables:
        world.silent = set(cable)
        assert sum(len(world.viewers(world.hosts[sender], group(1))) for sender in "ab") == 1
    world.silent = set()
    assert len(traffic.why(group="Pair")["answers"]) == 2
    traffic.stop("b", group(1))
    traffic.until_alarms("stream-silent", "leg-down", within=5)
    assert alarm(world, "stream-silent")["severity"] == "warning"
    traffic.start("b", group(1))
    world.reload("")
    traffic.run(4)
    assert [stream["paired_with"] for stream in world.view("streams")] == [None, None]


def test_a_booked_second_leg_is_not_given_to_an_unbooked_stream():
    world = build(profile('bandwidth = "4Mbps"'), shapes.from_links((1, 4)))
    legs = [leg(group(number), 1, [4]) for number in (1, 2)]
    assert book(world, channel("Pair", None, legs=legs))["ok"]
    watch(world, 3, 1, 2)
    assert arriving(world) == [1, 2]


# Standbys


def sources_at(world, viewer="h4"):
    return [name for name in ("h1", "h2") if viewer in world.viewers(world.hosts[name], group(1))]


@pytest.fixture(params=[STANDBY, HELD_STANDBY], ids=["learnt", "held"])
def with_standby(request):
    world = build(request.param)
    world.config = 'sources.idle_timeout = "1h"\n' + WIDE_EDGES + request.param
    world.hosts["h4"].join(group(1))
    world.after_each_change = lambda: len(sources_at(world)) < 2 or pytest.fail("both sources at once")
    traffic = Traffic(world)
    for sender in ("h2", "h1"):
        traffic.start(sender, group(1))
    traffic.run(6)
    assert (sources_at(world), alarm_kinds(world)) == (["h1"], [])
    return world, traffic


def test_the_standby_takes_over_and_the_main_returns_once_it_has_proven_itself(with_standby):
    world, traffic = with_standby
    assert "stands by" in traffic.why(host="10.0.0.4", group=group(1), source="10.0.0.2")["reason"]
    traffic.stop("h1", group(1))
    assert traffic.until(lambda: sources_at(world) == ["h2"], 4) > 2
    traffic.run(2)
    assert (alarm(world, "stream-silent")["severity"], world.view("channels")[0]["on_standby"]) == ("warning", True)
    assert traffic.why(host="10.0.0.4", group="Show")["receiving"]
    traffic.start("h1", group(1))
    assert traffic.until(lambda: sources_at(world) == ["h1"], 13) > 9
    assert [event["to"] for event in events(world, "changeover")] == ["standby", "main"]


def test_a_main_source_that_loses_its_port_is_replaced_at_once(with_standby):
    world, traffic = with_standby
    world.cut([world.hosts["h1"].place])
    traffic.stop("h1", group(1))
    traffic.until(lambda: "h4" in world.viewers(world.hosts["h2"], group(1)), 1)


def test_a_restart_keeps_the_standby_on_air(with_standby):
    world, traffic = with_standby
    traffic.stop("h1", group(1))
    traffic.until(lambda: sources_at(world) == ["h2"], 4)
    world.after_each_change = lambda: sources_at(world) == ["h2"] or pytest.fail("the standby was interrupted")
    world.restart(world.config, settle=False)
    traffic.run(8)
    assert world.view("channels")[0]["on_standby"]


def test_a_silent_standby_is_never_changed_to_and_a_monitor_may_ask_for_it_alone(with_standby):
    world, traffic = with_standby
    world.hosts["h3"].join(group(1), include=["10.0.0.2"])
    traffic.run(0.5)
    assert sources_at(world, "h3") == ["h2"]
    world.hosts["h3"].join(group(1), include=["10.0.0.1", "10.0.0.2"])
    traffic.run(0.5)
    assert sources_at(world, "h3") == ["h1"]
    traffic.stop("h2", group(1))
    traffic.run(5)
    traffic.stop("h1", group(1))
    traffic.run(5)
    assert (sources_at(world), events(world, "changeover")) == (["h1"], [])


def test_a_booking_says_if_its_standby_would_not_fit():
    world = build('[[link]]\nbetween = ["s2", "s4"]\ncapacity = "1Mbps"\n', shapes.from_links((1, 4), (2, 4)))
    answer = book(world, HELD_STANDBY)
    assert (answer["ok"], "source" in [risk["kind"] for risk in answer["at_risk"]]) == (True, True)


# Streams that nobody booked


def test_a_profile_refuses_streams_that_are_in_no_channel():
    world = build(profile('unbooked = "refuse"'))
    book(world, channel("News", group(1)))
    watch(world, 1, 2)
    assert arriving(world) == [1]
    answer = Traffic(world).why(host="10.0.0.4", group=group(2))
    assert (answer["cause"], "mcastctl book" in answer["advice"]) == ("policy", True)
    unbook(world, "News")
    assert arriving(world) == []


def test_a_profile_flags_streams_that_are_in_no_channel():
    world = build(profile('unbooked = "flag"'))
    watch(world, 1)
    world.run(2)
    assert (arriving(world), alarm(world, "unbooked")["port"], row(world, 1)["health"]) == ([1], "s1-h1", "unbooked")
    book(world, NEWS)
    world.run(0.5)
    assert alarm_kinds(world) == []


# The registry


def test_no_stream_is_cut_because_the_registry_forgot_it():
    config = profile('unbooked = "refuse"') + '[nmos]\nquery = ["http://127.0.0.1:1"]\n'
    world = build(config)
    register(world, registered("Camera", 1, bandwidth=2_000_000))
    watch(world, 1)
    assert (row(world, 1)["name"], row(world, 1)["bandwidth_bps"]) == ("Camera", 2_000_000)
    world.after_each_change = lambda: arriving(world) or pytest.fail("a packet was lost")
    register(world)
    reload(world, config + "[health]\nmax_loss = '2%'")
    world.run(2)
    assert (arriving(world), alarm_kinds(world)) == ([1], ["unbooked"])


def test_the_config_and_bookings_override_the_registry():
    world = build("")
    register(world, registered("Camera", 1), registered("Other", 2))
    watch(world, 1)
    book(world, NEWS)
    assert [(each["name"], each["origin"]) for each in world.view("channels")] == [
        ("News", "booked"),
        ("Other", "nmos"),
    ]
    unbook(world, "News")
    assert row(world, 1)["name"] == "Camera"


def test_a_registered_sender_is_expected_only_once_its_interface_is_on_a_port():
    world = build("")
    sender = world.hosts["h2"]
    register(world, registered("Camera", 1, sender.mac))
    world.run(6)
    assert (alarm_kinds(world), world.view("channels")[0]["legs"][0]["from"]) == ([], None)
    sender.emit(sender.to(None))
    world.run(4)
    assert (alarm(world, "stream-silent")["port"], world.view("channels")[0]["legs"][0]["from"]) == (
        "s2-h2",
        "s2:s2-h2",
    )


def test_a_receivers_two_ports_are_kept_apart_even_where_each_has_a_neighbour_of_the_other_colour():
    """Two receivers are cabled crosswise to s3 and s4, so without the registry each switch seems to hold one."""
    shape = shapes.from_links((1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1))
    world = World(shape, {"h1": 1, "a-red": 3, "a-blue": 4, "b-red": 4, "b-blue": 3})
    pair = Channel("Pair", tuple(Feed(parse_address(group(number))) for number in (1, 2)))
    register(world, pair)
    for name in "ab":
        watch(world, 1, viewer=f"{name}-red")
        watch(world, 2, viewer=f"{name}-blue")

    def couples():
        return {(p["red"], p["blue"]) for egress in row(world, 1)["egresses"] for p in egress["paths"]}

    assert couples() == {("s3", "s3"), ("s4", "s4")}
    register(world, pair, receivers=[(world.hosts["a-red"].mac, world.hosts["a-blue"].mac)])
    assert couples() == {("s3", "s4"), ("s4", "s3")}
