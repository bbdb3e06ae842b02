"""Multicast Router Discovery on the wire (RFC 4286), which shows routers that send neither queries nor PIM hellos."""

from enum import Enum, auto
from typing import NamedTuple

from mcastd.membership import igmp, mld
from mcastd.model.addresses import IPV4, IPV6, Address, is_link_local_unicast, parse_address
from mcastd.model.frames import PROTO_ICMPV6, PROTO_IGMP, Datagram, MalformedError, checksum

MAX_RESPONSE_DELAY = 2.0  # within which a router answers a solicitation
_DEFAULT_INTERVAL = 20
_DEAD_INTERVALS = 3 * 1.025  # each with its jitter (3.1.5)
ALL_SNOOPERS = {IPV4: parse_address("224.0.0.106"), IPV6: parse_address("ff02::6a")}
_ALL_ROUTERS = {IPV4: parse_address("224.0.0.2"), IPV6: parse_address("ff02::2")}
_SOLICITATION = {IPV4: 0x31, IPV6: 152}


class MessageType(Enum):
    ADVERTISEMENT = auto()
    SOLICITATION = auto()
    TERMINATION = auto()


_KINDS = {
    (PROTO_IGMP, 0x30): MessageType.ADVERTISEMENT,
    (PROTO_IGMP, 0x31): MessageType.SOLICITATION,
    (PROTO_IGMP, 0x32): MessageType.TERMINATION,
    (PROTO_ICMPV6, 151): MessageType.ADVERTISEMENT,
    (PROTO_ICMPV6, 152): MessageType.SOLICITATION,
    (PROTO_ICMPV6, 153): MessageType.TERMINATION,
}


class Message(NamedTuple):
    kind: MessageType
    lifetime: float = 0  # for which an advertisement's sender counts as present


def decode(datagram: Datagram) -> Message | None:
    """Decode one IGMP or ICMPv6 message. None is one of another protocol."""
    data = datagram.payload
    family = len(datagram.source)
    kind = _KINDS.get((datagram.protocol, data[0])) if data and not datagram.fragment else None
    if kind is None:
        return None
    if len(data) < (8 if kind is MessageType.ADVERTISEMENT else 4):
        raise MalformedError("truncated router discovery")
    has_right_checksum = not checksum(data) if family == IPV4 else mld.has_right_checksum(datagram)
    if not has_right_checksum:
        raise MalformedError("bad router discovery checksum")
    if family == IPV6 and not is_link_local_unicast(datagram.source):
        raise MalformedError("router discovery source is not link-local")
    if kind is not MessageType.SOLICITATION and datagram.destination != ALL_SNOOPERS[family]:
        raise MalformedError("router discovery is not sent to all snoopers")
    if kind is MessageType.ADVERTISEMENT:
        return Message(kind, _DEAD_INTERVALS * (data[1] or _DEFAULT_INTERVAL))
    return Message(kind)


def encode_solicitation(source: Address) -> list[tuple[Address, bytes]]:
    """Return the IP packet, with its destination.

    It is padded to the eight bytes that Linux asks of all IGMP and ICMPv6.
    """
    family = len(source)
    destination = _ALL_ROUTERS[family]
    body = bytes([_SOLICITATION[family]]).ljust(8, b"\0")
    packet = igmp.packet if family == IPV4 else mld.packet
    return [(destination, packet(source, destination, body))]
