"""Every tree, with its tree tag and its role. This is the only place that writes a tree or changes a role.

Only the engine's own components can ask it to:

- an active tree: `upkeep` for joins and repairs, `pruning` for leaves, and `bandwidth` for admissions and evictions;
- a candidate, and the swap to it: `swaps`;
- backups: `protection/backup_planner`, and `protection/full_tables`, which sheds them;
- a failover or an adoption: `engine`;
- the end of a stream: `lifecycle`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.events import EngineEvent, RootChanged, TreeChanged
from mcastd.engine.recovered import RESOLVED, Unresolved
from mcastd.engine.reservations import NO_PORTS, Reservations
from mcastd.engine.roles import NEXT_ROLES, Role
from mcastd.engine.streams import Leg
from mcastd.engine.tags import Tags
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.model.streams import DRAIN_TIME, Stream, Tag
from mcastd.model.topology import Link

# These two are replaced, and never changed, so a copy of the engine can share them.


class _Tagged(NamedTuple):
    tree: Tree
    leg: Leg
    role: Role | None = None


class _Roles(NamedTuple):
    active: Tag | None = None
    candidate: Tag | None = None
    backups: tuple[Tag, ...] = ()
    superseded: tuple[Tag, ...] = ()
    unresolved: Unresolved = RESOLVED


class Trees:
    """Owns each tag's tree and role, and the index of trees by link.

    A tag belongs to one leg. A leg has at most one active tree and one candidate, and its reservation follows those.
    """

    def __init__(self, tags: Tags, reservations: Reservations, is_confirmed: Callable[[Tag], bool]) -> None:
        """`is_confirmed` says whether the switches hold all that they have been given for a tree."""
        self.changed_legs: KeyQueue[Leg] = KeyQueue()  # with backups that need ranking again, for `Failover` to take
        self._tags = tags
        self._reservations = reservations
        self._is_confirmed = is_confirmed
        self._tagged: dict[Tag, _Tagged] = {}
        self._roles: dict[Leg, _Roles] = {}
        self._on_link: dict[Link, dict[Tag, Leg]] = {}
        self._former: dict[Stream, list[Tag]] = {}  # the trees that were active, and are retired or draining
        self._draining: Deadlines[Tag] = Deadlines()
        self._changed_trees: dict[Tag, TreeChanged] = {}
        self._changed_roots: dict[Stream, RootChanged] = {}
        self._edited: dict[Leg, bool] = {}

    def __contains__(self, tag: object) -> bool:
        return tag in self._tagged

    def __getitem__(self, tag: Tag) -> Tree:
        return self._tagged[tag].tree

    def tasks(self) -> list[Task]:
        return [timer_task("remove a drained tree", Priority.TIMER, self._draining, lambda tag, now: self._remove(tag))]

    def copy_from(self, other: "Trees") -> None:
        """Take over every tree. Those that carry nothing any more are never removed from the copy."""
        self.changed_legs.update(other.changed_legs)
        self._tagged = dict(other._tagged)
        self._roles = dict(other._roles)
        self._on_link = {link: dict(tags) for link, tags in other._on_link.items()}

    # Reading

    def all_tags(self) -> list[Tag]:
        return list(self._tagged)

    def leg_of(self, tag: Tag) -> Leg | None:
        tagged = self._tagged.get(tag)
        return tagged.leg if tagged else None

    def role_of(self, tag: Tag) -> Role | None:
        tagged = self._tagged.get(tag)
        return tagged.role if tagged else None

    def active_tag(self, leg: Leg) -> Tag | None:
        return self._roles.get(leg, _NO_ROLES).active

    def active(self, leg: Leg) -> Tree:
        """Return the active tree, or just the root if there is none."""
        tag = self._roles.get(leg, _NO_ROLES).active
        return Tree(leg.root) if tag is None else self._tagged[tag].tree

    def candidate(self, leg: Leg) -> Tag | None:
        return self._roles.get(leg, _NO_ROLES).candidate

    def backups(self, leg: Leg) -> list[Tag]:
        return list(self._roles.get(leg, _NO_ROLES).backups)

    def all_backups(self, leg: Leg) -> list[Tag]:
        """Return every tree that a failover may take: the backups, and then those that they supersede."""
        roles = self._roles.get(leg, _NO_ROLES)
        return [*roles.backups, *roles.superseded]

    def unresolved(self, leg: Leg) -> Unresolved:
        return self._roles.get(leg, _NO_ROLES).unresolved

    def reached(self, leg: Leg) -> frozenset[SwitchId]:
        """Return the egresses that get the leg's stream, in either colour."""
        return frozenset().union(*(self.active(each).egresses for each in leg.demand.legs))

    def served(self, leg: Leg, egress: SwitchId) -> frozenset[int]:
        """Return the ports of an egress that get the leg. There are none unless its demand `counts_ports`."""
        if leg.profile.may_refuse:
            return self._reservations.admitted(leg).get(egress, NO_PORTS)
        return leg.wanted.get(egress, NO_PORTS) if egress in self.active(leg).egresses else NO_PORTS

    def on_link(self, link: Link) -> Mapping[Tag, Leg]:
        """Return the trees of every role that cross a link in this direction."""
        return self._on_link.get(link, {})

    def active_on(self, cable: Link) -> list[Leg]:
        """Return the legs whose active trees cross a link in either direction."""
        crossing = [*self.on_link(cable).items(), *self.on_link(cable.reverse()).items()]
        return [leg for tag, leg in crossing if self._tagged[tag].role is Role.ACTIVE]

    def is_installed(self, tag: Tag) -> bool:
        return tag not in self._changed_trees and self._is_confirmed(tag)

    # Writing

    def set_active(self, leg: Leg, tree: Tree, urgent: bool = False) -> None:
        """Change the active tree in place, or add the first. A tree with no egress removes it, with its backups."""
        tag = self._roles.get(leg, _NO_ROLES).active
        if not tree.egresses:
            self.drop_active(leg)
        elif tag is None:
            self._activate(leg, self._add(leg, tree), urgent)
            self._edited[leg] = urgent
        elif tree is not self._tagged[tag].tree:
            self._write(tag, tree, urgent)
            self._edited[leg] = urgent

    def drop_active(self, leg: Leg) -> None:
        """Stop carrying the leg. Its backups go too."""
        if tag := self.active_tag(leg):
            if self._roles[leg].unresolved.outputs:
                self._note_tree(tag, None, urgent=False)
            self._roles[leg] = self._roles[leg]._replace(unresolved=RESOLVED)
            self.drop_all_backups(leg)
            self._activate(leg, None)
            self._edited[leg] = False

    def adopt(self, leg: Leg, tag: Tag | None, tree: Tree, unresolved: Unresolved) -> None:
        """Make a tree that the switches already hold the active one, or replace it by more of the same tree."""
        if not tree.egresses:
            self.drop_active(leg)
            return
        self._roles[leg] = self._roles.get(leg, _NO_ROLES)._replace(unresolved=unresolved)
        if active := self.active_tag(leg):
            self._write(active, tree)
            self.rewrite(leg)
        else:
            self._activate(leg, self._add(leg, tree, tag))

    def adopt_backups(self, leg: Leg, backups: Mapping[Tag, Tree]) -> None:
        for tag, tree in backups.items():
            self._give_role(self._add(leg, tree, tag), Role.BACKUP)

    def add_candidate(self, leg: Leg, tree: Tree) -> None:
        self._give_role(self._add(leg, tree), Role.CANDIDATE)
        self.rebook(leg)

    def drop_candidate(self, leg: Leg) -> None:
        if tag := self.candidate(leg):
            self._remove(tag)
            self.rebook(leg)

    def edit_spare(self, tag: Tag, tree: Tree) -> None:
        """Change a backup or a candidate in place."""
        assert self.role_of(tag) in (Role.BACKUP, Role.CANDIDATE)
        self._write(tag, tree)

    def switch_to(self, tag: Tag, urgent: bool = False) -> None:
        """Have the root write a candidate or a backup, which ends a swap or makes a failover."""
        leg = self._tagged[tag].leg
        self._activate(leg, tag, urgent)
        self._tidy_superseded(leg)

    def set_backups(self, leg: Leg, trees: list[Tree]) -> None:
        """Replace the backups. An equal tree keeps its tag. Installed ones stay until all of the new are installed."""
        if self.unresolved(leg).outputs:
            return
        for tag in self.backups(leg):
            self._give_role(tag, Role.SUPERSEDED)
        for index, tree in enumerate(trees):
            if tree not in trees[:index]:
                equal = next((tag for tag in self._roles[leg].superseded if self[tag] == tree), None)
                self._give_role(equal or self._add(leg, tree), Role.BACKUP)
        self.drop_backups(leg, [tag for tag in self._roles[leg].superseded if not self.is_installed(tag)])
        self._tidy_superseded(leg)

    def drop_backups(self, leg: Leg, tags: list[Tag]) -> None:
        for tag in tags:
            self._remove(tag)
        if tags:
            self._tidy_superseded(leg)

    def drop_all_backups(self, leg: Leg) -> None:
        self.drop_backups(leg, self.all_backups(leg))

    def rewrite(self, leg: Leg) -> None:
        """Have all of the leg's entries computed again, and its bandwidth booked again, as after a new profile."""
        for tag in (
            self.active_tag(leg),
            self.candidate(leg),
            *self.all_backups(leg),
            *self._former.get(leg.stream, ()),
        ):
            if tag:
                self._note_tree(tag, None, urgent=False)
        self._note_root(leg, urgent=False)
        self.rebook(leg)

    def rebook(self, leg: Leg) -> None:
        """Make the leg's reservations match its active tree and its candidate."""
        if not self._reservations.concerns(leg):
            return
        roles = self._roles.get(leg, _NO_ROLES)
        candidate = self[roles.candidate] if roles.candidate else None
        self._reservations.on_trees(leg, self.active(leg), candidate, roles.unresolved.behind)

    def forget(self, leg: Leg) -> None:
        """Remove a leg that has ended. Its last active tree goes when it has drained."""
        self.drop_candidate(leg)
        self.drop_active(leg)
        self._roles.pop(leg, None)
        self.rebook(leg)

    def on_root_confirmed(self, stream: Stream, now: float) -> None:
        """Start the timer that removes each retired tree, now that the root no longer sends on it."""
        if stream not in self._changed_roots:
            for tag in self._former.get(stream, ()):
                if self._tagged[tag].role is Role.RETIRED:
                    self._give_role(tag, Role.DRAINING)
                    self._draining.set(tag, now + DRAIN_TIME)

    def on_tree_confirmed(self, tag: Tag) -> None:
        tagged = self._tagged.get(tag)
        if tagged and tagged.role is Role.BACKUP:
            self._tidy_superseded(tagged.leg)

    # What has changed

    def take_edited(self) -> dict[Leg, bool]:
        """Return the legs whose active trees were grafted, pruned or repaired, each with whether that was urgent."""
        edited = self._edited
        if edited:
            self._edited = {}
        return edited

    def take_events(self) -> list[EngineEvent]:
        """Return the changes since the last call. Roots come last, so that traffic seldom outruns its entries."""
        if not (self._changed_trees or self._changed_roots):
            return []
        events: list[EngineEvent] = [*self._changed_trees.values(), *self._changed_roots.values()]
        self._changed_trees.clear()
        self._changed_roots.clear()
        return events

    def _add(self, leg: Leg, tree: Tree, tag: Tag | None = None) -> Tag:
        tag = tag or self._tags.fresh(self._tagged)
        self._tagged[tag] = _Tagged(tree, leg)
        self._index(tag, leg, tree.links)
        self._note_tree(tag, None, urgent=False)
        return tag

    def _remove(self, tag: Tag) -> None:
        if self._tagged[tag].role is Role.DRAINING:
            stream = self._tagged[tag].leg.stream
            self._former[stream].remove(tag)
            if not self._former[stream]:
                del self._former[stream]
        self._give_role(tag, None)
        self._unindex(tag, self._tagged.pop(tag).tree.links)
        self._note_tree(tag, None, urgent=False)

    def _write(self, tag: Tag, tree: Tree, urgent: bool = False) -> None:
        tagged = self._tagged[tag]
        old = tagged.tree
        if old is tree:
            return
        self._tagged[tag] = _Tagged(tree, tagged.leg, tagged.role)
        before = old.uplinks
        after = tree.uplinks
        gone = [link for head, link in before.items() if after.get(head) != link]
        added = [link for head, link in after.items() if before.get(head) != link]
        self._unindex(tag, gone)
        self._index(tag, tagged.leg, added)
        switches = set(old.egresses ^ tree.egresses)
        for link in gone + added:
            switches.update((link.tail, link.head))
        self._note_tree(tag, switches, urgent)
        self._note_ranking(tagged.leg)
        if tagged.role is Role.ACTIVE and (urgent or tree.root in switches):
            self._note_root(tagged.leg, urgent)
        if tagged.role is not Role.BACKUP:
            self.rebook(tagged.leg)

    def _activate(self, leg: Leg, tag: Tag | None, urgent: bool = False) -> None:
        if old := self.active_tag(leg):
            self._give_role(old, Role.RETIRED)
            self._former.setdefault(leg.stream, []).append(old)
        if tag:
            self._give_role(tag, Role.ACTIVE)
        self.rebook(leg)
        self._note_root(leg, urgent)

    def _give_role(self, tag: Tag, role: Role | None) -> None:
        tagged = self._tagged[tag]
        old = tagged.role
        assert role in NEXT_ROLES[old], f"a tree can't go from {old} to {role}"
        self._tagged[tag] = _Tagged(tagged.tree, tagged.leg, role)
        if old in (Role.RETIRED, Role.DRAINING):
            return
        active, candidate, backups, superseded, unresolved = self._roles.get(tagged.leg, _NO_ROLES)
        if Role.ACTIVE in (old, role):
            active = tag if role is Role.ACTIVE else None
        if Role.CANDIDATE in (old, role):
            candidate = tag if role is Role.CANDIDATE else None
        if Role.BACKUP in (old, role):
            backups = (*backups, tag) if role is Role.BACKUP else _without(backups, tag)
        if Role.SUPERSEDED in (old, role):
            superseded = (*superseded, tag) if role is Role.SUPERSEDED else _without(superseded, tag)
        self._roles[tagged.leg] = _Roles(active, candidate, backups, superseded, unresolved)
        self._note_ranking(tagged.leg)

    def _tidy_superseded(self, leg: Leg) -> None:
        """Remove superseded backups once their successors are installed, and take them back if those have gone."""
        roles = self._roles[leg]
        if not roles.superseded:
            return
        if not roles.backups:
            for tag in roles.superseded:
                self._give_role(tag, Role.BACKUP)
        elif all(map(self.is_installed, roles.backups)):
            for tag in roles.superseded:
                self._remove(tag)

    def _note_tree(self, tag: Tag, switches: set[SwitchId] | None, urgent: bool) -> None:
        if earlier := self._changed_trees.get(tag):
            urgent = urgent or earlier.urgent
            switches = None if switches is None or earlier.switches is None else switches | earlier.switches
        self._changed_trees[tag] = TreeChanged(tag, switches, urgent)

    def _note_root(self, leg: Leg, urgent: bool) -> None:
        if urgent or leg.stream not in self._changed_roots:
            self._changed_roots[leg.stream] = RootChanged(leg.stream, urgent)

    def _note_ranking(self, leg: Leg) -> None:
        if leg.demand.protection.backups or self.all_backups(leg):  # a copy keeps backups that a new profile has ended
            self.changed_legs.put(leg)

    def _index(self, tag: Tag, leg: Leg, links: Iterable[Link]) -> None:
        for link in links:
            self._on_link.setdefault(link, {})[tag] = leg

    def _unindex(self, tag: Tag, links: Iterable[Link]) -> None:
        for link in links:
            del self._on_link[link][tag]
            if not self._on_link[link]:
                del self._on_link[link]


def _without(tags: tuple[Tag, ...], tag: Tag) -> tuple[Tag, ...]:
    return tuple([other for other in tags if other != tag])


_NO_ROLES = _Roles()
