"""The state of the links, beyond being up, and the terms that it makes for each stream."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from statistics import median

from mcastd.engine.bandwidth.ledger import Channel, Edge
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.engine.routing.interface import Watch
from mcastd.engine.terms import FREE, Barred, Load, Terms
from mcastd.model.topology import Link, Topology

_SAMPLES = 3  # their median ignores the one during which a stream moved


class Conditions:
    def __init__(self, routes: Routes) -> None:
        self.delays: Mapping[Link, float] = {}  # replaced, never changed
        self._routes = routes
        self._supposed: Mapping[Channel, int] = {}
        self._samples: dict[Link, deque[tuple[float, tuple[Route, ...]]]] = {}

    def terms(self, route: Route, displacing: bool = False) -> Terms:
        """With `displacing`, what streams of lower priority hold counts as free."""
        profile, watches, ledger = route.profile, route.routing.watches, self._routes.ledger
        if not (profile.may_refuse or watches or route.beyond):
            return FREE
        return Terms(
            Barred(lambda link: link.head in route.beyond or not self.fits(route, link, displacing))
            if profile.bandwidth or route.beyond
            else frozenset(),
            profile.max_delay,
            self.delays if profile.max_delay < inf else {},
            route.traffic if watches is Watch.MEASURED else profile.bandwidth,
            _Loads(lambda link: Load(self._others(route, link), ledger.capacity(link))) if watches else {},
            ledger.largest_capacity if watches else 1,
            profile.threshold,
            Barred(lambda link: ledger.limit(link, profile.max_threshold) < profile.bandwidth)
            if profile.bandwidth
            else (),
        )

    def snapshot(self, route: Route, topology: Topology) -> Terms:
        """The terms as a value, for a job."""
        if (terms := self.terms(route)) is FREE:
            return terms
        full = frozenset(link for link in topology.weights if link in terms.full) if terms.full else frozenset()
        loads = {link: terms.loads[link] for link in topology.weights} if route.routing.watches else {}
        return replace(
            terms, full=full, loads=loads, too_small=frozenset(link for link in full if link in terms.too_small)
        )

    def lacking(self, route: Route, channel: Channel) -> float:
        """How much must be freed before the stream fits."""
        ledger, profile, copies = self._routes.ledger, route.profile, 1
        if not profile.bandwidth or channel in ledger.held(route):
            return 0
        if isinstance(channel, Edge) and (other := route.other_copy):
            if channel in ledger.held(other):
                copies = int(channel.outward)
            elif channel.outward and channel.port.switch in other.admitted:
                copies = 2
        return copies * profile.bandwidth - ledger.free(channel, profile.max_threshold) - self._supposed.get(channel, 0)

    def fits(self, route: Route, channel: Channel, displacing: bool = False) -> bool:
        lacking = self.lacking(route, channel)
        if lacking > 0 and displacing:
            holders = self._routes.ledger.holders(channel).items()
            lacking -= sum(amount for other, amount in holders if other.profile.priority < route.profile.priority)
        return lacking <= 0

    @contextmanager
    def supposing(self, freed: Mapping[Channel, int]) -> Iterator[None]:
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
        measured = route.routing.watches is Watch.MEASURED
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
