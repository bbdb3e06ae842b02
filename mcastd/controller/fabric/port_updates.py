"""What the switches report of their ports, passed to discovery one port at a time."""

from collections import deque

from mcastd.controller.journal import Journal
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import PortChanged
from mcastd.fabric.link_table import LinkTable
from mcastd.fabric.port_table import MAX_PORTS, PortTable
from mcastd.fabric.switch_table import SwitchTable
from mcastd.model.ports import Port, PortInfo, PortKind, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task
from mcastd.southbound.codec.messages import PortStatus
from mcastd.southbound.events import PortReported

_MAX_PENDING = 64  # reports about one port. Older ones are dropped


class PortUpdates:
    """Owns the reports that wait, in order for each port, and the ports that are refused because there are too many."""

    def __init__(
        self, switches: SwitchTable, ports: PortTable, links: LinkTable, discovery: Discovery, journal: Journal
    ) -> None:
        self._switches = switches
        self._ports = ports
        self._links = links
        self._discovery = discovery
        self._journal = journal
        self._pending: dict[Port, deque[PortStatus]] = {}
        self._turns: KeyQueue[Port] = KeyQueue()
        self._refused: dict[SwitchId, dict[int, PortInfo]] = {}

    def tasks(self) -> list[Task]:
        return [queue_task("update a port", Priority.SERVICE, self._turns, self._apply_next)]

    def has_pending(self, port: Port) -> bool:
        return port in self._pending

    def on_reported(self, event: PortReported, now: float) -> Events:
        """Queue a report, unless it may be that of a link's failure."""
        port = Port(event.switch, event.status.port.number)
        self._queue(port, event.status)
        return self._apply_next(port, now) if self._links.leaving(port) else None

    def on_port(self, change: PortChanged, now: float) -> None:
        port = change.port
        if change.new is None:
            self._journal.forget(port)
            if refused := self._refused.get(port.switch):
                number, info = refused.popitem()
                self._queue(Port(port.switch, number), PortStatus(info, deleted=False))

    def forget_switch(self, switch: SwitchId) -> None:
        """Drop what a switch's last connection said, since its ports are about to be listed afresh, or dropped."""
        self._refused.pop(switch, None)
        for port in [port for port in self._pending if port.switch == switch]:
            del self._pending[port]
            self._turns.remove(port)

    def apply(self, switch: SwitchId, info: PortInfo, now: float, recovered: PortKind | None = None) -> Events:
        """Add a port, or update one that has the same name."""
        if Port(switch, info.number) in self._ports:
            return self._discovery.update_port(switch, info, now)
        refused = self._refused.get(switch, {})
        if self._ports.has_room(switch):
            refused.pop(info.number, None)
            return self._discovery.add_port(switch, info, now, recovered)
        if info.number not in refused:
            name = f"{self._switches.name(switch)}:{info.name}"
            self._journal.warn("port refused", now, port=name, reason=f"the switch has {MAX_PORTS} others")
        self._refused.setdefault(switch, refused)[info.number] = info
        return None

    def _queue(self, port: Port, status: PortStatus) -> None:
        self._pending.setdefault(port, deque(maxlen=_MAX_PENDING)).append(status)
        self._turns.put(port)

    def _apply_next(self, port: Port, now: float) -> Events:
        """Apply a port's oldest report. One with another name is of another port, so the old one is deleted first."""
        pending = self._pending[port]
        status = pending[0]
        record = self._ports.get(port)
        is_replaced = record is not None and record.info.name != status.port.name
        if status.deleted or not is_replaced:
            pending.popleft()
        if pending:
            self._turns.put(port)
        else:
            del self._pending[port]
            self._turns.remove(port)
        if not (status.deleted or is_replaced):
            return self.apply(port.switch, status.port, now)
        self._refused.get(port.switch, {}).pop(port.number, None)
        return self._discovery.delete_port(port, now) if record else None
