"""Adopting an earlier run's streams with their trees: at once when something touches one, or else in the background."""

from collections import Counter
from collections.abc import Mapping
from math import inf

from mcastd.controller.events import DetourFollowed, PacketToForward
from mcastd.controller.recovery.next_links import NextLinks
from mcastd.controller.recovery.tree_walk import TreeWalk
from mcastd.controller.streams.streams import Streams
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.engine import Engine
from mcastd.engine.recovered import RecoveredTree, Unresolved
from mcastd.engine.streams import Leg
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import LinkDown, LinkUp, PortChanged, TrunkGivenUp
from mcastd.forwarding.deliveries import vlan_of_copy
from mcastd.forwarding.detours import trunks_with_groups
from mcastd.forwarding.entries import Flow, Table
from mcastd.forwarding.model import Model
from mcastd.forwarding.readback import outputs_of, written_tags
from mcastd.membership.audience import ViewersChanged
from mcastd.model.ports import Port, PortKind, PortsBySwitch, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, JobQueue, Priority, Steps, Task, queue_task
from mcastd.model.streams import Stream, Tag
from mcastd.southbound.switches import Switches

# The background work waits until no switch or link has appeared for this long, since a stream that is adopted before
# its links are known loses its backups. The limit on that wait recedes faster than entries are read.
_QUIET_TIME = 0.15
_MAX_WAIT, _WAIT_AN_ENTRY = 3.0, 0.0002


class Adoption:
    """Owns the queues of streams to adopt, and the legs whose trees still have unresolved outputs."""

    def __init__(
        self,
        model: Model,
        engine: Engine,
        streams: Streams,
        discovery: Discovery,
        connections: Switches,
        max_backups: int,
    ) -> None:
        self.adopted = 0
        self.max_backups = max_backups
        self._model = model
        self._recovered = model.recovered
        self._engine = engine
        self._streams = streams
        self._discovery = discovery
        self._connections = connections
        self._next_links = NextLinks(model, discovery.awaited)
        self._walk = TreeWalk(model.recovered, model.links, self._next_links)
        self._stream_of: dict[Tag, Stream] = {}  # for the tags that recovered roots write
        self._broken_tags: set[Tag] = set()
        self._failed_ports: KeyQueue[Port] = KeyQueue()
        self._touched: KeyQueue[Stream] = KeyQueue()
        self._background = JobQueue()
        self._background_at: float | None = None
        self._latest_start = inf
        self._waiting_at: dict[Port, dict[Leg, None]] = {}  # the legs whose trees may go on past each port
        self._to_extend: KeyQueue[Leg] = KeyQueue()

    @property
    def waits_for_links(self) -> bool:
        """Whether streams have been recovered, and switches or links are still appearing."""
        return self._background_at is not None

    def tasks(self) -> list[Task]:
        return [
            queue_task("find the streams on a dead link", Priority.SERVICE, self._failed_ports, self._find_broken),
            queue_task("adopt a stream on demand", Priority.SERVICE, self._touched, self._adopt),
            queue_task("follow a recovered tree", Priority.SERVICE, self._to_extend, self.extend),
            Task("start adopting", Priority.TIMER, lambda: self._background_at, self._start_background),
            self._background.task("adopt a stream", Priority.BACKGROUND),
        ]

    def on_switch_read(
        self, switch: SwitchId, roots: list[Stream], trunks: list[int], entries: int, now: float
    ) -> None:
        """Note a switch's recovered streams. Those whose viewers or trunks have changed meanwhile can't wait."""
        for stream in roots:
            tags = written_tags(self._recovered.roots[stream].flow)
            self._stream_of |= dict.fromkeys(tags, stream)
            egresses = {*self._model.audience.outputs(stream), *self._recovered.deliveries(stream)}
            if not self._broken_tags.isdisjoint(tags) or any(self._viewers_differ(stream, s) for s in egresses):
                self._touched.put(stream)
        ports = [Port(switch, number) for number in trunks]
        self._failed_ports.put_all(port for port in ports if port not in self._discovery.awaited)
        if self._background_at is None:
            self._latest_start = now + _MAX_WAIT
        self._latest_start += _WAIT_AN_ENTRY * entries
        self._postpone_background(now)

    def on_viewers(self, event: ViewersChanged, now: float) -> None:
        if event.stream in self._recovered.roots and self._viewers_differ(event.stream, event.switch):
            self._touched.put(event.stream)

    def on_packet(self, event: PacketToForward, now: float) -> Events:
        """Adopt a stream whose root has lost its entry."""
        return self._adopt(event.stream, now)

    def on_link_up(self, event: LinkUp, now: float) -> None:
        if self._background_at is not None:
            self._postpone_background(now)
        # A dead port is awaited too, until the links are known on which a detour might lead to it.
        no_longer_awaited = [port for port in self._waiting_at if not self._next_links.is_awaited(port)]
        for port in (*event.link.ends(), *no_longer_awaited):
            self._to_extend.put_all(self._waiting_at.pop(port, ()))

    def on_link_down(self, event: LinkDown, now: float) -> None:
        self._on_failure(*event.link.ends())

    def on_given_up(self, event: TrunkGivenUp | DetourFollowed, now: float) -> None:
        self._on_failure(event.port)

    def on_port(self, change: PortChanged, now: float) -> None:
        was_trunk = change.old and change.old.up and change.old.kind is PortKind.TRUNK
        if was_trunk and self._model.ports.kind(change.port) is not PortKind.TRUNK:
            self._on_failure(change.port)

    def finish(self) -> None:
        """Drop the indexes, once nothing of the earlier run is left."""
        self._walk.clear()
        self._stream_of.clear()
        self._broken_tags.clear()
        self._waiting_at.clear()
        self.adopted = 0

    def extend(self, leg: Leg, now: float) -> list[object]:
        """Follow a leg's unresolved outputs again, since links or entries have appeared or gone."""
        engine = self._model.engine
        outputs = engine.unresolved(leg).outputs
        return self._follow(leg, engine.active_tag(leg), engine.active_tree(leg), outputs, now) if outputs else []

    def _viewers_differ(self, stream: Stream, switch: SwitchId) -> bool:
        delivered = self._recovered.delivery(stream, switch)
        if delivered and not self._recovered.is_unclaimed(switch, delivered.key):
            return True  # another instance had taken it for its own, before the parts were known
        wanted = self._model.audience.outputs(stream).get(switch, frozenset())
        if not self._model.switches.is_managed(switch):
            return False
        if delivered is None or wanted != delivered.ports:
            return delivered is not None or bool(wanted)
        audience = self._model.audience
        policy = self._model.ports.policy
        made = {(n, vlan_of_copy(audience.relays, stream, policy(Port(switch, n)), tag)) for n, tag in delivered.copies}
        return made != {(n, vlan) for n in wanted for vlan in audience.vlans_at(stream, Port(switch, n))}

    def _on_failure(self, *ports: Port) -> None:
        """Look for the streams that crossed these ports. What lies behind any unresolved output may be cut off too."""
        self._failed_ports.put_all(port for port in ports if self._recovered.holds(port.switch))
        for legs in self._waiting_at.values():
            self._to_extend.put_all(legs)

    def _find_broken(self, port: Port, now: float) -> None:
        flows = [entry for entry in self._recovered.entries(port.switch) if isinstance(entry, Flow)]
        for flow in flows:
            for tag in _tags_crossing(flow, port.number):
                self._broken_tags.add(tag)
                if tag in self._stream_of:
                    self._touched.put_first(self._stream_of[tag])

    def _postpone_background(self, now: float) -> None:
        if self._recovered.roots:
            self._background_at = min(self._latest_start, now + _QUIET_TIME)

    def _start_background(self, now: float) -> None:
        self._background_at = None
        if self._connections.settled or now >= self._latest_start:
            self._background.add(self._adopt_all())
        else:
            self._postpone_background(now)

    def _adopt_all(self) -> Steps:
        """Adopt in the order of the tags, which keeps streams with the backups that were theirs."""
        streams = list(self._recovered.roots)
        yield from self._walk.index_spares(live=self._stream_of)
        tagged = [self._stream_of[tag] for tag in sorted(self._stream_of)]
        waiting = set(streams)
        for stream in (*tagged, *streams):
            yield self._adopt(stream, self._background.now) if stream in waiting else None

    def _adopt(self, stream: Stream, now: float) -> list[object]:
        root = self._recovered.roots.get(stream)
        if root is None:
            return []
        engine = self._model.engine
        events: list[object] = [*self._recovered.claim_root(stream), *self._streams.start(stream, now)]
        written: list[tuple[Tag | None, list[int]]]
        written = [(tag, ports) for tag, ports in written_tags(root.flow).items() if engine.leg_of(tag) is None]
        if len(written) == 1 < len(engine.demands[stream].legs) and self._is_blue(root.switch, *written[0]):
            written.insert(0, (None, []))
        for index, leg in enumerate(engine.demands[stream].legs):
            tag, ports = written[index] if index < len(written) else (None, [])
            delivers = index == 0 and root.flow.goto is not None
            if tag:
                self._keep_timed_detours(leg, tag, {root.switch: root.flow})
            if tag or delivers:
                top = Tree(root.switch, egresses=frozenset([root.switch] if delivers else []))
                events += self._follow(leg, tag, top, {root.switch: ports}, now)
        self.adopted += 1
        return events

    def _keep_timed_detours(self, leg: Leg, tag: Tag, flows: Mapping[SwitchId, Flow]) -> None:
        """Let a tree with a bound on delay go on taking the detours that it took, until it has been timed again."""
        if leg.is_timed:
            in_time = self._model.detours.in_time
            in_time[tag] = in_time.get(tag, frozenset()) | trunks_with_groups(flows)

    def _is_blue(self, root: SwitchId, tag: Tag | None, ports: list[int]) -> bool:
        """Return whether a tree's links show it to be a blue one. Its entries don't say."""
        links = self._walk.extend(tag, Tree(root), {root: ports}).tree.links
        closed_to_red, closed_to_blue = self._model.links.topology.off_plane
        return closed_to_blue.isdisjoint(links) and not closed_to_red.isdisjoint(links)

    def _follow(self, leg: Leg, tag: Tag | None, tree: Tree, outputs: PortsBySwitch, now: float) -> list[object]:
        """Give the engine as much of a tree as can be followed, and claim the entries that nothing awaited feeds."""
        engine = self._model.engine
        is_first = engine.active_tag(leg) is None
        known = set() if is_first else {*tree.egresses, *engine.unresolved(leg).behind}
        walk = self._walk.extend(tag, tree, outputs)
        behind = self._walk.fed_from_awaited(tag, walk.tree) if tag and walk.unresolved else frozenset()
        events: list[object] = []
        dead_links = [link for link in walk.tree.links if not self._model.links.is_up(link.canonical())]
        is_broken = walk.has_dead_end or not all(self._model.detours.taken_by(leg, tag, link) for link in dead_links)
        if tag:
            self._keep_timed_detours(leg, tag, self._recovered.branches(tag))
            reached_or_lost = self._recovered.branches(tag).keys() - behind
            is_broken = is_broken or any(switch not in walk.tree for switch in reached_or_lost)
            events += self._recovered.claim_branches(tag, reached_or_lost)
        backups = {}
        if is_first and leg.demand.protection.backups and not (walk.unresolved or is_broken or dead_links):
            backups = dict(self._walk.take_backups(walk.tree, self.max_backups))
        for backup in backups:
            self._keep_timed_detours(leg, backup, self._recovered.branches(backup))
            events += self._recovered.claim_branches(backup, self._recovered.branches(backup))
        open_ends = [Port(switch, number) for switch, numbers in walk.unresolved.items() for number in numbers]
        if tag:
            open_ends += (self._walk.arrival(tag, switch) for switch in behind)
        for port in open_ends:
            self._waiting_at.setdefault(port, {})[leg] = None
        deliveries = self._recovered.deliveries(leg.stream)
        viewers = {switch: delivered.ports for switch, delivered in deliveries.items() if switch not in known}
        made = Counter(Port(switch, number) for switch in viewers for number, _ in deliveries[switch].copies)
        copies = {port: count for port, count in made.items() if count > 1}
        unresolved = Unresolved(walk.unresolved, behind)
        found = RecoveredTree(tag, walk.tree, unresolved, viewers, backups, is_broken, copies, bool(dead_links))
        return [*events, *self._engine.adopt(leg, found, now)]


def _tags_crossing(flow: Flow, number: int) -> list[Tag]:
    """Return the tags that an entry takes from a port, or sends out of it."""
    if flow.table == Table.INGRESS:
        return [tag for tag, ports in written_tags(flow).items() if number in ports]
    tag = flow.match.eth_src
    if flow.table == Table.TREE and isinstance(tag, bytes) and number in (flow.match.in_port, *outputs_of(flow)):
        return [tag]
    return []
