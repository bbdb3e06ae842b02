"""Adopting the detours that an earlier run left in the switches. One of them may be carrying streams just now."""

from mcastd.controller.events import DetourChanged, DetourFollowed, DetoursFound
from mcastd.fabric.detours import Detour, Inherited
from mcastd.fabric.discovery import Discovery
from mcastd.forwarding import group_ids
from mcastd.forwarding.detours import read_detour_bucket
from mcastd.forwarding.entries import Flow, Output, SetInPort
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import DetourHops
from mcastd.model.addresses import Mac
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events
from mcastd.model.topology import Link
from mcastd.southbound.reconciler import Reconciler, Urgency


class InheritedDetours:
    """Owns the index of an earlier run's entries for detours. Until one is followed, its groups stay as they are."""

    def __init__(self, model: Model, discovery: Discovery, reconciler: Reconciler) -> None:
        self._model = model
        self._table = model.detours
        self._discovery = discovery
        self._reconciler = reconciler
        self._hops: dict[Mac, dict[Port, Flow]] = {}  # by ID, and by the port at which its frames arrive
        self._dead_trunks: set[Port] = set()

    def uses(self, detour_id: Mac) -> bool:
        return detour_id in self._hops

    def on_found(self, event: DetoursFound, now: float) -> Events:
        switch = event.switch
        if switch not in self._table.switches:
            return None
        for flow in event.found.detour_hops:
            if isinstance(flow.match.eth_dst, bytes):
                self._hops.setdefault(flow.match.eth_dst, {})[Port(switch, flow.match.in_port or 0)] = flow
                if flow.actions and isinstance(flow.actions[0], SetInPort):
                    self._table.inherited_ends.add(Port(switch, flow.actions[0].port))
        buckets = {group.id: read_detour_bucket(group) for group in event.found.groups}
        for group, bucket in buckets.items():
            port = Port(switch, group_ids.ports_of(group)[0])
            if bucket and group == group_ids.trunk_group(port.number, reserving=False):
                has_room = buckets.get(group_ids.trunk_group(port.number, reserving=True)) == bucket
                self._table.inherited[port] = Inherited(*bucket, has_room)
                if port not in self._discovery.awaited:
                    self._dead_trunks.add(port)
        return self.on_links(event, now)

    def on_links(self, event: object, now: float) -> Events:
        """Follow at once the detours of dead trunks, which the adoption of trees waits for. The others can wait."""
        return [event for port in list(self._dead_trunks) for event in self.follow(port)]

    def follow(self, port: Port) -> list[object]:
        """Adopt a trunk's detour, or drop it, unless it leads to a link that is still awaited."""
        inherited = self._table.inherited.get(port)
        if inherited is None:
            return []
        detour = self._walk(port, inherited)
        if isinstance(detour, Port) and detour in self._discovery.awaited:
            return []
        del self._table.inherited[port]
        hops = self._hops.pop(inherited.id, {})
        events: list[object] = []
        if isinstance(detour, Detour):
            self._table.installed[detour.id] = self._table.active[port] = detour
            if not inherited.has_room:
                self._table.without_room.add(port)
            owner = DetourHops(detour.id)
            for arrival in map(Link.head_end, detour.path):
                events += self._model.recovered.claim_entry(owner, arrival.switch, hops[arrival].key)
            self._reconciler.mark(owner, Urgency.NORMAL)
        if not (self._table.inherited or self._discovery.awaited):
            self._hops.clear()
            self._table.inherited_ends.clear()
        events.append(DetourChanged(port))
        if port in self._dead_trunks or self._model.links.leaving(port) is None:
            self._dead_trunks.discard(port)
            events.append(DetourFollowed(port))
        return events

    def _walk(self, trunk: Port, inherited: Inherited) -> Detour | Port | None:
        """Return the whole detour, or the port at which no link is known, or None if its entries make no detour."""
        if trunk in self._discovery.awaited:
            return trunk
        hops = self._hops.get(inherited.id, {})
        path: list[Link] = []
        way_out = Port(trunk.switch, inherited.first_port)
        while len(path) <= len(hops):
            link = self._model.links.leaving(way_out)
            if link is None:
                return way_out
            path.append(link)
            flow = hops.get(link.head_end())
            if flow is None:
                return None
            match flow.actions:
                case (Output(number),):
                    way_out = Port(link.head, number)
                case SetInPort(number), _:
                    return Detour(inherited.id, Link.between(trunk, Port(link.head, number)), tuple(path))
                case _:
                    return None
        return None
