"""The host on each edge port: it sends a stream's first packet, joins groups, and answers IGMPv3 general queries."""

import asyncio
import struct
from random import Random
from time import monotonic

from mcastd.forwarding.entries import Table
from mcastd.membership import igmp
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report
from mcastd.model import frames
from mcastd.model.addresses import Address, group_mac
from tools.benchmarks.simulated.switch import Switch


class Host:
    def __init__(self, switch: Switch, port: int, number: int) -> None:
        self.switch = switch
        self.port = port
        self.mac = b"\x02\x00" + number.to_bytes(4)
        self.address = b"\x0a" + number.to_bytes(3)
        self.groups: list[Address] = []
        self.answered_query_of = 0.0  # when the latest query that it has answered came
        self._chance = Random(number)

    def join(self, group: Address) -> list[bytes]:
        """Returns the report, for `report`, so that building it need not be part of a measurement."""
        self.groups.append(group)
        return self._reports(RecordType.TO_EX, [group])

    def report(self, reports: list[bytes]) -> None:
        for frame in reports:
            self.switch.packet_in(self.port, Table.REPORTS, frame)

    def start_sending(self, group: Address) -> None:
        packet = struct.pack("!BxH4xBB2x4s4s8x", 0x45, 28, 64, frames.PROTO_UDP, self.address, group)
        self.switch.packet_in(self.port, Table.INGRESS, self._frame(group, frames.with_checksum(packet, 10)))

    def on_frame(self, frame: bytes) -> None:
        """A general query is answered at a random time within its limit, with every group (RFC 3376, 5.2)."""
        datagram = frames.decode_ip(frames.decode_frame(frame))
        if datagram and datagram.protocol == frames.PROTO_IGMP:
            query = igmp.decode(datagram)
            if isinstance(query, Query) and query.group is None:
                delay = self._chance.uniform(0, query.max_response)
                asyncio.get_running_loop().call_later(delay, self._answer, monotonic())

    def _answer(self, asked_at: float) -> None:
        self.report(self._reports(RecordType.IS_EX, self.groups))
        self.answered_query_of = asked_at

    def _reports(self, kind: RecordType, groups: list[Address]) -> list[bytes]:
        report = Report(Dialect.SOURCE_FILTERS, tuple(Record(kind, group) for group in groups))
        return [self._frame(*packet) for packet in igmp.encode(report, self.address)]

    def _frame(self, group: Address, packet: bytes) -> bytes:
        return frames.encode_frame(frames.Frame(group_mac(group), self.mac, None, frames.ETH_IPV4, packet))
