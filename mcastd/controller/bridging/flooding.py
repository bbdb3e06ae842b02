"""Keeping the flood tree on the topology, and flooding the frames that only the daemon has seen."""

from mcastd.controller.events import RarpReleased, SwitchRecovered, UnknownIgmpHeard
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import (
    LinkDown,
    LinkUp,
    PeersChanged,
    PortChanged,
    SwitchReady,
    SwitchRetired,
    TopologyChanged,
    TrunkGivenUp,
)
from mcastd.forwarding.bridging import flood_actions
from mcastd.forwarding.desired import flood_outlets, flood_owners
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Floods, VlanFloods
from mcastd.model.frames import encode_frame
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task
from mcastd.southbound.events import Confirmed
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches


class Flooding:
    """Tells the flood tree of links, and of each switch that has confirmed all of its floods."""

    def __init__(self, model: Model, discovery: Discovery, connections: Switches, reconciler: Reconciler) -> None:
        self._model = model
        self._tree = model.flood_tree
        self._discovery = discovery
        self._connections = connections
        self._reconciler = reconciler
        self._to_check: KeyQueue[SwitchId] = KeyQueue()

    def tasks(self) -> list[Task]:
        return [*self._tree.tasks(), queue_task("confirm floods", Priority.SERVICE, self._to_check, self._check)]

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Keep an earlier run's flood tree."""
        ports = [Port(event.switch, number) for number in event.found.flood_ports]
        return [change for port in ports if port in self._discovery.awaited for change in self._tree.recover(port)]

    def on_ready(self, event: SwitchReady | SwitchRetired, now: float) -> None:
        self._to_check.put(event.switch)

    def on_port(self, event: PortChanged | TrunkGivenUp, now: float) -> Events:
        return None if event.port in self._discovery.awaited else self._tree.release(event.port)

    def on_link_up(self, event: LinkUp, now: float) -> Events:
        """Resolve the ends of a link that was found. One that is to be left unused leaves the tree at once.

        A drained link may be the only way, so it stays until the topology withdraws it.
        """
        link = event.link
        links = self._model.links
        events = self._tree.on_link(link, is_usable=not (event.held_for or link in links.postponed))
        if links.drains_on(link) and link.tail_port in self._tree.ports(link.tail):
            links.inherit(link)
        return events

    def on_topology(self, event: TopologyChanged | LinkDown, now: float) -> Events:
        gone = event.withdrawn if isinstance(event, TopologyChanged) else [event.link]
        return self._tree.on_topology(self._model.links.topology, gone, now)

    def on_peers(self, event: PeersChanged, now: float) -> None:
        segments = {segment for by_vlan in self._model.segments.peers.values() for segment in by_vlan.values()}
        self._tree.on_outside([{end.port.switch for end in segment} for segment in segments], now)

    def on_confirmed(self, event: Confirmed, now: float) -> None:
        owner = event.owner
        if type(owner) is Floods or type(owner) is VlanFloods:
            self._to_check.put(owner.switch)

    def flood(self, event: UnknownIgmpHeard | RarpReleased, now: float) -> None:
        port = event.port
        ports = self._model.ports
        if self._model.settings.bridges and ports.kind(port) is PortKind.EDGE:
            vlan = ports.policy(port).vlan_of(event.frame.vlan)
            edges = flood_outlets(self._model, port.switch, ports.edges_on(port.switch, vlan), besides=port.number)
            actions = flood_actions(vlan, self._tree.ports(port.switch), edges)
            self._connections.requests.send_packet(port.switch, actions, encode_frame(event.frame._replace(vlan=vlan)))

    def _check(self, switch: SwitchId, now: float) -> None:
        """A switch that is away may still flood as it did, unless it has been gone for so long that it was retired."""
        is_away = self._model.switches.is_managed(switch) and not self._model.switches.is_connected(switch)
        if is_away or not self._tree.awaits(switch):
            return
        if all(map(self._reconciler.is_confirmed, flood_owners(self._model, switch))):
            self._tree.on_confirmed(switch, now)
