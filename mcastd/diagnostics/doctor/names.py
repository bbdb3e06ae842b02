"""The check for switches that call themselves the same, as the bridges of hypervisors usually do."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.model.ports import format_dpid


def shared_names(queries: Queries) -> Iterator[DoctorFinding]:
    for switch in queries.known_switches():
        name = queries.switch_name(switch)
        dpid = format_dpid(switch)
        if name == dpid and (taken := queries.name_lost_to_another(switch)):
            message = (
                f"This switch calls itself {taken}, but in commands and the config that name means another switch."
            )
            fix = f'give each a name of its own in the config, as in a [[switch]] entry with dpid = "{dpid}"'
            yield DoctorFinding("switch-name", Severity.WARNING, name, message, fix)
