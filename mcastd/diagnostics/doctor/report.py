"""Runs every check. To add one, write a function that yields findings, and list it here or in `BRIDGE_CHECKS`."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor import (
    bookings,
    controllers,
    databases,
    detours,
    entries,
    links,
    names,
    pim,
    ports,
    queriers,
    rivals,
)
from mcastd.diagnostics.doctor.bridges import check_bridge
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity, has_error
from mcastd.diagnostics.procedures import Procedure
from mcastd.model.database import BridgeRow
from mcastd.model.ports import SwitchId
from mcastd.views.values import Row

_FABRIC_CHECKS: list[Callable[[Queries], Iterable[DoctorFinding]]] = [
    databases.no_section,
    databases.held_switches,
    rivals.other_daemons,
    names.shared_names,
    links.small_links,
    links.links_with_vlans,
    entries.unmatched_ports,
    entries.unknown_names,
    pim.vlans,  # ahead of the querier address, which a router needs only where no PIM is spoken
    queriers.querier_address,
    pim.neighbours,
    pim.missing_rps,
]
_SWITCH_CHECKS: list[Callable[[Queries, SwitchId], Iterable[DoctorFinding]]] = [
    databases.unread_database,
    controllers.other_controllers,
    ports.unused_ports,
    detours.lacking_switch,
]


def doctor(queries: Queries, peer_faults: Mapping[str, str], bridge_faults: list[str]) -> Procedure[Row]:
    """Return every finding, errors first. The faults are those that only the databases' connections know of."""
    findings = [*databases.failing_peers(peer_faults), *databases.unused_bridges(bridge_faults)]
    for fabric_check in _FABRIC_CHECKS:
        findings += fabric_check(queries)
        yield 0
    findings += yield from bookings.overridden_bookings(queries)
    for switch in queries.switches():
        for switch_check in _SWITCH_CHECKS:
            findings += switch_check(queries, switch)
        yield 0
    for bridge in queries.bridges():
        findings += _check_if_ours(queries, bridge)
        yield 0
    return _answer(findings)


def doctor_aside(queries: Queries) -> Row:
    """Return what a daemon that stands aside can tell. It has read no switch."""
    return _answer(list(rivals.other_daemons(queries)))


def _answer(findings: list[DoctorFinding]) -> Row:
    findings.sort(key=lambda finding: (finding.severity is not Severity.ERROR, finding.switch or ""))
    return {"ok": not has_error(findings), "findings": [finding._asdict() for finding in findings]}


def _check_if_ours(queries: Queries, bridge: BridgeRow) -> Iterator[DoctorFinding]:
    """Check a bridge that is connected, or tries to connect. A database's other bridges are not mcastd's concern."""
    is_calling = any(controllers.calls_this_daemon(queries, controller) for controller in bridge.controllers)
    if queries.is_connected(bridge.switch):
        yield from check_bridge(bridge, queries.switch_name(bridge.switch))
    elif is_calling:
        yield from check_bridge(bridge, bridge.name)
