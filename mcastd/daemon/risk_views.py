"""How well each stream is protected, and what it is not protected from, as JSON values."""

from collections.abc import Iterator
from typing import Any

from mcastd.daemon.controller import Controller
from mcastd.engine.graft import repair
from mcastd.engine.protection import risks as analysis
from mcastd.engine.protection.following import can_replace
from mcastd.engine.protection.risks import Risk
from mcastd.engine.route import Route
from mcastd.engine.tree import Tree
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, SharedRisk


def identify(stream: Stream) -> dict[str, Any]:
    return {"source": format_address(stream.source), "group": format_address(stream.group), "vlan": stream.vlan}


def coverage(controller: Controller, route: Route) -> dict[str, dict[str, int]]:
    counts = analysis.coverage(*_ready_trees(controller, route), controller.failures.whole_topology())
    return {kind: count._asdict() for kind, count in counts.items()}


def risks(controller: Controller, now: float) -> Iterator[dict[str, Any] | None]:
    """The single points of failure come first, and then those with most receivers behind them."""
    found: dict[tuple[Risk, bool], list[dict[str, Any]]] = {}
    routes, fabric = controller.engine.routes.by_stream, controller.fabric
    for stream in sorted(routes, key=lambda stream: (stream.group, stream.source)):
        yield None
        if (route := routes.get(stream)) is None:
            continue
        (active, backups), topology = _ready_trees(controller, route), controller.failures.whole_topology()
        covered, fatal = analysis.covered(active, backups, topology), analysis.cut_off(active, topology)
        outputs = controller.streams.audience.outputs(stream)
        for risk, egresses in analysis.behind(active, topology).items():
            lost = fatal.get(risk, frozenset())
            if topology.frozen and risk not in covered:  # a path is of no use if its switches can't be told of it
                lost = egresses - repair(active, topology.without_links(analysis.links_of(risk, topology))).egresses
            for single, hit in ({True: lost} if risk in covered else {True: lost, False: egresses - lost}).items():
                ports = sorted(Port(switch, number) for switch in hit for number in outputs.get(switch, ()))
                if ports:
                    row = identify(stream) | {"receivers": [fabric.describe(port) for port in ports]}
                    found.setdefault((risk, single), []).append(row)
    rows: list[dict[str, Any]] = [
        _name(controller, risk) | {"single_point": single, "streams": streams}
        for (risk, single), streams in found.items()
    ]
    rows.sort(key=lambda row: (not row["single_point"], -sum(len(s["receivers"]) for s in row["streams"]), row["name"]))
    yield from rows


def _name(controller: Controller, risk: Risk) -> dict[str, Any]:
    if isinstance(risk, Link):
        ends = controller.fabric.ends(risk)
        return {"kind": "link", "name": f"{ends['a']}:{ends['a_port']} - {ends['b']}:{ends['b_port']}", **ends}
    if isinstance(risk, SharedRisk):
        return {"kind": "shared", "name": risk.name}
    return {"kind": "switch", "name": controller.fabric.names[risk]}


def _ready_trees(controller: Controller, route: Route) -> tuple[Tree, list[Tree]]:
    """The active tree, and the backups that could take over now."""
    routes, topology = controller.engine.routes, controller.engine.topology
    active = routes.active_tree(route)
    tags = [] if route.root in topology.frozen else route.standbys
    backups = [routes.trees[tag] for tag in tags if routes.is_installed(tag)]
    return active, [backup for backup in backups if can_replace(backup, active, topology)]
