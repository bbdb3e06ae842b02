import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import Frame, checksum, decode_frame, encode_frame
from mcastd.model.topology import Link, Topology
from mcastd.model.units import format_rate, parse_duration, parse_rate
from tests.support.packets import checksummed


@pytest.mark.parametrize(
    ("text", "seconds"), [("25ms", 0.025), ("1.5s", 1.5), (" 1.5 s ", 1.5), ("2min", 120), ("2m5s", 125), (".5h", 1800)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["", "20", "s", "-1s", "1e3s", "1.2.3s", "nans", "5 parsecs", "1s 5"])
def test_bad_durations(text):
    with pytest.raises(ValueError, match="write it like"):
        parse_duration(text)


@given(st.binary(max_size=64))
def test_checksum_equals_the_word_by_word_sum(data):
    assert checksum(bytes(2) + data).to_bytes(2) == checksummed(bytes(2) + data, 0)[:2]


@given(st.none() | st.integers(0, 4095), st.binary(min_size=46, max_size=60))
def test_frames_round_trip(vlan, payload):
    frame = Frame(b"\1" * 6, b"\2" * 6, vlan, 0x0800, payload)
    assert decode_frame(encode_frame(frame)) == frame


@given(st.lists(st.tuples(st.integers(0, 5), st.none() | st.integers(0, 500)), max_size=300))
def test_deadlines_behave_like_a_dict(changes):
    deadlines = Deadlines()
    model = {}
    for key, when in changes:
        if when is None:
            deadlines.cancel(key)
            model.pop(key, None)
        else:
            deadlines.set(key, when)
            model[key] = when
    assert deadlines.next() == min(model.values(), default=None)
    assert [model[key] for key in deadlines.pop_due(250)] == sorted(when for when in model.values() if when <= 250)


def test_a_deadline_that_keeps_moving_takes_bounded_room():
    deadlines = Deadlines()
    for when in range(10_000):
        deadlines.set("key", when)
    assert len(deadlines._heap) < 100


def test_a_snapshot_keeps_its_links_when_a_later_one_loses_them():
    first = Link(1, 1, 2, 1)
    second = Link(1, 2, 2, 2)
    before = Topology().with_links([(first, 1), (second, 5)])
    after = before.without_links([first.reverse()])
    assert before.into[2] == ((first, 1), (second, 5))
    assert after.weights == {second: 5, second.reverse(): 5}
    assert after.into == {1: ((second.reverse(), 5),), 2: ((second, 5),)}


@pytest.mark.parametrize(
    ("text", "bits"), [("2Mbps", 2e6), ("1.5 Gb/s", 1.5e9), ("800 kbit/s", 8e5), ("10mbit", 1e7), ("64000 bps", 64e3)]
)
def test_rates_as_people_write_them(text, bits):
    assert parse_rate(text) == parse_rate(format_rate(bits)) == bits
