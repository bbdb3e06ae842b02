"""Routing functions as users might write them."""

import os
import sys
import time
from pathlib import Path

import networkx as nx


def fewest_hops(graph, root, receivers):
    print("thinking")
    paths = nx.shortest_path(graph, root)
    graph.clear()
    return [edge for receiver in receivers for edge in nx.utils.pairwise(paths[receiver])]


def spanning(graph, root, receivers):
    return nx.minimum_spanning_tree(graph)


def cyclic(graph, root, receivers):
    return graph


def incomplete(graph, root, receivers):
    return []


def invented(graph, root, receivers):
    return [(root, "nowhere")]


def endless(graph, root, receivers):
    while True:
        yield root, root


def forgetful(graph, root, receivers):
    pass


def raises(graph, root, receivers):
    return 1 / 0


def exits(graph, root, receivers):
    sys.exit(3)


def crashes(graph, root, receivers):
    os._exit(9)


def hangs(graph, root, receivers):
    Path("/proc/self/comm").write_text("hanging")
    time.sleep(120)
