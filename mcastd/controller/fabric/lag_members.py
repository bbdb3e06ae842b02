"""Keeping LAGs up to date with their members, and telling the far end when another member has become the active one."""

from mcastd.controller.events import ActiveMemberChanged, AskHosts, LagProbeReturned
from mcastd.controller.journal import Journal
from mcastd.fabric.events import PortChanged
from mcastd.fabric.lags import Lags
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import PortBase
from mcastd.model.addresses import BROADCAST_MAC, Mac, Vlan
from mcastd.model.frames import ETH_RARP, Frame, encode_frame
from mcastd.model.ports import Port, PortKind
from mcastd.model.scheduler import Events, JobQueue, Priority, Steps, Task
from mcastd.southbound.events import Confirmed
from mcastd.southbound.switches import Switches

_RARP_REQUEST = bytes.fromhex("0001 0800 06 04 0003")


class LagMembers:
    """Owns the announcements of inside hosts that have yet to be sent, and the LAGs that have yet to be queried."""

    def __init__(self, model: Model, lags: Lags, connections: Switches, journal: Journal) -> None:
        self._model = model
        self._lags = lags
        self._connections = connections
        self._journal = journal
        self._announcements = JobQueue()
        self._to_ask: set[Port] = set()  # their active member drops reports until the switch has its new entries

    def tasks(self) -> list[Task]:
        return [self._announcements.task("announce hosts on a LAG", Priority.BACKGROUND)]

    def on_port(self, change: PortChanged, now: float) -> Events:
        old = change.old and change.old.lag
        new = change.new and change.new.lag
        if not (old or new):
            return self._lags.on_port(change)
        if not (new and change.edge_policy):
            self._to_ask.discard(change.port)
        elif not (change.old_edge_policy or new.is_aggregated):
            self._to_ask.add(change.port)
        if old and new and new.is_aggregated and not old.is_aggregated:
            self._journal.info("LAG uses all of its ports", port=self._model.ports.describe(change.port))
        is_in_use = change.edge_policy and change.old_edge_policy
        is_connected = self._model.switches.is_connected(change.port.switch)
        if not (old and new and is_in_use and is_connected) or new.is_aggregated or new.outlets == old.outlets:
            return None
        self._announcements.add(self._announce(change.port))
        return [ActiveMemberChanged(change.port), AskHosts(change.port, None)]

    def on_probe_returned(self, event: LagProbeReturned, now: float) -> Events:
        changes = self._lags.on_reflection(event.port)
        if changes:
            port = self._model.ports.describe(event.port)
            reason = "its ports hear each other, so the far end does not aggregate them"
            self._journal.warn("LAG uses one port", now, port=port, reason=reason)
        return changes

    def on_confirmed(self, event: Confirmed, now: float) -> Events:
        """Query the hosts behind a LAG that has come into use, now that their answers can be heard.

        The inside hosts are announced too, since outside switches may know them by another member.
        """
        if not (self._to_ask and isinstance(event.owner, PortBase)):
            return None
        member = event.owner.port
        lag = self._model.ports.edge_of(member)
        if lag not in self._to_ask or self._model.ports.outlet(lag) != member.number:
            return None
        self._to_ask.remove(lag)
        self._announcements.add(self._announce(lag))
        return [AskHosts(lag, None)]

    def _announce(self, lag: Port) -> Steps:
        """Send a frame from each inside host, as OVS's own bonds do, so that outside switches learn the new way."""
        ports = self._model.ports
        for host in self._model.hosts.all():
            if ports.kind(lag) is not PortKind.EDGE:
                return
            policy = ports.policy(lag)
            is_inside = host.port != lag and self._model.partition.are_joined(host.port.switch, lag.switch)
            if is_inside and policy.carries(host.key.vlan):
                frame = _rarp(host.key.mac, policy.wire_vlan_of(host.key.vlan))
                self._connections.send_packet(lag.switch, [Output(ports.outlet(lag))], frame)
            yield None


def _rarp(mac: Mac, wire_vlan: Vlan) -> bytes:
    return encode_frame(Frame(BROADCAST_MAC, mac, wire_vlan, ETH_RARP, _RARP_REQUEST + 2 * (mac + bytes(4))))
