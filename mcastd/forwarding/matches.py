"""Matches on addresses of either family, and the actions that change a frame's VLAN tag."""

from collections.abc import Iterable
from functools import lru_cache

from mcastd.forwarding.entries import Action, Masked, Match, Output, PopVlan, PushVlan, SetVlan
from mcastd.model.addresses import Vlan
from mcastd.model.frames import ETH_IPV4, ETH_IPV6
from mcastd.model.prefixes import Prefix

_output = lru_cache(maxsize=8192)(Output)  # most entries name the same few ports, and can share these


def within(prefix: Prefix) -> Match:
    """Return a match on the groups of a prefix. A single address gets no mask, since a switch lists it without."""
    address = prefix.network_address.packed
    masked = address if prefix.num_addresses == 1 else Masked(address, prefix.netmask.packed)
    return (
        Match(eth_type=ETH_IPV4, ipv4_dst=masked) if prefix.version == 4 else Match(eth_type=ETH_IPV6, ipv6_dst=masked)
    )


def mac_prefix(value: bytes, bits: int) -> Masked:
    return Masked(value.ljust(6, b"\0"), ((1 << 48) - (1 << 48 - bits)).to_bytes(6))


def retag(old: Vlan, new: Vlan) -> tuple[Action, ...]:
    if old == new:
        return ()
    if new is None:
        return (PopVlan(),)
    return (PushVlan(), SetVlan(new)) if old is None else (SetVlan(new),)


def outputs(ports: Iterable[int], untagged: Iterable[int] = ()) -> tuple[Action, ...]:
    """The frame leaves `ports` as it is, and then `untagged` without its VLAN tag."""
    tagged = tuple(map(_output, sorted(ports)))
    return (*tagged, PopVlan(), *bare) if untagged and (bare := outputs(untagged)) else tagged
