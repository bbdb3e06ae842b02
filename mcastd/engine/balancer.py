"""The background task for load: it has streams on busy links searched again, and moves others aside for refused ones.

It makes a round at most once a second, and only after something has changed.
"""

from dataclasses import replace

from mcastd.engine.algorithms.constraints import ExcludedLinks
from mcastd.engine.algorithms.graft import cut
from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.background_search import BackgroundSearch
from mcastd.engine.bandwidth.offers import graft_past_full_links
from mcastd.engine.bandwidth_table import BandwidthTable, Direction
from mcastd.engine.link_state import LinkState
from mcastd.engine.protection.backup_planner import BackupPlanner
from mcastd.engine.refusals import Refusals
from mcastd.engine.streams import Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.trees import Trees
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, queue_task
from mcastd.model.topology import Link

_INTERVAL = 1.0
_AFTER_FAILURE = 0.25  # by then, each stream has had its repair and its review
_BUSY = 0.9  # of the fullest link's share
_NOTICEABLE = 0.03  # a change of measured load, as a share of the capacity
_MOST_TRIED = 64  # of the streams on one link


class Balancer:
    """Owns the state of the present round, and what the last round saw. It changes trees only by swaps."""

    def __init__(
        self,
        trees: Trees,
        links: LinkState,
        bandwidth: BandwidthTable[Leg],
        traffic: BandwidthTable[Leg],
        refusals: Refusals,
        swaps: Swaps,
        background_search: BackgroundSearch,
        backups: BackupPlanner,
    ) -> None:
        self._trees = trees
        self._links = links
        self._bandwidth = bandwidth
        self._traffic = traffic
        self._refusals = refusals
        self._swaps = swaps
        self._background_search = background_search
        self._backups = backups
        self._seen_version = 0
        self._seen_releases = 0
        self._seen_loads: dict[Link, float] = {}  # the measured loads that `load` streams were last searched for
        self._loads_changed = False
        self._not_before = 0.0
        self._refused: KeyQueue[tuple[Leg, SwitchId]] = KeyQueue()  # because a link was full
        self._immovable: set[Link] = set()  # nobody could be moved off them in this round

    def tasks(self) -> list[Task]:
        return [
            Task("start a round of balancing", Priority.BACKGROUND, self._next_round, self._start_round),
            queue_task("clear a path", Priority.BACKGROUND, self._refused, lambda k, now: self._clear_path(*k, now)),
        ]

    def on_failure(self, now: float) -> None:
        """Have the next round come once the repairs are over, since its swaps would compete with them for bandwidth."""
        self._not_before = now + _AFTER_FAILURE

    def on_load(self, link: Link) -> None:
        if self._traffic.reserved:
            load = self._links.background(link) + self._traffic.reserved.get(link, 0)
            if abs(load - self._seen_loads.get(link, 0)) > _NOTICEABLE * self._bandwidth.capacity(link):
                self._seen_loads[link] = load
                self._loads_changed = True

    def _version(self) -> int:
        return self._bandwidth.version + self._refusals.made

    def _next_round(self) -> float | None:
        changed = self._loads_changed or (self._bandwidth.reserved and self._seen_version != self._version())
        return self._not_before if changed and self._background_search.enabled and not self._refused else None

    def _start_round(self, now: float) -> None:
        self._not_before = now + _INTERVAL
        to_search: list[Leg] = []
        if self._loads_changed:
            self._loads_changed = False
            to_search += self._traffic.everyone()
            usable = self._links.topology.weights
            self._seen_loads = {link: load for link, load in self._seen_loads.items() if link in usable}
        if self._seen_version != self._version():
            self._seen_version = self._version()
            if self._seen_releases != self._bandwidth.releases:
                self._seen_releases = self._bandwidth.releases
                to_search += self._background_search.held_back
            to_search += self._on_busy_links()
            for leg in self._with_backups_on_full_links():
                self._backups.choose_again(leg, now)
            self._immovable.clear()
            for leg in self._refusals.legs():
                for egress, refusals in self._refusals.of(leg).items():
                    if any(isinstance(refusal.full, Link) for refusal in refusals.values()):
                        self._refused.put((leg, egress))
        for leg in dict.fromkeys(to_search):
            self._background_search.on_change(leg, now)

    def _on_busy_links(self) -> list[Leg]:
        bandwidth = self._bandwidth
        links = [way for way in bandwidth.reserved if isinstance(way, Link)]
        shares = {link: bandwidth.reserved[link] / bandwidth.capacity(link) for link in links}
        peak = max(shares.values(), default=0)
        busy = [link for link, share in shares.items() if share >= _BUSY * peak]
        legs = (leg for link in busy for leg in bandwidth.holders(link))
        return [leg for leg in legs if leg.routing.load_source is LoadSource.RESERVED]

    def _with_backups_on_full_links(self) -> dict[Leg, None]:
        bandwidth = self._bandwidth
        largest = max((leg.profile.bandwidth for leg in bandwidth.everyone()), default=0)
        tight = [link for link in bandwidth.reserved if isinstance(link, Link) and bandwidth.free(link) < largest]
        crossing = [(link, leg) for link in tight for leg in self._trees.on_link(link).values()]
        return {leg: None for link, leg in crossing if self._trees.backups(leg) and not self._links.fits(leg, link)}

    def _clear_path(self, leg: Leg, egress: SwitchId, now: float) -> None:
        """Clear a whole path for one refused egress, or else move nobody. It is let in when the swaps are over."""
        if not self._refusals.at(leg, egress):
            return
        tree = self._trees.active(leg)
        constraints = self._links.constraints(leg)
        allowed = replace(constraints, full=self._immovable | self._links.closed(leg))
        grown = graft_past_full_links(tree, egress, self._links.topology, allowed, constraints.full)
        path = [link for link in grown.links if link.head not in tree]
        claims: dict[Direction, int] = dict.fromkeys(path, leg.profile.bandwidth)
        moves: dict[Leg, Tree] = {}
        for link in path:
            if not self._clear_link(link, leg, claims, moves):
                self._immovable.add(link)
                self._refused.put((leg, egress))
                return
        for other, moved in moves.items():
            self._swaps.start(other, moved, now, required=True)
            self._background_search.held_back.add(other)
        self._immovable.update(link for link in path if link in constraints.full)  # their bandwidth is for this egress

    def _clear_link(self, link: Link, refused: Leg, claims: dict[Direction, int], moves: dict[Leg, Tree]) -> bool:
        """Add to `moves` until all that is claimed on the link fits. Return whether it does."""
        holders = self._bandwidth.holders(link)
        shortfall = claims[link] - self._bandwidth.free(link, refused.profile.max_threshold)
        shortfall -= sum(holders.get(other, 0) for other, tree in moves.items() if link not in tree.links)
        for other in reversed(list(holders)[-_MOST_TRIED:]):
            if shortfall <= 0:
                break
            if other not in moves and (moved := self._tree_without(other, link, claims)):
                moves[other] = moved
                shortfall -= holders[other]
                for new in moved.links:
                    if new not in self._bandwidth.held(other):
                        claims[new] = claims.get(new, 0) + other.profile.bandwidth
        return shortfall <= 0

    def _tree_without(self, leg: Leg, link: Link, claims: dict[Direction, int]) -> Tree | None:
        """Return a tree for the leg that avoids the link and the bandwidth that is claimed, if there is one."""
        tree = self._trees.active(leg)
        topology = self._links.topology
        if leg.profile.pinned or self._trees.candidate(leg) or not tree.can_change(topology):
            return None
        held = self._bandwidth.held(leg)
        closed = self._links.closed(leg)

        def is_closed(other: Link) -> bool:
            free = self._bandwidth.free(other, leg.profile.max_threshold) - claims.get(other, 0)
            return other == link or other in closed or (other not in held and free < leg.profile.bandwidth)

        constraints = replace(self._links.constraints(leg), full=ExcludedLinks(is_closed))
        moved = cut(tree, lambda other: other == link, topology)
        for egress in tree.egresses_in_order():
            moved = self._links.routing(leg).grow(moved, [egress], topology, constraints)
            if egress not in moved.egresses:
                return None
        return moved
