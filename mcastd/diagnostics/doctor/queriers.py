"""The check of the address that queries and reports come from."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity


def querier_address(queries: Queries) -> Iterator[DoctorFinding]:
    """Check the querier address. A missing address is an error where a router needs one, and otherwise a warning."""
    about_routers = queries.members.router_advice()
    for segment, advice in about_routers:
        severity = Severity.ERROR if advice.is_certain else Severity.WARNING
        message = f"On {queries.describe(segment.port)}, {advice.reason}."
        fix = f"{advice.fix}, and run: mcastctl reload"
        yield DoctorFinding("querier-address", severity, queries.switch_name(segment.port.switch), message, fix)
    if not about_routers and not any(queries.config.membership.querier_address):
        message = "IGMP queries and reports come from 0.0.0.0, which some hosts, switches and routers ignore."
        fix = "set querier_address under [membership] to a free address of the hosts' subnet, and run: mcastctl reload"
        yield DoctorFinding("querier-address", Severity.WARNING, None, message, fix)
