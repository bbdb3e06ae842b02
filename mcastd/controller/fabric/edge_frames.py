"""How large the edges' frames can be on a trunk: their MTU, and whether they carry a VLAN tag there."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple, TypeAlias

from mcastd.forwarding.model import Model
from mcastd.model.addresses import Vlan
from mcastd.model.ports import GREATEST_MTU, LEAST_MTU, Port, SwitchId
from mcastd.model.vlans import MAX_VLAN, UNTAGGED, VlanSet

DEFAULT_MTU = 1500  # is assumed of an edge that neither the config nor a database describes
_EVERY_VLAN = VlanSet.from_range(1, MAX_VLAN) | UNTAGGED

_VlansByMtu: TypeAlias = dict[int, VlanSet]  # the VLANs that one switch's edges of each MTU are on


class FrameSize(NamedTuple):
    mtu: int
    vlan: Vlan  # one that is in use, if any is


class EdgeFrames:
    """Owns the MTUs of each switch's edges, and a VLAN that has been in use since the start.

    An edge that merely allows every VLAN does not count as using one, or a tunnel that is just large enough for
    untagged frames would be called too small in a fabric that has no others.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._all: dict[SwitchId, _VlansByMtu] = {}
        self._known: dict[SwitchId, _VlansByMtu] = {}  # without the edges whose MTU is only assumed
        self._vlan: Vlan = None

    def largest(self) -> FrameSize | None:
        """Return what every link should carry, or None while there is no edge."""
        return FrameSize(_largest_shared(self._all.values()), self._vlan) if self._all else None

    def are_known_to_need(self, mtu: int) -> bool:
        """Return whether the edges need this much even if nothing is assumed."""
        return _largest_shared(self._known.values()) >= mtu

    def mtu_of(self, port: Port) -> int | None:
        """Return an edge's MTU, if the config or a database gives it. A tunnel or a patch port has none."""
        if configured := self._model.ports.policy(port).mtu:
            return configured
        bridge = self._model.switches.bridge(port.switch)
        row = bridge.ports.get(self._model.ports.outlet(port)) if bridge else None
        if row is None or not row.mtu:
            return None
        return min(max(row.mtu, LEAST_MTU), GREATEST_MTU)

    def note_vlan(self, vlan: Vlan) -> bool:
        """Note a host's or a stream's VLAN. Return whether it is the first."""
        is_first = self._vlan is None and bool(vlan)
        if is_first:
            self._vlan = vlan
        return is_first

    def read_switch(self, switch: SwitchId) -> None:
        """Look at a switch's edges again. A port whose link is down may pass for one, and is left out."""
        has_database = self._model.switches.bridge(switch) is not None
        by_mtu: dict[int | None, list[VlanSet]] = defaultdict(list)
        for number, policy in self._model.ports.edges(switch).items():
            port = Port(switch, number)
            vlans = _EVERY_VLAN if policy.limited_to is None else policy.limited_to
            if self._model.links.at(port) or not vlans:
                continue
            by_mtu[self.mtu_of(port) if has_database else policy.mtu].append(vlans)
        known = {mtu: VlanSet.union(sets) for mtu, sets in by_mtu.items() if mtu}
        every = dict(known)
        if by_mtu[None] and not has_database:
            every[DEFAULT_MTU] = VlanSet.union(by_mtu[None] + by_mtu[DEFAULT_MTU])
        for table, found in ((self._known, known), (self._all, every)):
            if found:
                table[switch] = found
            else:
                table.pop(switch, None)
        self.note_vlan(min(filter(None, self._model.ports.named_vlans(switch)), default=None))


def _largest_shared(switches: Collection[_VlansByMtu]) -> int:
    """Return the largest packet that an edge can send to an edge of its VLAN on another switch. No other needs a link.

    If no two switches share a VLAN yet, return the least of their edges' MTUs, or 0 if they have no edge.
    """
    sizes = {mtu for edges in switches for mtu in edges}
    for size in sorted(sizes, reverse=True):
        elsewhere = VlanSet()
        for edges in switches:
            here = VlanSet()
            for mtu, vlans in edges.items():
                if mtu >= size:
                    here |= vlans
            if here & elsewhere:
                return size
            elsewhere |= here
    return min(sizes, default=0)
