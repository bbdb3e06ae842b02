"""The fast path against three judges: pyof itself, os-ken and ovs-ofctl."""

import struct
import subprocess
from contextlib import suppress
from socket import AF_INET, AF_INET6, inet_aton, inet_ntop

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_parser, ofproto_protocol, ofproto_v1_3, ofproto_v1_3_parser
from pyof.v0x04.common import action, flow_instructions, flow_match
from pyof.v0x04.controller2switch.flow_mod import FlowMod
from pyof.v0x04.controller2switch.packet_out import PacketOut

from mcastd.forwarding import group_ids
from mcastd.forwarding.entries import (
    CONTROLLER,
    Bucket,
    Flow,
    Group,
    Masked,
    Match,
    Meter,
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
)
from mcastd.southbound.codec import encode, messages
from mcastd.southbound.codec.decode import decode, listed, read_flow
from mcastd.southbound.codec.flows import COOKIE, COOKIE_MASK
from mcastd.southbound.codec.messages import ProtocolError
from tests.support.memory_switch import message

DATAPATH = ofproto_protocol.ProtocolDesc(4)
OXM_NUMBERS = {"in_port": 0, "eth_src": 4, "eth_type": 5, "vlan_vid": 6, "ip_proto": 10, "ipv4_src": 11, "ipv4_dst": 12}
OXM_NUMBERS |= {"ipv6_src": 26, "ipv6_dst": 27, "icmpv6_type": 29, "eth_dst": 3}


def addresses(size):
    exact = st.binary(min_size=size, max_size=size)
    return exact | exact.map(lambda value: Masked(value[:2].ljust(size, b"\0"), b"\xff\xff".ljust(size, b"\0")))


def maybe(strategy):
    return st.none() | strategy


ports = st.integers(1, 0xFFFFFFFE)
macs = st.binary(min_size=6, max_size=6)
retags = st.sampled_from([PushVlan(), PopVlan()]) | st.builds(SetVlan, st.integers(1, 4094))
own_groups = st.builds(group_ids.trunk_group, st.integers(1, 0xFFFF), st.booleans())
own_groups |= st.builds(group_ids.next_hop_group, st.integers(1, 0xFFF), st.integers(1, 0xFFF))
outputs = st.builds(Output, ports) | st.builds(ToGroup, own_groups)
standard_actions = outputs | st.builds(SetSource, macs) | st.builds(SetDestination, macs) | retags
actions = st.lists(standard_actions, max_size=4)
any_actions = st.lists(standard_actions | st.builds(SetInPort, st.integers(0, 0xFFFF)), max_size=4).map(tuple)
groups = st.builds(Group, own_groups, st.lists(st.builds(Bucket, ports, any_actions), max_size=2).map(tuple))
matches = st.builds(
    Match,
    maybe(ports),
    maybe(addresses(6)),
    st.just(0x0800),
    maybe(st.just(0) | st.integers(0x1000, 0x1FFF)),
    maybe(st.integers(0, 255)),
    maybe(addresses(4)),
    maybe(addresses(4)),
    st.none(),
    st.none(),
    st.none(),
    maybe(addresses(6)),
    st.just(b""),
)
matches |= st.builds(
    lambda source, group, kind: Match(eth_type=0x86DD, ip_proto=58, ipv6_src=source, ipv6_dst=group, icmpv6_type=kind),
    maybe(addresses(16)),
    maybe(addresses(16)),
    maybe(st.integers(0, 255)),
)
words = st.integers(0, 0xFFFF)
flows = st.builds(
    Flow, st.integers(0, 3), words, matches, actions.map(tuple), maybe(st.integers(4, 9)), maybe(ports), words
)


def fields_of(match):
    return {name: value for name, value in match._asdict().items() if value is not None and name != "other"}


def pyof_field(name, value):
    if isinstance(value, int):
        value = value.to_bytes({"in_port": 4, "ip_proto": 1, "icmpv6_type": 1}.get(name, 2))
    masked = isinstance(value, Masked)
    data = b"".join(value) if masked else value
    return flow_match.OxmTLV(oxm_field=OXM_NUMBERS[name], oxm_hasmask=masked, oxm_value=data)


def pyof_actions(items):
    def convert(item):
        match item:
            case Output(port):
                return action.ActionOutput(port)
            case ToGroup(group):
                return action.ActionGroup(group)
            case SetSource(mac) | SetDestination(mac):
                return action.ActionSetField(pyof_field("eth_src" if isinstance(item, SetSource) else "eth_dst", mac))
            case SetVlan(vlan):
                return action.ActionSetField(pyof_field("vlan_vid", 0x1000 | vlan))
        return action.ActionPush(17, 0x8100) if isinstance(item, PushVlan) else action.ActionPopVLAN()

    return list(map(convert, items))


def from_os_ken(item):
    if item.type == 22:
        return ToGroup(item.group_id)
    if item.type != 25:
        return Output(item.port) if item.type == 0 else {17: PushVlan(), 18: PopVlan()}[item.type]
    if item.key == "in_port_nxm":
        return SetInPort(item.value)
    if item.key == "vlan_vid":
        return SetVlan(item.value ^ 0x1000)
    return {"eth_src": SetSource, "eth_dst": SetDestination}[item.key](bytes.fromhex(item.value.replace(":", "")))


def os_ken_value(name, value):
    if isinstance(value, Masked):
        return tuple(os_ken_value(name, part) for part in value)
    return (
        value
        if isinstance(value, int)
        else value.hex(":")
        if len(value) == 6
        else inet_ntop(AF_INET if len(value) == 4 else AF_INET6, value)
    )


def os_ken_reads(data):
    return ofproto_parser.msg(DATAPATH, *ofproto_parser.header(data), data)


def flow_statistics(flow_mod, packets=0, cookie=COOKIE):
    """A flow-mod's match and instructions, as a switch would list them."""
    table, idle, priority = struct.unpack_from("!BxH2xH", flow_mod, 24)
    item = struct.pack("!HB9xHH8xQQ8x", len(flow_mod), table, priority, idle, cookie, packets) + flow_mod[48:]
    return message(19, struct.pack("!HH4x", 1, 0) + item)


@settings(max_examples=60)
@given(flows, ports)
def test_a_flow_mod_equals_pyofs(flow, xid):
    instructions = [flow_instructions.InstructionMeter(flow.meter)] if flow.meter else []
    instructions += [flow_instructions.InstructionApplyAction(pyof_actions(flow.actions))] if flow.actions else []
    instructions += [flow_instructions.InstructionGotoTable(flow.goto)] if flow.goto else []
    match = flow_match.Match(oxm_match_fields=[pyof_field(*field) for field in fields_of(flow.match).items()])
    common = {"xid": xid, "cookie": COOKIE, "cookie_mask": COOKIE_MASK, "table_id": flow.table, "match": match}
    common |= {"priority": flow.priority, "out_port": 0xFFFFFFFF, "out_group": 0xFFFFFFFF}
    flags = int(flow.idle_timeout > 0)
    add = FlowMod(command=0, idle_timeout=flow.idle_timeout, flags=flags, instructions=instructions, **common)
    assert encode.add_flow(xid, flow) == add.pack()
    assert encode.delete_flow(xid, flow) == FlowMod(command=4, flags=0, **common).pack()


@given(actions.filter(bool), st.binary(min_size=14, max_size=80))
def test_a_packet_out_equals_pyofs(items, frame):
    items = [Output(a.port % 0xFF00 + 1) if isinstance(a, Output) else a for a in items]
    assert encode.packet_out(items, frame) == PacketOut(0, actions=pyof_actions(items), data=frame).pack()


def test_a_frame_too_large_for_one_message_is_not_sent():
    assert encode.packet_out([Output(1)], bytes(65500)) is None


@given(flows)
def test_os_ken_reads_a_flow_mod_as_it_was_meant(flow):
    theirs = os_ken_reads(encode.add_flow(7, flow))
    assert (theirs.table_id, theirs.priority, theirs.idle_timeout) == (flow.table, flow.priority, flow.idle_timeout)
    assert dict(theirs.match.items()) == {name: os_ken_value(name, v) for name, v in fields_of(flow.match).items()}
    by_type = {instruction.type: instruction for instruction in theirs.instructions}
    assert getattr(by_type.get(ofproto_v1_3.OFPIT_METER), "meter_id", None) == flow.meter
    assert getattr(by_type.get(ofproto_v1_3.OFPIT_GOTO_TABLE), "table_id", None) == flow.goto
    applied = getattr(by_type.get(ofproto_v1_3.OFPIT_APPLY_ACTIONS), "actions", [])
    assert tuple(map(from_os_ken, applied)) == flow.actions


@given(flows, st.integers(0, 2**64 - 1))
def test_a_listed_flow_is_read_as_os_ken_reads_it(flow, packets):
    reply = flow_statistics(encode.add_flow(0, flow), packets)
    (theirs,) = os_ken_reads(reply).body
    assert (theirs.table_id, theirs.priority, theirs.packet_count) == (flow.table, flow.priority, packets)
    assert [(read_flow(entry), count) for entry, count, _, _ in listed(decode(reply))] == [(flow, packets)]


@given(flows)
def test_how_a_flow_will_be_listed_is_known_when_it_is_written(flow):
    add = encode.add_flow(0, flow)
    assert read_flow(encode.as_listed(add)) == flow
    assert [entry for entry, *_ in listed(decode(flow_statistics(add)))] == [encode.as_listed(add)]


@given(flows, any_actions)
def test_a_flow_that_sets_its_arrival_port_is_read_back(flow, items):
    flow = flow._replace(actions=items)
    assert read_flow(encode.as_listed(encode.add_flow(0, flow))) == flow


def group_description(group_mod, kind=ofproto_v1_3.OFPGT_FF):
    """A group-mod's group, as a switch would list it."""
    item = struct.pack("!HBx", len(group_mod) - 8, kind) + group_mod[12:]
    return message(19, struct.pack("!HH4x", 7, 0) + item)


@given(groups)
def test_a_listed_group_is_read_as_it_was_written_and_as_os_ken_reads_it(group):
    reply = group_description(encode.set_group(0, group, exists=False))
    (theirs,) = os_ken_reads(reply).body
    buckets = tuple(Bucket(each.watch_port, tuple(map(from_os_ken, each.actions))) for each in theirs.buckets)
    assert decode(reply).groups == [group] == [Group(theirs.group_id, buckets)]


def test_a_group_of_another_type_equals_none_of_ours_and_another_applications_is_left_alone():
    add = encode.set_group(0, SAMPLE_GROUP, exists=False)
    assert decode(group_description(add, ofproto_v1_3.OFPGT_ALL)).groups == [Group(SAMPLE_GROUP.id, ())]
    assert decode(group_description(encode.set_group(0, SAMPLE_GROUP._replace(id=7), exists=False))).groups == []


@pytest.mark.parametrize(("types", "has_fast_failover"), [(0b1111, True), (0b1000, True), (0b0111, False)])
def test_group_features_are_read_as_they_were_meant(types, has_fast_failover):
    reply = message(19, struct.pack("!HH4xI36x", 8, 0, types))
    assert os_ken_reads(reply).body.types == types
    assert decode(reply) == messages.GroupFeatures(has_fast_failover)


def test_marks_and_port_counters_are_read_as_they_were_meant():
    flow = SAMPLE._replace(actions=(SetDscp(46), SetQueue(3)))
    assert read_flow(next(listed(decode(flow_statistics(encode.add_flow(0, flow)))))[0]) == flow
    reply = message(19, struct.pack("!HH4xI4x12QII", 4, 0, 7, *range(10, 22), 0, 0))
    (theirs,) = os_ken_reads(reply).body
    names = "port_no", "rx_bytes", "tx_bytes", "rx_dropped", "tx_dropped", "rx_errors", "tx_errors"
    assert decode(reply).ports == [tuple(getattr(theirs, name) for name in names)]


def test_a_meters_drops_are_read_as_they_were_meant():
    reply = message(19, struct.pack("!HH4xIH6xIQQIIQQ", 9, 0, 7, 56, *range(10, 17)))
    (theirs,) = os_ken_reads(reply).body
    assert decode(reply).dropped == {theirs.meter_id: theirs.band_stats[0].packet_band_count}


def test_another_applications_flow_is_told_apart():
    reply = decode(flow_statistics(encode.add_flow(0, Flow(0, 0, Match())), cookie=1))
    assert [layout for *_, layout in listed(reply)] == [None]


def test_an_entry_with_strange_parts_can_be_read_and_deleted():
    parser = ofproto_v1_3_parser
    match = parser.OFPMatch(eth_type=0x0800, ip_proto=17, udp_dst=5004, vlan_vid=(0x1000, 0x1000))
    instructions = [
        parser.OFPInstructionActions(4, [parser.OFPActionSetNwTtl(5)]),
        parser.OFPInstructionWriteMetadata(1, 1),
    ]
    theirs = parser.OFPFlowMod(DATAPATH, match=match, instructions=instructions)
    theirs.serialize()
    flow = read_flow(next(listed(decode(flow_statistics(bytes(theirs.buf)))))[0])
    assert [type(item) for item in flow.actions] == [Unknown, Unknown]
    assert dict(os_ken_reads(encode.delete_flow(1, flow)).match.items()) == dict(match.items())


SAMPLE = Flow(
    1,
    100,
    Match(3, bytes.fromhex("020000000001"), 0x0800, 0x1064, None, inet_aton("10.0.0.1"), inet_aton("239.1.1.1")),
    (SetSource(bytes.fromhex("0e6d63000001")), Output(2), Output(CONTROLLER)),
    goto=3,
    meter=9,
    idle_timeout=210,
)
DETOUR_ACTIONS = SetDestination(bytes.fromhex("0e6d67000001")), SetInPort(0), Output(3)
SAMPLE_GROUP = Group(0x6D000002, (Bucket(2, (Output(2),)), Bucket(3, DETOUR_ACTIONS)))
SAMPLE_MATCH = "ip,in_port=3,dl_vlan=100,dl_src=02:00:00:00:00:01,nw_src=10.0.0.1,nw_dst=239.1.1.1"


@pytest.mark.ovs
@pytest.mark.parametrize(
    ("data", "parts"),
    [
        (encode.HELLO, ["OFPT_HELLO (OF1.3)", "version bitmap: 0x04"]),
        (encode.INCOMPATIBLE, ["OFPHFC_INCOMPATIBLE"]),
        (encode.ECHO_REQUEST + encode.echo_reply(5, b"abc"), ["OFPT_ECHO_REQUEST", "(xid=0x5): 3 bytes of payload"]),
        (encode.INTRODUCTION, ["FEATURES_REQUEST", "frags=normal miss_send_len=65535", "METER_FEATURES", "PORT_DESC"]),
        (encode.barrier(9), ["OFPT_BARRIER_REQUEST (OF1.3) (xid=0x9)"]),
        (
            encode.add_flow(1, SAMPLE),
            [
                f"ADD table:1 priority=100,{SAMPLE_MATCH} cookie:0x6d63617374640000",
                "idle:210 send_flow_rem",
                "actions=meter:9,set_field:0e:6d:63:00:00:01->eth_src,output:2,CONTROLLER:65535,goto_table:3",
            ],
        ),
        (encode.delete_flow(1, SAMPLE), [f"DEL_STRICT table:1 priority=100,{SAMPLE_MATCH} cookie:0x6d63617374640000/"]),
        (encode.set_meter(1, Meter(9, 10, 20), False), ["ADD meter=9 pktps burst", "type=drop rate=10 burst_size=20"]),
        (encode.set_meter(1, Meter(9, 10, 20), True), ["MOD meter=9"]),
        (
            encode.set_meter(1, Meter(9, 4200, 1050, True), False),
            ["ADD meter=9 kbps burst", "rate=4200 burst_size=1050"],
        ),
        (
            encode.add_flow(1, SAMPLE._replace(actions=(SetDscp(46), SetQueue(3)))),
            ["set_field:46->ip_dscp,set_queue:3"],
        ),
        (encode.READ_PORT_COUNTERS + encode.timed_echo(1), ["OFPST_PORT request", "port_no=ANY", "8 bytes of payload"]),
        (encode.delete_meter(1, Meter(9, 10, 20)), ["DEL meter=9"]),
        (encode.packet_out([Output(4)], bytes(60)), ["in_port=CONTROLLER actions=output:4 data_len=60"]),
        (encode.read_flows(1, 1, SAMPLE.match), ["OFPST_FLOW request", f"table=1 {SAMPLE_MATCH}"]),
        (
            encode.set_group(1, SAMPLE_GROUP, exists=False),
            [
                "ADD group_id=1828716546,type=ff,bucket=watch_port:2,actions=output:2,",
                "bucket=watch_port:3,actions=set_field:0e:6d:67:00:00:01->eth_dst,set_field:0->in_port,output:3",
            ],
        ),
        (encode.set_group(1, SAMPLE_GROUP, exists=True), ["MOD group_id=1828716546"]),
        (encode.delete_group(1, SAMPLE_GROUP), ["DEL group_id=1828716546"]),
        (encode.read_groups(1) + encode.INTRODUCTION, ["OFPST_GROUP_DESC request", "OFPST_GROUP_FEATURES request"]),
        (
            encode.add_flow(1, SAMPLE._replace(actions=(SetInPort(5), ToGroup(SAMPLE_GROUP.id)))),
            ["set_field:5->in_port,group:1828716546"],
        ),
        (encode.read_meters(1), ["OFPST_METER_CONFIG request", "meter=all"]),
    ],
    ids=lambda value: value[0][:24] if isinstance(value, list) else "",
)
def test_ovs_ofctl_reads_every_message_as_it_was_meant(data, parts):
    done = subprocess.run(["ovs-ofctl", "ofp-parse", "-"], input=data, capture_output=True, check=True)
    text = done.stdout.decode()
    assert not done.stderr
    assert "***" not in text
    assert [part for part in parts if part not in text] == []


@pytest.mark.parametrize(
    ("hello", "agreed"),
    [
        (message(0, version=6), True),
        (message(0, version=4), True),
        (message(0, version=1), False),
        (message(0, struct.pack("!HHI", 1, 8, 0b1000010), version=6), False),
        (message(0, struct.pack("!HHB3xHHI", 99, 5, 0, 1, 8, 0b1010010), version=6), True),
    ],
)
def test_version_negotiation(hello, agreed):
    assert decode(hello) == messages.Hello(agreed)


def test_a_register_is_not_mistaken_for_the_port():
    match = struct.pack("!HHIIII4x", 1, 20, 0x80000004, 7, 0x00010004, 99)
    data = message(10, struct.pack("!IHBBQ", 0xFFFFFFFF, 5, 1, 1, 0) + match + b"\0\0frame")
    assert os_ken_reads(data).match["in_port"] == 7
    assert decode(data) == messages.PacketIn(7, 1, b"frame")


def test_a_port_name_is_always_printable():
    port = struct.pack("!I4x6s2x16sII24x", 3, bytes(6), "é\x1b[2J\n".encode() + b"\xff", 0, 4)
    assert decode(message(12, bytes(8) + port)).port == (3, "é\\x1b[2J\\n\\xff", bytes(6), True, True, 0)


def test_errors_are_named_where_they_are_known():
    assert decode(message(1, struct.pack("!HH", 5, 1))).reason == "OFPET_FLOW_MOD_FAILED: OFPFMFC_TABLE_FULL"
    assert decode(message(1, struct.pack("!HH", 17, 3))).reason == "error type 17, code 3"


@settings(max_examples=500)
@given(st.integers(0, 30), st.sampled_from([0, 1, 7, 8, 10, 11, 13, 0xFFFF]), st.binary(max_size=120))
def test_any_body_is_decoded_or_refused(kind, subtype, body):
    with suppress(ProtocolError):
        assert isinstance(decode(message(kind, subtype.to_bytes(2) + body)), messages.Message | None)


@given(flows, st.data())
def test_a_damaged_flow_list_is_decoded_or_refused(flow, data):
    reply = bytearray(flow_statistics(encode.add_flow(0, flow)))
    reply[data.draw(st.integers(16, len(reply) - 1))] = data.draw(st.integers(0, 255))
    with suppress(ProtocolError):
        for entry, *_ in listed(decode(bytes(reply))):
            assert encode.delete_flow(1, read_flow(entry))


@given(groups, st.data())
def test_a_damaged_group_list_is_decoded_or_refused(group, data):
    reply = bytearray(group_description(encode.set_group(0, group, exists=False)))
    reply[data.draw(st.integers(16, len(reply) - 1))] = data.draw(st.integers(0, 255))
    with suppress(ProtocolError):
        assert all(group_ids.is_own(each.id) for each in decode(bytes(reply)).groups)
