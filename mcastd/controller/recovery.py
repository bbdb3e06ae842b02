"""Taking over from an earlier run, so that its streams never notice.

What a switch holds when it first connects is desired as it stands, until its real owner takes it over. Ports, hosts and
viewers are adopted at once, and streams when links have stopped appearing. What nobody has claimed is removed only
when no trunk may still lead to a switch that has yet to connect.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import inf

from mcastd.config.sections import Config
from mcastd.controller.bridge import Bridge
from mcastd.controller.events import Event
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.provisional import Provisional
from mcastd.controller.streams import Streams
from mcastd.controller.upstream import Upstream
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.engine import Engine
from mcastd.engine.inheritance import Inheritance, Stubs
from mcastd.engine.route import Route
from mcastd.fabric import findings
from mcastd.forwarding.entries import Flow, Meter, Placement
from mcastd.forwarding.legacy import Legacy, written_tags
from mcastd.forwarding.streams import policer
from mcastd.model.deadlines import earliest
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.streams import Tag
from mcastd.model.topology import Link
from mcastd.southbound.dump_schedule import DumpSchedule
from mcastd.southbound.reconciler import Reconciler

_QUIET_TIME = 0.15  # with no new switch or link, before streams are adopted
# For that quiet. A stream adopted before it loses its backups, so the limit recedes faster than entries are read.
_MAX_WAIT, _WAIT_AN_ENTRY = 3.0, 0.0002
_SWEEP_DELAY = 0.3  # lets the paths to the hosts be claimed
_AT_ONCE = 8


@dataclass(frozen=True, slots=True)
class _Unclaimed:
    switch: SwitchId


@dataclass(frozen=True, slots=True, eq=False)
class _Root:
    """Owns a stream's entry at its root, and its meter, until the stream is adopted."""

    switch: SwitchId
    flow: Flow


class Recovery:
    def __init__(
        self,
        config: Config,
        fabric: Fabric,
        readings: DumpSchedule,
        reconciler: Reconciler,
        engine: Engine,
        streams: Streams,
        provisional: Provisional,
        upstream: Upstream,
        bridge: Bridge,
        journal: Journal,
    ) -> None:
        self._most_backups = config.protection.max_backups
        self._bridging = config.unicast.mode == "bridge"
        self._policing = config.bandwidth
        self._bandwidths = {profile.bandwidth for profile in config.profile if profile.bandwidth}
        self._fabric = fabric
        self._readings = readings
        self._reconciler = reconciler
        self._engine = engine
        self._streams = streams
        self._provisional = provisional
        self._upstream = upstream
        self._bridge = bridge
        self._journal = journal
        self._inheritance = Inheritance(self._link_from, fabric.discovery.unproven.__contains__)
        self._roots: list[_Root] = []
        self._adopt_at = self._waiting_since = inf
        self._entries = 0  # of streams, read since the last adoption
        self._adoption: Iterator[None] | None = None
        self._stubs: dict[Port, dict[Route, None]] = {}
        self._to_follow: KeyQueue[Route] = KeyQueue()
        self._unswept: dict[SwitchId, None] = {}
        self._sweep_at: float | None = None
        self._adopted = 0
        engine.routes.inherited = self._inheritance.branches

    @property
    def busy(self) -> bool:
        return bool(self._adoption or self._to_follow)

    @property
    def settled(self) -> bool:
        return not (self.busy or self._roots or (self._unswept and not self._fabric.discovery.unproven))

    @property
    def is_adopting(self) -> bool:
        """Whether the switches may carry streams that are not known yet."""
        return self.busy or bool(self._roots) or not self._readings.settled

    @property
    def awaited(self) -> list[Port]:
        """The trunks that lead to switches which have yet to connect."""
        return sorted(self._fabric.discovery.unproven)

    def keep(self, switch: SwitchId, legacy: Legacy) -> None:
        """This comes before anything else hears of the switch, or it would take entries from their real owners."""
        if unclaimed := legacy.of_streams + legacy.of_hosts * self._bridging:
            self._reconciler.set(_Unclaimed(switch), [(switch, flow) for flow in unclaimed])
            self._unswept[switch] = None

    def inherit(self, switch: SwitchId, legacy: Legacy, meters: list[Meter], now: float) -> None:
        """The fabric must know the switch's ports by now."""
        self._upstream.adopt(switch, legacy.routers, now)
        self._bridge.adopt(switch, legacy, now)
        self._provisional.add(switch, legacy.viewers, now)
        self._inheritance.add(switch, legacy.branches)
        self._entries += len(legacy.of_streams)
        policers = {meter.id: meter for meter in meters if meter.kilobits}
        for flow in legacy.ingress:
            if flow.meter is None or flow.meter in policers:
                placed: list[Placement] = [(switch, policers[flow.meter])] if flow.meter else []
                self._reconciler.set(root := _Root(switch, flow), [*placed, (switch, flow)])
                self._streams.expect(switch, flow)
                self._roots.append(root)
        used = {flow.meter for flow in legacy.ingress}
        self._remove_orphans(switch, [meter for meter in policers.values() if meter.id not in used])
        self._on_news(now)

    def on_link(self, change: findings.LinkEffect, now: float) -> None:
        if isinstance(change, findings.LinkUp):
            self._on_news(now)
            for end in change.link.ends():
                self._on_proven(end)
        elif isinstance(change, findings.LinkDown):
            self._follow_all()

    def on_port(self, change: findings.PortChanged, now: float) -> None:
        self._on_proven(change.port)
        if change.kind is not PortKind.EDGE and change.port not in self._fabric.discovery.unproven:
            self._follow_all()

    def step(self, now: float) -> None:
        if self._adoption:
            if len(list(islice(self._adoption, _AT_ONCE))) < _AT_ONCE:
                self._adoption = None
        elif self._to_follow:
            for route in self._to_follow.take(_AT_ONCE):
                if route.stubs and route.active:
                    self._follow(route, route.active, self._engine.routes.active_tree(route), route.stubs, now)
        elif self._unswept and self._sweep_at is None and self._may_sweep:
            self._sweep_at = now + _SWEEP_DELAY

    def on_timer(self, now: float) -> None:
        if now >= self._adopt_at and not self._readings.settled:
            self._on_news(now)
        if now >= self._adopt_at and not self._adoption:
            roots, self._roots, self._adopt_at, self._waiting_since = self._roots, [], inf, inf
            self._adoption, self._entries = self._adopt_all(roots, now), 0
        if self._sweep_at is not None and now >= self._sweep_at:
            self._sweep(now)

    def next_deadline(self) -> float | None:
        return earliest(self._sweep_at, None if self._adopt_at == inf else self._adopt_at)

    @property
    def _may_sweep(self) -> bool:
        return not (self.busy or self._roots or self._fabric.discovery.unproven)

    def _remove_orphans(self, switch: SwitchId, unused: list[Meter]) -> None:
        """A stream that idles out leaves its meter. That has no cookie, so it is told from a stranger's by its rate."""
        headroom, burst = self._policing.headroom, self._policing.burst
        orphans: list[Placement] = [
            (switch, meter)
            for meter in unused
            if any(meter == policer(meter.id, bandwidth, headroom, burst) for bandwidth in self._bandwidths)
        ]
        self._reconciler.set(owner := object(), orphans)
        self._reconciler.set(owner, [])

    def _on_news(self, now: float) -> None:
        if self._roots:
            self._waiting_since = min(self._waiting_since, now)
            latest = self._waiting_since + _MAX_WAIT + _WAIT_AN_ENTRY * self._entries
            self._adopt_at = min(latest, now + _QUIET_TIME)

    def _on_proven(self, port: Port) -> None:
        if port not in self._fabric.discovery.unproven:
            for route in self._stubs.pop(port, ()):
                self._to_follow.put(route)

    def _follow_all(self) -> None:
        """What lies behind a stub may have been cut off."""
        for routes in self._stubs.values():
            for route in routes:
                self._to_follow.put(route)

    def _adopt_all(self, roots: list[_Root], now: float) -> Iterator[None]:
        """Yields after each piece of work. The order of the tags keeps streams with the backups that were theirs."""
        written = {root: written_tags(root.flow) for root in roots}
        yield from self._inheritance.find_spares(set(self._engine.routes.trees).union(*written.values()))
        for root in sorted(roots, key=lambda root: list(written[root])):
            if route := self._streams.adopt(root.switch, root.flow, now):
                self._adopt(route, written[root], root.flow.goto is not None, now)
                self._streams.publisher.publish_routes()
            self._reconciler.set(root, [])
            yield

    def _adopt(self, route: Route, tags: dict[Tag, list[int]], at_root: bool, now: float) -> None:
        routes = self._engine.routes
        free = [(tag, ports) for tag, ports in tags.items() if tag not in routes.trees]
        for index, leg in enumerate(route.legs):
            tag, ports = free[index] if index < len(free) else (None, [])
            top = Tree(route.root, egresses=frozenset([route.root] if at_root and leg is route else ()))
            self._follow(leg, tag, top, {route.root: ports}, now)
        if route.profile.protection == "backup" and route.active and not route.stubs:
            backups = self._inheritance.take_backups(
                routes.active_tree(route), self._engine.topology, self._most_backups
            )
            route.backups = [routes.add_tree(route, tree, tag) for tag, tree in backups.items()]
        self._adopted += 1

    def _follow(self, route: Route, tag: Tag | None, tree: Tree, stubs: Stubs, now: float) -> None:
        tree, route.stubs = self._inheritance.follow(tag, tree, stubs) if tag else (tree, {})
        route.beyond = self._inheritance.branches.setdefault(tag, {}) if tag and route.stubs else ()
        for switch, numbers in route.stubs.items():
            for number in numbers:
                self._stubs.setdefault(Port(switch, number), {})[route] = None
        self._engine.adopt(route, tag, tree, now)

    def _sweep(self, now: float) -> None:
        """One switch at a time."""
        if not self._may_sweep:
            self._sweep_at = None
        elif self._unswept:
            self._reconciler.set(_Unclaimed(self._unswept.popitem()[0]), [])
        if not self._unswept:
            self._sweep_at = None
            self._inheritance.clear()
            self._journal.events.add(Event("recovered", now, {"adopted": self._adopted}))
            self._journal.info("recovered", streams=self._adopted)
            self._adopted = 0

    def _link_from(self, port: Port) -> Link | None:
        state = self._fabric.discovery.ports.get(port)
        if state is None or (link := state.link) is None or not self._fabric.discovery.links[link]:
            return None
        return link if link.tail == port.switch else link.reverse()
