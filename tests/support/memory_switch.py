"""A switch in memory that speaks OpenFlow 1.3 bytes."""

import struct
from collections import Counter
from dataclasses import dataclass

from tests.support.flow_table import (
    GroupId,
    Rule,
    Rules,
    apply_actions,
    buckets_of,
    new_in_port,
    parse_match,
    run_pipeline,
)

CONTROLLER, LOCAL = 0xFFFFFFFD, 0xFFFFFFFE
HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, FEATURES_REQUEST, FEATURES_REPLY = 0, 1, 2, 3, 5, 6
PACKET_IN, FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD = 10, 11, 12, 13, 14
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY, METER_MOD = 18, 19, 20, 21, 29
GROUP_MOD, ROLE_REQUEST, ROLE_REPLY = 15, 24, 25
ITEMS_PER_REPLY = 5  # few, so that most replies come in several parts


def message(kind, body=b"", xid=0, version=4):
    return struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body


def split_messages(data):
    while data:
        length = int.from_bytes(data[2:4])
        yield data[:length]
        data = data[length:]


@dataclass
class MemoryPort:
    name: bytes
    carrier: bool = True
    live: bool = True
    speed: int = 0  # kilobits a second
    octets_in: int = 0
    octets_out: int = 0
    dropped_out: int = 0
    errors_in: int = 0
    mac: bytes | None = None  # by default, one of its own


class MemorySwitch:
    def __init__(self, dpid, name):
        self.dpid = dpid
        self.ports = {LOCAL: MemoryPort(name.encode(), carrier=False, live=False)}
        self._rules = Rules()
        self._rules.is_live = lambda port: port in self.ports and self.ports[port].carrier and self.ports[port].live
        self.groups = self._rules.groups
        self.has_groups = True
        self.sets_in_port = True  # as only OVS does
        self.meters = {}
        self.capacity = float("inf")
        self.max_meter = 1000
        self.meter_flags = 15  # it counts kilobits and packets, and has bursts and statistics
        self.scale = 1  # how many frames each one counts for
        self.polices = False  # whether its meters of bits drop what is too fast
        self.meter_drops = Counter()
        self.counts_at = None  # if set, a function from a rule to its packets and octets as they are reported
        self._buckets = {}
        self.outbox = []  # messages for the controller

    @property
    def rules(self):
        return self._rules

    @rules.setter
    def rules(self, rules):
        rules = dict(rules)
        self._rules.clear()
        self._rules.update(rules)

    def handle(self, data, now):
        """Act on one message. Returns the (port, frame) pairs that it sends out."""
        _, kind, _, xid = struct.unpack_from("!BBHI", data)
        if kind == PACKET_OUT:
            end = 24 + int.from_bytes(data[16:18])
            outputs = []
            for out, frame in apply_actions(data[24:end], data[end:])[1]:
                if type(out) is not GroupId:
                    outputs.append((out, frame))
                elif out in self.groups:
                    outputs += self._rules.through_group(out, CONTROLLER, frame)
            for port, frame in outputs:
                if port == CONTROLLER:
                    self._packet_in(CONTROLLER, 0, frame)
            return outputs
        if kind == FLOW_MOD:
            self._flow_mod(data, xid, now)
        elif kind == METER_MOD:
            self._meter_mod(data, xid)
        elif kind == GROUP_MOD:
            self._group_mod(data, xid)
        elif kind == MULTIPART_REQUEST:
            self._multipart(data, xid)
        elif kind == FEATURES_REQUEST:
            self.outbox.append(message(FEATURES_REPLY, struct.pack("!QIBB10x", self.dpid, 0, 254, 0), xid))
        elif kind in (ECHO_REQUEST, BARRIER_REQUEST, ROLE_REQUEST):  # it grants any role
            self.outbox.append(message(kind + 1, data[8:], xid))
        return []

    def forward(self, port, frame, now=None):
        """Where a frame comes out. With no time given, this only looks: nothing is counted or reported."""
        lookups, outputs = run_pipeline(self._rules, port, frame)
        if now is not None:
            octets = len(frame) * self.scale
            for _, _, rule in lookups:
                if rule:
                    rule.packets += 1
                    rule.octets += octets
                    rule.last_used = now
            self.ports[port].octets_in += octets
            if self.polices and any(self._is_too_fast(rule.meter, frame, now) for _, _, rule in lookups if rule):
                return []
            for out, data, table in outputs:
                if out == CONTROLLER:
                    self._packet_in(port, table, data)
                elif out in self.ports:
                    self.ports[out].octets_out += len(data) * self.scale
        return [(out, data) for out, data, _ in outputs if out != CONTROLLER]

    def report_port(self, number, reason=2):
        self.outbox.append(message(PORT_STATUS, struct.pack("!B7x", reason) + self._describe(number)))

    def expire(self, now):
        for rule in list(self._rules.with_timeout.values()):
            if now - rule.last_used >= rule.idle_timeout:
                self.remove(rule, reason=0)

    def remove(self, rule, reason=2):
        del self.rules[rule.key]
        if rule.flags & 1:
            head = struct.pack("!QHBB28x", rule.cookie, rule.priority, reason, rule.table)
            self.outbox.append(message(FLOW_REMOVED, head + rule.match))

    def contents(self):
        return {key: rule.instructions for key, rule in self.rules.items()}, dict(self.meters)

    def _is_too_fast(self, meter, frame, now):
        if meter is None or not self.meters[meter][1] & 1:
            return False
        rate, burst = struct.unpack_from("!II", self.meters[meter], 10)
        kilobits, then = self._buckets.get(meter, (burst, now))
        kilobits = min(burst, kilobits + rate * (now - then))
        needed = 8 * len(frame) * self.scale / 1000
        self._buckets[meter] = kilobits - needed * (kilobits >= needed), now
        self.meter_drops[meter] += kilobits < needed
        return kilobits < needed

    def _packet_in(self, port, table, frame):
        match = struct.pack("!HHII4x", 1, 12, 0x80000004, port)
        head = struct.pack("!IHBBQ", 0xFFFFFFFF, len(frame), 1, table, 0)
        self.outbox.append(message(PACKET_IN, head + match + bytes(2) + frame))

    def _refuse(self, kind, code, data, xid):
        self.outbox.append(message(ERROR, struct.pack("!HH", kind, code) + data[:64], xid))

    def _flow_mod(self, data, xid, now):
        cookie, mask, table, command, idle, priority, flags = struct.unpack_from("!QQBBH2xH12xH", data, 8)
        fields, match = parse_match(data, 48)
        rule = Rule(table, priority, cookie, fields, match, data[48 + len(match) :], idle, flags, now)
        old = self.rules.get(rule.key)
        assert command in (0, 4)
        if command == 4:
            if old and old.cookie & mask == cookie & mask:
                self.remove(old)
        elif (meter := rule.meter) is not None and meter not in self.meters:
            self._refuse(12, 3, data, xid)
        elif not rule.groups <= self.groups.keys():
            self._refuse(2, 9, data, xid)
        elif rule.in_port is not None and not self.sets_in_port:
            self._refuse(2, 13, data, xid)
        elif old is None and len(self.rules) >= self.capacity:
            self._refuse(5, 1, data, xid)
        else:
            rule.packets, rule.octets = (old.packets, old.octets) if old else (0, 0)
            self.rules[rule.key] = rule

    def _meter_mod(self, data, xid):
        command, meter = struct.unpack_from("!H2xI", data, 8)
        if command == 2:
            self.meters.pop(meter, None)
            del self.meter_drops[meter]
            for rule in [rule for rule in self.rules.values() if rule.meter == meter]:
                self.remove(rule)
        elif (meter in self.meters) != (command == 1) or meter > self.max_meter:
            self._refuse(12, 3 if command else 1, data, xid)
        elif int.from_bytes(data[10:12]) & ~self.meter_flags:
            self._refuse(12, 5, data, xid)
        else:
            self.meters[meter] = data[10:]

    def _group_mod(self, data, xid):
        command, kind, group = struct.unpack_from("!HBxI", data, 8)
        assert kind == 3, "only FAST_FAILOVER groups are known here"
        if command == 2:
            for rule in [rule for rule in self.rules.values() if group in rule.groups]:
                self.remove(rule)
            self.groups.pop(group, None)
        elif not self.has_groups:
            self._refuse(6, 10, data, xid)
        elif (group in self.groups) != (command == 1):
            self._refuse(6, 8 if command else 0, data, xid)
        elif not self.sets_in_port and any(new_in_port(actions) is not None for _, actions in buckets_of(data[16:])):
            self._refuse(2, 13, data, xid)
        else:
            self._rules.set_group(group, data[16:])

    def _multipart(self, data, xid):
        kind = int.from_bytes(data[8:10])
        if kind == 13:
            items = [self._describe(number) for number in self.ports]
        elif kind == 4:
            items = [
                struct.pack("!I20xQQ8xQQ48x", n, p.octets_in, p.octets_out, p.dropped_out, p.errors_in)
                for n, p in self.ports.items()
            ]
        elif kind == 9:
            items = [struct.pack("!IH34xQ8x", meter, 56, self.meter_drops[meter]) for meter in self.meters]
        elif kind == 8:
            items = [struct.pack("!I36x", 15 * self.has_groups)]
        elif kind == 7:
            items = [struct.pack("!HBxI", 8 + len(data), 3, group) + data for group, data in self.groups.items()]
        elif kind == 11:
            items = [struct.pack("!III4x", self.max_meter, 2, self.meter_flags)]
        elif kind == 10:
            items = [(len(meter) + 2).to_bytes(2) + meter for meter in self.meters.values()]
        else:
            table, cookie, mask = struct.unpack_from("!B15xQQ", data, 16)
            wanted = parse_match(data, 48)[0].items()
            rules = [
                rule for rule in self.rules.values() if table in (255, rule.table) and wanted <= rule.fields.items()
            ]
            items = [self._statistics(rule) for rule in rules if rule.cookie & mask == cookie & mask]
        for start in range(0, len(items) or 1, ITEMS_PER_REPLY):
            more = start + ITEMS_PER_REPLY < len(items)
            body = struct.pack("!HH4x", kind, more) + b"".join(items[start : start + ITEMS_PER_REPLY])
            self.outbox.append(message(MULTIPART_REPLY, body, xid))

    def _statistics(self, rule):
        tail = rule.match + rule.instructions
        fields = 48 + len(tail), rule.table, rule.priority, rule.idle_timeout, rule.flags, rule.cookie
        counts = self.counts_at(rule) if self.counts_at else (rule.packets, rule.octets)
        return struct.pack("!HB9xHH2xH4xQQQ", *fields, *counts) + tail

    def _describe(self, number):
        port = self.ports[number]
        mac = port.mac or struct.pack("!BBHH", 2, 0xFF, self.dpid & 0xFFFF, number & 0xFFFF)
        return struct.pack(
            "!I4x6s2x16sII16xI4x", number, mac, port.name[:15], 0, (not port.carrier) | port.live << 2, port.speed
        )
