"""The kinds of value in the config file. Each function converts a value, or raises ValueError with what it expected.

A value is accepted in any spelling that has one meaning: words in any letter case, numbers in quotes, and so on.
"""

import json
import os
import re
from contextlib import suppress
from ipaddress import ip_address, ip_network
from itertools import chain
from math import ceil
from pathlib import Path
from typing import Annotated, NamedTuple, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator

from mcastd.config.group_ranges import read_groups
from mcastd.engine.algorithms.routing import BUILT_IN, routing_named
from mcastd.engine.algorithms.routing.interface import RoutingError
from mcastd.model.addresses import IPV4, Address, is_link_local_unicast, is_multicast, parse_address
from mcastd.model.prefixes import Prefix, format_prefix
from mcastd.model.units import MAX_RATE, MIN_RATE, parse_duration, parse_rate, parse_share
from mcastd.model.vlans import MAX_VLAN, UNTAGGED, VlanSet

T = TypeVar("T")

OPENFLOW_PORT = 6653
_MAX_SOCKET_PATH = 107
_MAX_WEIGHT = 1e9
_ENDPOINT = re.compile(r"(?:\[(?P<bracketed>.+)\]|(?P<host>[^:]+)):(?P<port>[0-9]{1,5})")
_ETCD_URL = re.compile(r"(?P<url>https?://(?:\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(?P<port>[0-9]{1,5}))?)/?", re.ASCII)
_VLAN_RANGE = re.compile(r"(?P<first>[0-9]{1,4})(?:\s*[-\u2013]\s*(?P<last>[0-9]{1,4}))?")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_DSCP_NAMES = {
    "be": 0,
    "df": 0,
    "default": 0,
    "le": 1,  # RFC 8622
    "va": 44,  # RFC 5865
    "ef": 46,  # RFC 3246
    **{f"cs{precedence}": 8 * precedence for precedence in range(8)},  # RFC 2474
    **{f"af{grade}{drop}": 8 * grade + 2 * drop for grade in range(1, 5) for drop in range(1, 4)},  # RFC 2597
}


class Endpoint(NamedTuple):
    """An IP address and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def endpoint(value: object) -> Endpoint:
    """An address or "localhost", and a port. No other name is looked up."""
    parts = _ENDPOINT.fullmatch(value.strip()) if isinstance(value, str) else None
    if parts is None or not 0 < int(parts["port"]) < 65536:
        examples = '"127.0.0.1:6653" or "[::1]:6653"'
        raise ValueError(f"expected an address and a port from 1 to 65535, like {examples}; not {shown(value)}")
    host = parts["bracketed"] or parts["host"]
    return Endpoint("127.0.0.1" if host.lower() == "localhost" else str(ip_address(host)), int(parts["port"]))


def with_port(text: str, default: int) -> str:
    """Add a port to an address that has none."""
    return text if re.search(r":[0-9]*\s*$", text) else f"{text.strip()}:{default}"


def openflow_endpoint(value: object) -> Endpoint:
    """An endpoint, whose port is OpenFlow's own if it is left out."""
    return endpoint(with_port(value, OPENFLOW_PORT) if isinstance(value, str) else value)


def switch_endpoint(value: object) -> Endpoint:
    """An OpenFlow endpoint, which may start with "tcp:" as a target does in OVS."""
    return openflow_endpoint(re.sub(r"(?i)^\s*tcp:", "", str(value)))


def etcd_url(value: object) -> str:
    """An HTTP or HTTPS URL with no path, less any final slash."""
    parts = _ETCD_URL.fullmatch(word(value))
    if parts is None or not 0 < int(parts["port"] or 1) < 65536:
        raise ValueError('expected a URL with no path, like "http://127.0.0.1:2379"' + invisible_in(value))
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
    if not MIN_RATE <= bits <= MAX_RATE:
        raise ValueError(f'expected a rate from 1kbps to 100Tbps, not "{value}"')
    return bits


def whole(least: int, most: int) -> PlainValidator:
    """A validator of whole numbers from `least` to `most`."""

    def check(value: object) -> int:
        number = _integer(value)
        if number is None or not least <= number <= most:
            raise ValueError(f"expected a whole number from {least} to {most}, not {shown(value)}")
        return number

    return PlainValidator(check)


def flag(value: object) -> bool:
    """True or false, which may also be written as "yes", "no", "on" or "off"."""
    if word(value) not in _FLAGS:
        raise ValueError(f"expected true or false, not {shown(value)}")
    return _FLAGS[word(value)]


def dscp(value: object) -> int:
    """A DSCP, as a number or by its name."""
    number = _DSCP_NAMES.get(word(value), _integer(value))
    if number is None or not 0 <= number <= 63:
        raise ValueError(f'expected a whole number from 0 to 63, or a name like "AF41" or "EF"; not {shown(value)}')
    return number


def dpid(value: object) -> int:
    """A datapath ID, from an integer or from hex. Fewer than 16 digits need "0x", or they could be decimal."""
    if isinstance(value, str) and re.fullmatch(r"0x[0-9a-f]{1,16}|([0-9a-f]{2}[:-]?){8}", word(value)):
        return int(re.sub("[:-]", "", word(value)), 16)
    if type(value) is int and 0 <= value < 2**64:
        return value
    raise ValueError(f'expected a datapath ID in hex, like "0x1" or "0000000000000001"; not {shown(value)}')


def weight(value: object) -> float:
    """A link's weight, which is above 0."""
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,10}(\.[0-9]+)?", value.strip()):
        value = float(value) if "." in value else int(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= _MAX_WEIGHT:
        raise ValueError(f"expected a number above 0 and at most {_MAX_WEIGHT:.0f}, not {shown(value)}")
    return value


def path(value: object) -> Path:
    """A path, with "~" expanded."""
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError(f"expected a path, not {shown(value)}")
    return Path(os.path.expanduser(value))


def socket_path(value: Path) -> Path:
    """A path that is short enough for a Unix socket."""
    if len(os.fsencode(value)) > _MAX_SOCKET_PATH:
        raise ValueError(f"a socket's path can have at most {_MAX_SOCKET_PATH} bytes")
    return value


def name(value: str) -> str:
    """The name of a switch or a daemon. It has no colon, since that sets a port apart from its switch."""
    if not value or not value.isprintable() or ":" in value or value != value.strip():
        raise ValueError(f"expected a printable name with no colon, and no space at either end; not {shown(value)}")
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
    """A percentage of lost packets. To measure less than 0.01% would take hours of test frames."""
    with suppress(ValueError):
        if (fraction := share(value)) >= 0.0001:
            return fraction
    raise ValueError(f'expected a percentage from 0.01% to 100%, like "1%", not "{value}"')


def routing(text: str) -> str:
    """The name of a built-in routing policy, or "module:function"."""
    built_in = word(text).replace("_", "-")
    if built_in in BUILT_IN:
        return built_in
    try:
        routing_named(text.strip())
    except RoutingError as error:
        raise ValueError(error) from None
    return text.strip()


def label(value: str) -> str:
    """A name that may have a colon, such as that of a shared risk."""
    if not value or not value.isprintable() or value != value.strip():
        raise ValueError(f"expected a printable name, with no space at either end; not {shown(value)}")
    return value


def one_of(*choices: str) -> PlainValidator:
    """A validator that takes only these words, in any letter case."""

    def check(value: object) -> str:
        if not isinstance(value, str) or word(value) not in choices:
            raise ValueError(f"expected {' or '.join(map(shown, choices))}, not {shown(value)}")
        return word(value)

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


def group_prefix(value: object) -> Prefix:
    """One multicast address or prefix."""
    prefixes = read_groups(value)
    if len(prefixes) > 1:
        raise ValueError(f"expected one group or prefix; this range is {', '.join(map(format_prefix, prefixes))}")
    return prefixes[0]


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
    """VLANs, ranges of them and "untagged", as one set. They are in a list, or in a string with commas."""
    expected = f'expected a list of VLANs from 1 to {MAX_VLAN}, like [100, "200-210", "untagged"]'
    items = value if isinstance(value, list) else [value]
    if not items:
        raise ValueError(expected)
    found = VlanSet()
    for item in items:
        try:
            found |= VlanSet.union(map(_vlan_range, word(item).split(",")))
        except ValueError:
            raise ValueError(f"{expected}; not {shown(item)}") from None
    return found


def vlan(value: object) -> int | None:
    """One VLAN ID. None, for untagged, comes only from JSON."""
    if value is None:
        return None
    number = _integer(value)
    if number is None or not 1 <= number <= MAX_VLAN:
        raise ValueError(f"expected a VLAN from 1 to {MAX_VLAN}, not {shown(value)}")
    return number


def word(value: object) -> str:
    """Return a value as text in lower case, with no space at either end, to compare it with a keyword."""
    return str(value).strip().lower()


def shown(value: object) -> str:
    """Return a value as a message quotes it."""
    return f'"{value:.80}"' if isinstance(value, str) else f"{json.dumps(value, default=str):.80}"


def invisible_in(value: object) -> str:
    """Return the end of a message that shows a value's first invisible character. The rest may be secret."""
    hidden = next((character for character in str(value) if not character.isprintable()), None)
    return f'; it has the invisible character "{hidden}"' if hidden else ""


def as_list(value: object) -> object:
    """Make a list of a single string or number that stands where a list is expected."""
    if isinstance(value, str) and "," in value:
        raise ValueError('a string with a comma could be one item or several; write a list, like ["a", "b"]')
    return [value] if isinstance(value, str | int) else value


def split_at_commas(value: object) -> object:
    """Like `as_list`, for items such as addresses, which have no comma in them."""
    return value.split(",") if isinstance(value, str) else as_list(value)


def _integer(value: object) -> int | None:
    """Return a whole number, which may be in quotes, or None for any other value."""
    if isinstance(value, str) and re.fullmatch(r"[+-]?[0-9]{1,20}", value.strip()):
        return int(value)
    return value if type(value) is int else None


def _vlan_range(text: str) -> VlanSet:
    if text.strip() == "untagged":
        return UNTAGGED
    ends = _VLAN_RANGE.fullmatch(text.strip())
    if ends is None:
        raise ValueError(f"{text} is not a range of VLANs")
    return VlanSet.from_range(int(ends["first"]), int(ends["last"] or ends["first"]))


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
Flag = Annotated[bool, PlainValidator(flag)]
OneOrMore = Annotated[list[T], BeforeValidator(as_list)]
CommaList = Annotated[list[T], BeforeValidator(split_at_commas)]
# Each item is read as a list of prefixes, and then those lists are joined.
Groups = Annotated[
    CommaList[Annotated[Prefix, PlainValidator(read_groups)]], AfterValidator(lambda lists: list(chain(*lists)))
]
Limit = Annotated[int, whole(0, 1 << 24)]
Timeout = Annotated[int, duration("1s", "65535s"), AfterValidator(lambda value: ceil(value))]  # in whole seconds


class Section(BaseModel):
    """A table of the config file. It is immutable and refuses unknown keys. Only its validators convert values."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)
