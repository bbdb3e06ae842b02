"""The viewers that an earlier run served. Each is a provisional member, until it answers or its time is over."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcastd.controller.fabric import Fabric
from mcastd.controller.members import Members
from mcastd.controller.streams import Streams
from mcastd.fabric.findings import PortChanged
from mcastd.membership.querier import FIRST_RESPONSE_TIME
from mcastd.membership.settings import MembershipSettings
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.streams import Stream

_ROUND = 1.25 * FIRST_RESPONSE_TIME


@dataclass(slots=True)
class _Doubts:
    streams: list[Stream]
    rounds: int = 0  # that have passed with the switch connected, and with the port's reports all read


class Provisional:
    def __init__(self, settings: MembershipSettings, fabric: Fabric, members: Members, streams: Streams) -> None:
        self._queries = settings.robustness
        # An IGMPv1 host takes its ten seconds, whatever a query says.
        self._rounds = max(settings.robustness, settings.query_response_interval / _ROUND + 0.5)
        self._fabric = fabric
        self._members = members
        self._streams = streams
        self._doubts: dict[Port, _Doubts] = {}
        self._timers: Deadlines[Port] = Deadlines()

    @property
    def count(self) -> int:
        """Of the streams that are known, on switches that can be asked."""
        known, away = self._streams.sources.entries, self._fabric.disconnected
        viewers = self._streams.audience.provisional.items()
        return sum(port.switch not in away for stream, ports in viewers if stream in known for port in ports)

    @property
    def settled(self) -> bool:
        return not self.count

    def add(self, switch: SwitchId, viewers: Mapping[int, list[Stream]], now: float) -> None:
        for number, found in viewers.items():
            policy = self._fabric.policy(port := Port(switch, number))
            if self._fabric.kind(port) is PortKind.EDGE:
                streams = [stream for stream in found if policy.carries(stream.vlan)]
                self._doubts[port] = _Doubts(streams)
                self._timers.set(port, now + _ROUND)
                self._streams.set_provisional(port, streams, True)
                for vlan in {stream.vlan for stream in streams}:
                    self._members.querier.use_vlan(vlan)

    def on_port(self, change: PortChanged, now: float) -> None:
        if not change.takes_hosts:
            self._end(change.port)

    def on_timer(self, now: float) -> None:
        provisional = self._streams.audience.provisional
        for port in self._timers.pop_due(now, limit=4):
            doubts = self._doubts[port]
            doubts.streams = [stream for stream in doubts.streams if port in provisional.get(stream, ())]
            self._timers.set(port, now + _ROUND)
            if port.switch in self._fabric.disconnected:
                doubts.rounds = 0
            elif not self._members.has_unread(port):
                doubts.rounds += 1
                if not doubts.streams or doubts.rounds >= self._rounds:
                    self._end(port)
                elif doubts.rounds < self._queries:
                    self._members.querier.start(port, now)

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def _end(self, port: Port) -> None:
        if doubts := self._doubts.pop(port, None):
            self._timers.cancel(port)
            self._streams.set_provisional(port, doubts.streams, False)
