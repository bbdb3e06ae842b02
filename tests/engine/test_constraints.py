"""Trees under a delay bound and full links, against brute force."""

import itertools
import random
from math import inf

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from mcastd.engine.algorithms.backups.sets import choose_backups
from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.routing import BUILT_IN, constraint_repair
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.tree import Tree
from tests.support.topologies import check_tree, fabrics


def some_constraints(topology, seed):
    chance = random.Random(seed)
    full = frozenset(link for link in topology.weights if chance.random() < 0.15)
    return Constraints(
        full, chance.choice([3, 6, 10, 15, inf]), {link: chance.randint(1, 5) for link in topology.weights}
    )


def paths_within(topology, constraints, end):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(topology.into)
    graph.add_edges_from((k.tail, k.head, k, {}) for k in topology.weights if k not in constraints.full)
    paths = ([key for *_, key in path] for path in nx.all_simple_edge_paths(graph, 0, end)) if end else [[]]
    return [path for path in paths if sum(constraints.delays[link] for link in path) <= constraints.max_delay]


def ticks():
    return itertools.count(step=1e-5).__next__


@given(fabrics(), st.integers())
def test_a_first_graft_is_the_cheapest_path_within_the_constraints(fabric, seed):
    topology, (end, *_) = fabric
    constraints = some_constraints(topology, seed)
    tree = grow(Tree(0), [end], topology, constraints)
    costs = [sum(map(topology.weights.get, p)) for p in paths_within(topology, constraints, end)]
    assert ([tree.cost(topology)] if tree.egresses else []) == sorted(costs)[:1]


@given(fabrics(), st.integers(), st.sampled_from(sorted(BUILT_IN)))
def test_every_policy_serves_all_who_can_be_served_and_so_do_its_backups(fabric, seed, routing):
    topology, egresses = fabric
    constraints = some_constraints(topology, seed)
    request = Request(topology, 0, frozenset(egresses), None, 0.01, 0, constraints=constraints)
    tree = constraint_repair.plan(BUILT_IN[routing], request, ticks()).tree
    check_tree(tree, topology)
    assert constraints.allow(tree)
    assert tree.egresses == {end for end in egresses if paths_within(topology, constraints, end)}
    for backup in choose_backups(request._replace(current=tree, egresses=tree.egresses), routing, 4, ticks()):
        check_tree(backup, topology)
        assert (backup.egresses, constraints.late(backup)) == (tree.egresses, [])
