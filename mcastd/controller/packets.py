"""Packets from the switches: what each is, by the table that sent it."""

from collections import deque

from mcastd.controller import events
from mcastd.controller.fabric.port_updates import PortUpdates
from mcastd.controller.journal import Journal
from mcastd.controller.membership.peers import Peers
from mcastd.forwarding.bridging import SPANNING_TREE
from mcastd.forwarding.entries import Table
from mcastd.forwarding.model import Model
from mcastd.membership import mrd
from mcastd.model import frames
from mcastd.model.addresses import IPV6, Address, Mac, is_multicast
from mcastd.model.ports import BORDER_MAC_PREFIX, ECHOED_HELLO_MAC, HELLO_MAC, MTU_PROBE_MAC, Port, PortKind
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.model.streams import EntryPoint, Stream
from mcastd.southbound.codec.messages import PacketIn
from mcastd.southbound.events import PacketReceived

_MAX_WAITING = 1 << 14
_COSTLY = Table.INGRESS, Table.LEARN  # a new stream or host takes far longer to handle than to read


class Packets:
    """Owns the packets that wait their turn. Probes are timed, and reports have their own queues, so those don't."""

    def __init__(self, model: Model, port_updates: PortUpdates, peers: Peers, journal: Journal) -> None:
        self._model = model
        self._port_updates = port_updates
        self._peers = peers
        self._journal = journal
        self._waiting: deque[PacketReceived] = deque()

    def tasks(self) -> list[Task]:
        def due() -> float | None:
            return AT_ONCE if self._waiting else None

        return [Task("take a packet", Priority.SERVICE, due, lambda now: self._take(self._waiting.popleft(), now))]

    def on_packet(self, event: PacketReceived, now: float) -> Events:
        if event.packet.table not in _COSTLY and not self._port_updates.has_pending(event.port):
            return self._take(event, now)
        if len(self._waiting) < _MAX_WAITING:
            self._waiting.append(event)
        elif event.port in self._model.ports:
            self._journal.ignore(event.port, "too many packets are waiting", now)
        return None

    def _take(self, event: PacketReceived, now: float) -> Events:
        """Say what a packet is. Other applications' entries may send packets here too, and those are left alone."""
        port = event.port
        if port not in self._model.ports or not 0 <= event.packet.table <= self._model.settings.last_table:
            return None
        try:
            heard = self._classify(port, event.packet)
        except frames.MalformedError as error:
            self._journal.ignore(port, str(error), now)
            return None
        return [heard] if heard else None

    def _classify(self, port: Port, packet: PacketIn) -> object | None:
        table = packet.table
        frame = frames.decode_frame(packet.data)
        if frame.eth_type == frames.ETH_LLDP and table == Table.CLASSIFY:
            return self._classify_lldp(port, frame)
        if frame.eth_type == frames.ETH_LLDP:  # another domain's probe is being flooded, and is no host's
            return None
        record = self._model.ports[port]
        if record.kind is PortKind.NEW and record.policy.is_tunnel:
            return events.TunnelFrameHeard(port)
        if record.kind is not PortKind.LOOPED:
            port = self._model.ports.edge_of(port)
        if table == Table.REPORTS and self._peers.is_from_peer(port, frame):
            return None
        if table in (Table.REPORTS, Table.LEARN, Table.INGRESS):
            self._note_address(frames.sender_address(frame), port, frame.source)
        if table == Table.FLOOD or (table == Table.LEARN and frame.destination == SPANNING_TREE):
            return events.BpduHeard(port, packet.data, was_flooded=table == Table.FLOOD)
        if table == Table.LEARN:
            return events.HostHeard(port, frame)
        if table == Table.CLASSIFY and frame.eth_type == frames.ETH_RARP:
            return events.RarpHeard(port, frame)
        is_unicast = not frame.destination[0] & 1
        datagram = None if table == Table.CLASSIFY and is_unicast else frames.decode_ip(frame)
        if datagram is None:
            return None
        # While a switch is being filled, a report may be taken for a stream there.
        if table == Table.REPORTS or (table == Table.INGRESS and datagram.is_igmp_or_mld):
            return events.MembershipHeard(port, frame, datagram)
        if table == Table.INGRESS and is_multicast(datagram.destination):
            stream = Stream(self._model.ports.policy(port).vlan_of(frame.vlan), datagram.source, datagram.destination)
            return events.StreamMissed(stream, EntryPoint(port, frame.source, frame.vlan), packet.data)
        if datagram.destination == mrd.ALL_SNOOPERS[IPV6] and datagram.protocol == frames.PROTO_ICMPV6:
            return events.MembershipHeard(port, frame, datagram)
        return events.PimHeard(port, frame, datagram) if datagram.protocol == frames.PROTO_PIM else None

    def _classify_lldp(self, port: Port, frame: frames.Frame) -> object:
        source = frame.source
        if source == MTU_PROBE_MAC:
            return events.MtuProbeHeard(port, frame)
        borders = self._model.borders
        if borders.contacts and (edge := self._model.ports.edge_of(port)) in borders:
            if source in (HELLO_MAC, ECHOED_HELLO_MAC):
                return events.HelloHeard(port, frame)
            if source.startswith(BORDER_MAC_PREFIX) and source != borders.mac:
                return events.RingProbeHeard(edge, frame)
        return events.LldpHeard(port, frame)

    def _note_address(self, address: Address, port: Port, mac: Mac) -> None:
        """A host of another part is heard here too, and should be found at its own port."""
        addresses = self._journal.addresses
        if port not in self._model.segments or addresses.find(address) is None:
            addresses.note(address, port, mac)
