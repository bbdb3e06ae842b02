"""Which ports are trunks, and which links are up.

A new port is probed a few times in quick succession, and becomes an edge if it hears no probe. Hearing one makes
any port a trunk. Silence never turns a trunk back into an edge, since that is how loops start: it is new again
only when its carrier returns. A link is up while probes pass both ways.

A switch that has yet to connect may still flood by the entries of an earlier run, so a port that leads to one must not
pass for an edge. Those entries also bounce probes, which gives it away. A port keeps the kind that an earlier run gave
it, but such a trunk is unproven until its link is found, and is new again if nothing at all answers there.

A probe also goes missing when a control connection is in trouble. So after one loss, the far switch is asked to
bounce a probe back by itself, and further losses count only if the near switch answers an echo sent after them.

Two edges that hear each other's broadcasts lead to the same outside switch. Streams would circle through it, so the
higher port is not used for as long as that lasts.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mcastd.fabric.findings import (
    CarrierLost,
    Cause,
    Effect,
    LinkDown,
    LinkGone,
    LinkUp,
    PortChanged,
    SendProbe,
)
from mcastd.fabric.lldp import Probe, Reach
from mcastd.model.deadlines import Deadlines, next_beat
from mcastd.model.ports import Port, PortInfo, PortKind, SwitchId
from mcastd.model.topology import Link

_FIRST_GAPS = (0.05, 0.1, 0.15, 0.3)  # after each of the first probes; at their end, a new port is an edge
_HASTE = 0.75  # of the interval, after a loss. A silent link is then down within 3.5 intervals
_EDGE_INTERVAL = 5.0
_UNPROVEN_INTERVAL = 0.5
_LOST_PROBES = 3
_LONE_PROBES = 512  # ports in all, up to which each probe has its own write
_MAX_AGE = 2.0
_ROUNDING = 1e-5  # a probe's time is cut to microseconds


@dataclass(slots=True)
class PortState:
    info: PortInfo
    pinned: PortKind | None  # by the config
    kind: PortKind
    up: bool = False
    lost_carrier: bool = False
    probes_sent: int = 0  # since it came up
    probed_at: float = 0.0
    unanswered: int = 0
    echoes_before: int = 0  # how many echoes its switch had answered when its last probe left
    looped_with: Port | None = None
    fresh_after: float = 0.0  # a probe sent earlier says nothing about the present cable
    heard_at: Port | None = None  # where this port's probes arrive
    last_heard: float = 0.0  # when the latest of those was sent
    link: Link | None = None


class Discovery:
    def __init__(self, trunk_interval: float, pinned: Callable[[Port, PortInfo], PortKind | None]) -> None:
        """`pinned` is asked once for each port that appears."""
        self._pinned = pinned
        self._trunk_interval = trunk_interval
        self.ports: dict[Port, PortState] = {}
        self.links: dict[Link, bool] = {}  # whether each is up; one that is down stays listed
        self.unproven: dict[Port, bool] = {}  # with whether each has heard a neighbour's probe
        self._numbers: dict[SwitchId, set[int]] = {}
        self._connected: set[SwitchId] = set()
        self._reports_live: set[SwitchId] = set()
        self._echoes: Counter[SwitchId] = Counter()
        self._looped: set[Port] = set()
        self._probe_timers: Deadlines[Port] = Deadlines()

    @property
    def settled(self) -> bool:
        return not any(
            state.up and state.kind is PortKind.NEW and port.switch in self._connected
            for port, state in self.ports.items()
        )

    def on_connected(
        self, switch: SwitchId, ports: list[PortInfo], inherited: Mapping[int, PortKind], now: float
    ) -> list[Effect]:
        """A switch that returns keeps its ports' kinds and its links, as far as its ports still agree."""
        self._connected.add(switch)
        if any(info.live for info in ports):
            self._reports_live.add(switch)
        effects = []
        for number in self._numbers.get(switch, set()) - {info.number for info in ports}:
            effects += self.on_port_deleted(Port(switch, number), now)
        for info in ports:
            effects += self.on_port(switch, info, now, inherited.get(info.number, PortKind.NEW))
            port = Port(switch, info.number)
            if self.ports[port].up:
                self._start_probing(port, now)
        return effects

    def on_disconnected(self, switch: SwitchId) -> None:
        self._connected.discard(switch)
        for number in self._numbers.get(switch, ()):
            self._probe_timers.cancel(Port(switch, number))

    def ports_of(self, switch: SwitchId) -> list[Port]:
        return [Port(switch, number) for number in self._numbers.get(switch, ())]

    def probe_soon(self, port: Port, now: float) -> None:
        soon = max(now, self.ports[port].probed_at + _FIRST_GAPS[1])
        self._probe_timers.set(port, min(soon, self._probe_timers.get(port, soon)))

    def on_echo(self, switch: SwitchId) -> None:
        self._echoes[switch] += 1

    def forget(self, switch: SwitchId, now: float) -> list[Effect]:
        effects = [
            e for number in list(self._numbers.get(switch, ())) for e in self.on_port_deleted(Port(switch, number), now)
        ]
        self._numbers.pop(switch, None)
        self._reports_live.discard(switch)
        del self._echoes[switch]
        return effects

    def on_port(self, switch: SwitchId, info: PortInfo, now: float, kind: PortKind = PortKind.NEW) -> list[Effect]:
        port = Port(switch, info.number)
        known = port in self.ports
        if not known:
            pinned = self._pinned(port, info)
            self.ports[port] = PortState(info, pinned, pinned or kind)
            if kind is PortKind.TRUNK and pinned is not PortKind.EDGE:
                self.unproven[port] = False
            self._numbers.setdefault(switch, set()).add(info.number)
        state = self.ports[port]
        state.info = info
        just_lost = not (info.carrier or state.lost_carrier)
        state.lost_carrier |= not info.carrier
        if info.live:
            self._reports_live.add(switch)
        up = info.carrier and (info.live or switch not in self._reports_live)
        if known and up == state.up:
            return [CarrierLost(state.link)] if just_lost and state.link else []
        state.up = up
        if not up:
            self.unproven.pop(port, None)
            self._probe_timers.cancel(port)
            lost = self.lose_link(port, Cause.NOT_LIVE if info.carrier else Cause.CARRIER)
            if not lost and just_lost and state.link:
                lost = [CarrierLost(state.link)]
            return [*lost, PortChanged(port, state.kind, up), *self._release_loops(port, now)]
        if state.lost_carrier:
            state.kind, state.lost_carrier = state.pinned or PortKind.NEW, False
        state.fresh_after = now - _ROUNDING
        self._start_probing(port, now)
        return [PortChanged(port, state.kind, up)]

    def on_port_deleted(self, port: Port, now: float) -> list[Effect]:
        if port not in self.ports:
            return []
        effects = self.lose_link(port, Cause.DELETED) + self._unlist(self.ports[port].link)
        del self.ports[port]
        self._numbers[port.switch].discard(port.number)
        self._looped.discard(port)
        self.unproven.pop(port, None)
        self._probe_timers.cancel(port)
        return [*effects, PortChanged(port, None, up=False), *self._release_loops(port, now)]

    def lose_link(self, port: Port, cause: Cause) -> list[Effect]:
        """Both directions must be heard again before the link counts as up."""
        state = self.ports.get(port)
        if state is None:
            return []
        peer = self.ports.get(state.heard_at) if state.heard_at else None
        state.heard_at = None
        if peer and peer.heard_at == port:
            peer.heard_at = None
        if state.link is None or not self.links[state.link]:
            return []
        self.links[state.link] = False
        return [LinkDown(state.link, cause)]

    def doubtful_links(self, switch: SwitchId) -> list[Link]:
        """Those of its links that have lost a probe."""
        links = [link for n in self._numbers.get(switch, ()) if (link := self.ports[Port(switch, n)].link)]
        return [link for link in links if any(self.ports[e].unanswered > 1 for e in link.ends())]

    def is_fresh(self, port: Port, probe: Probe, now: float) -> bool:
        """Whether a probe heard at `port` was sent just now, by a port that it can come from, since both came up.

        On a link that is up, any newer probe than the last will do: it may have waited for a stalled controller.
        """
        here, there = self.ports.get(port), self.ports.get(probe.origin)
        if here is None or there is None or not (here.up and there.up):
            return False
        if (here is there) != (probe.reach is Reach.AND_BACK):
            return False
        expected = there.heard_at is not None and (there.heard_at == port or here is there)
        oldest = min(now - _MAX_AGE, there.last_heard + _ROUNDING) if expected else now - _MAX_AGE
        return max(here.fresh_after, there.fresh_after, oldest) <= probe.sent <= now + _ROUNDING

    def on_probe(self, port: Port, probe: Probe) -> list[Effect]:
        """Take a probe that `is_fresh`."""
        here, there = self.ports[port], self.ports[probe.origin]
        if probe.reach is Reach.BROADCAST:
            return self._on_broadcast(port, probe.origin)
        if here.pinned is PortKind.EDGE:
            return []
        effects: list[Effect] = []
        if here.kind is not PortKind.TRUNK:
            here.kind = PortKind.TRUNK
            self._probe_timers.set(port, probe.sent + _FIRST_GAPS[0])
            effects.append(PortChanged(port, here.kind, up=True))
        if probe.reach is Reach.AND_BACK:
            here.last_heard = max(here.last_heard, probe.sent)
            for end in here.link.ends() if here.link else [port]:
                self.ports[end].unanswered = 0
            return effects
        if port in self.unproven:
            self.unproven[port] = True
        if there.heard_at is None:
            there.heard_at = port
            if here.heard_at == probe.origin:
                effects += self._gain_link(Link.between(probe.origin, port).canonical())
            else:
                effects.append(SendProbe(port))
        if there.heard_at == port and probe.origin not in self.unproven:  # one direction proves nothing
            there.unanswered, there.last_heard = 0, max(there.last_heard, probe.sent)
        return effects

    def on_timer(self, now: float) -> list[Effect]:
        effects: list[Effect] = []
        for port in self._probe_timers.pop_due(now):
            state = self.ports[port]
            if port.switch not in self._connected:
                continue
            if state.probes_sent < len(_FIRST_GAPS):
                gap = _FIRST_GAPS[state.probes_sent]
            else:
                effects += self._judge(port, state, now)
                if state.kind is PortKind.NEW:
                    continue
                trunk_gap = self._trunk_interval * (_HASTE if state.heard_at and state.unanswered > 1 else 1)
                # A link's carrier may return some time before it passes anything, so it is looked for as often.
                gap = _EDGE_INTERVAL if state.kind is PortKind.EDGE and not state.link else trunk_gap
                gap = _UNPROVEN_INTERVAL if port in self.unproven else gap
            state.probes_sent, state.probed_at = state.probes_sent + 1, now
            # Probes that left together would queue behind one another, and so overstate their links' delays.
            steady = state.heard_at and gap == self._trunk_interval and state.probes_sent > len(_FIRST_GAPS)
            self._probe_timers.set(port, next_beat(now, gap, self._bunch(port)) if steady else now + gap)
            effects.append(SendProbe(port))
            if state.kind is not PortKind.TRUNK:
                effects.append(SendProbe(port, Reach.BROADCAST))
            doubtful = (state.heard_at and state.unanswered > 1) or (port in self.unproven and state.probes_sent > 1)
            if state.kind is PortKind.NEW or doubtful:
                effects.append(SendProbe(port, Reach.AND_BACK))
        return effects

    def next_deadline(self) -> float | None:
        return self._probe_timers.next()

    def _bunch(self, port: Port) -> tuple[SwitchId, int]:
        """In a large fabric many probes share a beat anyway. Those of one switch can then share a write too."""
        return port.switch, (port.number - 1) // (1 + len(self.ports) // _LONE_PROBES)

    def _start_probing(self, port: Port, now: float) -> None:
        self.ports[port].probes_sent = self.ports[port].unanswered = 0
        self._probe_timers.set(port, now)

    def _judge(self, port: Port, state: PortState, now: float) -> list[Effect]:
        """Called as the next probe leaves. `unanswered` includes that one."""
        if state.kind is PortKind.NEW:
            state.kind = PortKind.EDGE
            return [PortChanged(port, state.kind, up=True)]
        if state.kind is PortKind.LOOPED:
            state.unanswered += 1
            return self._renew(port, now) if state.unanswered > _LOST_PROBES else []
        if state.heard_at is None and port not in self.unproven:
            return []
        echoes = self._echoes[port.switch]
        if state.unanswered < 2 or echoes != state.echoes_before:
            state.unanswered += 1
        state.echoes_before = echoes
        if state.unanswered <= _LOST_PROBES:
            return []
        if port not in self.unproven:
            return self.lose_link(port, Cause.SILENT)
        if not (self.unproven.pop(port) or state.heard_at or state.pinned):
            state.kind = PortKind.NEW
            self._start_probing(port, now)
        return [PortChanged(port, state.kind, up=True)]

    def _on_broadcast(self, port: Port, origin: Port) -> list[Effect]:
        here = self.ports[port]
        if PortKind.TRUNK in (here.kind, self.ports[origin].kind):
            return []
        if port < origin:
            return [SendProbe(port, Reach.BROADCAST)]
        here.unanswered = 0
        if here.kind is PortKind.LOOPED:
            return []
        here.kind, here.looped_with = PortKind.LOOPED, origin
        self._looped.add(port)
        return [PortChanged(port, here.kind, up=True)]

    def _release_loops(self, gone: Port, now: float) -> list[Effect]:
        ports = [port for port in self._looped if self.ports[port].looped_with == gone]
        return [effect for port in ports for effect in self._renew(port, now)]

    def _renew(self, port: Port, now: float) -> list[Effect]:
        state = self.ports[port]
        self._looped.discard(port)
        if state.kind is not PortKind.LOOPED:
            return []
        state.kind = PortKind.NEW
        if state.up:
            self._start_probing(port, now)
        return [PortChanged(port, state.kind, state.up)]

    def _gain_link(self, link: Link) -> list[Effect]:
        proven = [end for end in link.ends() if self.unproven.pop(end, None) is not None]
        if link.tail == link.head:  # a cable between two ports of one switch carries no tree
            return [PortChanged(end, PortKind.TRUNK, up=True) for end in proven]
        replaced = {self.ports[end].link for end in link.ends()} - {link}
        effects = [effect for other in replaced for effect in self._unlist(other)]
        for end in link.ends():
            self.ports[end].link = link
        self.links[link] = True
        return [*effects, LinkUp(link)]

    def _unlist(self, link: Link | None) -> list[Effect]:
        if link is None:
            return []
        del self.links[link]
        for end in link.ends():
            self.ports[end].link = None
        return [LinkGone(link)]
