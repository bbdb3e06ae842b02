"""Setting up a switch that has connected. Nothing is written to it until the model shows all that it holds."""

from mcastd.controller.events import SwitchArriving, SwitchReleased
from mcastd.controller.fabric.port_updates import PortUpdates
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.controller.recovery.recovery import Recovery
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import Cause, SwitchReady
from mcastd.fabric.lags import Lags
from mcastd.forwarding.model import Model
from mcastd.forwarding.port_meters import is_port_meter
from mcastd.forwarding.readback import Found
from mcastd.forwarding.schema import LAYOUT
from mcastd.forwarding.streams import policer
from mcastd.model.ports import LOCAL_PORT, Port, format_dpid
from mcastd.model.scheduler import JobQueue, Steps
from mcastd.southbound.events import Disconnected, SwitchDumped
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_FLOWS_AT_ONCE = 500


class SwitchSetup:
    """Sets switches up, one after the other. A set-up runs to its end even if the connection closes meanwhile."""

    def __init__(
        self,
        model: Model,
        jobs: JobQueue,
        discovery: Discovery,
        lags: Lags,
        port_updates: PortUpdates,
        recovery: Recovery,
        connections: Switches,
        reconciler: Reconciler,
        journal: Journal,
    ) -> None:
        self._model = model
        self._jobs = jobs
        self._discovery = discovery
        self._lags = lags
        self._port_updates = port_updates
        self._recovery = recovery
        self._connections = connections
        self._reconciler = reconciler
        self._journal = journal
        self._bandwidths: set[int] = set()

    def configure(self, bandwidths: set[int]) -> None:
        """Take the bandwidths of the config's profiles."""
        self._bandwidths = bandwidths

    def on_released(self, event: SwitchReleased, now: float) -> None:
        self._jobs.add(self._set_up_or_drop(event.dumped))

    def _set_up_or_drop(self, dumped: SwitchDumped) -> Steps:
        """A connection whose set-up has failed is dropped, so that the switch tries again."""
        try:
            if not dumped.connection.closed:
                yield from self._set_up(dumped)
        except Exception:
            yield self._connections.drop(dumped.connection, "mcastd failed to set it up")
            raise

    def _set_up(self, dumped: SwitchDumped) -> Steps:
        switch = dumped.switch
        switches = self._model.switches
        is_first = not switches.is_managed(switch)
        found = Found()
        if is_first:
            yield from self._read_entries(dumped, found)
        own_name = next((info.name for info in dumped.ports if info.number == LOCAL_PORT), "")
        connection = dumped.connection
        switches.manage(switch, own_name, connection.max_meter, connection.can_police, connection.meters_count_packets)
        yield [SwitchArriving(switch)]
        yield from self._sync_ports(dumped, found)
        if is_first:
            found.meters = {meter.id: meter for meter in dumped.dump.meters}
            found.groups = dumped.dump.groups
            self._reconciler.tables(switch).expect(found.unclaimed)
            yield from self._recovery.load(switch, found, self._jobs.now)
        while not is_first and self._model.engine.has_repairs:  # a tree may still name a port that is now a host's
            yield None
        yield from self._reconciler.compute_marked()
        if dumped.connection.closed:
            yield [Disconnected(switch, "its connection closed while it was being set up", [])]
        else:
            yield self._attach(dumped, is_first)

    def _read_entries(self, dumped: SwitchDumped, found: Found) -> Steps:
        if dumped.dump.layouts - {LAYOUT}:
            reason = "a newer mcastd wrote them, so they are replaced and their streams are learnt afresh"
            self._journal.warn("entries not recovered", self._jobs.now, dpid=format_dpid(dumped.switch), reason=reason)
            return
        flows = dumped.dump.flows
        for start in range(0, len(flows), _FLOWS_AT_ONCE):
            for flow in flows[start : start + _FLOWS_AT_ONCE]:
                found.add(flow)
            yield None

    def _sync_ports(self, dumped: SwitchDumped, found: Found) -> Steps:
        """Make the table show the listed ports. Those that were in use come first, in case there are too many."""
        switch = dumped.switch
        ports = self._model.ports
        links = self._model.links
        self._port_updates.forget_switch(switch)
        self._discovery.on_ports_listed(switch, dumped.ports)
        listed = {info.number: info for info in dumped.ports}
        self._lags.recover(switch, found.standbys)
        for port in ports.real_ports(switch):
            if port.number not in listed or listed[port.number].name != ports[port].info.name:
                yield self._discovery.delete_port(port, self._jobs.now)
            else:  # the switch itself may have another name now
                yield self._discovery.update_policy(port, self._jobs.now, listed[port.number])
        for info in sorted(dumped.ports, key=lambda info: info.number not in found.kinds):
            yield self._port_updates.apply(switch, info, self._jobs.now, found.kind_of(info.number))
        for number in list(ports.lags(switch)):
            yield self._lags.derive(Port(switch, number))
        self._lags.end_recovery(switch)
        for link in links.of_switch(switch):
            end = Port(switch, link.tail_port if link.tail == switch else link.head_port)
            if link in links:
                yield links.describe(link) if end in ports else links.remove(link, Cause.DELETED, self._jobs.now)

    def _attach(self, dumped: SwitchDumped, is_first: bool) -> list[object]:
        switch = dumped.switch
        now = self._jobs.now
        peer = dumped.connection.peer
        name = self._model.switches.name(switch)
        self._model.switches.on_connected(switch, peer)
        self._model.links.derive_again()
        if is_first:
            self._journal.info("switch connected", switch=name, dpid=format_dpid(switch), peer=peer)
        else:
            self._journal.warn("switch reconnected", now, "info", switch=name, peer=peer)
        self._journal.history.add(Notice("switch-connected", now, {"switch": name}))
        deferred = self._connections.attach(dumped, self._own_meters(dumped), now)
        return [SwitchReady(switch), *deferred]

    def _own_meters(self, dumped: SwitchDumped) -> list[int]:
        """Return the IDs of the meters that mcastd has written. They have no cookie, so their rates must tell."""
        settings = self._model.settings
        bandwidths = self._bandwidths | self._model.channels.bandwidths()
        rates = {policer(0, bandwidth, settings.headroom, settings.burst) for bandwidth in bandwidths}
        return [
            meter.id
            for meter in dumped.dump.meters
            if is_port_meter(meter, dumped.connection.max_meter) or meter._replace(id=0) in rates
        ]
