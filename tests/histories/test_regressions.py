"""Histories that are kept as they are, each under a name that says what must hold.

To add one, paste what `python -m tests.histories --shrink SEED` prints.
"""

import pytest

from tests.histories.history import History
from tests.histories.running import play

REGRESSIONS = {
    "a stream follows its sender to another port": History(
        cables=["1-2"],
        hosts={"h1": 1, "h2": 2, "h3": 1},
        config={},
        operations=[
            ("send", "h1", "239.1.0.1", None),
            ("move_sender", "h1", "h2"),
            ("join", "h3", "239.1.0.1", None),
            ("verify",),
        ],
        seed=0,
    ),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_regression(name):
    play(REGRESSIONS[name])
