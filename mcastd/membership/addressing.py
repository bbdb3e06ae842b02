"""Whether a querier address suits the subnet that it is used on, of which mcastd is never told."""

from typing import NamedTuple

from mcastd.model.addresses import IPV4, Address, Vlan, format_address
from mcastd.model.words import on_vlan


class Advice(NamedTuple):
    reason: str
    fix: str
    is_certain: bool  # the address is of no subnet at all


def seems_foreign(address: Address, neighbour: Address) -> bool:
    """Return whether an IPv4 neighbour may be of another subnet than `address`, since it is outside its /24."""
    return len(address) == IPV4 and any(address) and any(neighbour) and address[:3] != neighbour[:3]


def advice_for_router(address: Address, router: Address | None, vlan: Vlan, is_borrowed: bool) -> Advice | None:
    """Return what to change if a router may ignore reports from `address`. FRR takes only those of its own subnets.

    `router` is None for one that the config names, whose address is not known. `is_borrowed` says that the VLAN has no
    address of its own, so that nobody may have thought of its subnet.
    """
    is_missing = not any(address)
    if not (is_missing or (is_borrowed and router and seems_foreign(address, router))):
        return None
    which = f"the router {format_address(router)}" if router else "the router"
    reason = f"{which}{on_vlan(vlan)} sends no stream if it ignores reports from {format_address(address)}, as FRR does"
    if not is_missing:
        reason += " unless that is in its subnet"
    key = "membership.querier_address" if vlan is None else f"querier_address in a [[vlan]] with id = {vlan}"
    return Advice(reason, f"set {key} to an unused address of the router's subnet, above the router's own", is_missing)
