"""An immutable snapshot of the links that are up."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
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
        tail, tail_port, head, head_port = self
        return self if (tail, tail_port) <= (head, head_port) else Link(head, head_port, tail, tail_port)

    def ends(self) -> tuple[Port, Port]:
        return Port(self.tail, self.tail_port), Port(self.head, self.head_port)


class SharedRisk(NamedTuple):
    """Something that takes several links down together, such as a duct."""

    name: str


@dataclass(frozen=True, slots=True, eq=False)
class Topology:
    weights: Mapping[Link, float] = field(default_factory=dict)  # holds both directions
    into: Mapping[SwitchId, tuple[tuple[Link, float], ...]] = field(default_factory=dict)
    # Switches with no control connection. They go on forwarding, but can take no change.
    disconnected: frozenset[SwitchId] = frozenset()
    risks: Mapping[SharedRisk, frozenset[Link]] = field(default_factory=dict)  # holds both directions
    least_weight: float = 0  # no link weighs less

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
        least = [min(more.values()) for more in added.values()] + [self.least_weight] * bool(self.weights)
        return replace(self, weights=weights, into=into, least_weight=min(least, default=0))

    def with_risks(self, links: Iterable[tuple[Link, Iterable[str]]]) -> Topology:
        """Put each link in the shared risks of these names."""
        added: dict[SharedRisk, set[Link]] = {}
        for cable, names in links:
            for name in names:
                added.setdefault(SharedRisk(name), set()).update((cable, cable.reverse()))
        grown = {risk: self.risks.get(risk, frozenset()) | more for risk, more in added.items()}
        return replace(self, risks={**self.risks, **grown}) if added else self

    def without_links(self, cables: Iterable[Link]) -> Topology:
        gone = {link for cable in cables for link in (cable, cable.reverse()) if link in self.weights}
        if not gone:
            return self
        weights, into = dict(self.weights), dict(self.into)
        for link in gone:
            del weights[link]
        for head in {link.head for link in gone}:
            into[head] = tuple(pair for pair in into[head] if pair[0] not in gone)
        risks = {risk: links - gone for risk, links in self.risks.items()}
        return Topology(weights, into, self.disconnected, risks, self.least_weight)

    def with_disconnected(self, disconnected: Iterable[SwitchId]) -> Topology:
        return replace(self, disconnected=frozenset(disconnected))

    def cheapest_link(self, tail: SwitchId, head: SwitchId) -> Link | None:
        parallel = [(weight, link) for link, weight in self.into.get(head, ()) if link.tail == tail]
        return min(parallel)[1] if parallel else None

    def risks_on(self, link: Link) -> list[SharedRisk]:
        return [risk for risk, links in self.risks.items() if link in links]

    def parts(self, without: Container[Link] = ()) -> dict[SwitchId, SwitchId]:
        """For each switch, one that stands for all that it is connected to. `without` holds both directions."""
        part: dict[SwitchId, SwitchId] = {}
        for first in self.into:
            if first not in part:
                part[first], queue = first, [first]
                for switch in queue:
                    for link, _ in self.into[switch]:
                        if link.tail not in part and link not in without:
                            part[link.tail] = first
                            queue.append(link.tail)
        return part

    def is_lost(self, switch: SwitchId) -> bool:
        """Whether neither the controller nor any other switch can reach `switch`."""
        return switch in self.disconnected and not self.into.get(switch)
