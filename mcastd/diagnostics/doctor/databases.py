"""The checks of whether the daemon can read each switch's database."""

from collections.abc import Iterator, Mapping

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity, vsctl_line
from mcastd.model.ports import SwitchId
from mcastd.ovsdb.settings import add_manager
from mcastd.ovsdb.targets import own_managers

_UNSEEN = "VLAN tags, bonds, whole port names, external_ids, the fail mode, in-band control and STP"


def no_section(queries: Queries) -> Iterator[DoctorFinding]:
    if not queries.config.ovsdb.is_used:
        message = f"The config has no [ovsdb], so these can't be seen: {_UNSEEN}."
        command = vsctl_line(*add_manager("tcp:127.0.0.1:6640"))
        fix = f'add listen = ["127.0.0.1:6640"] under [ovsdb], restart mcastd, and run: {command}'
        yield DoctorFinding("ovsdb", Severity.WARNING, None, message, fix)


def unread_database(queries: Queries, switch: SwitchId) -> Iterator[DoctorFinding]:
    bridge = queries.bridge(switch)
    if not queries.config.ovsdb.is_used or not queries.is_connected(switch) or (bridge and bridge.is_current):
        return
    name = queries.switch_name(switch)
    if bridge is None:
        message = f"No connected database has this switch, so these can't be seen: {_UNSEEN}."
        message += " Ports that OVS keeps on different VLANs can reach each other."
        yield DoctorFinding("ovsdb", Severity.ERROR, name, message, _how_to_connect(queries, switch))
    else:
        message = "Its database is no longer connected. Its ports keep their VLANs, but a new port carries nothing."
        fix = f"start ovsdb-server; or if it runs, {_how_to_connect(queries, switch)}"
        yield DoctorFinding("ovsdb", Severity.ERROR, name, message, fix)


def held_switches(queries: Queries) -> Iterator[DoctorFinding]:
    for switch in queries.held_switches():
        message = (
            "mcastd is waiting for this switch's database. "
            "Until then the switch forwards as before, and no join is served."
        )
        yield DoctorFinding(
            "ovsdb", Severity.ERROR, queries.switch_name(switch), message, _how_to_connect(queries, switch)
        )


def failing_peers(faults: Mapping[str, str]) -> Iterator[DoctorFinding]:
    """Yield a finding for each database that can't be read.

    `faults` says for each target, and for each address that has called, why it can't be read.
    """
    for peer, reason in sorted(faults.items()):
        fix = "see that ovsdb-server runs there, and that its remotes match [ovsdb]: ovs-vsctl list manager"
        if peer.startswith("unix:"):
            fix = "see that ovsdb-server runs, and that the daemon's user may write to its socket"
        yield DoctorFinding("ovsdb", Severity.WARNING, None, f"The database at {peer} can't be read: {reason}.", fix)


def unused_bridges(faults: list[str]) -> Iterator[DoctorFinding]:
    for fault in faults:
        fix = vsctl_line("set", "bridge", "BRIDGE", "other_config:datapath-id=SIXTEEN_HEX_DIGITS")
        yield DoctorFinding("datapath-id", Severity.ERROR, None, f"Some rows are not used, since {fault}.", fix)


def _how_to_connect(queries: Queries, switch: SwitchId) -> str:
    managers = own_managers(queries.config)
    if not managers:
        return "list the switch's database in ovsdb.connect, and restart mcastd"
    manager = managers[0]
    is_local = queries.peers().get(switch, "").startswith(("127.", "[::1]"))
    target = str(manager.on_loopback())
    if manager.is_wildcard and not is_local:
        target = str(manager).replace(manager.endpoint.host, "THIS_DAEMON", 1)
    return vsctl_line(*add_manager(target))
