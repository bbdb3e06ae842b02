"""Every stream's trees, by role, and what the switches have yet to hear about them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from mcastd.engine.tags import Tags
from mcastd.engine.tree import Tree
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream, Tag

# A switch answers a barrier before its datapath has changed, and packets are still on their way.
DRAIN_TIME = 0.1


@dataclass(slots=True)
class Route:
    stream: Stream
    root: SwitchId
    profile: Profile
    wanted: dict[SwitchId, None] = field(default_factory=dict)  # egresses, in order of arrival
    active: Tag | None = None
    backups: list[Tag] = field(default_factory=list)
    superseded: list[Tag] = field(default_factory=list)  # backups that stay until their successors are in
    candidate: Tag | None = None  # the tree that a swap is installing
    lower_bound: float | None = None  # proven for the present egresses and topology


class Changes(NamedTuple):
    trees: list[Tag]
    roots: dict[Stream, bool]  # the streams whose entry at the root may differ, and whether that is urgent


class Routes:
    def __init__(self, tags: Tags, confirmed: Callable[[Tag | Stream], bool]) -> None:
        """`confirmed` says whether the switches hold all that they were given for a tree, or for a root."""
        self.by_stream: dict[Stream, Route] = {}
        self.trees: dict[Tag, Tree] = {}
        self._tags = tags
        self._confirmed = confirmed
        self._route_of: dict[Tag, Route] = {}
        self._changed_trees: dict[Tag, None] = {}
        self._changed_roots: dict[Stream, bool] = {}
        self._leaving: dict[Stream, list[Tag]] = {}  # trees that the root may still be writing
        self._draining: Deadlines[Tag] = Deadlines()

    @property
    def has_changes(self) -> bool:
        return bool(self._changed_trees or self._changed_roots)

    @property
    def settled(self) -> bool:
        return not self.has_changes and not self._draining

    def active_tree(self, route: Route) -> Tree:
        return Tree(route.root) if route.active is None else self.trees[route.active]

    def route_of(self, tag: Tag) -> Route | None:
        return self._route_of.get(tag)

    def is_installed(self, tag: Tag) -> bool:
        return tag not in self._changed_trees and self._confirmed(tag)

    def add_tree(self, route: Route, tree: Tree) -> Tag:
        tag = self._tags.fresh(self.trees)
        self._route_of[tag] = route
        self.set_tree(tag, tree)
        return tag

    def set_tree(self, tag: Tag, tree: Tree) -> None:
        if self.trees.get(tag) is not tree:
            self.trees[tag] = tree
            self._changed_trees[tag] = None
            route = self._route_of[tag]
            if tag == route.active:
                self._changed_roots.setdefault(route.stream, False)

    def remove_trees(self, tags: list[Tag]) -> None:
        """Remove trees that carry no traffic, and empty the list."""
        for tag in tags:
            del self.trees[tag], self._route_of[tag]
            self._changed_trees[tag] = None
        tags.clear()

    def activate(self, route: Route, tag: Tag | None, urgent: bool = False) -> None:
        """Have the root write `tag`. The tree that it leaves goes once the root has confirmed, and it has drained."""
        if route.active is not None:
            self._leaving.setdefault(route.stream, []).append(route.active)
        route.active = tag
        self._changed_roots[route.stream] = urgent or self._changed_roots.get(route.stream, False)

    def take_changes(self) -> Changes:
        changes = Changes(list(self._changed_trees), dict(self._changed_roots))
        self._changed_trees.clear()
        self._changed_roots.clear()
        return changes

    def on_root_confirmed(self, stream: Stream, now: float) -> None:
        if stream not in self._changed_roots:
            for tag in self._leaving.pop(stream, ()):
                self._draining.set(tag, now + DRAIN_TIME)

    def on_tree_confirmed(self, tag: Tag) -> None:
        route = self._route_of.get(tag)
        if route and route.superseded and all(map(self.is_installed, route.backups)):
            self.remove_trees(route.superseded)

    def on_timer(self, now: float) -> None:
        self.remove_trees(self._draining.pop_due(now))

    def next_deadline(self) -> float | None:
        return self._draining.next()
