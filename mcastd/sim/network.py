"""A topology as the user knows it: with names, labels and places. The engine numbers its nodes from 0."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from unicodedata import normalize

from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link, Topology
from mcastd.model.words import some
from mcastd.sim.draft import DraftLink
from mcastd.sim.errors import InputError

_MAX_COMMAS_IN_A_NAME = 8


@dataclass
class Network:
    names: list[Hashable]
    links: list[tuple[int, int, float]]  # parallel links are all here; self-loops are not
    labels: dict[int, str] = field(default_factory=dict)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)  # x and y, or longitude and latitude
    terminals: list[int] = field(default_factory=list)  # a file's own root and receivers
    notes: list[str] = field(default_factory=list)  # what was assumed
    risks: dict[int, list[str]] = field(default_factory=dict)  # the shared risks of some links, by index
    origins: list[tuple[DraftLink, DraftLink]] = field(default_factory=list)  # what was said of each, there and back
    hosts: set[int] = field(default_factory=set)  # nodes that the file says are no switches
    planes: dict[int, str] = field(default_factory=dict)  # of some nodes, as the file spells them
    geographic: bool = False
    weight: str | None = None  # the attribute, if the weights are one
    units: dict[str, str] = field(default_factory=dict)
    redraw: Callable[[int], "Network"] | None = None  # makes a generated network again, from another seed

    def note(self, text: str) -> None:
        """Tell the user of an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def named_links(self, tree: Tree) -> list[tuple[Hashable, Hashable]]:
        return [(self.names[link.tail], self.names[link.head]) for link in tree.links]

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        return {name: node for node, name in enumerate(self.names)}

    def link(self, index: int) -> Link:
        a, b, _ = self.links[index]
        return Link(a, index, b, index)

    def describe(self, link: Link) -> str:
        return f'the link from "{self.names[link.tail]}" to "{self.names[link.head]}"'

    @cached_property
    def topology(self) -> Topology:
        links = [(self.link(index), weight) for index, (_, _, weight) in enumerate(self.links)]
        return Topology().with_links(links).with_risks((links[index][0], names) for index, names in self.risks.items())

    def reachable(self, root: int) -> set[int]:
        reached, queue = {root}, [root]
        for node in queue:
            for link, _ in self.topology.into.get(node, ()):
                if link.tail not in reached:
                    reached.add(link.tail)
                    queue.append(link.tail)
        return reached

    def switches(self, at_least: int = 0) -> list[int]:
        """Return the nodes of the largest part that are no hosts. Raise InputError if they are too few for a stream."""
        parts = (self.reachable(node) for node in sorted(set(self.topology.parts().values())))
        switches = sorted(max(parts, key=len, default=set()) - self.hosts)
        if len(switches) < at_least:
            raise InputError(f"a stream needs {at_least} connected switches, and there are {len(switches)}")
        return switches

    def busiest(self) -> int:
        """Return the first of the nodes with the most links."""
        return max(range(len(self.names)), key=lambda node: len(self.topology.into.get(node, ())))

    def check_reachable(self, root: int, receivers: Sequence[int]) -> None:
        reached = self.reachable(root)
        if lost := [f'"{self.names[node]}"' for node in receivers if node not in reached]:
            raise InputError(f'there is no path from "{self.names[root]}" to {some(lost, most=10)}')

    def find(self, text: str) -> int:
        """A node by its name, or else by a label that no other has."""
        found = self.named(text)
        if len(found) > 1:
            ids = ", ".join(str(self.names[node]) for node in found[:10])
            raise InputError(f'{len(found)} nodes have the label "{text}"; name one by its id: {ids}')
        if not found:
            raise InputError(f'unknown node "{text}"; {self.hint(text)}')
        return found[0]

    def hint(self, unknown: str) -> str:
        """Return advice for somebody who has typed a name that no node has."""
        if close := get_close_matches(unknown[:100], self._index, n=1, cutoff=0.75):
            return f'did you mean "{close[0]}"?'
        return "nodes have names like " + ", ".join(f'"{name}"' for name in self.names[:3])

    def find_all(self, text: str) -> list[int]:
        """Nodes in a list with commas. Names may hold commas too, so the longest that is known is taken."""
        pieces, nodes, start = text.split(","), [], 0
        while start < len(pieces):
            ends = range(min(len(pieces), start + _MAX_COMMAS_IN_A_NAME + 1), start, -1)
            end = next((end for end in ends if self.named(",".join(pieces[start:end]))), start + 1)
            if name := ",".join(pieces[start:end]).strip():
                nodes.append(self.find(name))
            start = end
        return nodes

    def named(self, text: str) -> list[int]:
        """The nodes of a name or a label. An accent may be part of its letter or, as on macOS, stand by itself."""
        forms = text, text.strip(), normalize("NFC", text.strip()), normalize("NFD", text.strip())
        return next((self._index[form] for form in forms if form in self._index), [])

    @cached_property
    def _index(self) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for node, label in self.labels.items():
            index.setdefault(label.strip(), []).append(node)
        return index | {str(name): [node] for node, name in enumerate(self.names)}
