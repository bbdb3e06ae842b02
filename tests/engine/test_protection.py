"""Risks and sets of backups, against brute force."""

import itertools
import json
from statistics import median

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcastd.engine.algorithms.backups.risks import behind, coverage, covered, cut_off, links_of, risks_of
from mcastd.engine.algorithms.backups.sets import choose_backups
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.tree import Tree
from tests.support.topologies import check_tree, fabrics, graph_of, topology_of


@st.composite
def risky_trees(draw):
    topology, egresses = draw(fabrics())
    names = st.lists(st.sampled_from("abc"), max_size=1)
    topology = topology.with_risks((link, draw(names)) for link in topology.weights if link.tail < link.head)
    return grow(Tree(0), egresses, topology), topology


def backups_of(active, topology, most=4, routing="steiner", closed=()):
    request = Request(topology, active.root, active.egresses, active, 0.025, 0)
    ticks = itertools.count(step=1e-5)
    return choose_backups(request, routing, most, lambda: next(ticks), closed)


def without(risk, topology):
    return topology.without_links(links_of(risk, topology))


@given(risky_trees())
def test_who_is_behind_each_risk_and_who_is_cut_off(drawn):
    active, topology = drawn
    exposed = behind(active, topology)
    fatal = cut_off(active, topology)
    for risk in [*topology.risks, *active.uplinks, *(link.canonical() for link in topology.weights)]:
        rest = without(risk, topology)
        others = active.egresses - {risk}
        graph = graph_of(rest)
        graph.add_node(0)
        assert exposed.get(risk, set()) == {e for e in others if not active.serving([e]).is_intact(rest)}
        assert fatal.get(risk, set()) == others - nx.node_connected_component(graph, 0)


@given(risky_trees(), st.sampled_from(["steiner", "shortest"]))
def test_enough_backups_avoid_every_survivable_failure_and_each_is_needed(drawn, routing):
    active, topology = drawn
    backups = backups_of(active, topology, 16, routing)
    fatal = cut_off(active, topology)
    for risk in risks_of(active, topology):
        assert any(backup.is_intact(without(risk, topology)) for backup in backups) == (risk not in fatal)
    for backup in backups:
        check_tree(backup, topology)
        assert backup.egresses == active.egresses
        others = [other for other in backups if other is not backup]
        assert covered(active, others, topology) < covered(active, backups, topology)


@given(risky_trees())
def test_one_backup_is_used_where_one_is_enough(drawn):
    active, topology = drawn
    survivable = [risk for risk in risks_of(active, topology) if risk not in cut_off(active, topology)]
    rest = topology.without_links([link for risk in survivable for link in links_of(risk, topology)])
    if survivable and grow(Tree(0), active.egresses, rest).egresses == active.egresses:
        assert len(backups_of(active, topology)) == 1


@pytest.mark.parametrize("most", [1, 4, 7])
def test_on_a_ring_full_of_viewers_each_backup_covers_one_link(most):
    topology = topology_of([(node, (node + 1) % 8, 1) for node in range(8)])
    active = grow(Tree(0), range(8), topology)
    assert coverage(active, backups_of(active, topology, most), topology)["links"] == (most, 7, 7)


def test_links_come_before_switches():
    """Round switch 2 there is only a path that uses both of the other links."""
    topology = topology_of([(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1), (1, 3, 9), (0, 2, 9), (2, 4, 9)])
    active = grow(Tree(0), [4], topology)
    one, two = (coverage(active, backups_of(active, topology, most), topology) for most in (1, 2))
    assert (one["links"], one["switches"], two["switches"]) == ((4, 4, 4), (2, 3, 3), (3, 3, 3))


def test_no_backup_crosses_a_switch_that_can_take_no_entry():
    topology = topology_of([(0, 1, 1), (0, 2, 1), (2, 1, 1), (0, 3, 2), (3, 1, 2), (0, 4, 3), (4, 1, 3)])
    active = grow(Tree(0), [1], topology)
    assert [list(tree.uplinks) for tree in backups_of(active, topology.with_disconnected([2]), closed=[3])] == [[4, 1]]
    assert backups_of(active, topology, closed=[1]) == []


def test_four_backups_cover_real_networks(shared):
    done = 0
    possible = 0
    costs = []
    for path in sorted((shared / "cases").glob("*.json")):
        network = json.loads(path.read_text())
        number = {name: n for n, name in enumerate(dict.fromkeys(end for e in network["edges"] for end in e[:2]))}
        topology = topology_of([(number[a], number[b], weight) for a, b, weight in network["edges"]])
        for case in (case for case in network["cases"] if len(case["receivers"]) <= 60):
            active = grow(Tree(number[case["root"]]), [number[name] for name in case["receivers"]], topology)
            backups = backups_of(active, topology)
            links = coverage(active, backups, topology)["links"]
            done += links.covered
            possible += links.survivable
            costs += [backup.cost(topology) / active.cost(topology) for backup in backups]
    assert (done / possible >= 0.995, median(costs) <= 1.5) == (True, True)
