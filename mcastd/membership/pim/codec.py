"""PIM on the wire (RFC 7761, 4.9): hellos, Join/Prune and asserts, for both IP versions."""

import struct
from collections.abc import Iterator
from math import inf

from mcastd.membership.pim.messages import (
    HELLO_HOLDTIME,
    Assert,
    GroupSet,
    Hello,
    JoinEntries,
    JoinPrune,
    PruneDelay,
    is_unicast,
)
from mcastd.model.addresses import IPV4, IPV6, Address, is_link_local_unicast, is_multicast, parse_address
from mcastd.model.frames import PROTO_PIM, Datagram, MalformedError, checksum, with_checksum

ALL_PIM_ROUTERS = {IPV4: parse_address("224.0.0.13"), IPV6: parse_address("ff02::d")}

# A message's first byte: version 2, and its type.
_HELLO = 0x20
_JOIN_PRUNE = 0x23
_ASSERT = 0x25

# The options of a hello.
_HOLDTIME = 1
_PRUNE_DELAY = 2
_DR_PRIORITY = 19
_GENERATION_ID = 20
_ADDRESS_LIST = 24
_OPTION_LENGTHS = {_HOLDTIME: 2, _PRUNE_DELAY: 4, _DR_PRIORITY: 4, _GENERATION_ID: 4}

# The flags of an encoded source.
_SPARSE = 4
_WILDCARD = 2
_RPT = 1

_BIDIRECTIONAL = 0x80  # a flag of an encoded group
_NO_SUPPRESSION = 0x8000  # the T bit: the sender's joins are never suppressed by another's
_FOR_EVER = 0xFFFF
_FAMILY_NUMBERS = {IPV4: 1, IPV6: 2}
_FAMILIES = {number: family for family, number in _FAMILY_NUMBERS.items()}
_IP_HEADER_SIZES = {IPV4: 20, IPV6: 40}
_NETWORK_CONTROL = 0xC0  # the class of service
_MAX_GROUPS = 255  # in one message
_MAX_SECONDARY = 16  # that are kept of one hello


def is_join_prune(datagram: Datagram) -> bool:
    return datagram.payload[:1] == bytes([_JOIN_PRUNE])


def holdtime(datagram: Datagram) -> float | None:
    """Return for how long a hello says that its router is there, with no check of other options. None is no hello."""
    data = datagram.payload
    if len(data) < 4 or data[0] != _HELLO or datagram.fragment:
        return None
    _check_sum(datagram)
    at = 4
    while at + 6 <= len(data):
        kind, length, value = struct.unpack_from("!HHH", data, at)
        if (kind, length) == (_HOLDTIME, 2):
            return _seconds(value)
        at += 4 + length
    return HELLO_HOLDTIME


def decode(datagram: Datagram) -> Hello | JoinPrune | Assert | None:
    """Decode one message. None is another type, such as a bootstrap message. Raises MalformedError for a bad one."""
    source = datagram.source
    if datagram.fragment:
        raise MalformedError("fragmented PIM")
    reader = _Reader(datagram.payload, len(source))
    (first,) = reader.numbers("!B3x")
    if first >> 4 != 2:
        raise MalformedError("unknown PIM version")
    _check_sum(datagram)
    if not (is_unicast(source) if len(source) == IPV4 else is_link_local_unicast(source)):
        raise MalformedError("PIM from a bad address")
    if first == _HELLO:
        return _decode_hello(reader)
    if first == _JOIN_PRUNE:
        return _decode_join_prune(reader)
    return _decode_assert(reader) if first == _ASSERT else None


def encode(message: Hello | JoinPrune, source: Address, mtu: int) -> list[tuple[Address, bytes]]:
    """Return as few IP packets as hold a message, each with its destination."""
    family = len(source)
    max_bytes = mtu - _IP_HEADER_SIZES[family]
    bodies = [_encode_hello(message)] if isinstance(message, Hello) else _encode_join_prune(message, max_bytes)
    return [(ALL_PIM_ROUTERS[family], _packet(source, body)) for body in bodies]


# Decoding


class _Reader:
    """Reads a message from start to end. Each method raises MalformedError if what it reads is cut short or bad."""

    def __init__(self, data: bytes, family: int) -> None:
        self.family = family
        self._data = data
        self._at = 0

    @property
    def has_more(self) -> bool:
        return self._at < len(self._data)

    def take(self, size: int) -> bytes:
        start = self._at
        self._at += size
        if self._at > len(self._data):
            raise MalformedError("truncated PIM")
        return self._data[start : self._at]

    def numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def any_address(self) -> Address:
        """Read an encoded unicast address of either IP version."""
        return self.take(self._encoding())

    def address(self) -> Address:
        """Read an encoded unicast address of the message's own IP version."""
        return self.take(self._own_encoding())

    def prefix(self) -> tuple[Address, int, bool]:
        """Read an encoded group or source. Return its address, its flags, and whether it is a single address."""
        size = self._own_encoding()
        flags, length = self.take(2)
        return self.take(size), flags, length == 8 * size

    def _encoding(self) -> int:
        number, encoding = self.take(2)
        if number not in _FAMILIES or encoding:
            raise MalformedError("unknown encoding of a PIM address")
        return _FAMILIES[number]

    def _own_encoding(self) -> int:
        if self._encoding() != self.family:
            raise MalformedError("PIM address of the other IP version")
        return self.family


def _decode_hello(reader: _Reader) -> Hello:
    hello = Hello()
    secondary: list[Address] = []
    while reader.has_more:
        kind, length = reader.numbers("!HH")
        value = reader.take(length)
        if _OPTION_LENGTHS.get(kind, length) != length:
            raise MalformedError("bad length of a PIM option")
        if kind == _HOLDTIME:
            hello = hello._replace(holdtime=_seconds(int.from_bytes(value)))
        elif kind == _DR_PRIORITY:
            hello = hello._replace(dr_priority=int.from_bytes(value))
        elif kind == _GENERATION_ID:
            hello = hello._replace(generation_id=int.from_bytes(value))
        elif kind == _PRUNE_DELAY:
            propagation, override = struct.unpack("!HH", value)
            hello = hello._replace(prune_delay=PruneDelay((propagation & ~_NO_SUPPRESSION) / 1000, override / 1000))
        elif kind == _ADDRESS_LIST:
            secondary += _decode_address_list(_Reader(value, reader.family))
    return hello._replace(secondary=tuple(secondary[:_MAX_SECONDARY]))


def _decode_address_list(reader: _Reader) -> Iterator[Address]:
    """Yield the addresses of the hello's own IP version. FRR lists its IPv6 addresses in IPv4 hellos too."""
    while reader.has_more:
        address = reader.any_address()
        if len(address) == reader.family and is_unicast(address):
            yield address


def _decode_join_prune(reader: _Reader) -> JoinPrune:
    """Entries about a range of groups, or a bidirectional group, are of other kinds of PIM, and are left out."""
    upstream = reader.address()
    count, seconds = reader.numbers("!xBH")
    groups = []
    for _ in range(count):
        group, flags, is_single = reader.prefix()
        joined, pruned = reader.numbers("!HH")
        joins = _decode_entries(reader, joined)
        prunes = _decode_entries(reader, pruned)
        if is_single and not flags & _BIDIRECTIONAL:
            groups.append(GroupSet(_as_group(group), joins, prunes))
    return JoinPrune(upstream, _seconds(seconds), tuple(groups))


def _decode_entries(reader: _Reader, count: int) -> JoinEntries:
    rp = None
    sources: dict[Address, None] = {}
    rpt_sources: dict[Address, None] = {}
    for _ in range(count):
        address, flags, is_single = reader.prefix()
        kind = flags & (_WILDCARD | _RPT)
        if is_single and kind == _WILDCARD | _RPT:
            rp = address
        elif not (is_single and is_unicast(address)) or kind == _WILDCARD:
            raise MalformedError("bad source in a PIM join or prune")
        elif kind == _RPT:
            rpt_sources[address] = None
        else:
            sources[address] = None
    return JoinEntries(rp, tuple(sources), tuple(rpt_sources))


def _decode_assert(reader: _Reader) -> Assert:
    group, _, _ = reader.prefix()
    source = reader.address()
    preference, metric = reader.numbers("!II")
    return Assert(_as_group(group), source, bool(preference >> 31), preference & 0x7FFF_FFFF, metric)


def _as_group(address: Address) -> Address:
    if not is_multicast(address):
        raise MalformedError("PIM group is not multicast")
    return address


def _seconds(value: int) -> float:
    return inf if value == _FOR_EVER else float(value)


def _check_sum(datagram: Datagram) -> None:
    if checksum(_pseudo_header(datagram.source, datagram.destination, datagram.payload) + datagram.payload):
        raise MalformedError("bad PIM checksum")


def _pseudo_header(source: Address, destination: Address, body: bytes) -> bytes:
    """Return what the checksum covers besides the message, which for IPv4 is nothing."""
    return source + destination + struct.pack("!II", len(body), PROTO_PIM) if len(source) == IPV6 else b""


# Encoding


def _packet(source: Address, body: bytes) -> bytes:
    """Return a message with its checksum and its IP header."""
    destination = ALL_PIM_ROUTERS[len(source)]
    pseudo = _pseudo_header(source, destination, body)
    body = with_checksum(pseudo + body, len(pseudo) + 2)[len(pseudo) :]
    if len(source) == IPV6:
        header = struct.pack("!IHBB", 6 << 28 | _NETWORK_CONTROL << 20, len(body), PROTO_PIM, 1)
        return header + source + destination + body
    header = struct.pack("!BBH4xBBxx", 0x45, _NETWORK_CONTROL, _IP_HEADER_SIZES[IPV4] + len(body), 1, PROTO_PIM)
    return with_checksum(header + source + destination, 10) + body


def _encode_hello(hello: Hello) -> bytes:
    options = {_HOLDTIME: _encode_seconds(hello.holdtime)}
    if hello.prune_delay:
        propagation, override = (round(1000 * seconds) for seconds in hello.prune_delay)
        options[_PRUNE_DELAY] = struct.pack("!HH", _NO_SUPPRESSION | propagation, override)
    if hello.dr_priority is not None:
        options[_DR_PRIORITY] = hello.dr_priority.to_bytes(4)
    if hello.generation_id is not None:
        options[_GENERATION_ID] = hello.generation_id.to_bytes(4)
    if hello.secondary:
        options[_ADDRESS_LIST] = b"".join(map(_encode_address, hello.secondary))
    encoded = (struct.pack("!HH", kind, len(value)) + value for kind, value in options.items())
    return struct.pack("!B3x", _HELLO) + b"".join(encoded)


def _encode_join_prune(message: JoinPrune, max_bytes: int) -> list[bytes]:
    head = struct.pack("!B3x", _JOIN_PRUNE) + _encode_address(message.upstream)
    max_bytes -= len(head) + 4
    batches: list[list[bytes]] = []
    left = 0
    for group_set in message.groups:
        for part in _encode_group_set(group_set, max_bytes):
            if len(part) > left or len(batches[-1]) == _MAX_GROUPS:
                batches.append([])
                left = max_bytes
            batches[-1].append(part)
            left -= len(part)
    seconds = _encode_seconds(message.holdtime)
    return [head + struct.pack("!xB", len(batch)) + seconds + b"".join(batch) for batch in batches]


def _encode_group_set(group_set: GroupSet, max_bytes: int) -> Iterator[bytes]:
    """Yield a group's entries, in several parts if they do not all fit in one message.

    A (*,G) join undoes each (S,G,rpt) prune that its own message lacks. So those go with it, as far as they fit, and
    the rest are left out (RFC 7761, 4.9.5.2).
    """
    group, joins, prunes = group_set
    entry_size = 4 + len(group)
    most = (max_bytes - entry_size - 4) // entry_size
    entries = []  # each with whether it is a join
    if joins.rp:
        entries.append((True, _encode_prefix(joins.rp, _SPARSE | _WILDCARD | _RPT)))
    entries += [(False, _encode_prefix(source, _SPARSE | _RPT)) for source in sorted(prunes.rpt_sources)[: most - 1]]
    entries += [(True, _encode_prefix(source, _SPARSE | _RPT)) for source in joins.rpt_sources]
    entries += [(True, _encode_prefix(source, _SPARSE)) for source in joins.sources]
    entries += [(False, _encode_prefix(source, _SPARSE)) for source in prunes.sources]
    if prunes.rp:
        entries.append((False, _encode_prefix(prunes.rp, _SPARSE | _WILDCARD | _RPT)))
    for start in range(0, len(entries), most):
        joined = [entry for is_join, entry in entries[start : start + most] if is_join]
        pruned = [entry for is_join, entry in entries[start : start + most] if not is_join]
        yield _encode_prefix(group, 0) + struct.pack("!HH", len(joined), len(pruned)) + b"".join(joined + pruned)


def _encode_address(address: Address) -> bytes:
    return bytes([_FAMILY_NUMBERS[len(address)], 0]) + address


def _encode_prefix(address: Address, flags: int) -> bytes:
    return bytes([_FAMILY_NUMBERS[len(address)], 0, flags, 8 * len(address)]) + address


def _encode_seconds(seconds: float) -> bytes:
    return int(min(seconds, _FOR_EVER)).to_bytes(2)
