"""Messages from a switch. Any bytes at all give a message, None, or a ProtocolError."""

import struct
from collections.abc import Callable, Iterator

from pyof.v0x04.asynchronous.error_msg import BadRequestCode, ErrorType, FlowModFailedCode, RoleRequestFailedCode
from pyof.v0x04.asynchronous.flow_removed import FlowRemovedReason
from pyof.v0x04.asynchronous.port_status import PortReason
from pyof.v0x04.common.header import Type
from pyof.v0x04.common.port import PortConfig, PortFeatures, PortState
from pyof.v0x04.controller2switch.common import MultipartType
from pyof.v0x04.controller2switch.group_mod import GroupType
from pyof.v0x04.controller2switch.meter_mod import MeterBandType, MeterFlags

from mcastd.forwarding import group_ids
from mcastd.forwarding.entries import Bucket, Flow, Group, Match, Meter
from mcastd.model.ports import PortInfo
from mcastd.model.printable import printable
from mcastd.southbound.codec import messages
from mcastd.southbound.codec.flows import (
    COOKIE,
    COOKIE_MASK,
    decode_actions,
    decode_instructions,
    decode_match,
    elements,
    encode_match,
)
from mcastd.southbound.codec.messages import Message, ProtocolError

HEADER = struct.Struct("!BBHI")
_VERSION = 4
_VERSION_BITMAP = 1
_PORT = struct.Struct("!I4x6s2x16sIII4xI4xI4x")
_PORT_MATCH = encode_match(Match(in_port=1))[:8]  # how a match of only the port begins
_PORT_COUNTERS = struct.Struct("!I20xQQQQQQ40x")
_METER_COUNTERS = struct.Struct("!IH34xQ")  # up to the packets of its first band
_LISTED = struct.Struct("!H22xQQQ")
_TABLE_FULL = ErrorType.OFPET_FLOW_MOD_FAILED, FlowModFailedCode.OFPFMFC_TABLE_FULL
_DEPOSED = (
    (ErrorType.OFPET_BAD_REQUEST, BadRequestCode.OFPBRC_IS_SLAVE),
    (ErrorType.OFPET_ROLE_REQUEST_FAILED, RoleRequestFailedCode.OFPRRFC_STALE),
)


def check_greeting(header: bytes) -> None:
    """Refuse another protocol by its first bytes, rather than wait for a length that they only seem to give."""
    if header[1] != Type.OFPT_HELLO:
        raise ProtocolError("not OpenFlow: the first message is not a HELLO")


def decode(data: bytes) -> Message | None:
    """Decode one whole message. None is one that mcastd has no use for."""
    version, kind, _, xid = HEADER.unpack_from(data)
    if version != _VERSION and kind not in (Type.OFPT_HELLO, Type.OFPT_ERROR):
        raise ProtocolError(f"a message has version {version}, not OpenFlow 1.3")
    decoder = _DECODERS.get(kind)
    try:
        return decoder(xid, data) if decoder else None
    except (struct.error, IndexError):
        raise ProtocolError(f"a truncated {Type(kind).name}") from None


def _hello(xid: int, data: bytes) -> Message:
    """Decode a HELLO. A peer that sends no bitmap speaks every version up to the one in its header."""
    for kind, element in elements(data[8:]):
        if kind == _VERSION_BITMAP:
            return messages.Hello(bool(int.from_bytes(element[4:8]) >> _VERSION & 1))
    return messages.Hello(data[0] >= _VERSION)


def _error(xid: int, data: bytes) -> Message:
    kind, code = struct.unpack_from("!HH", data, 8)
    try:
        reason = f"{ErrorType(kind).name}: {ErrorType(kind).get_class()(code).name}"
    except (ValueError, KeyError):
        reason = f"error type {kind}, code {code}"
    return messages.Error(xid, reason, (kind, code) == _TABLE_FULL, (kind, code) in _DEPOSED)


def _echo_reply(xid: int, data: bytes) -> Message:
    """Decode an echo reply. The answer to `encode.timed_echo` carries the time of its request."""
    if len(data) != 16:
        return messages.EchoReply()
    (sent,) = struct.unpack("!d", data[8:])
    return messages.EchoReply(sent)


def _features(xid: int, data: bytes) -> Message:
    switch, tables, auxiliary = struct.unpack_from("!Q4xBB10x", data, 8)
    return messages.Features(switch, tables, bool(auxiliary))


def _packet_in(xid: int, data: bytes) -> Message:
    if data.startswith(_PORT_MATCH, 24):  # as most are, so skip the general decoder
        (port,) = struct.unpack_from("!I", data, 32)
        return messages.PacketIn(port, data[15], data[42:])
    match, end = decode_match(data, 24)
    if match.in_port is None:
        raise ProtocolError("a PACKET_IN names no port")
    return messages.PacketIn(match.in_port, data[15], data[end + 2 :])


def _flow_removed(xid: int, data: bytes) -> Message | None:
    cookie, priority, reason, table = struct.unpack_from("!QHBB", data, 8)
    flow = Flow(table, priority, decode_match(data, 48)[0])
    if cookie & COOKIE_MASK != COOKIE:
        return None
    return messages.FlowRemoved(flow, reason == FlowRemovedReason.OFPRR_IDLE_TIMEOUT)


def _port(data: bytes, start: int) -> PortInfo:
    number, mac, name, config, state, current, supported, kilobits = _PORT.unpack_from(data, start)
    text = name.split(b"\0")[0].decode(errors="backslashreplace")
    down = config & PortConfig.OFPPC_PORT_DOWN or state & PortState.OFPPS_LINK_DOWN
    if current & PortFeatures.OFPPF_10MB_FD and not supported:
        kilobits = 0  # a tap supports no link mode, and its 10 Mb/s limits nothing
    return PortInfo(number, printable(text), mac, not down, bool(state & PortState.OFPPS_LIVE), 1000 * kilobits)


def _port_status(xid: int, data: bytes) -> Message:
    return messages.PortStatus(_port(data, 16), data[8] == PortReason.OFPPR_DELETE)


def _multipart(xid: int, data: bytes) -> Message | None:
    kind, flags = struct.unpack_from("!HH4x", data, 8)
    more = bool(flags & 1)
    body = data[16:]
    if kind == MultipartType.OFPMP_PORT_DESC:
        return messages.PortsReply(more, [_port(body, at) for at in range(0, len(body), _PORT.size)])
    if kind == MultipartType.OFPMP_FLOW:
        return messages.FlowsReply(xid, more, body)
    if kind == MultipartType.OFPMP_PORT_STATS:
        return messages.PortCounters(list(map(messages.PortCounts._make, _PORT_COUNTERS.iter_unpack(body))))
    if kind == MultipartType.OFPMP_METER:
        return _meter_counters(body)
    if kind == MultipartType.OFPMP_METER_CONFIG:
        return messages.MetersReply(xid, more, [_meter(item) for item in _items(body)])
    if kind == MultipartType.OFPMP_GROUP_DESC:
        own = (item for item in _items(body) if group_ids.is_own(int.from_bytes(item[4:8])))
        return messages.GroupsReply(xid, more, list(map(_group, own)))
    if kind == MultipartType.OFPMP_GROUP_FEATURES and body:
        return messages.GroupFeatures(bool(int.from_bytes(body[:4]) >> GroupType.OFPGT_FF & 1))
    if kind == MultipartType.OFPMP_METER_FEATURES and body:
        highest, bands, abilities = struct.unpack_from("!III", body)
        can_drop = bands >> MeterBandType.OFPMBT_DROP & 1
        kilobits = bool(abilities & MeterFlags.OFPMF_KBPS)
        packets = bool(abilities & MeterFlags.OFPMF_PKTPS)
        usable = can_drop and (kilobits or packets)
        return messages.MeterFeatures(min(highest, 0xFFFF0000) if usable else 0, kilobits, packets)
    return None


def _meter_counters(body: bytes) -> Message:
    with_bands = (item for item in _items(body, length_at=4) if len(item) >= _METER_COUNTERS.size)
    counts = map(_METER_COUNTERS.unpack_from, with_bands)
    return messages.MeterCounters({meter: dropped for meter, _, dropped in counts if dropped != messages.NO_COUNTER})


def _items(body: bytes, length_at: int = 0) -> Iterator[bytes]:
    at = 0
    while at < len(body):
        (length,) = struct.unpack_from("!H", body, at + length_at)
        if length < 8 or at + length > len(body):
            raise ProtocolError("a multipart item has an impossible length")
        yield body[at : at + length]
        at += length


def listed(reply: messages.FlowsReply) -> Iterator[messages.Listed]:
    """Yield the entries of a reply, each as the bytes of its table, priority, timeouts, match and instructions."""
    body = reply.body
    unpack = _LISTED.unpack_from
    at = 0
    while at < len(body):
        length, cookie, packets, octets = unpack(body, at) if at + _LISTED.size <= len(body) else (0, 0, 0, 0)
        if length < _LISTED.size + 8 or at + length > len(body):
            raise ProtocolError("a multipart item has an impossible length")
        entry = body[at + 2 : at + 3] + body[at + 12 : at + 18] + body[at + 48 : at + length]
        yield entry, packets, octets, cookie ^ COOKIE if cookie & COOKIE_MASK == COOKIE else None
        at += length


def read_flow(entry: bytes, first_table: int = 0) -> Flow:
    """Decode what a switch has listed, with its tables counted from `first_table`."""
    try:
        table, priority, idle_timeout = struct.unpack_from("!BHH", entry)
        match, end = decode_match(entry, 7)
        actions, goto, meter = decode_instructions(entry[end:])
    except (struct.error, IndexError):
        raise ProtocolError("a listed entry is truncated") from None
    return Flow(table, priority, match, actions, goto, meter, idle_timeout).shifted(-first_table)


def without_instructions(entry: bytes) -> bytes:
    """A listed entry, up to the end of its padded match."""
    return entry[: 7 + (int.from_bytes(entry[9:11]) + 7) // 8 * 8]


def _group(item: bytes) -> Group:
    """Decode a group. One of another type than mcastd's gets no buckets, so that it equals no desired group."""
    buckets = _items(item[8:]) if item[2] == GroupType.OFPGT_FF else ()
    decoded = (Bucket(int.from_bytes(bucket[4:8]), decode_actions(bucket[16:])) for bucket in buckets)
    return Group(int.from_bytes(item[4:8]), tuple(decoded))


def _meter(item: bytes) -> Meter:
    """Decode a meter. One of another shape than mcastd's gets the rate 0, so that it equals no desired meter."""
    flags, meter_id = struct.unpack_from("!2xHI", item)
    if len(item) == 24 and item[9] == MeterBandType.OFPMBT_DROP:
        rate, burst = struct.unpack_from("!II", item, 12)
        return Meter(meter_id, rate, burst, not flags & MeterFlags.OFPMF_PKTPS)
    return Meter(meter_id, 0, 0)


_DECODERS: dict[int, Callable[[int, bytes], Message | None]] = {
    Type.OFPT_HELLO.value: _hello,
    Type.OFPT_ERROR.value: _error,
    Type.OFPT_ECHO_REQUEST.value: lambda xid, data: messages.EchoRequest(xid, data[8:]),
    Type.OFPT_ECHO_REPLY.value: _echo_reply,
    Type.OFPT_FEATURES_REPLY.value: _features,
    Type.OFPT_PACKET_IN.value: _packet_in,
    Type.OFPT_FLOW_REMOVED.value: _flow_removed,
    Type.OFPT_PORT_STATUS.value: _port_status,
    Type.OFPT_MULTIPART_REPLY.value: _multipart,
    Type.OFPT_BARRIER_REPLY.value: lambda xid, data: messages.BarrierReply(xid),
    Type.OFPT_ROLE_REPLY.value: lambda xid, data: messages.RoleReply(xid, *struct.unpack_from("!Q", data, 16)),
}
