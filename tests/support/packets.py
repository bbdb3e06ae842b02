"""Frames as hosts send them, built without mcastd's code."""

import struct
from socket import inet_aton

IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = range(1, 7)
HOST_MAC = bytes.fromhex("020000000099")


def checksummed(data, offset):
    padded = data + bytes(len(data) % 2)
    total = sum(struct.unpack(f"!{len(padded) // 2}H", padded))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return data[:offset] + struct.pack("!H", ~total & 0xFFFF) + data[offset + 2 :]


def ip_frame(source, destination, protocol, payload, mac=HOST_MAC, vlan=None, fragment=0):
    to = inet_aton(destination)
    header = struct.pack("!BxH2xHBB2x4s4s", 0x45, 20 + len(payload), fragment, 1, protocol, inet_aton(source), to)
    tag = b"" if vlan is None else struct.pack("!HH", 0x8100, vlan)
    ethernet = b"\x01\x00\x5e" + bytes([to[1] & 0x7F]) + to[2:] + mac + tag + b"\x08\x00"
    return ethernet + checksummed(header, 10) + payload


def udp(source, group, payload=b"data", port=5004, **options):
    return ip_frame(source, group, 17, struct.pack("!HHHH", port, port, 8 + len(payload), 0) + payload, **options)


def igmp(body, destination="224.0.0.22", **options):
    return ip_frame("10.0.9.9", destination, 2, checksummed(body, 2), **options)


def v3_report(*records, **options):
    """Each record is (type, group, sources)."""
    body = struct.pack("!B5xH", 0x22, len(records))
    for kind, group, sources in records:
        body += struct.pack("!BxH", kind, len(sources)) + b"".join(map(inet_aton, [group, *sources]))
    return igmp(body, **options)


def old_report(kind, group, **options):
    return igmp(bytes([kind, 0, 0, 0]) + inet_aton(group), group, **options)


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
