"""Which streams are steady, and how soon one that stops is silent."""

import random
from math import inf

import pytest

from mcastd.health.activity import Activity
from tests.health.counters import StaleCounter, at_random, in_bursts, steady


def silences(times, end, seed, interval=1.0, silent_after=3.0, period=0.5):
    """Return the times at which the stream became silent. It is read on a beat, and also whenever it asks to be."""
    chance = random.Random(seed)
    counter = StaleCounter(times, chance, period)
    activity = Activity(0, 0)
    beat = chance.uniform(0, interval)
    extra = inf
    found = []
    while (now := min(beat, extra)) < end:
        beat += interval * (now == beat)
        was_silent = activity.is_silent
        extra = max(activity.on_count(counter.read(now), now, now + 0.001, silent_after, interval), now + interval / 8)
        found += [now] * (activity.is_silent > was_silent)
    return found


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(("rate", "seconds", "silent_after"), [(500, 5, 3), (10, 30, 3), (100, 12, 8)])
def test_a_steady_stream_is_silent_at_about_the_set_time(rate, seconds, silent_after, seed):
    (when,) = silences(steady(rate, seconds), 60, seed, silent_after=silent_after)
    assert silent_after - 1 < when - seconds <= silent_after


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "times",
    [
        steady(1, 60),
        steady(0.2, 100),
        in_bursts(500, 5, 100),
        [t for start in range(0, 100, 7) for t in steady(200, start + 2, start)],
        steady(500, 20) + steady(500, 120, 21.8),
        at_random(1, 120, random.Random(0)),
    ],
    ids=["1 a second", "slow", "bursts", "long bursts", "a short pause", "random"],
)
def test_a_slow_or_bursty_stream_is_never_silent(times, seed):
    assert silences(times, 110, seed) == []


def test_a_stream_that_keeps_pausing_is_learnt_to_be_bursty_until_it_runs_for_long():
    times = [t for start in range(0, 100, 20) for t in steady(100, start + 10, start)] + steady(100, 150, 100)
    assert silences(times, 200, 0) == pytest.approx([12.5, 32.5, 152.5], abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_rare_readings_take_no_burst_for_a_steady_stream_that_stopped(seed):
    assert silences(in_bursts(500, 7, 400), 395, seed, interval=10) == []
    (when,) = silences(steady(100, 100), 200, seed, interval=10)
    assert when <= 121


def test_a_counter_that_moves_only_every_ten_seconds_shows_no_silence():
    assert silences(steady(500, 120), 110, 0, period=10) == []


@pytest.mark.parametrize("wrap", [2**32, 1500])
def test_a_counter_that_wraps_shows_no_silence(wrap):
    activity = Activity(0, 0)
    for second in range(1, 30):
        activity.on_count((2**32 - 5000 + 400 * second) % wrap, second, second, 3, 1)
        assert not activity.is_silent
