"""Finding the two streams that are the red and the blue leg of one signal, and telling the engine."""

from mcastd.engine.engine import Engine
from mcastd.fabric.channel_table import ChannelTable
from mcastd.model.pairings import Pairings
from mcastd.model.streams import Stream


class Pairing:
    """Keeps the engine's twins equal to the partners that channels and the config's pairs give."""

    def __init__(self, engine: Engine, channels: ChannelTable) -> None:
        self._engine = engine
        self._demands = engine.queries.demands
        self._channels = channels
        self._pairings = Pairings()

    def update(self, stream: Stream, now: float) -> list[object]:
        """Give a stream the colour that it should have now, and its partner if that is running."""
        demand = self._demands[stream]
        side = self._channels.side_of(stream) if len(demand.legs) == 1 else None
        colour = side.colour if side else None
        has_its_colour = len(demand.legs) > 1 or colour == demand.legs[0].colour
        if side == self._pairings.side_of(stream) and has_its_colour:
            return []
        left_over = [self._pairings.remove(stream)]
        twin = demand.legs[0].twin
        events: list[object] = []
        partner = None
        if side:
            left_over.append(self._pairings.free_for(side))
            partner = self._pairings.add(stream, side)
        if colour != demand.legs[0].colour or (twin and twin.stream != partner):
            self._engine.set_colour(stream, colour)
        if partner:
            red, blue = (partner, stream) if colour else (stream, partner)
            events += self._engine.pair(red, blue, now)
        for other in filter(None, left_over):
            events += self.update(other, now)
        return events

    def remove(self, stream: Stream, now: float) -> list[object]:
        partner = self._pairings.remove(stream)
        return self.update(partner, now) if partner else []
