"""Hosts, what they send, and what they ask for."""

from functools import lru_cache
from typing import NamedTuple

from tests.histories.policy import UNTAGGED, is_among
from tests.support import packets
from tests.support.world import Host

_V2_REPORT, _V2_LEAVE = 0x16, 0x17
_TTL = 8  # enough to pass a routed relay


def number_of(name):
    return int(name.lstrip("hold"))


def address_of(name, group):
    """The address from which a host sends to a group."""
    return f"fd00::{number_of(name)}" if ":" in group else f"10.0.0.{number_of(name)}"


@lru_cache(maxsize=4096)
def stream_frame(mac, source, group, tag):
    return packets.udp(source, group, mac=mac, vlan=tag, ttl=_TTL)


class Offer(NamedTuple):
    """A host sends packets of this source and group, with this tag."""

    host: str
    source: str
    group: str
    tag: int | None


class Join(NamedTuple):
    group: str
    tag: int | None
    exclude: bool
    sources: tuple


class Router(NamedTuple):
    """A host sends PIM hellos of one IP version, with this tag."""

    version: int
    tag: int | None


class Station(Host):
    """A host that can be unplugged, can be a router, and may speak only IGMPv2 and MLDv1."""

    def __init__(self, world, name):
        super().__init__(world, name, None, number_of(name))
        self.is_old = name.startswith("old")
        self.routers = []
        self.answers = True  # queries

    @property
    def is_online(self):
        return self.place is not None and self._world.port(self.place).carrier

    @property
    def joins(self):
        return [Join(group, tag, *wish) for (group, tag), wish in self.wishes.items()]

    def on_frame(self, frame):
        if self.answers:
            super().on_frame(frame)

    def emit(self, frame):
        if self.is_online:
            super().emit(frame)

    def emit_to_first_switch(self, frame):
        """Let the host's own switch count and report a frame, and follow it no further."""
        if self.is_online:
            switch, number = self.place
            self._world.switches[switch].forward(number, frame, self._world.now)

    def link_address(self, version):
        """The source of its reports and hellos."""
        return f"fe80::{number_of(self.name)}" if version == 6 else self.address

    def report(self, kind, group, sources=(), vlan=None):
        self.emit(self._report_frame(self.name, self.mac, kind, group, tuple(sources), vlan))

    def say_hello(self, router, holdtime=0xFFFF):
        """With a holdtime of 0, the router says goodbye."""
        hello = packets.pim_hello(self.link_address(router.version), holdtime, mac=self.mac, vlan=router.tag)
        self.emit_to_first_switch(hello)

    @staticmethod
    @lru_cache(maxsize=4096)
    def _report_frame(name, mac, kind, group, sources, tag):
        source = address_of(name, group).replace("fd00", "fe80")
        if not name.startswith("old"):
            return packets.v3_report((kind, group, sources), vlan=tag, mac=mac, source=source)
        old_kind = _V2_LEAVE if kind == packets.TO_IN else _V2_REPORT
        return packets.old_report(old_kind, group, vlan=tag, mac=mac, source=source)


def version_of(group):
    return 6 if ":" in group else 4


def is_joined(host, port, joins, stream):
    """Whether one of a host's joins asks for a stream, and the port's policy lets it."""
    if not port.allows("receive", stream.vlan, host.link_address(version_of(stream.group)), stream.group):
        return False
    for join in joins:
        if join.group != stream.group or port.vlan_of(join.tag) != stream.vlan:
            continue
        if not join.exclude:
            admitted = stream.source in join.sources
        elif port.policy.is_source_specific(stream.group):
            admitted = host.is_old and stream.source in port.policy.mapped_sources(stream.group)
        else:
            admitted = stream.source not in join.sources
        if admitted:
            return True
    return False


def is_routed(host, port, routers, stream):
    """Whether a port gets a stream because it leads to a router, by the config or by its hellos."""
    if port.router is not None:
        return port.router and port.allows("receive", stream.vlan, None, stream.group)
    version = version_of(stream.group)
    if not any(router.version == version and port.vlan_of(router.tag) == stream.vlan for router in routers):
        return False
    return port.allows("receive", stream.vlan, host.link_address(version), stream.group)


def is_static(port, stored_joins, stream):
    """Whether a port has a static join for a stream, in the config or from `mcastctl join`."""
    for join in port.static_joins:
        vlan = join.get("vlan") or port.access or UNTAGGED
        same_source = join.get("source", stream.source) == stream.source
        if vlan == stream.vlan and same_source and is_among(stream.group, [join["group"]]):
            return True
    for switch, name, join in stored_joins:
        if (switch, name) != (port.switch, port.name) or (join.vlan or UNTAGGED) != stream.vlan:
            continue
        if join.source in (None, packets.packed(stream.source)) and is_among(stream.group, [str(join.groups)]):
            return True
    return False
