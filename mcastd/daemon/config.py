"""The keys of the config file, with their types, defaults and bounds."""

import json
import os
import re
from importlib.machinery import PathFinder
from importlib.util import find_spec
from ipaddress import IPv4Network, ip_address
from math import ceil
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator

from mcastd.daemon import paths
from mcastd.engine import improver
from mcastd.engine.protection import hold_down as holding
from mcastd.engine.protection import keeper
from mcastd.engine.routing import BUILT_IN, routing_named
from mcastd.engine.routing.interface import RoutingError
from mcastd.membership.settings import Settings
from mcastd.model.profiles import PROTECTIONS, Profiles
from mcastd.model.units import parse_duration, parse_share

_MAX_SOCKET_PATH = 107
_MAX_WEIGHT = 1e9


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _endpoint(value: object) -> Endpoint:
    parts = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):([0-9]{1,5})", value) if isinstance(value, str) else None
    if parts is None or not 0 < int(parts[3]) < 65536:
        raise ValueError('expected an address and a port from 1 to 65535, like "127.0.0.1:6653" or "[::1]:6653"')
    host = parts[1] or parts[2]
    return Endpoint("127.0.0.1" if host == "localhost" else str(ip_address(host)), int(parts[3]))


def _duration(least: str, most: str) -> PlainValidator:
    def check(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError('expected a duration, like "10s"')
        seconds = parse_duration(str(value))
        if not parse_duration(least) <= seconds <= parse_duration(most):
            raise ValueError(f'expected a duration from {least} to {most}, not "{value}"')
        return seconds

    return PlainValidator(check)


def _whole(least: int, most: int) -> PlainValidator:
    def check(value: object) -> int:
        if type(value) is not int or not least <= value <= most:
            raise ValueError(f"expected a whole number from {least} to {most}, not {value!r}")
        return value

    return PlainValidator(check)


def _dpid(value: object) -> int:
    if isinstance(value, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}|([0-9a-fA-F]{2}:?){8}", value):
        return int(value.replace(":", ""), 16)
    if type(value) is int and 0 <= value < 2**64:
        return value
    raise ValueError('expected a datapath ID in hex, like "0x1" or "0000000000000001"')


def _weight(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= _MAX_WEIGHT:
        raise ValueError(f"expected a number above 0 and at most {_MAX_WEIGHT:.0f}, without quotes; not {value!r}")
    return value


def _path(value: object) -> Path:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError("expected a path")
    return Path(os.path.expanduser(value))


def _socket_path(path: Path) -> Path:
    if len(os.fsencode(path)) > _MAX_SOCKET_PATH:
        raise ValueError(f"a socket's path can have at most {_MAX_SOCKET_PATH} bytes")
    return path


def _name(value: str) -> str:
    if not value or not value.isprintable() or ":" in value or value != value.strip():
        raise ValueError("expected a printable name with no colon, and no space at either end")
    return value


def _two_ends(value: object) -> tuple[str, str]:
    match value:
        case [str(a), str(b)] if all(re.fullmatch(r"[^:]+(:.+)?", end) for end in (a, b)):
            if a.partition(":")[0] == b.partition(":")[0]:
                raise ValueError("a link joins two different switches")
            return a, b
    raise ValueError('expected two switches, like ["s1", "s2"] or ["s1:PORT", "s2"]')


def _share(value: object) -> float:
    return parse_share(str(value))


def _groups(value: object) -> IPv4Network:
    if not isinstance(value, str):
        raise ValueError('expected a group or a prefix, like "239.1.0.0/16"')
    prefix = IPv4Network(value)
    if not prefix.is_multicast:
        raise ValueError(f"{value} is not within 224.0.0.0/4")
    return prefix


def _routing(name: str) -> str:
    """A user's module is looked for, but not run: only the worker does that."""
    try:
        routing_named(name)
    except RoutingError as error:
        raise ValueError(error) from None
    package = re.split("[.:]", name)[0]
    if name not in BUILT_IN and not (find_spec(package) or PathFinder.find_spec(package, [os.getcwd()])):
        raise ValueError(f'there is no module "{package}" in the environment, PYTHONPATH or the working directory')
    return name


def _protection(value: object) -> str:
    if not isinstance(value, str) or value not in PROTECTIONS:
        raise ValueError(f"expected {' or '.join(map(json.dumps, PROTECTIONS))}, not {value!r}")
    return value


def _risk(value: str) -> str:
    if not value or not value.isprintable() or value != value.strip():
        raise ValueError("expected a printable name, with no space at either end")
    return value


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class OpenFlowSection(Section):
    listen: list[Annotated[Endpoint, PlainValidator(_endpoint)]] = Field(
        default=[Endpoint("127.0.0.1", 6653)], min_length=1
    )


class ApiSection(Section):
    socket: Annotated[Path, PlainValidator(_path), AfterValidator(_socket_path)] = Field(
        default_factory=paths.default_socket
    )


class StateSection(Section):
    dir: Annotated[Path, PlainValidator(_path)] = Field(default_factory=paths.default_state)


class MembershipSection(Section):
    """The upper bounds are the largest values that a query can carry."""

    query_interval: Annotated[float, _duration("200ms", "31744s")] = 125.0
    query_response_interval: Annotated[float, _duration("100ms", "3174s")] = 10.0
    last_member_query_interval: Annotated[float, _duration("10ms", "3174s")] = 1.0
    robustness: int = Field(default=2, ge=1, le=7)

    def settings(self) -> Settings:
        values: dict[str, Any] = dict(self)
        if "query_response_interval" not in self.model_fields_set:
            values["query_response_interval"] = min(self.query_response_interval, self.query_interval / 2)
        return Settings(**values)


class SourcesSection(Section):
    idle_timeout: Annotated[int, _duration("1s", "65535s"), AfterValidator(lambda value: ceil(value))] = 210


class ImproveSection(Section):
    enabled: bool = True
    budget: Annotated[float, _duration("1ms", "60s")] = 0.025
    min_gain: Annotated[float, PlainValidator(_share)] = 0.01
    min_interval: Annotated[float, _duration("0s", "24h")] = 1.0
    max_impact: Annotated[float, PlainValidator(_share)] = 1.0

    def settings(self) -> improver.Settings:
        return improver.Settings(**dict(self))


class ProtectionSection(Section):
    max_backups: Annotated[int, _whole(1, keeper.MAX_BACKUPS)] = 4
    probe_interval: Annotated[float, _duration("100ms", "60s")] = 1.0
    hold_down: Annotated[float, _duration("0s", "1h")] = 1.0
    max_hold_down: Annotated[float, _duration("0s", "1h")] = 8.0

    def backups(self) -> keeper.Settings:
        return keeper.Settings(self.max_backups)

    def holds(self) -> holding.Settings:
        """A bound that is left out gives way to one that is set."""
        first, longest = self.hold_down, self.max_hold_down
        if "hold_down" not in self.model_fields_set:
            first = min(first, longest)
        if "max_hold_down" not in self.model_fields_set:
            longest = max(first, longest)
        return holding.Settings(first, longest)


class ProfileSection(Section):
    groups: list[Annotated[IPv4Network, PlainValidator(_groups)]] = Field(min_length=1)
    routing: Annotated[str, AfterValidator(_routing)] = "steiner"
    pinned: bool = False
    protection: Annotated[str, PlainValidator(_protection)] = "backup"

    def keys_set(self) -> dict[str, Any]:
        return {key: value for key, value in self if key in self.model_fields_set - {"groups"}}


class SwitchSection(Section):
    dpid: Annotated[int, PlainValidator(_dpid)]
    name: Annotated[str, AfterValidator(_name)]


class LinkSection(Section):
    between: Annotated[tuple[str, str], PlainValidator(_two_ends)]
    weight: Annotated[float | None, PlainValidator(_weight)] = None
    risks: list[Annotated[str, AfterValidator(_risk)]] = []


class Config(Section):
    openflow: OpenFlowSection = Field(default_factory=OpenFlowSection)
    api: ApiSection = Field(default_factory=ApiSection)
    state: StateSection = Field(default_factory=StateSection)
    membership: MembershipSection = Field(default_factory=MembershipSection)
    sources: SourcesSection = Field(default_factory=SourcesSection)
    improve: ImproveSection = Field(default_factory=ImproveSection)
    protection: ProtectionSection = Field(default_factory=ProtectionSection)
    switch: list[SwitchSection] = []
    link: list[LinkSection] = []
    profile: list[ProfileSection] = []

    def profiles(self) -> Profiles:
        return Profiles((prefix, section.keys_set()) for section in self.profile for prefix in section.groups)
