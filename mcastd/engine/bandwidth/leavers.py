"""Members that have left, and only wait out their last queries. They give way, so that a change of channel is quick.

Their bandwidth is only lent: it is taken back if another host on the port answers the queries in time.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from mcastd.engine.bandwidth_table import BandwidthTable, Direction
from mcastd.engine.reservations import Reservations
from mcastd.engine.streams import Demand, Leg
from mcastd.engine.trees import Trees
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream


class Leaver(NamedTuple):
    stream: Stream
    port: Port
    until: float


class Spare(NamedTuple):
    """The bandwidth that one leg would release if its leavers went now."""

    leavers: list[Leaver]
    freed: Counter[Direction]


class _Loan(NamedTuple):
    until: float
    earlier_holders: dict[Direction, set[Leg]]


class Leavers:
    """Owns the loans: the bandwidth that leavers gave up early, for as long as they could still come back."""

    def __init__(
        self,
        demands: Mapping[Stream, Demand],
        trees: Trees,
        bandwidth: BandwidthTable[Leg],
        reservations: Reservations,
        find: Callable[[float], Iterable[Leaver]],
    ) -> None:
        """`find` lists the leavers at a given time, and changes nothing."""
        self._demands = demands
        self._trees = trees
        self._bandwidth = bandwidth
        self._reservations = reservations
        self._find = find
        self._loans: dict[tuple[Leg, SwitchId], _Loan] = {}

    def spare_bandwidth(self, priority: int, now: float) -> dict[Leg, Spare]:
        """Return what each leg, up to this priority, holds only for leavers."""
        by_leg: dict[Leg, list[Leaver]] = {}
        for leaver in self._find(now):
            demand = self._demands.get(leaver.stream)
            if demand is None or demand.profile.priority > priority:
                continue
            for leg in demand.legs:
                if leaver.port.number in self._reservations.admitted(leg).get(leaver.port.switch, ()):
                    by_leg.setdefault(leg, []).append(leaver)
        return {leg: Spare(leavers, self._freed_without(leg, leavers)) for leg, leavers in by_leg.items()}

    def lend(self, leg: Leg, spare: Spare, now: float) -> None:
        self._loans = {key: loan for key, loan in self._loans.items() if now < loan.until}
        holders = {direction: set(self._bandwidth.holders(direction)) for direction in spare.freed}
        for leaver in spare.leavers:
            self._loans[leg, leaver.port.switch] = _Loan(leaver.until, holders)

    def call_in_loan(self, leg: Leg, egress: SwitchId, now: float) -> dict[Direction, list[Leg]]:
        """End the loan of a leaver that has come back. Return who has since reserved on each link and port."""
        loan = self._loans.pop((leg, egress), None)
        if loan is None or now >= loan.until:
            return {}
        return {
            direction: [
                other
                for other in self._bandwidth.holders(direction)
                if other not in earlier and other.profile.priority <= leg.profile.priority
            ]
            for direction, earlier in loan.earlier_holders.items()
        }

    def _freed_without(self, leg: Leg, leavers: list[Leaver]) -> Counter[Direction]:
        gone = {leaver.port for leaver in leavers}
        rest = {
            switch: frozenset(number for number in ports if Port(switch, number) not in gone)
            for switch, ports in self._reservations.admitted(leg).items()
        }
        tree = self._trees.active(leg)
        kept = self._reservations.needs(leg, tree.serving(s for s in tree.egresses if rest.get(s)), rest)
        return Counter(self._bandwidth.held(leg)) - Counter(kept)
