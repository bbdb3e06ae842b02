"""A link's loss from two counters that are out of date by different amounts, and from test frames."""

import random

import pytest

from mcastd.health.loss import LossGauge
from mcastd.health.trial import Trial
from tests.health.counters import StaleCounter, at_random, in_bursts, steady

MAX_LOSS = 0.01


def watch(sent, arrives, seed, interval=0.125, period=0.5):
    """Return when the loss was proven, and at what share, or None."""
    chance = random.Random(seed)
    counters = [StaleCounter(times, chance, period) for times in (sent, [t for t in sent if arrives(t, chance)])]
    gauge = LossGauge()
    now = judged = 0
    while now < sent[-1]:
        now += interval * chance.uniform(0.5, 1.5)
        gauge.add(counters[0].read(now), counters[1].read(now), now, now + 0.002)
        if now > judged + 0.5:
            judged = now
            if share := gauge.proven_loss(MAX_LOSS):
                return now, share
    return None


@pytest.mark.parametrize(("share", "within"), [(0.2, 8), (0.04, 14), (0.02, 40), (1, 13)])
@pytest.mark.parametrize("seed", range(8))
def test_loss_is_proven_in_time_and_measured(share, within, seed):
    when, measured = watch(steady(500, 70), lambda t, chance: t < 10 or chance.random() >= share, seed)
    assert 10 < when < 10 + within
    assert 0.6 * share < measured < 1.5 * share


@pytest.mark.parametrize("interval", [0.125, 0.5, 3])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "sent",
    [
        steady(500, 90),
        steady(5, 90),
        in_bursts(20, 0.04, 90),
        in_bursts(300, 2.1, 90),
        at_random(50, 90, random.Random(1)),
    ],
    ids=["steady", "slow", "video", "bursts", "random"],
)
def test_a_clean_link_is_never_found_lossy(sent, seed, interval):
    assert watch(sent, lambda t, chance: True, seed, interval) is None


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "arrives",
    [lambda t, chance: not 20 < t < 21, lambda t, chance: not 20 < t < 20.1, lambda t, chance: chance.random() > 0.005],
    ids=["an outage", "a hiccup", "allowed loss"],
)
def test_one_burst_of_loss_or_a_little_is_no_lossy_link(arrives, seed):
    assert watch(steady(500, 60), arrives, seed) is None


@pytest.mark.parametrize("seed", range(4))
def test_counters_that_move_only_every_ten_seconds_prove_no_loss(seed):
    assert watch(steady(500, 120), lambda t, chance: True, seed, period=10) is None


@pytest.mark.parametrize("side", [0, 1])
def test_a_counter_that_is_reset_proves_nothing(side):
    gauge = LossGauge()
    for step in range(400):
        counts = [60 * step, 60 * step]
        counts[side] %= 2500
        gauge.add(*counts, step / 8, step / 8)
        assert gauge.proven_loss(MAX_LOSS) is None


@pytest.mark.parametrize(
    ("lost", "lossy", "clean"), [([8, 8], True, False), ([200, 0], False, False), ([0, 0], False, True)]
)
def test_test_frames_convict_only_for_loss_in_several_rounds(lost, lossy, clean):
    trial = Trial(is_known_lossy=False)
    for count in lost:
        trial.add(200, count, MAX_LOSS)
    assert (trial.proves_lossy, trial.proves_clean) == (lossy, clean)


def test_a_link_that_was_lossy_for_long_proves_clean_in_four_rounds():
    trial = Trial(is_known_lossy=True)
    verdicts = []
    for count in [40] * 100 + [0] * 4:
        trial.add(200, count, MAX_LOSS)
        verdicts.append(trial.proves_clean)
    assert verdicts == [False] * 103 + [True]
