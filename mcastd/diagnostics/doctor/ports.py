"""The checks for ports that are up, and carry less than they seem to."""

import json
from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.fabric.borders import BorderState
from mcastd.fabric.lldp import OTHER_KEY
from mcastd.model.ports import Port, PortKind, SwitchId


def unused_ports(queries: Queries, switch: SwitchId) -> Iterator[DoctorFinding]:
    if not queries.is_connected(switch):
        return
    for port in sorted(queries.ports(switch)):
        if queries.kind(port) and queries.edge_of(port) == port and (found := _fault_of(queries, port)):
            check, message, fix = found
            yield DoctorFinding(check, Severity.WARNING, queries.switch_name(switch), message, fix)


def _fault_of(queries: Queries, port: Port) -> tuple[str, str, str] | None:
    """Return the check that a port fails, the message and the fix."""
    name = queries.port_name(port)
    entry = f"a [[port]] entry with name = {json.dumps(name)}"
    if other := queries.loops_to(port):
        return (
            "blocked-port",
            f"{name} is blocked on all of its VLANs, since it closes a loop through {queries.describe(other)}.",
            "remove the loop, unless the port is meant as a spare",
        )
    if (contact := queries.borders.contact(port)) and contact.state is BorderState.UNHEARD:
        return (
            "border",
            f"No border answers the hellos on {name}, so a failure shows only if it takes the carrier down.",
            'set kind = "border" for the port at its far end too, unless a switch lies between the two',
        )
    if queries.kind(port) is PortKind.EDGE and OTHER_KEY in queries.counts(port).ignored and not contact:
        return (
            "border",
            f"{name} has heard the probes of another mcastd, and is not a border, so streams may not cross there.",
            f'if it leads to another domain, set kind = "border" in {entry}',
        )
    if queries.is_silent_tunnel(port):
        return (
            "silent-tunnel",
            f"Nothing has come through the tunnel {name}, so it carries nothing yet.",
            f'mend its underlay, or if mcastd does not manage its far end, set kind = "edge" in {entry}',
        )
    if queries.kind(port) is PortKind.TRUNK and not queries.has_link(port):
        return (
            "trunk-without-link",
            f"{name} is a fabric port, but no link to another of mcastd's switches is up there, so it carries nothing.",
            f'mend the link or its far switch, or if it leads to an ordinary switch, set kind = "edge" in {entry}',
        )
    if queries.is_silent_lag(port):
        return (
            "static-lag",
            f"The ports of {name} don't hear each other. If the far end aggregates them, frames on a standby are lost.",
            f"use LACP, or if the far end is a static port-channel, set lag = {json.dumps(name)} in {entry}",
        )
    return None
