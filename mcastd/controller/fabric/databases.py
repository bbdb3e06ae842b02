"""Giving ports their rows from the switches' databases, and holding a new switch back until its rows are known."""

from mcastd.controller.events import BridgeKnown, SwitchReleased
from mcastd.controller.journal import Journal
from mcastd.fabric.discovery import Discovery
from mcastd.forwarding.model import Model
from mcastd.forwarding.ports import DATABASE_NOTE
from mcastd.model.database import BridgeRow
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import NAME_LENGTH, Port, SwitchId, format_dpid
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task, timer_task
from mcastd.southbound.events import SwitchDumped

_WAIT = 1.5  # for the rows of a switch that mcastd has never written to
_WAIT_TO_BE_CALLED = 9.0  # from the first switch's call. ovsdb-server calls a lost manager again within 8 s


class Databases:
    """Owns the switches that wait for their rows. Nothing is written to those, so they forward as they did."""

    def __init__(self, model: Model, discovery: Discovery, journal: Journal, calls: bool, listens: bool) -> None:
        """`calls` and `listens` say how the config has mcastd reach databases."""
        self._model = model
        self._discovery = discovery
        self._journal = journal
        self._is_configured = calls or listens
        self._listens = listens
        self._first_call: float | None = None
        self._waiting: dict[SwitchId, SwitchDumped] = {}
        self._timers: Deadlines[SwitchId] = Deadlines()
        self._to_describe: KeyQueue[Port] = KeyQueue()

    def tasks(self) -> list[Task]:
        return [
            queue_task("give a port its row", Priority.SERVICE, self._to_describe, self._describe),
            timer_task("stop waiting for a database", Priority.TIMER, self._timers, self._on_timeout),
        ]

    def on_dumped(self, event: SwitchDumped, now: float) -> Events:
        """Let a switch be set up, unless that might put its ports on the wrong VLANs."""
        switch = event.switch
        switches = self._model.switches
        if not self._is_configured or switches.bridge(switch) or switches.is_managed(switch):
            return [SwitchReleased(event)]
        if event.dump.flows and DATABASE_NOTE not in event.dump.flows:  # the last run had no rows for it either
            return [SwitchReleased(event)]
        if self._first_call is None:
            self._first_call = now
        self._waiting[switch] = event
        self._timers.set(switch, max(now + _WAIT, self._first_call + _WAIT_TO_BE_CALLED * self._listens))
        return None

    def on_bridge(self, bridge: BridgeRow, now: float) -> Events:
        switch = bridge.switch
        old = self._model.switches.bridge(switch)
        self._model.switches.set_bridge(bridge)
        for port in self._model.ports.real_ports(switch):
            row = bridge.ports.get(port.number)
            is_long = row is not None and len(row.name) > NAME_LENGTH  # its short form depends on the other ports
            if old is None or row != old.ports.get(port.number) or is_long:
                self._to_describe.put(port)
        return [] if old else [BridgeKnown(switch), *self._release(switch)]

    def _describe(self, port: Port, now: float) -> Events:
        if port not in self._model.ports:
            return None
        events = self._discovery.update_policy(port, now)
        link = self._model.links.at(port)
        return [*events, *self._model.links.rename(link)] if link else events

    def _on_timeout(self, switch: SwitchId, now: float) -> Events:
        """Go on without a database, unless the switch's entries keep VLANs apart that only the database knows."""
        if DATABASE_NOTE not in self._waiting[switch].dump.flows:
            return self._release(switch)
        self._journal.warn(
            "switch waits for its database",
            now,
            dpid=format_dpid(switch),
            reason="its VLANs came from there, so it is left to forward as it is",
            hint="mend the database's connection, or remove [ovsdb] and restart to go on without it",
        )
        return None

    def _release(self, switch: SwitchId) -> list[SwitchReleased]:
        self._timers.cancel(switch)
        dumped = self._waiting.pop(switch, None)
        return [SwitchReleased(dumped)] if dumped else []
