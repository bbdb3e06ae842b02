"""Which backup a leg takes when links fail. A real failover, a rehearsed one, and the views all ask here.

For each link of an active tree, the backups that avoid it are ranked in advance, so a failure only looks them up.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.backups.following import can_replace
from mcastd.engine.algorithms.backups.risks import Risk, behind
from mcastd.engine.bandwidth_table import Direction
from mcastd.engine.link_state import LinkState
from mcastd.engine.streams import Leg, by_priority
from mcastd.engine.trees import Trees
from mcastd.model.scheduler import Priority, Task, queue_task
from mcastd.model.streams import Tag
from mcastd.model.topology import Link

Move: TypeAlias = tuple[Leg, Tag]  # to this backup


class _Ranking(NamedTuple):
    """The backups that avoid each link of an active tree, the best first."""

    usual: tuple[Tag, ...]  # for every link that is not listed. With one backup that avoids them all, none is
    by_cable: dict[Link, tuple[Tag, ...]]


class Failover:
    """Owns the ranking of each leg's backups. A ranking is used only while none of the leg's trees has changed."""

    def __init__(self, trees: Trees, links: LinkState) -> None:
        self._trees = trees
        self._links = links
        self._rankings: dict[Leg, _Ranking] = {}
        self._distrusted: dict[Leg, set[Tag]] = {}  # they cross a link that has failed, or may be about to

    def tasks(self) -> list[Task]:
        return [queue_task("rank backups", Priority.BACKGROUND, self._trees.changed_legs, self._rank)]

    def copy_from(self, other: "Failover") -> None:
        self._rankings = dict(other._rankings)
        self._distrusted = {leg: set(tags) for leg, tags in other._distrusted.items()}

    def ready_backups(self, leg: Leg) -> list[Tag]:
        """Return the backups that could take over now."""
        return [tag for tag in self._usable(leg) if self._is_ready(leg, tag)]

    def choose_moves(self, cable: Link, batch: float = inf) -> Iterator[list[Move]]:
        """Yield the failovers for the loss of a link, and change nothing.

        Those that need no bandwidth come first, so that they can be written while the others are checked for bandwidth.
        With `batch`, it also yields after looking at that many legs.
        """
        legs = self._trees.active_on(cable)
        moves = []
        reserving = []
        for count, leg in enumerate(legs, 1):
            if leg.demand.profile.bandwidth:
                reserving.append(leg)
            elif tag := self._best_backup(leg, cable):
                moves.append((leg, tag))
            if not count % batch:
                yield moves
                moves = []
        yield moves
        moves = []
        freed: Counter[Direction] = Counter()
        with self._links.supposing(freed):
            for count, leg in enumerate(sorted(reserving, key=by_priority), 1):
                if tag := self._best_backup(leg, cable):
                    moves.append((leg, tag))
                    freed.update(dict.fromkeys(self._trees.active(leg).links, leg.profile.bandwidth))
                    freed.subtract(dict.fromkeys(self._trees[tag].links, leg.profile.bandwidth))
                if not count % batch:
                    yield moves
                    moves = []
        yield moves

    def distrust(self, cables: Iterable[Link]) -> list[Leg]:
        """Fail over to no tree that crosses these links, until `trust`. Return the legs of those trees."""
        legs = []
        for cable in cables:
            for link in (cable, cable.reverse()):
                for tag, leg in self._trees.on_link(link).items():
                    if not leg.ended:
                        self._distrusted.setdefault(leg, set()).add(tag)
                        legs.append(leg)
        return legs

    def trust(self, leg: Leg) -> None:
        """Rank the leg's backups afresh, now that they have been checked against the topology."""
        self._distrusted.pop(leg, None)
        if self._trees.all_backups(leg):
            self._trees.changed_legs.put(leg)

    def forget(self, leg: Leg) -> None:
        self._rankings.pop(leg, None)
        self._distrusted.pop(leg, None)

    def _best_backup(self, leg: Leg, cable: Link) -> Tag | None:
        """Return the best of the ready backups that avoid a link."""
        for tag in self._avoiding(leg, cable):
            if self._is_ready(leg, tag):
                return tag
        return None

    def _is_ready(self, leg: Leg, tag: Tag) -> bool:
        """Return whether a usable backup is trusted, confirmed and open to the leg, and has the bandwidth."""
        if leg.root in self._links.topology.disconnected or tag in self._distrusted.get(leg, ()):
            return False
        if not self._trees.is_installed(tag) or self._links.takes_closed_link(leg, self._trees[tag]):
            return False
        return not leg.demand.profile.bandwidth or all(self._links.fits(leg, link) for link in self._trees[tag].links)

    def _usable(self, leg: Leg) -> list[Tag]:
        """Return the backups whose links are up, and that reach every egress."""
        active = self._trees.active(leg)
        return [
            tag for tag in self._trees.all_backups(leg) if can_replace(self._trees[tag], active, self._links.topology)
        ]

    def _avoiding(self, leg: Leg, cable: Link) -> Iterable[Tag]:
        """Return the usable backups that avoid a link. Without a ranking, those that avoid its switches come first."""
        trees = self._trees
        ranking = self._rankings.get(leg)
        if ranking is not None and leg not in trees.changed_legs:
            return ranking.by_cable.get(cable, ranking.usual)
        tags = [tag for tag in self._usable(leg) if not trees[tag].uses(cable)]
        return sorted(tags, key=lambda tag: (cable.tail in trees[tag]) + (cable.head in trees[tag]))

    def _rank(self, leg: Leg, now: float) -> None:
        """Rank the backups that avoid each link of the active tree.

        A link may be only the first report of a dead switch or a cut duct. Its two switches and its shared risks are
        therefore suspects. The best backup puts the fewest egresses newly behind a suspect, then has the fewest
        behind a suspect in all, and then costs least.
        """
        self._rankings.pop(leg, None)
        if not self._trees.all_backups(leg):
            return
        trees = self._trees
        topology = self._links.topology
        active = trees.active(leg)
        usable = self._usable(leg)
        if len(usable) == 1:
            uncovered = filter(trees[usable[0]].uses, active.links)
            self._rankings[leg] = _Ranking(tuple(usable), {link.canonical(): () for link in uncovered})
            return
        cables = [link.canonical() for link in active.links]
        ranking = {cable: tuple([tag for tag in usable if not trees[tag].uses(cable)]) for cable in cables}
        contested = [cable for cable, tags in ranking.items() if len(tags) > 1]
        if contested:
            exposed_now = behind(active, topology)
            exposed_then = {tag: behind(trees[tag], topology) for tag in usable}
            costs = {tag: trees[tag].cost(topology) for tag in usable}

            def harm(tag: Tag, suspects: list[Risk]) -> tuple[int, int, float, Tag]:
                exposed = {risk: exposed_then[tag][risk] for risk in suspects if risk in exposed_then[tag]}
                newly = sum(len(egresses.difference(exposed_now.get(risk, ()))) for risk, egresses in exposed.items())
                return newly, sum(map(len, exposed.values())), costs[tag], tag

            for cable in contested:
                suspects: list[Risk] = [cable.tail, cable.head, *topology.risks_on(cable)]
                ranking[cable] = tuple(tag for *_, tag in sorted(harm(tag, suspects) for tag in ranking[cable]))
        self._rankings[leg] = _Ranking((), ranking)
