"""The time of a graft against one full Dijkstra, and memory against the size of the graph."""

import sys
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from random import Random
from statistics import median, quantiles
from time import perf_counter

import click
import networkx as nx

from mcastd.engine.algorithms.graft import grow, trim
from mcastd.engine.algorithms.tree import Tree
from mcastd.sim import scenario
from mcastd.sim.loading import load
from mcastd.sim.network import Network
from mcastd.sim.planning import Choices, plan_trees
from tools.benchmarks.data import data_option


@click.command()
@data_option
def graft(data: Path) -> None:
    """Exits with 1 if a graft on Kdl takes a twentieth of a Dijkstra, or memory for each node grows by half."""
    network = load(str(data / "topologies" / "zoo" / "Kdl.gml"))
    graph: nx.Graph[int] = nx.Graph()
    graph.add_weighted_edges_from(network.links)
    chance, nodes = Random(0), range(len(network.names))
    dijkstra = median(_seconds(nx.single_source_dijkstra_path_length, graph, node) for node in nodes[::5])
    click.echo(f"one networkx Dijkstra on Kdl: {dijkstra * 1e6:.0f} us")

    churned = [event for tick in scenario.churn("medium", network, 0, 100, 0).ticks for event in tick]
    workloads = {"medium churn": [churned]}
    for size in (100, 20):
        joins = [[scenario.Event(node, True) for node in chance.sample(nodes, size)] for _ in range(20)]
        workloads[f"{size} random joins"] = joins
    met = True
    for name, histories in workloads.items():
        times = [seconds for events in histories for seconds in _graft_times(network, events)]
        share, p99 = dijkstra / median(times), quantiles(times, n=100)[98]
        click.echo(f"{name}: median {median(times) * 1e6:.0f} us, 1/{share:.0f}; p99 {p99 * 1e6:.0f} us")
        met &= share > 20

    per_node = [_peak_bytes(side) / side**2 for side in (25, 50, 100)]
    click.echo("peak bytes for each node at 625, 2,500 and 10,000 nodes: " + ", ".join(f"{b:.0f}" for b in per_node))
    sys.exit(0 if met and per_node[-1] < 1.5 * per_node[0] else 1)


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    started = perf_counter()
    function(*arguments)
    return perf_counter() - started


def _graft_times(network: Network, events: list[scenario.Event]) -> list[float]:
    tree, times = Tree(0), []
    for node, joins in events:
        if joins:
            times.append(_seconds(grow, tree, [node], network.topology))
        tree = grow(tree, [node], network.topology) if joins else trim(tree, tree.egresses - {node}, network.topology)
    return times


def _peak_bytes(side: int) -> int:
    """The topology, a search with a backup, for a tenth of a weighted grid's nodes."""
    chance = Random(0)
    grid = [(a, b) for a in range(side**2) for b in (a + 1, a + side) if b < side**2 and (b > a + 1 or b % side)]
    network = Network(list(range(side**2)), [(a, b, chance.randint(1, 100)) for a, b in grid])
    tracemalloc.start()
    plan_trees(
        network, 0, chance.sample(range(side**2), side**2 // 10), Choices(protection="backup", budget=side**2 / 1000)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
