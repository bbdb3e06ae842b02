"""The parts of a flow entry, in both directions: its match, actions and instructions."""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from operator import itemgetter
from typing import Any

from pyof.v0x04.common import flow_match
from pyof.v0x04.common.action import (
    ActionDecNWTTL,
    ActionGroup,
    ActionOutput,
    ActionPopVLAN,
    ActionPush,
    ActionSetField,
    ActionSetQueue,
    ActionType,
    ControllerMaxLen,
)
from pyof.v0x04.common.flow_instructions import (
    InstructionApplyAction,
    InstructionGotoTable,
    InstructionMeter,
    InstructionType,
    InstructionWriteMetadata,
)

from mcastd.forwarding import group_ids
from mcastd.forwarding.entries import (
    Action,
    DecrementTtl,
    EnterLag,
    Flow,
    Masked,
    Match,
    Output,
    PopVlan,
    PushVlan,
    SetDestination,
    SetDscp,
    SetInPort,
    SetQueue,
    SetSource,
    SetVlan,
    ToGroup,
    Unknown,
    vlan_vid,
)
from mcastd.model.ports import FIRST_LAG
from mcastd.southbound.codec.messages import ProtocolError
from mcastd.southbound.codec.template import Template

COOKIE = int.from_bytes(b"mcastd\0\0")
COOKIE_MASK = 0xFFFF_FFFF_FFFF_0000  # the other bits hold the version of the layout

_INTEGER_WIDTHS = {"in_port": 4, "eth_type": 2, "vlan_vid": 2, "ip_proto": 1, "icmpv6_type": 1}
_ADDRESS_WIDTHS = {"eth_src": 6, "ipv4_src": 4, "ipv4_dst": 4, "ipv6_src": 16, "ipv6_dst": 16, "eth_dst": 6}
_WIDTHS = _INTEGER_WIDTHS | _ADDRESS_WIDTHS
_INTEGER_CODES = {1: "B", 2: "H", 4: "I"}
_SHAPES_OF_A_LENGTH = 8


def _oxm(name: str, masked: bool = False) -> Any:
    field = flow_match.OxmOfbMatchField[f"OFPXMT_OFB_{name.upper()}"]
    return flow_match.OxmTLV(oxm_field=field, oxm_hasmask=masked, oxm_value=bytes(_WIDTHS[name] << masked))


# `Match` lists its fields so that each follows its prerequisites.
_FIELDS = [(_oxm(name).pack()[:4], _oxm(name, True).pack()[:4], _WIDTHS[name]) for name in Match._fields[:-1]]
_EXACT = {_oxm(name).pack()[:4]: name for name in _WIDTHS}
_MASKED = {_oxm(name, True).pack()[:4]: name for name in _ADDRESS_WIDTHS}

_METADATA = flow_match.OxmTLV(oxm_field=flow_match.OxmOfbMatchField.OFPXMT_OFB_METADATA, oxm_value=bytes(8)).pack()[:4]
_WRITE_METADATA = InstructionWriteMetadata(0, (1 << 64) - 1).pack()
_MATCH = Template(flow_match.Match(), "length", size=4)
_OUTPUT = Template(ActionOutput(0, ControllerMaxLen.OFPCML_NO_BUFFER), "port")
_GROUP = Template(ActionGroup(0), "group_id")
# OVS sets in_port only as the Nicira field NXM_OF_IN_PORT, which has 16 bits.
_SET_IN_PORT = struct.pack("!HHI", ActionType.OFPAT_SET_FIELD, 16, 0x0000_0002)
_SET_SOURCE = ActionSetField(_oxm("eth_src")).pack()
_SET_DESTINATION = ActionSetField(_oxm("eth_dst")).pack()
_SET_VLAN = ActionSetField(_oxm("vlan_vid")).pack()
_SET_DSCP = ActionSetField(
    flow_match.OxmTLV(oxm_field=flow_match.OxmOfbMatchField.OFPXMT_OFB_IP_DSCP, oxm_value=b"\0")
).pack()
_SET_QUEUE = Template(ActionSetQueue(0), "queue_id")
_PUSH_VLAN = ActionPush(ActionType.OFPAT_PUSH_VLAN, 0x8100).pack()
_POP_VLAN = ActionPopVLAN().pack()
_DECREMENT_TTL = ActionDecNWTTL().pack()
_APPLY = Template(InstructionApplyAction([]), "length")
_GOTO = Template(InstructionGotoTable(0), "table_id")
_METER = Template(InstructionMeter(0), "meter_id")
_output, _goto, _match_header = (lru_cache(maxsize=4096)(template.fill) for template in (_OUTPUT, _GOTO, _MATCH))
_group, _apply = (lru_cache(maxsize=4096)(template.fill) for template in (_GROUP, _APPLY))


@lru_cache(maxsize=4096)  # a stream has the same on many switches, and keeps it when its outputs change
def encode_match(match: Match) -> bytes:
    fields = b""
    if match.in_port and match.in_port >= FIRST_LAG:
        fields = _METADATA + match.in_port.to_bytes(8)
        match = match._replace(in_port=None)
    for value, (exact, masked, width) in zip(match, _FIELDS, strict=False):
        if value is None:
            continue
        if isinstance(value, int):
            fields += exact + value.to_bytes(width)
        elif isinstance(value, bytes):
            fields += exact + value
        else:
            fields += masked + value.value + value.mask
    fields += match.other
    length = _MATCH.size + len(fields)
    return _match_header(length) + fields + bytes(-length % 8)


def encode_actions(actions: Iterable[Action]) -> bytes:
    parts = []
    for action in actions:
        if isinstance(action, Output):
            parts.append(_output(action.port))
        elif isinstance(action, ToGroup):
            parts.append(_group(action.id))
        elif isinstance(action, SetSource):
            parts.append(_SET_SOURCE[:8] + action.mac + _SET_SOURCE[14:])
        elif isinstance(action, SetDestination):
            parts.append(_SET_DESTINATION[:8] + action.mac + _SET_DESTINATION[14:])
        elif isinstance(action, SetVlan):
            parts.append(_SET_VLAN[:8] + vlan_vid(action.vlan).to_bytes(2) + _SET_VLAN[10:])
        elif isinstance(action, SetDscp):
            parts.append(_SET_DSCP[:8] + bytes([action.dscp]) + _SET_DSCP[9:])
        elif isinstance(action, SetQueue):
            parts.append(_SET_QUEUE.fill(action.queue))
        elif isinstance(action, SetInPort):
            parts.append(_SET_IN_PORT + action.port.to_bytes(2) + bytes(6))
        elif isinstance(action, DecrementTtl):
            parts.append(_DECREMENT_TTL)
        elif isinstance(action, PushVlan | PopVlan):
            parts.append(_PUSH_VLAN if isinstance(action, PushVlan) else _POP_VLAN)
        else:
            raise ValueError("an unknown action can be read, but not written")
    return b"".join(parts)


def encode_instructions(flow: Flow) -> bytes:
    _, _, _, actions, goto, meter, _ = flow
    data = b"" if meter is None else _METER.fill(meter)
    metadata = b""
    if actions and isinstance(last := actions[-1], EnterLag):
        metadata = _WRITE_METADATA[:8] + last.number.to_bytes(8) + _WRITE_METADATA[16:]
        actions = actions[:-1]
    if actions:
        encoded = encode_actions(actions)
        data += _apply(_APPLY.size + len(encoded)) + encoded
    return data + metadata if goto is None else data + metadata + _goto(goto)


def decode_match(data: bytes, start: int) -> tuple[Match, int]:
    """The match at `start`, and where its padding ends."""
    (length,) = struct.unpack_from("!2xH", data, start)
    end = start + length
    if length < 4 or end > len(data):
        raise ProtocolError("a match runs past its message")
    return _decode_fields(data[start + 4 : end]), end + -length % 8


class _Shape:
    """Decodes, in one call, any match that has the same exact fields in the same order as one that was seen before."""

    def __init__(self, headers: list[bytes]) -> None:
        names = [_EXACT[header] for header in headers]
        codes = [_INTEGER_CODES[_WIDTHS[name]] if name in _INTEGER_WIDTHS else f"{_WIDTHS[name]}s" for name in names]
        self._headers = tuple(headers)
        self._unpack = struct.Struct("!" + "".join(f"4s{code}" for code in codes)).unpack
        absent = 2 * len(names)
        places = [2 * names.index(name) + 1 if name in names else absent for name in Match._fields[:-1]]
        self._arrange = itemgetter(*places, absent + 1)

    def decode(self, data: bytes) -> Match | None:
        """Decode fields of this shape's length. Return None if they are other fields."""
        parts = self._unpack(data)
        return Match._make(self._arrange((*parts, None, b""))) if parts[::2] == self._headers else None


_shapes: dict[int, list[_Shape]] = {}  # by their length


def _decode_fields(data: bytes) -> Match:
    shapes = _shapes.get(len(data), ())
    for shape in shapes:
        if match := shape.decode(data):
            return match
    match, headers = _decode_any_fields(data)
    is_plain = len(set(headers) & _EXACT.keys()) == len(headers)
    if is_plain and len(shapes) < _SHAPES_OF_A_LENGTH:
        _shapes.setdefault(len(data), []).append(_Shape(headers))
    return match


def _decode_any_fields(data: bytes) -> tuple[Match, list[bytes]]:
    """Decode fields one by one. Return the match, and each field's header."""
    fields: dict[str, Any] = {}
    headers = []
    other = b""
    at = 0
    while at < len(data):
        header = data[at : at + 4]
        after = at + 4 + header[-1]
        if after > len(data):
            raise ProtocolError("a field runs past its match")
        value = data[at + 4 : after]
        if name := _EXACT.get(header):
            fields[name] = int.from_bytes(value) if name in _INTEGER_WIDTHS else value
        elif name := _MASKED.get(header):
            fields[name] = Masked(value[: len(value) // 2], value[len(value) // 2 :])
        else:
            other += header + value
        headers.append(header)
        at = after
    if other[:4] == _METADATA and "in_port" not in fields and _is_lag(number := int.from_bytes(other[4:12])):
        fields["in_port"] = number
        other = other[12:]
    return Match(**fields, other=other), headers


def _is_lag(metadata: int) -> bool:
    return FIRST_LAG <= metadata < 2 * FIRST_LAG


@lru_cache(maxsize=4096)  # many entries have the same, and then share them
def decode_instructions(data: bytes) -> tuple[tuple[Action, ...], int | None, int | None]:
    """Return the actions, the next table and the meter."""
    actions: list[Action] = []
    goto = meter = None
    for kind, item in elements(data):
        if kind == InstructionType.OFPIT_APPLY_ACTIONS:
            actions += decode_actions(item[8:])
        elif kind == InstructionType.OFPIT_GOTO_TABLE:
            goto = item[4]
        elif kind == InstructionType.OFPIT_METER:
            meter = int.from_bytes(item[4:8])
        elif item[:8] + item[16:] == _WRITE_METADATA[:8] + _WRITE_METADATA[16:] and _is_lag(int.from_bytes(item[8:16])):
            actions.append(EnterLag(int.from_bytes(item[8:16])))
        else:
            actions.append(Unknown(item))
    return tuple(actions), goto, meter


def decode_actions(data: bytes) -> tuple[Action, ...]:
    return tuple(_decode_action(*action) for action in elements(data))


@lru_cache(maxsize=4096)
def _decode_action(kind: int, item: bytes) -> Action:
    if kind == ActionType.OFPAT_OUTPUT:
        return Output(int.from_bytes(item[4:8]))
    if kind == ActionType.OFPAT_GROUP and group_ids.is_own(group := int.from_bytes(item[4:8])):
        return ToGroup(group)
    if item[:8] == _SET_IN_PORT:
        return SetInPort(int.from_bytes(item[8:10]))
    if item[:8] in (_SET_SOURCE[:8], _SET_DESTINATION[:8]):
        return (SetSource if item[:8] == _SET_SOURCE[:8] else SetDestination)(item[8:14])
    if item[:8] == _SET_VLAN[:8]:
        return SetVlan(int.from_bytes(item[8:10]) & 0xFFF)
    if item[:8] == _SET_DSCP[:8]:
        return SetDscp(item[8])
    if kind == ActionType.OFPAT_SET_QUEUE:
        return SetQueue(int.from_bytes(item[4:8]))
    if item == _DECREMENT_TTL:
        return DecrementTtl()
    if item == _PUSH_VLAN:
        return PushVlan()
    return PopVlan() if item == _POP_VLAN else Unknown(item)


def elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Split a list whose items start with a type and a length, and are padded to eight bytes."""
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from("!HH", data, at)
        if length < 4 or at + length > len(data):
            raise ProtocolError("an element has an impossible length")
        yield kind, data[at : at + length]
        at += length + -length % 8
