"""Members that have left, and only wait out their last queries. They give way, so that a change of channel is
immediate.

Their room is only lent: if another of the member's hosts speaks up in time, it is taken back.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from mcastd.engine.bandwidth.ledger import Direction
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream


class Leaver(NamedTuple):
    stream: Stream
    port: Port
    until: float
    cut_short: Callable[[], None]


class Loan(NamedTuple):
    until: float
    holders: dict[Direction, set[Route]]  # those who were there before


class Leavers:
    def __init__(self, routes: Routes) -> None:
        self.find: Callable[[float], Iterable[Leaver]] = lambda now: ()
        self._routes = routes
        self._loans: dict[tuple[Route, SwitchId], Loan] = {}

    def room(self, priority: int, now: float) -> dict[Route, tuple[list[Leaver], Counter[Direction]]]:
        """What each stream, up to this priority, would let go without its leavers."""
        routes, by_route = self._routes, dict[Route, list[Leaver]]()
        for leaver in self.find(now):
            route = routes.by_stream[leaver.stream]
            for leg in route.legs if route.profile.priority <= priority else ():
                if leaver.port.number in leg.admitted.get(leaver.port.switch, ()):
                    by_route.setdefault(leg, []).append(leaver)
        found = {}
        for route, leavers in by_route.items():
            gone = {leaver.port for leaver in leavers}
            rest = {s: frozenset(n for n in ports if (s, n) not in gone) for s, ports in route.admitted.items()}
            kept = routes.needs(route, routes.active_tree(route).serving(s for s in rest if rest[s]), rest)
            found[route] = leavers, Counter(routes.ledger.held(route)) - Counter(kept)
        return found

    def lend(self, route: Route, leavers: list[Leaver], directions: Iterable[Direction], now: float) -> None:
        self._loans = {key: loan for key, loan in self._loans.items() if now < loan.until}
        holders = {direction: set(self._routes.ledger.holders(direction)) for direction in directions}
        for leaver in leavers:
            self._loans[route, leaver.port.switch] = Loan(leaver.until, holders)
            leaver.cut_short()

    def take_loan(self, route: Route, egress: SwitchId, now: float) -> Loan | None:
        loan = self._loans.pop((route, egress), None)
        return loan if loan and now < loan.until else None
