"""Random histories. `MCASTD_HISTORIES` chooses the seeds: a count such as 2000, or a range such as 500-999."""

import os

import pytest

from tests.histories.generating import generate, parse_seeds
from tests.histories.running import find_failure
from tests.histories.shrinking import report, shrink

SEEDS = parse_seeds(os.environ.get("MCASTD_HISTORIES", "60"))
SECONDS_TO_SHRINK = 20


@pytest.mark.parametrize("seed", SEEDS)
def test_random_history(seed):
    history = generate(seed)
    if failure := find_failure(history):
        history, failure = shrink(history, failure, SECONDS_TO_SHRINK)
        raise AssertionError(report(history, failure)) from failure.error
