"""The check of the address that IGMP queries and reports come from."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import Finding, Severity


def querier_address(queries: Queries) -> Iterator[Finding]:
    if not any(queries.config.membership.querier_address):
        message = "IGMP queries and reports come from 0.0.0.0, which some hosts, switches and routers ignore."
        fix = "set querier_address under [membership] to a free address of the hosts' subnet, and run: mcastctl reload"
        yield Finding("querier-address", Severity.WARNING, None, message, fix)
