"""Trees under a delay bound and full links, against brute force."""

import itertools
import random
from math import inf

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from mcastd.engine.graft import grow
from mcastd.engine.protection.sets import choose_backups
from mcastd.engine.routing import BUILT_IN, obeying
from mcastd.engine.routing.interface import Request
from mcastd.engine.terms import Terms
from mcastd.engine.tree import Tree
from tests.support.topologies import check_tree, fabrics


def some_terms(topology, seed):
    chance = random.Random(seed)
    full = frozenset(link for link in topology.weights if chance.random() < 0.15)
    return Terms(full, chance.choice([3, 6, 10, 15, inf]), {link: chance.randint(1, 5) for link in topology.weights})


def paths_within(topology, terms, end):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(topology.into)
    graph.add_edges_from((k.tail, k.head, k, {}) for k in topology.weights if k not in terms.full)
    paths = ([key for *_, key in path] for path in nx.all_simple_edge_paths(graph, 0, end)) if end else [[]]
    return [path for path in paths if sum(terms.delays[link] for link in path) <= terms.max_delay]


def ticks():
    return itertools.count(step=1e-5).__next__


@given(fabrics(), st.integers())
def test_a_first_graft_is_the_cheapest_path_within_the_terms(fabric, seed):
    topology, (end, *_) = fabric
    terms = some_terms(topology, seed)
    tree, costs = (
        grow(Tree(0), [end], topology, terms),
        [sum(map(topology.weights.get, p)) for p in paths_within(topology, terms, end)],
    )
    assert ([tree.cost(topology)] if tree.egresses else []) == sorted(costs)[:1]


@given(fabrics(), st.integers(), st.sampled_from(sorted(BUILT_IN)))
def test_every_policy_serves_all_who_can_be_served_and_so_do_its_backups(fabric, seed, routing):
    topology, egresses = fabric
    terms = some_terms(topology, seed)
    request = Request(topology, 0, frozenset(egresses), None, 0.01, 0, terms=terms)
    tree = obeying.plan(BUILT_IN[routing], request, ticks()).tree
    check_tree(tree, topology)
    assert terms.allow(tree)
    assert tree.egresses == {end for end in egresses if paths_within(topology, terms, end)}
    for backup in choose_backups(request._replace(current=tree, egresses=tree.egresses), routing, 4, ticks()):
        check_tree(backup, topology)
        assert (backup.egresses, terms.late(backup)) == (tree.egresses, [])
