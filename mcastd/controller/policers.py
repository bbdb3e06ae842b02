"""The meter that holds each stream to its bandwidth, at its root."""

from mcastd.config.sections import BandwidthSection
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.engine.route import Route
from mcastd.forwarding.streams import policer
from mcastd.model.ports import SwitchId
from mcastd.southbound.reconciler import Reconciler


class Policers:
    """Their IDs count down from the middle of the switch's range. A route owns its meter."""

    def __init__(self, settings: BandwidthSection, fabric: Fabric, reconciler: Reconciler, journal: Journal) -> None:
        self._settings = settings
        self._fabric = fabric
        self._reconciler = reconciler
        self._journal = journal
        self._numbers: dict[SwitchId, dict[Route, int | None]] = {}
        self._taken: dict[SwitchId, set[int]] = {}
        self._last: dict[SwitchId, int] = {}

    def meter(self, route: Route) -> int | None:
        return self._numbers.get(route.root, {}).get(route)

    def reserve(self, switch: SwitchId, number: int | None, taken: bool) -> None:
        """Keep an earlier run's meter from other streams, until its own is adopted."""
        if number is not None:
            numbers = self._taken.setdefault(switch, set())
            (numbers.add if taken else numbers.discard)(number)

    def add(self, route: Route, now: float, inherited: int | None = None) -> None:
        if not route.profile.bandwidth:
            return
        root, settings, placed = route.root, self._settings, []
        number = inherited if inherited and inherited <= self._most(root) else self._free_number(root)
        self._numbers.setdefault(root, {})[route] = number
        if number is None:
            reason = "its meters are all in use" if self._most(root) else "it has no meters that count bits"
            self._journal.warn("stream not policed", now, switch=self._fabric.names[root], reason=reason)
        else:
            self._taken[root].add(number)
            placed.append(policer(number, route.profile.bandwidth, settings.headroom, settings.burst))
        self._reconciler.set(route, [(root, meter) for meter in placed])

    def remove(self, route: Route) -> None:
        if (number := self._numbers.get(route.root, {}).pop(route, None)) is not None:
            self._taken[route.root].remove(number)
            self._reconciler.set(route, [])

    def renew(self, switch: SwitchId, now: float) -> list[Route]:
        """What the switch can do may have changed. Returns the routes whose meters did."""
        most, numbers = self._most(switch), self._numbers.get(switch, {})
        changed = [route for route, number in numbers.items() if (most if number is None else number > most)]
        for route in changed:
            self.remove(route)
            self.add(route, now)
        return changed

    def _most(self, switch: SwitchId) -> int:
        state = self._fabric.switches[switch]
        return state.max_meter // 2 if state.can_police else 0

    def _free_number(self, switch: SwitchId) -> int | None:
        most, taken = self._most(switch), self._taken.setdefault(switch, set())
        number = min(self._last.get(switch, 1), most + 1)
        while len(taken) < most:
            if (number := number - 1 or most) not in taken:
                self._last[switch] = number
                return number
        return None
