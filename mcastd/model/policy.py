"""What the config says about one port."""

from dataclasses import dataclass
from typing import NamedTuple

from mcastd.model.addresses import Address, Vlan
from mcastd.model.frames import MalformedError
from mcastd.model.ports import PortKind
from mcastd.model.prefixes import Prefix, PrefixMap

SEND, RECEIVE = "send", "receive"
PRIORITY_TAG = 0  # a VLAN ID that only carries a priority, and so counts as no tag (IEEE 802.1Q)
MAX_VLAN = 4094


class StaticJoin(NamedTuple):
    groups: Prefix
    source: Address | None
    vlan: Vlan


class Rule(NamedTuple):
    """None matches anything."""

    allow: bool
    direction: str | None
    groups: PrefixMap[None] | None
    hosts: PrefixMap[None] | None
    vlans: frozenset[Vlan] | None


@dataclass(frozen=True, slots=True)
class PortPolicy:
    """A frame's `wire_vlan` is the VLAN ID that it has on this port, and its `vlan` the domain that it belongs to."""

    fast_leave: bool
    igmp_version: int
    mld_version: int
    max_groups: int
    max_sources: int
    max_streams: int
    max_hosts: int
    kind: PortKind | None = None
    router: bool | None = None
    capacity: int | None = None
    access: int | None = None
    vlans: frozenset[Vlan] | None = None
    static: tuple[StaticJoin, ...] = ()
    rules: tuple[Rule, ...] = ()

    @property
    def limited_to(self) -> frozenset[Vlan] | None:
        """The VLANs that the port carries, or None for all."""
        return self.vlans if self.access is None else (self.vlans or frozenset()) - {None} | {self.access}

    def carries(self, vlan: Vlan) -> bool:
        if self.access is None:
            return self.vlans is None or vlan in self.vlans
        return vlan == self.access or (vlan is not None and vlan in (self.vlans or ()))

    def wire_vlan_of(self, vlan: Vlan) -> Vlan:
        return None if vlan == self.access else vlan

    def admits(self, wire_vlan: Vlan) -> bool:
        if wire_vlan == PRIORITY_TAG and self.access is None:
            return self.vlans is None  # taking the tag off could bare a second one, of any VLAN
        return self.carries(wire_vlan or self.access) and not (
            wire_vlan and (wire_vlan == self.access or wire_vlan > MAX_VLAN)
        )

    def vlan_of(self, wire_vlan: Vlan) -> Vlan:
        if not self.admits(wire_vlan):
            raise MalformedError("VLAN not allowed on the port")
        return wire_vlan or self.access

    def allows(self, direction: str, vlan: Vlan, host: Address | None, group: Address) -> bool:
        """The first rule that matches decides. With no host, as for a configured router, none that names hosts does."""
        for rule in self.rules:
            if (
                rule.direction in (None, direction)
                and (rule.vlans is None or vlan in rule.vlans)
                and (rule.groups is None or group in rule.groups)
                and (rule.hosts is None or (host is not None and host in rule.hosts))
            ):
                return rule.allow
        return True
