"""An immutable snapshot of the links that are up."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mcastd.model.ports import Port, SwitchId


class Link(NamedTuple):
    """One direction of a cable. The ports tell parallel links apart."""

    tail: SwitchId
    tail_port: int
    head: SwitchId
    head_port: int

    @staticmethod
    def between(tail: Port, head: Port) -> Link:
        return Link(*tail, *head)

    def reverse(self) -> Link:
        return Link(self.head, self.head_port, self.tail, self.tail_port)

    def canonical(self) -> Link:
        """The direction that stands for the whole cable."""
        return min(self, self.reverse())

    def ends(self) -> tuple[Port, Port]:
        return Port(self.tail, self.tail_port), Port(self.head, self.head_port)


@dataclass(frozen=True, slots=True, eq=False)
class Topology:
    weights: Mapping[Link, float] = field(default_factory=dict)  # holds both directions
    into: Mapping[SwitchId, tuple[tuple[Link, float], ...]] = field(default_factory=dict)
    # Switches with no control connection. They go on forwarding, but can take no change.
    frozen: frozenset[SwitchId] = frozenset()

    def with_links(self, links: Iterable[tuple[Link, float]]) -> Topology:
        """Add both directions of each link, or change its weight."""
        weights, into = dict(self.weights), dict(self.into)
        added: dict[SwitchId, dict[Link, float]] = {}
        for cable, weight in links:
            for link in (cable, cable.reverse()):
                weights[link] = added.setdefault(link.head, {})[link] = weight
        for head, more in added.items():
            # Sorted, so that ties between paths don't depend on the order of discovery.
            into[head] = tuple(sorted({**dict(into.get(head, ())), **more}.items()))
        return replace(self, weights=weights, into=into)

    def without_link(self, cable: Link) -> Topology:
        weights, into = dict(self.weights), dict(self.into)
        for link in (cable, cable.reverse()):
            if weights.pop(link, None) is not None:
                into[link.head] = tuple(pair for pair in into[link.head] if pair[0] != link)
        return Topology(weights, into, self.frozen)

    def with_frozen(self, frozen: Iterable[SwitchId]) -> Topology:
        return replace(self, frozen=frozenset(frozen))

    def cheapest_link(self, tail: SwitchId, head: SwitchId) -> Link | None:
        parallel = [(weight, link) for link, weight in self.into.get(head, ()) if link.tail == tail]
        return min(parallel)[1] if parallel else None

    def is_lost(self, switch: SwitchId) -> bool:
        """Whether neither the controller nor any other switch can reach `switch`."""
        return switch in self.frozen and not self.into.get(switch)
