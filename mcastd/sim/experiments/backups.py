"""Kotani et al.'s question: for how many of the failures on the active tree is there a backup tree that avoids it?

networkx does the counting, so that the judge shares no code with the engine.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from random import Random
from statistics import fmean, median
from time import perf_counter
from typing import NamedTuple, TypeAlias

import networkx as nx

from mcastd.engine.algorithms.backups.following import follow
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.tree import Tree
from mcastd.sim.baselines.kotani import tree_pair
from mcastd.sim.errors import InputError
from mcastd.sim.experiments import Row
from mcastd.sim.network import Network
from mcastd.sim.planning import Choices, plan_trees

_Links: TypeAlias = list[tuple[Hashable, Hashable]]
_Graph: TypeAlias = "nx.Graph[Hashable]"


class Case(NamedTuple):
    """A stream in a network that has no parallel links."""

    network: Network
    root: int
    receivers: list[int]


def draw_cases(network: Network, receivers: int, runs: int, seed: int) -> list[Case]:
    """Return a random root with its receivers for each run. Of parallel links, only the cheapest is kept."""
    cheapest: dict[frozenset[int], tuple[int, int, float]] = {}
    for link in sorted(network.links, key=lambda link: link[2]):
        cheapest.setdefault(frozenset(link[:2]), link)
    if len(cheapest) < len(network.links):
        network.note("in this experiment, parallel links count as one link")
    simple = Network(network.names, list(cheapest.values()), hosts=network.hosts)
    switches = simple.switches(at_least=receivers + 1)
    draws = (Random(f"{seed} {run}").sample(switches, receivers + 1) for run in range(runs))
    return [Case(simple, root, ends) for root, *ends in draws]


def compare_backups(
    cases: Sequence[Case], methods: Sequence[str], budget: float, seed: int, advance: Callable[[], object]
) -> list[Row]:
    """Return a row for each method. All methods see the same cases."""
    for method in methods:
        if method not in METHODS:
            raise InputError(f'"{method}" makes no backup trees; expected {", ".join(METHODS)}')
    choices = Choices(protection="backup", budget=budget, seed=seed)
    return [_judge(method, cases, choices, advance) for method in methods]


def _kotani(case: Case, choices: Choices) -> list[_Links]:
    return list(tree_pair(*_as_graph(case)))


def _greedy(case: Case, choices: Choices) -> list[_Links]:
    """Return a grafted tree and the daemon's first backup, which shuns only the links that are in use."""
    topology = case.network.topology
    active = grow(Tree(case.root), case.receivers, topology)
    backup = follow(Tree(case.root), active, topology)
    return [case.network.named_links(active), case.network.named_links(backup)]


def _steiner(max_backups: int, case: Case, choices: Choices) -> list[_Links]:
    return [tree.links for tree in plan_trees(*case, choices._replace(max_backups=max_backups)).trees]


# Each returns the active tree, and then its backups.
METHODS: dict[str, Callable[[Case, Choices], list[_Links]]] = {
    "kotani": _kotani,
    "greedy": _greedy,
    **{f"steiner-{most}": partial(_steiner, most) for most in (1, 2, 3, 4)},
}


def _as_graph(case: Case) -> tuple[_Graph, Hashable, list[Hashable]]:
    names = case.network.names
    graph: _Graph = nx.Graph()
    graph.add_weighted_edges_from((names[a], names[b], weight) for a, b, weight in case.network.links)
    assert graph.number_of_edges() == len(case.network.links), "parallel links can't be told apart here"
    return graph, names[case.root], [names[node] for node in case.receivers]


def _judge(method: str, cases: Sequence[Case], choices: Choices, advance: Callable[[], object]) -> Row:
    survivable = Counter[str]()
    covered = Counter[str]()
    counts, costs, times, valid = [], [], [], []
    for case in cases:
        started = perf_counter()
        trees = METHODS[method](case, choices)
        times.append(perf_counter() - started)
        graph, root, receivers = _as_graph(case)
        terminals = {root, *receivers}
        active, *backups = (graph.edge_subgraph(links) for links in trees)
        valid.append(all(terminals <= set(tree) and nx.is_tree(tree) for tree in (active, *backups)))
        for kind, is_covered in _survivable_failures(graph, terminals, active, backups):
            survivable[kind] += 1
            covered[kind] += is_covered
        counts.append(len(backups))
        if active_cost := active.size("weight"):
            costs += [backup.size("weight") / active_cost for backup in backups]
        advance()
    return {
        "method": method,
        "valid": fmean(valid),
        "covered_links": covered["link"] / survivable["link"] if survivable["link"] else None,
        "covered_switches": covered["switch"] / survivable["switch"] if survivable["switch"] else None,
        "backups": fmean(counts),
        "backup_cost": median(costs) if costs else None,
        "search_ms": 1000 * fmean(times),
    }


def _survivable_failures(
    graph: _Graph, terminals: set[Hashable], active: _Graph, backups: list[_Graph]
) -> Iterator[tuple[str, bool]]:
    """Yield the kind of each failure on the active tree that some tree avoids, and whether a backup does."""

    def is_survivable(nodes: list[Hashable], edges: _Links) -> bool:
        return terminals <= nx.node_connected_component(nx.restricted_view(graph, nodes, edges), next(iter(terminals)))

    for edge in active.edges:
        is_covered = any(not backup.has_edge(*edge) for backup in backups)
        if is_covered or is_survivable([], [edge]):
            yield "link", is_covered
    for node in set(active) - terminals:
        is_covered = any(node not in backup for backup in backups)
        if is_covered or is_survivable([node], []):
            yield "switch", is_covered
