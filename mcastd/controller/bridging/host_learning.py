"""Learning hosts, and giving every switch a path to each.

A new host's frames are flooded until its own switch, and the paths to that, are confirmed. Only then do the other
switches hear of it, and they are the first to hear that it has gone.
"""

from mcastd.bridging.hosts import Host, HostKey, is_host_mac
from mcastd.bridging.next_hops import ReachChanged
from mcastd.controller.events import HostChanged, HostHeard, HostMoved, SwitchRecovered
from mcastd.controller.journal import Journal
from mcastd.fabric.events import LinkDown, PartsChanged, PortChanged, TopologyChanged
from mcastd.forwarding.entries import Table, vlan_of
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import HostHome, NextHop
from mcastd.model.addresses import Mac, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import MalformedError
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Steps, Task, queue_task, timer_task
from mcastd.model.streams import DRAIN_TIME
from mcastd.southbound.events import Confirmed, IdledOut
from mcastd.southbound.reconciler import Reconciler

_MOVE_INTERVAL = 0.25  # a host that seems to move more often is in a loop, or has a double


class HostLearning:
    """Keeps the tables of hosts and next hops. A host is listed only while its port is an edge on its VLAN.

    A MAC address has at most one place in each part.
    """

    def __init__(self, model: Model, reconciler: Reconciler, journal: Journal, max_hosts: int) -> None:
        self._model = model
        self._hosts = model.hosts
        self._next_hops = model.next_hops
        self._reconciler = reconciler
        self._journal = journal
        self._max_hosts = max_hosts
        self._to_announce: KeyQueue[HostKey] = KeyQueue()
        self._expiries: Deadlines[HostKey] = Deadlines()
        self._delayed_hops: Deadlines[NextHop] = Deadlines()

    def tasks(self) -> list[Task]:
        return [
            *self._next_hops.tasks(),
            queue_task("announce a host", Priority.SERVICE, self._to_announce, self._announce),
            timer_task("expire a host", Priority.TIMER, self._expiries, self._expire, routine=True),
            timer_task("turn a next hop", Priority.TIMER, self._delayed_hops, self._after_delay),
        ]

    def reconfigure(self, max_hosts: int) -> Steps:
        """Drop the newest hosts that are over the limit, or all of them if mcastd no longer bridges."""
        self._max_hosts = max_hosts
        for host in self._hosts.all()[max_hosts if self._model.settings.bridges else 0 :]:
            yield self._remove(host) if self._hosts.get(host.key) is host else None

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Keep an earlier run's hosts, with their locators."""
        events: list[object] = []
        for number, wire_vlan, mac in event.found.hosts:
            port = Port(event.switch, number)
            policy = self._model.ports.policy(port)
            if self._learns_on(port) and policy.admits(wire_vlan):
                key = HostKey(policy.vlan_of(wire_vlan), mac, port.switch)
                known = self._hosts.get(key)
                if known is None or known.port == port:
                    events += self._learn(key, port, wire_vlan, now, event.found.locators.get((key.vlan, mac)))
        return events

    def on_heard(self, event: HostHeard, now: float) -> Events:
        port = event.port
        frame = event.frame
        if not self._learns_on(port):
            return None
        if not is_host_mac(frame.source):
            self._journal.count_ignored(port, "source MAC is not unicast")
            return None
        try:
            key = HostKey(self._model.ports.policy(port).vlan_of(frame.vlan), frame.source, port.switch)
        except MalformedError as error:
            self._journal.ignore(port, str(error), now)
            return None
        known = self._hosts.get(key) or self._place_in_part(key)
        if known is None or known.port == port:
            return self._learn(key, port, frame.vlan, now)
        moved = HostMoved(port, frame.vlan)
        if now < known.since + _MOVE_INTERVAL:
            return [moved]
        return [moved, *self._remove(known), *self._learn(key, port, frame.vlan, now)]

    def on_port(self, change: PortChanged, now: float) -> Events:
        """Drop the hosts that a port no longer admits, and the newest that are over its limit."""
        policy = change.edge_policy
        events: list[object] = []
        if not change.edge_changed:
            return events
        for host in self._hosts.on_port(change.port):
            wire_vlans = host.wire_vlans
            if not (policy and all(policy.admits(v) and policy.vlan_of(v) == host.key.vlan for v in wire_vlans)):
                events += self._remove(host)
                events += self._forget_across_segments(host)
        for host in self._hosts.on_port(change.port)[policy.max_hosts if policy else 0 :]:
            events += self._remove(host)
        return events

    def on_idle(self, event: IdledOut, now: float) -> Events:
        port_number, mac, _, vid = event.flow.match[:4]
        if event.flow.table != Table.LEARN or port_number is None or vid is None or not isinstance(mac, bytes):
            return None
        port = Port(event.switch, port_number)
        wire_vlan = vlan_of(vid)
        host = self._hosts.get(HostKey(wire_vlan or self._model.ports.policy(port).access, mac, port.switch))
        if host is None or host.port != port:
            return None
        host.wire_vlans.discard(wire_vlan)
        if not host.wire_vlans:
            host.announced_to = frozenset()
            self._expiries.set(host.key, now + DRAIN_TIME)
        return [HostChanged(host.key)]

    def on_topology(self, event: TopologyChanged | LinkDown, now: float) -> None:
        self._next_hops.on_topology(self._model.links.topology)

    def on_parts(self, event: PartsChanged, now: float) -> Events:
        """Where parts have merged, keep the newest place of each MAC address that is not on an outside segment."""
        events: list[object] = []
        for places in self._hosts.with_several_places():
            parts = set()
            for host in sorted(places, key=lambda host: (host.port in self._model.segments, -host.since)):
                part = self._model.partition.part_of(host.port.switch)
                if part in parts:
                    events += self._remove(host)
                parts.add(part)
        return events

    def on_reach(self, event: ReachChanged, now: float) -> None:
        self._to_announce.put_all(host.key for host in self._hosts.on_switch(event.destination))

    def on_confirmed(self, event: Confirmed, now: float) -> Events:
        owner = event.owner
        if type(owner) is HostHome:
            self._to_announce.put(owner.key)
        elif type(owner) is NextHop:
            if not self._would_turn_on_frames(owner):
                return self._next_hops.on_confirmed(owner.destination, owner.switch)
            self._delayed_hops.set(owner, now + DRAIN_TIME)
        return None

    def _learns_on(self, port: Port) -> bool:
        return self._model.settings.bridges and self._model.ports.kind(port) is PortKind.EDGE

    def _place_in_part(self, key: HostKey) -> Host | None:
        may_be_joined = self._model.partition.may_be_joined
        places = self._hosts.places(key.vlan, key.mac)
        return next((host for host in places if may_be_joined(host.port.switch, key.switch)), None)

    def _learn(self, key: HostKey, port: Port, wire_vlan: Vlan, now: float, locator: Mac | None = None) -> list[object]:
        host = self._hosts.get(key)
        events: list[object] = []
        if host is None:
            if reason := self._limit_reached(port):
                self._journal.refuse("host refused", port, reason, now)
                return []
            if not self._hosts.has_any(port.switch):
                self._next_hops.add(port.switch)
            for other in self._hosts.places(key.vlan, key.mac):
                events += self._set_reach(other, self._within_part(other, other.announced_to))
            host = self._hosts.add(key, port, now, locator)
        if wire_vlan in host.wire_vlans:
            return []
        host.wire_vlans.add(wire_vlan)
        self._expiries.set(key, now + self._model.settings.host_timeout)
        return [*events, HostChanged(key)]

    def _limit_reached(self, port: Port) -> str | None:
        if self._hosts.count(port) >= self._model.ports.policy(port).max_hosts:
            return "too many hosts on one port"
        return "too many hosts in all" if len(self._hosts) >= self._max_hosts else None

    def _remove(self, host: Host) -> list[object]:
        self._expiries.cancel(host.key)
        self._hosts.remove(host)
        events: list[object] = [HostChanged(host.key)]
        if not self._hosts.has_any(host.port.switch):
            events += self._next_hops.remove(host.port.switch)
        return events

    def _forget_across_segments(self, gone: Host) -> list[object]:
        """Have other parts flood to a host that has lost its own port, since it may turn up in one of them."""
        segments = self._model.segments
        if gone.port in segments:
            return []
        heard = [host for host in self._hosts.places(gone.key.vlan, gone.key.mac) if host.port in segments]
        return [event for host in heard for event in self._remove(host)]

    def _announce(self, key: HostKey, now: float) -> Events:
        """Tell the switches that have a path to a host, once its own switch has confirmed it."""
        host = self._hosts.get(key)
        if host is None or not host.wire_vlans or not self._reconciler.is_confirmed(HostHome(key)):
            return None
        reach = self._next_hops.reach(host.port.switch)
        has_other_places = len(self._hosts.places(key.vlan, key.mac)) > 1
        return self._set_reach(host, self._within_part(host, reach) if has_other_places else reach)

    def _within_part(self, host: Host, switches: frozenset[SwitchId]) -> frozenset[SwitchId]:
        """Leave out the switches that a split has just cut off, which may know the host at another place."""
        return frozenset(switch for switch in switches if self._model.partition.are_joined(switch, host.port.switch))

    def _set_reach(self, host: Host, reach: frozenset[SwitchId]) -> list[HostChanged]:
        if reach == host.announced_to:
            return []
        host.announced_to = reach
        return [HostChanged(host.key)]

    def _expire(self, key: HostKey, now: float) -> Events:
        """Remove a host that has idled out, or whose switch never took its entries and so can't report that."""
        host = self._hosts.get(key)
        return (
            self._remove(host) if host and (not host.wire_vlans or self._reconciler.refusing(HostHome(key))) else None
        )

    def _would_turn_on_frames(self, hop: NextHop) -> bool:
        """Return whether a neighbour with a working path is about to turn towards this switch.

        It must then wait for the frames on their way, since a switch never sends one back out of its port.
        """
        paths = self._next_hops.about_to_turn(hop.destination, hop.switch)
        return any(map(self._model.links.are_up, paths))

    def _after_delay(self, hop: NextHop, now: float) -> Events:
        return self._next_hops.on_confirmed(hop.destination, hop.switch) if self._reconciler.is_confirmed(hop) else None
