"""Which ports are trunks, and which links are up.

A new port is probed a few times in quick succession, and becomes an edge if it hears no probe. Hearing one makes
any port a trunk. Silence never turns a trunk back into an edge, since that is how loops start: it is new again
only when its carrier returns. A link is up while probes pass both ways. Lost probes are counted rather than
timed, so that a stalled controller doesn't conclude that every link is dead.
"""

from dataclasses import dataclass
from typing import TypeAlias

from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.topology import Link
from mcastd.southbound.codec.messages import PortInfo
from mcastd.southbound.lldp import Probe

_FIRST_GAPS = (0.05, 0.1, 0.15, 0.3)  # after each of the first probes; at their end, a new port is an edge
_TRUNK_INTERVAL = 1.0
_EDGE_INTERVAL = 5.0
_LOST_PROBES = 3
_MAX_AGE = 2.0
_ROUNDING = 1e-5  # a probe's time is cut to microseconds


@dataclass(slots=True)
class PortState:
    info: PortInfo
    kind: PortKind = PortKind.NEW
    up: bool = False
    lost_carrier: bool = False
    probes_sent: int = 0  # since it came up
    unanswered: int = 0
    fresh_after: float = 0.0  # a probe sent earlier says nothing about the present cable
    heard_at: Port | None = None  # where this port's probes arrive
    link: Link | None = None


@dataclass(slots=True)
class SendProbe:
    port: Port


@dataclass(slots=True)
class PortChanged:
    port: Port
    kind: PortKind | None  # None: it was deleted
    up: bool


@dataclass(slots=True)
class LinkChanged:
    link: Link
    up: bool


Effect: TypeAlias = SendProbe | PortChanged | LinkChanged


class Discovery:
    def __init__(self) -> None:
        self.ports: dict[Port, PortState] = {}
        self.links: dict[Link, bool] = {}  # whether each is up; one that is down stays listed
        self._numbers: dict[SwitchId, set[int]] = {}
        self._connected: set[SwitchId] = set()
        self._reports_live: set[SwitchId] = set()
        self._probe_timers: Deadlines[Port] = Deadlines()

    @property
    def settled(self) -> bool:
        return not any(
            state.up and state.kind is PortKind.NEW and port.switch in self._connected
            for port, state in self.ports.items()
        )

    def on_connected(self, switch: SwitchId, ports: list[PortInfo], now: float) -> list[Effect]:
        """A switch that returns keeps its ports' kinds and its links, as far as its ports still agree."""
        self._connected.add(switch)
        if any(info.live for info in ports):
            self._reports_live.add(switch)
        effects = []
        for number in self._numbers.get(switch, set()) - {info.number for info in ports}:
            effects += self.on_port_deleted(Port(switch, number))
        for info in ports:
            effects += self.on_port(switch, info, now)
            port = Port(switch, info.number)
            if self.ports[port].up:
                self._start_probing(port, now)
        return effects

    def on_disconnected(self, switch: SwitchId) -> None:
        self._connected.discard(switch)
        for number in self._numbers.get(switch, ()):
            self._probe_timers.cancel(Port(switch, number))

    def on_port(self, switch: SwitchId, info: PortInfo, now: float) -> list[Effect]:
        port = Port(switch, info.number)
        known = port in self.ports
        if not known:
            self.ports[port] = PortState(info)
            self._numbers.setdefault(switch, set()).add(info.number)
        state = self.ports[port]
        state.info = info
        state.lost_carrier |= not info.carrier
        if info.live:
            self._reports_live.add(switch)
        up = info.carrier and (info.live or switch not in self._reports_live)
        if known and up == state.up:
            return []
        state.up = up
        if not up:
            self._probe_timers.cancel(port)
            return [*self._lose_link(port), PortChanged(port, state.kind, up)]
        if state.lost_carrier:
            state.kind, state.lost_carrier = PortKind.NEW, False
        state.fresh_after = now - _ROUNDING
        self._start_probing(port, now)
        return [PortChanged(port, state.kind, up)]

    def on_port_deleted(self, port: Port) -> list[Effect]:
        if port not in self.ports:
            return []
        effects = self._lose_link(port)
        self._unlist(self.ports[port].link)
        del self.ports[port]
        self._numbers[port.switch].discard(port.number)
        self._probe_timers.cancel(port)
        return [*effects, PortChanged(port, None, up=False)]

    def is_fresh(self, port: Port, probe: Probe, now: float) -> bool:
        """Whether a probe heard at `port` was sent just now, from another port, since both came up."""
        here, there = self.ports.get(port), self.ports.get(probe.origin)
        if here is None or there is None or here is there or not (here.up and there.up):
            return False
        return max(here.fresh_after, there.fresh_after, now - _MAX_AGE) <= probe.sent <= now + _ROUNDING

    def on_probe(self, port: Port, probe: Probe) -> list[Effect]:
        """Take a probe that `is_fresh`."""
        here, there = self.ports[port], self.ports[probe.origin]
        effects: list[Effect] = []
        if here.kind is not PortKind.TRUNK:
            here.kind = PortKind.TRUNK
            self._probe_timers.set(port, probe.sent + _FIRST_GAPS[0])
            effects.append(PortChanged(port, here.kind, up=True))
        if there.heard_at is None:
            there.heard_at = port
            if here.heard_at == probe.origin:
                effects += self._gain_link(Link.between(probe.origin, port).canonical())
            else:
                effects.append(SendProbe(port))
        if there.heard_at == port:
            there.unanswered = 0
        return effects

    def on_timer(self, now: float) -> list[Effect]:
        effects: list[Effect] = []
        for port in self._probe_timers.pop_due(now):
            state = self.ports[port]
            if state.probes_sent < len(_FIRST_GAPS):
                gap = _FIRST_GAPS[state.probes_sent]
            else:
                effects += self._judge(port, state)
                gap = _TRUNK_INTERVAL if state.kind is PortKind.TRUNK else _EDGE_INTERVAL
            state.probes_sent += 1
            self._probe_timers.set(port, now + gap)
            effects.append(SendProbe(port))
        return effects

    def next_deadline(self) -> float | None:
        return self._probe_timers.next()

    def _start_probing(self, port: Port, now: float) -> None:
        self.ports[port].probes_sent = self.ports[port].unanswered = 0
        self._probe_timers.set(port, now)

    def _judge(self, port: Port, state: PortState) -> list[Effect]:
        if state.kind is PortKind.NEW:
            state.kind = PortKind.EDGE
            return [PortChanged(port, state.kind, up=True)]
        if state.heard_at is None or state.heard_at.switch not in self._connected:
            return []
        state.unanswered += 1
        return self._lose_link(port) if state.unanswered > _LOST_PROBES else []

    def _gain_link(self, link: Link) -> list[Effect]:
        if link.tail == link.head:  # a cable between two ports of one switch carries no tree
            return []
        for end in link.ends():
            self._unlist(self.ports[end].link)
        for end in link.ends():
            self.ports[end].link = link
        self.links[link] = True
        return [LinkChanged(link, up=True)]

    def _lose_link(self, port: Port) -> list[Effect]:
        """Both directions must be heard again before the link counts as up."""
        state = self.ports[port]
        peer = self.ports.get(state.heard_at) if state.heard_at else None
        state.heard_at = None
        if peer and peer.heard_at == port:
            peer.heard_at = None
        if state.link is None or not self.links[state.link]:
            return []
        self.links[state.link] = False
        return [LinkChanged(state.link, up=False)]

    def _unlist(self, link: Link | None) -> None:
        if link is not None:
            del self.links[link]
            for end in link.ends():
                self.ports[end].link = None
