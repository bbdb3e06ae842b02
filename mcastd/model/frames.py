"""The Ethernet and IP headers that reports, probes and streams arrive in."""

import struct
from typing import NamedTuple

from mcastd.model.addresses import IPV4, IPV6, Address, Mac, Vlan

ETH_IPV4 = 0x0800
ETH_ARP = 0x0806
ETH_RARP = 0x8035
ETH_IPV6 = 0x86DD
ETH_LLDP = 0x88CC
ETH_TYPES = {IPV4: ETH_IPV4, IPV6: ETH_IPV6}
PROTO_IGMP = 2
PROTO_UDP = 17
PROTO_ICMPV6 = 58
PROTO_PIM = 103
MLD_TYPES = 130, 131, 132, 143
_ETH_VLAN = 0x8100
_VLAN_TYPES = _ETH_VLAN, 0x88A8  # IEEE 802.1Q and 802.1ad
_VLAN_ID = 0xFFF  # the bits of a tag that hold it
# The offset and size of the sender's address in each kind of payload.
_SENDERS = {ETH_IPV4: (12, IPV4), ETH_IPV6: (8, IPV6), ETH_ARP: (14, IPV4)}
_MIN_FRAME = 60
_IPV4 = struct.Struct("!BxH2xHxB2x4s4s")
_IPV6 = struct.Struct("!B3xHBx16s16s")
_OPTION_HEADERS = 0, 43, 60  # hop-by-hop options, routing, and destination options
_FRAGMENT_HEADER = 44


class MalformedError(ValueError):
    """A packet that can't be used. The message is a fixed phrase, fit to be a counter's name."""


class TagForm(NamedTuple):
    """How a frame is tagged, apart from the VLAN ID of its outer tag, which alone decides where it goes."""

    outer_type: int = _ETH_VLAN
    inner_type: int = 0  # 0 if there is no second tag
    inner_vlan: int = 0


PLAIN_TAG = TagForm()  # one 802.1Q tag, or none


class Frame(NamedTuple):
    """An Ethernet frame, with the VLAN ID of its outer tag if it has one."""

    destination: Mac
    source: Mac
    vlan: Vlan
    eth_type: int
    payload: bytes
    tag_form: TagForm = PLAIN_TAG


class Datagram(NamedTuple):
    """An IP packet. For IPv6, `header` includes the extension headers, and `protocol` is what follows them."""

    source: Address
    destination: Address
    protocol: int
    fragment: bool
    header: bytes
    payload: bytes

    @property
    def is_igmp_or_mld(self) -> bool:
        """Whether its protocol is IGMP, or it is one of MLD's types of ICMPv6."""
        if len(self.source) == IPV4:
            return self.protocol == PROTO_IGMP
        return self.protocol == PROTO_ICMPV6 and any(kind in MLD_TYPES for kind in self.payload[:1])


def decode_frame(data: bytes) -> Frame:
    """Read the Ethernet header and at most two tags, as OVS can. Raises MalformedError if they are cut short."""
    eth_type = int.from_bytes(data[12:14])
    vlan = None
    form = PLAIN_TAG
    start = 14
    if eth_type in _VLAN_TYPES:
        form = TagForm(eth_type)
        vlan = int.from_bytes(data[14:16]) & _VLAN_ID
        eth_type = int.from_bytes(data[16:18])
        start = 18
        if eth_type in _VLAN_TYPES:
            form = TagForm(form.outer_type, eth_type, int.from_bytes(data[18:20]) & _VLAN_ID)
            eth_type = int.from_bytes(data[20:22])
            start = 22
    if len(data) < start:
        raise MalformedError("truncated Ethernet header")
    return Frame(data[:6], data[6:12], vlan, eth_type, data[start:], form)


def encode_frame(frame: Frame) -> bytes:
    """The bytes of a frame, padded to Ethernet's least size. One with no VLAN ID gets no tag at all."""
    form = frame.tag_form
    tags = b""
    if frame.vlan is not None:
        tags = struct.pack("!HH", form.outer_type, frame.vlan)
        if form.inner_type:
            tags += struct.pack("!HH", form.inner_type, form.inner_vlan)
    data = frame.destination + frame.source + tags + frame.eth_type.to_bytes(2) + frame.payload
    return data.ljust(_MIN_FRAME, b"\0")


def with_vlan(data: bytes, old: Vlan, new: Vlan) -> bytes:
    """A whole frame with another outer tag, or none. A tag keeps its type and its priority."""
    if old == new:
        return data
    if old is None:
        tag_type = _ETH_VLAN
        priority = 0
        rest = data[12:]
    else:
        tag_type = int.from_bytes(data[12:14])
        priority = int.from_bytes(data[14:16]) & 0xF000
        rest = data[16:]
    tag = b"" if new is None else struct.pack("!HH", tag_type, priority | new)
    return data[:12] + tag + rest


def decode_ip(frame: Frame) -> Datagram | None:
    """The IP packet in a frame, or None if it holds something else. Raises MalformedError for a bad one."""
    if frame.eth_type == ETH_IPV4:
        return _decode_ipv4(frame.payload)
    return _decode_ipv6(frame.payload) if frame.eth_type == ETH_IPV6 else None


def sender_address(frame: Frame) -> Address:
    """The sender's address in an IP packet or an ARP message, with no check of the rest. Empty for any other frame."""
    start, size = _SENDERS.get(frame.eth_type, (0, 0))
    return frame.payload[start : start + size] if len(frame.payload) >= start + size else b""


def _decode_ipv6(data: bytes) -> Datagram:
    if len(data) < _IPV6.size:
        raise MalformedError("truncated IP header")
    first, length, protocol, source, destination = _IPV6.unpack_from(data)
    start = _IPV6.size
    end = _IPV6.size + length
    if first >> 4 != 6:
        raise MalformedError("bad IP header")
    while protocol in _OPTION_HEADERS and start + 8 <= min(end, len(data)):
        protocol = data[start]
        start += 8 * (1 + data[start + 1])
    if not start <= end <= len(data) or protocol in _OPTION_HEADERS:
        raise MalformedError("bad IP length")
    fragment = protocol == _FRAGMENT_HEADER and start + 8 <= end
    if fragment:
        protocol = data[start]
        start += 8
    return Datagram(source, destination, protocol, fragment, data[:start], data[start:end])


def _decode_ipv4(data: bytes) -> Datagram:
    if len(data) < _IPV4.size:
        raise MalformedError("truncated IP header")
    first, length, fragment, protocol, source, destination = _IPV4.unpack_from(data)
    start = (first & 0xF) * 4
    if first >> 4 != 4 or start < _IPV4.size:
        raise MalformedError("bad IP header")
    if not start <= length <= len(data):
        raise MalformedError("bad IP length")
    return Datagram(source, destination, protocol, bool(fragment & 0x3FFF), data[:start], data[start:length])


def with_checksum(data: bytes, offset: int) -> bytes:
    """`data` with its checksum written into the two bytes at `offset`, which must be 0."""
    return data[:offset] + checksum(data).to_bytes(2) + data[offset + 2 :]


def checksum(data: bytes) -> int:
    """The Internet checksum (RFC 1071). It is 0 over data that holds its own correct checksum."""
    total = int.from_bytes(data + b"\0" * (len(data) % 2))
    # 2**16 is 1 modulo 0xFFFF, so the remainder is the ones' complement sum of the 16-bit words.
    return -total % 0xFFFF if total else 0xFFFF
