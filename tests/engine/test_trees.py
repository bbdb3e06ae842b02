import json
from statistics import mean

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from mcastd.engine.algorithms.backups.following import follow
from mcastd.engine.algorithms.graft import grow, repair
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.tags import Tags
from tests.support.topologies import check_tree, fabrics, graph_of, topology_of


@given(fabrics())
def test_a_graft_adds_the_cheapest_path_and_a_prune_undoes_it(fabric):
    topology, egresses = fabric
    tree = Tree(0)
    graph = graph_of(topology)
    for egress in egresses:
        grown = grow(tree, [egress], topology)
        check_tree(grown, topology)
        distance = nx.multi_source_dijkstra_path_length(graph, {0, *tree.uplinks})[egress]
        assert grown.cost(topology) - tree.cost(topology) == distance
        assert grown.serving(grown.egresses - {egress}) == tree
        tree = grown


@given(fabrics(), st.data())
def test_a_repair_serves_whoever_has_a_path_and_leaves_other_branches_alone(fabric, data):
    topology, egresses = fabric
    tree = grow(Tree(0), egresses, topology)
    failed = data.draw(st.sampled_from(sorted(topology.weights)))
    after = topology.without_links([failed])
    repaired = repair(tree, after)
    graph = graph_of(after)
    graph.add_node(0)
    check_tree(repaired, after)
    assert repaired.egresses == set(egresses) & nx.node_connected_component(graph, 0)
    for egress in egresses:
        if not (path := tree.serving([egress])).uses(failed):
            assert repaired.serving([egress]) == path


@given(fabrics())
def test_a_backup_shares_nothing_where_that_is_possible(fabric):
    topology, egresses = fabric
    active = grow(Tree(0), egresses, topology)
    backup = follow(Tree(0), active, topology)
    rest = topology.without_links(active.links)
    check_tree(backup, topology)
    assert backup.egresses == active.egresses
    if grow(Tree(0), egresses, rest).egresses == active.egresses:
        assert not any(map(backup.uses, active.links))
    smaller = active.serving(active.egresses - {egresses[0]})
    assert follow(backup, smaller, topology) == backup.serving(backup.egresses - {egresses[0]})


def test_no_graft_passes_or_attaches_at_a_switch_that_can_take_no_change():
    topology = topology_of([(0, 1, 1), (1, 2, 1), (0, 3, 5), (3, 2, 5)])
    tree = grow(Tree(0), [1], topology)
    assert list(grow(tree, [2], topology.with_disconnected([1])).uplinks) == [1, 3, 2]
    assert grow(tree, [2], topology.with_disconnected([1, 3])) is tree


def test_tags_wrap_around_and_skip_those_in_use():
    tags = Tags(0xFFFFFE)
    fresh = [tags.fresh({bytes.fromhex("0e6d63000000")}).hex() for _ in range(2)]
    assert fresh == ["0e6d63ffffff", "0e6d63000001"]


def test_greedy_trees_on_real_networks_lie_between_the_optimum_and_shortest_paths(shared):
    greedy = []
    shortest = []
    for path in sorted((shared / "cases").glob("*.json")):
        network = json.loads(path.read_text())
        topology = topology_of(network["edges"])
        for case in network["cases"]:
            tree = grow(Tree(case["root"]), case["receivers"], topology)
            assert tree.egresses == set(case["receivers"])
            greedy.append(tree.cost(topology) / case["optimum"])
            shortest.append(case["spt_cost"] / case["optimum"])
    assert min(greedy) >= 1
    assert mean(greedy) < 1.08 < mean(shortest)
