import aiohttp
import pytest

from mcastd.lab import shapes
from tests.support.world import World

_PROFILES = """
[[profile]]
groups = ["239.2.0.0/16"]
protection = "dual"
[[profile]]
groups = ["239.3.0.0/16"]
bandwidth = "5Gbps"
[[profile]]
groups = ["239.4.0.0/16"]
protection = "none"
"""


@pytest.fixture
async def client():
    async with aiohttp.ClientSession() as session:
        yield session


@pytest.fixture
def world():
    """A ring with a stream of each sort: with a backup, dual, refused, with no protection, and idle."""
    world = World(shapes.ring(5), config=_PROFILES, speed=1_000_000)
    for number in range(1, 6):
        if number < 5:
            world.hosts["h2"].join(f"239.{number}.1.1")
        world.hosts["h1"].send(f"239.{number}.1.1")
    world.hosts["h1"].emit(world.hosts["h1"].to(None))
    world.run(3)
    world.settle()
    return world
