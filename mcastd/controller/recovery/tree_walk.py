"""The trees that an earlier run left in the switches, put together again from their entries.

A tree can be followed only over links that have been found. Where it leaves by a trunk that is still awaited, that
output is *unresolved*: it is kept as it is, and followed later.
"""

from collections.abc import Container, Iterator, Mapping
from itertools import islice
from typing import NamedTuple, TypeAlias

from mcastd.controller.recovery.next_links import NextLinks
from mcastd.engine.algorithms.backups.risks import covered
from mcastd.engine.algorithms.tree import Tree
from mcastd.fabric.link_table import LinkTable
from mcastd.forwarding.entries import Flow
from mcastd.forwarding.readback import outputs_of
from mcastd.forwarding.recovered import Recovered
from mcastd.model.ports import Port, PortsBySwitch, SwitchId
from mcastd.model.streams import Tag

_Ends: TypeAlias = tuple[SwitchId, frozenset[SwitchId]]  # a tree's root and its other egresses

_LOOKS = 16  # among the shapes of spare trees with the same ends, for one stream's backups


class Walk(NamedTuple):
    tree: Tree  # a switch with an unresolved output counts as an egress, so that it isn't pruned
    unresolved: PortsBySwitch
    has_dead_end: bool  # some output leads nowhere now


class TreeWalk:
    """Follows recovered entries over the links. It owns the index of spare trees: those that no root writes."""

    def __init__(self, recovered: Recovered, links: LinkTable, next_links: NextLinks) -> None:
        self._recovered = recovered
        self._links = links
        self._next_links = next_links
        self._spares: dict[_Ends, dict[int, list[tuple[Tag, Tree]]]] = {}  # and then by shape

    def extend(self, tag: Tag | None, tree: Tree, outputs: PortsBySwitch) -> Walk:
        """Extend a tree from these outputs, as far as its tag's entries go."""
        branches = self._recovered.branches(tag) if tag else {}
        uplinks = dict(tree.uplinks)
        reached = {tree.root, *uplinks}
        egresses = set(tree.egresses)
        unresolved: dict[SwitchId, list[int]] = {}
        has_dead_end = not all(switch in tree for switch in outputs)
        queue = [Port(switch, number) for switch, numbers in outputs.items() if switch in tree for number in numbers]
        for port in queue:
            link = self._next_links.leaving(port)
            branch = link and branches.get(link.head)
            if link is None and self._next_links.is_awaited(port):
                unresolved.setdefault(port.switch, []).append(port.number)
            elif link and branch and branch.match.in_port == link.head_port and link.head not in reached:
                uplinks[link.head] = link
                reached.add(link.head)
                queue += [Port(link.head, number) for number in outputs_of(branch)]
                if branch.goto is not None:
                    egresses.add(link.head)
            else:
                has_dead_end = True
        return Walk(Tree(tree.root, uplinks).serving(egresses.union(unresolved)), unresolved, has_dead_end)

    def fed_from_awaited(self, tag: Tag, besides: Tree) -> frozenset[SwitchId]:
        """Return the switches, other than `besides`, to which a switch that has yet to connect may be sending a tag."""
        branches = {switch: flow for switch, flow in self._recovered.branches(tag).items() if switch not in besides}
        fed = [switch for switch, flow in branches.items() if self._next_links.is_awaited(_arrival(switch, flow))]
        for switch in fed:
            for number in outputs_of(branches[switch]):
                link = self._next_links.leaving(Port(switch, number))
                child = link and branches.get(link.head)
                if link and child and child.match.in_port == link.head_port:
                    fed.append(link.head)
        return frozenset(fed)

    def arrival(self, tag: Tag, switch: SwitchId) -> Port:
        """Return the port at which a switch expects a tag."""
        return _arrival(switch, self._recovered.branches(tag)[switch])

    def index_spares(self, live: Container[Tag]) -> Iterator[None]:
        """Index the whole trees whose tags are not `live`, and yield after each.

        Their entries don't say whose backups they are, but any tree with the same root and egresses will do.
        """
        self._spares.clear()
        for tag in sorted(self._recovered.tags()):
            if tag not in live and (tree := self._whole_tree(tag)):
                shapes = self._spares.setdefault((tree.root, tree.egresses), {})
                shapes.setdefault(hash(frozenset(tree.links)), []).append((tag, tree))
            yield

    def take_backups(self, active: Tree, most: int) -> Mapping[Tag, Tree]:
        """Take spare trees for an active one, of which each covers something that those before it don't."""
        topology = self._links.topology
        shapes = self._spares.get((active.root, active.egresses - {active.root}), {})
        taken: dict[Tag, Tree] = {}
        cover = 0
        for shape, alike in list(islice(shapes.items(), _LOOKS)):
            tag, found = alike[0]
            tree = Tree(active.root, found.uplinks, active.egresses)
            more = len(covered(active, [*taken.values(), tree], topology)) if tree.is_intact(topology) else 0
            if more > cover and len(taken) < most:
                taken[tag] = tree
                cover = more
                del alike[0]
                if not alike:
                    del shapes[shape]
        return taken

    def clear(self) -> None:
        self._spares.clear()

    def _whole_tree(self, tag: Tag) -> Tree | None:
        """Return the tree of a tag whose root is not known, if its entries all hang from one switch."""
        branches = self._recovered.branches(tag)
        tops: dict[SwitchId, list[int]] = {}
        for switch, flow in branches.items():
            upwards = self._links.leaving(_arrival(switch, flow))
            if upwards and upwards.head not in branches:
                tops.setdefault(upwards.head, []).append(upwards.head_port)
        if len(tops) != 1:
            return None
        walk = self.extend(tag, Tree(next(iter(tops))), tops)
        return walk.tree if walk.tree.egresses and not walk.unresolved else None


def _arrival(switch: SwitchId, branch: Flow) -> Port:
    return Port(switch, branch.match.in_port or 0)
