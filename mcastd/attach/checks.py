"""The checks that only the switch's own machine can make, before a bridge is attached."""

import socket
from collections.abc import Iterator, Mapping

from mcastd.attach import machine
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity, vsctl_line
from mcastd.model.database import BridgeRow
from mcastd.model.words import some
from mcastd.ovsdb.targets import OvsTarget, controller_target

_TIMEOUT = 3.0
_OPENFLOW_13 = 4
_HELLO = 0


def rivals(bridge: BridgeRow, controllers: list[OvsTarget]) -> Iterator[DoctorFinding]:
    others = [row.target for row in bridge.controllers if row.is_primary]
    others = [target for target in others if controller_target(target) not in controllers]
    if others:
        message = (
            f"The bridge has another controller: {some(others)}. If that is a daemon of the same [cluster], name it "
            "with --controller too. Removing it erases the bridge's flows."
        )
        yield DoctorFinding(
            "rival-controller", Severity.ERROR, bridge.name, message, vsctl_line("del-controller", bridge.name)
        )


def reachable(bridge: BridgeRow, target: OvsTarget, is_controller: bool) -> Iterator[DoctorFinding]:
    """Check that the daemon answers at a target, and still will when the bridge carries nothing without it."""
    check = "controller" if is_controller else "ovsdb"
    interface = machine.interface_towards(target.endpoint.host)
    if _depends_on(bridge, interface, machine.read_interfaces()):
        message = f"This machine reaches {target} through {interface}, which will carry nothing until it has done so."
        fix = "run mcastd on this machine, or reach it by an interface that is not on the bridge"
        yield DoctorFinding("in-band", Severity.ERROR, bridge.name, message, fix)
    elif problem := _call(target, expects_hello=is_controller and not target.uses_tls):
        key = "openflow.listen" if is_controller else "ovsdb.listen"
        fix = f"start mcastd, and see that this target is in its {key}"
        yield DoctorFinding(check, Severity.ERROR, bridge.name, f"mcastd does not answer at {target}: {problem}.", fix)
    if target.uses_tls and not machine.vsctl("get-ssl").strip():
        fix = vsctl_line("set-ssl", "KEY", "CERTIFICATE", "CA")
        yield DoctorFinding(check, Severity.ERROR, bridge.name, f"OVS has no certificate to show to {target}.", fix)


def unread_database(bridge: BridgeRow, may_be_read: bool, fix: str) -> DoctorFinding:
    """Judge a bridge whose database the daemon will not read, or only perhaps."""
    ports = bridge.ports.values()
    special = sorted(port.name for port in ports if port.tag or port.trunks is not None or port.bond)
    message = "adopt can't tell whether mcastd reads" if may_be_read else "mcastd would not read"
    message += " this bridge's database."
    if special:
        message += f" Without it, the VLANs and bonds of these ports are ignored: {some(special)}."
    severity = Severity.ERROR if special and not may_be_read else Severity.WARNING
    return DoctorFinding("ovsdb", severity, bridge.name, message, fix)


def own_addresses(bridge: BridgeRow) -> Iterator[DoctorFinding]:
    interfaces = machine.read_interfaces()
    if names := sorted(name for name in machine.interfaces_with_addresses() if _depends_on(bridge, name, interfaces)):
        message = f"This machine has an address on {some(names)}. A login that uses it will depend on mcastd."
        fix = "confirm from a new login, to prove that it still works"
        yield DoctorFinding("own-address", Severity.WARNING, bridge.name, message, fix)


def _depends_on(
    bridge: BridgeRow, name: str | None, interfaces: Mapping[str, machine.KernelInterface], above: tuple[str, ...] = ()
) -> bool:
    """Return whether all that an interface sends crosses the bridge. `above` are those that led to it."""
    if name is None or name in above:
        return False
    if any(port.name == name for port in bridge.ports.values()):
        return True
    interface = interfaces.get(name, machine.KernelInterface())
    below: list[str | None]
    if interface.parent:
        below = [interface.parent]
    elif interface.remote:
        below = [machine.interface_towards(interface.remote)]
    else:
        below = [member for member in interfaces if interfaces[member].master == name]
    return bool(below) and all(_depends_on(bridge, lower, interfaces, (*above, name)) for lower in below)


def _call(target: OvsTarget, expects_hello: bool) -> str | None:
    """Connect to a target, and hang up. Return what went wrong, if anything."""
    try:
        with socket.create_connection(target.endpoint, _TIMEOUT) as connection:
            if expects_hello:
                header = connection.recv(2, socket.MSG_WAITALL)
                if len(header) < 2 or header[0] != _OPENFLOW_13 or header[1] != _HELLO:
                    return "what listens there does not speak OpenFlow 1.3"
    except OSError as error:
        return error.strerror or "no answer"
    return None
