"""Makes the fabric one learning bridge for all that is not a stream: feeds the flood tree, the hosts and their paths.

A new host's frames are flooded until its own switch, and the paths to that, are confirmed. Only then do the other
switches hear of it, and they are the first to hear that it has gone.
"""

from dataclasses import dataclass

from mcastd.bridging.flood_tree import FloodTree
from mcastd.bridging.hosts import Host, HostKey, Hosts
from mcastd.bridging.next_hops import Hop, NextHops
from mcastd.config.sections import UnicastSection
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.engine.engine import Engine
from mcastd.engine.routes import DRAIN_TIME
from mcastd.fabric.findings import LinkEffect, LinkUp, PortChanged
from mcastd.forwarding import bridging
from mcastd.forwarding.entries import Flow, vlan_of
from mcastd.forwarding.legacy import Legacy
from mcastd.model.addresses import Mac, Vlan
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.frames import Frame, encode_frame
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_MOVE_INTERVAL = 0.25  # a host that seems to move more often is in a loop, or has a double
_ENTRIES_AT_ONCE = 32


@dataclass(frozen=True, slots=True)
class _Floods:
    switch: SwitchId


@dataclass(frozen=True, slots=True)
class _Path:
    destination: SwitchId
    switch: SwitchId


@dataclass(frozen=True, slots=True)
class _Elsewhere:
    """Owns a host's entries on other switches. The host itself owns those on its own."""

    host: Host


class Bridge:
    def __init__(
        self,
        settings: UnicastSection,
        fabric: Fabric,
        switches: Switches,
        reconciler: Reconciler,
        engine: Engine,
        journal: Journal,
    ) -> None:
        self.hosts = Hosts()
        self.flood_tree = FloodTree()
        self._settings = settings
        self._enabled = settings.mode == "bridge"
        self._fabric = fabric
        self._switches = switches
        self._reconciler = reconciler
        self._engine = engine
        self._journal = journal
        self._topology = engine.topology
        self._paths = NextHops(lambda *ends: reconciler.is_confirmed(_Path(*ends)), self._on_reach)
        self._stale_floods: set[SwitchId] = set()
        self._news: KeyQueue[Host] = KeyQueue()
        self._ends: Deadlines[Host] = Deadlines()
        self._turns: Deadlines[tuple[SwitchId, SwitchId]] = Deadlines()

    @property
    def busy(self) -> bool:
        stale = self._stale_floods or self._topology is not self._engine.topology
        return self._enabled and bool(stale or self._news or self._paths.busy)

    @property
    def settled(self) -> bool:
        return not self.busy and self.flood_tree.settled

    @property
    def is_confirmed(self) -> bool:
        """Whether floods and the paths to every host follow the present topology."""
        return self.settled and not self._paths.waiting

    def adopt(self, switch: SwitchId, legacy: Legacy, now: float) -> None:
        """Keep an earlier run's flood tree, and its hosts with their locators."""
        if not self._enabled:
            return
        for number in legacy.flood_ports:
            if (port := Port(switch, number)) in self._fabric.discovery.unproven:
                self.flood_tree.inherit(port)
        self._publish_floods()
        for number, wire_vlan, mac in legacy.hosts:
            policy = self._fabric.policy(port := Port(switch, number))
            if self._fabric.kind(port) is PortKind.EDGE and policy.admits(wire_vlan):
                key = HostKey(policy.vlan_of(wire_vlan), mac)
                if (host := self.hosts.by_key.get(key)) is None or host.port == port:
                    self._learn(host or self._admit(key, port, policy, now, legacy.locators.get(key)), wire_vlan, now)

    def on_link(self, change: LinkEffect, now: float) -> None:
        if isinstance(change, LinkUp):
            self.flood_tree.on_link(change.link)
            self._stale_floods.update((change.link.tail, change.link.head))

    def on_port(self, change: PortChanged, now: float) -> None:
        self._stale_floods.add(change.port.switch)
        if change.port not in self._fabric.discovery.unproven:
            self.flood_tree.release(change.port)
        if not (change.up and change.kind is PortKind.EDGE):
            for host in self.hosts.on_port(change.port):
                self._remove(host)

    def on_miss(self, port: Port, frame: Frame, now: float) -> None:
        """A frame came from a MAC address that is not known on this port. The switch has already sent it on."""
        if self._fabric.kind(port) is not PortKind.EDGE or not self._enabled:
            return
        policy = self._fabric.policy(port)
        if frame.source[0] & 1 or not any(frame.source):
            self._journal.count_ignored(port, "source MAC is not unicast")
            return
        host = self.hosts.by_key.get(key := HostKey(policy.vlan_of(frame.vlan), frame.source))
        if host and host.port != port:
            self._fabric.look_for_loop(port, frame.vlan, now)
            if now < host.since + _MOVE_INTERVAL:
                return
            self._remove(host)
            host = None
        self._learn(host or self._admit(key, port, policy, now), frame.vlan, now)

    def on_idle(self, switch: SwitchId, flow: Flow, now: float) -> None:
        if flow.match.in_port is None or flow.match.vlan_vid is None:
            return
        port, wire_vlan = Port(switch, flow.match.in_port), vlan_of(flow.match.vlan_vid)
        mac = flow.match.eth_src if isinstance(flow.match.eth_src, bytes) else b""
        host = self.hosts.by_key.get(HostKey(wire_vlan or self._fabric.policy(port).access, mac))
        if host and host.port == port:
            host.wire_vlans.discard(wire_vlan)
            self._publish_home(host)
            if not host.wire_vlans:
                self._reconciler.set(_Elsewhere(host), [])
                self._ends.set(host, now + DRAIN_TIME)

    def flood(self, port: Port, frame: Frame) -> None:
        """Send on a frame that the switch only gave to the controller."""
        if self._enabled and self._fabric.kind(port) is PortKind.EDGE:
            vlan, edges = self._fabric.policy(port).vlan_of(frame.vlan), self._edges(port.switch)
            del edges[port.number]
            actions = bridging.flood_actions(vlan, self.flood_tree.ports(port.switch), edges)
            self._switches.send_packet(port.switch, actions, encode_frame(frame._replace(vlan=vlan)))

    def on_confirmed(self, owner: object, now: float) -> None:
        match owner:
            case _Floods(switch) if switch not in self._engine.topology.disconnected:
                self.flood_tree.on_confirmed(switch, now)
            case _Path(destination, switch) if self._would_turn_on_frames(destination, switch):
                self._turns.set((destination, switch), now + DRAIN_TIME)
            case _Path(destination, switch):
                self._publish_hops(self._paths.on_confirmed(destination, switch))
            case Host():
                self._news.put(owner)

    def step(self, now: float) -> None:
        if not self.busy:
            return
        self._follow_topology(now)
        self._publish_floods()
        if self._paths.busy:
            self._publish_hops(self._paths.step(self._topology))
            return
        work = 0
        while self._news and work < _ENTRIES_AT_ONCE:
            (host,) = self._news.take(1)
            work += 1
            if self.hosts.by_key.get(host.key) is host and host.wire_vlans and self._reconciler.is_confirmed(host):
                reach = self._paths.reach(host.port.switch)
                self._reconciler.set(_Elsewhere(host), bridging.remote_entries(host, reach))
                work += len(reach)

    def on_timer(self, now: float) -> None:
        if self._enabled:
            self._follow_topology(now)
            self._stale_floods |= self.flood_tree.grow(self._topology, now)
            self._publish_floods()
        for ends in self._turns.pop_due(now, limit=16):
            if self._reconciler.is_confirmed(_Path(*ends)):
                self._publish_hops(self._paths.on_confirmed(*ends))
        for host in self._ends.pop_due(now, limit=16):
            # The switch reports an idle host, unless it never took the host's entries.
            if not host.wire_vlans or self._reconciler.refusing(host):
                self._remove(host)

    def next_deadline(self) -> float | None:
        return earliest(self.flood_tree.next_deadline(), self._ends.next(), self._turns.next())

    def _would_turn_on_frames(self, destination: SwitchId, switch: SwitchId) -> bool:
        """A switch never sends a frame back out of its port, so one that has a working path waits before it turns."""
        is_up = self._fabric.discovery.links.get
        return any(all(is_up(link.canonical()) for link in p) for p in self._paths.about_to_turn(destination, switch))

    def _follow_topology(self, now: float) -> None:
        if self._topology is not self._engine.topology:
            self._topology = self._engine.topology
            self._stale_floods |= self.flood_tree.on_topology(self._topology, now)
            self._paths.on_topology()

    def _learn(self, host: Host | None, wire_vlan: Vlan, now: float) -> None:
        if host and wire_vlan not in host.wire_vlans:
            host.wire_vlans.add(wire_vlan)
            self._ends.set(host, now + self._settings.host_timeout)
            self._publish_home(host)

    def _admit(
        self, key: HostKey, port: Port, policy: PortPolicy, now: float, locator: Mac | None = None
    ) -> Host | None:
        on_port = self.hosts.count(port) >= policy.max_hosts
        if on_port or len(self.hosts.by_key) >= self._settings.max_hosts:
            reason = "too many hosts on one port" if on_port else "too many hosts in all"
            self._journal.refuse("host refused", port, reason, now)
            return None
        if not self.hosts.has_any(port.switch):
            self._paths.add(port.switch)
        return self.hosts.add(key, port, now, locator)

    def _remove(self, host: Host) -> None:
        self._reconciler.set(_Elsewhere(host), [])
        self._reconciler.set(host, [])
        self._ends.cancel(host)
        self.hosts.remove(host)
        if not self.hosts.has_any(host.port.switch):
            self._publish_hops(self._paths.remove(host.port.switch))

    def _on_reach(self, destination: SwitchId) -> None:
        for host in self.hosts.on_switch(destination):
            self._news.put(host)

    def _edges(self, switch: SwitchId) -> dict[int, PortPolicy]:
        return {port.number: self._fabric.policy(port) for port in self._fabric.ports_of_kind(switch, PortKind.EDGE)}

    def _publish_home(self, host: Host) -> None:
        placed = bridging.home_entries(host, self._fabric.policy(host.port), self._settings.host_timeout)
        self._reconciler.set(host, placed)

    def _publish_hops(self, hops: list[Hop]) -> None:
        for destination, switch, port in hops:
            placed = [] if port is None else [bridging.route_entry(self.hosts.locator_of(destination), port)]
            self._reconciler.set(_Path(destination, switch), [(switch, flow) for flow in placed])

    def _publish_floods(self) -> None:
        while self._stale_floods:
            switch = self._stale_floods.pop()
            edges, blocked = self._edges(switch), self._fabric.ports_of_kind(switch, PortKind.LOOPED)
            placed = bridging.flood_entries(switch, self.flood_tree.ports(switch), edges, bool(blocked))
            self._reconciler.set(_Floods(switch), placed if switch in self._fabric.switches else [])
