"""Turns each change of a stream, its trees or its audience into desired entries.

A new stream's entry at the root is held back until the switches have confirmed its tree. Until then its packets
keep coming to the controller, which relays them. So viewers miss nothing between the first packet and the rest.
Stragglers go only to the viewers of that time: a later one would get them, and then miss what the root had dropped.

For each backup, the entry that would make the root use it is kept ready, as bytes.
"""

from collections.abc import Callable, Set

from mcastd.controller.fabric import Fabric
from mcastd.controller.policers import Policers
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.engine import Engine
from mcastd.engine.protection.failover import Move
from mcastd.engine.route import Route
from mcastd.engine.sources import Sources
from mcastd.forwarding import streams as entries
from mcastd.forwarding.entries import Action, Flow, Output
from mcastd.forwarding.legacy import written_tags
from mcastd.forwarding.matches import outputs
from mcastd.membership.audience import Audience
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import EntryPoint, Stream, Tag
from mcastd.southbound.batch import Change, Prepared
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.tables import Owner

_MAX_HOLD = 1.0  # one slow switch must not keep a whole stream on the control channel


class Publisher:
    def __init__(
        self,
        sources: Sources,
        audience: Audience,
        fabric: Fabric,
        engine: Engine,
        reconciler: Reconciler,
        policers: Policers,
        idle_timeout: int,
    ) -> None:
        self._policers = policers
        self._sources = sources
        self._audience = audience
        self._fabric = fabric
        self._engine = engine
        self._reconciler = reconciler
        self._idle_timeout = idle_timeout
        self._held: dict[Stream, None] = {}
        self._first_viewers: dict[Stream, dict[SwitchId, tuple[Action, ...]]] = {}  # for a while after the hold
        self._hold_timers: Deadlines[Stream] = Deadlines()
        self._prepared: dict[Tag, Prepared] = {}
        self._published: dict[Tag, Tree] = {}

    @property
    def settled(self) -> bool:
        return not self._held

    def hold(self, stream: Stream, now: float) -> None:
        self._held[stream] = None
        self._first_viewers.pop(stream, None)
        self._hold_timers.set(stream, now + _MAX_HOLD)
        self._publish_root(stream)

    def copies(self, stream: Stream, egress: SwitchId) -> tuple[Action, ...]:
        """The actions that give the stream to the switch's viewers."""
        ports: Set[int] = self._audience.outputs(stream).get(egress, set())
        if ports and (route := self._engine.routes.by_stream[stream]).profile.may_refuse:
            ports = ports & {number for leg in route.legs for number in leg.admitted.get(egress, ())}
        if stream.vlan is None:
            return outputs(ports)
        untagged = {number for number in ports if self._fabric.policy(Port(egress, number)).access == stream.vlan}
        return outputs(ports - untagged, untagged)

    def relays(self, stream: Stream) -> list[tuple[SwitchId, tuple[Action, ...]]]:
        """Where to hand in a packet that came to the controller: at each egress, or else at the top of its tree."""
        present, route = self._viewers(stream), self._engine.routes.by_stream[stream]
        if stream in self._held:
            places = list(present.items())
        elif (first := self._first_viewers.get(stream, present)) != present:
            places = [(egress, copies) for egress, copies in first.items() if egress in present]
        else:
            down = entries.root_actions(self._live(route, route.active))
            places = [(route.root, present.get(route.root, ())), (route.root, down)]
        return [(switch, entries.marks(route.profile) + actions) for switch, actions in places if actions]

    def publish_delivery(self, stream: Stream, egress: SwitchId) -> None:
        copies = self.copies(stream, egress)
        placed = entries.deliver_entries(stream, self._sources.entries[stream].mac, egress, copies) if copies else []
        self._reconciler.set((stream, egress), placed)

    def publish_rivals(self, stream: Stream, rivals: list[EntryPoint]) -> None:
        self._reconciler.set((stream, "rivals"), entries.drop_entries(stream, rivals))

    def refusing(self, route: Route) -> set[SwitchId]:
        """The switches that won't take an entry that the stream needs."""
        owners = route.stream, *(leg.active for leg in route.legs), *((route.stream, egress) for egress in route.wanted)
        return {switch for owner in owners for switch in self._reconciler.refusing(owner)}

    def rush(self, moves: list[Move], on_written: Callable[[], None]) -> None:
        """Write to each root now. `publish_routes` must follow before the reconciler next flushes."""
        writes: dict[SwitchId, list[Prepared]] = {}
        for route, tag in moves:
            if route.stream not in self._held:
                writes.setdefault(route.root, []).append(
                    self._prepared.get(tag) or self._reconciler.prepare(self._ingress(route, tag))
                )
        self._reconciler.send_ahead(writes, on_written)

    def publish_routes(self) -> None:
        """Trees go first and roots last, so that traffic seldom runs ahead of its entries."""
        routes = self._engine.routes
        changes = routes.take_changes()
        for stream, egress in routes.take_deliveries():
            self.publish_delivery(stream, egress)
        for tag, urgent in changes.trees.items():
            route = routes.route_of(tag)
            self._prepared.pop(tag, None)
            if route:
                self._publish_tree(route, tag, urgent)
            else:
                self._published.pop(tag, None)
                self._reconciler.set(tag, [], urgent)
        for stream, urgent in changes.roots.items():
            self._publish_root(stream, urgent)

    def withdraw(self, switch: SwitchId, unconfirmed: list[tuple[Owner, Change]], now: float) -> None:
        """The switch has gone away, and may never have made these changes. No viewer must depend on them."""
        for owner, (_, old, new) in unconfirmed:
            if isinstance(owner, bytes) and isinstance(new, Flow):
                arrives = isinstance(old, Flow) and old.match == new.match
                ports = [a.port for a in old.actions if isinstance(a, Output)] if isinstance(old, Flow) else []
                self._engine.withdraw(owner, switch, ports if arrives else None, now)
            elif isinstance(owner, Stream) and isinstance(old, Flow):
                for tag, ports in written_tags(old).items():
                    self._engine.withdraw(tag, switch, ports, now)

    def renew_policers(self, switch: SwitchId, now: float) -> None:
        for route in self._policers.renew(switch, now):
            for tag in route.standbys:
                self._prepared.pop(tag, None)
            self._publish_root(route.stream)

    def on_confirmed(self, owner: object, now: float) -> None:
        if isinstance(owner, Stream):
            self._engine.routes.on_root_confirmed(owner, now)
        elif isinstance(owner, bytes):
            self._engine.on_tree_confirmed(owner, now)
            route = self._engine.routes.route_of(owner)
            if route and owner in route.backups:
                self._prepared[owner] = self._reconciler.prepare(self._ingress(route, owner))

    def release_streams(self) -> None:
        for stream in [stream for stream in self._held if self._can_release(stream)]:
            self._release(stream)

    def on_timer(self, now: float) -> None:
        for stream in self._hold_timers.pop_due(now):
            if stream in self._held:
                self._release(stream)
            self._first_viewers.pop(stream, None)

    def next_deadline(self) -> float | None:
        return self._hold_timers.next()

    def _can_release(self, stream: Stream) -> bool:
        route = self._engine.routes.by_stream.get(stream)
        if route is None:
            return True
        return (
            all(leg.active is None or self._engine.routes.is_installed(leg.active) for leg in route.legs)
            and not self._engine.has_joins_queued(route)
            and self._reconciler.is_confirmed(route)
            and all(self._reconciler.is_confirmed((stream, egress)) for egress in route.wanted)
        )

    def _release(self, stream: Stream) -> None:
        del self._held[stream]
        self._first_viewers[stream] = self._viewers(stream)
        self._publish_root(stream)

    def _viewers(self, stream: Stream) -> dict[SwitchId, tuple[Action, ...]]:
        return {egress: self.copies(stream, egress) for egress in self._audience.outputs(stream)}

    def _publish_tree(self, route: Route, tag: Tag, urgent: bool) -> None:
        """After grafts, only the switches that they touch are looked at."""
        tree, old = self._engine.routes.trees[tag], self._published.pop(tag, None)
        stubs, first = route.stubs if tag == route.active else None, entries.queueing(route.profile)
        if old and not stubs and old.uplinks.items() <= tree.uplinks.items():
            touched = {
                end for head, link in tree.uplinks.items() if head not in old.uplinks for end in (link.tail, head)
            }
            placed = entries.tree_entries(tag, tree, first, only=touched | (old.egresses ^ tree.egresses))
            self._reconciler.add(tag, placed, urgent)
        else:
            self._reconciler.set(tag, entries.tree_entries(tag, tree, first, stubs), urgent)
        if not stubs:
            self._published[tag] = tree

    def _publish_root(self, stream: Stream, urgent: bool = False) -> None:
        route = self._engine.routes.by_stream.get(stream)
        if route is None or stream in self._held:
            self._reconciler.set(stream, [])
            return
        prepared = self._prepared.pop(route.active, None) if route.active else None
        flow = prepared.flow if prepared else self._ingress(route, route.active)
        self._reconciler.set(stream, [(route.root, flow)], urgent)

    def _ingress(self, route: Route, tag: Tag | None) -> Flow:
        entry, marks, meter = (
            self._sources.entries[route.stream],
            entries.marks(route.profile),
            self._policers.meter(route),
        )
        return entries.ingress_entry(route.stream, entry, self._live(route, tag), self._idle_timeout, marks, meter)

    def _live(self, route: Route, tag: Tag | None) -> list[entries.Live]:
        """The trees that carry the stream when `tag` is the route's active one."""
        trees, tags = self._engine.routes.trees, [(leg, tag if leg is route else leg.active) for leg in route.legs]
        return [entries.Live(live, trees[live], leg.stubs.get(leg.root, ())) for leg, live in tags if live]
