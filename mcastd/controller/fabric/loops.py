"""Blocking the edges that would close a loop through outside segments, and the uplinks that stand by.

A new link that joins two parts may close such a loop. It is then kept out of use until the block is confirmed, so that
no frame takes both ways.
"""

from collections.abc import Callable, Iterable, Iterator, Set

from networkx.utils import UnionFind

from mcastd.controller.journal import Journal
from mcastd.fabric.borders import Uplink
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import LinkUp, PeersChanged
from mcastd.fabric.segments import PROBED_KINDS, Attachments, find_loops
from mcastd.forwarding.desired import flood_owners
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Delivery, Ingress, Owner, PortBase
from mcastd.model.deadlines import earliest
from mcastd.model.policy import MAX_VLAN
from mcastd.model.ports import FIRST_LAG, Port, PortKind, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.model.streams import SETTLE_TIME
from mcastd.southbound.reconciler import Reconciler

_LOOK_INTERVAL = 0.02
_LONGEST_WAIT = 3.0  # for a switch to confirm a block. Floods wait for it however long it takes


class Loops:
    """Concludes which edges are blocked and which are peers. It owns the entries that new links wait for."""

    def __init__(self, model: Model, discovery: Discovery, reconciler: Reconciler, journal: Journal) -> None:
        self._model = model
        self._ports = model.ports
        self._segments = model.segments
        self._discovery = discovery
        self._reconciler = reconciler
        self._journal = journal
        self._closing: dict[Port, list[Owner]] = {}  # edges just blocked, each with the owners of entries that used it
        self._look_at: float | None = None
        self._give_up_at = 0.0
        self._choose_at: float | None = None  # when a better uplink has worked for long enough

    def tasks(self) -> list[Task]:
        """Return the task that blocks loops. It follows the topology at once, before any frame takes a new link."""

        def due() -> float | None:
            return AT_ONCE if self._segments.is_stale else earliest(self._look_at, self._choose_at)

        def work(now: float) -> Events:
            is_time_to_choose = self._choose_at is not None and self._choose_at <= now
            return self._block(now) if self._segments.is_stale or is_time_to_choose else self._look(now)

        return [Task("block loops", Priority.FAILURE, due, work)]

    def on_links(self, event: object, now: float) -> None:
        """Take any event after which the parts, or the trunks that are awaited, may be others."""
        self._segments.is_stale |= self._may_block()

    def on_link_up(self, event: LinkUp, now: float) -> None:
        """Keep a link out of use if an edge must be blocked first."""
        link = event.link
        self.on_links(event, now)
        if not self._may_block() or self._model.partition.are_joined(link.tail, link.head):
            return
        attachments = self._segments.attachments()
        forwarding = self._forwarding(attachments)
        part_of = self._parts_after_merges()
        standbys, _ = self._model.borders.choose_standbys(self._uplinks(part_of), now)
        loops = find_loops(attachments, self._in_order(attachments, forwarding), part_of)
        if self._model.links.postponed or self._forwarding([*loops, *standbys]):
            self._model.links.postpone(link)
            self._look_at = now + _LOOK_INTERVAL
            self._give_up_at = now + _LONGEST_WAIT

    def _block(self, now: float) -> Events:
        segments = self._segments
        segments.is_stale = False
        standbys = self._choose_standbys(now)
        attachments = segments.attachments()
        forwarding = self._forwarding(attachments)
        blocked = self._loops(attachments, forwarding)
        for port in blocked.keys() - segments.blocked.keys():
            describe = self._ports.describe
            self._journal.warn("port blocked", now, port=describe(port), loops_to=describe(blocked[port]))
            self._await_block(port, attachments)
        old_peers = segments.peers
        segments.conclude(attachments, blocked, forwarding)
        members = {member for port in (*blocked, *standbys) for member in self._ports.members(port)}
        events = self._discovery.block({port for port in members if self._ports.kind(port) in PROBED_KINDS}, now)
        if segments.peers != old_peers:
            events.append(PeersChanged(_with_more(segments.peers, old_peers), _with_more(old_peers, segments.peers)))
        return events

    def _may_block(self) -> bool:
        return bool(self._segments or self._model.borders.contacts)

    def _choose_standbys(self, now: float) -> set[Port]:
        """Note the uplinks that stand by. What those have heard no longer counts, since they close no loop."""
        borders = self._model.borders
        part_of = self._parts_after_merges() if self._model.links.postponed else self._part_of
        standbys, self._choose_at = borders.choose_standbys(self._uplinks(part_of), now)
        for port in sorted(standbys.difference(borders.standbys)):
            self._journal.info("uplink stands by", port=self._ports.describe(port))
            self._segments.forget(port)
            self._await_block(port, borders.contacts)
        borders.standbys = standbys
        return standbys

    def _uplinks(self, part_of: Callable[[Port], SwitchId]) -> Iterator[Uplink]:
        for port in self._model.borders.contacts:
            number = self._ports.policy(port).uplink
            if number is not None:
                forwards = self._ports.kind(port) is PortKind.EDGE
                is_connected = self._model.switches.is_connected(port.switch)
                is_drained = any(drain[:2] == (port.switch, None) for drain in self._model.links.drains)
                yield Uplink(port, number, part_of(port), forwards, is_connected, is_drained)

    def _await_block(self, port: Port, others: Iterable[Port]) -> None:
        """If an edge that is to be blocked forwards, keep new links from joining it to these others meanwhile."""
        if self._ports.kind(port) is PortKind.EDGE:
            self._model.flood_tree.await_block(port.switch, {other.switch for other in others})
            if self._model.links.postponed:
                self._closing[port] = list(self._owners_using(port))

    def _look(self, now: float) -> Events:
        """Let the postponed links be used once the blocks are confirmed, and the frames on their way have arrived."""
        if not self._closing or now >= self._give_up_at:
            self._closing.clear()
            self._look_at = None
            self._model.links.end_postponement()
        elif all(map(self._is_closed, self._closing)):
            self._closing.clear()
            self._look_at = now + SETTLE_TIME
        else:
            self._look_at = now + _LOOK_INTERVAL
        return None

    def _owners_using(self, edge: Port) -> Iterator[Owner]:
        yield from map(PortBase, self._ports.members(edge))
        yield from flood_owners(self._model, edge.switch)
        yield from map(Ingress, self._model.sources.on_port(edge))
        yield from (Delivery(stream, edge.switch) for stream in self._model.audience.streams_at(edge))

    def _is_closed(self, edge: Port) -> bool:
        return not self._model.sources.on_port(edge) and all(map(self._reconciler.is_confirmed, self._closing[edge]))

    def _loops(self, attachments: Attachments, forwarding: Set[Port]) -> dict[Port, Port]:
        """Choose the edges to block, each with one that it would loop to.

        While links of an earlier run are awaited, an edge doesn't begin to forward if those might close a loop.
        """
        partition = self._model.partition
        part_of = self._parts_after_merges() if self._model.links.postponed else self._part_of
        order = self._in_order(attachments, forwarding)
        loops = find_loops(attachments, order, part_of)
        if open_parts := partition.open_parts():

            def presumed_part(port: Port) -> SwitchId | None:
                return None if self._part_of(port) in open_parts else part_of(port)

            rest = sorted((port for port in order if port not in loops), key=lambda port: port not in forwarding)
            suspected = find_loops(attachments, rest, presumed_part)
            loops |= {port: other for port, other in suspected.items() if port not in forwarding}
        return loops

    def _in_order(self, attachments: Attachments, forwarding: Set[Port]) -> list[Port]:
        """Return the edges, with those first whose loss would do most harm. The order is the same in every run."""

        def rank(port: Port) -> tuple[bool, bool, int, bool, Port]:
            policy = self._ports.policy(port)
            can_be_blocked = self._model.switches.is_connected(port.switch) or port not in forwarding
            is_uplink = port.number >= FIRST_LAG or bool(policy.router) or policy.uplink is not None
            vlans = MAX_VLAN + 1 if policy.limited_to is None else len(policy.limited_to)
            return can_be_blocked, not is_uplink, -vlans, self._leads_to_vm(port), port

        return sorted(attachments, key=rank)

    def _leads_to_vm(self, port: Port) -> bool:
        """Return whether a port has the external ID that libvirt and OpenStack give a VM's."""
        record = self._ports.get(port)
        return bool(record and record.row and any(key == "attached-mac" for key, _ in record.row.external_ids))

    def _forwarding(self, edges: Iterable[Port]) -> set[Port]:
        return {port for port in edges if self._ports.kind(port) is PortKind.EDGE}

    def _part_of(self, port: Port) -> SwitchId:
        return self._model.partition.part_of(port.switch)

    def _parts_after_merges(self) -> Callable[[Port], SwitchId]:
        """Return a lookup of the part that a port will be in once every link that is up is in use."""
        links = self._model.links
        parts: UnionFind[SwitchId] = UnionFind()
        for link in filter(links.is_up, links.all()):
            parts.union(link.tail, link.head)
        return lambda port: parts[port.switch]


def _with_more(these: Attachments, those: Attachments) -> set[Port]:
    """Return the edges that have some peer in `these` which they lack in `those`."""
    return {
        port
        for port, by_vlan in these.items()
        if any(not segment <= those.get(port, {}).get(vlan, frozenset()) for vlan, segment in by_vlan.items())
    }
