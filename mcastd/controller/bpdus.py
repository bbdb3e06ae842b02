"""BPDUs to and from blocked ports.

An outside switch needs them to find its own loop. But one with no spanning tree would pass them round that loop for
ever, so they go through here, where a frame that comes round again is dropped.
"""

from collections.abc import Hashable

from mcastd.controller.bridge import Bridge
from mcastd.controller.fabric import Fabric
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, PortKind

_MEMORY = 0.5  # a bridge repeats its BPDU after a second at the soonest
_MAX_REMEMBERED = 256


class Bpdus:
    def __init__(self, fabric: Fabric, bridge: Bridge) -> None:
        self._fabric = fabric
        self._bridge = bridge
        self._seen: Deadlines[Hashable] = Deadlines()

    def from_blocked(self, port: Port, frame: bytes, now: float) -> None:
        self._relay(port, frame, [*self._fabric.ports_of_kind(port.switch, PortKind.EDGE), *self._trunks(port)], now)

    def to_blocked(self, port: Port, frame: bytes, now: float) -> None:
        """The switch has flooded the frame, which came in at `port`, to all of its other ports."""
        self._relay(port.switch, frame, self._fabric.ports_of_kind(port.switch, PortKind.LOOPED), now)

    def _relay(self, place: Hashable, frame: bytes, ports: list[Port], now: float) -> None:
        self._seen.pop_due(now)
        if (place, frame) not in self._seen and len(self._seen) < _MAX_REMEMBERED:
            self._seen.set((place, frame), now + _MEMORY)
            for port in ports:
                self._fabric.send(port, frame)

    def _trunks(self, beside: Port) -> list[Port]:
        return [Port(beside.switch, number) for number in self._bridge.flood_tree.ports(beside.switch)]
