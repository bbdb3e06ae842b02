"""The search for a way round a link, against networkx."""

import random

import networkx as nx
import pytest

from mcastd.engine.algorithms.detour import way_round
from mcastd.model.topology import Link, Topology


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_the_lightest_way_round_or_that_there_is_none(seed):
    chance = random.Random(seed)
    graph = nx.gnm_random_graph(12, chance.randint(12, 30), seed=seed)
    for a, b in graph.edges():
        graph[a][b]["weight"] = chance.choice([1, 1, 2, 5])
    topology = Topology().with_links((Link(a, b, b, a), weight) for a, b, weight in graph.edges(data="weight"))
    for link in topology.weights:
        rest = nx.restricted_view(graph, [], [(link.tail, link.head)])
        path = way_round(link, topology, lambda hop: True)
        if not nx.has_path(rest, link.tail, link.head):
            assert path is None
            continue
        assert [hop.tail for hop in path] + [link.head] == [link.tail] + [hop.head for hop in path]
        assert sum(map(topology.weights.get, path)) == nx.dijkstra_path_length(rest, link.tail, link.head)
