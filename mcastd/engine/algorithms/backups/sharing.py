"""Sharing a tree's risks out among as few backups as can avoid them all.

That is a question of connectivity, not of cost. So whatever safe links join is shrunk to a point, which leaves a small
graph of the links at risk. A backup is then a minimum spanning forest, where a link weighs as much as the risks on it
that no other backup avoids. The backups are redrawn in turn, and a risk gains weight while it stays uncovered.
"""

from collections.abc import Collection, Iterable, Sequence
from random import Random
from typing import NamedTuple

from mcastd.engine.algorithms.backups.risks import KINDS, Risk, directions_of, kind_of, links_of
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
    """Like `share_out`, under a delay bound, where being connected is not enough. Each set takes all that it can."""

    def way_round(gone: set[Link]) -> set[Link] | None:
        tree = quickest_tree(active.root, topology, constraints.delays, gone, constraints.deadline)
        if not all(egress in tree for egress in active.egresses):
            return None
        return set(tree.serving(active.egresses).links)

    down = {risk: directions_of(risk, topology) for risk in risks}
    shares: list[set[Risk]] = []
    while risks and len(shares) < most:
        used = way_round(set())
        if used is None:
            break
        share: set[Risk] = set()
        gone: set[Link] = set()
        left = []
        for risk in risks:
            detour = used if used.isdisjoint(down[risk]) else way_round(gone | down[risk])
            if detour is not None:
                used = detour
                share.add(risk)
                gone |= down[risk]
            elif share:  # or else it can't be avoided even alone
                left.append(risk)
        if share:
            shares.append(share)
        risks = left
    return shares


class _Edge(NamedTuple):
    """A link at risk, between two points of the shrunk graph."""

    a: int
    b: int
    risks: tuple[int, ...]


class _Sharing:
    """One search for shares. It owns the shrunk graph and the risks' weights. Risks go by their numbers here."""

    def __init__(self, risks: Sequence[Risk], terminals: Collection[SwitchId], topology: Topology) -> None:
        on_link: dict[Link, list[int]] = {}
        for number, risk in enumerate(risks):
            for cable in {link.canonical() for link in links_of(risk, topology) if link in topology.weights}:
                on_link.setdefault(cable, []).append(number)
        part = topology.parts({link for cable in on_link for link in (cable, cable.reverse())})
        point = {name: index for index, name in enumerate(dict.fromkeys(part.values()))}
        edges = {_Edge(point[part[link.tail]], point[part[link.head]], tuple(on)) for link, on in on_link.items()}
        self._edges = sorted(edge for edge in edges if edge.a != edge.b)
        self._points = len(point)
        self._terminals = {point[part[switch]] for switch in terminals}
        self._kinds = [kind_of(risk) for risk in risks]
        self._all = set(range(len(risks)))
        self._weights = [_KIND_WEIGHTS[kind] for kind in self._kinds]
        self._random = Random(0)

    def run(self, most: int) -> list[set[int]]:
        shares: list[set[int]] = []
        while len(shares) < most and (left := self._left(shares)):
            shares.append(self._draw(left))
        if len(shares) > 1:
            shares = self._redraw(shares)
        # One backup is drawn exactly, so only two or more can be found by trying again.
        while len(shares) > 2:
            fewer = self._redraw(shares[:-1])
            if self._missed(fewer) > self._missed(shares):
                break
            shares = fewer
        return shares

    def _redraw(self, start: list[set[int]]) -> list[set[int]]:
        """Draw each share again in turn, and return the best set of shares seen. The weights end as they began."""
        best = start
        shares = list(start)
        first_weights = list(self._weights)
        for turn in list(range(len(shares))) * _ROUNDS:
            left = self._left(shares)
            if not left:
                break
            foremost = min(self._kinds[number] for number in left)
            for number in sorted(left):
                if self._kinds[number] == foremost:
                    self._weights[number] += 0.5 + self._random.random()
            shares[turn] = self._draw(self._left(shares[:turn] + shares[turn + 1 :]))
            best = min(best, list(shares), key=self._missed)
        self._weights = first_weights
        return best

    def _left(self, shares: Iterable[set[int]]) -> set[int]:
        """The risks that are in no share."""
        return self._all.difference(*shares)

    def _missed(self, shares: Iterable[set[int]]) -> list[int]:
        """How many risks of each kind are in no share."""
        kinds = [self._kinds[number] for number in self._left(shares)]
        return [kinds.count(kind) for kind in range(len(KINDS))]

    def _draw(self, wanted: set[int]) -> set[int]:
        """The risks avoided by Kruskal's forest, once it is pruned to the terminals."""
        weights = [weight if number in wanted else 0.0 for number, weight in enumerate(self._weights)]
        weight_of = weights.__getitem__
        leader = list(range(self._points))
        near: list[dict[int, tuple[int, ...]]] = [{} for _ in leader]
        for a, b, risks in sorted(self._edges, key=lambda edge: sum(map(weight_of, edge.risks))):
            x = a  # union-find, written out for speed
            while x != leader[x]:
                leader[x] = leader[leader[x]]
                x = leader[x]
            y = b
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
