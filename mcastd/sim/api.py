"""The Python API, in terms of networkx graphs."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from math import inf
from typing import TYPE_CHECKING, Any

from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError
from mcastd.sim.loading import load
from mcastd.sim.planning import Choices, PlannedTree, plan_trees
from mcastd.sim.quantities import CAPACITY_NAMES, DELAY_NAMES, LOAD_NAMES
from mcastd.sim.weights import HOPS, RISKS, build

if TYPE_CHECKING:
    import networkx as nx


def plan(
    graph: nx.Graph[Any],
    root: Hashable,
    receivers: Iterable[Hashable],
    *,
    routing: str = "steiner",
    protection: str = "none",
    budget: float = 0.025,
    seed: int = 0,
    weight: str | None = "weight",
    max_backups: int = 4,
    max_delay: float | None = None,
    disjoint: str = "links",
) -> list[PlannedTree]:
    """Return the active tree from `root` to `receivers`, and then any backups; or the red and the blue one.

    `budget` and `max_delay` are in seconds, and a link's `delay` in milliseconds, as in files. A link without the
    attribute `weight` weighs 1, as in networkx.
    """
    if graph.is_directed():
        raise InputError("the graph is directed, and links carry traffic both ways; pass graph.to_undirected()")
    if not isinstance(budget, int | float) or not 0 <= budget < inf:
        raise InputError(f"the budget is {budget!r}; expected a number of seconds")
    if max_delay is not None and not (isinstance(max_delay, int | float) and max_delay >= 0):
        raise InputError(f"max_delay is {max_delay!r}; expected a number of seconds")
    if not isinstance(routing, str):
        raise InputError(f'the routing is {routing!r}; expected a name, like "steiner" or "module:function"')
    if isinstance(receivers, str):
        raise InputError(f"the receivers are one string; write [{receivers!r}]")
    if weight not in (None, "weight") and graph.edges and not any(weight in data for *_, data in graph.edges.data()):
        raise InputError(f'no link has "{weight}"')
    units = graph.graph.get("units")
    draft = Draft(units=units if isinstance(units, dict) else {})
    for node in graph:
        draft.add_node(node)
    for a, b, attributes in graph.edges(data=True):
        others = {key: attributes.get(key) for key in (RISKS, *DELAY_NAMES, *CAPACITY_NAMES, *LOAD_NAMES)}
        draft.add_link(a, b, {"weight": 1 if weight is None else attributes.get(weight, 1), **others})
    network = build(draft, None if draft.links else HOPS)
    number = {name: index for index, name in enumerate(network.names)}
    try:
        start, *ends = (number[name] for name in (root, *receivers))
    except KeyError as unknown:
        raise InputError(f"unknown node {unknown}") from None
    choices = Choices(
        routing, protection, budget, seed, max_backups=max_backups, max_delay=max_delay, disjoint=disjoint
    )
    trees, _, refused, _ = plan_trees(network, start, ends, choices)
    for receiver, reason in refused.items():
        raise InputError(f"{receiver!r} is refused: {reason}")
    return trees


def read_topology(source: str | os.PathLike[str], *, weight: str | None = None, seed: int = 0) -> nx.MultiGraph[str]:
    """Read whatever `mcastctl plan` can. Edges get a `weight`, and `graph.graph["notes"]` says what was assumed."""
    import networkx as nx

    network = load(os.fspath(source), weight, seed)
    names = [str(name) for name in network.names]
    graph: nx.MultiGraph[str] = nx.MultiGraph(notes=network.notes, terminals=[names[t] for t in network.terminals])
    graph.graph["units"] = network.units
    graph.add_nodes_from((name, {"label": network.labels.get(node, name)}) for node, name in enumerate(names))
    for index, (a, b, value) in enumerate(network.links):
        risks = {RISKS: network.risks[index]} if index in network.risks else {}
        said = network.origins[index][0].attributes
        others = {key: said[key] for key in (*DELAY_NAMES, *CAPACITY_NAMES, *LOAD_NAMES) if key in said}
        graph.add_edges_from([(names[a], names[b], {"weight": value, **risks, **others})])
    return graph
