"""The group and source in a stream's URL, as VLC, ffmpeg and udpxy write it."""

import re
from ipaddress import ip_address
from urllib.parse import parse_qs, unquote

from mcastd.model.addresses import IPV4, Address, is_multicast, parse_address
from mcastd.model.channels import Feed

# An address with a port or a source, as a URL has it after the scheme: 239.1.0.7:5004, or 10.0.0.1@232.1.0.7.
_HOST = r"(?:[0-9]{1,3}(?:\.[0-9]{1,3}){3}|\[[0-9a-fA-F:.]{2,45}\])"
BARE_ADDRESS = re.compile(rf"(?:{_HOST}?@)?{_HOST}(?::[0-9]{{1,5}})?")

_MAX_LENGTH = 2048
_URL = re.compile(
    r"""
    (?> (?:rtp|udp|igmp):// | https?://[^?\#\s]+?/(?:rtp|udp)/ )  # the stream itself, or a proxy's path to it
    @?
    (?: (?P<source> \[[^]]*\] | [^@/?:\[]* ) (?::[0-9]+)? @ )?
    (?P<group> \[[^]]*\] | [0-9.]+ )
    (?: [-:+~^] (?P<port>[0-9]{1,5}) )?                           # udpxy takes any of these for the colon
    (?: /[^?]* )?
    (?: \? (?P<query>[^\#$|\s]*) )?
    (?: [\#$|\s] .* )?                                            # a label, or options for the player
    """,
    re.IGNORECASE | re.VERBOSE,
)


def parse_stream_url(text: str) -> Feed | None:
    """Return the stream of a URL such as rtp://@239.1.0.7:5004, or None if it doesn't name a multicast stream.

    The scheme may be left out. A URL that lists several sources gives the group from any source.
    """
    if BARE_ADDRESS.fullmatch(text.strip()):
        text = f"udp://{text.strip()}"
    url = _URL.fullmatch(unquote(text.strip())) if len(text) <= _MAX_LENGTH else None
    if url is None or int(url["port"] or 0) > 65535:
        return None
    group = parse_group(url["group"])
    if group is None:
        return None
    query = parse_qs((url["query"] or "").lower())
    listed = ",".join([url["source"] or "", *query.get("sources", []), *query.get("source", [])])
    try:
        sources = {parse_source(source, group) for source in listed.split(",") if source}
    except ValueError:
        return None
    return Feed(group, sources.pop() if len(sources) == 1 else None)


def parse_group(text: str) -> Address | None:
    """Return a multicast address, which may be in brackets, or None for any other text."""
    try:
        address = parse_address(text.strip("[]"))
    except ValueError:
        return None
    return address if is_multicast(address) else None


def parse_source(text: str, group: Address) -> Address | None:
    """Return the address of a sender to the group, or None for 0.0.0.0 and ::, which stand for any.

    Raises ValueError for a host's name, and for an address that can't send to the group across a link.
    """
    address = ip_address(text.strip("[]"))
    if address.is_unspecified:
        return None
    is_broadcast = address.packed == b"\xff" * IPV4
    if len(address.packed) != len(group) or address.is_multicast or address.is_loopback or is_broadcast:
        raise ValueError(f"{address} can't be a source")
    return address.packed
