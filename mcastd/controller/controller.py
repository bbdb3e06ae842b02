"""The whole daemon without its sockets: bytes and the time go in, and bytes come out through the connections."""

from collections.abc import Callable

from mcastd.config.compiled import CompiledConfig
from mcastd.controller import wiring
from mcastd.controller.alarms.checker import AlarmChecker
from mcastd.controller.components import Components
from mcastd.controller.dispatcher import Dispatcher
from mcastd.controller.fabric.drains import set_drains
from mcastd.controller.queries import Queries
from mcastd.controller.reconfiguration import Reconfiguration
from mcastd.controller.stored import Stored
from mcastd.controller.task_order import tasks_in_order
from mcastd.engine.jobs import Job, Lane, Result
from mcastd.fabric.channel_table import ChannelOrigin
from mcastd.fabric.inventory import Inventory
from mcastd.fabric.lldp import Probes
from mcastd.model.addresses import format_address
from mcastd.model.channels import Registered
from mcastd.model.database import BridgeRow, DatabaseProgress
from mcastd.model.ports import SwitchId
from mcastd.model.scheduler import Events, Scheduler
from mcastd.model.topology import Link
from mcastd.southbound.announcements import Identity
from mcastd.southbound.connection import Connection, Transport
from mcastd.southbound.events import Deposed, Rejected
from mcastd.southbound.roles import Role


class Controller:
    """Takes every input of the daemon. After any call, the caller must call `work` no later than `next_deadline`."""

    def __init__(
        self,
        config: CompiledConfig,
        probes: Probes,
        first_tag: int,
        clock: Callable[[], float],
        identity: Identity,
        role: Role = None,
    ) -> None:
        """`first_tag` should be random. `clock` is read only to measure how long things take."""
        self.role = role
        self.deposed_by: str | None = None  # a switch that has a newer master. The caller must then replace this
        self._components = components = Components(config, probes, first_tag, clock, identity, role)
        self._reconfiguration = Reconfiguration(components, config)
        dispatcher = Dispatcher(components.journal.on_error)
        checker = AlarmChecker(components.alarms, components.journal)
        wiring.connect(components, self._reconfiguration, checker, dispatcher)
        dispatcher.on(Deposed, self._on_deposed)
        self._dispatch = dispatcher.dispatch
        tasks = tasks_in_order(components, self._reconfiguration, checker)
        self._scheduler = Scheduler(tasks, clock, dispatcher.dispatch, components.journal.on_error)
        self.queries = checker.queries = Queries(components, self._reconfiguration, self._scheduler, role)

    @property
    def wanted_role(self) -> Role:
        """The role that other daemons leave this one. If it is not `role`, the caller must replace the controller."""
        return self._components.rivals.wanted_role

    # Time

    def next_deadline(self) -> float | None:
        return self._scheduler.next_deadline()

    def work(self, now: float) -> None:
        """Take one short turn."""
        if self.wanted_role is self.role:
            self._scheduler.run(now)

    # Switches

    def accept(self, transport: Transport, peer: str, now: float) -> Connection:
        connection, events = self._components.connections.accept(transport, peer, now)
        self._handle(events, now)
        return connection

    def on_data(self, connection: Connection, data: bytes, now: float) -> None:
        """Read from a switch. Failovers and repairs are written at once, and the rest waits for the next turn."""
        self._handle(self._components.connections.receive(connection, data, now), now)

    def on_closed(self, connection: Connection, reason: str, now: float) -> None:
        self._handle(self._components.connections.drop(connection, reason), now)

    def on_refused(self, peer: str, reason: str, now: float) -> None:
        """Log a peer that was turned away before it had a connection."""
        self._handle([Rejected(peer, reason)], now)

    def set_writable(self, connection: Connection, writable: bool) -> None:
        self._components.connections.set_writable(connection, writable)

    def take_over(self, other: "Controller", now: float) -> None:
        """Go on with the connections of a controller that had another role. That is a restart without the reconnect."""
        self._components.journal.carry_over(other._components.journal)
        connections = other._components.connections.give_up_connections()
        self._handle(self._components.connections.take_connections(connections, now), now)

    # Databases

    def on_bridge(self, bridge: BridgeRow, now: float) -> None:
        """Take all that a database now says of a bridge, or said to an earlier run. That holds until the next call."""
        self._handle(self._components.row_updates.on_bridge(bridge, now), now)
        self._components.mtu_probing.on_bridge(bridge.switch)

    def on_database_progress(self, progress: DatabaseProgress, now: float) -> None:
        """Take how far the connections to databases have come. Give the rows that one has sent first."""
        self._handle(self._components.row_updates.on_progress(progress, now), now)

    def forget_bridge(self, switch: SwitchId) -> None:
        """Drop the rows of a bridge whose switch is not known."""
        self._components.model.switches.forget_bridge(switch)

    # Operators

    def reconfigure(self, config: CompiledConfig) -> None:
        """Begin to apply a new config. `queries.is_reconfiguring` says when that is over."""
        self._reconfiguration.start(config)

    def on_stored(self, stored: Stored, now: float) -> None:
        components = self._components
        set_drains(stored.drains, components.model, components.journal, now)
        self._dispatch(components.static_joins.on_stored(stored.joins, now), now)
        components.channels.set_lineup(ChannelOrigin.BOOKED, stored.channels)

    def on_registered(self, registered: Registered, now: float) -> None:
        """Take all that an NMOS registry now says. That holds until the next call."""
        self._components.channels.set_lineup(ChannelOrigin.NMOS, registered.channels)
        self._components.nmos_interfaces.on_registered(registered, now)

    def remember(self, inventory: Inventory, now: float) -> None:
        """List the switches and links that an earlier run knew. Call this before any switch connects."""
        self._dispatch(self._components.absences.remember(inventory, now), now)

    def forget_switch(self, switch: SwitchId) -> None:
        """Begin to forget a switch that is not connected, with its links."""
        self._components.absences.forget_switch(switch)

    def forget_link(self, link: Link, now: float) -> None:
        """Forget a link that is down."""
        self._handle(self._components.absences.forget_link(link, now), now)

    # Workers

    def take_job(self, lane: Lane) -> Job | None:
        """Return work for a lane's worker. It must be followed by `on_answer` or `on_worker_lost`."""
        return self._components.engine.take_job(lane)

    def on_answer(self, lane: Lane, answer: Result | str, now: float) -> None:
        """Take a job's result, or the reason why it has none."""
        if isinstance(answer, str):
            self._on_job_failed(lane, "routing failed", answer, now, worker_lost=False)
        else:
            self._handle(self._components.engine.on_result(lane, answer, now), now)

    def on_worker_lost(self, lane: Lane, reason: str, now: float) -> None:
        self._on_job_failed(lane, "worker lost", f"it {reason}", now, worker_lost=True)

    def _on_job_failed(self, lane: Lane, what: str, reason: str, now: float, worker_lost: bool) -> None:
        job = self._components.engine.running_job(lane)
        about = {"group": format_address(job.stream.group), "routing": job.routing} if job else {}
        self._components.journal.warn(what, now, "warning", **about, reason=reason)
        self._components.engine.on_job_failed(lane, worker_lost, now)

    def _on_deposed(self, event: Deposed, now: float) -> None:
        self.deposed_by = self._components.model.switches.name(event.switch)

    def _handle(self, events: Events, now: float) -> None:
        self._dispatch(events or (), now)
        self._scheduler.run_urgent(now)
