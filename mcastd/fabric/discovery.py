"""Finding out by probes which ports are trunks, and which links are up.

A new port is probed a few times in quick succession, and becomes an edge if it hears no probe. Hearing one makes any
port a trunk. Silence never turns a trunk back into an edge, since that is how loops start: it is new again only when
its carrier returns. A link is up while probes pass both ways, between the same two ports.

While its switch is not connected, a trunk may lose its carrier unseen. So it is *unverified* when the switch connects,
and is new again if nothing at all answers there. A trunk of an earlier run is also *awaited* until its link is found:
the switch behind it may have yet to connect, and still flood by its old entries. Those entries bounce probes, which
gives such a switch away.

A probe also goes missing when a control connection is in trouble. So after one loss, the far switch is asked to
bounce a probe back by itself, and further losses count only if the near switch answers an echo sent after them.

In a large fabric, a sound link is probed seldom, and `keepalives.py` watches it meanwhile.

A tunnel has its carrier even while it passes nothing, so its silence proves nothing. It stays new until a probe or a
host's frame has come through it.

A port that is no trunk also sends broadcast probes, which pass outside switches. `segments.py` judges those.
"""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass

from mcastd.fabric.events import CarrierLost, Cause, PortRecord, ProbeLost, SendProbe, TrunkGivenUp
from mcastd.fabric.keepalives import Keepalives
from mcastd.fabric.link_table import LinkTable
from mcastd.fabric.lldp import Probe, ProbeReach
from mcastd.fabric.port_rows import listed_again
from mcastd.fabric.port_table import PortTable
from mcastd.fabric.segments import Segments
from mcastd.fabric.switch_table import SwitchTable
from mcastd.model.deadlines import Deadlines, earliest, next_beat
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import NAME_LENGTH, Port, PortInfo, PortKind, SwitchId, lag_port
from mcastd.model.topology import Link

_FIRST_GAPS = (0.05, 0.1, 0.15, 0.3)  # after each of the first probes; at their end, a new port is an edge
_LATE_PROBES = 2  # the last of those are repeated on a port whose VLANs come late
_AFTER_LOSS = 0.75  # of the interval. A silent link is then down within 3.5 intervals
_EDGE_INTERVAL = 5.0
_UNVERIFIED_INTERVAL = 0.5
_LOST_PROBES = 3
_LONE_PROBES = 512  # ports in all, up to which each probe has its own write
_PROBES_AN_INTERVAL = 256  # a fabric with at least twice as many ports probes its sound links less often
_PROBES_TO_BE_SOUND = 8  # these give a new link its delay
_PORTS_AT_ONCE = 32
_MAX_AGE = 2.0
_ROUNDING = 1e-5  # a probe's time is cut to microseconds


@dataclass(slots=True)
class _Probing:
    lost_carrier: bool = False
    unverified: bool = False
    may_loop: bool = False  # an earlier run had blocked it, and the edge that it looped to may have yet to connect
    has_passed_frames: bool = False  # a host's, since this tunnel became new
    probes_sent: int = 0  # since it came up
    probed_at: float = 0.0
    unanswered: int = 0
    bounced: int = 0  # probes that came back since one was last heard at the far port
    echoes_before: int = 0  # how many echoes its switch had answered when its last probe left
    fresh_after: float = 0.0  # a probe sent earlier says nothing about the present cable
    heard_at: Port | None = None  # where this port's probes arrive
    last_heard: float = 0.0  # when the latest of those was sent
    strayed: float | None = None  # when a probe was sent that arrived elsewhere, if none has arrived there since


class Discovery:
    """Owns the probing of each port, and is the only writer of real ports' records and of whether a link is up."""

    def __init__(
        self, switches: SwitchTable, ports: PortTable, links: LinkTable, segments: Segments, trunk_interval: float
    ) -> None:
        self._switches = switches
        self._ports = ports
        self._links = links
        self._segments = segments
        self._trunk_interval = trunk_interval
        self._probing: dict[Port, _Probing] = {}
        self._awaited: set[Port] = set()
        self._looped: set[Port] = set()
        self._reports_live: set[SwitchId] = set()
        self._echoes: Counter[SwitchId] = Counter()
        self._timers: Deadlines[Port] = Deadlines()
        self._keepalives = Keepalives(trunk_interval)

    @property
    def awaited(self) -> Set[Port]:
        """The trunks of an earlier run whose links have not been found yet."""
        return self._awaited

    @property
    def settled(self) -> bool:
        """Whether every port that can be probed has been classified."""
        is_connected = self._switches.is_connected
        new = (port for port in self._probing if self._ports.kind(port) is PortKind.NEW)
        return not any(is_connected(port.switch) and not self.is_silent_tunnel(port) for port in new)

    def is_silent_tunnel(self, port: Port) -> bool:
        """Return whether a port is a tunnel that is still new after its first probes, since nothing has come."""
        record = self._ports[port]
        is_waiting = record.kind is PortKind.NEW and record.policy.is_tunnel
        return is_waiting and self._probing[port].probes_sent > len(_FIRST_GAPS)

    def doubtful_links(self, switch: SwitchId) -> list[Link]:
        """Return those of a switch's links that have lost a probe."""
        links = [link for port in self._ports.of_switch(switch) if (link := self._links.leaving(port))]
        return [link for link in links if any(self._probing[end].unanswered > 1 for end in link.ends())]

    def next_deadline(self) -> float | None:
        return earliest(self._timers.next(), self._keepalives.next_deadline())

    # Switches and the config

    def set_interval(self, trunk_interval: float, now: float) -> None:
        if trunk_interval < self._trunk_interval:
            for port in self._timers.in_order():
                self._timers.bring_forward(port, next_beat(now, trunk_interval, self._bunch(port)))
        self._trunk_interval = trunk_interval
        self._keepalives.set_interval(trunk_interval, now)

    def on_ports_listed(self, switch: SwitchId, ports: list[PortInfo]) -> None:
        """Note whether a switch reports ports as live at all, before any of them is judged by that."""
        if any(info.live for info in ports):
            self._reports_live.add(switch)

    def on_connected(self, switch: SwitchId, now: float) -> None:
        for port in self._ports.real_ports(switch):
            if kind := self._ports.kind(port):
                self._probing[port].unverified = kind is PortKind.TRUNK
                self._start_probing(port, now)

    def on_echo(self, switch: SwitchId) -> None:
        self._echoes[switch] += 1

    def forget_switch(self, switch: SwitchId) -> None:
        self._reports_live.discard(switch)
        del self._echoes[switch]

    # Ports

    def add_port(self, switch: SwitchId, info: PortInfo, now: float, recovered: PortKind | None = None) -> list[object]:
        """Add a port. It keeps the kind that an earlier run gave it, unless the config fixes another."""
        port = Port(switch, info.number)
        up = self._is_up(switch, info)
        record = self._ports.described(port, PortRecord(info, self._ports.policy(port), PortKind.NEW, up))
        kind = _first_kind(record.policy, recovered)
        self._probing[port] = _Probing(lost_carrier=not info.carrier, fresh_after=now - _ROUNDING)
        self._probing[port].may_loop = recovered is PortKind.LOOPED
        if up:
            self._start_probing(port, now)
            if kind is recovered is PortKind.TRUNK:
                self._awaited.add(port)
        events: list[object] = []
        remembered = self._links.at(port)
        if remembered and not _is_same_name(self._links.port_name(port) or "", record.name):
            events += self._links.remove(remembered, Cause.DELETED, now)
        return [*events, *self._ports.put(port, record._replace(kind=kind))]

    def update_port(self, switch: SwitchId, info: PortInfo, now: float) -> list[object]:
        """Take a switch's report of a known port."""
        port = Port(switch, info.number)
        old = self._ports[port]
        state = self._probing[port]
        new = old._replace(info=info, up=self._is_up(switch, info))
        just_lost_carrier = not info.carrier and not state.lost_carrier
        state.lost_carrier |= not info.carrier
        events: list[object] = []
        if old.up and not new.up:
            events += self._lose_link(port, Cause.NOT_LIVE if info.carrier else Cause.CARRIER, now)
            self._awaited.discard(port)
            self._timers.cancel(port)
        elif new.up and not old.up:
            if state.lost_carrier:
                state.lost_carrier = False
                # The far end of a working LAG uses a member at once, so that member keeps its kind.
                if new.kind is not PortKind.MEMBER or not self._ports.kind(self._ports.edge_of(port)):
                    new = new._replace(kind=_first_kind(new.policy))
            state.fresh_after = now - _ROUNDING
            self._start_probing(port, now)
        if just_lost_carrier and not events and (link := self._links.at(port)):
            events.append(CarrierLost(link))
        events += self._ports.put(port, new)
        return events + self.update_policy(port, now) if self._ports.awaits_row(port) else events

    def update_policy(self, port: Port, now: float, listed: PortInfo | None = None) -> list[object]:
        """Give a port what the config and its row now say. If that changes its kind or its LAG, it is probed afresh.

        `listed` is what its switch says of it on reconnecting.
        """
        old = self._ports[port]
        new = self._ports.described(port, listed_again(old, listed) if listed else old)
        events: list[object] = []
        if new.policy.lag != old.policy.lag and old.kind in (PortKind.NEW, PortKind.EDGE, PortKind.MEMBER):
            new = new._replace(kind=PortKind.MEMBER if self._joins_working_bond(port, new) else PortKind.NEW)
            if new.up:
                self._start_probing(port, now)
        elif new.up and _is_opened(old, new):  # it had no VLAN on which to look for a loop
            new = new._replace(kind=PortKind.NEW)
            state = self._probing[port]
            state.probes_sent = min(state.probes_sent, len(_FIRST_GAPS) - _LATE_PROBES)
            self._timers.set(port, now)
        elif new.up and new.policy.vlan_settings != old.policy.vlan_settings:
            self.probe_soon(port, now)
        if new.policy.kind is not old.policy.kind:
            new = new._replace(kind=_kind_under(new.policy, new.kind))
            self._probing[port].unverified = new.kind is PortKind.TRUNK
            if new.policy.kind is PortKind.EDGE:
                events += self._drop_link(port, now)
            if new.up:
                self._start_probing(port, now)
        return [*events, *self._ports.put(port, new)]

    def delete_port(self, port: Port, now: float, keep_link: bool = False) -> list[object]:
        """Remove a port. With `keep_link`, its link, which must be down, stays listed."""
        events = [] if keep_link else self._drop_link(port, now)
        self._lose_link(port, Cause.DELETED, now)
        del self._probing[port]
        self._looped.discard(port)
        self._awaited.discard(port)
        self._timers.cancel(port)
        return [*events, *self._ports.put(port, None)]

    def block(self, blocked: Set[Port], now: float) -> list[object]:
        """Block these real ports, and no others. One that is no longer blocked must first be probed afresh."""
        events: list[object] = []
        for port in self._looped - blocked:
            if self._ports[port].kind is PortKind.LOOPED:
                if self._ports[port].up:
                    self._start_probing(port, now)
                events += self._set_kind(port, PortKind.NEW)
        self._looped = set(blocked)
        for port in blocked:
            self._probing[port].may_loop &= bool(self._awaited)
            events += self._set_kind(port, PortKind.LOOPED)
        return events

    # Probes

    def probe_soon(self, port: Port, now: float) -> None:
        self._timers.bring_forward(port, max(now, self._probing[port].probed_at + _FIRST_GAPS[1]))

    def is_fresh(self, port: Port, probe: Probe, now: float) -> bool:
        """Return whether a probe was sent just now, by a port that it can come from, since both ports came up.

        On a link that is up, any newer probe than the last will do: it may have waited for a stalled controller.
        """
        if self._ports.kind(port) is None or self._ports.kind(probe.origin) is None:
            return False
        here = self._probing[port]
        there = self._probing[probe.origin]
        if (here is there) != (probe.reach is ProbeReach.AND_BACK):
            return False
        expected = there.heard_at is not None and (there.heard_at == port or here is there)
        oldest = min(now - _MAX_AGE, there.last_heard + _ROUNDING) if expected else now - _MAX_AGE
        return max(here.fresh_after, there.fresh_after, oldest) <= probe.sent <= now + _ROUNDING

    def on_probe(self, port: Port, probe: Probe, now: float) -> list[object]:
        """Take a probe that `is_fresh`, and is no broadcast."""
        record = self._ports[port]
        if record.policy.kind is PortKind.EDGE:
            return []
        events: list[object] = []
        if record.kind is not PortKind.TRUNK:
            self._timers.set(port, probe.sent + _FIRST_GAPS[0])
            events += self._set_kind(port, PortKind.TRUNK)
        if probe.reach is ProbeReach.AND_BACK:
            return events + self._on_bounce(port, probe.sent, now)
        return events + self._on_neighbour(port, probe, now)

    def on_tunnel_frame(self, port: Port, now: float) -> None:
        """Probe a new tunnel afresh, now that it is known to work. If no switch answers, it is an edge."""
        state = self._probing[port]
        if self._ports.kind(port) is PortKind.NEW and not state.has_passed_frames:
            state.has_passed_frames = True
            self._start_probing(port, now)

    def on_timer(self, now: float) -> list[object]:
        """Send some of the keepalives and probes whose time has come."""
        events: list[object] = []
        for outcome in self._keepalives.on_timer(now):
            if isinstance(outcome, Link):
                self._on_keepalive_lost(outcome, now)
            else:
                events.append(outcome)
        for port in self._timers.pop_due(now, limit=_PORTS_AT_ONCE):
            if self._switches.is_connected(port.switch):
                events += self._probe(port, now)
        return events

    def _probe(self, port: Port, now: float) -> list[object]:
        state = self._probing[port]
        events: list[object] = []
        if state.probes_sent < len(_FIRST_GAPS):
            due = now + _FIRST_GAPS[state.probes_sent]
        else:
            events += self._judge(port, state, now)
            if state.probes_sent == 0:  # it is being probed afresh
                return events
            due = self._next_probe(port, state, now)
        state.probes_sent += 1
        state.probed_at = now
        self._timers.set(port, due)
        kind = self._ports[port].kind
        events.append(SendProbe(port))
        if kind is not PortKind.TRUNK:
            events.append(SendProbe(port, ProbeReach.BROADCAST))
        has_lost_one = state.heard_at is not None and state.unanswered > 1
        is_unconfirmed = (state.unverified or port in self._awaited) and state.probes_sent > 1
        if kind is PortKind.NEW or has_lost_one or is_unconfirmed:
            events.append(SendProbe(port, ProbeReach.AND_BACK))
        return events

    def _next_probe(self, port: Port, state: _Probing, now: float) -> float:
        if state.unverified or port in self._awaited:
            return now + _UNVERIFIED_INTERVAL
        if state.heard_at and state.unanswered > 1:
            return now + self._trunk_interval * _AFTER_LOSS
        # A link's carrier may return some time before it passes anything, so it is looked for as often as on a trunk.
        is_edge = self._ports[port].kind in (PortKind.EDGE, PortKind.MEMBER)
        if is_edge and not self._links.at(port) and not self._segments.is_in_doubt(self._ports.edge_of(port)):
            return now + _EDGE_INTERVAL
        if state.heard_at:  # probes that left together would queue behind one another, and overstate their delays
            return next_beat(now, self._trunk_interval, self._bunch(port))
        return now + self._trunk_interval

    def _judge(self, port: Port, state: _Probing, now: float) -> list[object]:
        """Draw conclusions from the probes so far, as the next one leaves. `unanswered` includes that one."""
        record = self._ports[port]
        if record.kind is PortKind.NEW and state.may_loop:
            state.may_loop = bool(self._awaited)
            self._start_probing(port, now)
            return []
        if record.kind is PortKind.NEW:
            if record.policy.is_tunnel and record.policy.kind is None and not state.has_passed_frames:
                return []
            return self._set_kind(port, _edge_kind(record.policy))
        if not (state.heard_at or state.unverified or port in self._awaited):
            return []
        echoes = self._echoes[port.switch]
        if state.unanswered < 2 or echoes != state.echoes_before:
            state.unanswered += 1
        state.echoes_before = echoes
        if state.unanswered <= _LOST_PROBES:
            return []
        events = self._lose_link(port, Cause.SILENT, now)
        if state.unverified and record.policy.kind is None:
            self._start_probing(port, now)
            events += self._set_kind(port, PortKind.NEW)
        state.unverified = False
        return events + self._give_up(port)

    def _on_neighbour(self, port: Port, probe: Probe, now: float) -> list[object]:
        """Take a probe from the port at the other end of the cable."""
        here = self._probing[port]
        there = self._probing[probe.origin]
        here.unverified = there.unverified = False
        events: list[object] = []
        if there.heard_at not in (None, port):
            if there.strayed is None or probe.sent <= there.strayed:
                there.strayed = there.strayed or probe.sent
                self.probe_soon(probe.origin, now)
                return []
            events += self._lose_link(probe.origin, Cause.SILENT, now)  # two in a row: its cable now leads here
        if there.heard_at is None:
            there.heard_at = port
            if here.heard_at == probe.origin:
                events += self._gain_link(Link.between(probe.origin, port).canonical(), now)
            else:
                events.append(SendProbe(port))
        elif there.unanswered > 1 and (direction := self._links.leaving(probe.origin)):
            events.append(ProbeLost(direction))
        there.strayed = None
        there.bounced = 0
        if probe.origin not in self._awaited:  # one direction proves nothing
            there.unanswered = 0
            there.last_heard = max(there.last_heard, probe.sent)
            if not here.unanswered and there.probes_sent >= _PROBES_TO_BE_SOUND:
                self._leave_to_keepalives(probe.origin, now)
        return events

    def _leave_to_keepalives(self, port: Port, now: float) -> None:
        """Put off the next probe of a port whose link works both ways, if the fabric is large."""
        intervals = len(self._probing) // _PROBES_AN_INTERVAL
        if intervals > 1 and (link := self._links.leaving(port)):
            self._keepalives.watch(link, now)
            self._timers.set(port, next_beat(now, intervals * self._trunk_interval, self._bunch(port)))

    def _on_keepalive_lost(self, link: Link, now: float) -> None:
        """Have each end go on as if it had sent a probe in the keepalive's place, unless it has lost one already."""
        for end in link.ends():
            state = self._probing[end]
            if state.unanswered <= 1:
                state.unanswered = 1
                self._timers.bring_forward(end, now)

    def _on_bounce(self, port: Port, sent: float, now: float) -> list[object]:
        """Take a port's own probe, which some switch has returned. That keeps its link up, unless both ends bounce.

        If both do, both switches can report probes. So if they still don't hear each other, other switches answer.
        """
        state = self._probing[port]
        state.last_heard = max(state.last_heard, sent)
        state.bounced += 1
        state.unverified = state.unverified and port in self._awaited
        link = self._links.leaving(port)
        ends = [self._probing[end] for end in link.ends()] if link else [state]
        if link and all(end.bounced > _LOST_PROBES for end in ends):
            return self._lose_link(port, Cause.SILENT, now)
        for end in ends:
            end.unanswered = 0
        return []

    def _joins_working_bond(self, port: Port, record: PortRecord) -> bool:
        """LACP vouches for a bond's new member, and the far end sends on it at once."""
        bond = record.row and record.row.bond
        if not (bond and bond.uses_lacp and record.policy.lag):
            return False
        return self._ports.kind(lag_port(port.switch, record.policy.lag)) is PortKind.EDGE

    def _gain_link(self, link: Link, now: float) -> list[object]:
        if link.tail == link.head:  # a cable between two ports of one switch carries no tree
            return [event for end in link.ends() for event in self._give_up(end)]
        self._awaited.difference_update(link.ends())
        return [*self._links.bring_up(link, now)]

    def _lose_link(self, port: Port, cause: Cause, now: float) -> list[object]:
        """Take the port's link down. Both directions must be heard again before it counts as up."""
        state = self._probing[port]
        peer = self._probing.get(state.heard_at) if state.heard_at else None
        state.heard_at = None
        if peer and peer.heard_at == port:
            peer.heard_at = None
        link = self._links.at(port)
        if link and self._keepalives.stop_watching(link):
            for end in link.ends():
                if end in self._timers:
                    self._timers.bring_forward(end, now + self._trunk_interval)
        return [*self._links.take_down(link, cause, now)] if link else []

    def _drop_link(self, port: Port, now: float) -> list[object]:
        events = self._lose_link(port, Cause.DELETED, now) + self._give_up(port)
        link = self._links.at(port)
        return [*events, *self._links.remove(link, Cause.DELETED, now)] if link else events

    def _give_up(self, port: Port) -> list[object]:
        if port not in self._awaited:
            return []
        self._awaited.remove(port)
        return [TrunkGivenUp(port)]

    def _set_kind(self, port: Port, kind: PortKind) -> list[object]:
        self._probing[port].has_passed_frames = False
        return [*self._ports.put(port, self._ports[port]._replace(kind=kind))]

    def _is_up(self, switch: SwitchId, info: PortInfo) -> bool:
        if info.live:
            self._reports_live.add(switch)
        return info.carrier and (info.live or switch not in self._reports_live)

    def _start_probing(self, port: Port, now: float) -> None:
        state = self._probing[port]
        state.probes_sent = 0
        state.unanswered = 0
        self._timers.set(port, now)

    def _bunch(self, port: Port) -> tuple[SwitchId, int]:
        """Return what decides a port's beat. In a large fabric several ports of a switch share one, and one write."""
        return port.switch, (port.number - 1) // (1 + len(self._probing) // _LONE_PROBES)


def _edge_kind(policy: PortPolicy) -> PortKind:
    return PortKind.MEMBER if policy.lag else PortKind.EDGE


def _is_opened(old: PortRecord, new: PortRecord) -> bool:
    """Return whether a port that may be an edge has got its first VLANs, as when its row arrives."""
    was_closed = old.policy.limited_to is not None and not old.policy.limited_to
    is_judged_by_probes = old.kind.takes_hosts and (new.policy.kind is None or new.policy.is_border)
    return was_closed and is_judged_by_probes and new.policy.limited_to != old.policy.limited_to


def _first_kind(policy: PortPolicy, recovered: PortKind | None = None) -> PortKind:
    """Return the kind with which a port starts. A border or a blocked port must show that it closes no loop."""
    if policy.kind is PortKind.TRUNK:
        return PortKind.TRUNK
    if policy.kind is PortKind.EDGE and recovered is not PortKind.LOOPED and not policy.is_border:
        return _edge_kind(policy)
    return recovered if recovered and recovered in (PortKind.TRUNK, _edge_kind(policy)) else PortKind.NEW


def _is_same_name(a: str, b: str) -> bool:
    """Compare two names of a port, of which one may have been cut and the other not."""
    return a == b or a == b[:NAME_LENGTH] or b == a[:NAME_LENGTH]


def _kind_under(policy: PortPolicy, kind: PortKind) -> PortKind:
    """Return a port's kind once the config has changed. A former trunk must first show that it closes no loop."""
    if policy.kind is PortKind.TRUNK:
        return PortKind.TRUNK
    return PortKind.NEW if policy.kind is PortKind.EDGE and kind is PortKind.TRUNK else kind
