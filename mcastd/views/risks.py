"""How well each stream is protected, and what it is not protected from, as JSON values."""

from collections.abc import Iterator
from typing import Any

from mcastd.controller.controller import Controller
from mcastd.engine.algorithms.backups import risks as analysis
from mcastd.engine.algorithms.backups.following import can_replace
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.graft import repair
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.route import Route
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link
from mcastd.views import pairs as pair_views
from mcastd.views.order import in_order
from mcastd.views.values import identify, name_risk


def coverage(controller: Controller, route: Route) -> dict[str, dict[str, int]]:
    """For two trees of one stream: the risks of either, which count as covered if no receiver's paths share them."""
    topology = controller.failures.whole_topology()
    if route.other_copy:
        trees = [controller.engine.routes.active_tree(leg) for leg in route.legs]
        risks = {risk for tree in trees for risk in analysis.risks_of(tree, topology)}
        fatal = {risk for tree in trees for risk in analysis.cut_off(tree, topology)}
        counts = analysis.count_kinds(risks - _exposed(controller, route).keys(), risks - fatal, risks)
    else:
        counts = analysis.coverage(*_ready_trees(controller, route), topology)
    return {kind: count._asdict() for kind, count in counts.items()}


def is_unprotected(controller: Controller, route: Route) -> bool:
    """Whether it asks for protection, yet one link's failure would leave a viewer with no backup or other colour."""
    if route.twin:
        return any(isinstance(risk, Link) for risk in _exposed(controller, route))
    if route.profile.protection == "none":
        return False
    active, backups = _ready_trees(controller, route)
    bare = {link.canonical() for link in active.links}
    for backup in backups:
        bare.intersection_update(link.canonical() for link in backup.links)
    return bool(bare)


def risks(controller: Controller, now: float) -> Iterator[dict[str, Any] | None]:
    """The single points of failure come first, and then those with most receivers behind them."""
    found: dict[tuple[Risk, bool], list[dict[str, Any]]] = {}
    routes, fabric = controller.engine.routes.by_stream, controller.fabric
    for route in in_order(routes):
        yield None
        if route is None:
            continue
        stream = route.stream
        (active, backups), topology = _ready_trees(controller, route), controller.failures.whole_topology()
        covered, fatal = analysis.covered(active, backups, topology), analysis.cut_off(active, topology)
        both = pair_views.paths(controller, route)
        outputs = controller.streams.audience.outputs(stream)
        for risk, egresses in _exposed(controller, route).items():
            lost = fatal.get(risk, frozenset()) & egresses
            if topology.disconnected and risk not in covered:  # a path is of no use if its switches can't be told of it
                lost = egresses - repair(active, topology.without_links(analysis.links_of(risk, topology))).egresses
            for single, hit in ({True: lost} if risk in covered else {True: lost, False: egresses - lost}).items():
                ports = sorted(Port(switch, number) for switch in hit for number in outputs.get(switch, ()))
                if ports:
                    row = identify(stream) | {"receivers": [fabric.describe(port) for port in ports]}
                    row |= {"paths": [path for s in sorted(hit) for path in both.get(s, ())]} if route.twin else {}
                    found.setdefault((risk, single), []).append(row)
    rows: list[dict[str, Any]] = [
        name_risk(fabric, risk) | {"single_point": single, "streams": streams}
        for (risk, single), streams in found.items()
    ]
    rows.sort(key=lambda row: (not row["single_point"], -sum(len(s["receivers"]) for s in row["streams"]), row["name"]))
    yield from rows


def _exposed(controller: Controller, route: Route) -> dict[Risk, frozenset[SwitchId]]:
    """The egresses that each failure would leave with no live path. With two colours, it must be on both."""
    routes, topology = controller.engine.routes, controller.failures.whole_topology()
    if route.twin is None:
        return analysis.behind(routes.active_tree(route), topology)
    trees = routes.active_tree(route), routes.active_tree(route.twin)
    mine, theirs = (analysis.behind(tree, topology) for tree in trees)
    partners: dict[SwitchId, list[SwitchId]] = {}
    for couple in controller.engine.pairs.judge(route, controller.engine.topology).problem.goal.couples:
        if (other := couple[not route.colour]) in trees[1].egresses:
            partners.setdefault(couple[bool(route.colour)], []).append(other)
    found = {
        risk: frozenset(
            s for s in egresses if s not in partners or not theirs.get(risk, frozenset()).isdisjoint(partners[s])
        )
        for risk, egresses in mine.items()
    }
    for risk, egresses in theirs.items() if route.other_copy else ():
        found[risk] = found.get(risk, frozenset()) | (egresses - trees[0].egresses)
    return {risk: egresses for risk, egresses in found.items() if egresses}


def _ready_trees(controller: Controller, route: Route) -> tuple[Tree, list[Tree]]:
    """The active tree, and the backups that could take over now."""
    routes, topology = controller.engine.routes, controller.engine.topology
    active = routes.active_tree(route)
    tags = [] if route.root in topology.disconnected else route.standbys
    backups = [routes.trees[tag] for tag in tags if routes.is_installed(tag)]
    constraints = controller.engine.conditions.constraints(route)
    return active, [
        backup for backup in backups if can_replace(backup, active, topology) and constraints.has_room(backup)
    ]
