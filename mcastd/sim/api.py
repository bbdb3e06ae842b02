"""The Python API, in terms of networkx graphs."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from math import inf
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from mcastd.model.units import parse_duration, parse_rate, parse_share
from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError
from mcastd.sim.loading import load
from mcastd.sim.methods import NameOrFunction
from mcastd.sim.network import Network
from mcastd.sim.planning import Choices, PlannedTree, plan_trees
from mcastd.sim.weights import HOPS, RISKS, build

if TYPE_CHECKING:
    import networkx as nx

_Path: TypeAlias = str | os.PathLike[str]
_Quantity: TypeAlias = float | str  # a number in the plain unit, or text as on the command line

# For each option that is a quantity: how its text is read, and what a number must be.
_SECONDS = parse_duration, 'a number of seconds, or text like "25ms"', inf
_RATE = parse_rate, 'a number of bits a second, or text like "20Mbps"', inf
_SHARE = parse_share, 'a share from 0 to 1, or text like "1%"', 1
_QUANTITIES: dict[str, tuple[Callable[[str], float], str, float]] = {
    **dict.fromkeys(("budget", "max_delay", "max_skew"), _SECONDS),
    **dict.fromkeys(("bandwidth", "capacity"), _RATE),
    **dict.fromkeys(("threshold", "min_gain", "max_impact"), _SHARE),
}


def plan(
    graph: nx.Graph[Any] | _Path,
    root: Hashable,
    receivers: Iterable[Hashable],
    *,
    routing: NameOrFunction = "steiner",
    protection: str = "none",
    budget: _Quantity = 0.025,
    seed: int = 0,
    weight: str | None = "weight",
    max_backups: int = 4,
    max_delay: _Quantity | None = None,
    disjoint: str = "links",
    bandwidth: _Quantity | None = None,
    max_skew: _Quantity | None = None,
    threshold: _Quantity | None = None,
    delay: str | None = None,
) -> list[PlannedTree]:
    """Return the active tree from `root` to `receivers`, and then any backups; or the red and the blue one.

    The options are those of `mcastctl plan`. As numbers, times are in seconds and `bandwidth` in bits a second. A
    link's `delay` is in milliseconds, and its `capacity` and `load` in Mb/s, as in files.
    """
    network = _network(graph, weight, seed)
    start = _node(network, root)
    if not isinstance(receivers, str):
        ends = [_node(network, receiver) for receiver in receivers]
    elif receivers == "all":
        ends = sorted(network.reachable(start) - {start})
    else:
        raise InputError(f"the receivers are one string; write [{receivers!r}]")
    if max_skew is not None and protection != "dual":
        raise InputError('max_skew needs protection="dual"')
    if threshold is not None and routing != "l2bm":
        raise InputError('threshold needs routing="l2bm"')
    quantities = _quantities(
        budget=budget, max_delay=max_delay, max_skew=max_skew, bandwidth=bandwidth, threshold=threshold
    )
    choices = Choices(
        routing, protection, seed=seed, max_backups=max_backups, delay=delay, disjoint=disjoint, **quantities
    )
    outcome = plan_trees(network, start, ends, choices)
    for receiver, reason in outcome.refused.items():
        raise InputError(f"{receiver!r} is refused: {reason}")
    return outcome.trees


def simulate(
    graph: nx.Graph[Any] | _Path,
    *,
    experiment: str | None = None,
    scenario: _Path | Iterable[_Path] | None = None,
    methods: NameOrFunction | Iterable[NameOrFunction] | None = None,
    root: Hashable | None = None,
    ticks: int | None = None,
    runs: int | None = None,
    optimum_every: int | None = None,
    groups: int | Iterable[int] | None = None,
    receivers: int | None = None,
    bandwidth: _Quantity | None = None,
    capacity: _Quantity | None = None,
    threshold: _Quantity | None = None,
    disjoint: str | None = None,
    min_gain: _Quantity | None = None,
    max_impact: _Quantity | None = None,
    budget: _Quantity = 0.025,
    seed: int = 0,
    weight: str | None = "weight",
) -> list[dict[str, Any]]:
    """Return the `results` of `mcastctl simulate --json`. The options are that command's, with the same defaults."""
    from mcastd.sim import simulation

    network = _network(graph, weight, seed)
    options = _quantities(
        budget=budget,
        bandwidth=bandwidth,
        capacity=capacity,
        threshold=threshold,
        min_gain=min_gain,
        max_impact=max_impact,
    )
    counts = {"ticks": ticks, "runs": runs, "optimum_every": optimum_every, "receivers": receivers}
    options |= {name: _count(name, value) for name, value in counts.items() if value is not None}
    if scenario is not None:
        options["scenarios"] = list(map(os.fspath, _several(scenario)))
    if groups is not None:
        options["groups"] = [_count("groups", count) for count in _several(groups)]
    if methods is not None:
        options["methods"] = _several(methods)
    if root is not None:
        options["root"] = _node(network, root)
    if disjoint is not None:
        options["disjoint"] = disjoint
    for name in sorted(simulation.foreign_options(experiment).intersection(options)):
        raise InputError(f"{name} does not go with {experiment or 'scenarios; it needs an experiment'}")
    return simulation.run(network, simulation.Simulation(experiment, seed=seed, **options)).rows


def read_topology(source: _Path, *, weight: str | None = None, seed: int = 0) -> nx.MultiGraph[str]:
    """Read whatever `mcastctl plan` can. Edges get a `weight`, and `graph.graph["notes"]` says what was assumed."""
    import networkx as nx

    network = load(os.fspath(source), weight, seed)
    names = [str(name) for name in network.names]
    terminals = [names[node] for node in network.terminals]
    graph: nx.MultiGraph[str] = nx.MultiGraph(notes=network.notes, terminals=terminals, units=network.units)
    for node, name in enumerate(names):
        graph.add_node(name, label=network.labels.get(node, name))
    for node, place in network.places.items():
        graph.nodes[names[node]].update(
            zip(("longitude", "latitude") if network.geographic else "xy", place, strict=True)
        )
    for node in network.hosts:
        graph.nodes[names[node]]["type"] = "host"
    for index, (a, b, value) in enumerate(network.links):
        there, _ = network.origins[index]
        risks = {RISKS: network.risks[index]} if index in network.risks else {}
        graph.add_edges_from([(names[a], names[b], {**there.attributes, "weight": value, **risks})])
    return graph


def _network(graph: nx.Graph[Any] | _Path, weight: str | None, seed: int) -> Network:
    """Return the network of a graph, or of a source as the commands take it.

    A link of a graph that lacks the attribute `weight` weighs 1, as in networkx.
    """
    if isinstance(graph, str | os.PathLike):
        return load(os.fspath(graph), None if weight == "weight" else weight or HOPS, seed)
    if graph.is_directed():
        raise InputError("the graph is directed, and links carry traffic both ways; pass graph.to_undirected()")
    if weight not in (None, "weight") and graph.edges and not any(weight in data for *_, data in graph.edges.data()):
        raise InputError(f'no link has "{weight}"')
    units = graph.graph.get("units")
    draft = Draft(units=units if isinstance(units, dict) else {})
    for node, attributes in graph.nodes(data=True):
        draft.add_node(node, attributes)
    for a, b, attributes in graph.edges(data=True):
        others = {key: value for key, value in attributes.items() if str(key).lower() != "weight"}
        draft.add_link(a, b, others | {"weight": 1 if weight is None else attributes.get(weight, 1)})
    has_weights = any("weight" in link.attributes for link in draft.links if link.a != link.b)
    return build(draft, "weight" if has_weights else HOPS)


def _node(network: Network, name: Hashable) -> int:
    """Return the node itself if the graph has it, or else the node with that id or label."""
    if name in network.numbers:
        return network.numbers[name]
    if not network.named(str(name)):
        raise InputError(f"unknown node {name!r}; {network.hint(str(name))}")
    return network.find(str(name))


def _quantities(**given: _Quantity | None) -> dict[str, Any]:
    """Return the quantities that are not None, as numbers."""
    return {name: _quantity(name, value) for name, value in given.items() if value is not None}


def _quantity(name: str, value: _Quantity) -> float:
    parse, expected, most = _QUANTITIES[name]
    if isinstance(value, str):
        try:
            return parse(value)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
    may_be_infinite = name in ("max_delay", "max_skew")
    if not isinstance(value, Real) or not 0 <= float(value) <= most or (value == inf and not may_be_infinite):
        raise InputError(f"the {name} is {value!r}; expected {expected}")
    return round(value) if parse is parse_rate else float(value)


def _count(name: str, value: object) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}; expected a whole number above 0")
    return int(value)


def _several(value: Any) -> Sequence[Any]:
    """Return the items of a list, or a single value as a list."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
