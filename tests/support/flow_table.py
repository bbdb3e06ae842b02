"""An OpenFlow 1.3 pipeline, written from the specification. It shares no code with mcastd's codec."""

import struct
from dataclasses import dataclass

IN_PORT, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID, IP_PROTO, IPV4_SRC, IPV4_DST = 0, 3, 4, 5, 6, 10, 11, 12
IP_DSCP, IPV6_SRC, IPV6_DST, ICMPV6_TYPE = 8, 26, 27, 29
NEEDS = {IPV4_SRC: [0x0800], IPV4_DST: [0x0800], IPV6_SRC: [0x86DD], IPV6_DST: [0x86DD], IP_PROTO: [0x0800, 0x86DD]}


def parse_match(data, start):
    """Returns ({field: (value, mask)}, the match's bytes with padding)."""
    (length,) = struct.unpack_from("!H", data, start + 2)
    fields, at = {}, start + 4
    while at < start + length:
        field, masked = divmod(data[at + 2], 2)
        size = data[at + 3] >> masked
        value = int.from_bytes(data[at + 4 : at + 4 + size])
        fields[field] = value, int.from_bytes(data[at + 4 + size : at + 4 + 2 * size]) if masked else -1
        at += 4 + data[at + 3]
    assert all(fields[ETH_TYPE][0] in NEEDS[field] for field in fields.keys() & NEEDS), "a prerequisite is missing"
    assert ICMPV6_TYPE not in fields or fields[IP_PROTO] == (58, -1), "a prerequisite is missing"
    return fields, data[start : start + (length + 7) // 8 * 8]


def split(data):
    while data:
        kind, length = struct.unpack_from("!HH", data)
        yield kind, data[:length]
        data = data[length:]


def header_fields(port, frame):
    fields = {IN_PORT: port, ETH_DST: int.from_bytes(frame[:6]), ETH_SRC: int.from_bytes(frame[6:12]), VLAN_VID: 0}
    if frame[12:14] == b"\x81\x00":
        fields[VLAN_VID] = 0x1000 | int.from_bytes(frame[14:16]) & 0xFFF
        frame = frame[4:]
    fields[ETH_TYPE] = int.from_bytes(frame[12:14])
    if fields[ETH_TYPE] == 0x0800 and len(frame) >= 34:
        fields |= {IP_PROTO: frame[23], IPV4_SRC: int.from_bytes(frame[26:30]), IPV4_DST: int.from_bytes(frame[30:34])}
    if fields[ETH_TYPE] == 0x86DD and len(frame) >= 62:
        protocol, at = (frame[54], 62 + 8 * frame[55]) if frame[20] == 0 else (frame[20], 54)
        fields |= {IP_PROTO: protocol, IPV6_SRC: int.from_bytes(frame[22:38]), IPV6_DST: int.from_bytes(frame[38:54])}
        if protocol == 58 and at < len(frame):
            fields[ICMPV6_TYPE] = frame[at]
    return fields


def apply_actions(actions, frame):
    """Returns the frame afterwards, and a list of (port, frame)."""
    outputs = []
    for kind, action in split(actions):
        if kind == 0:
            outputs.append((int.from_bytes(action[4:8]), frame))
        elif kind == 21 or (kind == 25 and action[6] >> 1 == IP_DSCP):
            continue  # queues and DSCPs are judged on real OVS
        elif kind == 17:
            frame = frame[:12] + action[4:6] + bytes(2) + frame[12:]
        elif kind == 18 or action[6] == VLAN_VID << 1:
            assert frame[12:14] == b"\x81\x00", "there is no tag to change"
            tag = bytes([0x81, 0, frame[14] & 0xF0 | action[8] & 0xF, action[9]]) if kind == 25 else b""
            frame = frame[:12] + tag + frame[16:]
        else:
            assert kind == 25, "an action that this switch lacks"
            at = {ETH_DST: 0, ETH_SRC: 6}[action[6] >> 1]
            frame = frame[:at] + action[8:14] + frame[at + 6 :]
    return frame, outputs


@dataclass
class Rule:
    table: int
    priority: int
    cookie: int
    fields: dict
    match: bytes
    instructions: bytes
    idle_timeout: int = 0
    flags: int = 0
    last_used: float = 0
    packets: int = 0
    octets: int = 0

    @property
    def key(self):
        return self.table, self.priority, frozenset(self.fields.items())

    @property
    def meter(self):
        return next((int.from_bytes(item[4:8]) for kind, item in split(self.instructions) if kind == 6), None)

    def matches(self, fields):
        for name, (value, mask) in self.fields.items():  # noqa: SIM110, since this is the suite's hottest loop
            if fields.get(name, ~value) & mask != value:
                return False
        return True


def run_pipeline(rules, port, frame):
    """Returns the rules that the frame hit, and a list of (port, frame, table)."""
    hit, outputs, table, parsed = [], [], 0, None
    while table is not None:
        if frame is not parsed:
            fields, parsed = header_fields(port, frame), frame
        found = [rule for rule in rules if rule.table == table and rule.matches(fields)]
        if not found:
            break
        rule = max(found, key=lambda rule: rule.priority)
        assert sum(other.priority == rule.priority for other in found) == 1, "overlapping entries"
        hit.append(rule)
        table = None
        for kind, instruction in split(rule.instructions):
            if kind == 4:
                frame, sent = apply_actions(instruction[8:], frame)
                outputs += [(port if out == 0xFFFFFFF8 else out, data, rule.table) for out, data in sent if out != port]
            elif kind == 1:
                table = instruction[4]
                assert table > rule.table
    return hit, outputs
