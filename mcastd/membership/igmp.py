"""IGMP on the wire: versions 1 (RFC 1112), 2 (RFC 2236) and 3 (RFC 3376)."""

import struct

from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report
from mcastd.model.addresses import UNSPECIFIED, Address, Mac, Vlan, group_mac, is_multicast
from mcastd.model.frames import ETH_IPV4, PROTO_IGMP, Datagram, Frame, MalformedError, checksum, encode_frame

_QUERY = 0x11
_V3_REPORT = 0x22
_OLDER = {
    0x12: (Dialect.JOIN_ONLY, RecordType.IS_EX),
    0x16: (Dialect.JOIN_LEAVE, RecordType.IS_EX),
    0x17: (Dialect.JOIN_LEAVE, RecordType.TO_IN),
}
_RECORD_TYPES = {kind.value: kind for kind in RecordType}
_ALL_HOSTS = bytes([224, 0, 0, 1])
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_SOURCES_PER_QUERY = 366  # what fits in 1,500 bytes (RFC 3376, 4.1.8)
_LARGEST_CODE = 31744


def decode(datagram: Datagram) -> Report | Query | None:
    """Decode one IGMP message. None is a type that isn't about membership, such as mtrace.

    Router Alert and a TTL of 1 are not required, since real devices leave them out. Nor is an IP checksum:
    a host that offloads it leaves it 0, and a virtual port may never fill it in.
    """
    data = datagram.payload
    if any(datagram.header[10:12]) and checksum(datagram.header):
        raise MalformedError("bad IP checksum")
    if datagram.fragment:
        raise MalformedError("fragmented IGMP")
    if len(data) < 8:
        raise MalformedError("truncated IGMP")
    if checksum(data):
        raise MalformedError("bad IGMP checksum")
    if data[0] == _V3_REPORT:
        return Report(Dialect.SOURCE_FILTERS, _records(data))
    if data[0] in _OLDER:
        dialect, kind = _OLDER[data[0]]
        return Report(dialect, (Record(kind, _group(data[4:8])),))
    return _query(data) if data[0] == _QUERY else None


def _group(address: Address) -> Address:
    if not is_multicast(address):
        raise MalformedError("IGMP group is not multicast")
    return address


def _addresses(data: bytes, start: int, count: int) -> list[Address]:
    if start + 4 * count > len(data):
        raise MalformedError("truncated IGMP")
    return [data[at : at + 4] for at in range(start, start + 4 * count, 4)]


def _records(data: bytes) -> tuple[Record, ...]:
    records, at = [], 8
    for _ in range(int.from_bytes(data[6:8])):
        if at + 8 > len(data):
            raise MalformedError("truncated IGMP")
        kind, auxiliary, count, group = struct.unpack_from("!BBH4s", data, at)
        sources = _addresses(data, at + 8, count + auxiliary)[:count]
        if kind in _RECORD_TYPES:  # others are skipped (RFC 3376, 4.2.12)
            records.append(Record(_RECORD_TYPES[kind], _group(group), frozenset(sources)))
        at += 8 + 4 * (count + auxiliary)
    return tuple(records)


def _query(data: bytes) -> Query:
    """The length tells the versions apart (RFC 3376, 7.1)."""
    code = data[1]
    group = None if data[4:8] == UNSPECIFIED else _group(data[4:8])
    if len(data) == 8:
        return Query(group, code / 10 or 10.0, dialect=Dialect.JOIN_LEAVE if code else Dialect.JOIN_ONLY)
    if len(data) < 12:
        raise MalformedError("truncated IGMP")
    flags, interval, count = struct.unpack_from("!BBH", data, 8)
    sources = tuple(_addresses(data, 12, count))
    return Query(group, _from_code(code) / 10, sources, bool(flags & 8), flags & 7, _from_code(interval))


def _from_code(code: int) -> int:
    """Codes from 128 up are floating point (RFC 3376, 4.1.1)."""
    return code if code < 128 else (code & 0xF | 0x10) << ((code >> 4 & 7) + 3)


def _to_code(value: float) -> int:
    """Round down, so that hosts answer within the time that the router allows them."""
    whole = max(1, min(int(value + 1e-6), _LARGEST_CODE))
    if whole < 128:
        return whole
    exponent = whole.bit_length() - 8
    return 0x80 | exponent << 4 | whole >> (exponent + 3) & 0xF


def encode_query(query: Query, mac: Mac, vlan: Vlan, querier: Address = UNSPECIFIED) -> list[bytes]:
    """Version 3 frames for `query`: several if its sources don't fit in one. Older hosts read them too."""
    destination = query.group or _ALL_HOSTS
    flags = query.suppress << 3 | (query.robustness if query.robustness < 8 else 0)
    frames = []
    for start in range(0, len(query.sources) or 1, _SOURCES_PER_QUERY):
        sources = query.sources[start : start + _SOURCES_PER_QUERY]
        body = struct.pack(
            "!BBxx4sBBH",
            _QUERY,
            _to_code(query.max_response * 10),
            query.group or UNSPECIFIED,
            flags,
            _to_code(query.interval),
            len(sources),
        ) + b"".join(sources)
        header = struct.pack("!BBH4xBBxx4s4s", 0x46, 0xC0, 24 + len(body), 1, PROTO_IGMP, querier, destination)
        packet = _with_checksum(header + _ROUTER_ALERT, 10) + _with_checksum(body, 2)
        frames.append(encode_frame(Frame(group_mac(destination), mac, vlan, ETH_IPV4, packet)))
    return frames


def _with_checksum(data: bytes, offset: int) -> bytes:
    return data[:offset] + checksum(data).to_bytes(2) + data[offset + 2 :]
