"""Finding the two streams that are the red and the blue leg of one signal, and telling the engine."""

from mcastd.engine.engine import Engine
from mcastd.model.pairings import Pairings
from mcastd.model.scheduler import Steps
from mcastd.model.streams import Stream


class Pairing:
    """Keeps the engine's twins equal to the partners that the config's pairs give."""

    def __init__(self, engine: Engine, pairings: Pairings) -> None:
        self._engine = engine
        self._demands = engine.queries.demands
        self._pairings = pairings

    def configure(self, pairings: Pairings) -> None:
        """Start from other pairs. Each stream must be added again, and keeps its twin until `part_stale`."""
        self._pairings = pairings

    def counterpart(self, stream: Stream) -> Stream | None:
        return self._pairings.counterpart(stream)

    def add(self, stream: Stream, now: float) -> list[object]:
        """Give a stream its colour, and its partner if that is running. Doing so twice changes nothing."""
        colour = self._pairings.colour_of(stream)
        if colour != self._demands[stream].legs[0].colour:
            self._engine.set_colour(stream, colour)
        if colour is None or stream in self._pairings:
            return []
        left_over = self._pairings.free_for(stream)
        events: list[object] = []
        if partner := self._pairings.add(stream):
            red, blue = (partner, stream) if colour else (stream, partner)
            events += self._engine.pair(red, blue, now)
        return events + self.add(left_over, now) if left_over else events

    def remove(self, stream: Stream, now: float) -> list[object]:
        partner = self._pairings.remove(stream)
        return self.add(partner, now) if partner else []

    def part_stale(self, now: float) -> Steps:
        """Part the twins that an earlier config paired, and the present one doesn't."""
        for stream, demand in list(self._demands.items()):
            leg = demand.legs[0]
            if leg.twin and not leg.sibling and leg.twin.stream != self._pairings.partner_of(stream):
                self._engine.set_colour(stream, leg.colour)
                yield None
