"""The immutable tree."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


@dataclass(frozen=True, slots=True)
class Tree:
    """The links that carry a stream from its root to its egresses. Every leaf is an egress.

    A change makes a new tree, so a copy is a reference.
    """

    root: SwitchId
    # The one link into each switch but the root. A parent always comes before its children.
    uplinks: Mapping[SwitchId, Link] = field(default_factory=dict)
    egresses: frozenset[SwitchId] = frozenset()

    def __contains__(self, switch: SwitchId) -> bool:
        return switch == self.root or switch in self.uplinks

    @property
    def links(self) -> Iterable[Link]:
        """The links, each after the one that leads to its tail."""
        return self.uplinks.values()

    def egresses_in_order(self) -> list[SwitchId]:
        """The egresses, each after those that it lies behind."""
        return [switch for switch in (self.root, *self.uplinks) if switch in self.egresses]

    def path_to(self, switch: SwitchId) -> list[Link]:
        """The links from the root to `switch`, which must be on the tree."""
        path = []
        while switch != self.root:
            path.append(self.uplinks[switch])
            switch = path[-1].tail
        return path[::-1]

    def with_path(self, path: Iterable[Link]) -> Tree:
        """Make a path from the root the way to each of its switches.

        Branches that then serve nobody are still there.
        """
        on_path = {link.head: link for link in path}
        others = {head: link for head, link in self.uplinks.items() if head not in on_path}
        return Tree(self.root, on_path | others, self.egresses)

    def uses(self, link: Link) -> bool:
        """Whether the tree crosses this cable, in either direction."""
        if self.uplinks.get(link.head) == link:
            return True
        into_tail = self.uplinks.get(link.tail)
        return into_tail is not None and into_tail.tail == link.head and into_tail == link.reverse()

    def child_ports(self) -> dict[SwitchId, list[int]]:
        """The ports by which each switch sends to its children."""
        ports: dict[SwitchId, list[int]] = {}
        for link in self.uplinks.values():
            ports.setdefault(link.tail, []).append(link.tail_port)
        return ports

    def cost(self, topology: Topology) -> float:
        """The sum of the weights of its links, which must all be up."""
        return sum(map(topology.weights.__getitem__, self.uplinks.values()))

    def can_change(self, topology: Topology) -> bool:
        """Whether its links are up, and each of its switches has a control connection."""
        return self.is_intact(topology) and not any(switch in self for switch in topology.disconnected)

    def is_intact(self, topology: Topology) -> bool:
        """Whether all of its links are up."""
        return all(map(topology.weights.__contains__, self.uplinks.values()))

    def serving(self, egresses: Iterable[SwitchId]) -> Tree:
        """The part of this tree that leads to `egresses`, which must be on it."""
        kept = frozenset(egresses)
        needed = set(kept)
        for link in reversed(list(self.uplinks.values())):
            if link.head in needed:
                needed.add(link.tail)
        return Tree(self.root, {head: link for head, link in self.uplinks.items() if head in needed}, kept)


def orient(root: SwitchId, pairs: Iterable[tuple[SwitchId, SwitchId]], topology: Topology) -> Tree:
    """Direct pairs of linked switches away from `root`, over the cheapest of parallel links.

    What the root doesn't reach, and a pair that would close a cycle, are left out. The result has no egresses yet.
    """
    neighbours: dict[SwitchId, list[SwitchId]] = {}
    for a, b in pairs:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    uplinks: dict[SwitchId, Link] = {}
    queue = [root]
    for tail in queue:
        for head in sorted(neighbours.get(tail, ())):
            if head != root and head not in uplinks and (link := topology.cheapest_link(tail, head)):
                uplinks[head] = link
                queue.append(head)
    return Tree(root, uplinks)


def impact(old: Tree, new: Tree) -> float:
    """The share of the switches on either tree whose outputs differ (Debroux and Jadin)."""
    changed = {link.tail for link in set(old.links) ^ set(new.links)}
    return len(changed) / len({old.root, *old.uplinks, *new.uplinks})
