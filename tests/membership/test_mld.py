"""MLD on the wire, and the reports that mcastd sends in both protocols."""

import shutil
import subprocess
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet import icmpv6

from mcastd.membership import igmp, mld
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report
from mcastd.model.addresses import group_mac
from mcastd.model.frames import MalformedError, decode_frame, decode_ip
from tests.support import packets
from tests.support.packets import packed

GROUP = packed("ff05::1:1")
JOIN = packets.v3_report((packets.TO_EX, "ff05::1:1", ["fd00::1"]))


def decode(frame):
    datagram = decode_ip(decode_frame(frame))
    return (mld if len(datagram.source) == 16 else igmp).decode(datagram)


def frames_of(message, size=16):
    module, source, eth_type = (mld, "fe80::1", 0x86DD) if size == 16 else (igmp, "10.0.0.1", 0x0800)
    return [
        packets.ethernet(group_mac(to), eth_type=eth_type, payload=ip)
        for to, ip in module.encode(message, packed(source))
    ]


def test_each_kind_of_message():
    assert decode(JOIN) == Report(3, (Record(RecordType.TO_EX, GROUP, frozenset([packed("fd00::1")])),))
    assert decode(packets.old_report(0x16, "ff05::1:1", source="::")) == Report(2, (Record(RecordType.IS_EX, GROUP),))
    assert decode(packets.old_report(0x17, "ff05::1:1") + bytes(9)) == Report(2, (Record(RecordType.TO_IN, GROUP),))
    assert decode(packets.query("fe80::1", old=True)) == Query(None, 1, dialect=Dialect.JOIN_LEAVE)
    asked = decode(packets.query("fe80::1", "ff05::1:1", ["fd00::1"], suppress=True))
    assert asked == Query(GROUP, 1, (packed("fd00::1"),), True, 2, 125)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (JOIN[:40], "truncated IP header"),
        (JOIN[:14] + b"\x40" + JOIN[15:], "bad IP header"),
        (JOIN[:-1], "bad IP length"),
        (JOIN[:55] + b"\xff" + JOIN[56:], "bad IP length"),
        (JOIN[:-1] + b"\x02", "bad MLD checksum"),
        (packets.ip_frame("fe80::1", "ff02::16", 44, bytes([58, *bytes(7)]) + JOIN[62:]), "fragmented MLD"),
        (packets.old_report(0x16, "ff05::1", source="fd00::1"), "MLD source is not link-local"),
        (packets.mld(bytes([131, *bytes(20)])), "truncated MLD"),
        (packets.mld(bytes([130, *bytes(25)])), "truncated MLD"),
        (packets.mld(bytes.fromhex("8f00 0000 0000 0001 0400 0001") + GROUP), "truncated MLD"),
        (packets.mld(bytes([131, *bytes(7)]) + packed("fd00::1")), "MLD group is not multicast"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_malformed_packets_name_their_fault(frame, reason):
    with pytest.raises(MalformedError, match=f"^{reason}$"):
        decode(frame)


@given(st.sampled_from([130, 131, 132, 143, 1]), st.binary(max_size=90))
def test_any_body_is_decoded_or_called_malformed(kind, rest):
    with suppress(MalformedError):
        assert isinstance(decode(packets.mld(bytes([kind, 0, 0, 0]) + rest)), Report | Query | None)


@given(st.floats(0.01, 3174), st.integers(0, 200))
def test_queries_round_trip_and_never_promise_more_time(response, count):
    sources = tuple(number.to_bytes(16) for number in range(count))
    frames = frames_of(Query(GROUP, response, sources, False, 2, 125))
    assert sum((decode(frame).sources for frame in frames), ()) == sources
    assert all(response * 0.999 - 0.001 <= decode(frame).max_response <= response + 1e-6 for frame in frames)
    assert max(map(len, frames)) <= 14 + 1280


@pytest.mark.parametrize("size", [4, 16])
@given(st.lists(st.sampled_from([0, 1, 70, 400]), min_size=1, max_size=40))
def test_long_reports_are_split_and_lose_no_source(size, counts):
    groups = [(b"\xef" if size == 4 else b"\xff") + number.to_bytes(size - 1) for number in range(len(counts))]
    wishes = {group: {n.to_bytes(size) for n in range(count)} for group, count in zip(groups, counts, strict=True)}
    frames = frames_of(
        Report(Dialect.SOURCE_FILTERS, tuple(Record(RecordType.ALLOW, g, s) for g, s in wishes.items())), size
    )
    heard = {}
    for record in (record for frame in frames for record in decode(frame).records):
        heard.setdefault(record.group, set()).update(record.sources)
    assert (heard, max(map(len, frames)) <= 14 + (576 if size == 4 else 1280)) == (wishes, True)


def test_captured_reports_agree_with_os_ken(shared):
    frames = [
        f
        for name in ("pcpp-IcmpV6_Generic", "tcpdump-icmpv6")
        for f in packets.read_pcap(shared / "captures" / f"{name}.pcap")
    ]
    reports = [frame for frame in frames if isinstance(decode(frame), Report)]
    for frame in reports:
        theirs = icmpv6.icmpv6.parser(frame[62:])[0].data.records
        assert [(r.type, r.group) for r in decode(frame).records] == [(r.type_, packed(r.address)) for r in theirs]
    assert len(reports) == 4


@pytest.mark.ovs
def test_tcpdump_reads_what_we_send(tmp_path):
    frames = []
    for size, group in ((4, packed("239.1.1.1")), (16, GROUP)):
        for dialect in (Dialect.JOIN_LEAVE, Dialect.SOURCE_FILTERS):
            records = Record(RecordType.IS_EX, group), Record(RecordType.TO_IN, group)
            frames += frames_of(Query(None, 10, dialect=dialect), size) + frames_of(Report(dialect, records), size)
    packets.write_pcap(tmp_path / "q", frames)
    tcpdump = shutil.which("tcpdump") or "/usr/sbin/tcpdump"
    with (tmp_path / "q").open("rb") as file:
        text = subprocess.run([tcpdump, "-envvr", "-"], stdin=file, capture_output=True, text=True, check=True).stdout
    assert "bad" not in text
    assert text.count("icmp6 sum ok") == text.count("hlim 1,") == text.count("rtalert") == text.count("(RA)") == 5
    for phrase in ("igmp query v2", "igmp v2 report", "224.0.0.2: igmp leave", "listener done", "listener query v2"):
        assert phrase in text
    assert "[gaddr 239.1.1.1 is_ex { }] [gaddr 239.1.1.1 to_in { }]" in text
    assert "[gaddr ff05::1:1 is_ex { }] [gaddr ff05::1:1 to_in { }]" in text
