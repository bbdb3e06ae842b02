"""The background task for load: it has streams on busy links searched again, and moves others aside for refused ones.

It makes a round at most once a second, and only after something has changed.
"""

from dataclasses import replace

from mcastd.engine.actives import Actives
from mcastd.engine.algorithms.constraints import ExcludedLinks
from mcastd.engine.algorithms.graft import cut
from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth.admission import Admission
from mcastd.engine.bandwidth.ledger import Direction
from mcastd.engine.bandwidth.offers import graft_past_full_links
from mcastd.engine.conditions import Conditions
from mcastd.engine.protection.keeper import Keeper
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.topology import Link, Topology

_INTERVAL = 1.0
_BUSY = 0.9  # of the fullest link's share
_NOTICEABLE = 0.03  # a change of measured load, as a share of the capacity
_MOST_TRIED = 64  # of the streams on one link


class Balancer:
    def __init__(
        self, routes: Routes, conditions: Conditions, actives: Actives, admission: Admission, keeper: Keeper
    ) -> None:
        self._keeper = keeper
        self._routes = routes
        self._ledger = routes.ledger
        self._conditions = conditions
        self._actives = actives
        self._admission = admission
        self._last_version = self._releases = 0
        self._seen: dict[Link, float] = {}  # the measured loads that `load` streams were last searched for
        self._loads_changed = False
        self._not_before = 0.0
        self._needy: KeyQueue[tuple[Route, SwitchId]] = KeyQueue()
        self._stuck: set[Link] = set()  # nobody could be moved off them in this round

    @property
    def busy(self) -> bool:
        return bool(self._needy)

    @property
    def settled(self) -> bool:
        return not self._needy and self.next_deadline() is None

    @property
    def _version(self) -> int:
        return self._ledger.version + self._admission.refusals_made

    def on_load(self, link: Link) -> None:
        if self._routes.placed.reserved:
            load = self._conditions.background(link) + self._routes.placed.reserved.get(link, 0)
            if abs(load - self._seen.get(link, 0)) > _NOTICEABLE * self._ledger.capacity(link):
                self._seen[link], self._loads_changed = load, True

    def on_timer(self, topology: Topology, now: float) -> None:
        if (due := self.next_deadline()) is None or now < due:
            return
        self._not_before, again = now + _INTERVAL, dict[Route, None]()
        if self._loads_changed:
            again |= dict.fromkeys(self._routes.placed.everyone())
            self._seen = {link: load for link, load in self._seen.items() if link in topology.weights}
        if self._last_version != self._version:
            if self._ledger.releases != self._releases:
                self._releases = self._ledger.releases
                again |= {route: None for improver in self._actives.improvers.values() for route in improver.cramped}
            again |= self._on_busy_links()
            self._stuck.clear()
            for route in self._with_cramped_backups():
                self._keeper.choose_again(route, now)
            for route in sorted(self._admission.refused, key=lambda route: -route.profile.priority):
                for egress, refusals in route.refusals.items():
                    if any(isinstance(refusal.full, Link) for refusal in refusals.values()):
                        self._needy.put((route, egress))
        self._last_version, self._loads_changed = self._version, False
        for route in again:
            self._actives.improver(route).on_change(route, now)

    def next_deadline(self) -> float | None:
        changed = self._loads_changed or (self._last_version != self._version and self._ledger.reserved)
        improver = next(iter(self._actives.improvers.values()))
        return self._not_before if changed and improver.settings.enabled and not self._needy else None

    def step(self, topology: Topology, now: float) -> None:
        """Clear a whole path for one refused egress, or else move nobody. It is let in when the swaps are over."""
        for route, egress in self._needy.take(1):
            if route.ended or egress not in route.refusals:
                return
            tree, constraints = self._routes.active_tree(route), self._conditions.constraints(route)
            grown = graft_past_full_links(
                tree, egress, topology, replace(constraints, full=self._stuck), constraints.full
            )
            path = [link for link in grown.links if link.head not in tree]
            claims: dict[Direction, int] = dict.fromkeys(path, route.profile.bandwidth)
            moves: dict[Route, Tree] = {}
            for link in path:
                if not self._clear(link, route, claims, moves, topology):
                    self._stuck.add(link)
                    self._needy.put((route, egress))
                    return
            for other, moved in moves.items():
                self._actives.swaps.start(other, moved, now, needed=True)
                self._actives.improver(other).cramped.add(other)
            self._stuck.update(link for link in path if link in constraints.full)  # that room is spoken for

    def _on_busy_links(self) -> dict[Route, None]:
        ledger = self._ledger
        shares = {c: total / ledger.capacity(c) for c, total in ledger.reserved.items() if isinstance(c, Link)}
        peak = max(shares.values(), default=0)
        busy = [link for link, share in shares.items() if share >= _BUSY * peak]
        return {
            route: None
            for link in busy
            for route in ledger.holders(link)
            if route.routing.load_source is LoadSource.RESERVED
        }

    def _with_cramped_backups(self) -> dict[Route, None]:
        ledger = self._ledger
        most = max((route.profile.bandwidth for route in ledger.everyone()), default=0)
        tight = [link for link in ledger.reserved if isinstance(link, Link) and ledger.free(link) < most]
        crossing = [(link, route) for link in tight for route in self._routes.tags_on(link).values()]
        return {route: None for link, route in crossing if route.backups and not self._conditions.fits(route, link)}

    def _clear(
        self, link: Link, needy: Route, claims: dict[Direction, int], moves: dict[Route, Tree], topology: Topology
    ) -> bool:
        """Add to `moves` until the link has room for all that is claimed on it."""
        holders = self._ledger.holders(link)
        lacking = claims[link] - self._ledger.free(link, needy.profile.max_threshold)
        lacking -= sum(holders[other] for other, tree in moves.items() if other in holders and link not in tree.links)
        for other in list(holders)[: -_MOST_TRIED - 1 : -1]:
            if lacking <= 0:
                break
            if other not in moves and (moved := self._moved(other, link, claims, topology)):
                moves[other], lacking = moved, lacking - holders[other]
                for new in moved.links:
                    if new not in self._ledger.held(other):
                        claims[new] = claims.get(new, 0) + other.profile.bandwidth
        return lacking <= 0

    def _moved(self, route: Route, link: Link, claims: dict[Direction, int], topology: Topology) -> Tree | None:
        tree, profile, held = self._routes.active_tree(route), route.profile, self._ledger.held(route)
        if profile.pinned or route.candidate or not tree.can_change(topology):
            return None

        def is_barred(other: Link) -> bool:
            free = self._ledger.free(other, profile.max_threshold) - claims.get(other, 0)
            return other == link or (other not in held and free < profile.bandwidth)

        constraints = replace(self._conditions.constraints(route), full=ExcludedLinks(is_barred))
        moved = cut(tree, link.__eq__, topology)
        for egress in tree.egresses_in_order():
            moved = route.routing.grow(moved, [egress], topology, constraints)
            if egress not in moved.egresses:
                return None
        return moved
