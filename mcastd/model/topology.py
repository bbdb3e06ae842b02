"""An immutable snapshot of the links that are up."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from mcastd.model.ports import Port, SwitchId

COSTLY_WEIGHT = 1_000_000  # is added to the weight of a link that is a last resort


class Link(NamedTuple):
    """One direction of a cable. The ports tell parallel links apart."""

    tail: SwitchId
    tail_port: int
    head: SwitchId
    head_port: int

    @staticmethod
    def between(tail: Port, head: Port) -> Link:
        """The link from one port to another."""
        return Link(*tail, *head)

    def reverse(self) -> Link:
        """The other direction of the same cable."""
        return Link(self.head, self.head_port, self.tail, self.tail_port)

    def canonical(self) -> Link:
        """The direction that stands for the whole cable."""
        tail, tail_port, head, head_port = self
        return self if (tail, tail_port) <= (head, head_port) else Link(head, head_port, tail, tail_port)

    def tail_end(self) -> Port:
        """Return the port at which frames enter this direction of the link."""
        return Port(self.tail, self.tail_port)

    def head_end(self) -> Port:
        """Return the port at which they arrive."""
        return Port(self.head, self.head_port)

    def ends(self) -> tuple[Port, Port]:
        """The ports at its tail and at its head."""
        return Port(self.tail, self.tail_port), Port(self.head, self.head_port)


class SharedRisk(NamedTuple):
    """Something that takes several links down together, such as a duct."""

    name: str


@dataclass(frozen=True, slots=True, eq=False)
class Topology:
    """The links that are up, with their weights. A change makes a new snapshot, and snapshots compare by identity.

    `into` has the same links as `weights`, sorted, under the switch that each leads to.
    """

    weights: Mapping[Link, float] = field(default_factory=dict)  # holds both directions
    into: Mapping[SwitchId, tuple[tuple[Link, float], ...]] = field(default_factory=dict)
    # Switches with no control connection. They go on forwarding, but can take no change.
    disconnected: frozenset[SwitchId] = frozenset()
    risks: Mapping[SharedRisk, frozenset[Link]] = field(default_factory=dict)  # holds both directions
    least_weight: float = 0  # no link weighs less
    no_transit: frozenset[SwitchId] = frozenset()  # streams may start or end on these, but should not pass through
    # The links that are closed to red legs, and those closed to blue ones, for their planes. Each set holds both
    # directions, and links that are down too.
    off_plane: tuple[frozenset[Link], frozenset[Link]] = (frozenset(), frozenset())
    # Working links that a plane can't do without, and that are left out for a moment so that other traffic moves off.
    resting: frozenset[Link] = frozenset()

    def with_links(self, links: Iterable[tuple[Link, float]]) -> Topology:
        """Add both directions of each link, or change its weight."""
        weights = dict(self.weights)
        into = dict(self.into)
        added: dict[SwitchId, dict[Link, float]] = {}
        for cable, weight in links:
            for link in (cable, cable.reverse()):
                weights[link] = weight
                added.setdefault(link.head, {})[link] = weight
        for head, more in added.items():
            # Sorted, so that ties between paths don't depend on the order of discovery.
            into[head] = tuple(sorted({**dict(into.get(head, ())), **more}.items()))
        least = [min(more.values()) for more in added.values()]
        if self.weights:
            least.append(self.least_weight)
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
        """Remove both directions of each cable. If none of them is there, the same snapshot comes back."""
        gone = {link for cable in cables for link in (cable, cable.reverse()) if link in self.weights}
        if not gone:
            return self
        weights = dict(self.weights)
        into = dict(self.into)
        for link in gone:
            del weights[link]
        for head in {link.head for link in gone}:
            into[head] = tuple((link, weight) for link, weight in into[head] if link not in gone)
        risks = {risk: links - gone for risk, links in self.risks.items()}
        return replace(self, weights=weights, into=into, risks=risks)

    def with_disconnected(self, disconnected: Iterable[SwitchId]) -> Topology:
        """Replace the set of switches that have no control connection."""
        return replace(self, disconnected=frozenset(disconnected))

    def with_no_transit(self, switches: Iterable[SwitchId]) -> Topology:
        """Replace the set of switches that streams should not pass through."""
        return replace(self, no_transit=frozenset(switches))

    @property
    def has_planes(self) -> bool:
        """Whether some link is closed to a colour."""
        return any(self.off_plane)

    def closed_to(self, colour: int | None) -> frozenset[Link]:
        """The links that a leg of this colour must not take, since they touch the other plane."""
        return frozenset() if colour is None else self.off_plane[colour]

    def open_to(self, colour: int | None) -> Topology:
        """The topology as a leg of this colour has it. The same snapshot comes back each time."""
        closed = self.closed_to(colour)
        return _without(self, closed) if closed else self

    def cheapest_link(self, tail: SwitchId, head: SwitchId) -> Link | None:
        """The link of least weight from `tail` to `head`, if they have any."""
        parallel = [(weight, link) for link, weight in self.into.get(head, ()) if link.tail == tail]
        if not parallel:
            return None
        _, cheapest = min(parallel)
        return cheapest

    def is_costly(self, link: Link) -> bool:
        """Whether a link is a last resort, even for a policy that ignores weights."""
        return self.weights.get(link, 0) >= COSTLY_WEIGHT

    def risks_on(self, link: Link) -> list[SharedRisk]:
        """The shared risks that `link` is in."""
        return [risk for risk, links in self.risks.items() if link in links]

    def parts(self, without: Container[Link] = ()) -> dict[SwitchId, SwitchId]:
        """Map each switch to the lowest ID in its connected part. `without` has links to ignore, both ways."""
        part: dict[SwitchId, SwitchId] = {}
        for first in sorted(self.into):
            if first not in part:
                part[first] = first
                queue = [first]
                for switch in queue:
                    for link, _ in self.into[switch]:
                        if link.tail not in part and link not in without:
                            part[link.tail] = first
                            queue.append(link.tail)
        return part

    def is_lost(self, switch: SwitchId) -> bool:
        """Whether neither the controller nor any other switch can reach `switch`."""
        return switch in self.disconnected and not self.into.get(switch)


@lru_cache(maxsize=8)
def _without(topology: Topology, links: frozenset[Link]) -> Topology:
    return topology.without_links(links)


class LinkReport(NamedTuple):
    """The failure of one link, with the topology without it."""

    link: Link
    topology: Topology
    # Any change that follows at once, as when a link is brought back as the last way. Each has the new topology, the
    # working links that it withdraws, and whether a tree may gain by it.
    changes: list[tuple[Topology, list[Link], bool]]
