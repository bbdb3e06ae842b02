"""An OpenFlow 1.3 pipeline, written from the specification. It shares no code with mcastd's codec."""

import struct
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache

IN_PORT, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID, IP_PROTO, IPV4_SRC, IPV4_DST = 0, 3, 4, 5, 6, 10, 11, 12
METADATA, IP_DSCP, IPV6_SRC, IPV6_DST, ICMPV6_TYPE = 2, 8, 26, 27, 29
SET_IN_PORT = bytes.fromhex("0019 0010 00000002")  # with the Nicira field NXM_OF_IN_PORT, as OVS has it
TAG_TYPES = b"\x81\x00", b"\x88\xa8"
NEEDS = {IPV4_SRC: [0x0800], IPV4_DST: [0x0800], IPV6_SRC: [0x86DD], IPV6_DST: [0x86DD], IP_PROTO: [0x0800, 0x86DD]}


def parse_match(data, start):
    """Returns ({field: (value, mask)}, the match's bytes with padding)."""
    (length,) = struct.unpack_from("!H", data, start + 2)
    match = bytes(data[start : start + (length + 7) // 8 * 8])
    return dict(_match_fields(match, length)), match


@lru_cache(maxsize=4096)
def _match_fields(data, length):
    fields, at = {}, 4
    while at < length:
        field, masked = divmod(data[at + 2], 2)
        size = data[at + 3] >> masked
        value = int.from_bytes(data[at + 4 : at + 4 + size])
        fields[field] = value, int.from_bytes(data[at + 4 + size : at + 4 + 2 * size]) if masked else -1
        at += 4 + data[at + 3]
    assert all(fields[ETH_TYPE][0] in NEEDS[field] for field in fields.keys() & NEEDS), "a prerequisite is missing"
    assert ICMPV6_TYPE not in fields or fields[IP_PROTO] == (58, -1), "a prerequisite is missing"
    return fields


def split(data):
    while data:
        kind, length = struct.unpack_from("!HH", data)
        yield kind, data[:length]
        data = data[length:]


def header_fields(port, frame, vlan_limit=1):
    fields = {IN_PORT: port, ETH_DST: int.from_bytes(frame[:6]), ETH_SRC: int.from_bytes(frame[6:12]), VLAN_VID: 0}
    for _ in range(vlan_limit):
        if frame[12:14] in TAG_TYPES:
            fields[VLAN_VID] = fields[VLAN_VID] or 0x1000 | int.from_bytes(frame[14:16]) & 0xFFF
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


def lower_ttl(frame):
    """Returns the frame with its TTL or hop limit lowered, or None if that has run out. Checksums are judged on OVS."""
    ip = 18 if frame[12:14] in TAG_TYPES else 14
    at = ip + (8 if frame[ip] >> 4 == 4 else 7)
    return frame[:at] + bytes([frame[at] - 1]) + frame[at + 1 :] if frame[at] > 1 else None


class GroupId(int):
    """Stands in place of a port, for a copy that is handed to a group."""


def new_in_port(actions):
    return next((int.from_bytes(action[8:10]) for _, action in split(actions) if action[:8] == SET_IN_PORT), None)


def apply_actions(actions, frame):
    """Returns the frame afterwards, and a list of (port, frame)."""
    outputs = []
    for kind, action in split(actions):
        if kind == 0:
            outputs.append((int.from_bytes(action[4:8]), frame))
        elif kind == 22:
            outputs.append((GroupId.from_bytes(action[4:8]), frame))
        elif action[:8] == SET_IN_PORT:
            continue  # see `new_in_port`
        elif kind == 21 or (kind == 25 and action[6] >> 1 == IP_DSCP):
            continue  # queues and DSCPs are judged on real OVS
        elif kind == 24:
            if (lowered := lower_ttl(frame)) is None:
                break
            frame = lowered
        elif kind == 17:
            frame = frame[:12] + action[4:6] + bytes(2) + frame[12:]
        elif kind == 18 or action[6] == VLAN_VID << 1:
            assert frame[12:14] in TAG_TYPES, "there is no tag to change"
            tag = bytes([*frame[12:14], frame[14] & 0xF0 | action[8] & 0xF, action[9]]) if kind == 25 else b""
            frame = frame[:12] + tag + frame[16:]
        else:
            assert kind == 25, "an action that this switch lacks"
            at = {ETH_DST: 0, ETH_SRC: 6}[action[6] >> 1]
            frame = frame[:at] + action[8:14] + frame[at + 6 :]
    return frame, outputs


@lru_cache(maxsize=4096)
def _meter_of(instructions):
    return next((int.from_bytes(item[4:8]) for kind, item in split(instructions) if kind == 6), None)


@lru_cache(maxsize=4096)
def buckets_of(data):
    """Returns the port that each bucket watches, with its actions."""
    buckets = []
    while data:
        length, watch_port = struct.unpack_from("!H2xI", data)
        buckets.append((watch_port, data[16:length]))
        data = data[length:]
    return buckets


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

    def __post_init__(self):
        self.key = self.table, self.priority, frozenset(self.fields.items())

    @property
    def meter(self):
        return _meter_of(self.instructions)

    @cached_property
    def metadata(self):
        return next((int.from_bytes(item[8:16]) for kind, item in split(self.instructions) if kind == 2), None)

    @cached_property
    def actions(self):
        return b"".join(item[8:] for kind, item in split(self.instructions) if kind == 4)

    @cached_property
    def groups(self):
        return {int.from_bytes(action[4:8]) for kind, action in split(self.actions) if kind == 22}

    @cached_property
    def in_port(self):
        return new_in_port(self.actions)

    def matches(self, fields):
        for name, (value, mask) in self.fields.items():  # noqa: SIM110, since this is the suite's hottest loop
            if fields.get(name, ~value) & mask != value:
                return False
        return True


class Rules(dict):
    """A switch's rules by key. Tests may change it like any dict, and it keeps an index by table to find a match."""

    def __init__(self):
        super().__init__()
        self.on_change = lambda rule: None  # is told of each rule that comes or goes
        self.with_timeout = {}
        self.groups = {}  # by ID, the buckets of each FAST_FAILOVER group as they came
        self.is_live = lambda port: True
        self.vlan_limit = 1  # as OVS's setting: the tags that it looks past
        self._tables = defaultdict(dict)
        self._matches = defaultdict(dict)  # for each table, the rule that each header has hit since it last changed

    def __setitem__(self, key, rule):
        super().__setitem__(key, rule)
        self._tables[rule.table][key] = rule
        self.with_timeout.pop(key, None)
        if rule.idle_timeout:
            self.with_timeout[key] = rule
        self._changed(rule)

    def __delitem__(self, key):
        rule = super().pop(key)
        del self._tables[rule.table][key]
        self.with_timeout.pop(key, None)
        self._changed(rule)

    def pop(self, key, *default):
        if key not in self:
            return super().pop(key, *default)
        rule = self[key]
        del self[key]
        return rule

    def update(self, rules):
        for key, rule in rules.items():
            self[key] = rule

    def __ior__(self, rules):
        self.update(rules)
        return self

    def clear(self):
        for key in list(self):
            del self[key]

    def in_table(self, table):
        return list(self._tables[table].values())

    def set_group(self, group, buckets):
        """Add or change a group. To `on_change`, each rule that uses it has changed."""
        self.groups[group] = buckets
        for rule in self.values():
            if group in rule.groups:
                self.on_change(rule)

    def through_group(self, group, port, frame):
        """Returns the (port, frame) pairs that a group sends, for a frame that came in on `port`."""
        for watch_port, actions in buckets_of(self.groups[group]):
            if self.is_live(watch_port):
                arrival = port if new_in_port(actions) is None else new_in_port(actions)
                return [(out, data) for out, data in apply_actions(actions, frame)[1][-1:] if out != arrival]
        return []

    def best_match(self, table, fields):
        """The rule that a frame with these header fields hits, if any."""
        header = tuple(fields.values())
        known = self._matches[table]
        if header not in known:
            found = [rule for rule in self._tables[table].values() if rule.matches(fields)]
            found.sort(key=lambda rule: -rule.priority)
            # Which of two overlapping entries wins is undefined, so they must do the same.
            rivals = [rule for rule in found if rule.priority == found[0].priority]
            assert all(rule.instructions == found[0].instructions for rule in rivals), "overlapping entries"
            known[header] = found[0] if found else None
        return known[header]

    def _changed(self, rule):
        self._matches[rule.table].clear()
        self.on_change(rule)


@lru_cache(maxsize=4096)
def apply_instructions(instructions, frame):
    """Returns the frame afterwards, the (port, frame) pairs that are sent, and the next table."""
    outputs, next_table = [], None
    for kind, instruction in split(instructions):
        if kind == 4:
            frame, sent = apply_actions(instruction[8:], frame)
            outputs += sent
        elif kind == 1:
            next_table = instruction[4]
    return frame, tuple(outputs), next_table


def run_pipeline(rules, port, frame):
    """Returns a (table, header fields, rule or None) for each look-up, and a list of (port, frame, table)."""
    lookups, outputs, table, parsed, metadata = [], [], 0, None, {METADATA: 0}
    while table is not None:
        if frame != parsed:
            fields, parsed = header_fields(port, frame, rules.vlan_limit) | metadata, frame
        rule = rules.best_match(table, fields)
        lookups.append((table, fields, rule))
        if rule is None:
            break
        if rule.metadata is not None:
            metadata = {METADATA: rule.metadata}
            fields = fields | metadata
        frame, sent, table = apply_instructions(rule.instructions, frame)
        if rule.in_port is not None:
            port, parsed = rule.in_port, None
        for out, data in sent:
            if type(out) is GroupId:
                outputs += [(*copy, rule.table) for copy in rules.through_group(out, port, data)]
            elif out != port:
                outputs.append((port if out == 0xFFFFFFF8 else out, data, rule.table))
        assert table is None or table > rule.table
    return lookups, outputs
