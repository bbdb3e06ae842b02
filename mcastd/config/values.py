"""The kinds of value in the config file: each is checked and converted, or says what was expected."""

import json
import os
import re
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from ipaddress import ip_address, ip_network
from math import ceil
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator

from mcastd.engine.algorithms.routing import BUILT_IN, routing_named
from mcastd.engine.algorithms.routing.interface import RoutingError
from mcastd.media.urls import parse_stream_url
from mcastd.model.addresses import IPV4, Address, format_address, is_link_local_unicast, is_multicast, parse_address
from mcastd.model.prefixes import Prefix
from mcastd.model.units import parse_duration, parse_rate, parse_share
from mcastd.model.vlans import MAX_VLAN, UNTAGGED, VlanSet

_MAX_SOCKET_PATH = 107
_MAX_WEIGHT = 1e9
_ENDPOINT = re.compile(r"(?:\[(?P<bracketed>.+)\]|(?P<host>[^:]+)):(?P<port>[0-9]{1,5})")
_ETCD_URL = re.compile(r"(?P<url>https?://(?:\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(?P<port>[0-9]{1,5}))?)/?", re.ASCII)


class Endpoint(NamedTuple):
    """An IP address and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def endpoint(value: object) -> Endpoint:
    """An address or "localhost", and a port. No other name is looked up."""
    parts = _ENDPOINT.fullmatch(value) if isinstance(value, str) else None
    if parts is None or not 0 < int(parts["port"]) < 65536:
        raise ValueError('expected an address and a port from 1 to 65535, like "127.0.0.1:6653" or "[::1]:6653"')
    host = parts["bracketed"] or parts["host"]
    return Endpoint("127.0.0.1" if host == "localhost" else str(ip_address(host)), int(parts["port"]))


def switch_endpoint(value: object) -> Endpoint:
    """An endpoint, which may start with "tcp:" as a target does in OVS."""
    return endpoint(value.removeprefix("tcp:") if isinstance(value, str) else value)


def etcd_url(value: object) -> str:
    """An HTTP or HTTPS URL with no path, less any final slash."""
    parts = _ETCD_URL.fullmatch(str(value))
    if parts is None or not 0 < int(parts["port"] or 1) < 65536:
        raise ValueError('expected a URL with no path, like "http://127.0.0.1:2379"')
    return parts["url"]


def duration(least: str, most: str) -> PlainValidator:
    """A validator of durations from `least` to `most`, which gives seconds."""

    def check(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError('expected a duration, like "10s"')
        seconds = parse_duration(str(value))
        if not parse_duration(least) <= seconds <= parse_duration(most):
            raise ValueError(f'expected a duration from {least} to {most}, not "{value}"')
        return seconds

    return PlainValidator(check)


def rate(value: object) -> int:
    """A rate with its unit, as bits a second."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError('expected a rate, like "2Mbps"')
    bits = parse_rate(str(value))
    if not 1000 <= bits <= 100 * 10**12:
        raise ValueError(f'expected a rate from 1kbps to 100Tbps, not "{value}"')
    return bits


def whole(least: int, most: int) -> PlainValidator:
    """A validator of whole numbers from `least` to `most`."""

    def check(value: object) -> int:
        if type(value) is not int or not least <= value <= most:
            raise ValueError(f"expected a whole number from {least} to {most}, not {value!r}")
        return value

    return PlainValidator(check)


def dpid(value: object) -> int:
    """A datapath ID, from an integer or from hex."""
    if isinstance(value, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}|([0-9a-fA-F]{2}:?){8}", value):
        return int(value.replace(":", ""), 16)
    if type(value) is int and 0 <= value < 2**64:
        return value
    raise ValueError('expected a datapath ID in hex, like "0x1" or "0000000000000001"')


def weight(value: object) -> float:
    """A link's weight, which is above 0."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= _MAX_WEIGHT:
        raise ValueError(f"expected a number above 0 and at most {_MAX_WEIGHT:.0f}, without quotes; not {value!r}")
    return value


def path(value: object) -> Path:
    """A path, with "~" expanded."""
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError("expected a path")
    return Path(os.path.expanduser(value))


def socket_path(value: Path) -> Path:
    """A path that is short enough for a Unix socket."""
    if len(os.fsencode(value)) > _MAX_SOCKET_PATH:
        raise ValueError(f"a socket's path can have at most {_MAX_SOCKET_PATH} bytes")
    return value


def name(value: str) -> str:
    """The name of a switch or a daemon. It has no colon, since that sets a port apart from its switch."""
    if not value or not value.isprintable() or ":" in value or value != value.strip():
        raise ValueError("expected a printable name with no colon, and no space at either end")
    return value


def two_ends(value: object) -> tuple[str, str]:
    """The ends of a link: two different switches, each with or without a port."""
    match value:
        case [str(a), str(b)] if all(re.fullmatch(r"[^:]+(:.+)?", end) for end in (a, b)):
            if a.partition(":")[0] == b.partition(":")[0]:
                raise ValueError("a link joins two different switches")
            return a, b
    raise ValueError('expected two switches, like ["s1", "s2"] or ["s1:PORT", "s2"]')


def share(value: object) -> float:
    """A percentage, as a fraction."""
    return parse_share(str(value))


def loss(value: object) -> float:
    """A percentage of packets. Proving a link clean of less than the least would take hours of test frames."""
    with suppress(ValueError):
        if (fraction := share(value)) >= 0.0001:
            return fraction
    raise ValueError(f'expected a percentage from 0.01% to 100%, like "1%", not "{value}"')


def routing(text: str) -> str:
    """The name of a routing policy. A user's module is looked for, but not run: only the worker does that."""
    try:
        routing_named(text)
    except RoutingError as error:
        raise ValueError(error) from None
    package = re.split("[.:]", text)[0]
    if text not in BUILT_IN and not (find_spec(package) or PathFinder.find_spec(package, [os.getcwd()])):
        raise ValueError(f'there is no module "{package}" in the environment, PYTHONPATH or the working directory')
    return text


def risk(value: str) -> str:
    """The name of a shared risk, or any other name that may have a colon."""
    if not value or not value.isprintable() or value != value.strip():
        raise ValueError("expected a printable name, with no space at either end")
    return value


def one_of(*choices: str) -> PlainValidator:
    """A validator that takes only these strings."""

    def check(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"expected {' or '.join(map(json.dumps, choices))}, not {value!r}")
        return value

    return PlainValidator(check)


def port_name(value: object) -> str:
    """A name, a number or a pattern, as text."""
    if type(value) not in (str, int) or not str(value):
        raise ValueError("expected a name or a number")
    return str(value)


def hosts(value: object) -> Prefix:
    """An address or a prefix of either IP version."""
    if not isinstance(value, str):
        raise ValueError('expected an address or a prefix, like "10.0.0.0/24"')
    return ip_network(value.strip())


def groups(value: object) -> Prefix:
    """A multicast address or prefix."""
    if not isinstance(value, str):
        raise ValueError('expected a group or a prefix, like "239.1.0.0/16"')
    try:
        prefix = hosts(value)
    except ValueError:
        if feed := parse_stream_url(value):
            source = f', with source = "{format_address(feed.source)}"' if feed.source else ""
            raise ValueError(f'expected only the address; write "{format_address(feed.group)}"{source}') from None
        if "/" in value:
            raise  # it says what is wrong with the prefix
        raise ValueError(f'"{value:.80}" is not a group\'s address, like "239.1.1.1"') from None
    if not prefix.is_multicast:
        raise ValueError(f"{value} is not within {'224.0.0.0/4' if prefix.version == 4 else 'ff00::/8'}")
    return prefix


def source(value: object) -> Address | None:
    """The address of a sender. None, for any source, comes only from JSON."""
    if value is None:
        return None
    address = _address(value, "10.0.0.1")
    if not any(address):
        raise ValueError(f"{value} is no host's address")
    return address


def igmp_querier(value: object) -> Address:
    """The source address of IGMP queries, which may be 0.0.0.0."""
    address = _address(value, "10.0.0.254")
    if len(address) != IPV4:
        raise ValueError("expected an IPv4 address; MLD's is set with mld_querier_address")
    return address


def mld_querier(value: object) -> Address:
    """The source address of MLD queries, which must be link-local."""
    address = _address(value, "fe80::254")
    if not is_link_local_unicast(address):
        raise ValueError('expected a link-local IPv6 address, like "fe80::254"; hosts ignore queries from any other')
    return address


def vlans(value: object) -> VlanSet:
    """A list of VLANs, ranges of them and "untagged", as one set."""
    expected = f'expected a list of VLANs from 1 to {MAX_VLAN}, like [100, "200-210", "untagged"]'
    if not isinstance(value, list) or not value:
        raise ValueError(expected)
    found = VlanSet()
    for item in value:
        if item == "untagged":
            found |= UNTAGGED
            continue
        ends = re.fullmatch(r"\s*(?P<first>[0-9]{1,4})\s*(?:-\s*(?P<last>[0-9]{1,4})\s*)?", str(item))
        if ends is None:
            raise ValueError(f"{expected}; not {item!r}")
        try:
            found |= VlanSet.from_range(int(ends["first"]), int(ends["last"] or ends["first"]))
        except ValueError:
            raise ValueError(f"{expected}; not {item!r}") from None
    return found


def vlan(value: object) -> int | None:
    """One VLAN ID. None, for untagged, comes only from JSON."""
    if value is not None and (type(value) is not int or not 1 <= value <= MAX_VLAN):
        raise ValueError(f"expected a VLAN from 1 to {MAX_VLAN}, without quotes; not {value!r}")
    return value


def _address(value: object, example: str) -> Address:
    if not isinstance(value, str):
        raise ValueError(f'expected an address, like "{example}"')
    address = parse_address(value.strip())
    if is_multicast(address):
        raise ValueError(f"{value} is a group, not a host's address")
    if ip_address(address).is_loopback or address == b"\xff" * IPV4:
        raise ValueError(f"{value} can't be the source of a packet on a link")
    return address


VLAN = PlainValidator(vlan)
Groups = list[Annotated[Prefix, PlainValidator(groups)]]
Limit = Annotated[int, whole(0, 1 << 24)]
Timeout = Annotated[int, duration("1s", "65535s"), AfterValidator(lambda value: ceil(value))]  # as an entry can hold


class Section(BaseModel):
    """A table of the config file. It is immutable, refuses unknown keys, and converts no types by itself."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)
