"""Standby sources on in-memory switches: a source that is cut off, a channel that is booked again, and `whatif`."""

import pytest

from mcastd.cli.render import render
from mcastd.lab import shapes
from tests.support.bandwidth import WIDE_EDGES, build, group
from tests.support.bookings import book, channel, unbook
from tests.support.drains import suppose
from tests.support.failures import events
from tests.support.health import Traffic

DIAMOND = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4))
STAR = shapes.from_links((1, 4), (2, 4), (3, 4))
HOSTS = {"h1": 1, "h2": 2, "h3": 3, "h4": 4, "a1": 1, "b1": 1, "a2": 2, "a3": 3}
SENDERS = "h1", "h2", "h3"


def show(main=1, standby=2, to=(4,), name="Show"):
    second = standby and {"source": f"10.0.0.{standby}", "from": f"s{standby}:s{standby}-h{standby}"}
    return channel(name, group(1), main, to, standby=second, bandwidth="4Mbps")


LEARNT = channel("Show", group(1), source="10.0.0.1", standby={"source": "10.0.0.2"})


class Studio:
    """A booked channel whose senders send, with a record of each change in what h4 gets."""

    def __init__(self, text=None, shape=DIAMOND, senders=("h1", "h2"), viewers=()):
        self.world = build("", shape, HOSTS)
        self.traffic = Traffic(self.world)
        self.run = self.traffic.run
        assert book(self.world, text or show())["ok"]
        for viewer in viewers:
            self.world.hosts[viewer].join(group(1))
        for sender in senders:
            self.traffic.start(sender, group(1))
        self.run(5)
        self.seen = [self.sources()]
        self.times = [self.world.now]
        self.world.after_each_change = self._note

    def _note(self):
        if self.sources() != self.seen[-1]:
            self.seen.append(self.sources())
            self.times.append(self.world.now)

    def sources(self, viewer="h4"):
        hosts = self.world.hosts
        return " ".join(name for name in SENDERS if viewer in self.world.viewers(hosts[name], group(1)))

    def cut(self, *pairs):
        cables = [self.world.cable(*pair) for pair in pairs]
        for cable in cables:
            self.world.cut(cable)
        return cables

    def rebook(self, text):
        assert book(self.world, text, settle=False)["ok"]

    def fail_main(self):
        self.traffic.stop("h1", group(1))
        self.traffic.until(lambda: self.sources() == "h2", 4)
        del self.seen[:-1], self.times[:-1]

    @property
    def last_gap(self):
        assert self.seen[-2] == ""
        return self.times[-1] - self.times[-2]

    @property
    def changeovers(self):
        return [event["to"] for event in events(self.world, "changeover")]


# A source that is cut off


@pytest.mark.parametrize(("text", "viewers"), [(show(), []), (LEARNT, ["h4"])], ids=["held", "learnt"])
def test_a_main_source_that_is_cut_off_is_replaced_until_it_has_had_a_path_for_ten_seconds(text, viewers):
    studio = Studio(text, viewers=viewers)
    studio.cut((1, 2))
    studio.run(1)
    assert (studio.sources(), studio.changeovers) == ("h1", [])
    (cable,) = studio.cut((1, 3))
    studio.run(0.25)
    assert studio.sources() == "h2"
    studio.run(15)
    studio.world.mend(cable)
    assert studio.traffic.until(lambda: studio.sources() == "h1", 13) > 10
    assert (studio.changeovers, studio.seen[-3:]) == (["standby", "main"], ["h2", "", "h1"])
    assert studio.last_gap >= 0.1


@pytest.mark.parametrize(
    ("viewers", "changeovers"),
    [(["a1", "a2"], ["standby"]), (["a1", "b1", "a2"], []), (["a1"], []), (["h2"], []), ([], [])],
    ids=["one on each side", "more beside the main", "only beside the main", "the standby's sender", "none"],
)
def test_a_split_fabric_settles_on_one_source(viewers, changeovers):
    studio = Studio(LEARNT, viewers=viewers)
    studio.cut((1, 2), (1, 3))
    studio.run(25)
    assert studio.changeovers == changeovers


def test_nothing_changes_for_a_viewer_that_neither_source_reaches_or_that_wants_only_the_main():
    studio = Studio(shape=STAR)
    studio.world.hosts["a2"].join(group(1), include=["10.0.0.1"])
    studio.run(0.5)
    studio.cut((2, 4))
    studio.world.drain()
    studio.cut((1, 4))
    studio.run(3)
    assert studio.changeovers == []


def test_a_main_source_that_still_reaches_another_switch_stays():
    studio = Studio(viewers=["a3"])
    studio.cut((1, 2), (3, 4))
    studio.run(3)
    assert (studio.sources("a3"), studio.changeovers) == ("h1", [])


def test_a_silent_standby_does_not_replace_a_main_source_that_is_cut_off():
    studio = Studio(senders=["h1"])
    studio.cut((1, 2), (1, 3))
    studio.run(3)
    assert studio.changeovers == []


def test_a_standby_that_is_cut_off_hands_back_without_the_wait():
    studio = Studio(shape=STAR)
    studio.fail_main()
    studio.traffic.start("h1", group(1))
    studio.run(2)
    studio.cut((2, 4))
    studio.run(0.25)
    assert studio.sources() == "h1"


@pytest.mark.parametrize("switch", [1, 3, 4])
def test_the_main_source_does_not_return_by_way_of_a_switch_that_takes_no_entries(switch):
    studio = Studio(shape=shapes.from_links((1, 3), (3, 4), (2, 4)))
    studio.fail_main()
    studio.traffic.start("h1", group(1))
    studio.run(2)
    studio.world.disconnect(switch)
    studio.run(12)
    assert (studio.seen, studio.changeovers) == (["h2"], ["standby"])
    studio.world.connect(switch)
    studio.traffic.until(lambda: studio.sources() == "h1", 13)


def test_a_switch_that_only_loses_its_connection_keeps_its_source_on_air_until_its_links_go():
    studio = Studio()
    studio.world.disconnect(1)
    studio.run(8)
    assert (studio.seen, studio.changeovers) == (["h1"], [])
    for near in (2, 3):
        studio.world.set_ports([place for place in studio.world.cable(1, near) if place[0] == near], carrier=False)
    studio.run(0.6)
    assert (studio.changeovers, studio.sources()) == (["standby"], "h2")


def test_a_restart_does_not_return_to_a_main_source_that_is_cut_off():
    studio = Studio()
    studio.cut((1, 2), (1, 3))
    studio.run(1)
    studio.world.restart('sources.idle_timeout = "1h"\n' + WIDE_EDGES, settle=False)
    studio.run(15)
    assert studio.seen[-3:] == ["h1", "", "h2"]
    assert studio.changeovers == []


# Booking again


def test_swapping_main_and_standby_keeps_the_source_on_air_and_then_changes_over():
    studio = Studio()
    studio.rebook(show(2, 1))
    studio.run(9)
    assert (studio.seen, studio.world.view("channels")[0]["on_standby"]) == (["h1"], True)
    studio.run(3)
    assert (studio.seen, studio.changeovers) == (["h1", "", "h2"], ["main"])
    assert studio.last_gap >= 0.1


@pytest.mark.parametrize("text", [show(2, 1), show(2, 3), show(3, 2), show(2, None)])
def test_a_standby_that_is_on_air_and_still_listed_is_not_interrupted(text):
    studio = Studio(senders=SENDERS)
    studio.fail_main()
    studio.rebook(text)
    studio.run(5)
    assert (studio.seen, studio.changeovers) == (["h2"], ["standby"])


@pytest.mark.parametrize("is_known", [True, False], ids=["sending", "yet to send"])
def test_a_new_standby_replaces_the_one_on_air_without_a_turn_of_the_dead_main(is_known):
    studio = Studio(senders=SENDERS if is_known else SENDERS[:2])
    studio.fail_main()
    studio.rebook(show(1, 3))
    studio.traffic.start("h3", group(1))
    studio.run(5)
    assert (studio.seen, studio.changeovers) == (["h2", "", "h3"], ["standby", "standby"])
    assert studio.last_gap >= 0.1


@pytest.mark.parametrize(
    ("senders", "text", "source"),
    [(SENDERS, show(3, 2), "h3"), (SENDERS[:2], show(3, 2), "h2"), (SENDERS[:2], show(2, None), "h2")],
    ids=["new main", "new main is silent", "no standby"],
)
def test_a_source_on_air_that_is_no_longer_listed_gives_way_through_a_gap(senders, text, source):
    studio = Studio(senders=senders)
    studio.rebook(text)
    studio.run(5)
    assert studio.seen == ["h1", "", source]
    assert studio.last_gap >= 0.1


def test_a_channel_whose_only_source_becomes_its_standby_is_not_interrupted():
    studio = Studio(show(1, None))
    studio.rebook(show(2, 1))
    studio.run(5)
    assert studio.seen == ["h1"]


@pytest.mark.parametrize("text", [show(2, 1), show(3, 2), show(2, None)])
def test_a_booking_in_the_gap_does_not_shorten_it(text):
    studio = Studio()
    studio.traffic.stop("h1", group(1))
    while studio.sources():
        studio.run(0.05)
    studio.rebook(text)
    studio.run(2)
    assert studio.seen == ["h1", "", "h2"]
    assert studio.last_gap >= 0.1


def test_no_source_is_left_resting_by_a_channel_that_is_unbooked_in_the_gap():
    studio = Studio(LEARNT, viewers=["h4"])
    studio.traffic.stop("h1", group(1))
    while studio.sources():
        studio.run(0.05)
    unbook(studio.world, "Show")
    studio.run(1)
    assert studio.sources() == "h1 h2"


@pytest.mark.parametrize("name", ["Early", "Talk"])
def test_a_standby_that_moves_to_another_channel_rests_there(name):
    studio = Studio(senders=SENDERS)
    studio.rebook(show(1, None, to=[2]) + show(3, 2, name=name))
    studio.run(2)
    assert studio.sources() == "h3"


# whatif


def changeover(to, source, receivers, cut_off=()):
    return {"to": to, "source": source, "receivers": receivers, "cut_off": list(cut_off), "needs_admission": True}


def test_whatif_says_that_the_standby_would_take_over(capsys):
    answer = suppose(Studio().world, "s1")
    (stream,) = answer["streams"]
    assert (answer["harmless"], stream["outcome"], stream["cut_off"]) == (False, "lost", ["s4:s4-h4"])
    assert stream["changeover"] == changeover("standby", "10.0.0.2", ["s4:s4-h4"])
    render("whatif", answer)
    text = capsys.readouterr().out
    assert "cut off no receivers" in text
    assert "changes to its standby source" in text
    assert "Its standby source, 10.0.0.2, would take over for s4:s4-h4 after a gap, if it is admitted." in text


def test_whatif_says_that_the_main_source_would_take_over_once_it_is_sending():
    studio = Studio()
    studio.fail_main()
    assert [stream["changeover"] for stream in suppose(studio.world, "s2")["streams"]] == [None]
    studio.traffic.start("h1", group(1))
    studio.run(2)
    (stream,) = suppose(studio.world, "s2")["streams"]
    assert stream["changeover"] == changeover("main", "10.0.0.1", ["s4:s4-h4"])


@pytest.mark.parametrize("target", ["s4", "s2"])
def test_whatif_promises_no_changeover_to_a_standby_that_would_reach_nobody(target):
    studio = Studio(shape=shapes.from_links((1, 2), (2, 4), (3, 4)))
    assert [stream["changeover"] for stream in suppose(studio.world, target)["streams"]] == [None]


def test_whatif_names_the_receivers_that_a_real_changeover_leaves_out():
    studio = Studio(shape=STAR, viewers=["a1"])
    studio.world.hosts["a3"].join(group(1), include=["10.0.0.1"])
    studio.run(1)
    (stream,) = suppose(studio.world, "s1", "s4")["streams"]
    assert stream["changeover"] == changeover("standby", "10.0.0.2", ["s4:s4-h4"], ["s1:s1-a1", "s3:s3-a3"])
    studio.cut((1, 4))
    studio.run(1)
    assert [studio.sources(viewer) for viewer in ("h4", "a1", "a3")] == ["h2", "", ""]
