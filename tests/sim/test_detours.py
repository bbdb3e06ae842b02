"""Planning with `protection = "detour"`."""

import json

import networkx as nx
import pytest
from click.testing import CliRunner

from mcastd.cli.mcastctl import main
from mcastd.sim import plan


def test_each_link_of_the_tree_has_its_way_round_or_none():
    (tree,) = plan(nx.Graph(["ab", "bc", "ca", "be"]), "a", ["e"], protection="detour")
    assert tree.detours == {("a", "b"): ["a", "c", "b"], ("b", "e"): None}
    assert tree.coverage["links"] == (1, 1, 2)


def test_a_detour_avoids_its_links_shared_risk():
    graph = nx.Graph(["ab", "ac", "cb", "ad", "de", "eb"])
    nx.set_edge_attributes(graph, {("a", "b"): "duct", ("a", "c"): "duct"}, "risks")
    (tree,) = plan(graph, "a", ["b"], protection="detour")
    assert tree.detours == {("a", "b"): ["a", "d", "e", "b"]}
    assert tree.coverage["shared"] == (1, 1, 1)


@pytest.mark.parametrize(
    ("limit", "nodes"),
    [
        (("--max-delay", "2ms"), ["a", "c", "b"]),
        (("--max-delay", "1.5ms"), None),
        (("--bandwidth", "40Mbps"), ["a", "c", "b"]),
        (("--bandwidth", "60Mbps"), None),
    ],
)
def test_a_detour_must_be_quick_enough_and_have_room(tmp_path, limit, nodes):
    file = tmp_path / "net.csv"
    file.write_text("from,to,delay,capacity,load\na,b,1,1Gbps,50Mbps\na,c,1,100Mbps,0Mbps\nc,b,1,1Gbps,0Mbps\n")
    words = ["plan", str(file), "--root", "a", "--receivers", "b", "--protection", "detour", *limit]
    answer = json.loads(CliRunner().invoke(main, [*words, "--json"]).stdout)
    assert answer["detours"] == [{"link": ["a", "b"], "nodes": nodes, "entries": 2 if nodes else 0}]
    assert f"round a > b: {' > '.join(nodes or ['none'])}" in CliRunner().invoke(main, words).stdout
