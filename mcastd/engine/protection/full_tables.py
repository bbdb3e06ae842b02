"""Freeing table space in a switch that is full. Backups are removed from it, and avoid it for a while."""

from collections import Counter
from collections.abc import Set

from mcastd.engine.algorithms.backups.risks import links_of
from mcastd.engine.algorithms.graft import repair
from mcastd.engine.events import BackupsShed, EngineEvent
from mcastd.engine.link_state import LinkState
from mcastd.engine.reviews import Reviews
from mcastd.engine.roles import Role
from mcastd.engine.streams import Leg
from mcastd.engine.trees import Trees
from mcastd.model.deadlines import Backoff, Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, queue_task, timer_task
from mcastd.model.streams import DRAIN_TIME, Tag

_FIRST_PAUSE, _LONGEST_PAUSE = 4.0, 60.0


class FullTables:
    """Owns the set of switches that count as full. Each has a timer, after which it is tried again."""

    def __init__(self, trees: Trees, links: LinkState, reviews: Reviews, outbox: list[EngineEvent]) -> None:
        self._trees = trees
        self._links = links
        self._reviews = reviews
        self._outbox = outbox
        self._full: set[SwitchId] = set()
        self._refused: dict[SwitchId, list[Tag | None]] = {}
        self._to_shed: KeyQueue[SwitchId] = KeyQueue()
        self._diverted: dict[Leg, None] = {}  # they may have had a better active tree, but for a full switch
        self._pauses: Backoff[SwitchId] = Backoff(_FIRST_PAUSE, _LONGEST_PAUSE, memory=2 * _LONGEST_PAUSE)
        self._reopenings: Deadlines[SwitchId] = Deadlines()

    @property
    def switches(self) -> Set[SwitchId]:
        return self._full

    def tasks(self) -> list[Task]:
        return [
            queue_task("shed backups", Priority.SERVICE, self._to_shed, self._shed),
            timer_task("try a full switch again", Priority.TIMER, self._reopenings, self._reopen, routine=True),
        ]

    def on_refused(self, switch: SwitchId, tag: Tag | None, now: float) -> None:
        """Note that a switch refused an entry for a full table. `tag` is the tree that the entry was for, if any."""
        self._refused.setdefault(switch, []).append(tag)
        self._to_shed.put(switch)
        if switch not in self._full:
            self._full.add(switch)
            self._reopenings.set(switch, now + self._pauses.strike(switch, now))

    def _shed(self, switch: SwitchId, now: float) -> None:
        """Drop each backup that was refused, and one more for each other entry. A swap is not worth a backup."""
        tags = self._refused.pop(switch)
        refused = [leg for tag in tags if tag and (leg := self._drop_backup(tag))]
        others = {tag: leg for tag in tags if tag and (leg := self._trees.leg_of(tag))}
        self._diverted |= dict.fromkeys(others.values())
        active = [leg for tag, leg in others.items() if self._trees.role_of(tag) is Role.ACTIVE]
        needed = len(active) + tags.count(None)
        victims = self._backups_on(switch)[:needed] if needed else []
        shed = [leg for tag in victims if (leg := self._drop_backup(tag))]
        stuck = active[len(shed) :]
        for leg in (*refused, *shed, *stuck):
            self._reviews.ask_at(leg, now + DRAIN_TIME)
        for leg in stuck:
            self._go_round(leg, switch)
        if refused or shed:
            self._outbox.append(BackupsShed(switch, [leg.stream for leg in refused], [leg.stream for leg in shed]))

    def _reopen(self, switch: SwitchId, now: float) -> None:
        self._full.discard(switch)
        self._reviews.ask(self._diverted, search=True)
        self._diverted = {}
        self._reviews.ask_all()

    def _go_round(self, leg: Leg, switch: SwitchId) -> None:
        """Reach by other ways what lies behind a switch that has no table space for the active tree."""
        tree = self._trees.active(leg)
        topology = self._links.topology
        closed = {other for other in self._full if other not in tree}
        rest = topology.without_links(links_of(switch, topology)).with_disconnected(topology.disconnected | closed)
        other = repair(tree, rest, self._links.constraints(leg), self._links.routing(leg).grow)
        if not set(other.links) <= set(tree.links):
            self._trees.set_active(leg, self._links.grow(leg, other, sorted(tree.egresses)), urgent=True)

    def _drop_backup(self, tag: Tag) -> Leg | None:
        leg = self._trees.leg_of(tag)
        if leg is None or tag not in self._trees.all_backups(leg):
            return None
        self._trees.drop_backups(leg, [tag])
        return leg

    def _backups_on(self, switch: SwitchId) -> list[Tag]:
        """Return the backups with an entry there. A leg's last backup comes only after every leg's second."""
        ranks: Counter[Tag] = Counter()
        for link, _ in self._links.topology.into.get(switch, ()):
            for tag, leg in self._trees.on_link(link).items():
                backups = self._trees.all_backups(leg)
                if tag in backups:
                    ranks[tag] = backups.index(tag)
        return [tag for tag, _ in ranks.most_common()]
