import pytest

from mcastd.cli.render import render
from mcastd.lab import shapes
from tests.support.world import World


@pytest.fixture
def show(capsys):
    world = World(shapes.from_links((1, 2), (2, 3), (2, 4), (4, 5)), config='switch = [{dpid = 2, name = "[b]core"}]')
    for name in ("h3", "h4", "h5"):
        world.hosts[name].join("239.1.1.1", include=["10.0.0.1"])
    world.hosts["h1"].send("239.1.1.1")
    world.cut(world.cable(4, 5))
    world.settle()

    def show(name):
        render(name, world.view(name))
        return [line.rstrip() for line in capsys.readouterr().out.splitlines()]

    return show


def test_a_tree_is_drawn_as_a_tree(show):
    title, heading, *rest = show("streams")
    assert title == "10.0.0.1 > 239.1.1.1  enters at s1:s1-h1  partial"
    assert heading.startswith("├── active  cost 3  optimal  tree tag 0e:6d:63:")
    assert sorted(line.strip("│├└─ ") for line in rest[2:4]) == ["s3 (via s2-s3)  > s3-h3", "s4 (via s2-s4)  > s4-h4"]
    assert rest[:2] == ["│   └── s1", "│       └── [b]core (via s1-s2)"]
    assert rest[4:6] == ["├── no way round 3 of its links, 1 of its transit switches", "├── no path to s5  > s5-h5"]
    assert rest[6] == "└── viewers"
    hosts = [line.split()[:3] for line in rest[7:] if "only from 10.0.0.1" in line]
    assert hosts == [[f"s{n}:s{n}-h{n}", f"10.0.0.{n}", "since"] for n in (3, 4, 5)]


def test_risks_and_events(show):
    assert " ".join(show("risks")[1].split()) == "switch [b]core cut off 10.0.0.1 > 239.1.1.1 to s3:s3-h3, s4:s4-h4"
    assert "  s4:s4-s5 - s5:s5-s4  " in show("events")[-1]
    assert "  carrier lost" in show("events")[-1]


def test_tables(show):
    assert show("links")[-1].split()[:6] == ["s4", "s4-s5", "s5", "s5-s4", "down", "1"]
    assert show("members")[1].split()[:7] == ["s3", "s3-h3", "-", "239.1.1.1", "include", "10.0.0.1", "3"]
    assert [line.split() for line in show("status")[2:4]] == [["Switches", "5"], ["Links", "3"]]
