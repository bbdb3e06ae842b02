"""Packets from the switches: each goes to the part that its table belongs to."""

from mcastd.controller.bpdus import Bpdus
from mcastd.controller.bridge import Bridge
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.members import Members
from mcastd.controller.streams import Streams
from mcastd.controller.upstream import Upstream
from mcastd.fabric import lldp
from mcastd.forwarding.bridging import SPANNING_TREE
from mcastd.forwarding.entries import Table
from mcastd.membership.groups import Groups
from mcastd.model import frames
from mcastd.model.addresses import is_multicast
from mcastd.model.ports import Port, PortKind
from mcastd.model.streams import EntryPoint, Stream
from mcastd.southbound.codec.messages import PacketIn


class Packets:
    def __init__(
        self,
        groups: Groups,
        fabric: Fabric,
        members: Members,
        streams: Streams,
        upstream: Upstream,
        bridge: Bridge,
        journal: Journal,
    ) -> None:
        self._groups = groups
        self._fabric = fabric
        self._members = members
        self._streams = streams
        self._upstream = upstream
        self._bridge = bridge
        self._bpdus = Bpdus(fabric, bridge)
        self._journal = journal

    def on_packet(self, port: Port, packet: PacketIn, now: float) -> None:
        """Other applications' entries may send packets here too. Those are left alone."""
        if port not in self._fabric.discovery.ports or not 0 <= packet.table <= self._fabric.last_table:
            return
        try:
            frame = frames.decode_frame(packet.data)
            if packet.table in (Table.REPORTS, Table.LEARN, Table.INGRESS):
                self._journal.addresses.note(frames.sender_address(frame), port)
            if packet.table == Table.FLOOD:
                self._bpdus.to_blocked(port, packet.data, now)
            elif packet.table == Table.LEARN and frame.destination == SPANNING_TREE:
                if self._fabric.kind(port) is PortKind.LOOPED:
                    self._bpdus.from_blocked(port, packet.data, now)
            elif packet.table == Table.LEARN:
                self._bridge.on_miss(port, frame, now)
            elif frame.eth_type == frames.ETH_LLDP:
                if not self._fabric.on_lldp(port, frame, now) and not lldp.is_from_station(frame):
                    self._members.on_switch_behind(port, now)
            elif packet.table != Table.CLASSIFY or frame.destination[0] & 1:
                self._on_ip(port, packet, frame, now)
        except frames.MalformedError as error:
            self._journal.ignore(port, str(error), now)

    def _on_ip(self, port: Port, packet: PacketIn, frame: frames.Frame, now: float) -> None:
        """While a switch is being filled, a report or a flooded group may be taken for a stream there."""
        if (datagram := frames.decode_ip(frame)) is None:
            return
        if packet.table == Table.REPORTS or (packet.table == Table.INGRESS and datagram.is_igmp_or_mld):
            self._members.on_packet(port, frame, datagram, now)
        elif packet.table == Table.INGRESS:
            if not is_multicast(datagram.destination) or datagram.destination in self._groups.flooded:
                return
            stream = Stream(self._fabric.policy(port).vlan_of(frame.vlan), datagram.source, datagram.destination)
            if self._streams.on_miss(stream, EntryPoint(port, frame.source, frame.vlan), packet.data, now):
                self._members.querier.use_vlan(stream.vlan)
        elif datagram.protocol == frames.PROTO_PIM:
            self._upstream.on_pim(port, frame, datagram, now)
