"""Relays: which VLANs' viewers get the streams of another VLAN."""

from collections.abc import Iterable
from ipaddress import ip_network
from typing import NamedTuple

from mcastd.model.addresses import Address, Vlan
from mcastd.model.prefixes import Prefix, PrefixMap, prefix_set
from mcastd.model.streams import Stream
from mcastd.model.vlans import VlanSet

# No router forwards these (RFC 4291, 2.5.6 and 2.7; RFC 3927, 2.7). IPv4's link-local groups are never streams.
_LINK_LOCAL_GROUPS = prefix_set(ip_network(f"ff{flags:x}{scope}::/16") for flags in range(16) for scope in range(3))
_LINK_LOCAL_SOURCES = prefix_set(map(ip_network, ["169.254.0.0/16", "fe80::/10"]))


class Relay(NamedTuple):
    groups: tuple[Prefix, ...]
    from_vlan: Vlan
    to_vlans: VlanSet
    routed: bool = False

    def takes(self, group: Address) -> bool:
        """Return whether one of its groups may leave the source's VLAN."""
        return not (self.routed and group in _LINK_LOCAL_GROUPS)

    def passes(self, source: Address) -> bool:
        """Return whether packets from a source may leave its VLAN."""
        return not (self.routed and source in _LINK_LOCAL_SOURCES)


class Relays:
    """An immutable set of relays. For any one group, no two lead to the same VLAN, and none leads on from another."""

    def __init__(self, relays: Iterable[Relay] = ()) -> None:
        self.all = tuple(relays)
        self._by_group = PrefixMap((prefix, relay) for relay in self.all for prefix in relay.groups)

    def __bool__(self) -> bool:
        return bool(self.all)

    def named_vlans(self, most: int) -> list[Vlan]:
        """Return at most `most` of the viewers' VLANs. A relay counts whole or not at all, smallest first."""
        vlans = VlanSet()
        for relay in sorted(self.all, key=lambda relay: len(relay.to_vlans)):
            if len(vlans | relay.to_vlans) <= most:
                vlans |= relay.to_vlans
        return list(vlans)

    def into(self, vlan: Vlan, group: Address) -> Relay | None:
        """Return the relay that brings a group to the viewers on a VLAN."""
        if not self.all:
            return None
        for relay in self._by_group.matches(group):
            if vlan in relay.to_vlans and relay.takes(group):
                return relay
        return None

    def sources_for(self, vlan: Vlan, group: Address) -> tuple[Vlan, ...]:
        """Return the VLANs from which a join may be served: its own, and that of its relay."""
        relay = self.into(vlan, group)
        return (vlan, relay.from_vlan) if relay else (vlan,)

    def out_of(self, vlan: Vlan, group: Address) -> list[Relay]:
        """Return the relays that take a group from a VLAN."""
        found = self._by_group.matches(group) if self.all else ()
        return [relay for relay in found if relay.from_vlan == vlan and relay.takes(group)]

    def carrying(self, stream: Stream, vlan: Vlan) -> Relay | None:
        """Return the relay by which a stream reaches another VLAN."""
        relay = self.into(vlan, stream.group)
        return relay if relay and relay.from_vlan == stream.vlan and relay.passes(stream.source) else None

    def origin(self, seen: Stream) -> Stream | None:
        """Return the stream of another VLAN that a relay would turn into this one."""
        relay = self.into(seen.vlan, seen.group)
        return Stream(relay.from_vlan, seen.source, seen.group) if relay and relay.passes(seen.source) else None


def as_seen_on(stream: Stream, vlan: Vlan) -> Stream:
    """Return a stream as the viewers on a VLAN know it."""
    return stream if vlan == stream.vlan else Stream(vlan, stream.source, stream.group)
