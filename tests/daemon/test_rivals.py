"""Two daemons that share switches and no cluster: one serves, and the other stands aside and says why."""

import networkx as nx
import pytest

from mcastd.controller.fabric.rivals import GONE_AFTER
from mcastd.fabric.lldp import Probe, Probes
from mcastd.lab import shapes
from mcastd.model.ports import Port
from mcastd.southbound import announcements
from mcastd.southbound.announcements import Announcement, Stance
from mcastd.southbound.roles import Term
from tests.support.shared_fabric import SharedFabric

GROUP, OTHER = "239.1.1.1", "239.1.1.2"
HOSTILE = '[[port]]\nname = "*-h2"\naccess = 7\n'  # any daemon that wrote this would cut the viewer off
LONE_SWITCH = nx.empty_graph([1], nx.MultiGraph), {"h1": 1, "h2": 1, "h3": 1}
RING = shapes.ring(4), None
DAY = 86400


def serving(layout=RING, seed=0, switches=(), role=None):
    """A fabric whose first daemon serves a viewer, who must not miss a packet from then on."""
    fabric = SharedFabric(*layout, seed=seed)
    first = fabric.start("first", role=role).connect(*switches)
    fabric.run(1)
    assert is_served(fabric, "h2", GROUP)

    def check():
        assert "h2" in fabric.viewers(fabric.hosts["h1"], GROUP)

    fabric.after_each_change = check
    return fabric, first


def is_served(fabric, viewer, group):
    fabric.hosts[viewer].join(group)
    fabric.hosts["h1"].send(group)
    fabric.run(1)
    return viewer in fabric.viewers(fabric.hosts["h1"], group)


def roles(*daemons):
    return [daemon.status["role"] for daemon in daemons]


def rivals(daemon):
    return [(rival["name"], rival["serves"]) for rival in daemon.status["rivals"]]


@pytest.mark.parametrize("clock_error", [-DAY, DAY])
@pytest.mark.parametrize("layout", [LONE_SWITCH, RING], ids=["lone switch", "ring"])
def test_the_later_daemon_stands_aside_without_a_write_and_both_say_so(layout, clock_error, logs):
    fabric, first = serving(layout)
    second = fabric.start("second", HOSTILE, clock_error).connect()
    fabric.run(3 * GONE_AFTER)
    assert roles(first, second) == ["active", "standby"]
    assert [daemon.status["stands_aside"] for daemon in (first, second)] == [False, True]
    assert (rivals(first), rivals(second)) == ([("second", False)], [("first", True)])
    assert (first.status["settled"], second.status["settled"], second.writes) == (True, False, 0)
    assert second.status["rivals"][0]["switches"] == [f"s{number}" for number in fabric.switches]
    (reason,) = (line["reason"] for line in logs if line["event"] == "standing aside")
    assert reason.startswith("first serves s")
    assert sorted(line["rival"] for line in logs if line["event"] == "rival controller") == ["first", "second"]
    assert is_served(fabric, "h3", OTHER)


@pytest.mark.parametrize("seed", range(8))
def test_of_daemons_that_start_at_once_only_one_ever_writes(seed):
    fabric = SharedFabric(*RING, seed=seed)
    daemons = [fabric.start(name).connect() for name in "abc"]
    fabric.run(2 * GONE_AFTER)
    assert sorted((daemon.status["role"], daemon.writes > 0) for daemon in daemons) == [
        ("active", True),
        ("standby", False),
        ("standby", False),
    ]
    assert is_served(fabric, "h3", GROUP)


@pytest.mark.parametrize("seed", range(12))
def test_daemons_that_each_got_some_switches_first_agree_on_one(seed):
    fabric = SharedFabric(*RING, seed=seed)
    one = fabric.start("one").connect(1, 2)
    other = fabric.start("other").connect(3, 4)
    fabric.run(0.3)
    one.connect(3, 4)
    other.connect(1, 2)
    fabric.run(6)
    assert sorted(roles(one, other)) == ["active", "standby"]
    assert is_served(fabric, "h3", GROUP)


def test_a_daemon_that_has_run_longer_on_other_switches_is_still_the_later_one():
    fabric = SharedFabric(shapes.from_links((1, 2), (3, 4)))
    elder = fabric.start("elder").connect(3, 4)
    fabric.run(5)
    incumbent = fabric.start("incumbent").connect(1, 2)
    fabric.run(5)
    assert rivals(elder) == rivals(incumbent) == []
    before = fabric.contents()
    elder.connect(2)
    fabric.run(2 * GONE_AFTER)
    assert roles(incumbent, elder) == ["active", "standby"]
    assert [rival["switches"] for daemon in (incumbent, elder) for rival in daemon.status["rivals"]] == [["s2"], ["s2"]]
    assert fabric.contents() == before


def test_the_other_daemon_serves_when_the_first_has_gone_for_good_and_keeps_the_switches(logs):
    fabric, first = serving()
    second = fabric.start("second").connect()
    fabric.run(2)
    fabric.kill(first)
    fabric.run(GONE_AFTER + 2)
    assert (roles(second), rivals(second)) == (["active"], [])
    assert is_served(fabric, "h3", GROUP)
    assert "serving" in [line["event"] for line in logs]
    again = fabric.start("again", HOSTILE).connect()
    fabric.run(2)
    assert roles(second, again) == ["active", "standby"]


def test_the_first_daemon_keeps_its_place_across_a_restart_and_stops_warning_when_the_second_has_gone():
    fabric, first = serving()
    second = fabric.start("second", HOSTILE).connect()
    fabric.run(2)
    fabric.kill(first)
    fabric.run(7)
    again = fabric.start("again").connect()
    fabric.run(2 * GONE_AFTER)
    assert (roles(again, second), rivals(again), second.writes) == (["active", "standby"], [("second", False)], 0)
    fabric.kill(second)
    fabric.run(GONE_AFTER + 1)
    assert rivals(again) == []


def test_what_the_later_daemon_wrote_while_the_first_was_stalled_is_put_right_at_once():
    fabric, first = serving()
    fabric.after_each_change = lambda: None
    before = fabric.contents()
    first.is_stalled = True
    second = fabric.start("second", HOSTILE).connect()
    fabric.run(1.5)
    assert fabric.contents() != before
    first.is_stalled = False
    fabric.run(0.1)
    assert (roles(first, second), rivals(first)) == (["active", "standby"], [("second", False)])
    assert fabric.contents() == before


def test_a_lone_daemon_stands_aside_for_a_cluster_whichever_came_first():
    fabric, lone = serving()
    leader = fabric.start("leader", role=Term(1, lambda: True)).connect()
    fabric.run(2)
    late = fabric.start("late", HOSTILE, clock_error=-DAY).connect()
    fabric.run(2 * GONE_AFTER)
    assert roles(leader, lone, late) == ["active", "standby", "standby"]
    assert is_served(fabric, "h3", GROUP)


def test_a_release_that_announces_nothing_is_named_and_is_left_the_switches_once_it_writes():
    fabric, old = serving()
    old.is_old = True
    new = fabric.start("new").connect()
    fabric.run(3)
    assert (rivals(new), new.status["settled"]) == ([("an older mcastd", True)], False)
    assert is_served(fabric, "h3", OTHER)
    fabric.run(3)
    writes = new.writes
    fabric.run(2 * GONE_AFTER)
    assert (roles(new), rivals(new), new.writes) == (["standby"], [("an older mcastd", True)], writes)
    fabric.kill(old)
    fabric.run(GONE_AFTER + 1)
    assert roles(new) == ["active"]


def test_forged_announcements_and_probes_leave_a_daemon_serving():
    """The probes even arrive on a link, as they could from two hosts that pose as a cable."""
    fabric, first = serving()
    host = fabric.hosts["h3"]
    forged = announcements.encode(Announcement(1, "forged", Stance.LEADING, 0))
    near, far = fabric.cables[0]

    def forge(places):
        for _ in range(10):
            probe = Probes(b"another key", 0).encode(Probe(Port(*far), fabric.now), host.mac)
            for frame in (forged, b"\xff" * 6 + host.mac + forged[12:], probe):
                fabric.walk([(place, frame) for place in places], fabric.now)
            fabric.run(0.5)

    forge([host.place])
    assert (rivals(first), first.status["settled"]) == ([], True)
    forge([near])
    assert roles(first) == ["active"]
    assert is_served(fabric, "h3", GROUP)


def test_an_announcement_is_read_back_as_text_and_anything_else_is_passed_over():
    frame = announcements.encode(Announcement(7, "a\x1b[2J" + "é" * 200, Stance.SERVING, 5))
    read = announcements.decode(frame + b"a later release's field")
    assert (read.instance, read.stance, read.since, read.name[:9]) == (7, Stance.SERVING, 5, "a\\x1b[2Jé")
    assert not any(announcements.decode(frame[:length]) for length in range(len(frame)))
    assert announcements.decode(frame[:30] + b"\x09" + frame[31:]) is None
