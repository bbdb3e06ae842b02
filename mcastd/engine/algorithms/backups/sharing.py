"""Sharing a tree's risks out among as few backups as can avoid them all.

That is a question of connectivity, not of cost. So whatever safe links join is shrunk to a point, which leaves a small
graph of the links at risk. A backup is then a minimum spanning forest, where a link weighs as much as the risks on it
that no other backup avoids. The backups are redrawn in turn, and a risk gains weight while it stays uncovered.
"""

from collections.abc import Collection, Iterable, Sequence
from random import Random

from mcastd.engine.algorithms.backups.risks import KINDS, Risk, kind_of, links_of
from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_ROUNDS = 12  # in which every backup is redrawn
_KIND_WEIGHTS = 1.0, 0.3, 0.01


def share_out(risks: Sequence[Risk], terminals: Collection[SwitchId], topology: Topology, most: int) -> list[set[Risk]]:
    """Up to `most` sets of risks, each of which can fail all together and leave the terminals connected."""
    sharing = _Sharing(risks, terminals, topology)
    return [{risks[number] for number in share} for share in sharing.run(most) if share]


def share_in_time(
    risks: Sequence[Risk], active: Tree, topology: Topology, constraints: Constraints, most: int
) -> list[set[Risk]]:
    """The same under a delay bound, where being connected is not enough. Each set takes all the risks that it can."""

    def way_round(gone: set[Link]) -> set[Link] | None:
        tree = quickest_tree(active.root, topology, constraints.delays, gone, constraints.deadline)
        return set(tree.serving(active.egresses).links) if all(egress in tree for egress in active.egresses) else None

    down = {risk: {k for link in links_of(risk, topology) for k in (link, link.reverse())} for risk in risks}
    shares: list[set[Risk]] = []
    while risks and len(shares) < most and (used := way_round(set())) is not None:
        share, gone, left = set[Risk](), set[Link](), []
        for risk in risks:
            if (way := used if used.isdisjoint(down[risk]) else way_round(gone | down[risk])) is not None:
                used = way
                share.add(risk)
                gone |= down[risk]
            elif share:  # or else it can't be avoided even alone
                left.append(risk)
        shares += [share] if share else []
        risks = left
    return shares


class _Sharing:
    """Risks go by their numbers here."""

    def __init__(self, risks: Sequence[Risk], terminals: Collection[SwitchId], topology: Topology) -> None:
        on_link: dict[Link, list[int]] = {}
        for number, risk in enumerate(risks):
            for cable in {link.canonical() for link in links_of(risk, topology) if link in topology.weights}:
                on_link.setdefault(cable, []).append(number)
        part = topology.parts({link for cable in on_link for link in (cable, cable.reverse())})
        point = {name: index for index, name in enumerate(dict.fromkeys(part.values()))}
        edges = {(point[part[link.tail]], point[part[link.head]], tuple(on)) for link, on in on_link.items()}
        self._edges = sorted(edge for edge in edges if edge[0] != edge[1])
        self._points = len(point)
        self._terminals = {point[part[switch]] for switch in terminals}
        self._kinds = [kind_of(risk) for risk in risks]
        self._all = set(range(len(risks)))
        self._weights = [_KIND_WEIGHTS[kind] for kind in self._kinds]
        self._chance = Random(0)

    def run(self, most: int) -> list[set[int]]:
        shares: list[set[int]] = []
        while len(shares) < most and (left := self._left(shares)):
            shares.append(self._draw(left))
        if len(shares) > 1:
            shares = self._redraw(shares)
        # One backup is drawn exactly, so only two or more can be found by trying again.
        while len(shares) > 2 and self._missed(fewer := self._redraw(shares[:-1])) <= self._missed(shares):
            shares = fewer
        return shares

    def _redraw(self, start: list[set[int]]) -> list[set[int]]:
        best, shares, first_weights = start, list(start), list(self._weights)
        for turn in list(range(len(shares))) * _ROUNDS:
            left = self._left(shares)
            if not left:
                break
            foremost = min(self._kinds[number] for number in left)
            for number in sorted(left):
                if self._kinds[number] == foremost:
                    self._weights[number] += 0.5 + self._chance.random()
            shares[turn] = self._draw(self._left(shares[:turn] + shares[turn + 1 :]))
            best = min(best, list(shares), key=self._missed)
        self._weights = first_weights
        return best

    def _left(self, shares: Iterable[set[int]]) -> set[int]:
        return self._all.difference(*shares)

    def _missed(self, shares: Iterable[set[int]]) -> list[int]:
        kinds = [self._kinds[number] for number in self._left(shares)]
        return [kinds.count(kind) for kind in range(len(KINDS))]

    def _draw(self, wanted: set[int]) -> set[int]:
        """The risks avoided by Kruskal's forest, once it is pruned to the terminals."""
        weight = [self._weights[number] * (number in wanted) for number in range(len(self._weights))].__getitem__
        leader = list(range(self._points))
        near: list[dict[int, tuple[int, ...]]] = [{} for _ in leader]
        for a, b, risks in sorted(self._edges, key=lambda edge: sum(map(weight, edge[2]))):
            x, y = a, b
            while x != leader[x]:
                leader[x] = leader[leader[x]]
                x = leader[x]
            while y != leader[y]:
                leader[y] = leader[leader[y]]
                y = leader[y]
            if x != y:
                leader[x] = y
                near[a][b] = near[b][a] = risks
        for point in range(self._points):
            while len(near[point]) == 1 and point not in self._terminals:
                other, _ = near[point].popitem()
                del near[other][point]
                point = other
        return self._all.difference(*(risks for edges in near for risks in edges.values()))
