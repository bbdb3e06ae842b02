"""How well each stream is protected: which failures would leave its viewers with no live path, and what covers those.

Nothing here counts on a link or a switch that is drained.
"""

from collections.abc import Set
from functools import lru_cache
from typing import NamedTuple

from mcastd.controller.alarms.unpaired_legs import leg_on_wrong_vlan
from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.backups import risks as analysis
from mcastd.engine.algorithms.backups.detour_coverage import covered_by_detours
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.disjoint.problem import couples_of
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.queries import EngineQueries
from mcastd.engine.streams import Demand, Leg
from mcastd.health.alarms import AlarmKind
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link, Topology


class Viewers(NamedTuple):
    """Ports of one egress that fare alike in any failure."""

    egress: SwitchId
    numbers: Set[int]
    partners: list[SwitchId]  # the egresses where they may get the other colour. They rely on all of these

    def ports(self) -> list[Port]:
        return [Port(self.egress, number) for number in self.numbers]


def coverage(queries: Queries, demand: Demand) -> dict[str, dict[str, int]]:
    """Count the risks that a stream is protected from. With two trees, those that no viewer's paths share."""
    engine = queries.engine
    topology = queries.last_resort()
    leg = demand.legs[0]
    trees = list(map(engine.active_tree, demand.legs))
    risks = {risk for tree in trees for risk in analysis.risks_of(tree, topology)}
    fatal = {risk for tree in trees for risk in cut_off(queries, tree, None if leg.sibling else leg.colour)}
    if leg.sibling:
        covered = risks - exposed(queries, engine, demand).keys()
    else:
        covered = covered_risks(queries, leg, engine.ready_backups(leg))
    counts = analysis.count_kinds(covered, risks - fatal, risks)
    return {kind: count._asdict() for kind, count in counts.items()}


def covered_risks(queries: Queries, leg: Leg, backups: list[Tree]) -> set[Risk]:
    """Return the risks that a leg's ready backups avoid. If its profile asks only for detours, those count instead."""
    tree = queries.engine.active_tree(leg)
    if leg.profile.protection == "detour":
        return covered_by_detours(tree, queries.detours.open_to(leg), queries.last_resort())
    return analysis.covered(tree, backups, queries.last_resort())


def lacks_second_leg(queries: Queries, demand: Demand, now: float) -> bool:
    """Return whether a stream should be one of a pair, but its other leg is unknown, silent or unwatched."""
    leg = demand.legs[0]
    if leg.sibling:
        return False
    if leg.colour is None:
        return leg_on_wrong_vlan(queries, demand, now) is not None
    return leg.twin is None or not leg.twin.wanted or queries.health.is_silent(leg.twin.stream)


def is_unprotected(queries: Queries, demand: Demand) -> bool:
    """Return whether a stream asks for protection, yet lacks that protection for some link."""
    leg = demand.legs[0]
    if any(finding.kind is AlarmKind.LEG_DOWN for finding in queries.health.findings_of(demand.stream)):
        return True
    if leg.colour is not None:
        return any(isinstance(risk, Link) for risk in exposed(queries, queries.engine, demand))
    if demand.profile.protection == "none":
        return False
    if demand.profile.protection == "detour":
        return len(queries.detours.open_to(leg)) < len(queries.engine.active_tree(leg).uplinks)
    bare = {link.canonical() for link in queries.engine.active_tree(leg).links}
    for backup in queries.engine.ready_backups(leg):
        bare.intersection_update(link.canonical() for link in backup.links)
    return bool(bare)


def cut_off(queries: Queries, tree: Tree, colour: int | None = None) -> dict[Risk, frozenset[SwitchId]]:
    """Return the single points of failure, with the egresses behind each.

    Of what is drained, an egress may count only on what its own path uses now. A `colour` can't use the other plane.
    """
    whole = queries.last_resort().open_to(colour)
    if not queries.drains:
        return analysis.cut_off(tree, whole)
    by_unusable: dict[frozenset[Link], list[SwitchId]] = {}
    for egress in tree.egresses:
        path = tree.path_to(egress)
        unusable = set(queries.drained_links).difference(link.canonical() for link in path)
        for switch in whole.no_transit.difference([tree.root], (link.head for link in path)):
            unusable.update(analysis.links_of(switch, whole))
        by_unusable.setdefault(frozenset(unusable), []).append(egress)
    found: dict[Risk, frozenset[SwitchId]] = {}
    for links, egresses in by_unusable.items():
        for risk, behind in analysis.cut_off(tree.serving(egresses), _without(whole, links)).items():
            found[risk] = found.get(risk, frozenset()) | behind
    return found


def exposed(queries: Queries, engine: EngineQueries, demand: Demand) -> dict[Risk, list[Viewers]]:
    """Return the viewers that each failure would leave with no live path. With two colours, it must be on both."""
    topology = queries.last_resort()
    found: dict[Risk, list[Viewers]] = {}
    for leg in demand.legs:
        by_egress = viewers_of(queries, engine, leg)
        theirs = _hit_by(engine.active_tree(leg.twin), topology) if leg.twin else {}
        for risk, egresses in analysis.behind(engine.active_tree(leg), topology).items():
            for egress in egresses:
                for viewers in by_egress[egress]:
                    if not viewers.partners or not theirs.get(risk, frozenset()).isdisjoint(viewers.partners):
                        found.setdefault(risk, []).append(viewers)
    return found


def viewers_of(queries: Queries, engine: EngineQueries, leg: Leg) -> dict[SwitchId, list[Viewers]]:
    """Return the viewers on each egress of a leg, with where they get the other colour."""
    wanted = queries.viewers(leg.stream)
    found: dict[SwitchId, list[Viewers]] = {}
    dependable = (
        engine.dependable_egresses(leg.twin) - queries.health.dead_egresses(leg.twin) if leg.twin else frozenset()
    )
    if leg.twin and not leg.sibling:
        found = _viewers_of_pair(engine, leg, leg.twin, dependable)
    for egress in engine.active_tree(leg).egresses - found.keys():
        numbers = wanted.get(egress, frozenset())
        if leg.profile.may_refuse:
            numbers = numbers & engine.served(leg, egress)
        found[egress] = [Viewers(egress, numbers, [egress] if leg.sibling and egress in dependable else [])]
    return found


def _viewers_of_pair(
    engine: EngineQueries, leg: Leg, twin: Leg, dependable: Set[SwitchId]
) -> dict[SwitchId, list[Viewers]]:
    """A port that has joined both streams is its own partner. The others are matched up as the search matches them."""
    mine = _joined_alone(leg, twin)
    theirs = _joined_alone(twin, leg)
    partners: dict[SwitchId, list[SwitchId]] = {}
    for egress, other in couples_of(mine, theirs, engine.partners):
        if other in dependable and not engine.served(twin, other).issubset(leg.wanted.get(other, ())):
            partners.setdefault(egress, []).append(other)
    found = {}
    for egress in engine.active_tree(leg).egresses:
        served = engine.served(leg, egress)
        alone = served.difference(twin.wanted.get(egress, ()))
        both = served & engine.served(twin, egress) if egress in dependable else frozenset()
        sorts = [
            Viewers(egress, both, [egress]),
            Viewers(egress, alone, partners.get(egress, [])),
            Viewers(egress, served - both - alone, []),  # they have joined the other colour too, but can't rely on it
        ]
        found[egress] = [viewers for viewers in sorts if viewers.numbers]
    return found


def _joined_alone(leg: Leg, twin: Leg) -> list[Port]:
    """Return the ports that want a paired stream, and not its partner."""
    wanted = leg.wanted.items()
    return [Port(egress, n) for egress, numbers in wanted for n in numbers.difference(twin.wanted.get(egress, ()))]


def _hit_by(tree: Tree, topology: Topology) -> dict[Risk, frozenset[SwitchId]]:
    """Return the egresses that each failure would take a tree from, counting their own switches and the root."""
    found = analysis.behind(tree, topology)
    for egress in tree.egresses:
        found[egress] = found.get(egress, frozenset()) | {egress}
    found[tree.root] = tree.egresses
    return found


@lru_cache(maxsize=16)
def _without(topology: Topology, links: frozenset[Link]) -> Topology:
    """Return the same snapshot each time, since the analysis of a topology is cached under its identity."""
    return topology.without_links(links)
