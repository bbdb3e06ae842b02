"""How large the edges' frames can be on a trunk: their MTU, and whether they carry a VLAN tag there."""

from typing import NamedTuple

from mcastd.forwarding.model import Model
from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port, SwitchId

DEFAULT_MTU = 1500  # of an edge that no database describes
_LEAST_MTU, _GREATEST_MTU = 68, 16000  # a virtual port may claim 65,535, which no probe could be


class FrameSize(NamedTuple):
    mtu: int
    vlan: Vlan  # one that is in use, if any is


class EdgeFrames:
    """Owns the largest MTU among each switch's edges, and a VLAN that has been in use since the start.

    An edge that merely allows every VLAN does not count as using one, or a tunnel that is just large enough for
    untagged frames would be called too small in a fabric that has no others.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._mtus: dict[SwitchId, int] = {}
        self._vlan: Vlan = None

    def largest(self) -> FrameSize | None:
        """Return what every link should carry, or None while there is no edge."""
        return FrameSize(max(self._mtus.values()), self._vlan) if self._mtus else None

    def mtu_of(self, port: Port) -> int | None:
        """Return an edge's MTU. A tunnel or a patch port has none."""
        bridge = self._model.switches.bridge(port.switch)
        row = bridge.ports.get(self._model.ports.outlet(port)) if bridge else None
        if row is None:
            return DEFAULT_MTU
        return row.mtu and min(max(row.mtu, _LEAST_MTU), _GREATEST_MTU)

    def note_vlan(self, vlan: Vlan) -> bool:
        """Note a host's or a stream's VLAN. Return whether it is the first."""
        is_first = self._vlan is None and bool(vlan)
        if is_first:
            self._vlan = vlan
        return is_first

    def read_switch(self, switch: SwitchId) -> None:
        """Look at a switch's edges again. A port whose link is down may pass for one, and is left out."""
        ports = [Port(switch, number) for number in self._model.ports.edges(switch)]
        mtus = [self.mtu_of(port) for port in ports if self._model.links.at(port) is None]
        if largest := max(filter(None, mtus), default=None):
            self._mtus[switch] = largest
        else:
            self._mtus.pop(switch, None)
        self.note_vlan(min(filter(None, self._model.ports.named_vlans(switch)), default=None))
