import shutil
import subprocess
from collections import Counter
from contextlib import suppress
from socket import inet_aton, inet_ntoa

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet import igmp as judge

from mcastd.membership import igmp
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report
from mcastd.model.addresses import group_mac
from mcastd.model.frames import MalformedError, decode_frame, decode_ip
from tests.support import packets

GROUP = inet_aton("239.1.1.1")
JOIN = packets.v3_report((packets.TO_EX, "239.1.1.1", ["10.0.0.1"]))


def datagram(frame):
    return decode_ip(decode_frame(frame))


def decode(frame):
    return igmp.decode(datagram(frame))


def frames_of(message, vlan=None):
    return [
        packets.ethernet(group_mac(to), vlan=vlan, eth_type=0x0800, payload=ip)
        for to, ip in igmp.encode(message, bytes(4))
    ]


def capture(shared, name):
    return packets.read_pcap(shared / "captures" / name)


@pytest.mark.parametrize(
    ("kind", "dialect", "record"),
    [(0x12, 1, RecordType.IS_EX), (0x16, 2, RecordType.IS_EX), (0x17, 2, RecordType.TO_IN)],
)
def test_older_messages_become_records(kind, dialect, record):
    assert decode(packets.old_report(kind, "239.1.1.1")) == Report(dialect, (Record(record, GROUP),))


def test_auxiliary_data_unknown_records_and_padding_are_skipped():
    body = bytes.fromhex("2200 0000 0000 00020901 0000 ef020202 aaaaaaaa0501 0001 ef010101 0a000001 bbbbbbbb 0000")
    allow = Record(RecordType.ALLOW, GROUP, frozenset([inet_aton("10.0.0.1")]))
    assert decode(packets.igmp(body)).records == (allow,)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (JOIN[:10], "truncated Ethernet header"),
        (JOIN[:30], "truncated IP header"),
        (JOIN[:14] + b"\x44" + JOIN[15:], "bad IP header"),
        (JOIN[:-1], "bad IP length"),
        (JOIN[:22] + b"\x09" + JOIN[23:], "bad IP checksum"),
        (JOIN[:-1] + b"\x02", "bad IGMP checksum"),
        (packets.igmp(JOIN[34:36] + bytes(2) + JOIN[38:], fragment=0x2000), "fragmented IGMP"),
        (packets.igmp(b"\x16\0\0\0"), "truncated IGMP"),
        (packets.igmp(bytes.fromhex("2200 0000 0000 ffff")), "truncated IGMP"),
        (packets.igmp(bytes.fromhex("2200 0000 0000 0001 0400 ffff ef010101")), "truncated IGMP"),
        (packets.igmp(bytes.fromhex("1164 0000 00000000 0000")), "truncated IGMP"),
        (packets.igmp(bytes.fromhex("1600 0000 0a000001")), "IGMP group is not multicast"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_malformed_packets_name_their_fault(frame, reason):
    with pytest.raises(MalformedError, match=f"^{reason}$"):
        decode(frame)


@given(st.sampled_from([0x11, 0x12, 0x16, 0x17, 0x22, 0x1E]), st.binary(max_size=60))
def test_any_body_is_decoded_or_called_malformed(kind, rest):
    with suppress(MalformedError):
        assert isinstance(decode(packets.igmp(bytes([kind, 0, 0, 0]) + rest)), Report | Query | None)


@given(st.floats(0.1, 3174), st.integers(0, 800), st.booleans(), st.none() | st.integers(1, 4094))
def test_queries_round_trip_and_never_promise_more_time(response, count, suppress, vlan):
    sources = tuple(number.to_bytes(4) for number in range(count))
    frames = frames_of(Query(GROUP, response, sources, suppress, 2, 125), vlan)
    queries = [decode(frame) for frame in frames]
    assert sum((query.sources for query in queries), ()) == sources
    for frame, query in zip(frames, queries, strict=True):
        assert (query.group, query.suppress, query.robustness, query.interval) == (GROUP, suppress, 2, 125)
        assert response * 0.93 - 0.1 <= query.max_response <= response + 1e-6
        assert decode_frame(frame).vlan == vlan
        assert len(decode_frame(frame).payload) <= 1500


@pytest.mark.ovs
def test_tcpdump_reads_our_queries(tmp_path):
    general, specific = Query(None, 10, robustness=2, interval=125), Query(GROUP, 1, (inet_aton("10.0.0.1"),))
    packets.write_pcap(tmp_path / "q", [frames_of(query)[0] for query in (general, specific)])
    tcpdump = shutil.which("tcpdump") or "/usr/sbin/tcpdump"
    with (tmp_path / "q").open("rb") as file:
        text = subprocess.run([tcpdump, "-envvr", "-"], stdin=file, capture_output=True, text=True, check=True).stdout
    assert "bad" not in text
    assert text.count("ttl 1,") == text.count("options (RA)") == 2
    assert "0.0.0.0 > 224.0.0.1: igmp query v3" in text
    assert "> 01:00:5e:01:01:01" in text
    assert "0.0.0.0 > 239.1.1.1: igmp query v3 [max resp time 1.0s] [gaddr 239.1.1.1 { 10.0.0.1 }]" in text


def test_captured_version_1(shared):
    messages = [decode(frame) for frame in capture(shared, "tcpdump-IGMP_V1.pcap")]
    assert Counter((type(m), m.dialect) for m in messages) == {(Query, 1): 3, (Report, 1): 24}


def test_captured_version_2(shared):
    messages = [decode(frame) for frame in capture(shared, "tcpdump-IGMP_V2.pcap")]
    assert {m.dialect for m in messages} == {Dialect.JOIN_LEAVE}
    records = [m.records[0] for m in messages if isinstance(m, Report)]
    assert [inet_ntoa(r.group) for r in records if r.type is RecordType.TO_IN] == ["225.1.1.3", "225.1.1.4"]
    assert sum(r.type is RecordType.IS_EX for r in records) == 12
    asked = [m.group and inet_ntoa(m.group) for m in messages if isinstance(m, Query)]
    assert asked == [None, "225.1.1.3", "225.1.1.4", None]


def test_captured_response_codes(shared):
    times = [decode(frame).max_response for frame in capture(shared, "tcpdump-igmpv3-queries.pcap")]
    assert times == [10, 3072, 3072, 1, 1, 1]


def test_captured_version_3_agrees_with_os_ken(shared):
    kinds = set()
    for frame in capture(shared, "packetnet-IGMPv3_Multihost.pcap"):
        ours, theirs = decode(frame), judge.igmp.parser(datagram(frame).payload)[0]
        if isinstance(theirs, judge.igmpv3_report):
            expected = [(r.type_, r.address, set(r.srcs)) for r in theirs.records]
            assert [(r.type, inet_ntoa(r.group), set(map(inet_ntoa, r.sources))) for r in ours.records] == expected
            kinds |= {record.type for record in ours.records}
        else:
            assert inet_ntoa(ours.group or bytes(4)) == theirs.address
            assert list(map(inet_ntoa, ours.sources)) == theirs.srcs
    assert kinds == set(RecordType)


def test_captured_mtrace_is_not_membership(shared):
    assert [decode(frame) for frame in capture(shared, "tcpdump-mtrace.pcap")] == [None, None]
