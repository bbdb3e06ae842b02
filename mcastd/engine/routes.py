"""Every stream's trees, by role, and what the switches have yet to hear about them."""

from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth.ledger import Direction, EdgeDirection, Ledger
from mcastd.engine.route import Route
from mcastd.engine.tags import Tags
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link

# A switch answers a barrier before its datapath has changed, and packets are still on their way.
DRAIN_TIME = 0.1


class Changes(NamedTuple):
    """Each with whether it is urgent."""

    trees: dict[Tag, bool]
    roots: dict[Stream, bool]  # the streams whose entry at the root may differ


class Routes:
    def __init__(self, tags: Tags, confirmed: Callable[[Tag | Stream], bool], kept_back: float = 0) -> None:
        """`confirmed` says whether the switches hold all that they were given for a tree, or for a root."""
        self.by_stream: dict[Stream, Route] = {}
        self.trees: dict[Tag, Tree] = {}
        self.ledger: Ledger[Route] = Ledger(kept_back)
        self.placed: Ledger[Route] = Ledger()  # the traffic of the streams that are routed by measured load
        self.undecided: KeyQueue[Route] = KeyQueue()
        self.distrusted: set[Tag] = set()  # since their streams' fallbacks were decided
        self.inherited: Container[Tag] = ()  # an earlier run's tags, which switches may still hold
        self._tags = tags
        self._on_link: dict[Link, dict[Tag, Route]] = {}
        self._confirmed = confirmed
        self._route_of: dict[Tag, Route] = {}
        self._changed_trees: dict[Tag, bool] = {}
        self._changed_roots: dict[Stream, bool] = {}
        self._changed_deliveries: dict[tuple[Stream, SwitchId], None] = {}
        self._leaving: dict[Stream, list[Tag]] = {}  # trees that the root may still be writing
        self._draining: Deadlines[Tag] = Deadlines()

    @property
    def has_changes(self) -> bool:
        return bool(self._changed_trees or self._changed_roots or self._changed_deliveries)

    @property
    def settled(self) -> bool:
        return not self.has_changes and not self._draining

    def active_tree(self, route: Route) -> Tree:
        return Tree(route.root) if route.active is None else self.trees[route.active]

    def reached(self, route: Route) -> frozenset[SwitchId]:
        """The egresses that get the stream, in either colour."""
        return frozenset().union(*(self.active_tree(leg).egresses for leg in route.legs))

    def everyone(self) -> list[Route]:
        return [leg for route in self.by_stream.values() for leg in route.legs]

    def route_of(self, tag: Tag) -> Route | None:
        return self._route_of.get(tag)

    def tags_on(self, link: Link) -> dict[Tag, Route]:
        """The trees of every role that cross `link` in this direction."""
        return self._on_link.get(link, {})

    def active_on(self, cable: Link) -> list[Route]:
        links = cable, cable.reverse()
        return [route for link in links for tag, route in self.tags_on(link).items() if tag == route.active]

    def is_restored(self, route: Route) -> bool:
        """Whether the switches have confirmed the active tree, and the root's entry."""
        at_root = route.stream not in self._changed_roots and self._confirmed(route.stream)
        return at_root and all(leg.active is None or self.is_installed(leg.active) for leg in route.legs)

    def is_installed(self, tag: Tag) -> bool:
        return tag not in self._changed_trees and self._confirmed(tag)

    def add_tree(self, route: Route, tree: Tree, tag: Tag | None = None) -> Tag:
        tag = tag or self._tags.fresh(self.trees, self.inherited)
        self._route_of[tag] = route
        self.set_tree(tag, tree)
        return tag

    def set_tree(self, tag: Tag, tree: Tree, urgent: bool = False) -> None:
        old, route = self.trees.get(tag), self._route_of[tag]
        if old is tree:
            return
        before, after = set(old.links if old else ()), set(tree.links)
        self._unindex(tag, before - after)
        for link in after - before:
            self._on_link.setdefault(link, {})[tag] = route
        self.trees[tag] = tree
        self._changed_trees[tag] = urgent or self._changed_trees.get(tag, False)
        self.reconsider(route)
        if tag == route.active and (urgent or old is None or _differ_at_root(old, tree, before ^ after)):
            self.touch_root(route, urgent)
        if tag in (route.active, route.candidate):
            self.book(route)

    def set_candidate(self, route: Route, tag: Tag | None) -> None:
        route.candidate = tag
        self.book(route)

    def admit(self, route: Route, egress: SwitchId, ports: frozenset[int]) -> None:
        """Deliver to these ports of the egress, and no others. They are let go when the tree no longer reaches it."""
        if ports != route.admitted.get(egress, frozenset()):
            route.admitted[egress] = ports
            self._changed_deliveries[route.stream, egress] = None
            self.book(route)

    def book(self, route: Route) -> None:
        """Bring the ledgers up to date. A swap holds the links of both of its trees, and backups hold none."""
        if route.admitted:
            reached = self.active_tree(route).egresses
            for egress in [egress for egress, ports in route.admitted.items() if not ports or egress not in reached]:
                del route.admitted[egress]
                self._changed_deliveries[route.stream, egress] = None
        if route.profile.bandwidth:
            for leg in route.legs:  # the sender's port may pass from one to the other
                self.ledger.hold(leg, self.needs(leg, self.active_tree(leg), leg.admitted))
        if route.routing.load_source is LoadSource.MEASURED:
            links = self._links(route, self.active_tree(route))
            self.placed.hold(route, dict.fromkeys(links, max(1, route.traffic)))

    def needs(self, route: Route, tree: Tree, admitted: dict[SwitchId, frozenset[int]]) -> dict[Direction, int]:
        """What the route would hold with this active tree, and these ports."""
        directions: list[Direction] = [*self._links(route, tree)]
        directions += [
            EdgeDirection(Port(switch, number), True) for switch, ports in admitted.items() for number in ports
        ]
        if directions and route.entry_port is not None:
            inlet, other = EdgeDirection(Port(route.root, route.entry_port), False), route.other_copy
            directions += [] if other and inlet in self.ledger.held(other) else [inlet]
        return dict.fromkeys(directions, route.profile.bandwidth)

    def remove_trees(self, tags: Iterable[Tag]) -> None:
        """Remove trees that carry no traffic, and have no role."""
        for tag in tags:
            self._unindex(tag, self.trees.pop(tag).links)
            del self._route_of[tag]
            self.distrusted.discard(tag)
            self._changed_trees[tag] = False

    def set_backups(self, route: Route, trees: list[Tree]) -> None:
        """A tree that is there already keeps its tag. Others that are installed stay until all of the new ones are."""
        if route.stubs:
            return
        old = route.standbys
        route.backups = [
            next((tag for tag in old if self.trees[tag] == tree), None) or self.add_tree(route, tree)
            for index, tree in enumerate(trees)
            if tree not in trees[:index]
        ]
        route.superseded = [tag for tag in old if tag not in route.backups]
        self.drop_backups(route, [tag for tag in route.superseded if not self.is_installed(tag)])
        self._drop_superseded(route)
        self.reconsider(route)

    def drop_backups(self, route: Route, tags: list[Tag]) -> None:
        if tags:
            route.backups = [tag for tag in route.backups if tag not in tags]
            route.superseded = [tag for tag in route.superseded if tag not in tags]
            self.remove_trees(tags)
            self.reconsider(route)
            self._after_loss_of_backup(route)

    def fail_over(self, route: Route, tag: Tag) -> None:
        (route.backups if tag in route.backups else route.superseded).remove(tag)
        self.activate(route, tag, urgent=True)
        self._after_loss_of_backup(route)

    def reconsider(self, route: Route) -> None:
        """What was decided for the stream's failures may no longer hold."""
        route.fallbacks = None
        if route.backups:
            self.undecided.put(route)

    def activate(self, route: Route, tag: Tag | None, urgent: bool = False) -> None:
        """Have the root write `tag`. The tree that it leaves goes once the root has confirmed, and it has drained."""
        if route.active is not None:
            self._leaving.setdefault(route.stream, []).append(route.active)
        route.active = tag
        self.book(route)
        self.reconsider(route)
        self.touch_root(route, urgent)

    def touch_root(self, route: Route, urgent: bool = False) -> None:
        self._changed_roots[route.stream] = urgent or self._changed_roots.get(route.stream, False)

    def take_changes(self) -> Changes:
        changes = Changes(dict(self._changed_trees), dict(self._changed_roots))
        self._changed_trees.clear()
        self._changed_roots.clear()
        return changes

    def take_deliveries(self) -> list[tuple[Stream, SwitchId]]:
        """The egresses whose admitted ports have changed."""
        changed, self._changed_deliveries = self._changed_deliveries, {}
        return list(changed)

    def on_root_confirmed(self, stream: Stream, now: float) -> None:
        if stream not in self._changed_roots:
            for tag in self._leaving.pop(stream, ()):
                self._draining.set(tag, now + DRAIN_TIME)

    def on_tree_confirmed(self, tag: Tag) -> None:
        if route := self._route_of.get(tag):
            self._drop_superseded(route)

    def on_timer(self, now: float) -> None:
        self.remove_trees(self._draining.pop_due(now))

    def next_deadline(self) -> float | None:
        return self._draining.next()

    def _links(self, route: Route, active: Tree) -> list[Link]:
        return [*active.links, *(self.trees[route.candidate].links if route.candidate else ())]

    def _after_loss_of_backup(self, route: Route) -> None:
        if route.superseded and not route.backups:
            route.backups, route.superseded = route.superseded, []
        self._drop_superseded(route)

    def _drop_superseded(self, route: Route) -> None:
        if route.backups and route.superseded and all(map(self.is_installed, route.backups)):
            self.drop_backups(route, route.superseded)

    def _unindex(self, tag: Tag, links: Iterable[Link]) -> None:
        for link in links:
            del self._on_link[link][tag]
            if not self._on_link[link]:
                del self._on_link[link]


def _differ_at_root(old: Tree, new: Tree, changed: set[Link]) -> bool:
    root = new.root
    return (root in old.egresses) != (root in new.egresses) or root in [link.tail for link in changed]
