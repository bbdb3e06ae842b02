"""The trees that an earlier run left in the switches, put together again from their entries.

A tree can be followed only over links that have been found. Where it leaves by a port that leads to a switch which has
yet to connect, it has a stub: that output is kept as it is, and followed later.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.backups.risks import covered
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Tag
from mcastd.model.topology import Link, Topology

Stubs: TypeAlias = Mapping[SwitchId, Sequence[int]]

_LOOKS = 16  # among the shapes of spare trees with the same ends, for one stream's backups


class Branch(NamedTuple):
    """What one switch does with one tag."""

    in_port: int
    outputs: tuple[int, ...]
    delivers: bool


class Inheritance:
    def __init__(self, link_from: Callable[[Port], Link | None], is_unproven: Callable[[Port], bool]) -> None:
        self.branches: dict[Tag, dict[SwitchId, Branch]] = {}  # those that no adopted tree has reached
        self._link_from = link_from
        self._is_unproven = is_unproven
        self._spares: dict[tuple[SwitchId, frozenset[SwitchId]], dict[int, list[tuple[Tag, Tree]]]] = {}

    def add(self, switch: SwitchId, branches: Mapping[Tag, Branch]) -> None:
        for tag, branch in branches.items():
            self.branches.setdefault(tag, {})[switch] = branch

    def follow(self, tag: Tag, tree: Tree, stubs: Stubs) -> tuple[Tree, Stubs]:
        """Extend `tree` from its stubs. A switch that still has a stub counts as an egress, so that it isn't pruned."""
        tree, stubs = self._walk(tag, tree, stubs)
        for switch in tree.uplinks if tag in self.branches else ():
            self.branches[tag].pop(switch, None)
        if stubs:
            self._forget_cut_off(self.branches.get(tag, {}))
        return tree, stubs

    def find_spares(self, written: set[Tag]) -> Iterator[None]:
        """Index the whole trees that no root writes. Their entries don't say whose backups they are, but any tree with
        the same root and egresses will do. Yields after each tag.
        """
        self._spares.clear()
        for tag in sorted(self.branches.keys() - written):
            branches, tops = self.branches[tag], dict[SwitchId, list[int]]()
            for switch, branch in branches.items():
                if (up := self._link_from(Port(switch, branch.in_port))) and up.head not in branches:
                    tops.setdefault(up.head, []).append(up.head_port)
            if len(tops) == 1:
                tree, stubs = self._walk(tag, Tree(next(iter(tops))), tops)
                if tree.egresses and not stubs:
                    shapes = self._spares.setdefault((tree.root, tree.egresses), {})
                    shapes.setdefault(hash(frozenset(tree.uplinks.values())), []).append((tag, tree))
            yield

    def take_backups(self, active: Tree, topology: Topology, most: int) -> dict[Tag, Tree]:
        """Spare trees, of which each covers something that those before it don't."""
        shapes = self._spares.get((active.root, active.egresses - {active.root}), {})
        taken, cover = dict[Tag, Tree](), 0
        for shape, alike in list(islice(shapes.items(), _LOOKS)):
            tag, found = alike[0]
            tree = Tree(active.root, found.uplinks, active.egresses)
            if tree.is_intact(topology) and (more := len(covered(active, [*taken.values(), tree], topology))) > cover:
                taken[tag], cover = tree, more
                del alike[0], self.branches[tag]
                if not alike:
                    del shapes[shape]
                if len(taken) == most:
                    break
        return taken

    def clear(self) -> None:
        self.branches.clear()
        self._spares.clear()

    def _forget_cut_off(self, branches: dict[SwitchId, Branch]) -> None:
        """Keep only what a switch that has yet to connect may still feed. The rest is free to be grafted afresh."""
        fed = [switch for switch, branch in branches.items() if self._is_unproven(Port(switch, branch.in_port))]
        cut_off = branches.keys() - fed
        for switch in fed:
            for number in branches[switch].outputs:
                link = self._link_from(Port(switch, number))
                if link and link.head in cut_off and branches[link.head].in_port == link.head_port:
                    cut_off.remove(link.head)
                    fed.append(link.head)
        for switch in cut_off:
            del branches[switch]

    def _walk(self, tag: Tag, tree: Tree, stubs: Stubs) -> tuple[Tree, Stubs]:
        branches, uplinks, egresses = self.branches.get(tag, {}), dict(tree.uplinks), set(tree.egresses)
        left: dict[SwitchId, list[int]] = {}
        queue = [(switch, ports) for switch, ports in stubs.items() if switch in tree]
        for switch, ports in queue:
            for number in ports:
                if (link := self._link_from(port := Port(switch, number))) is None:
                    if self._is_unproven(port):
                        left.setdefault(switch, []).append(number)
                    continue
                head, branch = link.head, branches.get(link.head)
                if branch and branch.in_port == link.head_port and head != tree.root and head not in uplinks:
                    uplinks[head] = link
                    queue.append((head, branch.outputs))
                    if branch.delivers:
                        egresses.add(head)
        return Tree(tree.root, uplinks).serving(egresses.union(left)), left
