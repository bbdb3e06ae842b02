"""Pairs of trees, against networkx and brute force."""

import itertools
import random
from math import inf

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.disjoint.problem import Goal, Side
from mcastd.engine.algorithms.disjoint.search import search
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.sim.baselines.colombo import iterative_sherpa, red_tree_first
from tests.engine.test_constraints import paths_within, ticks
from tests.support.topologies import check_tree, fabrics, graph_of, topology_of


def goal_of(egresses, constraints=None, **options):
    side = Side(0, frozenset(egresses), constraints or Constraints())
    return Goal((side, side), [(end, end) for end in egresses], **options)


def cables(path):
    return {link.canonical() for link in path}


def shared(trees, end):
    return cables(trees[0].path_to(end)) & cables(trees[1].path_to(end))


def separates(topology, a, b, cable=None, switch=None):
    graph = graph_of(topology.without_links([cable] if cable else []))
    graph.add_nodes_from((a, b))
    graph.remove_nodes_from([switch])
    return not nx.has_path(graph, a, b)


def tight_constraints(topology, egresses, seed, slack):
    chance = random.Random(seed)
    delays = {link: chance.randint(1, 5) for link in topology.weights}  # the two directions differ
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from((link.tail, link.head, delay) for link, delay in delays.items())
    return Constraints(
        max_delay=slack + max(map(nx.shortest_path_length(graph, 0, weight="weight").get, egresses)), delays=delays
    )


@settings(max_examples=200)
@given(fabrics(st.integers(0, 9)), st.booleans(), st.integers())
def test_with_no_bound_and_no_time_paths_share_only_what_they_must(fabric, by_switch, seed):
    topology, egresses = fabric
    trees = search(topology, goal_of(egresses, by_switch=by_switch), None, 0, seed, ticks())
    for tree in trees:
        check_tree(tree, topology)
        assert tree.egresses == set(egresses)
    for end in egresses:
        assert all(separates(topology, 0, end, cable) for cable in shared(trees, end))
        both = set.intersection(*({link.tail for link in tree.path_to(end)[1:]} for tree in trees))
        assert not by_switch or all(separates(topology, 0, end, switch=switch) for switch in both)


@given(fabrics(), st.integers(0, 11))
def test_two_roots_share_only_links_that_cut_off_both(fabric, root):
    topology, egresses = fabric
    root %= len(topology.into)
    sides = Side(0, frozenset(egresses)), Side(root, frozenset(egresses))
    trees = search(topology, Goal(sides, [(e, e) for e in egresses], two_streams=True), None, 0, 0, ticks())
    for end in egresses:
        assert all(separates(topology, start, end, cable) for cable in shared(trees, end) for start in (0, root))


@given(fabrics())
def test_suurballes_two_paths_are_the_best_two(fabric):
    topology, (end, *_) = fabric
    paths = paths_within(topology, Constraints(delays=dict.fromkeys(topology.weights, 0)), end)[:150]

    def score(a, b):
        return len(cables(a) & cables(b)), sum(topology.weights[link] for link in (*a, *b))

    found = disjoint_paths(end, {0}, topology, topology.weights.get, False)
    assert score(*found) <= min(score(a, b) for a, b in itertools.combinations_with_replacement(paths, 2))
    assert all(a.head == b.tail for path in found for a, b in itertools.pairwise(path))


@given(fabrics(), st.integers(), st.integers(0, 6), st.booleans(), st.sampled_from([0, 2, inf]))
def test_under_bounds_both_trees_are_always_valid(fabric, seed, slack, by_switch, skew):
    topology, egresses = fabric
    constraints = tight_constraints(topology, egresses, seed, slack)
    goal = goal_of(egresses, constraints, by_switch=by_switch, max_skew=skew)
    ours = search(topology, goal, None, 0.003, seed, ticks())
    for tree in (*ours, *red_tree_first(topology, goal, seed), *iterative_sherpa(topology, goal, seed)):
        check_tree(tree, topology)
        assert tree.egresses == set(egresses)
        assert all(sum(map(constraints.delays.get, tree.path_to(end))) <= constraints.max_delay for end in egresses)
    for end in egresses:
        red, blue = (sum(map(constraints.delays.get, tree.path_to(end))) for tree in ours)
        assert abs(red - blue) <= skew


@pytest.mark.parametrize("seed", range(40))
def test_as_many_are_protected_as_by_brute_force_at_nearly_its_cost(seed):
    chance = random.Random(seed)
    edges = [(chance.randrange(node), node) for node in range(1, 7)] + [chance.sample(range(7), 2) for _ in range(4)]
    topology = topology_of([(a, b, chance.randint(1, 9)) for a, b in edges])
    egresses = chance.sample(range(1, 7), 3)
    constraints = tight_constraints(topology, egresses, seed, chance.choice([0, 3, 8]))
    choices = itertools.product(*(paths_within(topology, constraints, end) for end in egresses))
    trees = [
        paths for paths in choices if len({k.head for p in paths for k in p}) == len({k for p in paths for k in p})
    ]

    def score(red, blue):
        counts = [len(cables(a) & cables(b)) for a, b in zip(red, blue, strict=True)]
        extra = [count - least for count, least in zip(counts, floor, strict=True)]
        cost = sum(topology.weights[link] for paths in (red, blue) for link in {k for path in paths for k in path})
        return sum(map(bool, counts)), sum(map(bool, extra)), sum(extra), cost

    floor = [sum(separates(topology, 0, end, cable) for cable in cables(topology.weights)) for end in egresses]
    best = min(score(*pair) for pair in itertools.combinations_with_replacement(trees, 2))
    found = search(topology, goal_of(egresses, constraints), None, 0.05, 0, ticks())
    ours = score(*([tree.path_to(end) for end in egresses] for tree in found))
    assert ours[:3] == best[:3]
    assert ours[3] <= 1.1 * best[3]


def test_shared_risks_and_narrow_links_are_kept_apart():
    topology = topology_of([(0, 1, 1), (0, 1, 1), (0, 2, 5), (2, 1, 5), (1, 3, 1)])
    first, second, *_, last = sorted(cables(topology.weights), key=lambda link: link.tail_port)
    ducted = topology.with_risks([(first, ["duct"]), (second, ["duct"])])
    assert sorted(tree.cost(ducted) for tree in search(ducted, goal_of([1]), None, 0.01, 0, ticks())) == [1, 10]
    trees = search(topology, goal_of([1, 3], narrow=frozenset([last])), None, 0.01, 0, ticks())
    assert sorted(sorted(tree.egresses) for tree in trees) == [[1], [1, 3]]
