"""Putting queries, reports, solicitations and PIM on the wire, with addresses and tags that neighbours accept."""

from mcastd.controller.journal import Journal
from mcastd.controller.membership.members import Members
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.membership import igmp, mld, mrd
from mcastd.membership.addressing import seems_foreign
from mcastd.membership.messages import Query, Report, Segment, Send
from mcastd.membership.pim import codec
from mcastd.membership.pim.messages import SendPim
from mcastd.membership.router import GroupRecords
from mcastd.model.addresses import BROADCAST_MAC, IPV4, Address, Mac, Vlan, group_mac
from mcastd.model.frames import ETH_TYPES, PLAIN_TAG, Frame, encode_frame
from mcastd.model.ports import own_mac, source_mac
from mcastd.southbound.switches import Switches

_NO_ADDRESS = bytes(IPV4)

# The sizes of PIM packets: the least and the greatest, and for a port whose MTU is not configured, one for any overlay.
_LEAST_PIM_SIZE = 576
_GREATEST_PIM_SIZE = 1500
_SAFE_PIM_SIZE = 1280


class Transmitter:
    """Owns the VLANs on which some host has seemed to be of another subnet than the querier address.

    A host with `rp_filter` drops a query from outside its subnet, but takes one from 0.0.0.0. So wherever that is to be
    feared, each IGMP query is followed by a copy from 0.0.0.0.
    """

    def __init__(self, model: Model, members: Members, connections: Switches, journal: Journal) -> None:
        self._model = model
        self._members = members
        self._connections = connections
        self._journal = journal
        self._foreign_hosts: dict[Vlan, Address] = {}  # one for each such VLAN

    def on_records(self, event: GroupRecords, now: float) -> None:
        _, vlan, group = event.key
        if event.reporter and seems_foreign(self._members.address(vlan, len(group)), event.reporter.address):
            self._foreign_hosts[vlan] = event.reporter.address

    def send(self, event: Send, now: float) -> None:
        segment, message, to, _ = event
        port, vlan, family = segment
        record = self._model.ports.get(port)
        if record is None or not record.policy.carries(vlan):
            return
        address = self._members.address(vlan, family)
        encode = igmp.encode if family == IPV4 else mld.encode
        counters = self._journal.ports[port].counters
        mac = source_mac(port, record.info)
        if isinstance(message, Report):
            # A bridge that turns multicast into unicast sends to this MAC, which the switches can tell from a host's.
            counters["reports_sent"] += self._put(segment, encode(message, address), own_mac(port))
        elif isinstance(message, Query):
            counters["queries_sent"] += self._put(segment, encode(message, address), mac, to)
            if self._needs_copy(event, address):
                # A Linux bridge would let 0.0.0.0 win its election, but it doesn't look at broadcasts.
                counters["queries_sent"] += self._put(segment, encode(message, _NO_ADDRESS), mac, to or BROADCAST_MAC)
        elif record.policy.router is None:
            self._put(segment, mrd.encode_solicitation(address), mac)

    def send_pim(self, event: SendPim, now: float) -> None:
        segment, source, message = event
        port = segment.port
        record = self._model.ports.get(port)
        if record and record.is_edge and record.policy.carries(segment.vlan):
            size = min(max(record.policy.mtu or _SAFE_PIM_SIZE, _LEAST_PIM_SIZE), _GREATEST_PIM_SIZE)
            packets = codec.encode(message, source, size)
            self._journal.ports[port].counters["pim_sent"] += self._put(segment, packets, own_mac(port))

    def _needs_copy(self, event: Send, address: Address) -> bool:
        """Return whether the address of a query may be of another subnet than the hosts that it is for."""
        _, vlan, family = event.segment
        if family != IPV4 or address == _NO_ADDRESS:
            return False
        has_foreign_host = seems_foreign(address, self._foreign_hosts.get(vlan, address))
        return event.is_urgent or has_foreign_host or self._members.borrows_address(vlan)

    def _put(self, segment: Segment, packets: list[tuple[Address, bytes]], source: Mac, to: Mac | None = None) -> int:
        """Send IP packets in each form of tag that the segment's neighbours use. Return the number of frames."""
        port, vlan, family = segment
        wire_vlan = self._model.ports.policy(port).wire_vlan_of(vlan)
        forms = [PLAIN_TAG, *self._model.tag_forms.of(port, wire_vlan)]
        for destination, packet in packets:
            for form in forms:
                frame = Frame(to or group_mac(destination), source, wire_vlan, ETH_TYPES[family], packet, form)
                self._connections.requests.send_packet(
                    port.switch, [Output(self._model.ports.outlet(port))], encode_frame(frame)
                )
        return len(packets) * len(forms)
