"""IGMP on the wire: versions 1 (RFC 1112), 2 (RFC 2236) and 3 (RFC 3376)."""

import struct
from functools import lru_cache

from mcastd.membership import wire
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report
from mcastd.model.addresses import IPV4, Address
from mcastd.model.frames import PROTO_IGMP, Datagram, MalformedError, checksum, with_checksum

_QUERY = 0x11
_V3_REPORT = 0x22
_OLDER = {
    0x12: (Dialect.JOIN_ONLY, RecordType.IS_EX),
    0x16: (Dialect.JOIN_LEAVE, RecordType.IS_EX),
    0x17: (Dialect.JOIN_LEAVE, RecordType.TO_IN),
}
_OLDER_TYPES = {meaning: kind for kind, meaning in _OLDER.items()}
_ALL_HOSTS, _ALL_ROUTERS, _ALL_V3_ROUTERS = (bytes([224, 0, 0, last]) for last in (1, 2, 22))
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_SHORT = 20  # bytes: a report about one group, and at most one source


def decode(datagram: Datagram) -> Report | Query | None:
    """Decode one IGMP message. None is a type that isn't about membership, such as mtrace.

    Router Alert and a TTL of 1 are not required, since real devices leave them out. Nor is an IP checksum:
    a host that offloads it leaves it 0, and a virtual port may never fill it in.
    """
    data = datagram.payload
    if checksum(datagram.header) and any(datagram.header[10:12]):
        raise MalformedError("bad IP checksum")
    if datagram.fragment:
        raise MalformedError("fragmented IGMP")
    return _decode_short(data) if len(data) <= _SHORT else _decode_message(data)


def _decode_message(data: bytes) -> Report | Query | None:
    if len(data) < 8:
        raise wire.truncated(IPV4)
    if checksum(data):
        raise MalformedError("bad IGMP checksum")
    if data[0] == _V3_REPORT:
        return Report(Dialect.SOURCE_FILTERS, wire.decode_records(data, IPV4))
    if data[0] in _OLDER:
        dialect, kind = _OLDER[data[0]]
        return Report(dialect, (Record(kind, wire.group_in(data[4:8])),))
    if data[0] != _QUERY:
        return None
    code, group = data[1], wire.group_in(data[4:8]) if any(data[4:8]) else None
    if len(data) == 8:  # the length tells the versions apart (RFC 3376, 7.1)
        return Query(group, code / 10 or 10.0, dialect=Dialect.JOIN_LEAVE if code else Dialect.JOIN_ONLY)
    return wire.decode_query_tail(data[8:], group, wire.from_code(code, 4) / 10, IPV4)


_decode_short = lru_cache(maxsize=2048)(_decode_message)  # each viewer of a group sends the same bytes to join it


def encode(message: Report | Query, source: Address) -> list[tuple[Address, bytes]]:
    """Return a message's IP packets, each with its destination. Older hosts read a version 3 query too."""
    bodies = _query(message) if isinstance(message, Query) else _report(message)
    return [(destination, packet(source, destination, body)) for destination, body in bodies]


def packet(source: Address, destination: Address, body: bytes) -> bytes:
    """Return an IGMP message with its checksum and its IP header."""
    header = struct.pack("!BBH4xBBxx4s4s", 0x46, 0xC0, 24 + len(body), 1, PROTO_IGMP, source, destination)
    return with_checksum(header + _ROUTER_ALERT, 10) + with_checksum(body, 2)


def _query(query: Query) -> list[tuple[Address, bytes]]:
    if query.dialect is Dialect.SOURCE_FILTERS:
        code, tails = wire.to_code(query.max_response * 10, 4), list(wire.encode_query_tails(query, IPV4))
    else:
        tenths = max(1, min(int(query.max_response * 10 + 1e-6), 255))
        code, tails = tenths if query.dialect is Dialect.JOIN_LEAVE else 0, [b""]
    head = struct.pack("!BBxx4s", _QUERY, code, query.group or b"")
    return [(query.group or _ALL_HOSTS, head + tail) for tail in tails]


def _report(report: Report) -> list[tuple[Address, bytes]]:
    if report.dialect is Dialect.SOURCE_FILTERS:
        return [(_ALL_V3_ROUTERS, body) for body in wire.encode_reports(_V3_REPORT, report.records, IPV4)]
    return [
        (_ALL_ROUTERS if record.type is RecordType.TO_IN else record.group, struct.pack("!B3x4s", kind, record.group))
        for record in report.records
        if (kind := _OLDER_TYPES.get((report.dialect, record.type)))
    ]
