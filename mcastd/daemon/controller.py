"""The whole daemon without its sockets: bytes and the time go in, and each event goes to the part that owns it."""

from collections.abc import Callable
from typing import Protocol

from mcastd.daemon.config import Config
from mcastd.daemon.fabric import Fabric
from mcastd.daemon.failures import Failures
from mcastd.daemon.journal import Journal
from mcastd.daemon.members import Members
from mcastd.daemon.names import Names
from mcastd.daemon.streams import Streams
from mcastd.engine.engine import Engine
from mcastd.engine.jobs import Job, Lane, Result
from mcastd.engine.routes import Routes
from mcastd.engine.tags import Tags
from mcastd.forwarding.describe import describe
from mcastd.forwarding.entries import Meter, Table
from mcastd.model import frames
from mcastd.model.addresses import format_address, is_link_local, is_multicast
from mcastd.model.deadlines import Timed, earliest
from mcastd.model.ports import Port
from mcastd.model.streams import EntryPoint, Stream
from mcastd.southbound import switches
from mcastd.southbound.codec.messages import EchoReply, PacketIn, PortStatus
from mcastd.southbound.connection import Connection, Transport
from mcastd.southbound.lldp import Probes
from mcastd.southbound.reconciler import Reconciler

AT_ONCE = float("-inf")


class _Timed(Timed, Protocol):
    def on_timer(self, now: float) -> None: ...


class Controller:
    """After any call, the caller must call `on_timer` no later than `next_deadline`."""

    def __init__(self, config: Config, probes: Probes, tags: Tags, clock: Callable[[], float]) -> None:
        self.journal = journal = Journal()
        self._reconciler = reconciler = Reconciler()
        self._switches = switches.Switches(reconciler)
        routes, protection = Routes(tags, reconciler.is_confirmed), config.protection
        self.engine = engine = Engine(routes, config.improve.settings(), protection.backups())
        self.fabric = fabric = Fabric(
            Names(config), probes, protection.probe_interval, self._switches, reconciler, engine, journal
        )
        self.streams = Streams(config, fabric, self._switches, reconciler, engine, journal)
        self.members = Members(config.membership.settings(), fabric, journal, self.streams.on_filter)
        self._publisher = self.streams.publisher
        self.failures = Failures(protection.holds(), fabric, engine, self._publisher, journal, clock)
        self._timed: list[_Timed] = [fabric, self.members, self.streams, engine, self._publisher]
        fabric.link_watchers.append(self.failures.on_link)
        fabric.port_watchers += [self.members.on_port, self.streams.on_port]

    @property
    def settled(self) -> bool:
        parts = self._switches, self.engine, self._publisher, self._reconciler, self.fabric.discovery, self.failures
        return not (self.members.busy or self._reconciler.busy) and all(part.settled for part in parts)

    def accept(self, transport: Transport, peer: str, now: float) -> Connection:
        connection, events = self._switches.accept(transport, peer, now)
        self._handle_all(events, now)
        return connection

    def on_data(self, connection: Connection, data: bytes, now: float) -> None:
        for event in self._switches.receive(connection, data, now):
            self._handle(event, now)
        self._work(now)

    def on_closed(self, connection: Connection, reason: str, now: float) -> None:
        self._handle_all(self._switches.drop(connection, reason), now)

    def set_writable(self, connection: Connection, writable: bool) -> None:
        self._switches.set_writable(connection, writable)

    def take_job(self, lane: Lane) -> Job | None:
        """Work for a lane's worker. It must be followed by `on_answer` or `on_worker_lost`."""
        return self.engine.take_job(lane)

    def on_answer(self, lane: Lane, answer: Result | str, now: float) -> None:
        if isinstance(answer, str):
            self.journal.warn("routing failed", now, **self._job_fields(lane), reason=answer)
            self.engine.on_job_failed(lane, False, now)
        else:
            self.engine.on_result(lane, answer, now)
        self._work(now)

    def on_worker_lost(self, lane: Lane, reason: str, now: float) -> None:
        self.journal.warn("worker lost", now, **self._job_fields(lane), reason=f"it {reason}")
        self.engine.on_job_failed(lane, True, now)
        self._work(now)

    def on_timer(self, now: float) -> None:
        for part in self._timed:
            part.on_timer(now)
        self._publisher.publish_routes()
        self._handle_all(self._switches.on_timer(now), now)

    def next_deadline(self) -> float | None:
        if self.members.busy or self.engine.busy or self._reconciler.busy or self.engine.routes.has_changes:
            return AT_ONCE
        return earliest(
            self._switches.next_deadline(),
            self.failures.next_deadline(),
            *[part.next_deadline() for part in self._timed],
        )

    def _job_fields(self, lane: Lane) -> dict[str, str]:
        job = self.engine.job(lane)
        return {"group": format_address(job.stream.group), "routing": job.routing} if job else {}

    def _work(self, now: float) -> None:
        """One short batch, with one write to each switch. Logging comes after the writes."""
        self.members.step(now)
        self._publisher.take_confirmations(now)
        self.failures.step(now)
        self.engine.step(now)
        self._publisher.publish_routes()
        self._reconciler.flush()
        self.failures.record_progress(now)
        self.journal.flush()

    def _handle_all(self, events: list[switches.Event], now: float) -> None:
        for event in events:
            self._handle(event, now)
        self._work(now)

    def _handle(self, event: switches.Event, now: float) -> None:
        match event:
            case switches.Received(switch, PacketIn() as packet):
                self._on_packet(Port(switch, packet.port), packet, now)
            case switches.Received(switch, PortStatus() as status):
                self.fabric.on_port_status(switch, status, now)
                self._publisher.publish_routes()
                self._reconciler.flush()
            case switches.Received(switch, EchoReply()):
                self.fabric.discovery.on_echo(switch)
            case switches.Connected(switch, ports=ports):
                self.fabric.on_connected(event, now)
                self.members.on_connected(switch, [Port(switch, info.number) for info in ports], now)
            case switches.Disconnected(switch, reason):
                self.fabric.on_disconnected(switch, reason, now)
                self.members.router.suspend(switch, now)
            case switches.IdledOut(switch, flow):
                self.streams.on_idle(switch, flow, now)
            case switches.Counted(switch, flow, packets):
                self.streams.on_counter(switch, flow, packets, now)
            case switches.Rejected(peer, reason):
                self.journal.warn("connection dropped", now, peer=peer, reason=reason)
            case switches.Complaint(switch, error, None):
                self.journal.warn("switch reported an error", now, switch=self.fabric.names[switch], error=error.reason)
            case switches.Complaint(switch, error, refusal) if refusal:
                (entry, refusals), name = refusal, self.fabric.names[switch]
                self.journal.warn(
                    "switch refused an entry", now, switch=name, entry=describe(entry), error=error.reason
                )
                if isinstance(entry, Meter):
                    self.fabric.on_meter_refused(switch)
                elif error.table_full:
                    self.failures.on_table_full(switch, entry, refusals, now)

    def _on_packet(self, port: Port, packet: PacketIn, now: float) -> None:
        """Other applications' entries may send packets here too. Those are left alone."""
        try:
            frame = frames.decode_frame(packet.data)
            if frame.eth_type == frames.ETH_LLDP:
                self.fabric.on_lldp(port, frame, now)
            elif frame.eth_type == frames.ETH_IPV4:
                datagram = frames.decode_ipv4(frame.payload)
                group = datagram.destination
                if not is_multicast(group):
                    return
                if datagram.protocol == frames.PROTO_IGMP:
                    self.members.on_igmp(port, frame.vlan, datagram)
                elif packet.table == Table.INGRESS and not is_link_local(group):
                    self.members.on_traffic(frame.vlan, now)
                    stream = Stream(frame.vlan, datagram.source, group)
                    self.streams.on_miss(stream, EntryPoint(port, frame.source), packet.data, now)
        except frames.MalformedError as error:
            self.journal.ignored[str(error)] += 1
            self.journal.warn("packet ignored", now, port=self.fabric.describe(port), reason=str(error))
