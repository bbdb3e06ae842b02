"""Sending hellos on borders, and keeping the table of borders true to what comes back."""

from collections.abc import Iterator
from contextlib import contextmanager

from mcastd.controller.events import AnnounceHosts, BorderChanged, HelloHeard
from mcastd.controller.journal import Journal
from mcastd.fabric import lldp
from mcastd.fabric.borders import Contact
from mcastd.fabric.events import PortChanged, SwitchReady
from mcastd.fabric.lldp import BorderHello, Probes
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import MalformedError
from mcastd.model.ports import HELLO_MAC, Port, PortKind
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.southbound.events import EchoAnswered
from mcastd.southbound.switches import Switches

_INTERVAL = 1.0  # it is fixed, since each side judges the other's hellos by its own
_MAX_AGE = 2.0


class BorderLinks:
    """Owns when each border sends its next hello.

    A hello also goes missing when the control connection stalls. So after one loss, the next counts only if the switch
    has answered an OpenFlow echo since.
    """

    def __init__(self, model: Model, daemon_name: str, probes: Probes, connections: Switches, journal: Journal) -> None:
        self._model = model
        self._contacts = model.borders.contacts
        self._daemon_name = daemon_name
        self._probes = probes
        self._connections = connections
        self._journal = journal
        self._timers: Deadlines[Port] = Deadlines()
        self._awaiting_echo: set[Port] = set()

    def tasks(self) -> list[Task]:
        return [timer_task("send a border's hello", Priority.TIMER, self._timers, self._on_timer, routine=True)]

    def on_port(self, change: PortChanged, now: float) -> Events:
        port = change.port
        record = change.new
        if not (record and record.up and record.policy.is_border and self._model.ports.edge_of(port) == port):
            if self._contacts.pop(port, None):
                self._timers.cancel(port)
                self._awaiting_echo.discard(port)
                self._model.segments.is_stale = True
            return None
        if port not in self._contacts:
            self._contacts[port] = Contact(since=now)
            self._timers.set(port, now)
        self._model.segments.is_stale = True
        if change.old and change.old.is_edge != record.is_edge:
            self._send_hello(port, now)
        is_opened = record.is_edge and change.old is not None and not change.old.is_edge
        return [AnnounceHosts(port)] if is_opened and record.policy.uplink is not None else None

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self.on_echo(event, now)
        self._model.segments.is_stale |= bool(self._contacts)

    def on_echo(self, event: EchoAnswered | SwitchReady, now: float) -> None:
        if self._awaiting_echo:
            self._awaiting_echo = {port for port in self._awaiting_echo if port.switch != event.switch}

    def on_hello(self, event: HelloHeard, now: float) -> Events:
        port = self._model.ports.edge_of(event.port)
        events: list[object] = []
        try:
            with self._changing(port, events, now) as contact:
                if event.frame.source == HELLO_MAC:
                    self._on_neighbour(port, contact, lldp.decode_hello(event.frame), now)
                elif self._is_own_and_fresh(event, now):
                    contact.has_echoed = True
                    contact.unechoed = 0
        except MalformedError as error:
            self._journal.ignore(port, str(error), now)
        return events

    def _on_neighbour(self, port: Port, contact: Contact, hello: BorderHello, now: float) -> None:
        """Take the neighbour's hello. The first is answered at once, since the far end may only now return any."""
        is_first = contact.neighbour is None
        contact.neighbour = hello
        contact.unheard = 0
        if is_first:
            self._send_hello(port, now)

    def _is_own_and_fresh(self, event: HelloHeard, now: float) -> bool:
        probe = self._probes.decode(event.frame)
        return probe is not None and probe.origin == event.port and abs(now - probe.sent) <= _MAX_AGE

    def _on_timer(self, port: Port, now: float) -> Events:
        self._timers.set(port, now + _INTERVAL)
        if not self._model.switches.is_connected(port.switch):
            return None
        events: list[object] = []
        with self._changing(port, events, now) as contact:
            if not (contact.unechoed and port in self._awaiting_echo):
                contact.unechoed += 1
                contact.unheard += 1
        self._send_hello(port, now)
        if contact.has_echoed and contact.unechoed > 1:
            self._awaiting_echo.add(port)
            self._connections.requests.send_echo(port.switch)
        return events

    @contextmanager
    def _changing(self, port: Port, events: list[object], now: float) -> Iterator[Contact]:
        """Give a contact to be changed, and then add to `events` what follows from that."""
        contact = self._contacts[port]
        state = contact.state
        grade = contact.grade
        led_nowhere = contact.leads_nowhere
        yield contact
        if contact.grade != grade:
            contact.since = now
            self._model.segments.is_stale = True
        if contact.state is not state:
            name = self._model.ports.describe(port)
            self._journal.warn(f"border {contact.state.value}", now, "info", port=name)
        if contact.state is not state or contact.leads_nowhere != led_nowhere:
            events.append(BorderChanged(port))

    def _send_hello(self, port: Port, now: float) -> None:
        ports = self._model.ports
        hello = BorderHello(self._daemon_name, ports.describe(port), forwards=ports.kind(port) is PortKind.EDGE)
        for member in filter(ports.kind, ports.members(port)):
            frame = self._probes.encode_hello(member, hello, now)
            self._connections.requests.send_packet(port.switch, [Output(member.number)], frame)
