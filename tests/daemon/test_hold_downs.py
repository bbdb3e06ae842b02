"""Which hold-down a lossy link gets, by what its test frames showed once it was empty."""

import pytest

from tests.daemon.test_alarms import LINE, ONE, on_air
from tests.daemon.test_loss import is_test_frame, link_row

ROUND = 200


@pytest.mark.parametrize(("lossy_rounds_when_empty", "hold_down"), [(0, 90), (1, 10)])
def test_the_first_round_on_an_emptied_link_decides_its_hold_down(lossy_rounds_when_empty, hold_down):
    world, traffic = on_air(shape=LINE)
    near, far = world.cable(1, 2)
    frames = 0
    mended_after = float("inf")

    def loses(frame):
        nonlocal frames
        frames += is_test_frame(frame)
        return is_test_frame(frame) and frames <= mended_after and frames % 10 == 0

    world.losses[near] = loses
    world.port(far).errors_in += 1
    traffic.until_alarms("link-lossy", within=30)
    traffic.until(lambda: frames == 4 * ROUND, 30)
    world.hosts["h4"].leave(ONE)
    mended_after = frames + lossy_rounds_when_empty * ROUND
    traffic.until_alarms(within=60)
    assert link_row(world)["avoided_s"] == pytest.approx(hold_down, abs=3)
