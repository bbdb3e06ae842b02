"""A fabric of any size as the page's routes describe it, with no controller behind them."""

import asyncio
import random
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus
from itertools import pairwise

import networkx as nx

from mcastd.api.server import Kind, RequestError, Route

_GIGABIT = 10**9


def ring(names=("s1", "s2", "s3", "s4", "s5")):
    return nx.cycle_graph(names)


def leaf_spine():
    return nx.Graph((f"spine{spine}", f"leaf{leaf}") for spine in range(1, 9) for leaf in range(1, 193))


def sparse():
    """Like a carrier's: a spanning tree of near neighbours, and some more of the short links."""
    near = nx.random_geometric_graph(200, 0.15, seed=4)
    graph = nx.Graph(nx.bfs_tree(near, 0).edges)
    graph.add_edges_from(random.Random(1).sample(sorted(near.edges), 130))
    return nx.relabel_nodes(graph, lambda node: f"pop{node}")


class Canned:
    """A daemon whose `answers` a test may change. `fail` and `hang` replace one of them.

    Each stream enters at the first of the switches with fewest links, and up to eight others have a viewer.
    """

    def __init__(self, graph, streams=3, parts=("a",)):
        self.root, *others = sorted(graph, key=graph.degree)[:180]
        egresses = sorted(random.Random(1).sample(others, 8)) if len(others) > 8 else others[1:3]
        active = _tree("active", graph, self.root, egresses)
        apart = nx.Graph(graph)
        nx.set_edge_attributes(apart, {tuple(link): 50 for link in active["links"]}, "weight")
        self.details = {  # what every stream's long row adds to its short one
            **dict.fromkeys(("bandwidth_bps", "paired_with")),
            **{key: [] for key in ("refused_by", "disconnected")},
            "routing": "steiner",
            "coverage": {"links": dict.fromkeys(("covered", "total"), len(active["links"]))},
            "egresses": [egress(name, {"eth2": [f"10.0.1.{index + 1}"]}) for index, name in enumerate(egresses)],
            "trees": [active, _tree("backup", apart, self.root, egresses)],
        }
        chance = random.Random(1)
        self.answers = {
            "status": {"role": "active", "cluster": None, "version": "1", "settled": True, "switches": len(graph)},
            "alarms": [],
            "switches": [{"name": name, "dpid": "0x1", "connected": True, "peer": "peer"} for name in graph],
            "links": [_link(a, b, chance, index) for index, (a, b) in enumerate(graph.edges)],
            "streams/brief": [_brief(number, self.root, part) for number in range(streams) for part in parts],
            "streams": self._long_rows,
            "channels": [],
            "why": _why,
        }
        self.questions = []  # the query of each request for `why`
        self._events = []

    @property
    def streams(self):
        return self.answers["streams/brief"]

    def routes(self):
        views = {f"/v1/{name}": Route(Kind.VIEW, partial(self._answer, name)) for name in self.answers}
        return views | {"/v1/events/stream": Route(Kind.EVENTS, self._follow)}

    def fail(self, name):
        self.answers[name] = RequestError(HTTPStatus.INTERNAL_SERVER_ERROR, "the daemon failed to answer; see its log")

    def hang(self, name):
        self.answers[name] = asyncio.Event()

    def emit(self, kind, **fields):
        self._events.append({"id": len(self._events) + 1, "time": _now(), "kind": kind, "streams": [], **fields})

    async def _answer(self, name, query):
        if name == "why":
            self.questions.append(query)
        answer = self.answers[name]
        if isinstance(answer, asyncio.Event):
            await answer.wait()
        if isinstance(answer, RequestError):
            raise answer
        return answer(query) if callable(answer) else answer

    async def _follow(self, query):
        sent = 0

        def news():
            nonlocal sent
            first, sent = sent, len(self._events)
            return self._events[first:]

        return news

    def _long_rows(self, query):
        rows = [row for row in self.streams if (row["source"], row["group"]) == (query["source"], query["group"])]
        rows = [row for row in rows if str(row["vlan"] or "untagged") == query["vlan"]]
        return [row | self.details | {"port": f"entry{index}"} for index, row in enumerate(rows)]


def giving(value):
    async def handle(request):
        return value

    return handle


def egress(switch, hosts):
    """`hosts` has the addresses on each port."""
    viewers = [
        {"port": port, "since": _now(), "hosts": [{"address": address, "since": _now()} for address in addresses]}
        for port, addresses in hosts.items()
    ]
    return {"switch": switch, "ports": list(hosts), "reached": True, "refused": [], "viewers": viewers}


def alarm(kind, severity, message, **place):
    nowhere = dict.fromkeys(("switch", "port", "name", "source", "group", "vlan"))
    return {"kind": kind, "severity": severity, "since": _now(), "message": message, **nowhere, **place}


def channel(name, group, source=None):
    return {"name": name, "legs": [{"group": group, "source": source, "vlan": None}], "standby": None}


def ends(link):
    return {key: link[key] for key in ("a", "a_port", "b", "b_port")}


def _now():
    return datetime.now(UTC).isoformat()


def _why(query):
    path = [("s1", "to-s2", 503, None), ("s2", "to-s3", 388, 0.22863), ("s3", "eth2", 388, None)]
    hops = [
        {"role": "active", "switch": switch, "out_port": port, "entry": "ok", "rate_pps": rate, "loss": loss}
        for switch, port, rate, loss in path
    ]
    reason = f"{query.get('host')} misses packets of {query.get('group')}, which are lost between s1 and s2."
    return {"receiving": False, "cause": "lossy", "reason": reason, "advice": "Check that cable.", "hops": hops}


def _brief(number, root, part):
    return {
        "name": None,
        "source": "10.0.0.1",
        "group": f"239.1.{number // 250}.{number % 250 + 1}",
        "vlan": None,
        "part": part,
        "root": root,
        "state": "forwarding",
        "health": "ok",
        "protection": "backup",
        "unprotected": False,
        "reaches_nobody": False,
        "rate_bps": 8e6,
    }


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
        "loss": [0, 0],
        "lossy": False,
        "avoided": False,
    }


def _tree(role, graph, root, egresses):
    paths = nx.single_source_dijkstra_path(graph, root)
    links = list(dict.fromkeys(link for egress in egresses for link in pairwise(paths[egress])))
    return {"role": role, "cost": len(links), "links": links, "ports": [f"to-{child}" for _, child in links]}
