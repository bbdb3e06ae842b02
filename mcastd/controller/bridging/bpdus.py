"""BPDUs to and from blocked ports.

An outside switch needs them to find its own loop. But one with no spanning tree would pass them round that loop for
ever, so they go through here, where a frame that comes round again is dropped.
"""

from collections.abc import Hashable, Iterable

from mcastd.controller.events import BpduHeard
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, PortKind
from mcastd.southbound.switches import Switches

_MEMORY = 0.5  # a bridge repeats its BPDU after a second at the soonest
_MAX_REMEMBERED = 256


class Bpdus:
    """Owns the BPDUs that were forwarded a moment ago, each with the place where that was done."""

    def __init__(self, model: Model, connections: Switches) -> None:
        self._model = model
        self._connections = connections
        self._seen: Deadlines[Hashable] = Deadlines()

    def forward(self, event: BpduHeard, now: float) -> None:
        switch = event.port.switch
        ports = self._model.ports
        if event.was_flooded:
            self._send(switch, event, ports.blocked(switch), now)
        elif ports.kind(event.port) is PortKind.LOOPED:
            self._send(event.port, event, [*ports.edges(switch), *self._model.flood_tree.ports(switch)], now)

    def _send(self, place: Hashable, event: BpduHeard, numbers: Iterable[int], now: float) -> None:
        self._seen.pop_due(now)
        if (place, event.data) not in self._seen and len(self._seen) < _MAX_REMEMBERED:
            self._seen.set((place, event.data), now + _MEMORY)
            for number in numbers:
                outlet = self._model.ports.outlet(Port(event.port.switch, number))
                self._connections.requests.send_packet(event.port.switch, [Output(outlet)], event.data)
