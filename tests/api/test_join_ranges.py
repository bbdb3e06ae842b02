"""`join` and `leave` with a range of groups, through the API's handlers."""

import pytest

from mcastd.api.server import RequestError
from mcastd.daemon.handlers import Handlers
from mcastd.lab import shapes
from tests.api.serving import WorldRuntime
from tests.support.world import World


def build(config=""):
    world = World(shapes.from_links((1, 2)), config=config)
    world.settle()
    return world, Handlers(WorldRuntime(world), None)


def request(group):
    return {"switch": "s2", "port": "s2-h2", "group": group}


def joined(world):
    return sorted(str(row.join.groups) for row in world.stored.joins)


@pytest.mark.parametrize(
    ("text", "prefixes"),
    [
        ("239.1.0.1-239.1.0.4", ["239.1.0.1/32", "239.1.0.2/31", "239.1.0.4/32"]),
        ("239.1.0.2 - 3", ["239.1.0.2/31"]),
        ("ff05::1:1-ff05::1:3", ["ff05::1:1/128", "ff05::1:2/127"]),
    ],
)
async def test_a_range_is_joined_and_left_as_its_prefixes(text, prefixes):
    world, handlers = build()
    assert await handlers.join(request(text)) == {"changed": True}
    assert joined(world) == prefixes
    assert await handlers.join(request(text)) == {"changed": False}
    assert await handlers.leave(request(text)) == {"changed": True}
    assert joined(world) == []


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("239.1.0.9-239.1.0.1", "not a range from a lower group to a higher"),
        ("10.0.0.1-10.0.0.9", "not within 224.0.0.0/4"),
        ("231.255.255.255-232.0.0.0", "source"),
        ("ff05::1-ff05:ffff::fffe", "more than 64 prefixes"),
    ],
)
async def test_a_bad_range_joins_nothing(text, problem):
    world, handlers = build()
    with pytest.raises(RequestError, match=problem):
        await handlers.join(request(text))
    assert joined(world) == []


async def test_a_channel_whose_name_starts_with_an_address_is_not_a_range():
    world, handlers = build('[[channel]]\nname = "239.1.0.1-news"\ngroup = "239.7.0.1"\n')
    await handlers.join(request("239.1.0.1-news"))
    assert joined(world) == ["239.7.0.1/32"]
