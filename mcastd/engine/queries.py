"""What others may ask about the engine's state. Nothing here changes it."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from mcastd.engine.algorithms.disjoint.problem import Pair
from mcastd.engine.algorithms.graft import cut
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth_table import Direction
from mcastd.engine.components import EngineComponents
from mcastd.engine.events import Refusal
from mcastd.engine.recovered import Unresolved
from mcastd.engine.roles import Role
from mcastd.engine.streams import Demand, Leg
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link, Topology


class MissingColour(NamedTuple):
    """One colour that some viewers of an egress go without, while they get the other."""

    colour: int
    ports: frozenset[int]  # empty where the engine doesn't count ports: it is then every viewer of the egress
    refusal: Refusal | None  # None if the colour has no path, or its join or repair is still waiting


class EngineQueries:
    """A read-only view of the streams, their trees and their bandwidth."""

    def __init__(self, components: EngineComponents) -> None:
        self.demands: Mapping[Stream, Demand] = components.demands
        self._trees = components.trees
        self._links = components.links
        self._bandwidth = components.bandwidth
        self._reservations = components.reservations
        self._refusals = components.refusals
        self._swaps = components.swaps
        self._pairs = components.pairs
        self._failover = components.failover
        self._full_tables = components.full_tables
        self._background_search = components.background_search
        self._upkeep = components.upkeep

    @property
    def searches(self) -> int:
        return self._background_search.searches

    @property
    def swaps(self) -> int:
        return self._swaps.completed

    @property
    def has_repairs(self) -> bool:
        """Whether any leg is waiting to be repaired."""
        return self._upkeep.has_repairs

    @property
    def is_swapping(self) -> bool:
        return bool(self._swaps)

    @property
    def has_refusals(self) -> bool:
        """Whether any viewer is waiting for bandwidth, or for a quicker path."""
        return bool(self._refusals)

    @property
    def topology(self) -> Topology:
        return self._links.topology

    # Trees

    def all_tags(self) -> list[Tag]:
        return self._trees.all_tags()

    def tree(self, tag: Tag) -> Tree:
        return self._trees[tag]

    def leg_of(self, tag: Tag) -> Leg | None:
        return self._trees.leg_of(tag)

    def role_of(self, tag: Tag) -> Role | None:
        return self._trees.role_of(tag)

    def active_tag(self, leg: Leg) -> Tag | None:
        return self._trees.active_tag(leg)

    def active_tree(self, leg: Leg) -> Tree:
        return self._trees.active(leg)

    def backups(self, leg: Leg) -> list[Tag]:
        return self._trees.backups(leg)

    def all_backups(self, leg: Leg) -> list[Tag]:
        return self._trees.all_backups(leg)

    def unresolved(self, leg: Leg) -> Unresolved:
        return self._trees.unresolved(leg)

    def reached(self, demand: Demand) -> frozenset[SwitchId]:
        """Return the egresses that get the stream, in either colour."""
        return self._trees.reached(demand.legs[0])

    def served(self, leg: Leg, egress: SwitchId) -> frozenset[int]:
        """Return the ports of an egress that get the leg. There are none unless its demand `counts_ports`."""
        return self._trees.served(leg, egress)

    def gets(self, leg: Leg, port: Port) -> bool:
        """Return whether a leg reaches a viewer."""
        if leg.profile.may_refuse:
            return port.number in self.served(leg, port.switch)
        return port.switch in self.active_tree(leg).egresses

    def dependable_egresses(self, leg: Leg) -> frozenset[SwitchId]:
        """Return the egresses whose paths cross nothing that has failed, or that the leg should leave for a drain."""
        tree = self.active_tree(leg)
        usable = self.topology.weights
        closed = self._links.closed(leg)
        return cut(tree, lambda link: link not in usable or link in closed, self.topology).egresses

    def rerouted(self, leg: Leg) -> Tree:
        """Return the active tree, moved off whatever is drained. An egress with no other way is left out."""
        return self._links.rerouted(leg)

    def closed(self, leg: Leg) -> frozenset[Link]:
        """Return the links that a leg must not take, for their plane or for a drain of transit."""
        return self._links.closed(leg)

    def legs_on(self, link: Link) -> Collection[Leg]:
        """Return the leg of each tree, in any role, that crosses a link in this direction."""
        return self._trees.on_link(link).values()

    def live_on(self, link: Link) -> Iterator[Leg]:
        """Yield the legs whose live trees cross a link in this direction."""
        role_of = self._trees.role_of
        return (leg for tag, leg in self._trees.on_link(link).items() if role_of(tag) is Role.ACTIVE)

    def is_in_use(self, link: Link) -> bool:
        return next(self.live_on(link), None) is not None

    def lower_bound(self, leg: Leg) -> float | None:
        return self._background_search.lower_bound(leg)

    def has_joins_queued(self, demand: Demand) -> bool:
        return any(map(self._upkeep.has_joins_queued, demand.legs))

    def awaits_repair(self, demand: Demand) -> bool:
        return any(map(self._upkeep.awaits_repair, demand.legs))

    # Protection

    def is_detoured(self, leg: Leg) -> bool:
        """Return whether a leg's tree has lost a link, and is carried round it until it has been swapped."""
        return self._upkeep.is_detoured(leg)

    def ready_backups(self, leg: Leg) -> list[Tree]:
        """Return the backups that could take over now."""
        return [self._trees[tag] for tag in self._failover.ready_backups(leg)]

    @property
    def partners(self) -> Mapping[Port, Port]:
        """The other port of each receiver that is known to have two."""
        return self._pairs.partners

    def judge_pair(self, leg: Leg) -> Pair:
        return self._pairs.judge(leg)

    def lacking_a_colour(self, demand: Demand) -> dict[SwitchId, MissingColour]:
        """Return the egresses with viewers that want both colours, and get only one.

        Of paired streams, the one that is missing reports them, and only for ports that get its partner.
        """
        found = {}
        for leg in demand.legs:
            twin = leg.twin
            if twin is None:
                continue
            for egress in leg.wanted.keys() & twin.wanted.keys():
                ports = (leg.wanted[egress] & self._trees.served(twin, egress)) - self._trees.served(leg, egress)
                if demand.counts_ports:
                    is_missing = bool(ports)
                else:
                    is_missing = (
                        egress in self.active_tree(twin).egresses and egress not in self.active_tree(leg).egresses
                    )
                if is_missing:
                    refusals = self._refusals.at(leg, egress)
                    refusal = next((refusals[number] for number in sorted(ports) if number in refusals), None)
                    found[egress] = MissingColour(leg.colour or 0, ports, refusal)
        return found

    def awaits_planning(self, leg: Leg) -> bool:
        return self._upkeep.awaits_planning(leg)

    @property
    def full_switches(self) -> Collection[SwitchId]:
        return self._full_tables.switches

    def is_full(self, switch: SwitchId) -> bool:
        return switch in self._full_tables.switches

    # Bandwidth

    def admitted(self, demand: Demand, egress: SwitchId) -> set[int]:
        """Return the ports that are let in to either colour. It applies only where the profile may refuse."""
        return {number for leg in demand.legs for number in self._reservations.admitted(leg).get(egress, ())}

    def copies(self, demand: Demand, port: Port) -> int:
        """Return how many copies have been admitted on a port. One entry delivers every colour."""
        legs = [leg for leg in demand.legs if port.number in self._reservations.admitted(leg).get(port.switch, ())]
        return min((self._reservations.copies(leg, port) for leg in legs), default=1)

    def refused(self, demand: Demand) -> dict[SwitchId, dict[int, Refusal]]:
        """Return the ports that get neither colour, with the reasons."""
        found: dict[SwitchId, dict[int, Refusal]] = {}
        for leg in demand.legs:
            for egress, refusals in self._refusals.of(leg).items():
                for number in refusals.keys() - self.admitted(demand, egress):
                    found.setdefault(egress, {}).setdefault(number, refusals[number])
        return found

    def refusal(self, leg: Leg, port: Port) -> Refusal | None:
        return self._refusals.at(leg, port.switch).get(port.number)

    @property
    def bandwidth_version(self) -> int:
        """A number that changes with any reservation or capacity."""
        return self._bandwidth.version

    def capacity(self, direction: Direction) -> float:
        return self._bandwidth.capacity(direction)

    def limit(self, direction: Direction, ceiling: float) -> float:
        """Return what streams may reserve in all, if they keep within this share of the capacity."""
        return self._bandwidth.limit(direction, ceiling)

    def holders(self, direction: Direction) -> Collection[Leg]:
        return self._bandwidth.holders(direction).keys()

    def reserved(self, direction: Direction) -> int:
        return self._bandwidth.reserved.get(direction, 0)
