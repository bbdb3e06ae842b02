"""A yes to a show that changes earlier bookings is kept, and harms nothing else. Every link carries 10 Mb/s."""

import random

import pytest

from mcastd.diagnostics.bookings import answer, shows
from mcastd.lab import shapes
from tests.support.bandwidth import build, group, profile, watch
from tests.support.bookings import book, channel, leg, read, store
from tests.support.health import Traffic

MAC = "02:00:00:00:00:01"
LINE = shapes.from_links((1, 4))
TRIANGLE = shapes.from_links((1, 4), (1, 3), (3, 4))
MESHES = [
    shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4)),
    shapes.from_links((1, 2), (2, 3), (3, 4), (4, 1), (1, 3)),
    shapes.from_links((1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5)),
]
HOSTS = [1, 2, 3, 4]


def camera(number, megabits=6, sent_to=None, **keys):
    return channel(f"Camera {number}", sent_to or group(number), 1, [4], bandwidth=f"{megabits}Mbps", mac=MAC, **keys)


def held(world):
    return {row["name"] for row in world.view("channels") if all(each["held"] for each in row["legs"])}


def test_a_show_that_shrinks_one_channel_has_that_room_for_its_others():
    world = build("", TRIANGLE)
    book(world, camera(1, 9))
    assert book(world, "".join(camera(number, size) for number, size in enumerate((2, 5, 4, 3, 3, 3), 1)))["ok"]
    assert len(held(world)) == 6


def test_a_running_stream_keeps_its_room_while_a_show_moves_room_among_its_own_channels():
    world = build(profile('bandwidth = "4Mbps"'), LINE)
    watch(world, 9)
    book(world, camera(1, 6))
    seen = []
    world.after_each_change = lambda: seen.append(bool(world.viewers(world.hosts["h1"], group(9))))
    assert book(world, camera(2, 5) + camera(1, 1))["displaced"] == []
    assert (set(seen), held(world)) == ({True}, {"Camera 1", "Camera 2"})
    assert "displaced" not in [event["kind"] for event in world.view("events")]


@pytest.mark.parametrize("is_watched", [False, True])
def test_a_channel_on_air_may_change_its_group_unless_the_old_one_is_still_watched(is_watched):
    world = build(profile('bandwidth = "6Mbps"'), LINE)
    book(world, camera(1))
    if is_watched:
        world.hosts["h4"].join(group(1))
    traffic = Traffic(world)
    traffic.start("h1", group(1))
    traffic.run(3)
    assert book(world, camera(1, sent_to=group(2)))["ok"] is not is_watched
    assert held(world) == {"Camera 1"}


def test_the_answer_names_the_ports_that_a_changed_channel_no_longer_reaches():
    world = build("")
    book(world, camera(1))
    (note,) = book(world, channel("Camera 1", group(1)), dry_run=True)["notes"]
    assert note == '"Camera 1" replaces a booking that went to s4:s4-h4, and no longer goes there without a join'


@pytest.mark.parametrize(("on_detour", "moves"), [("5Mbps", True), ("7Mbps", False)])
def test_the_answer_says_whether_a_displaced_stream_finds_another_path(on_detour, moves):
    world = build(profile('bandwidth = "4Mbps"'), TRIANGLE)
    book(world, channel("Detour", group(2), 3, [4], bandwidth=on_detour, priority=1))
    watch(world, 9)
    (displaced,) = book(world, camera(1, 7, priority=1))["displaced"]
    assert (displaced["moves"], "h4" in world.viewers(world.hosts["h1"], group(9))) == (moves, moves)


def test_a_channel_whose_room_is_taken_between_the_decision_and_the_store_is_reported():
    world = build(profile('bandwidth = "6Mbps"\npriority = 5', group(9)), LINE)
    show = read(camera(1) + camera(2, 1))
    decision = world.carry_out(answer.decide(world.queries, show))
    watch(world, 9)
    store(world, show)
    world.settle()
    outcome = world.carry_out(answer.outcome(world.queries, decision, lambda: True))
    note = '"Camera 1" is booked, but another stream has just taken its bandwidth; see mcastctl alarms'
    assert (decision.refused, outcome) == ({}, {"installed": False, "notes": [note]})


def test_a_show_is_tried_only_until_a_hundred_channels_are_refused():
    world = build("", LINE)
    refusal = book(world, "".join(camera(number) for number in range(1, 121)))
    assert (len(refusal["refused"]), refusal["notes"]) == (100, ["19 more channels were not tried"])


def test_more_sources_of_one_group_than_a_port_may_have_are_refused():
    world = build('[[port]]\nname = "s1-h1"\nmax_streams = 2000\n', LINE)
    keys = {"group": group(1), "from": "s1:s1-h1"}
    channels = [keys | {"name": str(n), "source": f"10.0.{n // 250}.{n % 250 + 1}"} for n in range(1025)]
    decision = world.carry_out(answer.decide(world.queries, shows.read_booking({"channels": channels}).channels))
    assert decision.refused == {"1024": "s1:s1-h1 would have more than 1024 sources of one group"}


def random_channel(chance, number, sender):
    to = chance.sample([host for host in HOSTS if host != sender], chance.randint(1, 3))
    keys = {"bandwidth": f"{chance.choice([1, 2, 3, 4, 6])}Mbps"}
    if chance.random() < 0.2:
        keys["legs"] = [leg(group(number), sender, to), leg(group(number + 20), sender, to)]
        return channel(f"Camera {number}", None, **keys)
    return channel(f"Camera {number}", group(number + chance.choice([0, 0, 0, 40])), sender, to, **keys)


@pytest.mark.parametrize("seed", range(12))
def test_every_yes_to_random_shows_is_kept(seed):
    chance = random.Random(seed)
    world = build(profile('bandwidth = "3Mbps"') + "[improve]\nenabled = false\n", chance.choice(MESHES))
    watch(world, 9)
    senders = {number: chance.choice(HOSTS) for number in range(1, 6)}
    booked = set()
    for _ in range(10):
        numbers = chance.sample(sorted(senders), chance.randint(1, 4))
        if book(world, "".join(random_channel(chance, number, senders[number]) for number in numbers))["ok"]:
            booked |= {f"Camera {number}" for number in numbers}
        assert held(world) == booked
        assert "displaced" not in [event["kind"] for event in world.view("events") if event.get("group") == group(9)]
    assert booked


def test_a_dropped_stream_that_is_still_joined_keeps_its_room_in_the_rehearsal():
    world = build(profile('bandwidth = "6Mbps"'), LINE)
    book(world, camera(1))
    world.hosts["h4"].join(group(1))
    world.settle()
    assert not book(world, camera(1, sent_to=group(2)))["ok"]
