"""The state of the links as the engine sees it, and the constraints that this puts on each leg."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from statistics import median
from typing import TypeAlias

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints, ExcludedLinks, Load
from mcastd.engine.algorithms.disjoint.grafting import DisjointRouting
from mcastd.engine.algorithms.graft import cut, reachable, reroute
from mcastd.engine.algorithms.routing.interface import LoadSource, Routing
from mcastd.engine.algorithms.transit import closed_links
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth_table import BandwidthTable, Direction, EdgeDirection
from mcastd.engine.reservations import Reservations
from mcastd.engine.streams import Leg
from mcastd.engine.trees import Trees
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology

_SAMPLES = 3  # their median ignores the one during which a stream moved

GivingWay: TypeAlias = Callable[[Direction], Iterable[Leg]]  # the legs that would give up their bandwidth there


class LinkState:
    """Holds the latest topology, delays and measured loads. The first two are replaced, and never changed."""

    def __init__(
        self, trees: Trees, reservations: Reservations, bandwidth: BandwidthTable[Leg], traffic: BandwidthTable[Leg]
    ) -> None:
        self.topology = Topology()
        self.delays: Mapping[Link, float] = {}
        self._trees = trees
        self._reservations = reservations
        self._bandwidth = bandwidth
        self._traffic = traffic
        self._closed: dict[tuple[SwitchId, int | None], frozenset[Link]] = {}  # for each root and colour
        self._closed_in = self.topology  # the topology that those were worked out for
        self._supposed: Mapping[Direction, int] = {}
        self._samples: dict[Link, deque[tuple[float, tuple[Leg, ...]]]] = {}  # each with the legs that it includes

    def copy_from(self, other: "LinkState") -> None:
        """The measured loads are shared, since a copy is never given any."""
        self.topology = other.topology
        self.delays = other.delays
        self._samples = other._samples

    def closed(self, leg: Leg) -> frozenset[Link]:
        """Return the links that a leg must not take, however much bandwidth is free on them.

        They touch the other colour's plane, or would take it on through a switch that is drained of transit.
        """
        off_plane = self.topology.closed_to(leg.colour)
        if not self.topology.no_transit:
            return off_plane
        if self._closed_in is not self.topology:
            self._closed_in = self.topology
            self._closed = {}
        key = leg.root, leg.colour
        if key not in self._closed:
            self._closed[key] = off_plane | closed_links(leg.root, self.topology.open_to(leg.colour))
        return self._closed[key]

    def takes_closed_link(self, leg: Leg, tree: Tree) -> bool:
        """Return whether one of a leg's trees takes a link that is closed to it."""
        closed = self.closed(leg)
        return bool(closed) and not closed.isdisjoint(tree.links)

    def is_off_plane(self, leg: Leg, tree: Tree) -> bool:
        """Return whether one of a leg's trees touches the other colour's plane."""
        return not self.topology.closed_to(leg.colour).isdisjoint(tree.links)

    def stranded(self, leg: Leg, rerouted: Tree) -> frozenset[SwitchId]:
        """Return the egresses that a leg must give up, of those that `rerouted` lacks, to keep to its plane.

        Each is served through the other plane, or through something drained that its own plane has no way round.
        """
        off_plane = self.topology.closed_to(leg.colour)
        if not off_plane:
            return frozenset()
        active = self._trees.active(leg)
        within_plane = cut(active, off_plane.__contains__, self.topology).egresses
        topology = self.topology
        if topology.resting:
            topology = topology.with_links((link, 1) for link in topology.resting)
        may_stay = reachable(leg.root, within_plane, topology.open_to(leg.colour))
        return active.egresses - rerouted.egresses - may_stay

    def constraints(self, leg: Leg, giving_way: GivingWay | None = None) -> Constraints:
        """Return what the leg's trees must obey now. The bandwidth of the legs `giving_way` counts as free."""
        profile = leg.demand.profile
        load_source = leg.routing.load_source
        behind_awaited = self._trees.unresolved(leg).behind
        closed = self.closed(leg)
        if not (profile.may_refuse or load_source or behind_awaited):
            return Constraints(full=closed, too_small=closed) if closed else UNCONSTRAINED

        def is_full(link: Link) -> bool:
            return link in closed or link.head in behind_awaited or not self.fits(leg, link, giving_way)

        def is_too_small(link: Link) -> bool:
            return link in closed or self._bandwidth.limit(link, profile.max_threshold) < profile.bandwidth

        return Constraints(
            full=ExcludedLinks(is_full) if profile.bandwidth or behind_awaited else closed,
            max_delay=profile.max_delay,
            delays=self.delays if profile.max_delay < inf else {},
            rate=leg.demand.traffic if load_source is LoadSource.MEASURED else profile.bandwidth,
            loads=_Loads(lambda link: self._load_without(leg, link)) if load_source else {},
            largest_capacity=self._bandwidth.largest_capacity if load_source else 1,
            threshold=profile.threshold,
            too_small=ExcludedLinks(is_too_small) if profile.bandwidth else closed,
        )

    def snapshot(self, leg: Leg) -> Constraints:
        """Return the constraints as a value that can be sent to a worker."""
        live = self.constraints(leg)
        if live is UNCONSTRAINED:
            return live
        links = self.topology.weights
        full = frozenset(link for link in links if link in live.full) if live.full else frozenset()
        loads = {link: live.loads[link] for link in links} if leg.routing.load_source else {}
        return replace(live, full=full, loads=loads, too_small=frozenset(k for k in full if k in live.too_small))

    def routing(self, leg: Leg) -> Routing:
        """Return how to graft the leg now. One colour of a pair keeps away from the other's present tree."""
        twin = leg.twin
        if twin is None:
            return leg.routing
        return DisjointRouting(leg.routing, self._trees.active(twin), twin.wanted, leg.profile.disjoint == "switches")

    def grow(self, leg: Leg, tree: Tree, egresses: Iterable[SwitchId]) -> Tree:
        """Return the tree with these egresses grafted by the leg's routing, as far as its constraints allow."""
        return self.routing(leg).grow(tree, egresses, self.topology, self.constraints(leg))

    def rerouted(self, leg: Leg) -> Tree:
        """Return the active tree, moved off what is drained or closed. An egress with no other way is left out."""
        active = self._trees.active(leg)
        rest = cut(active, self.closed(leg).__contains__, self.topology)
        grow = self.routing(leg).grow
        return reroute(rest, active.egresses_in_order(), self.topology, self.constraints(leg), grow)

    def shortfall(self, leg: Leg, direction: Direction) -> float:
        """Return how much must be freed on a link or port before the leg fits. Zero or less means that it does."""
        profile = leg.demand.profile
        if not profile.bandwidth or direction in self._bandwidth.held(leg):
            return 0
        free = self._bandwidth.free(direction, profile.max_threshold) + self._supposed.get(direction, 0)
        return self._copies(leg, direction) * profile.bandwidth - free

    def fits(self, leg: Leg, direction: Direction, giving_way: GivingWay | None = None) -> bool:
        shortfall = self.shortfall(leg, direction)
        if shortfall > 0 and giving_way:
            holders = self._bandwidth.holders(direction)
            shortfall -= sum(holders[other] for other in giving_way(direction))
        return shortfall <= 0

    @contextmanager
    def supposing(self, freed: Mapping[Direction, int]) -> Iterator[None]:
        """Inside this block, answer as if this much had been released. A negative amount counts as taken."""
        self._supposed = freed
        try:
            yield
        finally:
            self._supposed = {}

    def on_load(self, link: Link, measured: float | None) -> None:
        if measured is None:
            self._samples.pop(link, None)
        else:
            samples = self._samples.setdefault(link, deque(maxlen=_SAMPLES))
            samples.append((measured, tuple(self._traffic.holders(link))))

    def background(self, link: Link) -> float:
        """Return what was measured on the link, less the streams that are routed by load, at their latest rates."""
        samples = [total - sum(leg.demand.traffic for leg in legs) for total, legs in self._samples.get(link, ())]
        return max(0, median(samples) if len(samples) == _SAMPLES else min(samples, default=0))

    def _copies(self, leg: Leg, direction: Direction) -> int:
        """Return how many more copies would cross it. One entry delivers both colours to every port of an egress."""
        sibling = leg.sibling
        if sibling is None or not isinstance(direction, EdgeDirection):
            return 1
        if direction in self._bandwidth.held(sibling):
            return 1 if direction.outward else 0
        return 2 if direction.outward and direction.port.switch in self._reservations.admitted(sibling) else 1

    def _load_without(self, leg: Leg, link: Link) -> Load:
        """Return what others put on a link. A pair is priced as one, so the other colour is left out too."""
        is_measured = leg.routing.load_source is LoadSource.MEASURED
        table = self._traffic if is_measured else self._bandwidth
        others: float = table.reserved.get(link, 0) - table.held(leg).get(link, 0)
        if leg.twin:
            others -= table.held(leg.twin).get(link, 0)
        if is_measured:
            others += self.background(link)
        return Load(others, self._bandwidth.capacity(link))


class _Loads(Mapping[Link, Load]):
    """Loads that are worked out for whichever link is asked about, and so can't be listed."""

    def __init__(self, load: Callable[[Link], Load]) -> None:
        self._load = load

    def __getitem__(self, link: Link) -> Load:
        return self._load(link)

    def __iter__(self) -> Iterator[Link]:
        raise TypeError

    def __len__(self) -> int:
        raise TypeError
