"""What a file or a graph says, before its links are given weights."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from mcastd.sim.errors import InputError

if TYPE_CHECKING:
    import networkx as nx

MAX_NODES = 50_000
MAX_LINKS = 250_000


class DraftLink(NamedTuple):
    a: Hashable
    b: Hashable
    attributes: Mapping[str, Any]
    line: int | None

    def __str__(self) -> str:
        return (f"line {self.line}: " if self.line else "") + f'the link from "{self.a}" to "{self.b}"'


@dataclass
class Draft:
    """Attribute names are kept in lower case, since files differ in that."""

    nodes: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    links: list[DraftLink] = field(default_factory=list)
    directed: bool = False  # a link may then be listed once for each direction
    terminals: list[Hashable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # of the attributes whose headings give one

    @staticmethod
    def of(graph: nx.Graph[Any]) -> Draft:
        draft = Draft(directed=graph.is_directed())
        for node, attributes in graph.nodes(data=True):
            draft.add_node(node, attributes)
        for a, b, attributes in graph.edges(data=True):
            draft.add_link(a, b, attributes)
        return draft

    def add_node(self, name: Hashable, attributes: Mapping[str, Any] | None = None) -> None:
        self.nodes.setdefault(name, {}).update(_lowered(attributes or {}))
        if len(self.nodes) > MAX_NODES:
            raise InputError(f"more than the limit of {MAX_NODES:,} nodes")

    def add_link(self, a: Hashable, b: Hashable, attributes: Mapping[str, Any], line: int | None = None) -> None:
        self.links.append(DraftLink(a, b, _lowered(attributes), line))
        if len(self.links) > MAX_LINKS:
            raise InputError(f"more than the limit of {MAX_LINKS:,} links")

    def add_link_and_ends(self, a: str, b: str, attributes: Mapping[str, Any], line: int) -> None:
        self.add_node(a)
        self.add_node(b)
        self.add_link(a, b, attributes, line)


def _lowered(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in attributes.items() if value is not None and str(value) != ""}
