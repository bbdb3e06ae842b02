"""The check for entries of the config that should set up a router's port or a border, and match no port."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity


def unmatched_ports(queries: Queries) -> Iterator[DoctorFinding]:
    """Yield a finding for each important `[[port]]` that matches no port.

    Other entries are left to `status`, since many are for ports that come and go.
    """
    if queries.is_standby:
        return
    unmatched = set(queries.unmatched())
    for index, entry in enumerate(queries.config.port):
        place = f"port[{index}]"
        if place in unmatched and (entry.pim or entry.kind == "border"):
            setting = "pim" if entry.pim else 'kind = "border"'
            patterns = [f'{key} = "{value}"' for key, value in entry if key in ("switch", "name") and value != "*"]
            patterns += [f'external_ids.{key} = "{value}"' for key, value in entry.external_ids.items()]
            message = f"The config's {place} has {setting}, but no port has matched {', '.join(patterns) or 'it'}."
            fix = "connect that port's switch, or correct the entry and run: mcastctl reload"
            yield DoctorFinding("port-unmatched", Severity.WARNING, None, message, fix)
