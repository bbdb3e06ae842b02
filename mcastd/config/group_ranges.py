"""Groups as the config writes them: an address, a prefix, or a range such as 239.1.0.1-239.1.0.20."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network, summarize_address_range
from itertools import islice

from mcastd.media.urls import parse_stream_url
from mcastd.model.addresses import format_address
from mcastd.model.prefixes import Prefix, format_prefix

_RANGE = re.compile(r"(?P<first>[0-9a-fA-F.:]{3,45})\s*[-\u2013]\s*(?P<last>[0-9a-fA-F.:]{1,45})")
_MAX_PAIRED_PREFIXES = 256  # that one pair of ranges is split into


def read_groups(value: object) -> list[Prefix]:
    """Return the fewest prefixes that make up an address, a prefix or a range, in ascending order."""
    if not isinstance(value, str):
        raise ValueError('expected a group or a prefix, like "239.1.0.0/16"')
    text = value.strip()
    ends = _RANGE.fullmatch(text)
    prefixes = _read_range(text, ends["first"], ends["last"]) if ends else [_read_prefix(text)]
    if not all(prefix.is_multicast for prefix in prefixes):
        raise ValueError(f"{text} is not within {'224.0.0.0/4' if prefixes[0].version == 4 else 'ff00::/8'}")
    return prefixes


def split_alike(red: list[Prefix], blue: list[Prefix]) -> list[tuple[Prefix, Prefix]]:
    """Split two ranges into pairs of prefixes of equal size, so that the Nth groups of the two are in one pair."""
    if len(red) == len(blue) == 1:
        return [(red[0], blue[0])]
    count = sum(prefix.num_addresses for prefix in red)
    names = f"{_format_range(red)} and {_format_range(blue)}"
    if count != sum(prefix.num_addresses for prefix in blue) or red[0].version != blue[0].version:
        raise ValueError(f"{names} can't be a pair, since they differ in size or IP version")
    pairs = list(islice(_aligned_pairs(red[0][0], blue[0][0], count), _MAX_PAIRED_PREFIXES + 1))
    if len(pairs) > _MAX_PAIRED_PREFIXES:
        advice = "start both ranges on a multiple of their size"
        raise ValueError(f"{names} make more than {_MAX_PAIRED_PREFIXES} pairs of prefixes; {advice}")
    return pairs


def _read_prefix(text: str) -> Prefix:
    try:
        return ip_network(text)
    except ValueError:
        if feed := parse_stream_url(text):
            source = f', with source = "{format_address(feed.source)}"' if feed.source else ""
            raise ValueError(f'expected only the address; write "{format_address(feed.group)}"{source}') from None
        if "/" in text:
            meant = ip_network(text, strict=False)  # or it says what else is wrong with the prefix
            raise ValueError(f"{text} has host bits set; the prefix that holds it is {meant}") from None
        raise ValueError(f'"{text:.80}" is not a group\'s address, like "239.1.1.1"') from None


def _read_range(text: str, first: str, last: str) -> list[Prefix]:
    if last.isdecimal():  # as in 239.1.0.1-20
        last = f"{first.rpartition('.')[0]}.{last}"
    try:
        return list(summarize_address_range(ip_address(first), ip_address(last)))
    except (TypeError, ValueError):
        example = "239.1.0.1-239.1.0.20"
        raise ValueError(f'"{text}" is not a range from a lower group to a higher, like "{example}"') from None


def _aligned_pairs(
    red: IPv4Address | IPv6Address, blue: IPv4Address | IPv6Address, count: int
) -> Iterator[tuple[Prefix, Prefix]]:
    """Yield the largest prefixes that start at the same offset from both addresses, until `count` groups are in."""
    offset = 0
    while offset < count:
        starts = int(red + offset) | int(blue + offset)
        alignment = starts & -starts
        host_bits = min(alignment, count - offset).bit_length() - 1
        length = red.max_prefixlen - host_bits
        yield ip_network(f"{red + offset}/{length}"), ip_network(f"{blue + offset}/{length}")
        offset += 1 << host_bits


def _format_range(prefixes: list[Prefix]) -> str:
    return format_prefix(prefixes[0]) if len(prefixes) == 1 else f"{prefixes[0][0]}-{prefixes[-1][-1]}"
