"""The VLANs on which each port wants anything, so that a relay to thousands of VLANs need not try them all."""

from collections import Counter, defaultdict
from collections.abc import Collection

from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port


class PortVlans:
    """Owns a count of each port's joins, wide joins and provisional streams on each VLAN."""

    def __init__(self) -> None:
        self._on_port: defaultdict[Port, Counter[Vlan]] = defaultdict(Counter)
        self._everywhere: Counter[Vlan] = Counter()

    def all(self) -> Collection[Vlan]:
        return self._everywhere.keys()

    def of(self, port: Port) -> Collection[Vlan]:
        return self._on_port.get(port, ())

    def add(self, port: Port, vlan: Vlan) -> None:
        self._on_port[port][vlan] += 1
        self._everywhere[vlan] += 1

    def remove(self, port: Port, vlan: Vlan) -> None:
        for counts in (self._on_port[port], self._everywhere):
            counts[vlan] -= 1
            if not counts[vlan]:
                del counts[vlan]
        if not self._on_port[port]:
            del self._on_port[port]
