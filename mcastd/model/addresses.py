"""Addresses are plain bytes in network order: they hash quickly and go on the wire as they are."""

from ipaddress import ip_address
from typing import TypeAlias

Address: TypeAlias = bytes
Mac: TypeAlias = bytes
Vlan: TypeAlias = int | None  # None is untagged

UNSPECIFIED: Address = bytes(4)


def parse_address(text: str) -> Address:
    return ip_address(text).packed


def format_address(address: Address) -> str:
    return str(ip_address(address))


def format_mac(mac: Mac) -> str:
    return mac.hex(":")


def is_multicast(address: Address) -> bool:
    return address[0] & 0xF0 == 0xE0


def is_link_local(group: Address) -> bool:
    """Groups in 224.0.0.0/24 need no join, so they get no member and no tree (RFC 4541, 2.1.2)."""
    return group[:3] == b"\xe0\x00\x00"


def group_mac(group: Address) -> Mac:
    """The Ethernet address of a group (RFC 1112, 6.4)."""
    return b"\x01\x00\x5e" + bytes([group[1] & 0x7F]) + group[2:]
