"""The viewers that go without a stream, and why."""

from collections.abc import Mapping
from typing import Literal

from mcastd.engine.events import AdmissionDecided, EngineEvent, Refusal
from mcastd.engine.reservations import NO_PORTS, Reservations
from mcastd.engine.streams import Leg, by_priority
from mcastd.model.ports import SwitchId


class Refusals:
    """Owns the refused ports of each leg. It reports each new refusal once, and each admission that ends one."""

    def __init__(self, reservations: Reservations, outbox: list[EngineEvent]) -> None:
        self.made = 0
        self._reservations = reservations
        self._outbox = outbox
        self._by_leg: dict[Leg, dict[SwitchId, Mapping[int, Refusal]]] = {}

    def __bool__(self) -> bool:
        return bool(self._by_leg)

    def copy_from(self, other: "Refusals") -> None:
        self._by_leg = {leg: dict(egresses) for leg, egresses in other._by_leg.items()}

    def legs(self) -> list[Leg]:
        """Return the legs that have a refused viewer, with the highest priority first."""
        return sorted(self._by_leg, key=by_priority)

    def of(self, leg: Leg) -> Mapping[SwitchId, Mapping[int, Refusal]]:
        return self._by_leg.get(leg, {})

    def at(self, leg: Leg, egress: SwitchId) -> Mapping[int, Refusal]:
        return self.of(leg).get(egress, {})

    def record(
        self,
        leg: Leg,
        egress: SwitchId,
        refusals: Mapping[int, Refusal],
        kind: Literal["refused", "displaced"] = "refused",
    ) -> None:
        """Replace the refusals at one egress."""
        old = self.at(leg, egress)
        if refusals:
            self._by_leg.setdefault(leg, {})[egress] = refusals
        elif old:
            del self._by_leg[leg][egress]
            if not self._by_leg[leg]:
                del self._by_leg[leg]
        else:
            return
        # A port that gets the other colour is only unprotected.
        served = self._reservations.admitted(leg.sibling).get(egress, NO_PORTS) if leg.sibling else NO_PORTS
        new = [refusal for number, refusal in refusals.items() if number not in old and number not in served]
        lifted = old.keys() - refusals.keys() - served
        if new:
            self._outbox.append(AdmissionDecided(kind, leg, egress, new[0]))
            self.made += 1
        elif lifted & self._reservations.admitted(leg).get(egress, NO_PORTS):
            self._outbox.append(AdmissionDecided("admitted", leg, egress, None))

    def forget(self, leg: Leg) -> None:
        self._by_leg.pop(leg, None)
