"""What the config and the switch's database say about one port."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

from mcastd.model.addresses import Address, Vlan
from mcastd.model.frames import MalformedError
from mcastd.model.pim import PimPolicy, PimSettings
from mcastd.model.ports import PortKind
from mcastd.model.prefixes import Prefix, PrefixMap
from mcastd.model.vlans import MAX_VLAN as MAX_VLAN
from mcastd.model.vlans import UNTAGGED, VlanSet

SEND = "send"
RECEIVE = "receive"
PRIORITY_TAG = 0  # a VLAN ID that only carries a priority, and so counts as no tag (IEEE 802.1Q)


class StaticJoin(NamedTuple):
    """A join that an operator configured. With no source, it is for any source."""

    groups: Prefix
    source: Address | None
    vlan: Vlan


class Rule(NamedTuple):
    """Allows or denies sending or receiving. A field that is None matches anything."""

    allow: bool
    direction: str | None
    groups: PrefixMap[None] | None
    hosts: PrefixMap[None] | None
    vlans: VlanSet | None

    def matches(self, direction: str, vlan: Vlan, host: Address | None, group: Address) -> bool:
        return (
            self.direction in (None, direction)
            and (self.vlans is None or vlan in self.vlans)
            and (self.groups is None or group in self.groups)
            and (self.hosts is None or (host is not None and host in self.hosts))
        )


class Native(Enum):
    """How a trunk of OVS sends its native VLAN. It accepts that VLAN both with its tag and without."""

    UNTAGGED = "untagged"
    TAGGED = "tagged"


@dataclass(frozen=True, slots=True)
class PortPolicy:
    """The settings of one port, as an immutable value.

    A frame's `wire_vlan` is the VLAN ID that it has on this port, and its `vlan` is the VLAN that it belongs to.
    """

    fast_leave: bool
    igmp_version: int
    mld_version: int
    max_groups: int
    max_sources: int
    max_streams: int
    max_hosts: int
    kind: PortKind | None = None
    router: bool | None = None
    pim: PimPolicy | None = None
    capacity: int | None = None
    mtu: int | None = None
    access: int | None = None
    vlans: VlanSet | None = None
    native: Native | None = None  # then `access` is the native VLAN, and no `vlans` means every tagged one
    lag: str | None = None
    lag_is_configured: bool = False  # the config names the LAG, and not only the port's row
    is_tunnel: bool = False
    is_border: bool = False  # an edge that leads to another daemon's domain
    uplink: int | None = None  # of a part's borders that have this, only the lowest that works is used
    description: str | None = field(default=None, compare=False)  # only shown, so a new one changes no entry
    static: tuple[StaticJoin, ...] = ()
    rules: tuple[Rule, ...] = ()
    # The VLANs that the port carries, or None for all. It follows from `access` and `vlans`.
    limited_to: VlanSet | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        carried = self.vlans
        if self.access is not None and not (self.native and self.vlans is None):
            tagged = (self.vlans or VlanSet()) - UNTAGGED
            carried = tagged | {self.access}
        object.__setattr__(self, "limited_to", carried)

    @property
    def vlan_settings(self) -> object:
        """All that decides which VLANs pass, and with which tags."""
        return self.access, self.limited_to, self.native

    @property
    def named_vlans(self) -> Collection[Vlan]:
        """The VLANs that the port's settings name. The port treats all other VLANs alike."""
        if self.limited_to is not None:
            return self.limited_to
        return (None, self.access) if self.native else ()

    @property
    def pim_vlan(self) -> Vlan:
        """The VLAN that the port's `pim` is for."""
        return (self.pim and self.pim.vlan) or self.access

    @property
    def pim_versions(self) -> tuple[PimSettings, ...]:
        """The settings of each IP version in which PIM is spoken. There are none unless the port carries its VLAN."""
        return self.pim.versions if self.pim and self.carries(self.pim_vlan) else ()

    def speaks_pim(self, vlan: Vlan, family: int) -> bool:
        return vlan == self.pim_vlan and any(len(each.address) == family for each in self.pim_versions)

    def closed(self) -> "PortPolicy":
        """Return the same policy with no VLAN, so that the port carries no host's frames."""
        return replace(self, access=None, vlans=VlanSet(), native=None, lag=None, static=())

    def carries(self, vlan: Vlan) -> bool:
        """Whether the port is a member of `vlan`."""
        if self.vlans is None:  # the common cases need no lookup
            return self.access is None or vlan == self.access or (self.native is not None and vlan is not None)
        return self.limited_to is None or vlan in self.limited_to

    def wire_vlan_of(self, vlan: Vlan) -> Vlan:
        """The VLAN ID with which a frame of `vlan` leaves the port."""
        return None if vlan == self.access and self.native is not Native.TAGGED else vlan

    def admits(self, wire_vlan: Vlan) -> bool:
        """Whether a frame may arrive with this VLAN ID."""
        if wire_vlan == PRIORITY_TAG and self.access is None:
            return self.vlans is None  # taking the tag off could expose a second one, of any VLAN
        if not wire_vlan:
            return self.carries(self.access)
        if wire_vlan == self.access:
            return self.native is not None
        return wire_vlan <= MAX_VLAN and self.carries(wire_vlan)

    def vlan_of(self, wire_vlan: Vlan) -> Vlan:
        """The VLAN of a frame that arrives with this VLAN ID. Raises MalformedError if it may not arrive."""
        if not self.admits(wire_vlan):
            raise MalformedError("VLAN not allowed on the port")
        return wire_vlan or self.access

    def allows(self, direction: str, vlan: Vlan, host: Address | None, group: Address) -> bool:
        """Whether the rules let `host` send to `group`, or receive it. The first rule that matches decides.

        With no host, as for a configured router, no rule that names hosts matches.
        """
        for rule in self.rules:
            if rule.matches(direction, vlan, host, group):
                return rule.allow
        return True

    def allows_some_host(self, direction: str, vlan: Vlan, group: Address) -> bool:
        """Whether the rules let any host at all send to `group`, or receive it."""
        for rule in self.rules:
            if (
                rule.direction in (None, direction)
                and (rule.vlans is None or vlan in rule.vlans)
                and (rule.groups is None or group in rule.groups)
                and (rule.hosts is None or rule.allow)
            ):
                return rule.allow
        return True

    def may_receive(self, vlan: Vlan, group: Address) -> bool:
        """Return whether some host on the port may be allowed to join a group."""
        names_hosts = any(rule.hosts for rule in self.rules)
        return self.carries(vlan) and (names_hosts or self.allows(RECEIVE, vlan, None, group))
