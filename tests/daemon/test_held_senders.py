"""How soon a booking lets a refused stream in."""

import pytest

from tests.support.bandwidth import build, group, profile
from tests.support.bookings import book, channel
from tests.support.health import Traffic

GROUP = group(1)
CAMERA = channel("Camera", GROUP, 1, [4], source=None, bandwidth="6Mbps")
REFUSE = profile('unbooked = "refuse"')


# Refused, and then booked


@pytest.mark.parametrize("entry", [channel("Camera", GROUP), channel("Camera", GROUP, 1, [4]), CAMERA])
def test_a_refused_stream_is_let_in_as_soon_as_it_is_booked(entry):
    world = build(REFUSE)
    world.hosts["h4"].join(GROUP)
    traffic = Traffic(world)
    traffic.start("h1", GROUP)
    traffic.run(0.5)
    assert world.hosts["h4"].received == []
    assert book(world, entry, settle=False)["ok"]
    traffic.until(lambda: world.hosts["h4"].received, 0.3)
