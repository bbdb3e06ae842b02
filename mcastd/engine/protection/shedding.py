"""Making room in a switch whose table is full. Backups give way, and stay away from it for a while."""

from collections import Counter
from typing import NamedTuple

from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.deadlines import Backoff, Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Tag
from mcastd.model.topology import Topology

_FIRST_PAUSE, _LONGEST_PAUSE = 4.0, 60.0


class Shed(NamedTuple):
    switch: SwitchId
    refused: list[Route]  # a new backup of each did not fit
    shed: list[Route]  # each gave up a backup that it had
    stuck: list[Route]  # no room could be made for their active trees


class Shedding:
    def __init__(self, routes: Routes) -> None:
        self.full: set[SwitchId] = set()
        self._routes = routes
        self._refused: dict[SwitchId, list[Tag | None]] = {}
        self._wronged: set[Route] = set()
        self._pauses: Backoff[SwitchId] = Backoff(_FIRST_PAUSE, _LONGEST_PAUSE, memory=2 * _LONGEST_PAUSE)
        self._reopenings: Deadlines[SwitchId] = Deadlines()

    def on_refused(self, switch: SwitchId, tag: Tag | None, now: float) -> None:
        """`tag` is the tree that the entry was for, if any."""
        self._refused.setdefault(switch, []).append(tag)
        if switch not in self.full:
            self.full.add(switch)
            self._reopenings.set(switch, now + self._pauses.strike(switch, now))

    def shed(self, topology: Topology) -> list[Shed]:
        """Drop each backup that was refused, and one more for each other entry."""
        refusals, self._refused, results = self._refused, {}, []
        for switch, tags in refusals.items():
            refused = [route for tag in tags if tag and (route := self._drop(tag))]
            routes = {tag: route for tag in tags if tag and (route := self._routes.route_of(tag))}
            self._wronged.update(route for route in routes.values())
            # A swap only saves cost, which is not worth a backup.
            active = [route for tag, route in routes.items() if tag == route.active]
            needed = len(active) + tags.count(None)
            spare = self._backups_on(switch, topology)[:needed] if needed else []
            shed = [route for tag in spare if (route := self._drop(tag))]
            results.append(Shed(switch, refused, shed, active[len(shed) :]))
        return results

    def take_wronged(self) -> set[Route]:
        """The streams that may have had a better active tree, but for a full switch."""
        wronged, self._wronged = self._wronged, set()
        return wronged

    def reopen(self, now: float) -> bool:
        """Whether it is time to try some switch again."""
        due = self._reopenings.pop_due(now)
        self.full.difference_update(due)
        return bool(due)

    def next_deadline(self) -> float | None:
        return self._reopenings.next()

    def _drop(self, tag: Tag) -> Route | None:
        route = self._routes.route_of(tag)
        if route is None or tag not in route.standbys:
            return None
        self._routes.drop_backups(route, [tag])
        return route

    def _backups_on(self, switch: SwitchId, topology: Topology) -> list[Tag]:
        """Those that are missed least come first: a stream's last backup goes only when no other has two."""
        ranks: Counter[Tag] = Counter()
        for link, _ in topology.into.get(switch, ()):
            for tag in self._routes.tags_on(link):
                route = self._routes.route_of(tag)
                if route and tag in (tags := route.standbys):
                    ranks[tag] = tags.index(tag)
        return [tag for tag, _ in ranks.most_common()]
