"""`mcastctl export`, and that `plan` reads what it prints."""

import json

import networkx as nx
import pytest

from mcastd.lab import shapes
from mcastd.sim import plan, read_topology
from tests.support.world import World

CONFIG = """
[[link]]
between = ["s1", "s2"]
weight = 2.5
capacity = "10Mbps"
delay = "3ms"
risks = ["duct; north", "road"]

[[profile]]
groups = ["239.0.0.0/8"]
bandwidth = "4Mbps"
protection = "none"
"""


@pytest.fixture(params=[(), ("--json",)], ids=["graphml", "json"])
def export(request, desk, tmp_path):
    """A function that returns the file that the command printed, and its notes."""

    async def run():
        done = await desk.run("export", *request.param)
        assert done.exit_code == 0, done.output
        (tmp_path / "fabric").write_text(done.stdout)
        return tmp_path / "fabric", done.stderr

    return run


async def test_parallel_links_keep_their_figures(desk, export):
    desk.world = World(shapes.from_links((1, 2), (1, 2), (2, 3)), config=CONFIG)
    desk.world.hosts["h3"].join("239.1.1.1")
    desk.world.hosts["h1"].send("239.1.1.1")
    desk.world.settle()
    path, notes = await export()
    graph = read_topology(path)
    figures = [
        (link["weight"], float(link["capacity"]), float(link["delay"]), float(link["load"]), link["risks"])
        for link in graph["s1"]["s2"].values()
    ]
    risks = ["duct_ north", "road"]
    assert (sorted(figures), notes) == ([(2.5, 10, 3, 0, risks), (2.5, 10, 3, 4, risks)], "")


async def test_links_that_are_down_or_drained_are_left_out(desk, export):
    await desk.lines("drain", "s2")
    desk.world.cut(desk.world.cable(3, 6))
    desk.world.run(1)
    path, notes = await export()
    graph = read_topology(path)
    last_way_to_s2 = ["s1", "s2"]
    assert sorted(map(sorted, graph.edges())) == [last_way_to_s2, ["s1", "s4"], ["s3", "s5"], ["s4", "s5"]]
    assert "s6" in graph
    assert "links that are down, drained or avoided are left out: s2:s2-s3 - s3:s3-s2" in notes


async def test_odd_names_stay_text(desk, export):
    desk.renames = {"s2": '<!ENTITY a> & "Z\u00fcrich", ]]>', "s3": "\x1b[2J\n\ufffe"}
    path, _ = await export()
    (tree,) = plan(read_topology(path), "s1", [r"\x1b[2J\n\ufffe"])
    assert [child for _, child in tree.links] == [desk.renames["s2"], r"\x1b[2J\n\ufffe"]


async def test_networkx_reads_both_forms(desk):
    from_graphml = nx.parse_graphml((await desk.run("export")).stdout)
    from_json = nx.node_link_graph(json.loads((await desk.run("export", "--json")).stdout), edges="edges")
    assert from_graphml.size("weight") == from_json.size("weight") == 6
