"""The checks that need only a bridge's rows. `doctor` runs them in the daemon, and `adopt` on the switch's machine.

Each takes the bridge and the name of its switch.
"""

from collections.abc import Iterator

from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity, vsctl_line
from mcastd.model.database import BridgeRow, PortRow, VlanMode
from mcastd.model.words import some


def in_band(bridge: BridgeRow, switch: str) -> Iterator[DoctorFinding]:
    has_in_band_controller = any(
        controller.is_in_band and controller.target.startswith(("tcp:", "ssl:")) for controller in bridge.controllers
    )
    if not bridge.disables_in_band and (has_in_band_controller or bridge.has_in_band_manager):
        message = "In-band control is on. Its hidden flows flood some ARP packets, and one can circle a ring for ever."
        fix = vsctl_line("set", "bridge", bridge.name, "other_config:disable-in-band=true")
        yield DoctorFinding("in-band", Severity.ERROR, switch, message, fix)


def fail_mode(bridge: BridgeRow, switch: str) -> Iterator[DoctorFinding]:
    if bridge.fail_mode != "secure":
        message = "The fail mode is standalone. Whenever the daemon is away, the bridge floods, and a ring loops."
        yield DoctorFinding(
            "fail-mode", Severity.ERROR, switch, message, vsctl_line("set-fail-mode", bridge.name, "secure")
        )


def spanning_tree(bridge: BridgeRow, switch: str) -> Iterator[DoctorFinding]:
    if bridge.runs_stp or bridge.runs_rstp:
        protocol = "RSTP" if bridge.runs_rstp else "STP"
        message = f"{protocol} is on. It blocks links that mcastd would use, and mcastd prevents loops by itself."
        fix = vsctl_line("set", "bridge", bridge.name, "stp_enable=false", "rstp_enable=false")
        yield DoctorFinding("stp", Severity.ERROR, switch, message, fix)


def protocols(bridge: BridgeRow, switch: str) -> Iterator[DoctorFinding]:
    if not bridge.speaks_openflow13:
        message = "OpenFlow 1.3 is not among the bridge's protocols, so it can't connect."
        fix = vsctl_line("add", "bridge", bridge.name, "protocols", "OpenFlow13")
        yield DoctorFinding("protocols", Severity.ERROR, switch, message, fix)


def rate_limit(bridge: BridgeRow, switch: str) -> Iterator[DoctorFinding]:
    if limits := [controller.rate_limit for controller in bridge.controllers if controller.rate_limit]:
        message = f"OVS sends the daemon at most {min(limits)} packets a second, so it may drop joins and link probes."
        fix = vsctl_line("clear", "controller", bridge.name, "controller_rate_limit")
        if len(bridge.controllers) > 1:  # a bridge's name then stands for none of them
            listing = vsctl_line("--bare", "--columns=controller", "list", "bridge", bridge.name)
            fix = f'for row in $({listing}); do ovs-vsctl clear controller "$row" controller_rate_limit; done'
        yield DoctorFinding("rate-limit", Severity.WARNING, switch, message, fix)


def dot1q_tunnels(bridge: BridgeRow, switch: str) -> Iterator[DoctorFinding]:
    tunnels = [port for port in bridge.ports.values() if port.vlan_mode is VlanMode.DOT1Q_TUNNEL]
    for name in sorted({port.port_name for port in tunnels}):
        message = f"{name} is a dot1q-tunnel port. mcastd serves it as an access port, and drops its tagged frames."
        fix = vsctl_line("set", "port", name, "vlan_mode=access")
        yield DoctorFinding("dot1q-tunnel", Severity.WARNING, switch, message, fix)


def protected_ports(bridge: BridgeRow, switch: str) -> Iterator[DoctorFinding]:
    names = sorted({port.port_name for port in bridge.ports.values() if port.is_protected})
    if len(names) > 1:
        message = f"mcastd does not keep protected ports apart: {some(names)}."
        fix = f"give each a VLAN of its own: {vsctl_line('set', 'port', names[0], 'tag=VLAN')}"
        yield DoctorFinding("protected", Severity.WARNING, switch, message, fix)


def clear_vlans(port: PortRow) -> str:
    """Return the command that makes a port carry every VLAN."""
    return vsctl_line("clear", "port", port.port_name, "tag", "trunks", "vlan_mode")


BRIDGE_CHECKS = in_band, fail_mode, spanning_tree, protocols, rate_limit, dot1q_tunnels, protected_ports


def check_bridge(bridge: BridgeRow, switch: str) -> list[DoctorFinding]:
    return [finding for check in BRIDGE_CHECKS for finding in check(bridge, switch)]
