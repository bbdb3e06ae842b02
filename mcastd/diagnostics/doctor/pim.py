"""The checks of the ports that have `pim`."""

from collections.abc import Iterator

from mcastd.controller.membership.pim_elections import WOULD_WIN_FIX, WOULD_WIN_REASON
from mcastd.controller.pim_queries import PimInterface
from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import Finding, Severity
from mcastd.model.addresses import format_address
from mcastd.model.ports import SwitchId
from mcastd.model.words import name_vlan, on_vlan, some


def neighbours(queries: Queries) -> Iterator[Finding]:
    """Find the ports that lack a router, and those whose routers take mcastd for their DR."""
    for interface in queries.pim.interfaces():
        port = interface.segment.port
        switch = queries.switch_name(port.switch)
        place = queries.describe(port)
        if lack := lack_of_router(queries, interface):
            reason, fix = lack
            yield Finding("pim-neighbour", Severity.WARNING, switch, f"On {place}, {reason}.", fix)
        if interface.would_win:
            address = format_address(interface.settings.address)
            message = (
                f"On {place}, {address} would win the election of PIM's designated router, but {WOULD_WIN_REASON}."
            )
            yield Finding("pim-dr", Severity.WARNING, switch, message, WOULD_WIN_FIX)


def vlans(queries: Queries, switch: SwitchId) -> Iterator[Finding]:
    """Find the edges that speak no PIM, since they don't carry its VLAN."""
    for port in queries.ports(switch):
        record = queries.port(port)
        if (
            record
            and record.is_edge
            and record.policy.pim
            and not (record.policy.pim_versions or queries.awaits_row(port))
        ):
            vlan = name_vlan(record.policy.pim_vlan)
            message = f"{queries.describe(port)} speaks no PIM, since it does not carry {vlan}."
            fix = "set vlan in the port's pim to one of the port's VLANs, and run: mcastctl reload"
            yield Finding("pim-vlan", Severity.ERROR, queries.switch_name(switch), message, fix)


def lack_of_router(queries: Queries, interface: PimInterface) -> tuple[str, str] | None:
    """Return why a port has no router to talk to, and what to do."""
    listed = interface.settings.upstream
    if not interface.neighbours:
        address = format_address(interface.settings.address)
        reason = f"{address} has no PIM neighbour{on_vlan(interface.segment.vlan)}"
        return reason, "turn PIM sparse mode on for the router's interface, and check its VLAN"
    if listed and not queries.pim.has_upstream(interface):
        names = some([format_address(router) for router in listed])
        heard = some([format_address(neighbour.address) for neighbour in interface.neighbours])
        reason = f"no joins are sent, since upstream names {names}, and PIM hellos come only from {heard}"
        return reason, "check those routers, or correct upstream in the port's pim and run: mcastctl reload"
    return None
