"""Why mcastd has no PIM join for a stream, in the words that alarms, `why` and `doctor` share."""

from collections.abc import Collection
from ipaddress import ip_address
from typing import NamedTuple

from mcastd.controller.queries import Queries
from mcastd.controller.queries.pim import PimInterface
from mcastd.membership.pim.messages import is_routable
from mcastd.model.addresses import IPV4, Address, Vlan, format_address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.model.words import on_vlan, some


class Lack(NamedTuple):
    """What keeps a port from sending a join."""

    reason: str
    fix: str
    needs_reload: bool

    @property
    def advice(self) -> str:
        return f"{self.fix}, and reload" if self.needs_reload else self.fix


def lack_of_router(queries: Queries, interface: PimInterface) -> Lack | None:
    """Return why a port has no router to talk to."""
    listed = interface.settings.upstream
    if not interface.neighbours:
        address = format_address(interface.settings.address)
        reason = f"{address} has no PIM neighbour{on_vlan(interface.segment.vlan)}"
        return Lack(reason, "turn PIM sparse mode on for the router's interface, and check its VLAN", False)
    if listed and not queries.pim.has_upstream(interface):
        names = some([format_address(router) for router in listed])
        heard = some([format_address(neighbour.address) for neighbour in interface.neighbours])
        reason = f"no joins are sent, since upstream names {names}, and PIM hellos come only from {heard}"
        return Lack(reason, "check those routers, or correct upstream in that port's pim", True)
    return None


def lack_of_rp(queries: Queries, interface: PimInterface, group: Address) -> Lack | None:
    """Return that a port can't join a group which is wanted from any source, if it has no RP."""
    if interface.settings.rp or not queries.pim.wants_any_source(interface.segment, group):
        return None
    key = "rp" if len(group) == IPV4 else "rp6"
    reason = f"the any-source join of {format_address(group)} is not sent, since pim has no {key}"
    return Lack(reason, f"have the viewers name a source, or set {key} in that port's pim", True)


def lack_at(queries: Queries, interface: PimInterface, group: Address, source: Address | None) -> Lack | None:
    """Return what keeps a port from joining a stream, unless the router of some port has been asked for it."""
    if queries.pim.is_joined(interface.segment, group, source):
        return None
    return lack_of_router(queries, interface) or lack_of_rp(queries, interface, group)


def lack_for_stream(queries: Queries, stream: Stream, port: Port) -> Lack | None:
    """Return why the router on a stream's port is not asked for it. A sender on the port's subnet needs no join."""
    for interface in queries.pim.interfaces_on(port):
        if _could_join(interface, [stream.vlan], stream.group):
            is_routed = ip_address(stream.source) not in interface.settings.subnet
            return lack_at(queries, interface, stream.group, stream.source) if is_routed else None
    return None


def upstream_interfaces(queries: Queries, viewer: Port, vlans: Collection[Vlan], group: Address) -> list[PimInterface]:
    """Return the interfaces that could join a group for a viewer, on any of these VLANs."""
    return [
        interface
        for interface in queries.pim.interfaces()
        if _could_join(interface, vlans, group)
        and interface.segment.port != viewer
        and queries.are_joined(interface.segment.port.switch, viewer.switch)
    ]


def _could_join(interface: PimInterface, vlans: Collection[Vlan], group: Address) -> bool:
    _, vlan, family = interface.segment
    return vlan in vlans and family == len(group) and interface.settings.upstream != () and is_routable(group)
