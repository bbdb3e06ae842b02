"""The checks of the ports that have `pim`."""

from collections.abc import Iterator

from mcastd.controller.alarms.pim_joins import Lack, lack_of_router, lack_of_rp
from mcastd.controller.membership.pim_elections import WOULD_WIN_FIX, WOULD_WIN_REASON
from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port
from mcastd.model.words import name_vlan


def neighbours(queries: Queries) -> Iterator[DoctorFinding]:
    """Find the ports that lack a router, and those whose routers take mcastd for their DR."""
    for interface in queries.pim.interfaces():
        port = interface.segment.port
        switch = queries.switch_name(port.switch)
        place = queries.describe(port)
        if lack := lack_of_router(queries, interface):
            yield _finding(queries, "pim-neighbour", port, lack)
        if interface.would_win:
            address = format_address(interface.settings.address)
            message = (
                f"On {place}, {address} would win the election of PIM's designated router, but {WOULD_WIN_REASON}."
            )
            yield DoctorFinding("pim-dr", Severity.WARNING, switch, message, WOULD_WIN_FIX)


def vlans(queries: Queries) -> Iterator[DoctorFinding]:
    """Find the edges that speak no PIM, since they don't carry its VLAN."""
    for port in queries.ports():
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
            yield DoctorFinding("pim-vlan", Severity.ERROR, queries.switch_name(port.switch), message, fix)


def missing_rps(queries: Queries) -> Iterator[DoctorFinding]:
    """Find the ports that send joins, and lack the RP for some group that is wanted from any source."""
    for interface in queries.pim.interfaces():
        segment = interface.segment
        if interface.upstream is None or interface.settings.rp:
            continue
        for group in queries.pim.groups_in_demand(segment):
            lack = lack_of_rp(queries, interface, group)
            if lack and not queries.pim.is_joined(segment, group, None):
                yield _finding(queries, "pim-rp", segment.port, lack)
                break


def _finding(queries: Queries, check: str, port: Port, lack: Lack) -> DoctorFinding:
    message = f"On {queries.describe(port)}, {lack.reason}."
    fix = f"{lack.fix}, and run: mcastctl reload" if lack.needs_reload else lack.fix
    return DoctorFinding(check, Severity.WARNING, queries.switch_name(port.switch), message, fix)
