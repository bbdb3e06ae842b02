"""What the wire formats of IGMP and MLD have in common: group records, source lists and floating-point codes."""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache

from mcastd.membership.messages import Query, Record, RecordType
from mcastd.model.addresses import IPV4, IPV6, Address, is_multicast
from mcastd.model.frames import MalformedError

NAMES = {IPV4: "IGMP", IPV6: "MLD"}
_RECORD_TYPES = {kind.value: kind for kind in RecordType}
_NO_SOURCES: frozenset[Address] = frozenset()
# For a message, after the IP header and its Router Alert. Every link takes these sizes, even an overlay's.
_MAX_MESSAGE = {IPV4: 576 - 24, IPV6: 1280 - 48}


def truncated(family: int) -> MalformedError:
    return MalformedError(f"truncated {NAMES[family]}")


@lru_cache(maxsize=4096)  # so that a group's members share one copy of its address
def group_in(address: Address) -> Address:
    """Return a message's group. Raises MalformedError if it is not one."""
    if not is_multicast(address):
        raise MalformedError(f"{NAMES[len(address)]} group is not multicast")
    return address


def decode_records(data: bytes, family: int) -> tuple[Record, ...]:
    """Decode the records of a whole report. Those of unknown types are skipped (RFC 3376, 4.2.12)."""
    records, at = [], 8
    for _ in range(int.from_bytes(data[6:8])):
        start = at + 4 + family
        if start > len(data):
            raise truncated(family)
        kind, auxiliary, count = struct.unpack_from("!BBH", data, at)
        group, at = data[at + 4 : start], start + family * count + 4 * auxiliary
        if at > len(data):
            raise truncated(family)
        if kind in _RECORD_TYPES:
            sources = frozenset(_split(data, start, count, family)) if count else _NO_SOURCES
            records.append(Record(_RECORD_TYPES[kind], group_in(group), sources))
    return tuple(records)


def encode_reports(kind: int, records: Iterable[Record], family: int) -> Iterator[bytes]:
    """Yield as few messages as hold the records, without their checksums."""
    parts: list[bytes] = []
    size = 8
    for part in (part for record in records for part in _encode_record(record, family)):
        if size + len(part) > _MAX_MESSAGE[family]:
            yield struct.pack("!B5xH", kind, len(parts)) + b"".join(parts)
            parts, size = [], 8
        parts.append(part)
        size += len(part)
    if parts:
        yield struct.pack("!B5xH", kind, len(parts)) + b"".join(parts)


def decode_query_tail(data: bytes, group: Address | None, max_response: float, family: int) -> Query:
    """Decode a query of the newest version. `data` is what follows its group."""
    if len(data) < 4 or 4 + family * int.from_bytes(data[2:4]) > len(data):
        raise truncated(family)
    flags, interval, count = struct.unpack_from("!BBH", data)
    sources = tuple(_split(data, 4, count, family))
    return Query(group, max_response, sources, bool(flags & 8), flags & 7, from_code(interval, 4))


def encode_query_tails(query: Query, family: int) -> Iterator[bytes]:
    """Yield what follows the group in a query. There are several if the sources don't fit in one message."""
    flags = query.suppress << 3 | (query.robustness if query.robustness < 8 else 0)
    most = (_MAX_MESSAGE[family] - 8 - family) // family - (family == IPV6)
    for start in range(0, len(query.sources) or 1, most):
        sources = query.sources[start : start + most]
        yield struct.pack("!BBH", flags, to_code(query.interval, 4), len(sources)) + b"".join(sources)


def from_code(code: int, bits: int) -> int:
    """Decode a time field.

    Large values are floating point, with a mantissa of `bits` (RFC 3376, 4.1.1; RFC 3810, 5.1.3).
    """
    return code if code < 8 << bits else (code & (1 << bits) - 1 | 1 << bits) << ((code >> bits & 7) + 3)


def to_code(value: float, bits: int) -> int:
    """Encode a time field. It is rounded down, so that hosts answer within the time that the router allows."""
    whole = max(1, min(int(value + 1e-6), from_code((16 << bits) - 1, bits)))
    if whole < 8 << bits:
        return whole
    exponent = whole.bit_length() - bits - 4
    return (8 | exponent) << bits | whole >> (exponent + 3) & (1 << bits) - 1


def _split(data: bytes, start: int, count: int, size: int) -> list[Address]:
    return [data[at : at + size] for at in range(start, start + size * count, size)]


def _encode_record(record: Record, family: int) -> Iterator[bytes]:
    """A list that is too long is split, or if it is of sources to exclude, cut short (RFC 3376, 4.2.16)."""
    most, sources = (_MAX_MESSAGE[family] - 12 - family) // family, sorted(record.sources)
    if record.type in (RecordType.IS_EX, RecordType.TO_EX):
        del sources[most:]
    for start in range(0, len(sources) or 1, most):
        some = sources[start : start + most]
        yield struct.pack("!BxH", record.type, len(some)) + record.group + b"".join(some)
