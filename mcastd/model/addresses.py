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

_MAC_IN_BYTES = re.compile(r"[0-9a-f]{1,2}(?:[:-][0-9a-f]{1,2}){5}")  # BSD leaves out a byte's leading zero
_MAC_IN_WORDS = re.compile(r"[0-9a-f]{4}(?:[.-]?[0-9a-f]{4}){2}")


def parse_address(text: str) -> Address:
    return ip_address(text).packed


def format_address(address: Address) -> str:
    return str(ip_address(address))


def parse_mac(text: str) -> Mac | None:
    """Read 02:00:00:00:00:01, 02-00-00-00-00-01, 0200.0000.0001 or 020000000001. Return None for any other text."""
    text = text.strip().lower()
    if _MAC_IN_BYTES.fullmatch(text):
        return bytes(int(byte, 16) for byte in re.split("[:-]", text))
    return bytes.fromhex(re.sub("[.-]", "", text)) if _MAC_IN_WORDS.fullmatch(text) else None


def format_mac(mac: Mac) -> str:
    return mac.hex(":")


def is_host_mac(mac: Mac) -> bool:
    """Whether a host can have this address: it is not a group's, and not all zeros."""
    return any(mac) and not mac[0] & 1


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
