"""Pictures of trees, and plots of a simulation, as SVG or PNG."""

import warnings
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from mcastd.sim.errors import InputError, import_extra
from mcastd.sim.network import Network
from mcastd.sim.planning import PlannedTree

_STYLES = {"active": ("#0b62c4", "solid", 2.4), "backup": ("#e07b00", "dashed", 1.6)}
_STYLES |= {"red": ("#d62728", "solid", 3.2), "blue": ("#0b62c4", "dashed", 1.8)}
_DASHES = ("solid", "dashdot", "dashed", "dotted")
_MAX_LABELS = 60
_MAX_LAID_OUT = 3000


def check_target(path: Path) -> None:
    """Fail before the work rather than after it."""
    if path.suffix.lower() not in (".svg", ".png"):
        raise InputError(f"{path}: expected a name that ends in .svg or .png")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no directory {path.parent}")
    import_extra("matplotlib", "research").rcParams.update({"text.parse_math": False, "svg.fonttype": "none"})


def draw_trees(path: Path, network: Network, root: int, receivers: Sequence[int], trees: list[PlannedTree]) -> None:
    lines = import_extra("matplotlib.collections", "research").LineCollection
    places = _places(network)
    figure = import_extra("matplotlib.figure", "research").Figure(figsize=(11, 8), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(lines([(places[a], places[b]) for a, b, _ in network.links], colors="#cccccc", linewidths=0.7))
    for tree in trees:
        colour, dashes, width = _STYLES[tree.role]
        segments = [(places[network.numbers[a]], places[network.numbers[b]]) for a, b in tree.links]
        label = f"{tree.role}, cost {tree.cost:g}"
        axes.add_collection(lines(segments, colors=colour, linestyles=dashes, linewidths=width, label=label))
    for nodes, style in (
        (places, {"s": 8, "c": "#999999"}),
        (receivers, {"s": 36, "c": "#1a8a3c", "label": "receiver"}),
        ([root], {"s": 90, "c": "#c41e1e", "marker": "s", "label": "root"}),
    ):
        axes.scatter([places[node][0] for node in nodes], [places[node][1] for node in nodes], zorder=3, **style)
    for node in next(nodes for nodes in (list(places), [root, *receivers], [root]) if len(nodes) <= _MAX_LABELS):
        text = network.labels.get(node, str(network.names[node]))
        axes.annotate(text, places[node], xytext=(4, 4), textcoords="offset points", fontsize=8)
    axes.set_axis_off()
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    _save(figure, path)


def plot_costs(path: Path, rows: list[dict[str, Any]]) -> None:
    scenarios = list(dict.fromkeys(row["scenario"] for row in rows))
    figure = import_extra("matplotlib.figure", "research").Figure(figsize=(9, 3 * len(scenarios)), layout="constrained")
    for scenario, (axes,) in zip(scenarios, figure.subplots(len(scenarios), squeeze=False), strict=True):
        # Good methods often tie, and one solid line would hide another.
        for row, dashes in zip((row for row in rows if row["scenario"] == scenario), cycle(_DASHES)):
            axes.plot(row["costs"], linestyle=dashes, label=f"{row['method']} (mean {row['mean_cost']:.5g})")
        axes.locator_params(axis="x", integer=True)
        axes.set(title=scenario, xlabel="tick", ylabel="tree cost")
        axes.legend(fontsize=8)
    _save(figure, path)


def _places(network: Network) -> dict[int, tuple[float, float]]:
    import networkx as nx

    nodes = range(len(network.names))
    if 2 * len(network.places) > len(nodes):
        corner = min(x for x, _ in network.places.values()), min(y for _, y in network.places.values())
        return {node: network.places.get(node, corner) for node in nodes}
    if len(nodes) > _MAX_LAID_OUT:
        raise InputError(f"a network without coordinates can be drawn with up to {_MAX_LAID_OUT:,} nodes")
    import_extra("scipy", "research")
    graph: nx.Graph[int] = nx.empty_graph(nodes)
    graph.add_edges_from(link[:2] for link in network.links)
    small = len(nodes) <= 300 and nx.is_connected(graph)
    layout = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=0)
    return {node: (float(place[0]), float(place[1])) for node, place in layout.items()}


def _save(figure: Any, path: Path) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):  # about letters that the font lacks
            figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
