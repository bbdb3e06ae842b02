"""What alarms and `why` say of booked ports, and of senders that are refused or have another address."""

import pytest

from mcastd.cli.render import render
from mcastd.diagnostics import targets
from tests.support.bandwidth import build, group, profile
from tests.support.bookings import book, channel, leg
from tests.support.health import Traffic, alarm, alarm_events, alarm_kinds
from tests.support.planes import switch

REFUSE = profile('unbooked = "refuse"')
RED, BLUE = group(1), group(2)


# Off air


@pytest.mark.parametrize(
    "entry",
    [
        channel("News", RED, 1, [4], on_air=False),
        channel("News", RED, 1, [4], on_air=False, source=None),
        channel("News", RED, None, [4], on_air=False),
        channel("News", None, legs=[leg(RED, 1, [4]), leg(BLUE, 2, [4])], on_air=False),
    ],
    ids=["held", "any source", "no from", "two legs"],
)
def test_a_booking_that_is_off_air_is_quiet_until_a_host_joins(entry):
    world = build('[[port]]\nname = "s3-h3"\nrouter = true\n')
    assert book(world, entry)["ok"]
    world.run(12)
    assert (alarm_events(world), world.view("channels")[0]["health"]) == ([], "ok")
    world.hosts["h4"].join(RED)
    world.run(5)
    assert alarm_kinds(world) == ["stream-silent" if "from" in entry else "no-source"]


@pytest.mark.parametrize("sender", [1, None])
def test_a_booking_that_is_off_air_may_stop_after_a_rehearsal(sender):
    world = build(channel("News", RED, sender, [4], on_air=False))
    traffic = Traffic(world)
    traffic.start("h1", RED)
    traffic.run(8)
    traffic.stop("h1", RED)
    traffic.run(6)
    world.cut([world.hosts["h1"].place])
    traffic.run(6)
    assert alarm_events(world) == []


# Senders that are there


@pytest.mark.parametrize(
    ("config", "ending"),
    [
        (REFUSE, "nobody booked it; book it."),
        ('[[rule]]\naction = "deny"\nto = "send"\n', "a rule denies the stream; see mcastctl why."),
    ],
)
def test_a_group_whose_sender_is_refused_is_not_said_to_have_none(config, ending):
    world = build(config)
    world.hosts["h4"].join(RED)
    traffic = Traffic(world)
    traffic.start("h1", RED)
    traffic.until_alarms("no-source", within=5)
    assert alarm(world, "no-source")["message"] == (
        f"{RED} has viewers on s4:s4-h4, and is being sent by 10.0.0.1 on s1:s1-h1, but is refused, because {ending}"
    )
    traffic.stop("h1", RED)
    traffic.run(16)
    assert alarm(world, "no-source")["message"].endswith("no sender; start the sender.")


@pytest.mark.parametrize(
    ("config", "sender", "ending"),
    [
        (REFUSE, 1, ", and is refused, because nobody booked it"),
        (REFUSE, None, ", and is refused, because nobody booked it"),
        ("", 1, ""),
    ],
)
def test_a_mistyped_source_is_told_from_a_sender_that_is_off(config, sender, ending):
    world = build(config + channel("News", RED, sender, [4], source="10.0.0.11"))
    traffic = Traffic(world)
    traffic.start("h1", RED)
    traffic.run(6)
    clause = f"10.0.0.1 on s1:s1-h1 is sending that group{ending}"
    assert alarm(world, "stream-silent")["message"].endswith(f"but {clause}; check the channel's source.")
    answer = traffic.why(host="s4:s4-h4", group="News")
    assert answer["reason"].endswith(f"{clause}.")
    assert (answer["cause"], answer["advice"]) == ("no-source", "Check the channel's source.")


def test_many_refused_groups_share_an_alarm_that_says_so():
    world = build(REFUSE)
    traffic = Traffic(world)
    for number in range(1, 11):
        world.hosts["h4"].join(group(number))
        traffic.start("h1", group(number), rate=2)
    traffic.run(6)
    assert alarm(world, "no-source")["message"] == (
        "10 groups have viewers, such as on s4:s4-h4, but their streams are refused; book them."
    )


def test_a_standby_is_not_taken_for_a_mistyped_source():
    world = build(channel("News", RED, None, [4], source="10.0.0.1", standby={"source": "10.0.0.2"}))
    traffic = Traffic(world)
    traffic.start("h2", RED)
    traffic.run(6)
    assert alarm(world, "stream-silent")["message"].endswith("is not heard; start its sender.")


# Receivers


def test_channels_to_an_unplugged_port_share_an_alarm_about_its_cable():
    world = build(channel("News", RED, 1, [4]) + channel("Sport", BLUE, 1, [4]))
    world.cut([world.hosts["h4"].place])
    world.run(5)
    assert alarm(world, "viewer-cut-off")["message"] == (
        "2 channels are booked to s4:s4-h4, where the link is down; check the receiver and its cable."
    )


def test_a_booked_port_is_told_from_a_static_join(capsys):
    world = build(channel("News", RED, 1, [4]))
    world.join({"switch": "s3", "port": "s3-h3", "group": RED})
    world.settle()
    render("viewers", world.view("viewers"))
    joined, booked = capsys.readouterr().out.splitlines()[1:]
    assert (joined.rstrip().endswith("a static join"), booked.rstrip().endswith('booked by "News"')) == (True, True)


def test_why_names_the_channel_that_is_booked_to_an_unplugged_port():
    world = build(channel("News", RED, 1, [4]))
    world.cut([world.hosts["h4"].place])
    world.settle()
    traffic = Traffic(world)
    answer = traffic.why(host="s4:s4-h4", group="News")
    assert (answer["cause"], answer["reason"], answer["advice"], answer["source"]["port"]) == (
        "no-path",
        '"News" is booked to s4:s4-h4, where the link is down.',
        "Check the receiver and its cable.",
        "s1:s1-h1",
    )
    assert traffic.why(host="s4:s4-h4", group=BLUE)["cause"] == "no-join"


@pytest.fixture
def two_legs():
    """The legs go to two ports of s4, the red one by s2 and the blue one by s3."""
    legs = [leg(RED, 1, [4]), leg(BLUE, 1) | {"to": ["s4:s4-blue"]}]
    config = switch(2, "red") + switch(3, "blue") + channel("Pair", None, legs=legs, bandwidth="1Mbps")
    world = build(config, hosts={"h1": 1, "h4": 4, "blue": 4, "monitor": 4})
    traffic = Traffic(world)
    traffic.start("h1", RED)
    traffic.start("h1", BLUE)
    traffic.run(5)
    assert alarm_kinds(world) == []
    return world, traffic


def drain_blue(world):
    drains = targets.find_to_drain(world.queries, {"plane": "blue"}).rows
    world.store(world.stored._replace(drains=drains))


def test_a_drained_plane_is_a_warning_while_the_other_leg_arrives_on_another_port(two_legs):
    world, traffic = two_legs
    drain_blue(world)
    traffic.run(5)
    assert (alarm_events(world), alarm(world, "leg-down")["severity"]) == (["+leg-down"], "warning")
    assert "the way through the blue plane is drained" in alarm(world, "leg-down")["message"]
    traffic.stop("h1", RED)
    traffic.until(lambda: "viewer-cut-off" in alarm_kinds(world), 7)


def test_a_viewer_of_only_the_drained_leg_is_cut_off(two_legs):
    world, traffic = two_legs
    world.hosts["monitor"].join(BLUE)
    drain_blue(world)
    traffic.until_alarms("viewer-cut-off", within=5)


def test_an_unplugged_port_of_one_leg_is_a_warning_until_the_other_goes_too(two_legs):
    world, traffic = two_legs
    world.cut([world.hosts["blue"].place])
    traffic.until_alarms("leg-down", within=5)
    assert alarm(world, "leg-down")["message"].endswith("check the receiver and its cable.")
    world.cut([world.hosts["h4"].place])
    traffic.until_alarms("viewer-cut-off", within=6)
