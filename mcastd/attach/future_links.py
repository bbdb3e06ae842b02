"""The check of patch ports and tunnels that have VLANs, which they would lose as links between two managed bridges."""

from collections.abc import Iterator

from mcastd.attach.machine import Database
from mcastd.diagnostics.doctor.bridges import clear_vlans
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.model.database import BridgeRow, PortRow
from mcastd.ovsdb.targets import OvsTarget, controller_target

_TUNNELS = "vxlan", "geneve", "gre", "ip6gre", "stt"
_ADVICE = 'To keep its VLANs, give both ends kind = "edge" and their access or vlans in a [[port]] first.'


def links_with_vlans(database: Database, bridge: BridgeRow, controllers: list[OvsTarget]) -> Iterator[DoctorFinding]:
    """Yield an error for each such patch port.

    A tunnel's far end can't be seen from here, so that is only a warning.
    """
    peers = {cells.text("name"): cells.mapping("options").get("peer") for cells in database.cells("Interface").values()}
    managed = _managed_ports(database, controllers)
    for port in sorted(bridge.ports.values(), key=lambda port: port.name):
        peer = managed.get(peers.get(port.name) or "")
        if port.type == "patch" and peer:
            for end in (port, peer):
                if end.has_vlans:
                    message = f"{end.name} has VLANs in OVS, but as a link would carry every VLAN. {_ADVICE}"
                    yield DoctorFinding("link-vlans", Severity.ERROR, bridge.name, message, clear_vlans(end))
        elif port.type in _TUNNELS and port.has_vlans:
            message = f"{port.name} will carry every VLAN if mcastd also manages its far end. {_ADVICE}"
            yield DoctorFinding("link-vlans", Severity.WARNING, bridge.name, message, clear_vlans(port))


def _managed_ports(database: Database, controllers: list[OvsTarget]) -> dict[str, PortRow]:
    """Return, by name, the ports of the bridges that call one of these controllers."""
    ports: dict[str, PortRow] = {}
    for uuid in database.cells("Bridge"):
        is_managed = any(controller_target(target) in controllers for target in database.controllers(uuid).values())
        if is_managed and (bridge := database.bridge(uuid)):
            ports |= {port.name: port for port in bridge.ports.values()}
    return ports
