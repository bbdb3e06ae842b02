"""The parts of the fabric. Switches that trunks join are one part, which is a LAN of its own."""

from collections.abc import Collection, Mapping

from mcastd.fabric.link_table import LinkTable
from mcastd.fabric.segments import Segments
from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Topology


class Partition:
    """Answers which part a switch is in, from the topology in use. A part is named by one of its switches."""

    def __init__(self, links: LinkTable, segments: Segments, awaited: Collection[Port]) -> None:
        """`awaited` are the trunks of an earlier run whose links have yet to be found."""
        self._links = links
        self._segments = segments
        self._awaited = awaited
        self._topology = Topology()
        self._parts: Mapping[SwitchId, SwitchId] = {}

    def part_of(self, switch: SwitchId) -> SwitchId:
        return self._present().get(switch, switch)

    def groups(self) -> frozenset[frozenset[SwitchId]]:
        """Return the switches of each part that has more than one."""
        groups: dict[SwitchId, set[SwitchId]] = {}
        for switch, part in self._present().items():
            groups.setdefault(part, set()).add(switch)
        return frozenset(frozenset(group) for group in groups.values() if len(group) > 1)

    def open_parts(self) -> set[SwitchId]:
        """Return the parts that have an awaited trunk. Any two of them may really be one."""
        return {self.part_of(port.switch) for port in self._awaited}

    def is_open(self, switch: SwitchId) -> bool:
        """Return whether a switch's part has an awaited trunk."""
        return self.part_of(switch) in self.open_parts()

    def are_joined(self, a: SwitchId, b: SwitchId) -> bool:
        return a == b or self.part_of(a) == self.part_of(b)

    def may_be_joined(self, a: SwitchId, b: SwitchId) -> bool:
        """Return whether two switches are in one part, or may prove to be when the awaited links are found."""
        return self.are_joined(a, b) or {self.part_of(a), self.part_of(b)} <= self.open_parts()

    def has_peers(self, switch: SwitchId) -> bool:
        """Return whether an outside segment joins a switch's part to another, or two of its VLANs to each other."""
        peers = self._segments.peers
        return bool(peers) and any(self.are_joined(port.switch, switch) for port in peers)

    def peers_on(self, port: Port, vlan: Vlan) -> list[Port]:
        """Return the other edges that are on a port's outside segment with the same VLAN."""
        segment = self._segments.peers.get(port, {}).get(vlan, ())
        return [end.port for end in segment if end.port != port and end.vlan == vlan]

    def is_fed_from_outside(self, switch: SwitchId) -> bool:
        """Return whether a switch's part has peers, and is known whole."""
        return self.has_peers(switch) and not self.is_open(switch)

    def _present(self) -> Mapping[SwitchId, SwitchId]:
        if self._topology is not self._links.topology:
            self._topology = self._links.topology
            self._parts = self._topology.parts()
        return self._parts
