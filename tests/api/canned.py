"""A fabric of any size as the page's routes describe it, with no controller behind them."""

import random
from itertools import pairwise

import networkx as nx

from mcastd.api.server import Kind, Route

_GIGABIT = 10**9


def leaf_spine():
    return nx.Graph((f"spine{spine}", f"leaf{leaf}") for spine in range(1, 9) for leaf in range(1, 193))


def sparse():
    """Like a carrier's: a spanning tree of near neighbours, and some more of the short links."""
    near = nx.random_geometric_graph(200, 0.15, seed=4)
    graph = nx.Graph(nx.bfs_tree(near, 0).edges)
    graph.add_edges_from(random.Random(1).sample(sorted(near.edges), 130))
    return nx.relabel_nodes(graph, lambda node: f"pop{node}")


def routes(graph, streams, parts=("a",)):
    chance = random.Random(1)
    root, *egresses = chance.sample(sorted(graph, key=graph.degree)[:180], 9)
    active = _tree("active", graph, root, egresses)
    apart = nx.Graph(graph)
    nx.set_edge_attributes(apart, {tuple(link): 50 for link in active["links"]}, "weight")
    chosen = {
        **_brief(0, root),
        **dict.fromkeys(("bandwidth_bps", "paired_with")),
        **{key: [] for key in ("refused_by", "disconnected")},
        "routing": "steiner",
        "protection": "backup",
        "coverage": {"links": dict.fromkeys(("covered", "total"), len(active["links"]))},
        "egresses": [{"switch": name, "ports": ["eth2"], "reached": True, "refused": []} for name in egresses],
        "trees": [active, _tree("backup", apart, root, egresses)],
    }
    answers = {
        "status": {"role": "active", "cluster": None, "version": "1", "settled": True},
        "switches": [{"name": name, "dpid": "0x1", "connected": True, "peer": "peer"} for name in graph],
        "links": [_link(a, b, chance, index) for index, (a, b) in enumerate(graph.edges)],
        "streams/brief": [_brief(number, root) | {"part": part} for number in range(streams) for part in parts],
        "streams": [chosen | {"part": part, "port": f"entry{index}"} for index, part in enumerate(parts)],
    }
    found = {f"/v1/{name}": Route(Kind.VIEW, giving(value)) for name, value in answers.items()}
    return found | {"/v1/events/stream": Route(Kind.EVENTS, giving(list))}


def giving(value):
    async def handle(request):
        return value

    return handle


def _brief(number, root):
    group = f"239.1.{number // 250}.{number % 250 + 1}"
    return {"source": "10.0.0.1", "group": group, "vlan": None, "root": root, "state": "forwarding", "rate_bps": 8e6}


def _link(a, b, chance, index):
    return {
        "a": a,
        "a_port": f"to-{b}",
        "b": b,
        "b_port": f"to-{a}",
        "up": index != 100,
        "drained": index == 150,
        "held_s": 0,
        "weight": 1,
        "risks": [],
        "capacity_bps": _GIGABIT,
        "load_bps": [min(1, chance.expovariate(7)) * _GIGABIT, 0],
    }


def _tree(role, graph, root, egresses):
    paths = nx.single_source_dijkstra_path(graph, root)
    links = list(dict.fromkeys(link for egress in egresses for link in pairwise(paths[egress])))
    return {"role": role, "cost": len(links), "links": links, "ports": [f"to-{child}" for _, child in links]}
