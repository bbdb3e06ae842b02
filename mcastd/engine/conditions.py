"""The state of the links, beyond being up, and the constraints that it makes for each stream."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from statistics import median

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints, ExcludedLinks, Load
from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.engine.bandwidth.ledger import Direction, EdgeDirection
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.topology import Link, Topology

_SAMPLES = 3  # their median ignores the one during which a stream moved


class Conditions:
    def __init__(self, routes: Routes) -> None:
        self.delays: Mapping[Link, float] = {}  # replaced, never changed
        self._routes = routes
        self._supposed: Mapping[Direction, int] = {}
        self._samples: dict[Link, deque[tuple[float, tuple[Route, ...]]]] = {}

    def constraints(self, route: Route, displacing: bool = False) -> Constraints:
        """With `displacing`, what streams of lower priority hold counts as free."""
        profile, load_source, ledger = route.profile, route.routing.load_source, self._routes.ledger
        if not (profile.may_refuse or load_source or route.beyond):
            return UNCONSTRAINED
        return Constraints(
            ExcludedLinks(lambda link: link.head in route.beyond or not self.fits(route, link, displacing))
            if profile.bandwidth or route.beyond
            else frozenset(),
            profile.max_delay,
            self.delays if profile.max_delay < inf else {},
            route.traffic if load_source is LoadSource.MEASURED else profile.bandwidth,
            _Loads(lambda link: Load(self._others(route, link), ledger.capacity(link))) if load_source else {},
            ledger.largest_capacity if load_source else 1,
            profile.threshold,
            ExcludedLinks(lambda link: ledger.limit(link, profile.max_threshold) < profile.bandwidth)
            if profile.bandwidth
            else (),
        )

    def snapshot(self, route: Route, topology: Topology) -> Constraints:
        """The constraints as a value, for a job."""
        if (constraints := self.constraints(route)) is UNCONSTRAINED:
            return constraints
        full = (
            frozenset(link for link in topology.weights if link in constraints.full)
            if constraints.full
            else frozenset()
        )
        loads = {link: constraints.loads[link] for link in topology.weights} if route.routing.load_source else {}
        return replace(
            constraints,
            full=full,
            loads=loads,
            too_small=frozenset(link for link in full if link in constraints.too_small),
        )

    def lacking(self, route: Route, direction: Direction) -> float:
        """How much must be freed before the stream fits."""
        ledger, profile, copies = self._routes.ledger, route.profile, 1
        if not profile.bandwidth or direction in ledger.held(route):
            return 0
        if isinstance(direction, EdgeDirection) and (other := route.other_copy):
            if direction in ledger.held(other):
                copies = int(direction.outward)
            elif direction.outward and direction.port.switch in other.admitted:
                copies = 2
        return (
            copies * profile.bandwidth
            - ledger.free(direction, profile.max_threshold)
            - self._supposed.get(direction, 0)
        )

    def fits(self, route: Route, direction: Direction, displacing: bool = False) -> bool:
        lacking = self.lacking(route, direction)
        if lacking > 0 and displacing:
            holders = self._routes.ledger.holders(direction).items()
            lacking -= sum(amount for other, amount in holders if other.profile.priority < route.profile.priority)
        return lacking <= 0

    @contextmanager
    def supposing(self, freed: Mapping[Direction, int]) -> Iterator[None]:
        """Meanwhile, answer as if this much had been released."""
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
            samples.append((measured, tuple(self._routes.placed.holders(link))))

    def background(self, link: Link) -> float:
        """What was measured on the link, less the streams that are routed by it, at their latest rates."""
        samples = [total - sum(r.traffic for r in placed) for total, placed in self._samples.get(link, ())]
        return max(0, median(samples)) if len(samples) == _SAMPLES else max(0, min(samples, default=0))

    def _others(self, route: Route, link: Link) -> float:
        measured = route.routing.load_source is LoadSource.MEASURED
        ledger = self._routes.placed if measured else self._routes.ledger
        others = ledger.reserved.get(link, 0) - ledger.held(route).get(link, 0)
        return others + self.background(link) if measured else others


class _Loads(Mapping[Link, Load]):
    """Worked out for whichever link is asked about, so it can't be listed."""

    def __init__(self, load: Callable[[Link], Load]) -> None:
        self._load = load

    def __getitem__(self, link: Link) -> Load:
        return self._load(link)

    def __iter__(self) -> Iterator[Link]:
        raise TypeError

    def __len__(self) -> int:
        raise TypeError
