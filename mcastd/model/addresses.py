"""Addresses are plain bytes in network order: they hash quickly and go on the wire as they are."""

import re
from ipaddress import ip_address
from typing import TypeAlias

Address: TypeAlias = bytes
Mac: TypeAlias = bytes
Vlan: TypeAlias = int | None  # None is untagged

IPV4, IPV6 = FAMILIES = 4, 16  # a family is known by the size of its addresses

LOCATOR_PREFIX = 0x0E6D_7000_0000  # of 20 bits, locally administered and unicast
BROADCAST_MAC = b"\xff" * 6

_MAC = re.compile(r"[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}")


def parse_address(text: str) -> Address:
    return ip_address(text).packed


def format_address(address: Address) -> str:
    return str(ip_address(address))


def parse_mac(text: str) -> Mac | None:
    """Read an address like 02:00:00:00:00:01. Return None for any other text."""
    return bytes.fromhex(text.replace(":", "")) if _MAC.fullmatch(text) else None


def format_mac(mac: Mac) -> str:
    return mac.hex(":")


def is_multicast(address: Address) -> bool:
    return address[0] & 0xF0 == 0xE0 if len(address) == IPV4 else address[0] == 0xFF


def is_link_local_unicast(address: Address) -> bool:
    """Whether it is in fe80::/10."""
    return len(address) == IPV6 and address[0] == 0xFE and address[1] & 0xC0 == 0x80


def group_mac(group: Address) -> Mac:
    """The Ethernet address of a group (RFC 1112, 6.4; RFC 2464, 7)."""
    if len(group) == IPV6:
        return b"\x33\x33" + group[-4:]
    return b"\x01\x00\x5e" + bytes([group[1] & 0x7F]) + group[2:]
