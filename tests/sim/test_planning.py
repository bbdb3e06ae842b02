import re
from statistics import fmean, geometric_mean, stdev

import networkx as nx
import pytest

from mcastd.sim import InputError, RoutingError, methods, plan, read_topology, simulate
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
        ({"routing": 5}, "expected a name"),
        ({"routing": lambda *_: [], "protection": "dual"}, "makes no pair of trees"),
        ({"max_skew": 1}, 'needs protection="dual"'),
        ({"bandwidth": "20"}, 'bandwidth: "20" has no unit'),
        ({"bandwidth": 1e6}, 'no link has a "capacity"'),
        ({"budget": [25]}, "a number of seconds"),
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
        plan_trees(load("ring:3"), 0, [1], Choices(f"{ALGORITHMS}:hangs", limit_time=True))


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


def test_a_lambda_and_a_closure_are_routings(graph):
    assert plan(graph, "a", ["b", "c"], routing=lambda graph, root, receivers: [("a", "b"), ("b", "c")])[0].cost == 15
    seeds = []

    def spanning(graph, root, receivers, seed):
        seeds.append(seed)
        return nx.minimum_spanning_tree(graph)

    active, *backups = plan(graph, "a", ["b", "c"], routing=spanning, protection="backup", seed=7)
    assert (active.cost, len(backups), seeds) == (11, 2, [7])
    with pytest.raises(RoutingError, match="<lambda> raised ZeroDivisionError"):
        plan(graph, "a", ["b"], routing=lambda *_: 1 / 0)


class Spy:
    """A routing function that keeps the links that it is shown."""

    def __init__(self):
        self.seen = []

    def __call__(self, graph, root, receivers, current):
        self.seen.append({"".join(sorted(ends)): data for *ends, data in graph.edges.data()})
        return current


def test_a_function_sees_the_delay_capacity_and_load_of_the_link_that_a_tree_would_take(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("from,to,weight,delay (us),capacity,load\na,b,5,1,1,1\na,b,2,300,1 Gb/s,2.5\nb,c,1,700,,")
    (tmp_path / "events.csv").write_text("0,join,c")
    spy = Spy()
    plan(read_topology(path), "a", ["c"], routing=spy)
    simulate(path, root="a", scenario=tmp_path / "events.csv", methods=spy)
    links = {
        "ab": {"weight": 2, "delay": 0.3, "capacity": 1000, "load": 2.5},
        "bc": {"weight": 1, "delay": 0.7, "load": 0},
    }
    assert spy.seen == [links, links]


def test_a_function_is_not_stopped_by_a_value_that_it_may_not_need():
    spy = Spy()
    plan(nx.Graph([("a", "b", {"capacity": "OC-48", "delay": 2})]), "a", ["b"], routing=spy)
    assert spy.seen == [{"ab": {"weight": 1, "delay": 2, "load": 0}}]


def test_in_an_experiment_a_function_sees_the_other_streams():
    spy = Spy()
    options = {"groups": 3, "receivers": 1, "runs": 1, "bandwidth": "3Mbps", "capacity": 5e7}
    simulate(nx.Graph([("a", "b")]), experiment="soni", methods=[spy], **options)
    assert {links["ab"]["capacity"] for links in spy.seen} == {50}
    assert max(links["ab"]["load"] for links in spy.seen) in (3, 6)  # by how the three streams are directed


def test_labels_and_kilometres_work_as_on_the_command_line():
    for polska in ("topohub:sndlib/polska", read_topology("topohub:sndlib/polska")):
        (tree,) = plan(polska, "Warsaw", ["Gdansk"], max_delay="20ms")
        assert (tree.cost, list(tree.delays.values())) == (273.93, [pytest.approx(273.93 * 5e-6)])
    assert len(plan(polska, 10, "all")[0].links) == 11
    with pytest.raises(InputError, match='did you mean "Gdansk"'):
        plan(polska, "Warsaw", ["Gdanks"])


def test_coordinates_go_with_the_graph(tmp_path):
    nodes = "node [ id a Longitude 0 Latitude 0 ] node [ id b Longitude 1 Latitude 0 ]"
    (tmp_path / "a.gml").write_text(f"graph [ {nodes} edge [ source a target b ] ]")
    assert plan(read_topology(tmp_path / "a.gml"), "a", ["b"], max_delay=1)[0].delays == {"b": pytest.approx(555e-6)}


def test_bandwidth_and_skew_work_as_on_the_command_line():
    graph = nx.Graph()
    graph.add_edge("a", "z", weight=1, delay=1, capacity=10, load=5)
    nx.add_path(graph, "abz", weight=1, delay=5, capacity=100)
    nx.add_path(graph, "acz", weight=2, delay=0.75, capacity=100)
    assert [plan(graph, "a", ["z"], bandwidth=rate)[0].cost for rate in (5e6, "6Mbps")] == [1, 2]
    with pytest.raises(InputError, match=r"'z' is refused: .* is full"):
        plan(graph, "a", ["z"], bandwidth="1Gbps")
    for max_skew, cost in ((None, 3), ("2ms", 5)):
        red, blue = plan(graph, "a", ["z"], protection="dual", max_skew=max_skew, budget=0.5)
        assert (red.cost + blue.cost, red.skewed, red.unprotected) == (cost, [], [])
    assert plan(nx.path_graph(2), 0, [1], protection="dual")[0].unprotected == [1]


def test_each_run_of_a_scenario_is_that_of_the_next_seed():
    graph = read_topology("waxman:15")
    options = {"scenario": "unstable", "methods": ["shortest", "greedy"], "ticks": 8}
    _, repeated = simulate(graph, runs=3, seed=5, **options)
    singles = [simulate(graph, seed=seed, **options)[1] for seed in (5, 6, 7)]
    costs = [row["mean_cost"] for row in singles]
    ratios = [row["relative_cost"] for row in singles]
    assert (len(set(costs)), singles[0]["cost_deviation"]) == (3, None)
    assert (repeated["run_costs"], repeated["mean_cost"], repeated["cost_deviation"]) == (
        costs,
        fmean(costs),
        stdev(costs),
    )
    assert (repeated["relative_cost"], repeated["relative_deviation"]) == (geometric_mean(ratios), stdev(ratios))


def test_debrouxs_experiment_adds_rows_over_all_scenarios():
    rows = simulate("waxman:15", experiment="debroux", methods=["shortest", lambda g, r, e, current: current], ticks=8)
    *each, overall = rows[1::2]
    assert (overall["scenario"], overall["method"], len(overall["run_costs"])) == ("all", "<lambda>", 9)
    assert overall["relative_cost"] == pytest.approx(geometric_mean(row["relative_cost"] for row in each))


def test_kotanis_experiment_counts_survivable_failures():
    """On a ring, the other way round covers every failure between the root and one receiver."""
    (row,) = simulate("ring:7", experiment="kotani", receivers=1, runs=4, methods="steiner-4")
    assert (row["valid"], row["covered_links"], row["backups"]) == (1, 1, 1)
    (row,) = simulate(nx.MultiGraph([(0, 1), (0, 1), (1, 2)]), experiment="kotani", receivers=2, methods="kotani")
    assert row["covered_links"] is None


def test_colombos_experiment_draws_a_graph_for_each_run():
    """These are the figures of docs/benchmarks.md."""
    rtf, sherpa = simulate("erdos:20,0.1", experiment="colombo", runs=100, methods=["rtf", "sherpa"])
    assert (rtf["protectable"], rtf["protected"], sherpa["protected"]) == (35, 29 / 35, 31 / 35)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experiment": "mine"}, 'unknown experiment "mine"'),
        ({"groups": 3}, "groups does not go with scenarios"),
        ({"experiment": "colombo", "min_gain": 0.1}, "min_gain does not go with colombo"),
        ({"experiment": "kotani", "receivers": 2, "methods": "rtf"}, "makes no backup trees"),
        ({"runs": 0}, "expected a whole number above 0"),
        ({"methods": "steiner@much"}, "is not a percentage"),
    ],
)
def test_bad_arguments_to_simulate(options, message):
    with pytest.raises(InputError, match=message):
        simulate("ring:5", **options)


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


def test_a_scenario_file_runs_through_the_engine_and_its_minimum_gain(tmp_path):
    (tmp_path / "net.csv").write_text("a,b,10\nb,c,5\nc,d,3\na,d,3")
    (tmp_path / "events.csv").write_text("Node;Tick;Event\nb;1;join\nc;2;JOIN\nc;4;leave\nb;5;leave")
    options = {"root": "a", "scenario": tmp_path / "events.csv", "budget": 60}
    rows = simulate(tmp_path / "net.csv", methods=["shortest", "greedy", "steiner"], optimum_every=1, **options)
    assert [row["costs"] for row in rows] == [[10, 16, 16, 10, 0], [10, 15, 15, 10, 0], [10, 11, 11, 10, 0]]
    assert [(row["swaps"], row["worst_over_optimum"]) for row in rows] == [(0, 16 / 11), (0, 15 / 11), (2, 1)]
    assert (rows[2]["relative_cost"], rows[2]["mean_impact"]) == (pytest.approx(42 / 52), (1 + 3 / 4) / 2)
    (by_option,) = simulate(tmp_path / "net.csv", methods="steiner", min_gain=0.1, **options)
    (by_name,) = simulate(tmp_path / "net.csv", methods="steiner@10%", **options)
    assert by_option["costs"] == by_name["costs"] == [10, 11, 11, 11, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,join,9", 'line 1, column "node": unknown node "9"'),
        ("1,jump,1", 'line 1, column "event": "jump" is neither join nor leave'),
        ("node,event,tick\n1,join,1\n,join,2", 'line 3, column "node": the cell is empty'),
        ("1,join,1,2", 'line 1, column 4: "2" has no heading'),
        ("tick,event\n1,join", 'no column is headed "node"'),
        ("-1,join,1", "not a whole"),
        ("", "no events"),
    ],
)
def test_a_bad_scenario_file(tmp_path, text, message):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(InputError, match=f"events.csv: .*{message}"):
        read_scenario(tmp_path / "events.csv", load("ring:3"), 0)
