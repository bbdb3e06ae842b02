"""The check of other daemons that have been heard through the switches, which needs no database."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.views.rivals import rivals

_FIX = (
    "run `systemctl disable --now mcastd` for one of the two, and leave it out of `ovs-vsctl set-controller`; "
    "or give both a [cluster] section"
)


def other_daemons(queries: Queries) -> Iterator[DoctorFinding]:
    for rival in rivals(queries):
        message = f"There is another daemon: {rival['message']}."
        yield DoctorFinding("rival-controller", Severity.ERROR, rival["switches"][0], message, _FIX)
