"""Every message that mcastd sends."""

import struct
from collections.abc import Iterable

from pyof.v0x04.asynchronous.error_msg import ErrorMsg, ErrorType, HelloFailedCode
from pyof.v0x04.common.action import ListOfActions
from pyof.v0x04.common.constants import OFP_NO_BUFFER
from pyof.v0x04.common.port import PortNo
from pyof.v0x04.controller2switch import meter_mod
from pyof.v0x04.controller2switch.barrier_request import BarrierRequest
from pyof.v0x04.controller2switch.common import Bucket, ConfigFlag, ControllerRole, MultipartType
from pyof.v0x04.controller2switch.features_request import FeaturesRequest
from pyof.v0x04.controller2switch.flow_mod import FlowMod, FlowModCommand, FlowModFlags
from pyof.v0x04.controller2switch.group_mod import GroupMod, GroupModCommand, GroupType
from pyof.v0x04.controller2switch.multipart_request import (
    FlowStatsRequest,
    MeterMultipartRequest,
    MultipartRequest,
    PortStatsRequest,
)
from pyof.v0x04.controller2switch.packet_out import PacketOut
from pyof.v0x04.controller2switch.role_request import RoleRequest
from pyof.v0x04.controller2switch.set_config import SetConfig
from pyof.v0x04.symmetric.echo_reply import EchoReply
from pyof.v0x04.symmetric.echo_request import EchoRequest
from pyof.v0x04.symmetric.hello import Hello

from mcastd.forwarding.entries import Action, Flow, Group, Match, Meter
from mcastd.forwarding.schema import LAYOUT
from mcastd.southbound.codec.flows import (
    COOKIE,
    COOKIE_MASK,
    encode_actions,
    encode_instructions,
    encode_match,
)
from mcastd.southbound.codec.template import Template

MAX_MESSAGE = 0xFFFF
ALL_TABLES = 0xFF
_ANY = 0xFFFFFFFF


class _MeterMod(meter_mod.MeterMod):  # type: ignore[misc]
    """pyof's own class leaves the bands out of the message's length."""

    bands = meter_mod.ListOfMeterBandHeader()


def _flow_mod(command: int) -> Template:
    message = FlowMod(0, COOKIE | LAYOUT, COOKIE_MASK, 0, command, 0, 0, 0, OFP_NO_BUFFER, _ANY, _ANY, 0)
    return Template(message, "length", "xid", "table_id", "idle_timeout", "priority", "flags", size=48)


def _multipart(kind: int, body: object = b"") -> MultipartRequest:
    return MultipartRequest(0, kind, 0, body)


_VERSION_BITMAP = struct.pack("!HHI", 1, 8, 1 << 4)  # pyof can't pad a HELLO's elements
_HELLO = Template(Hello(0), "length")
_ECHO_REPLY = Template(EchoReply(0), "length", "xid")
_BARRIER = Template(BarrierRequest(0), "xid")
_ADD_FLOW = _flow_mod(FlowModCommand.OFPFC_ADD)
_DELETE_FLOW = _flow_mod(FlowModCommand.OFPFC_DELETE_STRICT)
_SEND_FLOW_REMOVED = int(FlowModFlags.OFPFF_SEND_FLOW_REM)
_BY_PACKETS = meter_mod.MeterFlags.OFPMF_PKTPS | meter_mod.MeterFlags.OFPMF_BURST
_BY_KILOBITS = meter_mod.MeterFlags.OFPMF_KBPS | meter_mod.MeterFlags.OFPMF_BURST
_METER_MOD = Template(_MeterMod(0, 0, 0, 0, []), "length", "xid", "command", "flags", "meter_id")
_GROUP_MOD = Template(GroupMod(0, 0, GroupType.OFPGT_FF, 0, []), "length", "xid", "command", "group_id")
_BUCKET = Template(Bucket(0, 0, 0, _ANY, ListOfActions()), "length", "watch_port")
_READ_GROUPS = Template(_multipart(MultipartType.OFPMP_GROUP_DESC), "xid")
_ECHO_REQUEST = Template(EchoRequest(0), "length")
_DROP_BAND = Template(meter_mod.MeterBandDrop(0, 0), "rate", "burst_size")
_PACKET_OUT = Template(PacketOut(0, OFP_NO_BUFFER, PortNo.OFPP_CONTROLLER, []), "length", "actions_len")
_ROLE = Template(RoleRequest(0, 0, 0), "xid", "role", "generation_id")
_READ_FLOWS = Template(_multipart(MultipartType.OFPMP_FLOW), "length", "xid")
_FLOW_FILTER = Template(FlowStatsRequest(0, _ANY, _ANY, COOKIE, COOKIE_MASK), "table_id", "cookie_mask", size=32)
_READ_METERS = Template(_multipart(MultipartType.OFPMP_METER_CONFIG, MeterMultipartRequest(_ANY)), "xid")

HELLO = _HELLO.fill(_HELLO.size + len(_VERSION_BITMAP)) + _VERSION_BITMAP
INCOMPATIBLE: bytes = ErrorMsg(
    0, ErrorType.OFPET_HELLO_FAILED, HelloFailedCode.OFPHFC_INCOMPATIBLE, b"mcastd speaks OpenFlow 1.3 only"
).pack()
ECHO_REQUEST: bytes = EchoRequest(0).pack()
READ_PORT_COUNTERS: bytes = _multipart(MultipartType.OFPMP_PORT_STATS, PortStatsRequest(_ANY)).pack()
READ_METER_COUNTERS: bytes = _multipart(MultipartType.OFPMP_METER, MeterMultipartRequest(_ANY)).pack()
# The ports come last, so their reply also says that the switch has answered or refused the rest.
INTRODUCTION: bytes = (
    FeaturesRequest(1).pack()
    + SetConfig(2, ConfigFlag.OFPC_FRAG_NORMAL, MAX_MESSAGE).pack()
    + MultipartRequest(3, MultipartType.OFPMP_METER_FEATURES, 0).pack()
    + MultipartRequest(4, MultipartType.OFPMP_GROUP_FEATURES, 0).pack()
    + MultipartRequest(5, MultipartType.OFPMP_PORT_DESC, 0).pack()
)
FIRST_FREE_XID = 6


def renumber(message: bytes, xid: int) -> bytes:
    return message[:4] + xid.to_bytes(4) + message[8:]


def timed_echo(now: float) -> bytes:
    return _ECHO_REQUEST.fill(_ECHO_REQUEST.size + 8) + struct.pack("!d", now)


def echo_reply(xid: int, data: bytes) -> bytes:
    return _ECHO_REPLY.fill(_ECHO_REPLY.size + len(data), xid) + data


def barrier(xid: int) -> bytes:
    return _BARRIER.fill(xid)


def ask_role(xid: int) -> bytes:
    return _ROLE.fill(xid, ControllerRole.OFPCR_ROLE_NOCHANGE, 0)


def take_role(xid: int, master: bool, generation: int) -> bytes:
    return _ROLE.fill(xid, ControllerRole.OFPCR_ROLE_MASTER if master else ControllerRole.OFPCR_ROLE_SLAVE, generation)


def add_flow(xid: int, flow: Flow) -> bytes:
    """Encode an add. An add also replaces, so it is right whether or not the switch still holds the entry."""
    body = encode_match(flow.match) + encode_instructions(flow)
    flags = _SEND_FLOW_REMOVED if flow.idle_timeout else 0
    length = _ADD_FLOW.size + len(body)
    return _ADD_FLOW.fill(length, xid, flow.table, flow.idle_timeout, flow.priority, flags) + body


def as_listed(add: bytes) -> bytes:
    """What `decode.listed` gives for this entry, if the switch keeps the order of its fields."""
    return add[24:25] + add[30:32] + add[26:30] + add[48:]


def delete_flow(xid: int, flow: Flow) -> bytes:
    body = encode_match(flow.match)
    return _DELETE_FLOW.fill(_DELETE_FLOW.size + len(body), xid, flow.table, 0, flow.priority, 0) + body


def set_meter(xid: int, meter: Meter, exists: bool) -> bytes:
    command = meter_mod.MeterModCommand.OFPMC_MODIFY if exists else meter_mod.MeterModCommand.OFPMC_ADD
    length = _METER_MOD.size + _DROP_BAND.size
    flags = _BY_KILOBITS if meter.kilobits else _BY_PACKETS
    return _METER_MOD.fill(length, xid, command, flags, meter.id) + _DROP_BAND.fill(meter.rate, meter.burst)


def delete_meter(xid: int, meter: Meter) -> bytes:
    return _METER_MOD.fill(_METER_MOD.size, xid, meter_mod.MeterModCommand.OFPMC_DELETE, 0, meter.id)


def set_group(xid: int, group: Group, exists: bool) -> bytes:
    buckets = b""
    for port, actions in group.buckets:
        encoded = encode_actions(actions)
        buckets += _BUCKET.fill(_BUCKET.size + len(encoded), port) + encoded
    command = GroupModCommand.OFPGC_MODIFY if exists else GroupModCommand.OFPGC_ADD
    return _GROUP_MOD.fill(_GROUP_MOD.size + len(buckets), xid, command, group.id) + buckets


def delete_group(xid: int, group: Group) -> bytes:
    return _GROUP_MOD.fill(_GROUP_MOD.size, xid, GroupModCommand.OFPGC_DELETE, group.id)


def packet_out(actions: Iterable[Action], frame: bytes) -> bytes | None:
    """Encode a packet-out, or return None if the frame is too large for one message."""
    encoded = encode_actions(actions)
    length = _PACKET_OUT.size + len(encoded) + len(frame)
    return _PACKET_OUT.fill(length, len(encoded)) + encoded + frame if length <= MAX_MESSAGE else None


def read_flows(xid: int, table: int, match: Match, any_cookie: bool = False) -> bytes:
    """Ask for the entries that are at least as specific as `match`."""
    body = _FLOW_FILTER.fill(table, 0 if any_cookie else COOKIE_MASK) + encode_match(match)
    return _READ_FLOWS.fill(_READ_FLOWS.size + len(body), xid) + body


def read_meters(xid: int) -> bytes:
    return _READ_METERS.fill(xid)


def read_groups(xid: int) -> bytes:
    return _READ_GROUPS.fill(xid)
