"""Frames as hosts send them, built without mcastd's code."""

import struct
from ipaddress import ip_address
from typing import NamedTuple

IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = range(1, 7)
HOST_MAC = bytes.fromhex("020000000099")


def checksummed(data, offset):
    padded = data + bytes(len(data) % 2)
    total = sum(struct.unpack(f"!{len(padded) // 2}H", padded))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return data[:offset] + struct.pack("!H", ~total & 0xFFFF) + data[offset + 2 :]


def packed(address):
    return ip_address(address).packed


def ethernet(destination, mac=HOST_MAC, vlan=None, eth_type=0x88B5, payload=b"data", tags=b""):
    """`tags` is for any other tagging than a single tag of 802.1Q."""
    tag = b"" if vlan is None else struct.pack("!HH", 0x8100, vlan)
    return destination + mac + tag + tags + eth_type.to_bytes(2) + payload


def split_tags(frame):
    """Returns a frame's VLAN tags, and the frame without them."""
    end = 12
    while frame[end : end + 2] in (b"\x81\x00", b"\x88\xa8"):
        end += 4
    return frame[12:end], frame[:12] + frame[end:]


def rarp(mac, **options):
    """As QEMU announces a machine that has arrived."""
    body = bytes.fromhex("0001 0800 06 04 0003") + 2 * (mac + bytes(4))
    return ethernet(b"\xff" * 6, mac, eth_type=0x8035, payload=body, **options)


def ip_frame(source, destination, protocol, payload, fragment=0, ttl=1, **options):
    """IGMP, MLD and PIM get their checksums here, and MLD its hop-by-hop header."""
    to, summed = packed(destination), protocol in (2, 58, 103)
    if len(to) == 4:
        header = struct.pack("!BxH2xHBB2x4s4s", 0x45, 20 + len(payload), fragment, ttl, protocol, packed(source), to)
        packet = checksummed(header, 10) + (checksummed(payload, 2) if summed else payload)
        return ethernet(b"\x01\x00\x5e" + bytes([to[1] & 0x7F]) + to[2:], eth_type=0x0800, payload=packet, **options)
    if summed:
        payload = checksummed(packed(source) + to + struct.pack("!II", len(payload), protocol) + payload, 42)[40:]
    if protocol == 58 and payload[0] in (130, 131, 132, 143, 151, 152, 153):
        protocol, payload = 0, bytes.fromhex("3a00050200000100") + payload
    packet = struct.pack("!IHBB", 6 << 28, len(payload), protocol, ttl) + packed(source) + to + payload
    return ethernet(b"\x33\x33" + to[12:], eth_type=0x86DD, payload=packet, **options)


def udp(source, group, payload=b"data", port=5004, **options):
    return ip_frame(source, group, 17, struct.pack("!HHHH", port, port, 8 + len(payload), 0) + payload, **options)


def igmp(body, destination="224.0.0.22", source="10.0.9.9", **options):
    return ip_frame(source, destination, 2, body, **options)


def mld(body, destination="ff02::16", source="fe80::99", **options):
    return ip_frame(source, destination, 58, body, **options)


def v3_report(*records, **options):
    """Each record is (type, group, sources). For IPv6 groups this is an MLDv2 report."""
    six = ":" in records[0][1]
    body = struct.pack("!B5xH", 143 if six else 0x22, len(records))
    for kind, group, sources in records:
        body += struct.pack("!BxH", kind, len(sources)) + b"".join(map(packed, [group, *sources]))
    return (mld if six else igmp)(body, **options)


def old_report(kind, group, **options):
    """`kind` is IGMP's type. For an IPv6 group, it is turned into MLDv1's."""
    if ":" in group:
        return mld(bytes([{0x16: 131, 0x17: 132}[kind], *bytes(7)]) + packed(group), group, **options)
    return igmp(bytes([kind, 0, 0, 0]) + packed(group), group, **options)


def query(source, group=None, sources=(), old=False, interval=125, suppress=False, **options):
    """With a response time of 1 s."""
    tail = struct.pack("!BBH", suppress << 3 | 2, interval, len(sources)) + b"".join(map(packed, sources))
    if ":" in source:
        body = struct.pack("!B3xH2x", 130, 1000) + packed(group or "::")
        return mld(body + tail * (not old), group or "ff02::1", source, **options)
    body = bytes([0x11, 10, 0, 0]) + packed(group or "0.0.0.0")
    return igmp(body + tail * (not old), group or "224.0.0.1", source, **options)


def pim_hello(source, holdtime=105, **options):
    body = struct.pack("!B3xHHH", 0x20, 1, 2, holdtime)
    return ip_frame(source, "ff02::d" if ":" in source else "224.0.0.13", 103, body, **options)


def router_discovery(kind, source, interval=20, destination=None, **options):
    """A message of RFC 4286."""
    number = ["advertisement", "solicitation", "termination"].index(kind)
    rest = bytes([interval, 0, 0, 0, 125, 0, 2]) if kind == "advertisement" else bytes(3)
    if ":" in source:
        to = "ff02::2" if kind == "solicitation" else "ff02::6a"
        return mld(bytes([151 + number]) + rest, destination or to, source, **options)
    to = "224.0.0.2" if kind == "solicitation" else "224.0.0.106"
    return igmp(bytes([0x30 + number]) + rest, destination or to, source, **options)


class Control(NamedTuple):
    """An IGMP or MLD message. `group` is None in a general query, and in a report with records."""

    kind: str  # "query", "report", "leave" or "solicitation"
    version: int  # IGMP's
    vlan: int | None
    source: str
    destination: str
    group: str | None = None
    records: tuple = ()


def read_control(frame):
    vlan = int.from_bytes(frame[14:16]) & 0xFFF if frame[12:14] == b"\x81\x00" else None
    ip = split_tags(frame)[1][12:]
    if ip[:2] == b"\x08\x00" and ip[11] == 2:
        size, ends, body = 4, ip[14:22], ip[2 + 4 * (ip[2] & 15) : 2 + int.from_bytes(ip[4:6])]
    elif ip[:2] == b"\x86\xdd" and ip[8] == 0 and ip[42] == 58:
        size, ends, body = 16, ip[10:42], ip[50 : 42 + int.from_bytes(ip[6:8])]
    else:
        return None
    head = vlan, str(ip_address(ends[:size])), str(ip_address(ends[size:]))
    if body[0] in (0x31, 152):
        return Control("solicitation", 0, *head)
    if body[0] in (0x22, 143):
        records, at = [], 8
        for _ in range(int.from_bytes(body[6:8])):
            end = at + 4 + size * (1 + int.from_bytes(body[at + 2 : at + 4]))
            group, *sources = (str(ip_address(body[i : i + size])) for i in range(at + 4, end, size))
            records.append((body[at], group, tuple(sources)))
            at = end
        return Control("report", 3, *head, None, tuple(records))
    end = 8 if size == 4 else 24
    kind = {0x11: "query", 130: "query", 0x17: "leave", 132: "leave", 0x12: "report", 0x16: "report", 131: "report"}
    version = 3 if len(body) > end else 1 if body[0] == 0x12 or body[:2] == b"\x11\0" else 2
    group = str(ip_address(body[end - size : end])) if any(body[end - size : end]) else None
    return Control(kind[body[0]], version, *head, group) if body[0] in kind else None


def read_pcap(path):
    data = path.read_bytes()
    order = "<" if data[:4] in (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1") else ">"
    at, frames = 24, []
    while at < len(data):
        (length,) = struct.unpack_from(order + "I", data, at + 8)
        frames.append(data[at + 16 : at + 16 + length])
        at += 16 + length
    return frames


def write_pcap(path, frames):
    records = (struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    path.write_bytes(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1) + b"".join(records))
