import pytest

from mcastd.api.server import RequestError
from mcastd.lab import shapes
from mcastd.views.filters import filtered
from tests.support.world import World


@pytest.fixture(scope="module")
def world():
    world = World(shapes.from_links((1, 2), (2, 3), (3, 4)))
    world.hosts["h3"].join("239.1.1.1")
    world.hosts["h4"].join("ff0e::1", include=["fd00::9"], vlan=7)
    world.hosts["h1"].send("239.1.1.1")
    world.hosts["h4"].send("239.2.2.2")
    world.hosts["h2"].emit(world.hosts["h2"].to(None))
    world.settle()
    world.cut(world.cable(3, 4))
    world.settle()
    return world


@pytest.mark.parametrize(
    ("name", "query", "key", "expected"),
    [
        ("streams", {"group": "239.1.0.0/16"}, "root", ["s1"]),
        ("streams", {"switch": "s2"}, "root", ["s1"]),
        ("streams", {"port": "s3-h?", "vlan": "untagged"}, "root", ["s1"]),
        ("streams", {"state": "idle", "source": "10.0.0.4"}, "root", ["s4"]),
        ("streams", {"state": "idle", "source": "10.0.0.1"}, "root", []),
        ("members", {"vlan": "7", "source": "fd00::/8"}, "switch", ["s4"]),
        ("members", {"group": "ff00::/8"}, "switch", ["s4"]),
        ("links", {"state": "down"}, "a", ["s3"]),
        ("links", {"switch": "s2"}, "a", ["s1", "s2"]),
        ("switches", {"switch": "s[12]", "state": "connected"}, "name", ["s1", "s2"]),
        ("ports", {"switch": "s1", "kind": "edge", "vlan": "9"}, "port", ["s1-h1"]),
        ("hosts", {"mac": "02:*:02"}, "port", ["s2-h2"]),
        ("events", {"kind": "link-down"}, "b", ["s4"]),
        ("events", {"kind": "*-down"}, "b", ["s4"]),
        ("risks", {"kind": "switch", "group": "239.1.1.1"}, "name", ["s2"]),
    ],
)
def test_filters(world, name, query, key, expected):
    assert [row[key] for row in filtered(name, world.view(name), query) if row] == expected


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"mac": "x"}, "no filter"),
        ({"group": "x"}, "not an address"),
        ({"vlan": "x"}, "a number"),
        ({"vlan": "4095"}, "from 1 to 4094"),
        ({"vlan": "0"}, "untagged"),
        ({"state": "partal"}, "one of forwarding, partial"),
    ],
)
def test_a_bad_filter_is_named(query, words):
    with pytest.raises(RequestError, match=words):
        filtered("streams", [], query)
