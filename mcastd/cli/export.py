"""`mcastctl export`: the live fabric as a topology file, made from the lists of switches and links."""

import json
import re
from typing import Any, TypeAlias

import click

from mcastd.api.client import get
from mcastd.cli.calls import calling, daemon_command
from mcastd.cli.options import Options, warn
from mcastd.model.planes import PLANES
from mcastd.model.printable import printable
from mcastd.model.words import some

_Row: TypeAlias = dict[str, Any]


@daemon_command("export > fabric.graphml", "export --json > fabric.json")
def export(options: Options) -> None:
    """Print the fabric as GraphML, for `plan` and `simulate`."""
    with calling():
        links = get(options.daemon, "links")
        switches = get(options.daemon, "switches")
    for note in _notes(switches, links):
        warn(note)
    nodes = [_node(switch) for switch in switches]
    edges = [_edge(link, f"e{number}") for number, link in enumerate(links) if _is_in_use(link)]
    if options.json:
        graph = {"directed": False, "multigraph": True, "graph": {}, "nodes": nodes, "edges": edges}
        click.echo(json.dumps(graph, indent=2))
    else:
        click.echo(_as_graphml(nodes, edges))


def _is_in_use(link: _Row) -> bool:
    """Return whether the daemon puts new trees on a link. A daemon of an older release has no `in_use`."""
    return bool(link.get("in_use", link["up"] and not link["drained"]))


def _notes(switches: list[_Row], links: list[_Row]) -> list[str]:
    """Return a line for each way in which the file differs from the fabric."""
    differences = {
        "links that are down, drained or avoided are left out": [
            _link_name(link) for link in links if not _is_in_use(link)
        ],
        "the file does not say that these switches are disconnected": [
            switch["name"] for switch in switches if not switch["connected"]
        ],
        "the file does not say that these switches are drained of transit": [
            switch["name"] for switch in switches if switch.get("transit_only")
        ],
    }
    return [f"{what}: {some(names)}" for what, names in differences.items() if names]


def _node(switch: _Row) -> _Row:
    """Return a switch as a node. XML can't hold control characters, so a name is written as the tables show it."""
    return _known({"id": printable(switch["name"]), "dpid": switch["dpid"], "plane": switch.get("plane")})


def _edge(link: _Row, key: str) -> _Row:
    """Return a link as an edge, in milliseconds and Mb/s. Where the two directions differ, the worse one counts."""
    delays = [delay for delay in link["high_delay_ms"] if delay is not None]
    reserved = max(link["reserved_bps"]) / 1e6
    measured = round(max(rate or 0 for rate in link["load_bps"]) / 1e6, 1)  # the daemon's own probes round to 0
    return _known(
        {
            "source": printable(link["a"]),
            "target": printable(link["b"]),
            "key": key,
            "ports": printable(_link_name(link)),
            "weight": float(link["weight"]),
            "delay": float(max(delays)) if delays else None,
            "capacity": link["capacity_bps"] and link["capacity_bps"] / 1e6,
            "load": max(reserved, measured),
            "risks": ",".join(re.sub("[,;]", "_", printable(name)) for name in link["risks"]) or None,
            "plane": link["plane"] if link.get("plane") in PLANES else None,
        }
    )


def _link_name(link: _Row) -> str:
    return f"{link['a']}:{link['a_port']} - {link['b']}:{link['b_port']}"


def _known(attributes: _Row) -> _Row:
    return {name: value for name, value in attributes.items() if value is not None}


def _as_graphml(nodes: list[_Row], edges: list[_Row]) -> str:
    import networkx as nx

    graph: nx.MultiGraph[str] = nx.MultiGraph()
    for node in map(dict, nodes):
        graph.add_node(node.pop("id"), **node)
    for edge in map(dict, edges):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    return "\n".join(nx.generate_graphml(graph))
