"""The check for switches that go without detours."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.model.ports import SwitchId


def lacking_switch(queries: Queries, switch: SwitchId) -> Iterator[DoctorFinding]:
    lack = queries.detours.lack_of(switch)
    if lack and queries.config.protection.detours:
        message = f"The switch has no detours, since {lack}. Its links fail over only while the daemon runs."
        fix = (
            "Use a switch with FAST_FAILOVER groups and set-field on NXM_OF_IN_PORT, as Open vSwitch has, and restart "
            "mcastd; or set detours = false in [protection]"
        )
        yield DoctorFinding("detours", Severity.WARNING, queries.switch_name(switch), message, fix)
