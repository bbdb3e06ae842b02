"""Sending discovery's probes, and giving it those that arrive."""

from mcastd.controller.events import (
    BroadcastProbeHeard,
    ForeignProbeHeard,
    LldpHeard,
    ProbeTimed,
    SwitchBehindPort,
    TunnelFrameHeard,
)
from mcastd.controller.fabric.segment_finder import SegmentFinder
from mcastd.controller.journal import Journal
from mcastd.fabric import lldp
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import SendProbe, SwitchReady
from mcastd.fabric.keepalives import SendKeepalive
from mcastd.fabric.lags import Lags
from mcastd.fabric.link_table import LinkTable
from mcastd.fabric.lldp import Probe, ProbeReach, Probes
from mcastd.fabric.port_table import PortTable
from mcastd.forwarding.entries import Output
from mcastd.model.addresses import Mac
from mcastd.model.frames import MalformedError, with_vlan
from mcastd.model.ports import Port, PortKind, own_mac
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.southbound.events import EchoAnswered
from mcastd.southbound.switches import Switches


class Probing:
    """Turns requests for probes into frames, and frames into probes. It keeps no state."""

    def __init__(
        self,
        ports: PortTable,
        links: LinkTable,
        discovery: Discovery,
        segment_finder: SegmentFinder,
        lags: Lags,
        probes: Probes,
        border_mac: Mac,
        connections: Switches,
        journal: Journal,
    ) -> None:
        self._ports = ports
        self._links = links
        self._discovery = discovery
        self._segment_finder = segment_finder
        self._lags = lags
        self._probes = probes
        self._border_mac = border_mac
        self._connections = connections
        self._journal = journal

    def tasks(self) -> list[Task]:
        return [Task("probe ports", Priority.TIMER, self._discovery.next_deadline, self._probe_some, routine=True)]

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._discovery.on_connected(event.switch, now)

    def on_echo(self, event: EchoAnswered, now: float) -> None:
        if event.sent is None:
            self._discovery.on_echo(event.switch)

    def on_lldp(self, event: LldpHeard, now: float) -> Events:
        port = event.port
        try:
            probe = self._probes.decode(event.frame)
        except MalformedError as error:
            if self._is_border(port):  # the neighbour has a key of its own
                return None
            self._journal.ignore(port, str(error), now)
            return [ForeignProbeHeard(port, event.frame)]
        if probe is None:
            self._journal.count_ignored(port, "another device's LLDP")
            return None if lldp.is_from_station(event.frame) else [SwitchBehindPort(port)]
        if not self._discovery.is_fresh(port, probe, now):
            self._journal.count_ignored(port, "stale probe")
            return None
        if probe.reach is ProbeReach.BROADCAST:
            if self._is_border(probe.origin) != (event.frame.source == self._border_mac):
                return None  # it is of a domain that was given the same key, and has a switch with the same ID
            return [BroadcastProbeHeard(port, event.frame.vlan, probe.origin, probe.vlan)]
        if self._is_border(port):  # it never becomes a trunk
            return None
        events = self._discovery.on_probe(port, probe, now)
        if probe.reach is ProbeReach.NEIGHBOUR and (link := self._links.leaving(probe.origin)) and port in link.ends():
            events.append(ProbeTimed(link, probe.sent))
        return events

    def on_tunnel_frame(self, event: TunnelFrameHeard, now: float) -> None:
        self._discovery.on_tunnel_frame(event.port, now)

    def send(self, event: SendProbe, now: float) -> Events:
        """Send a probe from mcastd's own address.

        The bridge often has a NIC's address. From an unused port, that would draw the machine's own traffic there.
        """
        port = event.port
        for vlan in self._segment_finder.start_probe(port, now) if event.reach is ProbeReach.BROADCAST else [None]:
            frame = self._encode(Probe(port, now, event.reach, vlan))
            if vlan is not None:
                frame = with_vlan(frame, None, self._ports.policy(self._ports.edge_of(port)).wire_vlan_of(vlan))
            self._connections.requests.send_packet(port.switch, [Output(port.number)], frame)
        if event.reach is ProbeReach.AND_BACK:
            self._connections.requests.send_echo(port.switch)
        return self._lags.on_probe_sent(port, now) if event.reach is ProbeReach.BROADCAST else None

    def _send_keepalive(self, event: SendKeepalive, now: float) -> None:
        connection = self._connections.of(event.switch)
        if connection is None:
            return
        frame = self._probes.encode_keepalive(event.switch, event.block, now)
        connection.expect_frame(lldp.bounced(frame), event.unanswered)
        for number in sorted(event.unanswered):
            self._connections.requests.send_packet(event.switch, [Output(number)], frame)

    def _is_border(self, port: Port) -> bool:
        return self._ports.policy(self._ports.edge_of(port)).is_border

    def _encode(self, probe: Probe) -> bytes:
        """Make a probe's frame. A border's broadcast comes from the domain's address, so that neighbours flood it."""
        if probe.reach is ProbeReach.BROADCAST and self._is_border(probe.origin):
            forwards = self._ports.kind(self._ports.edge_of(probe.origin)) is PortKind.EDGE
            return self._probes.encode(probe, self._border_mac, lldp.capabilities(forwards))
        return self._probes.encode(probe, own_mac(probe.origin))

    def _probe_some(self, now: float) -> Events:
        """Send the probes that are due, in one write to each switch, and return whatever else was found."""
        others: list[object] = []
        with self._connections.requests.one_write():
            for event in self._discovery.on_timer(now):
                if isinstance(event, SendProbe):
                    others += self.send(event, now) or ()
                elif isinstance(event, SendKeepalive):
                    self._send_keepalive(event, now)
                else:
                    others.append(event)
        return others
