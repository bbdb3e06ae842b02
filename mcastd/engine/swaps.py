"""Replacing a working tree without losing a packet: make, then break.

    INSTALLING ──confirmed──► SETTLING ──100 ms──► READY ──confirmed──► the root writes the new tag

Until that last step the old tree carries every packet, so a swap can be cancelled for nothing. After it, `Trees`
keeps the old tree until it has drained. Joins meanwhile go to both trees, and must be confirmed before the root
changes. They don't restart the settling, and leaves reach the new tree only at the end, or steady churn would put the
swap off for ever.
"""

from enum import Enum, auto
from typing import NamedTuple

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.link_state import LinkState
from mcastd.engine.streams import Leg
from mcastd.engine.trees import Trees
from mcastd.model.deadlines import Deadlines
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.model.streams import SETTLE_TIME, Tag

_TIMEOUT = 5.0  # for a switch that doesn't confirm, or refuses an entry


class _Phase(Enum):
    INSTALLING = auto()
    SETTLING = auto()
    READY = auto()


class SwapEnded(NamedTuple):
    leg: Leg
    swapped: bool  # or else it was cancelled


class Swaps:
    """Owns the phase of each swap. A leg has a phase exactly while it has a candidate tree."""

    def __init__(self, trees: Trees, links: LinkState) -> None:
        self.completed = 0
        self._trees = trees
        self._links = links
        self._phases: dict[Leg, _Phase] = {}
        self._required: set[Leg] = set()
        self._timers: Deadlines[Leg] = Deadlines()
        self._ended: list[SwapEnded] = []

    def __bool__(self) -> bool:
        return bool(self._phases)

    def tasks(self) -> list[Task]:
        return [timer_task("advance a swap", Priority.TIMER, self._timers, self._on_timer)]

    def copy_from(self, other: "Swaps") -> None:
        """Take over the swaps that are under way, as if each had been installed at time 0."""
        self._required = set(other._required)
        for leg in other._phases:
            self._enter(leg, _Phase.SETTLING, SETTLE_TIME)

    def is_required(self, leg: Leg) -> bool:
        return leg in self._required

    def take_ended(self) -> list[SwapEnded]:
        ended = self._ended
        if ended:
            self._ended = []
        return ended

    def start(self, leg: Leg, tree: Tree, now: float, required: bool = False) -> None:
        """Start a swap, in place of any other. One that is `required` goes ahead whether or not it gains anything.

        Only one colour changes at a time, so this does nothing while the other is being swapped.
        """
        if self._trees.unresolved(leg).outputs or leg.twin in self._phases:
            return
        self.cancel(leg)
        self._trees.add_candidate(leg, tree)
        self._enter(leg, _Phase.INSTALLING, now + _TIMEOUT)
        if required:
            self._required.add(leg)

    def cancel(self, leg: Leg) -> None:
        if leg in self._phases:
            self._trees.drop_candidate(leg)
            self._end(leg, swapped=False)

    def follow(self, leg: Leg) -> None:
        """Repeat the active tree's grafts on the candidate. If that can't be done, cancel the swap."""
        tag = self._trees.candidate(leg)
        if tag is None:
            return
        active = self._trees.active(leg)
        candidate = self._trees[tag]
        candidate = self._links.grow(leg, candidate, sorted(active.egresses - candidate.egresses))
        if active.egresses and candidate.egresses >= active.egresses:
            self._trees.edit_spare(tag, candidate)
        else:
            self.cancel(leg)

    def on_topology(self) -> None:
        """Cancel each swap of which either tree has lost a link or a control connection."""
        trees = self._trees
        for leg in list(self._phases):
            tags = [tag for tag in (trees.active_tag(leg), trees.candidate(leg)) if tag]
            if not all(trees[tag].can_change(self._links.topology) for tag in tags):
                self.cancel(leg)

    def on_tree_confirmed(self, tag: Tag, now: float) -> None:
        leg = self._trees.leg_of(tag)
        if leg is None or self._trees.candidate(leg) != tag or not self._trees.is_installed(tag):
            return
        if self._phases[leg] is _Phase.INSTALLING:
            self._enter(leg, _Phase.SETTLING, now + SETTLE_TIME)
        elif self._phases[leg] is _Phase.READY:
            self._finish(leg, tag)

    def _on_timer(self, leg: Leg, now: float) -> None:
        tag = self._trees.candidate(leg)
        if tag and self._phases[leg] is _Phase.SETTLING:
            self._enter(leg, _Phase.READY, now + _TIMEOUT)
            self.on_tree_confirmed(tag, now)
        else:
            self.cancel(leg)

    def _finish(self, leg: Leg, tag: Tag) -> None:
        """Move the stream to the candidate, unless its gain has gone, or new planes have put it off limits."""
        active = self._trees.active(leg)
        tree = self._trees[tag]
        required = leg in self._required
        if tree.egresses != active.egresses:
            newly_reached = tree.egresses.intersection(leg.wanted) if required else frozenset()
            tree = tree.serving(active.egresses | newly_reached)
        if self._links.is_off_plane(leg, tree) and not self._links.is_off_plane(leg, active):
            self.cancel(leg)
            return
        if (
            not required
            and self._links.routing(leg).gain(active, tree, self._links.topology, self._links.constraints(leg)) <= 0
        ):
            self.cancel(leg)
            return
        self._trees.edit_spare(tag, tree)
        self._trees.switch_to(tag)
        self.completed += 1
        self._end(leg, swapped=True)

    def _enter(self, leg: Leg, phase: _Phase, until: float) -> None:
        self._phases[leg] = phase
        self._timers.set(leg, until)

    def _end(self, leg: Leg, swapped: bool) -> None:
        del self._phases[leg]
        self._required.discard(leg)
        self._timers.cancel(leg)
        self._ended.append(SwapEnded(leg, swapped))
