"""Passing other domains' probes through borders that don't forward, so that exactly one domain blocks a ring.

A border stays closed while its broadcast probes come back through another border. Switches flood those probes like any
broadcast, so a ring stays blocked while daemons are away. But two closed borders of one ring would each hide it from
the other, and both would open. So a closed border lets through the probes of closed borders whose domains have a higher
MAC address. The highest then stays closed, and the others open.
"""

from mcastd.controller.events import RingProbeHeard
from mcastd.fabric import lldp
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import encode_frame
from mcastd.model.ports import Port, PortKind
from mcastd.southbound.switches import Switches

_MEMORY = 2.0  # no probe is good for longer
_MAX_REMEMBERED = 4096


class RingProbes:
    """Owns the probes that were passed on a moment ago, so that none goes round for ever."""

    def __init__(self, model: Model, connections: Switches) -> None:
        self._model = model
        self._connections = connections
        self._seen: Deadlines[bytes] = Deadlines()

    def pass_on(self, event: RingProbeHeard, now: float) -> None:
        ports = self._model.ports
        frame = event.frame
        policy = ports.policy(event.port)
        self._seen.pop_due(now)
        if not policy.admits(frame.vlan) or frame.payload in self._seen or len(self._seen) >= _MAX_REMEMBERED:
            return
        vlan = policy.vlan_of(frame.vlan)
        outranks_us = frame.source > self._model.borders.mac and lldp.is_from_station(frame)
        for port in self._model.borders.contacts:
            if ports.policy(port).carries(vlan) and self._needs_help(event.port, port, outranks_us):
                self._seen.set(frame.payload, now + _MEMORY)
                data = encode_frame(frame._replace(vlan=ports.policy(port).wire_vlan_of(vlan)))
                self._connections.requests.send_packet(port.switch, [Output(ports.outlet(port))], data)

    def _needs_help(self, entry: Port, way_out: Port, outranks_us: bool) -> bool:
        """Return whether a probe should pass between two borders, and the switches don't pass it."""
        model = self._model
        ends = entry, way_out
        if entry == way_out or not model.partition.are_joined(entry.switch, way_out.switch):
            return False
        if any(end in model.borders.standbys for end in ends):
            return False
        if all(model.ports.kind(end) is PortKind.EDGE for end in ends):
            return model.settings.unicast_mode in ("drop", "table")
        return outranks_us
