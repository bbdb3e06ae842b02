"""The whole daemon without its sockets: bytes and the time go in, and each event goes to the part that owns it."""

from collections.abc import Callable
from typing import Protocol

from mcastd.config.sections import Config
from mcastd.controller.admissions import Admissions
from mcastd.controller.bridge import Bridge
from mcastd.controller.drains import Drains
from mcastd.controller.events import Event
from mcastd.controller.fabric import Fabric
from mcastd.controller.failures import Failures
from mcastd.controller.journal import Journal
from mcastd.controller.measurements import Measurements
from mcastd.controller.members import Members
from mcastd.controller.packets import Packets
from mcastd.controller.provisional import Provisional
from mcastd.controller.recovery import Recovery
from mcastd.controller.static_joins import StaticJoins
from mcastd.controller.stored import Stored
from mcastd.controller.streams import Streams
from mcastd.controller.upstream import Upstream
from mcastd.engine.engine import Engine
from mcastd.engine.jobs import Job, Lane, Result
from mcastd.engine.routes import Routes
from mcastd.engine.tags import Tags
from mcastd.fabric.lldp import Probes
from mcastd.forwarding.describe import describe
from mcastd.forwarding.entries import Entry, Meter, Table
from mcastd.forwarding.legacy import read_legacy
from mcastd.model.addresses import format_address
from mcastd.model.deadlines import Timed, earliest
from mcastd.model.ports import Port
from mcastd.southbound import events
from mcastd.southbound.codec.messages import EchoReply, PacketIn, PortCounters, PortStatus
from mcastd.southbound.connection import Connection, Transport
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.roles import Role
from mcastd.southbound.switches import Switches

AT_ONCE = float("-inf")
_BATCHES_A_WRITE = 4  # in a burst of joins, where a write and its barrier cost as much as the join itself


class _Timed(Timed, Protocol):
    def on_timer(self, now: float) -> None: ...


class Controller:
    """After any call, the caller must call `on_timer` no later than `next_deadline`."""

    def __init__(
        self, config: Config, probes: Probes, tags: Tags, clock: Callable[[], float], role: Role = None
    ) -> None:
        self.config = config
        self.role = role
        self.deposed_by: str | None = None  # a switch that has a newer master. The caller must then replace this
        self.fabric: Fabric
        self._has_news = False
        self._unflushed = 0
        self.journal = journal = Journal(lambda port: self.fabric.describe(port))
        self.reconciler = reconciler = Reconciler(config.openflow.first_table)
        self.switches = connections = Switches(
            reconciler, config.openflow.audit_interval, role, frozenset(config.openflow.allowed_dpids)
        )
        routes, groups = Routes(tags, reconciler.is_confirmed, config.unicast.reserve), config.special_groups()
        self.groups = groups
        self.engine = engine = Engine(routes, config.improve.settings(), config.protection.backups())
        self.fabric = fabric = Fabric(config, groups, probes, connections, reconciler, engine, journal)
        self.streams = streams = Streams(config, fabric, connections, reconciler, engine, journal)
        self._publisher = streams.publisher
        self.drains = drains = Drains(fabric, engine, journal)
        self.failures = Failures(config.protection.holds(), fabric, engine, self._publisher, drains, journal, clock)
        self.members = members = Members(config, groups, fabric, journal)
        self.static_joins = static_joins = StaticJoins(groups, fabric, streams.audience, journal)
        self.upstream = upstream = Upstream(groups, fabric, members, streams.audience, reconciler, journal)
        self.bridge = bridge = Bridge(config.unicast, fabric, connections, reconciler, engine, journal)
        self._packets = Packets(groups, fabric, members, streams, upstream, bridge, journal)
        self.measurements = measurements = Measurements(config, fabric, connections, streams, engine)
        self.admissions = admissions = Admissions(fabric, members, streams.audience, engine, journal)
        self.provisional = provisional = Provisional(config.membership.settings(), fabric, members, streams)
        self.recovery = recovery = Recovery(
            config, fabric, connections.readings, reconciler, engine, streams, provisional, upstream, bridge, journal
        )
        self._timed: list[_Timed] = [fabric, measurements, members, upstream, streams, engine, self._publisher, bridge]
        self._timed += [recovery, provisional]

        fabric.link_watchers += [
            part.on_link for part in (self.failures, drains, admissions, measurements, bridge, recovery)
        ]
        fabric.probe_watchers.append(measurements.on_probe)
        streams.end_watchers.append(measurements.on_stream_gone)
        members.leave_watchers.append(admissions.on_leaving)
        fabric.port_watchers += [
            lambda change, now: admissions.on_port(change.port),
            measurements.on_port,
            members.on_port,
            upstream.on_port,
            static_joins.on_port,
            streams.on_port,
            bridge.on_port,
            provisional.on_port,
            recovery.on_port,
        ]
        members.filter_watchers += [streams.on_filter, upstream.on_filter]
        static_joins.filter_watchers += members.filter_watchers
        members.query_watchers.append(upstream.on_query)
        members.stranger_watchers.append(bridge.flood)

    @property
    def settled(self) -> bool:
        parts = self.switches, self.engine, self._publisher, self.reconciler, self.fabric.discovery, self.failures
        others = self.bridge, self.recovery, self.provisional
        return not self._busy and all(part.settled for part in parts) and all(part.settled for part in others)

    @property
    def _busy(self) -> bool:
        parts = self.members, self.streams.audience, self.engine, self.bridge, self.reconciler, self.recovery
        return self.engine.routes.has_changes or self.drains.busy or any(part.busy for part in parts)

    def take_over(self, other: "Controller", now: float) -> None:
        """A restart without the reconnect: the switches are read again, over the other's connections."""
        self.journal.carry_over(other.journal)
        if other.role is self.role and self.config.admits_like(other.config):
            self.members.take_over(other.members)
        self._handle_all(self.switches.take_over(other.switches, now), now)

    def on_stored(self, stored: Stored, now: float) -> None:
        self.static_joins.on_stored(stored, now)
        self.drains.on_stored(stored, now)

    def accept(self, transport: Transport, peer: str, now: float) -> Connection:
        connection, news = self.switches.accept(transport, peer, now)
        self._handle_all(news, now)
        return connection

    def on_data(self, connection: Connection, data: bytes, now: float) -> None:
        """Failovers and repairs are written at once. The rest waits for one `work` for many connections."""
        for event in self.switches.receive(connection, data, now):
            self._handle(event, now)
        self._has_news = True
        if self.engine.has_repairs:
            self.work(now)

    def on_closed(self, connection: Connection, reason: str, now: float) -> None:
        self._handle_all(self.switches.drop(connection, reason), now)

    def set_writable(self, connection: Connection, writable: bool) -> None:
        self.switches.set_writable(connection, writable)

    def take_job(self, lane: Lane) -> Job | None:
        """Work for a lane's worker. It must be followed by `on_answer` or `on_worker_lost`."""
        return self.engine.take_job(lane)

    def on_answer(self, lane: Lane, answer: Result | str, now: float) -> None:
        if isinstance(answer, str):
            self.journal.warn("routing failed", now, **self._job_fields(lane), reason=answer)
            self.engine.on_job_failed(lane, False, now)
        else:
            self.engine.on_result(lane, answer, now)
        self.work(now)

    def on_worker_lost(self, lane: Lane, reason: str, now: float) -> None:
        self.journal.warn("worker lost", now, **self._job_fields(lane), reason=f"it {reason}")
        self.engine.on_job_failed(lane, True, now)
        self.work(now)

    def on_timer(self, now: float) -> None:
        for part in self._timed:
            part.on_timer(now)
        self._publisher.publish_routes()
        self._handle_all(self.switches.on_timer(now), now)

    def next_deadline(self) -> float | None:
        if self._has_news or self._busy or self.switches.busy:
            return AT_ONCE
        return earliest(
            self.switches.next_deadline(),
            self.failures.next_deadline(),
            *[part.next_deadline() for part in self._timed],
        )

    def describe(self, entry: Entry) -> str:
        """As the switch would show it."""
        return describe(entry if isinstance(entry, Meter) else entry.shifted(self.reconciler.first_table))

    def _on_connected(self, event: events.Connected, now: float) -> None:
        switch = event.switch
        legacy = None if switch in self.fabric.switches else read_legacy(event.flows)
        if legacy:
            self.recovery.keep(switch, legacy)
        self.fabric.on_connected(event, legacy.kinds if legacy else {}, now)
        self.members.on_connected(switch, now)
        self.upstream.routers.renew(switch, now)
        self.measurements.on_connected(switch, now)
        for info in event.ports:
            self.admissions.on_port(Port(switch, info.number))
        self._publisher.renew_policers(switch, now)
        if legacy:
            self.recovery.inherit(switch, legacy, event.meters, now)

    def _job_fields(self, lane: Lane) -> dict[str, str]:
        job = self.engine.job(lane)
        return {"group": format_address(job.stream.group), "routing": job.routing} if job else {}

    def work(self, now: float) -> None:
        """One short batch, with one write to each switch. Logging comes after the writes."""
        self._has_news = False
        for event in self.switches.step(now):
            self._handle(event, now)
        self.admissions.step(now)
        self.recovery.step(now)
        self.members.step(now)
        self.streams.step()
        for owner in self.reconciler.take_confirmed():
            self._publisher.on_confirmed(owner, now)
            self.bridge.on_confirmed(owner, now)
        self._publisher.release_streams()
        self.failures.step(now)
        self.engine.step(now)
        self._publisher.publish_routes()
        self.bridge.step(now)
        self._unflushed = (self._unflushed + 1) % _BATCHES_A_WRITE if self.engine.in_burst else 0
        if not self._unflushed:
            self.reconciler.flush()
        self.failures.record_progress(now)
        self.admissions.record(now)
        self.journal.flush()

    def _handle_all(self, news: list[events.Event], now: float) -> None:
        for event in news:
            self._handle(event, now)
        self.work(now)

    def _handle(self, event: events.Event, now: float) -> None:
        match event:
            case events.Received(switch, PacketIn() as packet):
                self._packets.on_packet(Port(switch, packet.port), packet, now)
            case events.Received(switch, PortStatus() as status):
                self.fabric.on_port_status(switch, status, now)
                self._publisher.publish_routes()
                self.reconciler.flush()
                self.admissions.on_port(Port(switch, status.port.number))
            case events.Received(switch, EchoReply(None)):
                self.fabric.discovery.on_echo(switch)
            case events.Received(switch, EchoReply(float(sent))):
                self.measurements.on_echo(switch, sent, now)
            case events.Received(switch, PortCounters(octets)):
                self.measurements.on_port_counters(switch, octets, now)
            case events.Connected():
                self._on_connected(event, now)
            case events.Deposed(switch):
                self.deposed_by = self.fabric.names[switch]
            case events.Drifted(switch, changes):
                first = next(entry for entry in changes[0][1:] if entry)
                fields = {"switch": self.fabric.names[switch], "entries": len(changes), "first": self.describe(first)}
                self.journal.events.add(Event("repaired", now, fields))
                self.journal.warn("entries repaired", now, "warning", **fields)
            case events.Disconnected(switch, reason, unconfirmed):
                self.fabric.on_disconnected(switch, reason, now)
                self._publisher.withdraw(switch, unconfirmed, now)
                self.members.on_disconnected(switch, now)
                self.measurements.on_disconnected(switch)
            case events.IdledOut(switch, flow):
                (self.bridge if flow.table == Table.LEARN else self.streams).on_idle(switch, flow, now)
            case events.Counted(switch, counters):
                self.measurements.on_flow_counters(switch, counters, now)
            case events.Rejected(peer, reason):
                self.journal.warn("connection dropped", now, peer=peer, reason=reason)
            case events.OpenFlowError(switch, error, None):
                self.journal.warn("switch reported an error", now, switch=self.fabric.names[switch], error=error.reason)
            case events.OpenFlowError(switch, error, refusal) if refusal:
                (entry, refusals), name = refusal, self.fabric.names[switch]
                self.journal.warn(
                    "switch refused an entry",
                    now,
                    switch=name,
                    entry=self.describe(entry),
                    error=error.reason,
                )
                if isinstance(entry, Meter):
                    self.fabric.on_meter_refused(switch, entry)
                    self._publisher.renew_policers(switch, now)
                elif error.table_full:
                    self.failures.on_table_full(switch, entry, refusals, now)
