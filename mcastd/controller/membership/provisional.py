"""Provisional viewers: ports that keep their streams, as after a restart, until their hosts answer or time is up."""

from dataclasses import dataclass, field

from mcastd.controller.events import AskHosts, MemberInDoubt, SwitchArriving, ViewersPresumed, VlanInUse
from mcastd.controller.membership.reports import Reports
from mcastd.fabric.events import PortChanged, SwitchRetired
from mcastd.forwarding.model import Model
from mcastd.membership.audience import Group, ViewersChanged
from mcastd.membership.pim.messages import REJOIN_TIME
from mcastd.membership.querier import FIRST_RESPONSE_TIME
from mcastd.membership.router import MemberKey
from mcastd.membership.settings import MembershipSettings
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.streams import Stream

_ROUND = 1.25 * FIRST_RESPONSE_TIME


@dataclass(slots=True)
class _Probation:
    streams: list[Stream] = field(default_factory=list)  # all that it began with, confirmed or not
    rounds: int = 0  # that have passed with the switch connected, and with the port's reports all read
    may_be_for_routers: bool = False  # some of its streams may have been joined by PIM, which no query can ask


class ProvisionalViewers:
    """Owns each port's time on probation. That stands still while its switch, or a neighbour's daemon, is away."""

    def __init__(self, settings: MembershipSettings, model: Model, reports: Reports) -> None:
        self._settings = settings
        self._switches = model.switches
        self._ports = model.ports
        self._borders = model.borders
        self._audience = model.audience
        self._neighbours = model.neighbours
        self._reports = reports
        self._probations: dict[Port, _Probation] = {}
        self._began_with: dict[Port, set[Group]] = {}  # of each port's latest probation, even if it is over
        self._timers: Deadlines[Port] = Deadlines()

    def tasks(self) -> list[Task]:
        return [timer_task("ask provisional viewers", Priority.TIMER, self._timers, self._on_round, routine=True)]

    def count(self) -> int:
        """Count the provisional viewers of known streams, on switches that can be asked."""
        return sum(map(self._can_answer, self._audience.provisional_ports()))

    def covers(self, key: MemberKey) -> bool:
        """Return whether a port is on probation, and began that with some stream of a group."""
        return key.port in self._probations and self.was_served(key)

    def was_served(self, key: MemberKey) -> bool:
        """Return whether a port began its latest probation with some stream of a group."""
        return (key.vlan, key.group) in self._began_with.get(key.port, ())

    def configure(self, settings: MembershipSettings) -> None:
        self._settings = settings

    def on_presumed(self, event: ViewersPresumed, now: float) -> Events:
        self._begin(event.port, event.streams, now)
        self._probations[event.port].may_be_for_routers = True
        vlans = {stream.vlan for stream in event.streams}
        return [*self._audience.add_provisional(event.port, event.streams), *map(VlanInUse, vlans)]

    def on_doubt(self, event: MemberInDoubt, now: float) -> Events:
        self._begin(event.key.port, self._audience.make_provisional(event.key), now)
        return [AskHosts(event.key.port, [event.key.vlan])]

    def on_port(self, change: PortChanged, now: float) -> Events:
        probation = self._probations.get(change.port)
        if change.new is None or not change.takes_hosts:
            self._began_with.pop(change.port, None)
            return self._end(change.port)
        if probation is None:
            return None
        carries = change.new.policy.carries
        return self._audience.end_provisional(change.port, [s for s in probation.streams if not carries(s.vlan)])

    def on_switch(self, event: SwitchArriving | SwitchRetired, now: float) -> Events:
        """End what was only remembered of a switch that had no ports, now that it is back or is being dropped."""
        ports = [port for port in self._probations if port.switch == event.switch and port not in self._ports]
        return [change for port in ports for change in self._end(port)]

    def _can_answer(self, port: Port) -> bool:
        return self._switches.is_connected(port.switch) and not self._borders.is_unattended(port)

    def _begin(self, port: Port, streams: list[Stream], now: float) -> None:
        if port not in self._probations:
            self._probations[port] = _Probation()
            self._began_with[port] = set()
        probation = self._probations[port]
        probation.streams += streams
        probation.rounds = 0
        self._began_with[port].update((stream.vlan, stream.group) for stream in streams)
        self._timers.set(port, now + _ROUND)

    def _on_round(self, port: Port, now: float) -> Events:
        probation = self._probations[port]
        self._timers.set(port, now + _ROUND)
        if not self._can_answer(port):
            probation.rounds = 0
            return None
        if self._reports.has_unread(port):
            return None
        probation.rounds += 1
        # An IGMPv1 host takes its ten seconds, whatever a query says.
        if probation.rounds >= max(self._settings.robustness, self._settings.query_response_interval / _ROUND + 0.5):
            return None if self._awaits_routers(port, probation) else self._end(port)
        if probation.rounds >= max(2, self._settings.robustness):
            return None
        vlans = {stream.vlan for stream in probation.streams if self._audience.joins.is_provisional(stream, port)}
        return [AskHosts(port, vlans)]

    def _awaits_routers(self, port: Port, probation: _Probation) -> bool:
        """Return whether a PIM neighbour may yet join. Nothing prompts it to repeat its joins at another router."""
        has_routers = probation.may_be_for_routers and port in self._neighbours.ports()
        return has_routers and probation.rounds * _ROUND < REJOIN_TIME

    def _end(self, port: Port) -> list[ViewersChanged]:
        probation = self._probations.pop(port, None)
        self._timers.cancel(port)
        return self._audience.end_provisional(port, probation.streams) if probation else []
