"""The meters that limit what each port sends to the daemon.

Meters carry no cookie, so their IDs count down from the switch's highest, away from other applications'. The upper half
of the IDs is cut into *slots*, each with the three meters of one port. The lower half is left for streams' meters.
"""

from typing import NamedTuple

from mcastd.fabric.events import PortChanged
from mcastd.fabric.port_table import PortTable
from mcastd.fabric.switch_table import SwitchTable
from mcastd.forwarding.entries import Meter
from mcastd.model.ports import LOCAL_PORT, Port, SwitchId

_LIMITS = (1000, 4200), (2000, 4200), (1000, 2000)  # for each of `Meters`: packets a second, and the burst
_PACKET_KILOBITS = 4  # where meters can't count packets, each is taken to have 500 bytes


class Meters(NamedTuple):
    """What one port may send to the controller. A switch that has too few meters leaves some ports without."""

    reports: Meter | None
    streams: Meter | None
    hosts: Meter | None

    @property
    def reports_id(self) -> int | None:
        return self.reports.id if self.reports else None


class PortMeters:
    """Owns the slot of each port. No two ports of a switch have the same.

    A port has the slot of its own number. If there is no such slot, or it is taken, the port has another that is free.
    """

    def __init__(self, switches: SwitchTable, ports: PortTable) -> None:
        self._switches = switches
        self._ports = ports
        self._slots: dict[Port, int] = {}
        self._taken: dict[SwitchId, set[int]] = {}

    def of(self, port: Port) -> Meters:
        slot = self._slots.get(port)
        if slot is None:
            return Meters(None, None, None)
        record = self._switches[port.switch]
        first = record.max_meter - len(_LIMITS) * slot
        kilobits = not record.meters_count_packets
        return Meters(*(_meter(first - index, index, kilobits) for index in range(len(_LIMITS))))

    def on_port(self, change: PortChanged) -> None:
        if change.new is None:
            self._release(change.port)
        elif change.old is None and not change.new.lag:
            self._assign(change.port)

    def on_switch(self, switch: SwitchId) -> None:
        """Find slots for a switch's ports that lack one, since it may now have more meters or fewer."""
        count = self._count_slots(switch)
        misfits = [port for port in sorted(self._ports.real_ports(switch)) if self._slots.get(port, count) >= count]
        for port in misfits:
            self._release(port)
        for port in misfits:
            self._assign(port)

    def _assign(self, port: Port) -> None:
        """A high number starts its search among the last slots, which ports are the least likely to need."""
        count = self._count_slots(port.switch)
        taken = self._taken.setdefault(port.switch, set())
        if len(taken) >= count:
            return
        slot = 0 if port.number == LOCAL_PORT else port.number
        if slot >= count:
            slot = count - 1 - slot % count
        while slot in taken:
            slot = (slot - 1) % count
        self._slots[port] = slot
        taken.add(slot)

    def _release(self, port: Port) -> None:
        if port in self._slots:
            self._taken[port.switch].remove(self._slots.pop(port))

    def _count_slots(self, switch: SwitchId) -> int:
        highest = self._switches[switch].max_meter
        return (highest - highest // 2) // len(_LIMITS)


def is_port_meter(meter: Meter, max_meter: int) -> bool:
    """Return whether a meter has the ID and the rate of some port's, whether or not that port exists."""
    index = (max_meter - meter.id) % len(_LIMITS)
    return meter.id > max_meter // 2 and meter == _meter(meter.id, index, meter.kilobits)


def _meter(meter_id: int, index: int, kilobits: bool) -> Meter:
    rate, burst = _LIMITS[index]
    scale = _PACKET_KILOBITS if kilobits else 1
    return Meter(meter_id, rate * scale, burst * scale, kilobits)
