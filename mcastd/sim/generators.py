"""Topologies for users who have no file: `ring:N`, `leaf-spine:LxS`, `waxman:N`, `topohub:KEY` and others."""

import re
from itertools import pairwise
from math import dist, exp
from random import Random
from typing import Any

from mcastd.sim.draft import MAX_LINKS, Draft
from mcastd.sim.errors import InputError, import_extra
from mcastd.sim.places import FIBRE_DELAY

KINDS = ("ring", "leaf-spine", "waxman", "brite", "erdos", "random", "topohub")
_MAX_NODES = 2000  # a Waxman graph takes time in the square of this


def generate(kind: str, size: str, seed: int) -> Draft:
    import networkx as nx

    if kind == "topohub":
        return _topohub(size)
    if kind == "erdos":
        return _erdos(size, Random(seed))
    pattern, example = (r"(\d{1,9})x(\d{1,9})", "16x4") if kind == "leaf-spine" else (r"(\d{1,9})", "50")
    counts = [int(count) for count in found.groups()] if (found := re.fullmatch(pattern, size)) else [0]
    if min(counts) < 1 or not 3 <= sum(counts) <= _MAX_NODES:
        raise InputError(f"expected 3 to {_MAX_NODES:,} nodes, like {kind}:{example}")

    chance, nodes = Random(seed), counts[0]
    graph: nx.Graph[Any]
    if kind == "ring":
        graph = nx.cycle_graph(nodes)
    elif kind == "leaf-spine":
        graph = nx.Graph((f"leaf{a + 1}", f"spine{b + 1}") for a in range(counts[0]) for b in range(counts[1]))
    elif kind == "brite":
        graph = _brite(nodes, chance)
    elif kind == "random":
        graph = _connected(nx.gnm_random_graph(nodes, 2 * nodes, seed=chance))
        nx.set_edge_attributes(graph, {edge: chance.randint(1, 100) for edge in graph.edges}, "weight")
    else:  # these parameters keep the mean degree near 4 at any size
        graph = _connected(nx.waxman_graph(nodes, beta=0.9, alpha=0.7 / nodes**0.5, seed=chance))
        for node in graph.nodes.values():
            node["x"], node["y"] = node["pos"]
        for a, b, edge in graph.edges(data=True):
            edge["weight"] = max(1, round(1000 * dist(graph.nodes[a]["pos"], graph.nodes[b]["pos"])))
    return Draft.of(graph)


def _erdos(size: str, chance: Random) -> Draft:
    """Colombo et al.'s graphs. Their classes of link are not published: here a cheap link is a long one."""
    import networkx as nx

    found = re.fullmatch(r"(\d{1,9}),(0?\.\d{1,9})", size)
    if not found or not 3 <= int(found[1]) <= _MAX_NODES or int(found[1]) ** 2 * float(found[2]) > MAX_LINKS:
        raise InputError(f"expected 3 to {_MAX_NODES:,} nodes and the chance of a link, like erdos:800,0.002")
    graph = nx.fast_gnp_random_graph(int(found[1]), float(found[2]), seed=chance)
    parts = [sorted(part) for part in nx.connected_components(graph)]
    chance.shuffle(parts)
    for part in parts[1:]:
        graph.add_edge(chance.choice(parts[0]), chance.choice(part))
        parts[0] += part
    for _, _, link in graph.edges(data=True):
        link["weight"], least, most = chance.choice([(1, 5, 10), (5, 2, 5), (10, 1, 2)])
        link["delay"] = round(chance.uniform(least, most), 2)
    return Draft.of(graph)


def _brite(nodes: int, chance: Random) -> Any:
    """Waxman's rule as BRITE applies it: each node brings three links, and near nodes are likelier to get them."""
    import networkx as nx

    graph: nx.Graph[int] = nx.empty_graph(nodes)
    places = [(chance.random(), chance.random()) for _ in graph]
    for node in reversed(range(nodes)):
        for _ in range(3):
            free = [other for other in range(nodes) if other != node and other not in graph[node]]
            if others := [other for other in free if other < node] or free:
                odds = [exp(-dist(places[node], places[other]) / (0.2 * 2**0.5)) for other in others]
                graph.add_edge(node, chance.choices(others, odds)[0], weight=1)
    return graph


def _connected(graph: Any) -> Any:
    import networkx as nx

    graph.add_edges_from(pairwise([min(part) for part in nx.connected_components(graph)]))
    return graph


def _topohub(key: str) -> Draft:
    topohub = import_extra("topohub", "research")
    try:
        data = topohub.get(key) if re.fullmatch(r"[\w-]+(/[\w-]+)+", key) else {}
        nodes, edges = data["nodes"], data["edges"]
    except KeyError:
        raise InputError("topohub has no such topology; its keys look like sndlib/polska or topozoo/Abilene") from None
    draft = Draft(notes=["each link weighs its length in kilometres, and has the delay of that much fibre"])
    for node in nodes:
        draft.add_node(node["id"], {"name": node.get("name"), **dict(zip("xy", node.get("pos", ()), strict=False))})
    for edge in edges:
        delay_ms = round(1000 * FIBRE_DELAY * edge["dist"], 6)
        draft.add_link(edge["source"], edge["target"], {"weight": edge["dist"], "delay": delay_ms})
    return draft
