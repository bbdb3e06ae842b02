import re
from pathlib import Path
from statistics import fmean, stdev

import networkx as nx
import pytest

from mcastd.engine.settings import SearchSettings
from mcastd.sim import InputError, RoutingError, methods, plan, read_topology
from mcastd.sim.comparison import compare
from mcastd.sim.loading import load
from mcastd.sim.planning import Choices, plan_trees
from mcastd.sim.scenario import churn, read_scenario

ALGORITHMS = "tests.support.algorithms"


@pytest.fixture
def graph():
    """Greedy pays 15 for b and then c, shortest paths 16, and the best tree 11."""
    graph = nx.Graph()
    graph.add_weighted_edges_from([("a", "b", 10), ("b", "c", 5), ("c", (4, 4), 3), ("a", (4, 4), 3)])
    graph.add_node("island")
    return graph


def test_the_unit_in_a_heading_goes_with_the_graph(tmp_path):
    (path := tmp_path / "links.csv").write_text("from,to,weight,delay (us)\na,b,1,900\nb,c,1,900\na,c,5,100\n")
    for max_delay, cost, delay in ((0.002, 2, 0.0018), (0.001, 5, 0.0001)):
        (tree,) = plan(read_topology(path), "a", ["c"], max_delay=max_delay)
        assert (tree.cost, tree.delays) == (cost, {"c": pytest.approx(delay)})


def test_the_api_returns_trees_in_the_users_own_nodes(graph):
    active, backup, second = plan(graph, "a", ["b", "c"], protection="backup", budget=60)
    assert (active.role, active.cost, active.lower_bound) == ("active", 11, 11)
    assert active.links == [("a", (4, 4)), ((4, 4), "c"), ("c", "b")]
    assert (backup.role, backup.cost, backup.links) == ("backup", 15, [("a", "b"), ("b", "c")])
    assert (second.cost, active.coverage["links"], active.coverage["switches"]) == (16, (3, 3, 3), (1, 1, 1))
    assert len(plan(graph, "a", ["b", "c"], protection="backup", max_backups=1)) == 2
    assert plan(graph, "a", ["b", "c"], weight=None)[0].cost == 2
    assert plan(graph, "island", ["island"])[0].links == plan(graph, "a", [])[0].links == []


@pytest.mark.parametrize("back", ["", "b,a,1,\nc,b,1,\nd,a,2,\nc,d,2,\ne,a,5,\nc,e,5,\n"])
def test_shared_risks_come_from_an_attribute(tmp_path, back):
    path = tmp_path / "links.csv"
    path.write_text(
        'source,target,weight,risks\na,b,1,"duct; road"\nb,c,1,\na,d,2,\nd,c,2,road\na,e,5,\ne,c,5,\n' + back
    )
    active, backup = plan(read_topology(path), "a", ["c"], protection="backup")
    assert (backup.cost, active.coverage["shared"]) == (10, (2, 2, 2))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"weight": "dealy"}, 'no link has "dealy"'),
        ({"receivers": "bc"}, "one string"),
        ({"routing": len}, "expected a name"),
        ({"budget": "25ms"}, "a number of seconds"),
        ({"max_backups": 0}, "expected 1 to 16"),
    ],
)
def test_natural_mistakes_are_named(graph, mistake, message):
    with pytest.raises(InputError, match=message):
        plan(graph, "a", **{"receivers": ["b"], **mistake})


def test_the_exact_method_is_exact_with_tiny_weights():
    graph = read_topology("waxman:30")
    for *_, data in graph.edges.data():
        data["weight"] *= 1e-12
    ours, exact = (plan(graph, "0", list(graph)[::3], routing=name, budget=9)[0] for name in ("steiner", "exact"))
    assert exact.cost == pytest.approx(ours.cost, abs=0)


@pytest.mark.parametrize(
    ("method", "cost"),
    [
        *[("shortest", 16), ("greedy", 15), ("networkx", 11), ("exact", 11)],
        *[("paper", 11), ("paper-path", 11), ("paper-random", 11)],
        *[(f"{ALGORITHMS}:fewest_hops", 15), (f"{ALGORITHMS}:spanning", 11)],
    ],
)
def test_every_method(graph, method, cost):
    assert plan(graph, "a", ["b", "c"], routing=method, budget=0.3)[0].cost == cost
    assert plan(graph, "island", [], routing=method)[0].links == []


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("cyclic", "returned edges that form a cycle"),
        ("incomplete", "returned a tree that does not reach 'b'"),
        ("invented", "returned ('a', 'nowhere'), which is not an edge"),
        ("endless", "returned ('a', 'a'), which is not an edge"),
        ("forgetful", "returned None, which is neither a graph nor a list of edges"),
        ("raises", "raised ZeroDivisionError: division by zero ("),
        ("exits", "raised SystemExit: 3"),
        ("missing", "cannot be loaded: AttributeError"),
    ],
)
def test_a_bad_function_is_named_with_its_fault(graph, function, message):
    with pytest.raises(RoutingError, match=re.escape(f"{ALGORITHMS}:{function} {message}")):
        plan(graph, "a", ["b"], routing=f"{ALGORITHMS}:{function}")


@pytest.mark.timeout(method="thread")
def test_the_command_line_gives_up_on_a_function_that_hangs(monkeypatch):
    monkeypatch.setattr(methods, "patience", lambda budget: 0.2)
    with pytest.raises(RoutingError, match=r"no answer in 0\.2 s"):
        plan_trees(load("ring:3"), 0, [1], Choices(f"{ALGORITHMS}:hangs", watchful=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"receivers": ["z"]}, "unknown node 'z'"),
        ({"receivers": ["island"]}, 'no path from "a" to "island"'),
        ({"routing": "best"}, 'unknown method "best"'),
        ({"protection": "triple"}, 'unknown protection "triple"'),
        ({"budget": float("nan")}, "the budget is nan"),
        ({"graph": nx.DiGraph([("a", "b")])}, "the graph is directed"),
        ({"graph": nx.Graph([("a", "b", {"weight": -1})])}, "negative weight -1"),
    ],
)
def test_bad_arguments(graph, options, message):
    with pytest.raises(InputError, match=message):
        plan(**{"graph": graph, "root": "a", "receivers": ["b"], **options})


def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys):
    manual = (Path(__file__).resolve().parents[2] / "docs" / "research.md").read_text()
    usage, algorithm = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(usage, {})
    assert capsys.readouterr().out.strip() == usage.rpartition("# ")[2].strip()
    (tmp_path / "manual_example.py").write_text(algorithm)
    monkeypatch.syspath_prepend(tmp_path)
    assert plan(read_topology("ring:9"), "0", ["3", "5"], routing="manual_example:nearest_first")[0].cost == 5


def test_churn_has_the_published_shape():
    joined, stays, members = {}, [], []
    for tick, events in enumerate(churn("medium", load("ring:161"), 0, 3000, 1).ticks):
        for node, joins in events:
            assert (node in joined) != joins
            if joins:
                joined[node] = tick
            else:
                stays.append(tick - joined.pop(node))
        members.append(len(joined))
    assert (fmean(stays), stdev(stays)) == (pytest.approx(25, rel=0.03), pytest.approx(12.5, rel=0.05))
    assert fmean(members) == pytest.approx(160 * 25 / (25 + 1 / 0.05), rel=0.03)


def test_a_scenario_file_runs_through_the_engine_and_its_guard(tmp_path):
    (tmp_path / "net.csv").write_text("a,b,10\nb,c,5\nc,d,3\na,d,3")
    (tmp_path / "events.csv").write_text("Node;Tick;Event\nb;1;join\nc;2;JOIN\nc;4;leave\nb;5;leave")
    network = load(str(tmp_path / "net.csv"))
    scenario = read_scenario(tmp_path / "events.csv", network, 0)
    rows = compare(network, scenario, ["shortest", "greedy", "steiner"], SearchSettings(budget=60), 1, lambda: None)
    assert [row["costs"] for row in rows] == [[10, 16, 16, 10, 0], [10, 15, 15, 10, 0], [10, 11, 11, 10, 0]]
    assert [(row["swaps"], row["worst_over_optimum"]) for row in rows] == [(0, 16 / 11), (0, 15 / 11), (2, 1)]
    assert (rows[2]["relative_cost"], rows[2]["mean_impact"]) == (pytest.approx(42 / 52), (1 + 3 / 4) / 2)
    (guarded,) = compare(network, scenario, ["steiner"], SearchSettings(budget=60, min_gain=0.1), None, lambda: None)
    assert guarded["costs"] == [10, 11, 11, 11, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,join,9", 'line 1: unknown node "9"'),
        ("1,jump,1", "line 1: expected a tick"),
        ("-1,join,1", "not a whole"),
        ("", "no events"),
    ],
)
def test_a_bad_scenario_file(tmp_path, text, message):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(InputError, match=f"events.csv: .*{message}"):
        read_scenario(tmp_path / "events.csv", load("ring:3"), 0)
