"""The frames that test a link for loss, and the entry that counts and drops them at its far end.

They look like a stream's, so that a filter or a queue on the way treats them alike. They carry a tree tag, so they
are dropped wherever else they may arrive.
"""

import struct

from mcastd.forwarding.entries import Flow, Match, Table
from mcastd.forwarding.schema import Classify
from mcastd.model.addresses import group_mac, parse_address
from mcastd.model.frames import ETH_IPV4, PROTO_UDP, with_checksum
from mcastd.model.streams import TEST_TAG

PACKET_SIZE = 1000  # damaged cables lose long frames most, and every tunnel carries this
_SOURCE = parse_address("192.0.0.8")  # RFC 7600's, for a sender that has no address
_GROUP = parse_address("239.255.109.99")
_DISCARD_PORT = 9
_IP_HEADER = struct.Struct("!BxH4xBB2x4s4s")


def frame(size: int) -> bytes:
    """Return a test frame whose IP packet has this size."""
    header = with_checksum(_IP_HEADER.pack(0x45, size, 1, PROTO_UDP, _SOURCE, _GROUP), offset=10)
    udp = struct.pack("!HHH2x", _DISCARD_PORT, _DISCARD_PORT, size - len(header))
    return group_mac(_GROUP) + TEST_TAG + ETH_IPV4.to_bytes(2) + (header + udp).ljust(size, b"\0")


def counter(port: int) -> Flow:
    return Flow(Table.CLASSIFY, Classify.LOSS_TEST, Match(port, TEST_TAG, eth_dst=group_mac(_GROUP)))
