"""How well each stream is protected, and what it is not protected from, as JSON values."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.backups import risks as analysis
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.graft import repair
from mcastd.engine.streams import Demand, Leg
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link
from mcastd.views import pairs as pair_views
from mcastd.views.order import in_order
from mcastd.views.values import Row, identify, name_risk


def coverage(queries: Queries, demand: Demand) -> dict[str, dict[str, int]]:
    """Count the risks that a stream is protected from. With two trees, those that no viewer's paths share."""
    topology = queries.last_resort()
    leg = demand.legs[0]
    if leg.sibling:
        trees = list(map(queries.engine.active_tree, demand.legs))
        risks = {risk for tree in trees for risk in analysis.risks_of(tree, topology)}
        fatal = {risk for tree in trees for risk in analysis.cut_off(tree, topology)}
        counts = analysis.count_kinds(risks - _exposed(queries, leg).keys(), risks - fatal, risks)
    else:
        counts = analysis.coverage(queries.engine.active_tree(leg), queries.engine.ready_backups(leg), topology)
    return {kind: count._asdict() for kind, count in counts.items()}


def is_unprotected(queries: Queries, demand: Demand) -> bool:
    """Return whether a stream asks for protection, yet one link's failure would find no backup or other colour."""
    leg = demand.legs[0]
    if leg.twin:
        return any(isinstance(risk, Link) for risk in _exposed(queries, leg))
    if demand.profile.protection == "none":
        return False
    bare = {link.canonical() for link in queries.engine.active_tree(leg).links}
    for backup in queries.engine.ready_backups(leg):
        bare.intersection_update(link.canonical() for link in backup.links)
    return bool(bare)


def risks(queries: Queries, now: float) -> Iterator[Row | None]:
    """Yield the single points of failure first, and then the risks with most receivers behind them."""
    found: dict[tuple[Risk, bool], list[Row]] = {}
    for demand in in_order(queries.engine.demands):
        yield None
        if demand is None:
            continue
        for risk, is_single_point, row in _risks_of(queries, demand):
            found.setdefault((risk, is_single_point), []).append(row)
    rows: list[Row] = [
        name_risk(queries, risk) | {"single_point": is_single_point, "streams": streams}
        for (risk, is_single_point), streams in found.items()
    ]
    rows.sort(key=lambda row: (not row["single_point"], -sum(len(s["receivers"]) for s in row["streams"]), row["name"]))
    yield from rows


def _risks_of(queries: Queries, demand: Demand) -> Iterator[tuple[Risk, bool, Row]]:
    """Yield each risk that no backup covers, whether a repair can't get round it either, and who is behind it."""
    leg = demand.legs[0]
    active = queries.engine.active_tree(leg)
    topology = queries.last_resort()
    covered = analysis.covered(active, queries.engine.ready_backups(leg), topology)
    fatal = analysis.cut_off(active, topology)
    paths = pair_views.paths(queries, demand)
    viewers = queries.viewers(demand.stream)
    for risk, egresses in _exposed(queries, leg).items():
        lost = fatal.get(risk, frozenset()) & egresses
        if topology.disconnected and risk not in covered:  # a path is of no use if its switches can't be told of it
            lost = egresses - repair(active, topology.without_links(analysis.links_of(risk, topology))).egresses
        repairable = frozenset() if risk in covered else egresses - lost
        for is_single_point, hit in ((True, lost), (False, repairable)):
            ports = sorted(Port(switch, number) for switch in hit for number in viewers.get(switch, ()))
            if ports:
                row = identify(demand.stream) | {"receivers": list(map(queries.describe, ports))}
                if leg.twin:
                    row["paths"] = [path for switch in sorted(hit) for path in paths.get(switch, ())]
                yield risk, is_single_point, row


def _exposed(queries: Queries, leg: Leg) -> dict[Risk, frozenset[SwitchId]]:
    """Return the egresses that each failure would leave with no live path. With two colours, it must be on both."""
    topology = queries.last_resort()
    tree = queries.engine.active_tree(leg)
    mine = analysis.behind(tree, topology)
    if leg.twin is None:
        return mine
    other_tree = queries.engine.active_tree(leg.twin)
    theirs = analysis.behind(other_tree, topology)
    partners: dict[SwitchId, list[SwitchId]] = {}
    for couple in queries.engine.judge_pair(leg).problem.goal.couples:
        if (other := couple[not leg.colour]) in other_tree.egresses:
            partners.setdefault(couple[bool(leg.colour)], []).append(other)
    found = {
        risk: frozenset(
            s for s in egresses if s not in partners or not theirs.get(risk, frozenset()).isdisjoint(partners[s])
        )
        for risk, egresses in mine.items()
    }
    if leg.sibling:
        for risk, egresses in theirs.items():
            found[risk] = found.get(risk, frozenset()) | (egresses - tree.egresses)
    return {risk: egresses for risk, egresses in found.items() if egresses}
