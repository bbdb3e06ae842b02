"""Giving ports their rows from the switches' databases, and holding a new switch back until its rows are known.

A new switch is set up without rows only once no database can be about to send them: each has had time to call or to be
called again, and every connection that was begun in that time has failed or has sent all that it has.
"""

from mcastd.controller.events import BridgeKnown, SwitchReleased
from mcastd.controller.journal import Journal
from mcastd.fabric.discovery import Discovery
from mcastd.forwarding.model import Model
from mcastd.forwarding.notes import DATABASE_NOTE
from mcastd.model.database import BridgeRow, DatabaseProgress
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import NAME_LENGTH, Port, SwitchId, format_dpid
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task, timer_task
from mcastd.southbound.events import SwitchDumped

_WAIT_TO_CALL = 1.5  # mcastd calls a lost database again within 1 s
_WAIT_TO_BE_CALLED = 9.0  # ovsdb-server calls a lost manager again within 8 s


class RowUpdates:
    """Owns the switches that wait for their rows. Nothing is written to those, so they forward as they did."""

    def __init__(self, model: Model, discovery: Discovery, journal: Journal, calls: bool, listens: bool) -> None:
        """`calls` and `listens` say how the config has mcastd reach databases."""
        self._model = model
        self._discovery = discovery
        self._journal = journal
        self._is_configured = calls or listens
        self._wait = _WAIT_TO_BE_CALLED if listens else _WAIT_TO_CALL
        self._progress = DatabaseProgress()
        self._held: dict[SwitchId, SwitchDumped] = {}
        self._timers: Deadlines[SwitchId] = Deadlines()
        self._overdue: dict[SwitchId, float] = {}  # each waits for the connections that were begun by this time
        self._to_describe: KeyQueue[Port] = KeyQueue()

    def tasks(self) -> list[Task]:
        return [
            queue_task("give a port its row", Priority.SERVICE, self._to_describe, self._describe),
            timer_task("stop waiting for a database", Priority.TIMER, self._timers, self._on_timeout),
        ]

    def held(self) -> list[SwitchId]:
        """Return the switches that are connected, but are not set up for want of their rows."""
        return sorted(switch for switch, dumped in self._held.items() if not dumped.connection.closed)

    def on_dumped(self, event: SwitchDumped, now: float) -> Events:
        """Let a switch be set up, unless that might put its ports on the wrong VLANs."""
        switch = event.switch
        switches = self._model.switches
        if not self._is_configured or switches.bridge(switch) or switches.is_managed(switch):
            return [SwitchReleased(event)]
        self._overdue.pop(switch, None)
        self._timers.set(switch, now + self._wait)
        if event.dump.flows and DATABASE_NOTE not in event.dump.flows:  # it already forwards without rows
            self._held.pop(switch, None)
            return [SwitchReleased(event)]
        self._held[switch] = event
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

    def on_progress(self, progress: DatabaseProgress, now: float) -> list[SwitchReleased]:
        self._progress = progress
        return [event for switch in list(self._overdue) for event in self._give_up_unless_reading(switch, now)]

    def _describe(self, port: Port, now: float) -> Events:
        if port not in self._model.ports:
            return None
        events = self._discovery.update_policy(port, now)
        link = self._model.links.at(port)
        return [*events, *self._model.links.rename(link)] if link else events

    def _on_timeout(self, switch: SwitchId, now: float) -> Events:
        self._overdue[switch] = now
        return self._give_up_unless_reading(switch, now)

    def _give_up_unless_reading(self, switch: SwitchId, now: float) -> list[SwitchReleased]:
        """Go on without a database, unless the switch's entries keep VLANs apart that only the database knows."""
        reading_since = self._progress.reading_since
        if reading_since is not None and reading_since <= self._overdue[switch]:
            return []
        del self._overdue[switch]
        dumped = self._held.get(switch)
        if dumped and dumped.connection.closed:
            del self._held[switch]
            return []
        if dumped and DATABASE_NOTE in dumped.dump.flows:
            self._journal.warn(
                "switch waits for its database",
                now,
                dpid=format_dpid(switch),
                reason="its VLANs came from there, so it is left to forward as it is",
                hint="mend the database's connection, or remove [ovsdb] and restart to go on without it",
            )
            return []
        self._journal.warn(
            "switch served without its database",
            now,
            "info" if self._progress.has_failure else "warning",  # a database that fails has had its one warning
            dpid=format_dpid(switch),
            reason="OVS's VLANs and bonds are not obeyed there",
            hint="see mcastctl doctor",
        )
        return self._release(switch)

    def _release(self, switch: SwitchId) -> list[SwitchReleased]:
        self._timers.cancel(switch)
        self._overdue.pop(switch, None)
        dumped = self._held.pop(switch, None)
        return [SwitchReleased(dumped)] if dumped else []
