import csv
import itertools
import json
import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.routing import routing_named
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.steiner.bound import is_plainly_cheapest
from mcastd.engine.algorithms.steiner.graph import weight_of
from mcastd.engine.algorithms.steiner.instance import Instance
from mcastd.engine.algorithms.steiner.moves import polish
from mcastd.engine.algorithms.steiner.search import cost_step
from mcastd.engine.algorithms.tree import Tree, impact
from mcastd.sim import plan
from mcastd.sim.loading import load
from tests.support.topologies import check_tree, fabrics, graph_of, topology_of


def search(topology, root, egresses, steps=10**9, current=None, seed=0, routing="steiner"):
    """The clock counts its own readings, so that no result depends on the machine."""
    request = Request(topology, root, frozenset(egresses), current, steps, seed)
    found = routing_named(routing).plan(request, itertools.count().__next__)
    check_tree(found.tree, topology)
    assert found.tree.egresses == set(egresses)
    return found.tree.cost(topology), found.lower_bound, found.tree


def brute_force(topology, terminals):
    graph = graph_of(topology)
    optional = sorted(graph.nodes - terminals)
    subsets = (subset for size in range(len(optional) + 1) for subset in itertools.combinations(optional, size))
    parts = (graph.subgraph([*terminals, *subset]) for subset in subsets)
    return min(nx.minimum_spanning_tree(part).size("weight") for part in parts if nx.is_connected(part))


@settings(max_examples=200)
@given(fabrics(st.integers(0, 3)))
def test_a_tree_that_is_plainly_the_cheapest_is_optimal(fabric):
    topology, egresses = fabric
    for some in (egresses, egresses[:1], egresses[:2]):
        if is_plainly_cheapest(tree := grow(Tree(0), some, topology), topology):
            assert tree.cost(topology) == brute_force(topology, {0, *some})


def test_a_tree_through_one_spine_is_plainly_the_cheapest():
    topology = topology_of([(leaf, spine, 1) for leaf in range(6) for spine in (6, 7)])
    assert is_plainly_cheapest(grow(Tree(0), [1, 2, 3], topology), topology)


@settings(max_examples=150)
@given(fabrics(st.integers(0, 9) | st.sampled_from([0.1, 1 / 3, 2.5, 1e6])), st.integers(0, 30))
def test_the_search_finds_and_proves_the_optimum_and_is_sound_whenever_it_is_stopped(fabric, steps):
    topology, egresses = fabric
    optimum = pytest.approx(brute_force(topology, {0, *egresses}))
    assert search(topology, 0, egresses)[:2] == (optimum, optimum)
    greedy = grow(Tree(0), egresses, topology)
    cost, bound, _ = search(topology, 0, egresses, steps, greedy)
    assert bound <= optimum.expected + 1e-6
    assert cost <= greedy.cost(topology) + 1e-6


@pytest.mark.parametrize("seed", range(24))
def test_the_search_agrees_with_integer_programming_where_reductions_do_not_help(seed):
    chance = random.Random(seed)
    shape = [nx.grid_2d_graph(6, 6), nx.hypercube_graph(5), nx.random_regular_graph(5, 30, seed)][seed % 3]
    graph = nx.convert_node_labels_to_integers(shape)
    weight = [lambda: 1, lambda: chance.randint(100, 110), lambda: chance.uniform(1, 2), lambda: chance.randint(0, 3)]
    nx.set_edge_attributes(graph, {edge: weight[seed % 4]() for edge in graph.edges}, "weight")
    root, *receivers = chance.sample(sorted(graph), 9)
    optimum = pytest.approx(plan(graph, root, receivers, routing="exact")[0].cost)
    topology = topology_of(graph.edges(data="weight"))
    assert search(topology, root, receivers, seed=seed)[:2] == (optimum, optimum)
    for steps in (20, 100, 400):
        assert search(topology, root, receivers, steps, seed=seed)[1] <= optimum.expected + 1e-6


def test_every_real_case_is_solved_with_a_proof(shared):
    for path in sorted((shared / "cases").glob("*.json")):
        network = json.loads(path.read_text())
        topology = topology_of(network["edges"])
        for case in network["cases"]:
            assert search(topology, case["root"], case["receivers"])[:2] == (case["optimum"],) * 2


def test_steinlib_within_a_fixed_number_of_steps(shared):
    found = known = 0
    for row in csv.DictReader((shared / "steiner" / "optima.csv").read_text().splitlines()):
        network = load(str(shared / "steiner" / row["file"]))
        cost, bound, _ = search(network.topology, network.terminals[0], network.terminals, steps=10_000)
        assert bound <= int(row["optimum"]) <= cost
        found += cost
        known += int(row["optimum"])
    assert found / known <= 1.002


def test_a_seed_repeats_its_tree_and_an_optimal_tree_is_kept():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 8))
    topology = topology_of((a, b, 1) for a, b in graph.edges)
    egresses = range(5, 64, 7)
    trees = [search(topology, 0, egresses, seed=seed)[2] for seed in (1, 1, 2, 3, 4)]
    assert trees[0] == trees[1]
    assert any(tree != trees[0] for tree in trees)
    assert search(topology, 0, egresses, current=trees[0], seed=9)[2] == trees[0]


@pytest.mark.parametrize(
    ("edges", "start", "cost"),
    [
        pytest.param([(0, 3, 3), (3, 1, 3), (0, 4, 2), (4, 1, 2), (1, 2, 1)], [3], 5, id="key path"),
        pytest.param([(0, 1, 5), (1, 2, 5), (3, 0, 3), (3, 1, 3), (3, 2, 3)], [], 9, id="junction in"),
        pytest.param([(0, 1, 5), (1, 2, 5), (3, 0, 4), (3, 1, 4), (3, 2, 4)], [3], 10, id="junction out"),
    ],
)
def test_each_move(edges, start, cost):
    graph = nx.Graph((a, b, {"weight": weight}) for a, b, weight in edges)
    plain = {a: {b: edge["weight"] for b, edge in near.items()} for a, near in graph.adjacency()}
    assert weight_of(polish(plain, {0, 1, 2, *start}, {0, 1, 2}, lambda: False)) == cost


def test_cost_steps():
    assert [cost_step(weights) for weights in ([4, 6], [1.5, 2], [0.1, 0.3], [1 / 3, 1], [0])] == [2, 0.5, 0.1, 0, 0]


@given(fabrics())
def test_shortest_gives_each_egress_its_shortest_path_whether_planned_or_grafted(fabric):
    topology, egresses = fabric
    planned = search(topology, 0, egresses, routing="shortest")[2]
    grafted = Tree(0)
    for egress in egresses:
        grafted = routing_named("shortest").grow(grafted, [egress], topology)
    distances = nx.single_source_dijkstra_path_length(graph_of(topology), 0)
    assert grafted == planned
    assert [planned.serving([egress]).cost(topology) for egress in egresses] == [distances[e] for e in egresses]


def test_impact_counts_the_switches_whose_outputs_change():
    topology = topology_of([(0, 1, 1), (1, 2, 3), (1, 3, 2), (3, 2, 2)])
    assert impact(grow(Tree(0), [2, 3], topology), grow(Tree(0), [3, 2], topology)) == 2 / 4


def test_removing_long_edges_of_a_dense_graph_stops_soon_after_time_is_up():
    chance = random.Random(0)
    size = 200
    graph = {node: {} for node in range(size)}
    for a, b in itertools.combinations(graph, 2):
        graph[a][b] = graph[b][a] = chance.uniform(1, 100)
    instance = Instance(graph, set(range(20)))
    left = []

    def note():
        left.append(sum(map(len, graph.values())) // 2)
        return False

    instance.remove_long_edges(note)
    note()
    assert left[-1] < left[0] / 10
    assert max(before - after for before, after in itertools.pairwise(left)) < left[0] / 5
