"""What can fail under a tree, who is behind it, and whether the fabric has another way to them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import networkx as nx

from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, SharedRisk, Topology

Risk: TypeAlias = Link | SharedRisk | SwitchId  # a link is in its canonical direction

KINDS = "links", "shared", "switches"  # in the order that backups are spent on them


class Coverage(NamedTuple):
    """How many risks of a tree its backups avoid, how many any tree could avoid, and how many there are."""

    covered: int
    survivable: int
    total: int


def kind_of(risk: Risk) -> int:
    """The kind of a risk, as an index into `KINDS`."""
    if isinstance(risk, Link):
        return 0
    return 1 if isinstance(risk, SharedRisk) else 2


def risks_of(tree: Tree, topology: Topology) -> list[Risk]:
    """The failures that break `tree`, less those of its root and egresses, which no other tree can avoid."""
    return [*(link.canonical() for link in tree.links), *_other_risks(tree, topology)]


def _other_risks(tree: Tree, topology: Topology) -> list[Risk]:
    """The risks of `tree` that are not single links: its shared risks, and then its transit switches."""
    shared = [risk for risk, links in topology.risks.items() if not links.isdisjoint(tree.links)]
    transit = [switch for switch in tree.uplinks if switch not in tree.egresses]
    return [*shared, *transit]


def links_of(risk: Risk, topology: Topology) -> Iterable[Link]:
    """The links that go down with `risk`, each in at least one direction."""
    if isinstance(risk, Link):
        return [risk]
    if isinstance(risk, SharedRisk):
        return topology.risks[risk]
    return [link for link, _ in topology.into.get(risk, ())]


def directions_of(risk: Risk, topology: Topology) -> set[Link]:
    """Both directions of each link that goes down with `risk`."""
    return {way for link in links_of(risk, topology) for way in (link, link.reverse())}


def covered(active: Tree, backups: Iterable[Tree], topology: Topology) -> set[Risk]:
    """The risks of `active` that at least one of `backups` avoids."""
    risks = set(risks_of(active, topology))
    return risks - risks.intersection(*(risks_of(backup, topology) for backup in backups))


def covers_any(active: Tree, backup: Tree, topology: Topology) -> bool:
    """Whether `backup` avoids at least one risk of `active`. Nearly always that is a link."""
    return not all(map(backup.uses, active.links)) or bool(covered(active, [backup], topology))


def covers_all(active: Tree, backup: Tree, topology: Topology) -> bool:
    """Whether `backup` avoids every risk of `active`."""
    if any(map(backup.uses, active.links)):
        return False
    return set(_other_risks(active, topology)).isdisjoint(_other_risks(backup, topology))


def coverage(active: Tree, backups: Iterable[Tree], topology: Topology) -> dict[str, Coverage]:
    """How well `backups` cover the risks of `active`, for each of `KINDS`."""
    risks = risks_of(active, topology)
    fatal = cut_off(active, topology)
    return count_kinds(covered(active, backups, topology), [risk for risk in risks if risk not in fatal], risks)


def count_kinds(covered: Iterable[Risk], survivable: Iterable[Risk], total: Iterable[Risk]) -> dict[str, Coverage]:
    """Count three collections of risks, for each of `KINDS`."""
    counts = [Counter(map(kind_of, some)) for some in (covered, survivable, total)]
    return {name: Coverage(*(count[kind] for count in counts)) for kind, name in enumerate(KINDS)}


def behind(tree: Tree, topology: Topology) -> dict[Risk, frozenset[SwitchId]]:
    """The egresses whose paths cross each risk. A switch is not behind itself."""
    found: dict[Risk, frozenset[SwitchId]] = {}
    for head, link in reversed(list(tree.uplinks.items())):
        below = found.get(head, frozenset())
        if head in tree.egresses:
            below |= {head}
        found[link.canonical()] = below
        if link.tail != tree.root:
            found[link.tail] = found[link.tail] | below if link.tail in found else below
    for risk, links in topology.risks.items():
        if crossed := links.intersection(tree.links):
            found[risk] = frozenset().union(*(found[link.canonical()] for link in crossed))
    return found


def cut_off(tree: Tree, topology: Topology) -> dict[Risk, frozenset[SwitchId]]:
    """The single points of failure, each with the egresses that no tree at all could reach without it."""
    exposed = behind(tree, topology)
    block, unavoidable = _blocks(topology)
    found: dict[Risk, frozenset[SwitchId]] = {}
    for link in tree.links:
        cable = link.canonical()
        if cable in unavoidable:
            found[cable] = exposed[cable]
        # A path that passes from one block to another has no way round the switch between them.
        if link.tail != tree.root and block.get(link) != block.get(tree.uplinks[link.tail]):
            found[link.tail] = found.get(link.tail, frozenset()) | exposed[cable]
    for risk, egresses in exposed.items():
        if isinstance(risk, SharedRisk):
            part = _parts_without(risk, topology)
            root_part = part.get(tree.root, tree.root)
            if lost := frozenset(egress for egress in egresses if part.get(egress, egress) != root_part):
                found[risk] = lost
    return found


def has_gap(active: Tree, backups: Sequence[Tree], topology: Topology) -> bool:
    """Whether some link that a backup could avoid is on all of them."""
    shared = [link for link in active.links if all(backup.uses(link) for backup in backups)]
    if not shared:
        return False
    _, unavoidable = _blocks(topology)
    return not unavoidable.issuperset(shared)


def may_lack_bandwidth(risk: Risk, topology: Topology, free: Mapping[Link, float], needed: float) -> bool:
    """Whether a way round a failure may need a link that has less bandwidth `free` than is `needed`, or is unlisted."""
    tight = {way for link in topology.weights if free.get(link, -1) < needed for way in (link, link.reverse())}
    if not tight:
        return False
    failed = directions_of(risk, topology)
    return topology.parts(failed) != topology.parts(failed | tight)


def share_a_cycle(links: Iterable[Link], others: Iterable[Link], topology: Topology) -> bool:
    """Whether one of some links and one of the others lie on one cycle, so that either is on a way round the other."""
    blocks, _ = _blocks(topology)
    mine = {blocks[link] for link in links if link in blocks}
    return any(blocks.get(link) in mine for link in others)


@lru_cache(maxsize=16)  # drains give the views several topologies at once
def _blocks(topology: Topology) -> tuple[dict[Link, int], set[Link]]:
    """Each link's biconnected component, and the unavoidable links, each of which is alone in its component."""
    graph: nx.Graph[SwitchId] = nx.Graph((link.tail, link.head) for link in topology.weights if link.tail < link.head)
    number = {}
    for index, pairs in enumerate(nx.biconnected_component_edges(graph)):
        for a, b in pairs:
            number[a, b] = number[b, a] = index
    block = {link: number[link.tail, link.head] for link in topology.weights}
    directions = Counter(block.values())
    return block, {link for link, index in block.items() if directions[index] == 2}


def _parts_without(risk: SharedRisk, topology: Topology) -> dict[SwitchId, SwitchId]:
    known = _known_parts(topology)
    if risk not in known:
        known[risk] = topology.parts(topology.risks[risk])
    return known[risk]


@lru_cache(maxsize=16)
def _known_parts(topology: Topology) -> dict[SharedRisk, dict[SwitchId, SwitchId]]:
    """The cache of `_parts_without` for one topology."""
    return {}
