"""The share of failures that installed backups avoid, beside Kotani et al.'s pair of trees."""

import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean, median
from time import perf_counter
from typing import TypeAlias

import click
import networkx as nx

from mcastd.engine.algorithms.backups.following import follow
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.tree import Tree
from mcastd.sim.baselines.kotani import tree_pair
from mcastd.sim.planning import Choices, plan_trees
from tools.benchmarks.data import Case, data_option, other_cases, read_cases

_Links: TypeAlias = list[tuple[Hashable, Hashable]]
_MAX_RECEIVERS = 60


@click.command()
@data_option
@click.option("--seed", default=0, show_default=True)
def coverage(data: Path, seed: int) -> None:
    """Exits with 1 unless four backups cover 99.5% of survivable link failures, at 1.5 times the cost or less."""
    cases = list(read_cases(data))
    sets = {
        "cases": [case for case in cases if len(case.receivers) <= _MAX_RECEIVERS],
        "large": [case for case in cases if len(case.receivers) > _MAX_RECEIVERS],
        "others": list(other_cases(seed)),
    }
    methods: dict[str, Callable[[Case], list[_Links]]] = {"Kotani et al.": _kotani, "greedy, one": _greedy}
    methods |= {f"mcastd, up to {most}": partial(_ours, most) for most in (1, 2, 3, 4)}
    headings = "links", "switches", "backups", "cost", "mean ms", "most ms"
    click.echo(f"{'set':12}{'method':18}" + "".join(f"{heading:>10}" for heading in headings))
    results = {}
    for name, some in sets.items():
        for method, run in methods.items():
            figures = results[name, method] = _judge(some, run)
            cells = "{:10.2%}{:10.2%}{:10.2f}{:10.2f}{:10.1f}{:10.1f}".format(*figures)
            click.echo(f"{f'{name} ({len(some)})':12}{method:18}{cells}")
    links, _, _, cost, *_ = results["cases", "mcastd, up to 4"]
    sys.exit(0 if links >= 0.995 and cost <= 1.5 else 1)


def _ours(most: int, case: Case) -> list[_Links]:
    trees, *_ = plan_trees(case.network, case.root, case.receivers, Choices(protection="backup", max_backups=most))
    return [tree.links for tree in trees]


def _greedy(case: Case) -> list[_Links]:
    """Kotani et al.'s penalty, but only on the links in use, and with grafts: the daemon's first backup."""
    topology, names = case.network.topology, case.network.names
    active = grow(Tree(case.root), case.receivers, topology)
    trees = active, follow(Tree(case.root), active, topology)
    return [[(names[link.tail], names[link.head]) for link in tree.links] for tree in trees]


def _kotani(case: Case) -> list[_Links]:
    return list(tree_pair(*_as_graph(case)))


def _as_graph(case: Case) -> tuple["nx.Graph[Hashable]", Hashable, list[Hashable]]:
    names = case.network.names
    graph: nx.Graph[Hashable] = nx.Graph()
    graph.add_weighted_edges_from((names[a], names[b], weight) for a, b, weight in case.network.links)
    assert graph.number_of_edges() == len(case.network.links), "parallel links can't be told apart here"
    return graph, names[case.root], [names[node] for node in case.receivers]


def _judge(cases: list[Case], run: Callable[[Case], list[_Links]]) -> tuple[float, ...]:
    """The counting is networkx's, and shares nothing with the engine's."""
    counts: Counter[tuple[str, bool]] = Counter()
    sizes, costs, times = [], [], []
    for case in cases:
        started = perf_counter()
        trees = run(case)
        times.append((perf_counter() - started) * 1000)
        graph, root, receivers = _as_graph(case)
        active, *backups = (graph.edge_subgraph(links) for links in trees)
        assert all(nx.is_tree(tree) and {root, *receivers} <= set(tree) for tree in (active, *backups))
        counts.update(_failures(graph, {root, *receivers}, active, backups))
        sizes.append(len(backups))
        costs += [backup.size("weight") / active.size("weight") for backup in backups]
    shares = [counts[kind, True] / (counts[kind, True] + counts[kind, False]) for kind in ("link", "switch")]
    return *shares, fmean(sizes), median(costs), fmean(times), max(times)


def _failures(
    graph: "nx.Graph[Hashable]",
    terminals: set[Hashable],
    active: "nx.Graph[Hashable]",
    backups: "list[nx.Graph[Hashable]]",
) -> Iterator[tuple[str, bool]]:
    """Each survivable failure on the active tree, and whether it is covered."""

    def survivable(nodes: list[Hashable], edges: _Links) -> bool:
        return terminals <= nx.node_connected_component(nx.restricted_view(graph, nodes, edges), next(iter(terminals)))

    for edge in active.edges:
        if (covered := any(not backup.has_edge(*edge) for backup in backups)) or survivable([], [edge]):
            yield "link", covered
    for node in set(active) - terminals:
        if (covered := any(node not in backup for backup in backups)) or survivable([node], []):
            yield "switch", covered
