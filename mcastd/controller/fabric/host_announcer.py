"""Sending a frame from each inside host out of an edge, as OVS's bonds do, so that outside switches learn the way."""

from mcastd.controller.events import AnnounceHosts
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.model.addresses import BROADCAST_MAC, Mac, Vlan
from mcastd.model.frames import ETH_RARP, Frame, encode_frame
from mcastd.model.ports import Port, PortKind
from mcastd.model.scheduler import JobQueue, Priority, Steps, Task
from mcastd.model.streams import UNKNOWN_MAC
from mcastd.southbound.switches import Switches

_RARP_REQUEST = bytes.fromhex("0001 0800 06 04 0003")


class HostAnnouncer:
    """Owns the announcements that have yet to be sent."""

    def __init__(self, model: Model, connections: Switches) -> None:
        self._model = model
        self._connections = connections
        self._jobs = JobQueue()

    def tasks(self) -> list[Task]:
        return [self._jobs.task("announce inside hosts", Priority.BACKGROUND)]

    def on_wanted(self, event: AnnounceHosts, now: float) -> None:
        self._jobs.add(self._announce(event.port))

    def _announce(self, edge: Port) -> Steps:
        ports = self._model.ports
        for port, vlan, mac in self._hosts(edge):
            if ports.kind(edge) is not PortKind.EDGE:
                return
            policy = ports.policy(edge)
            is_inside = port != edge and self._model.partition.are_joined(port.switch, edge.switch)
            if is_inside and policy.carries(vlan):
                frame = _rarp(mac, policy.wire_vlan_of(vlan))
                self._connections.requests.send_packet(edge.switch, [Output(ports.outlet(edge))], frame)
            yield None

    def _hosts(self, edge: Port) -> list[tuple[Port, Vlan, Mac]]:
        """Return the hosts. On a border the senders of streams come first, since a RARP moves their streams at once."""
        entries = self._model.sources.entries if edge in self._model.borders else {}
        senders = [(entry.port, s.vlan, entry.mac) for s, entry in entries.items() if entry.mac != UNKNOWN_MAC]
        hosts = [(host.port, host.key.vlan, host.key.mac) for host in self._model.hosts.all()]
        return list(dict.fromkeys(senders + hosts))


def _rarp(mac: Mac, wire_vlan: Vlan) -> bytes:
    return encode_frame(Frame(BROADCAST_MAC, mac, wire_vlan, ETH_RARP, _RARP_REQUEST + 2 * (mac + bytes(4))))
