"""The switches, ports and links: feeds discovery, and passes on what it finds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from mcastd.config.sections import Config, LinkSection
from mcastd.controller.events import Event
from mcastd.controller.journal import Journal
from mcastd.controller.names import Names
from mcastd.controller.policies import Policies
from mcastd.engine.engine import Engine
from mcastd.fabric import discovery, findings
from mcastd.fabric.lldp import Probe, Probes, Reach
from mcastd.forwarding import bridging, ports
from mcastd.forwarding.entries import Meter, Output, Table
from mcastd.membership.groups import Groups
from mcastd.model.addresses import Mac, Vlan
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.frames import Frame, with_vlan
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import LOCAL_PORT, Port, PortInfo, PortKind, SwitchId, format_dpid
from mcastd.model.topology import Link, Topology
from mcastd.southbound.codec.messages import PortStatus
from mcastd.southbound.events import Connected
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_DEFAULT_WEIGHT = 1
_PROBED_VLANS = 4  # of those that a port is limited to. A loop in another shows as hosts that move
_STILL_TIME = 10.0  # since a switch last connected
_FORGET_TIME = 300.0  # for a switch with neither a control connection nor a link


@dataclass(slots=True)
class SwitchState:
    peer: str | None  # None while it has no connection
    max_meter: int
    can_police: bool


class Fabric:
    def __init__(
        self,
        config: Config,
        groups: Groups,
        probes: Probes,
        switches: Switches,
        reconciler: Reconciler,
        engine: Engine,
        journal: Journal,
    ) -> None:
        self.names = Names(config)
        self.policies = Policies(config)
        self.discovery = discovery.Discovery(config.protection.probe_interval, self._meet_port)
        self.switches: dict[SwitchId, SwitchState] = {}
        self.port_watchers: list[Callable[[findings.PortChanged, float], None]] = []
        self.link_watchers: list[Callable[[findings.LinkEffect, float], None]] = []
        self.probe_watchers: list[Callable[[Link, float, float], None]] = []  # told when it was sent, and the time
        self.measured_weights: dict[Link, float] = {}
        self._descriptions: dict[Link, list[LinkSection]] = {}
        self._warn_at: float | None = None
        self._absences: Deadlines[SwitchId] = Deadlines()
        self._policies: dict[Port, PortPolicy] = {}
        self._flooded = groups.flooded_prefixes
        self._mode = config.unicast.mode
        self.last_table = Table.FLOOD if self._mode == "bridge" else Table.LEARN
        self._loop_wires: dict[Port, Vlan] = {}  # where a loop was last suspected or seen
        self._next_table = None if config.unicast.table is None else config.unicast.table - config.openflow.first_table
        self._probes = probes
        self._connections = switches
        self._reconciler = reconciler
        self._engine = engine
        self._journal = journal

    @property
    def disconnected(self) -> frozenset[SwitchId]:
        return self._engine.topology.disconnected

    def kind(self, port: Port) -> PortKind | None:
        """None for a port that is down or unknown."""
        state = self.discovery.ports.get(port)
        return state.kind if state and state.up else None

    def ports_of_kind(self, switch: SwitchId, kind: PortKind) -> list[Port]:
        return [port for port in self.discovery.ports_of(switch) if self.kind(port) is kind]

    def policy(self, port: Port) -> PortPolicy:
        return self._policies.get(port, self.policies.default)

    def find_switch(self, name: str, others: Iterable[SwitchId] = ()) -> SwitchId:
        """By its name or datapath ID, among those that are known and `others`. Raises LookupError."""
        for switch in (*self.switches, *others):
            if name in (self.names[switch], format_dpid(switch)):
                return switch
        raise LookupError(f'there is no switch "{name:.80}"; mcastctl switches lists them')

    def find_port(self, switch_name: str, name: str) -> Port:
        """Each by its name or number. Raises LookupError."""
        known = self.discovery.ports_of(switch := self.find_switch(switch_name))
        found = [port for port in known if self.port_name(port) == name] or [p for p in known if str(p.number) == name]
        if not found:
            raise LookupError(f'{self.names[switch]} has no port "{name:.80}"; mcastctl ports lists them')
        return found[0]

    def port_name(self, port: Port) -> str:
        state = self.discovery.ports.get(port)
        return (state and state.info.name) or str(port.number)

    def describe(self, port: Port) -> str:
        return f"{self.names[port.switch]}:{self.port_name(port)}"

    def weight(self, link: Link) -> float:
        return self.described(link, "weight") or self.measured_weights.get(link.canonical(), _DEFAULT_WEIGHT)

    def described(self, link: Link, key: Literal["weight", "capacity", "delay"]) -> float | None:
        """What the config says of it, if anything."""
        return next((value for entry in self._entries(link) if (value := getattr(entry, key)) is not None), None)

    def risks(self, link: Link) -> list[str]:
        return sorted({name for entry in self._entries(link) for name in entry.risks})

    def with_links(self, topology: Topology, links: list[Link]) -> Topology:
        """Each as the config describes it."""
        weighted = topology.with_links([(link, self.weight(link)) for link in links])
        return weighted.with_risks([(link, self.risks(link)) for link in links])

    def link_name(self, link: Link) -> str:
        return " - ".join(map(self.describe, link.ends()))

    def ends(self, link: Link) -> dict[str, str]:
        a, b = link.ends()
        names = self.names
        return {"a": names[a.switch], "a_port": self.port_name(a), "b": names[b.switch], "b_port": self.port_name(b)}

    def mac(self, port: Port) -> Mac:
        return self.discovery.ports[port].info.mac

    def send(self, port: Port, frame: bytes) -> None:
        self._connections.send_packet(port.switch, [Output(port.number)], frame)

    def on_connected(self, event: Connected, inherited: Mapping[int, PortKind], now: float) -> None:
        switch = event.switch
        self.names.suggest(switch, next((info.name for info in event.ports if info.number == LOCAL_PORT), ""))
        if switch in self.switches:
            self._journal.warn("switch reconnected", now, "info", switch=self.names[switch], peer=event.peer)
        else:
            self._journal.info("switch connected", switch=self.names[switch], dpid=format_dpid(switch), peer=event.peer)
        self._journal.events.add(Event("switch-connected", now, {"switch": self.names[switch]}))
        self.switches[switch] = SwitchState(event.peer, event.max_meter, event.can_police)
        self._absences.cancel(switch)
        self._warn_at = now + _STILL_TIME
        rest = bridging.switch_entries(switch, self._mode, self._next_table)
        self._reconciler.set(switch, rest + ports.switch_entries(switch, self._flooded))
        self._apply(self.discovery.on_connected(switch, event.ports, inherited, now), now)
        for info in event.ports:
            self._publish(Port(switch, info.number))
        topology = self._engine.topology
        if switch in topology.disconnected:
            self._engine.on_topology(topology.with_disconnected(topology.disconnected - {switch}), now)

    def on_disconnected(self, switch: SwitchId, reason: str, now: float) -> None:
        self.switches[switch].peer = None
        self._absences.set(switch, now + _FORGET_TIME)
        self.discovery.on_disconnected(switch)
        topology = self._engine.topology
        self._engine.on_topology(topology.with_disconnected(topology.disconnected | {switch}), now)
        self._journal.events.add(Event("switch-disconnected", now, {"switch": self.names[switch], "cause": reason}))
        self._journal.warn("switch disconnected", now, switch=self.names[switch], reason=reason)

    def on_port_status(self, switch: SwitchId, status: PortStatus, now: float) -> None:
        if status.deleted:
            port = Port(switch, status.port.number)
            self._apply(self.discovery.lose_link(port, findings.Cause.DELETED), now)  # while it still has its name
            self._apply(self.discovery.on_port_deleted(port, now), now)
        else:
            self._apply(self.discovery.on_port(switch, status.port, now), now)

    def on_meter_refused(self, switch: SwitchId, meter: Meter) -> None:
        """A flow can't go in without its meter, so the switch does without any of the kind until it next connects."""
        if meter.kilobits:
            self.switches[switch].can_police = False
        elif self.switches[switch].max_meter:
            self.switches[switch].max_meter = 0
            for port in self.discovery.ports_of(switch):
                self._publish(port)

    def look_for_loop(self, port: Port, wire_vlan: Vlan, now: float) -> None:
        self._loop_wires[port] = wire_vlan or None
        self.discovery.probe_soon(port, now)

    def on_lldp(self, port: Port, frame: Frame, now: float) -> bool:
        """Returns whether it was one of mcastd's probes."""
        probe = self._probes.decode(frame)
        if probe is None:
            self._journal.count_ignored(port, "another device's LLDP")
        elif not self.discovery.is_fresh(port, probe, now):
            self._journal.count_ignored(port, "stale probe")
        elif probe.reach is not Reach.BROADCAST:
            self._apply(self.discovery.on_probe(port, probe), now)
            for watcher in self.probe_watchers if self.discovery.ports[probe.origin].heard_at == port else ():
                watcher(Link.between(probe.origin, port), probe.sent, now)
        elif self.policy(port).admits(frame.vlan):
            self._loop_wires[port] = frame.vlan
            self._apply(self.discovery.on_probe(port, probe), now)
        return probe is not None

    def unmatched(self) -> list[str]:
        """The config's entries that have described nothing so far. They may hold a slip of the pen."""
        return [*self.names.unmatched(), *self.policies.unmatched]

    def on_timer(self, now: float) -> None:
        if self._warn_at is not None and now >= self._warn_at:
            self._warn_at = None
            for key in self.unmatched():
                self._journal.warn("config entry matches nothing", now, entry=key)
        if effects := self.discovery.on_timer(now):
            with self._connections.one_write():
                self._apply(effects, now)
        for switch in self._absences.pop_due(now):
            if self._engine.topology.is_lost(switch):
                self._forget(switch, now)
            else:
                self._absences.set(switch, now + _FORGET_TIME)

    def next_deadline(self) -> float | None:
        return earliest(self.discovery.next_deadline(), self._absences.next(), self._warn_at)

    def _forget(self, switch: SwitchId, now: float) -> None:
        self._apply(self.discovery.forget(switch, now), now)
        self._reconciler.set(switch, [])
        self._connections.forget(switch)
        self.names.forget(switch)
        del self.switches[switch]
        topology = self._engine.topology
        self._engine.on_topology(topology.with_disconnected(topology.disconnected - {switch}), now)

    def _publish(self, port: Port) -> None:
        placed = []
        if state := self.discovery.ports.get(port):
            policy, meters = self.policy(port), ports.meters_of(port, self.switches[port.switch].max_meter)
            placed = ports.port_entries(port, state.kind, policy, meters)
            if self._mode == "bridge":
                placed += bridging.port_entries(port, state.kind, policy, meters)
        self._reconciler.set(port, placed)

    def _probed_wires(self, port: Port) -> set[Vlan]:
        policy = self.policy(port)
        wire_vlans = set(map(policy.wire_vlan_of, islice(policy.limited_to or [None], _PROBED_VLANS)))
        return wire_vlans | {self._loop_wires[port]} if port in self._loop_wires else wire_vlans

    def _meet_port(self, port: Port, info: PortInfo) -> PortKind | None:
        switch = self.names[port.switch], format_dpid(port.switch)
        policy = self._policies[port] = self.policies.of(switch, (info.name, str(port.number)))
        return policy.kind

    def _apply(self, effects: list[findings.Effect], now: float) -> None:
        for effect in effects:
            match effect:
                case findings.SendProbe(port, reach):
                    frame = self._probes.encode(Probe(port, now, reach), self.mac(port))
                    for wire_vlan in self._probed_wires(port) if reach is Reach.BROADCAST else [None]:
                        self.send(port, with_vlan(frame, None, wire_vlan))
                    if reach is Reach.AND_BACK:
                        self._connections.send_echo(port.switch)
                case findings.PortChanged(port, kind, up):
                    if up or kind is None:  # a port that goes down keeps its entries, to leave the way to failover
                        self._publish(port)
                    if up and kind is PortKind.LOOPED and (other := self.discovery.ports[port].looped_with):
                        self._journal.warn("port blocked", now, port=self.describe(port), loops_to=self.describe(other))
                    for watcher in self.port_watchers:
                        watcher(effect, now)
                    if kind is None:
                        self._policies.pop(port, None)
                        self._loop_wires.pop(port, None)
                        self._journal.forget(port)
                case _:
                    if isinstance(effect, findings.LinkUp | findings.LinkGone):
                        self._descriptions.pop(effect.link, None)
                    for link_watcher in self.link_watchers:
                        link_watcher(effect, now)

    def _entries(self, link: Link) -> list[LinkSection]:
        if (entries := self._descriptions.get(cable := link.canonical())) is None:
            a, b = link.ends()
            entries = self._descriptions[cable] = self.names.link(a, self.port_name(a), b, self.port_name(b))
        return entries
