"""From grains and SDP files to channels, with no sockets."""

import json

import pytest

from mcastd.model.addresses import format_mac
from mcastd.model.channels import MAX_NAME_LENGTH
from mcastd.nmos import clashes, replica
from mcastd.nmos.messages import NmosError
from mcastd.nmos.plant import Plant, empty_summary
from mcastd.nmos.resources import Kind
from tests.support.registry import device, grain, id_of, node, receiver, sdp, sender

RED, BLUE = "02:00:00:00:00:01", "02:00:00:00:00:02"
HREF = "http://127.0.0.1/a"


class Bench:
    def __init__(self):
        self.plant = Plant()
        self.now = 0.0
        self.summary = empty_summary()

    def put(self, kind, *resources):
        self.plant.on_message(Kind(kind), grain(kind, [(None, resource) for resource in resources]), self.now)

    def remove(self, name):
        self.plant.on_message(Kind.SENDERS, grain("senders", [(sender(name, None), None)]), self.now)

    def fetches(self, after=1):
        self.now += after
        return self.plant.manifests.start_fetches(self.now)

    def announce(self, name, text, **changes):
        self.put("senders", sender(name, HREF, **changes))
        for fetch in self.fetches():
            self.plant.manifests.on_fetched(fetch, text.encode(), self.now)

    def channels(self):
        self.summary = self.plant.summarise(self.summary.registered)
        return list(self.summary.registered.channels)

    def names(self):
        """Each channel's name, by the last byte of its group."""
        return {channel.legs[0].group[-1]: channel.name for channel in self.channels()}


@pytest.fixture
def bench():
    made = Bench()
    made.put("nodes", node("camera", eth0=RED, eth1=BLUE, lo="00:00:00:00:00:00"))
    made.put("devices", device("camera"))
    return made


@pytest.mark.parametrize(
    ("label", "session", "name"),
    [(" Kamera\n Süd ", "x", "Kamera Süd"), ("", "Desk", "Desk"), (None, "-", id_of("a"))],
)
def test_a_name_is_the_label_or_the_session_or_the_id(bench, label, session, name):
    bench.announce("a", sdp("239.1.0.1", name=session), label=label)
    assert bench.names() == {1: name}


@pytest.mark.parametrize(
    ("changes", "is_channel"),
    [
        ({"transport": "urn:x-nmos:transport:rtp"}, True),
        ({"transport": "urn:x-nmos:transport:rtp.ucast"}, False),
        ({"transport": "urn:x-nmos:transport:websocket"}, False),
        ({"subscription": None}, True),
        ({"active": False}, False),
    ],
)
def test_only_an_active_rtp_sender_is_a_channel(bench, changes, is_channel):
    bench.announce("a", sdp("239.1.0.1"), **changes)
    assert (len(bench.channels()), bench.summary.problems) == (is_channel, ())


@pytest.mark.parametrize(("transport", "problems"), [("rtp", 0), ("rtp.mcast", 1)])
def test_a_sender_that_turns_to_unicast_goes(bench, transport, problems):
    bench.announce("a", sdp("239.1.0.1"))
    bench.announce("a", sdp("10.0.0.2"), transport=f"urn:x-nmos:transport:{transport}")
    assert (bench.channels(), bench.summary.problem_count) == ([], problems)
    assert "is not a multicast address" in bench.summary.notes[0]


def test_an_older_sender_says_that_it_is_inactive_with_a_404(bench):
    bench.announce("a", sdp("239.1.0.1"), subscription=None)
    bench.put("senders", sender("a", HREF, subscription=None))
    bench.plant.manifests.on_failed(*bench.fetches(), "HTTP status 404", bench.now, is_not_found=True)
    assert (bench.channels(), bench.summary.problems) == ([], ())


def test_each_stream_of_one_sdp_is_a_channel(bench):
    bench.announce("a", sdp("239.1.0.1", "239.1.0.2").replace("a=group:DUP leg0 leg1\r\n", ""))
    assert (bench.names(), bench.summary.problems) == ({1: "a 1", 2: "a 2"}, ())


@pytest.mark.parametrize(
    ("interfaces", "legs", "macs"),
    [
        (["eth1", "eth0"], 2, [BLUE, RED]),
        (["eth1"], 2, [BLUE, BLUE]),
        (["eth0", "eth1"], 1, [None]),
        (["eth9", "lo"], 2, [None, None]),
        ([], 1, [None]),
    ],
)
def test_a_leg_has_the_mac_of_its_binding(bench, interfaces, legs, macs):
    bench.announce("a", sdp(*["239.1.0.1", "239.2.0.1"][:legs]), interfaces=interfaces)
    (channel,) = bench.channels()
    assert [leg.mac and format_mac(leg.mac) for leg in channel.legs] == macs


def test_only_a_receiver_with_two_known_interfaces_is_a_pair(bench):
    for number, interfaces in enumerate((["eth0"], ["eth0", "eth0"], ["eth0", "eth9"], ["eth1", "eth0"])):
        bench.put("receivers", receiver(f"r{number}", "camera", interfaces))
    bench.put("receivers", receiver("tally", "camera", ["eth0", "eth1"], transport="urn:x-nmos:transport:mqtt"))
    bench.channels()
    assert [tuple(map(format_mac, pair)) for pair in bench.summary.registered.receivers] == [(BLUE, RED)]


@pytest.mark.parametrize(("first", "second"), ["ab", "ba"])
def test_the_first_to_have_a_name_keeps_it(bench, first, second):
    bench.announce(first, sdp("239.1.0.1"), label="Mic")
    assert bench.names() == {1: "Mic"}
    bench.announce(second, sdp("239.1.0.2"), label="Mic")
    given = f"Mic ({id_of(second)[:8]})"
    assert bench.names() == {1: "Mic", 2: given}
    (problem,) = bench.summary.problems
    assert (id_of(first) in problem, id_of(second) in problem) == (True, True)

    bench.announce(first, sdp("239.1.0.4"), label="Mic")
    bench.announce("c", sdp("239.1.0.3"), label=given)
    assert bench.names() == {4: "Mic", 2: given, 3: f"{given} ({id_of('c')[:8]})"}
    bench.remove(first)
    assert bench.names()[2] == "Mic"


def test_long_namesakes_with_like_ids_stay_distinct_and_short(bench):
    for number in range(3):
        bench.announce("a", sdp(f"239.1.0.{number}"), label="x" * 500, id=f"00000000-{number}")
    names = set(bench.names().values())
    assert (len(names), {len(name) for name in names}) == (3, {MAX_NAME_LENGTH})


@pytest.mark.parametrize(("first", "second"), ["ab", "ba"])
def test_the_first_to_have_a_stream_keeps_it(bench, first, second):
    bench.announce(first, sdp("239.1.0.1"))
    bench.announce(second, sdp("239.1.0.2"))
    assert bench.names() == {1: first, 2: second}
    bench.announce(second, sdp("239.1.0.1"))
    assert bench.names() == {1: first}
    assert bench.summary.problems == (
        f'"{second}" (NMOS sender {id_of(second)}) is left out: '
        f'"{first}" (NMOS sender {id_of(first)}) is already on 10.0.0.1 > 239.1.0.1',
    )
    bench.remove(first)
    assert bench.names() == {1: second}


@pytest.mark.parametrize(
    "changes", [{"label": 7}, {"label": "\ud800"}, {"interface_bindings": "eth0"}, {"manifest_href": "x" * 3000}]
)
def test_a_resource_of_wrong_types_keeps_its_last_good_state(bench, changes):
    bench.announce("a", sdp("239.1.0.1"))
    bench.put("senders", sender("a", HREF) | changes)
    assert bench.names() == {1: "a"}
    assert bench.summary.problems[0].startswith(f"NMOS sender {id_of('a')} can't be read: {next(iter(changes))}: ")


@pytest.mark.parametrize(
    "message",
    [b"\xff", "[" * 100_000, "[" + "[]," * 1_100_000 + "0]", "null", json.dumps({"grain": {"data": [{"path": 1}]}})],
    ids=["bytes", "deep", "wide", "null", "path"],
)
def test_a_message_that_is_no_grain_is_refused(bench, message):
    with pytest.raises(NmosError):
        bench.plant.on_message(Kind.SENDERS, message, 0)


def test_a_problem_stays_text(bench):
    bench.put("senders", sender("a", None, label="\x1b[2J", id="1\n2"))
    bench.channels()
    assert bench.summary.problems == (
        '"\\x1b[2J" (NMOS sender 1\\n2): it has no manifest_href, so its group is unknown',
    )


@pytest.mark.parametrize(
    ("module", "limit", "words"),
    [
        (replica, "MAX_RESOURCES", "more than 2 senders"),
        (clashes, "MAX_CHANNELS", "more than 2 channels"),
        (clashes, "MAX_CHANNELS_OF_A_GROUP", "2 other channels have the group"),
    ],
)
def test_past_a_limit_the_newcomer_is_left_out(bench, monkeypatch, module, limit, words):
    monkeypatch.setattr(module, limit, 2)
    for number, name in enumerate("abc", start=1):
        bench.announce(name, sdp("239.1.0.1", source=f"10.0.0.{number}"))
        names = {channel.name for channel in bench.channels()}
    assert (names, words in bench.summary.problems[0]) == ({"a", "b"}, True)


def test_failed_fetches_back_off_until_the_sender_changes(bench):
    manifests = bench.plant.manifests
    bench.put("senders", sender("a", HREF))
    pauses = [0]
    for _ in range(8):
        manifests.on_failed(*bench.fetches(after=pauses[-1]), "no", bench.now)
        pauses.append(manifests.next_deadline() - bench.now)
    assert (pauses[1:], bench.fetches()) == ([1, 2, 4, 8, 16, 32, 60, 60], [])
    bench.put("senders", sender("a", HREF))
    assert len(bench.fetches(after=0)) == 1


def test_a_change_during_a_fetch_is_fetched_after_it(bench):
    bench.put("senders", sender("a", HREF))
    (first,) = bench.fetches()
    bench.put("senders", sender("a", HREF))
    assert bench.fetches() == []
    bench.plant.manifests.on_fetched(first, sdp("239.1.0.1").encode(), bench.now)
    (second,) = bench.fetches()
    bench.put("senders", sender("a", HREF + "2"))
    bench.plant.manifests.on_fetched(second, sdp("239.1.0.2").encode(), bench.now)
    assert (bench.names(), [fetch.url for fetch in bench.fetches()]) == ({1: "a"}, [HREF + "2"])


def test_at_most_32_fetches_are_under_way(bench):
    bench.put("senders", *(sender(f"s{port}", f"http://127.0.0.1:{port}/") for port in range(1, 100)))
    assert (len(bench.fetches()), bench.fetches()) == (32, [])


def test_the_grace_lasts_while_a_slow_registry_goes_on_confirming(bench):
    for number, name in enumerate("abc"):
        bench.announce(name, sdp(f"239.1.0.{number}"))
    bench.plant.on_connected(bench.now)
    for name in "ab":
        bench.now += replica.GRACE - 1
        bench.plant.drop_forgotten(Kind.SENDERS, bench.now)
        bench.put("senders", sender(name, HREF))
    assert len(bench.channels()) == 3
    bench.plant.drop_forgotten(Kind.SENDERS, bench.now + replica.GRACE)
    assert bench.names() == {0: "a", 1: "b"}
