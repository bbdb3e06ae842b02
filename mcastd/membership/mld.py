"""MLD on the wire: versions 1 (RFC 2710) and 2 (RFC 3810)."""

import struct

from mcastd.membership import wire
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report
from mcastd.model.addresses import IPV6, Address, is_link_local_unicast, parse_address
from mcastd.model.frames import MLD_TYPES, PROTO_ICMPV6, Datagram, MalformedError, checksum, with_checksum

_QUERY, _V1_REPORT, _DONE, _V2_REPORT = MLD_TYPES
_V1_LENGTH = 24
_HOP_LIMIT = 7  # its place in the IPv6 header
_ALL_NODES, _ALL_ROUTERS, _ALL_V2_ROUTERS = map(parse_address, ("ff02::1", "ff02::2", "ff02::16"))
_ROUTER_ALERT = bytes([PROTO_ICMPV6, 0, 5, 2, 0, 0, 1, 0])  # a hop-by-hop header, padded


def decode(datagram: Datagram) -> Report | Query | None:
    """Decode one ICMPv6 message. None is a type that isn't MLD.

    A report's source may be `::`, which hosts use until they have an address, and snooping switches always
    (RFC 4541, 3). A query must show that it comes from a neighbour (RFC 3810, 5.1.14 and 7.6).
    """
    data = datagram.payload
    if datagram.fragment:
        raise MalformedError("fragmented MLD")
    if data and data[0] not in MLD_TYPES:
        return None
    if len(data) < 8 or (data[0] != _V2_REPORT and len(data) < _V1_LENGTH):
        raise wire.truncated(IPV6)
    if not has_right_checksum(datagram):
        raise MalformedError("bad MLD checksum")
    if any(datagram.source) and not is_link_local_unicast(datagram.source):
        raise MalformedError("MLD source is not link-local")
    if data[0] == _V2_REPORT:
        return Report(Dialect.SOURCE_FILTERS, wire.decode_records(data, IPV6))
    code, address = struct.unpack_from("!4xH2x16s", data)
    if data[0] != _QUERY:
        kind = RecordType.IS_EX if data[0] == _V1_REPORT else RecordType.TO_IN
        return Report(Dialect.JOIN_LEAVE, (Record(kind, wire.group_in(address)),))
    if not any(datagram.source):
        raise MalformedError("MLD query has no source")
    if datagram.header[_HOP_LIMIT] != 1:
        raise MalformedError("MLD query's hop limit is not 1")
    group = wire.group_in(address) if any(address) else None
    if len(data) == _V1_LENGTH:  # the length tells the versions apart (RFC 3810, 8.1)
        return Query(group, code / 1000, dialect=Dialect.JOIN_LEAVE)
    return wire.decode_query_tail(data[_V1_LENGTH:], group, wire.from_code(code, 12) / 1000, IPV6)


def encode(message: Report | Query, source: Address) -> list[tuple[Address, bytes]]:
    """Return a message's IP packets, each with its destination."""
    bodies = _query(message) if isinstance(message, Query) else _report(message)
    return [(destination, packet(source, destination, body)) for destination, body in bodies]


def packet(source: Address, destination: Address, body: bytes) -> bytes:
    """Return an ICMPv6 message with its checksum, and the headers that MLD has."""
    header = struct.pack("!IHBB16s16s", 6 << 28, len(_ROUTER_ALERT) + len(body), 0, 1, source, destination)
    pseudo = _pseudo_header(source, destination, body)
    summed = with_checksum(pseudo + body, len(pseudo) + 2)[len(pseudo) :]
    return header + _ROUTER_ALERT + summed


def has_right_checksum(datagram: Datagram) -> bool:
    """Return whether an ICMPv6 message has the right checksum."""
    return not checksum(_pseudo_header(datagram.source, datagram.destination, datagram.payload) + datagram.payload)


def _query(query: Query) -> list[tuple[Address, bytes]]:
    if query.dialect is Dialect.SOURCE_FILTERS:
        code, tails = wire.to_code(query.max_response * 1000, 12), list(wire.encode_query_tails(query, IPV6))
    else:
        code, tails = min(int(query.max_response * 1000 + 1e-6), 0xFFFF), [b""]
    head = struct.pack("!B3xH2x16s", _QUERY, code, query.group or b"")
    return [(query.group or _ALL_NODES, head + tail) for tail in tails]


def _report(report: Report) -> list[tuple[Address, bytes]]:
    if report.dialect is Dialect.SOURCE_FILTERS:
        return [(_ALL_V2_ROUTERS, body) for body in wire.encode_reports(_V2_REPORT, report.records, IPV6)]
    return [
        (_ALL_ROUTERS, struct.pack("!B7x16s", _DONE, group))
        if kind is RecordType.TO_IN
        else (group, struct.pack("!B7x16s", _V1_REPORT, group))
        for kind, group, _ in report.records
    ]


def _pseudo_header(source: Address, destination: Address, body: bytes) -> bytes:
    return source + destination + struct.pack("!II", len(body), PROTO_ICMPV6)
