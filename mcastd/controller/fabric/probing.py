"""Sending discovery's probes, and giving it those that arrive."""

from itertools import islice

from mcastd.controller.events import ForeignProbeHeard, HostMoved, LldpHeard, ProbeTimed, SwitchBehindPort
from mcastd.controller.journal import Journal
from mcastd.fabric import lldp
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import PortChanged, SendProbe, SwitchReady
from mcastd.fabric.link_table import LinkTable
from mcastd.fabric.lldp import Probe, Probes, Reach
from mcastd.fabric.port_table import PortTable
from mcastd.forwarding.entries import Output
from mcastd.model.addresses import Vlan
from mcastd.model.frames import MalformedError, with_vlan
from mcastd.model.ports import Port, source_mac
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.southbound.events import EchoAnswered
from mcastd.southbound.switches import Switches

_PROBED_VLANS = 4  # of those that a port is limited to. A loop in another shows as hosts that move


class Probing:
    """Owns the VLAN on which each port was last suspected of a loop, so that it is probed there too."""

    def __init__(
        self,
        ports: PortTable,
        links: LinkTable,
        discovery: Discovery,
        probes: Probes,
        connections: Switches,
        journal: Journal,
    ) -> None:
        self._ports = ports
        self._links = links
        self._discovery = discovery
        self._probes = probes
        self._connections = connections
        self._journal = journal
        self._loop_vlans: dict[Port, Vlan] = {}

    def tasks(self) -> list[Task]:
        return [Task("probe ports", Priority.TIMER, self._discovery.next_deadline, self._probe_some, routine=True)]

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._discovery.on_connected(event.switch, now)

    def on_echo(self, event: EchoAnswered, now: float) -> None:
        if event.sent is None:
            self._discovery.on_echo(event.switch)

    def on_port(self, change: PortChanged, now: float) -> None:
        if change.new is None:
            self._loop_vlans.pop(change.port, None)

    def on_host_moved(self, event: HostMoved, now: float) -> None:
        self._loop_vlans[event.port] = event.wire_vlan or None
        self._discovery.probe_soon(event.port, now)

    def on_lldp(self, event: LldpHeard, now: float) -> Events:
        port = event.port
        try:
            probe = self._probes.decode(event.frame)
        except MalformedError as error:
            self._journal.ignore(port, str(error), now)
            return [ForeignProbeHeard(port, event.frame)]
        if probe is None:
            self._journal.count_ignored(port, "another device's LLDP")
            return None if lldp.is_from_station(event.frame) else [SwitchBehindPort(port)]
        if not self._discovery.is_fresh(port, probe, now):
            self._journal.count_ignored(port, "stale probe")
            return None
        if probe.reach is Reach.BROADCAST:
            if not self._ports.policy(port).admits(event.frame.vlan):
                return None
            self._loop_vlans[port] = event.frame.vlan
        events = self._discovery.on_probe(port, probe, now)
        if probe.reach is Reach.NEIGHBOUR and (link := self._links.leaving(probe.origin)) and port in link.ends():
            events.append(ProbeTimed(link, probe.sent))
        return events

    def send(self, event: SendProbe, now: float) -> None:
        port = event.port
        frame = self._probes.encode(Probe(port, now, event.reach), source_mac(port, self._ports[port].info))
        wire_vlans = self._broadcast_vlans(port) if event.reach is Reach.BROADCAST else {None}
        for wire_vlan in wire_vlans:
            self._connections.send_packet(port.switch, [Output(port.number)], with_vlan(frame, None, wire_vlan))
        if event.reach is Reach.AND_BACK:
            self._connections.send_echo(port.switch)

    def _probe_some(self, now: float) -> Events:
        """Send the probes that are due, in one write to each switch, and return whatever else was found."""
        others = []
        with self._connections.one_write():
            for event in self._discovery.on_timer(now):
                if isinstance(event, SendProbe):
                    self.send(event, now)
                else:
                    others.append(event)
        return others

    def _broadcast_vlans(self, port: Port) -> set[Vlan]:
        policy = self._ports.policy(port)
        wire_vlans = set(map(policy.wire_vlan_of, islice(policy.limited_to or [None], _PROBED_VLANS)))
        if port in self._loop_vlans and policy.admits(self._loop_vlans[port]):
            wire_vlans.add(self._loop_vlans[port])
        return wire_vlans
