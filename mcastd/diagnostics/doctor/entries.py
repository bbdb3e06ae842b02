"""The checks for entries of the config that match nothing in the fabric, as when a name is misspelt."""

from collections.abc import Iterator

from mcastd.config.ports import PortSection, RuleSection
from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.model.words import some


def unmatched_ports(queries: Queries) -> Iterator[DoctorFinding]:
    """Yield a finding for each `[[port]]` that should set up a router's port or a border, and matches no port."""
    if queries.is_standby:
        return
    unmatched = set(queries.unmatched())
    for index, entry in enumerate(queries.config.port):
        place = f"port[{index}]"
        if place in unmatched and _is_vital(entry):
            setting = "pim" if entry.pim else 'kind = "border"'
            message = f"The config's {place} has {setting}, but no port has matched {_selector(entry) or 'it'}."
            fix = "connect that port's switch, or correct the entry and run: mcastctl reload"
            yield DoctorFinding("port-unmatched", Severity.WARNING, None, message, fix)


def unknown_names(queries: Queries) -> Iterator[DoctorFinding]:
    """Yield one finding for all other entries that name a link or a port exactly, and match none.

    Entries with wildcards or external IDs are left to `status`, since they are for ports that come and go.
    """
    if queries.is_standby:
        return
    config = queries.config
    exact = {f"link[{index}]": " - ".join(entry.between) for index, entry in enumerate(config.link)}
    for index, port in enumerate(config.port):
        if _is_exact(port.name) and not port.external_ids and not _is_vital(port):
            exact[f"port[{index}]"] = _selector(port)
    for index, rule in enumerate(config.rule):
        if _is_exact(rule.port) and not rule.external_ids:
            exact[f"rule[{index}]"] = _selector(rule)
    if entries := [f"{place} ({exact[place]})" for place in queries.unmatched() if place in exact]:
        message = f"Nothing in the fabric has matched the config's {some(entries, most=10)}."
        fix = "connect what is named, or correct the name and run: mcastctl reload"
        yield DoctorFinding("name-unmatched", Severity.WARNING, None, message, fix)


def _is_vital(entry: PortSection) -> bool:
    return bool(entry.pim) or entry.kind == "border"


def _is_exact(pattern: str) -> bool:
    return set("*?[").isdisjoint(pattern)


def _selector(entry: PortSection | RuleSection) -> str:
    """Return the keys by which an entry chooses its ports, as the config writes them."""
    keys = [f'{key} = "{value}"' for key, value in entry if key in ("switch", "name", "port") and value != "*"]
    keys += [f'external_ids.{key} = "{value}"' for key, value in entry.external_ids.items()]
    return ", ".join(keys)
