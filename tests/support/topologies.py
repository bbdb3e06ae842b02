import networkx as nx
from hypothesis import strategies as st

from mcastd.model.topology import Link, Topology

SMALL_WEIGHTS = st.integers(1, 9)


def topology_of(edges):
    """Each edge is (a, b, weight). Both of its ports get its index as their number."""
    return Topology().with_links((Link(a, index, b, index), weight) for index, (a, b, weight) in enumerate(edges))


def graph_of(topology):
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from((k.tail, k.head, w) for k, w in topology.weights.items() if k == k.canonical())
    return graph


@st.composite
def fabrics(draw, weights=SMALL_WEIGHTS):
    """A connected topology whose switches count from 0, and some of its switches in random order."""
    size = draw(st.integers(2, 12))
    switches = st.integers(0, size - 1)
    edges = [(draw(st.integers(0, switch - 1)), switch, draw(weights)) for switch in range(1, size)]
    edges += [
        edge for edge in draw(st.lists(st.tuples(switches, switches, weights), max_size=15)) if edge[0] != edge[1]
    ]
    return topology_of(edges), draw(st.lists(switches, min_size=1, unique=True))


def check_tree(tree, topology):
    reached = {tree.root}
    for head, link in tree.uplinks.items():
        assert link in topology.weights
        assert link.tail in reached
        assert link.head == head not in reached
        reached.add(head)
    assert reached >= tree.egresses >= reached - {tree.root} - {link.tail for link in tree.links}
