"""Bookings on in-memory switches: the answer, and what is held. Every link carries 10 Mb/s."""

import pytest

from mcastd.api.server import RequestError
from mcastd.controller import stored
from mcastd.diagnostics.bookings import shows
from mcastd.lab import shapes
from tests.support.bandwidth import arriving, build, group, path, profile, row, watch
from tests.support.bookings import book, channel, leg, unbook
from tests.support.failures import THREE_WAYS
from tests.support.health import Traffic, alarm, alarm_kinds

CONFIG = 'sources.idle_timeout = "20s"\n[[port]]\nname = "*-h*"\ncapacity = "1Gbps"\n'
SIX = profile('bandwidth = "6Mbps"')
MAC = "02:00:00:00:00:01"


def camera(number, **keys):
    return channel(f"Camera {number}", group(number), 1, keys.pop("to", [4]), **{"bandwidth": "6Mbps", **keys})


def reserved(world):
    return sorted(max(link["reserved_bps"]) // 10**6 for link in world.view("links"))


def visits_the_daemon(world, number, **options):
    """Send one packet, and return whether a switch sent it to the daemon."""
    world.drain()
    world.hosts["h1"].send(group(number), **options)
    return bool(world.switches[1].outbox)


def test_a_show_that_does_not_fit_is_refused_as_a_whole_with_the_full_link():
    world = build("")
    before = world.contents()
    answer = book(world, camera(1) + camera(2) + camera(3))
    ((refused,), ok) = answer["refused"], answer["ok"]
    assert (ok, refused["channel"], answer["at_risk"]) == (False, "Camera 3", [])
    assert "s1:s1-s2 > s2:s2-s1 is full: 6 Mb/s of 10 Mb/s is reserved" in refused["reason"]
    assert (world.view("channels"), world.contents()) == ([], before)


def test_the_risks_of_a_show_are_what_then_happens():
    world = build("")
    assert book(world, camera(1, mac=MAC), dry_run=True)["at_risk"] == []
    answer = book(world, camera(1, mac=MAC) + camera(2, mac=MAC))
    at_risk = {risk["failure"]: risk["channels"] for risk in answer["at_risk"]}
    assert (answer["ok"], len(at_risk), reserved(world)) == (True, 6, [6, 6, 6, 6])
    (lost,) = at_risk["s1:s1-s2 - s2:s2-s1"]
    assert at_risk["s2"] == [lost] != at_risk["s3"]
    world.cut(world.cable(1, 2))
    world.settle()
    assert [f"Camera {3 - number}" for number in arriving(world)] == [lost]


def test_a_spur_is_a_risk_whatever_the_room_and_a_pair_is_at_risk_only_where_both_legs_are():
    world = build("", shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4), (4, 5), (1, 6)))
    pair = channel("Pair", None, legs=[leg(group(2), 6, [2]), leg(group(3), 1, [2])])
    answer = book(world, channel("Single", group(1), 1, [5]) + pair)
    at_risk = {risk["failure"]: risk["channels"] for risk in answer["at_risk"]}
    assert at_risk == {"s4": ["Single"], "s4:s4-s5 - s5:s5-s4": ["Single"], "s1": ["Pair"]}


@pytest.mark.parametrize("how", ["given", "learnt", "learnt later"])
def test_no_packet_visits_the_daemon_where_the_mac_is_known(how):
    world = build("")
    sender = world.hosts["h1"]
    if how == "learnt":
        sender.emit(sender.to(None))
        world.settle()
    book(world, camera(1, mac=MAC if how == "given" else None))
    if how == "learnt later":
        sender.emit(sender.to(None))
        world.settle()
    world.hosts["h4"].received.clear()
    assert not visits_the_daemon(world, 1)
    assert world.hosts["h4"].received == [sender.frame(group(1))]
    assert world.verify()["ok"]


@pytest.mark.parametrize("keys", [{}, {"mac": "02:00:00:00:00:99"}, {"source": None}])
def test_the_first_packets_are_relayed_where_the_sender_is_not_known(keys):
    world = build(SIX)
    book(world, camera(1, **keys) + camera(2))
    assert reserved(world) == [6, 6, 6, 6]
    watch(world, 3)
    for _ in range(30):
        world.hosts["h1"].send(group(1))
        world.step()
    world.settle()
    assert world.hosts["h4"].received == [world.hosts["h1"].frame(group(1))] * 30
    assert (visits_the_daemon(world, 1), arriving(world), len(world.view("streams"))) == (False, [1], 3)
    world.check_tables()


@pytest.mark.parametrize("source", ["10.0.0.1", None])
def test_a_booking_outlasts_the_idle_timeout(source):
    world = build("")
    world.restart(CONFIG)
    book(world, camera(1, source=source))
    world.hosts["h1"].send(group(1))
    world.run(50)
    assert (reserved(world), world.view("channels")[0]["legs"][0]["held"]) == ([0, 0, 6, 6], True)


@pytest.mark.parametrize("start", ["restart", "take_over"])
@pytest.mark.parametrize("keys", [{}, {"mac": MAC}, {"source": None}])
def test_a_restart_keeps_the_room_and_changes_no_entry(start, keys):
    world = build(SIX)
    book(world, camera(1, **keys) + camera(2, **keys))
    world.stored = stored.decode(stored.encode(world.stored))
    world.flow_mods.clear()
    getattr(world, start)(CONFIG.replace("20s", "1h") + SIX)
    world.settle()
    assert (world.stream_mods(), reserved(world)) == ([], [6, 6, 6, 6])
    watch(world, 3, 1, 2)
    assert arriving(world) == [1, 2]


def test_bookings_take_their_room_back_from_a_stream_that_came_first_after_a_cold_start():
    world = build(SIX)
    book(world, camera(1) + camera(2))
    kept, world.stored = world.stored, stored.Stored()
    unbook(world)
    watch(world, 3)
    world.store(kept)
    world.settle()
    watch(world, 1, 2)
    assert arriving(world) == [1, 2]


def test_a_booking_takes_no_room_from_a_running_equal_but_does_from_a_lower_priority():
    world = build(SIX)
    watch(world, 1, 2)
    assert [refused["channel"] for refused in book(world, camera(3))["refused"]] == ["Camera 3"]
    answer = book(world, camera(3, priority=1, mac=MAC))
    (displaced,) = answer["displaced"]
    assert sorted(arriving(world)) == [3 - int(displaced["group"][-1]), 3]


def test_a_higher_priority_is_not_booked_over_another_booking_but_a_running_one_displaces_it():
    world = build(profile('bandwidth = "6Mbps"\npriority = 5', group(9)))
    book(world, camera(1, mac=MAC) + camera(2, mac=MAC))
    (refused,) = book(world, camera(3, priority=1))["refused"]
    assert (refused["channel"], "which is booked" in refused["reason"]) == ("Camera 3", True)
    watch(world, 9)
    assert (len(arriving(world)), 9 in arriving(world)) == (2, True)


def test_a_viewer_who_joins_a_booked_stream_has_no_claim_of_its_own():
    world = build(SIX, shapes.from_links((1, 2), (2, 3)), {"h1": 1, "h2": 2, "h3": 3})
    watch(world, 2, sender="h2", viewer="h3")
    book(world, camera(1, to=[2], mac=MAC))
    world.hosts["h3"].join(group(1))
    world.settle()
    assert (world.viewers(world.hosts["h1"], group(1)), arriving(world, "h3", "h2")) == ({"h2"}, [2])


def test_changing_and_removing_a_booking_touch_no_other_stream():
    world = build(profile('bandwidth = "3Mbps"\nprotection = "none"') + "[improve]\nenabled = false")
    watch(world, 3)
    book(world, camera(1, mac=MAC))
    before = row(world, 3)["trees"]
    assert path(world, 1) == path(world, 3)
    world.after_each_change = lambda: world.viewers(world.hosts["h1"], group(3)) or pytest.fail("a packet was lost")
    assert book(world, camera(1, mac=MAC, bandwidth="9Mbps", to=[4]))["ok"]
    assert (path(world, 1) != path(world, 3), reserved(world), arriving(world)) == (True, [3, 3, 9, 9], [1, 3])
    assert not book(world, camera(1, mac=MAC, bandwidth="11Mbps"))["ok"]
    assert book(world, camera(1, mac=MAC, to=[3]))["ok"]
    assert world.viewers(world.hosts["h1"], group(1)) == {"h3"}
    unbook(world, "Camera 1")
    assert ([s["group"] for s in world.view("streams")], reserved(world)) == ([group(3)], [0, 0, 3, 3])
    assert row(world, 3)["trees"] == before


def test_a_running_stream_is_booked_and_unbooked_without_loss():
    world = build(SIX)
    traffic = Traffic(world)
    watch(world, 1, 2)
    traffic.start("h1", group(1))
    traffic.run(2)
    world.after_each_change = lambda: world.viewers(world.hosts["h1"], group(1)) or pytest.fail("a packet was lost")
    assert book(world, camera(1))["ok"]
    world.store(stored.Stored())
    traffic.run(5)
    assert (row(world, 1)["name"], arriving(world)) == (None, [1, 2])
    world.check_tables()


def test_a_running_stream_is_not_given_a_bandwidth_that_would_cut_its_viewers_off():
    world = build("")
    watch(world, 1)
    (refused,) = book(world, channel("Wide", group(1), bandwidth="20Mbps"))["refused"]
    assert "is full" in refused["reason"]


def test_room_is_held_while_the_ports_are_down():
    world = build(SIX)
    places = [world.hosts[name].place for name in ("h1", "h4")]
    world.cut(places)
    world.settle()
    assert book(world, camera(1, mac=MAC))["ok"]
    world.run(5)
    assert (reserved(world), alarm_kinds(world)) == ([0, 0, 6, 6], ["stream-silent", "viewer-cut-off"])
    assert world.verify()["ok"]
    world.mend(places)
    world.settle()
    assert (visits_the_daemon(world, 1), arriving(world)) == (False, [1])
    world.cut(places)
    world.settle()
    assert reserved(world) == [0, 0, 6, 6]


def test_another_port_cannot_take_a_booked_stream():
    world = build("")
    book(world, camera(1))
    traffic = Traffic(world)
    traffic.start("h2", group(1), source="10.0.0.1")
    traffic.until_alarms("stream-silent", "rival-source", within=8)
    assert (row(world, 1)["port"], world.hosts["h4"].received) == ("s1-h1", [])
    assert "change the channel's from" in alarm(world, "rival-source")["message"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (camera(1, to=[9]), 'there is no switch "s9"'),
        (camera(1).replace("s4:s4-h4", "s4:s4-s2"), "s4:s4-s2 is a fabric port"),
        (camera(1, vlan=7), "s4:s4-h4 does not carry VLAN 7"),
        (camera(1, threshold="5%"), 'threshold applies only with routing = "l2bm"'),
        (
            camera(1).replace("Camera 1", "Fixed"),
            '"Fixed" on 10.0.0.1 > 239.1.0.1 has the same name as "Fixed" (channel[0])',
        ),
        (camera(8), '"Camera 8" and "Fixed" (channel[0]) are both on 10.0.0.1 > 239.1.0.8'),
        (camera(1, to=[5]), "no path leads from s1:s1-h1 to s5:s5-h5"),
        (channel("PTP", "224.0.1.129", 1, [4]), "is flooded"),
    ],
)
def test_a_refusal_gives_its_reason(text, reason):
    config = channel("Fixed", group(8)) + '[[port]]\nname = "s4-h4"\nvlans = ["untagged"]\n'
    world = build(config, shapes.from_links((1, 2), (2, 4), (5, 6)))
    (refused,) = book(world, text)["refused"]
    assert reason in refused["reason"]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"channels": []}, "channels: expected at least one item"),
        ({"channels": [{"name": "a"}]}, r"channels\[0\]: group is required"),
        ({"channels": [{"name": "a", "group": "239.1.1.1", "form": "s1:a"}]}, 'did you mean "from"'),
        ({"channels": [{"name": "a", "group": "239.1.1.1", "routing": "os:getcwd"}]}, "only the config can name a"),
        ({"channel": [{"name": name, "group": "239.1.1.1"} for name in "ab"]}, '"b" and "a" are both on 239.1.1.1'),
    ],
)
def test_a_bad_request_is_explained(body, message):
    with pytest.raises(RequestError, match=message):
        shows.read_booking(body)


def test_every_key_is_stored_in_format_2_and_format_1_is_kept_without_bookings():
    world = build("", THREE_WAYS, {"h1": 1, "h2": 2, "h5": 5})
    keys = {"routing": "l2bm", "threshold": "12.5%", "max_delay": "1.5s", "dscp": 46, "pinned": True, "on_air": False}
    text = channel('Ü "1"\n', group(1), mac=MAC, vlan=9, standby={"source": "10.0.0.2"}, source="10.0.0.1", **keys)
    text = text.replace("\\n", "") + channel("Pair", None, legs=[leg(group(2), 1, [5]), leg(group(2), 2, [5])])
    assert book(world, text)["ok"]
    data = stored.encode(world.stored)
    assert (data.startswith(b'{"format": 2,'), stored.decode(data)) == (True, world.stored)
    assert stored.encode(stored.Stored()) == b'{"format": 1,\n "joins": [],\n "drains": []}\n'
