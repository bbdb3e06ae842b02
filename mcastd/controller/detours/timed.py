"""Which detours each tree with a `max_delay` may take: those that keep every viewer behind the link within it."""

from math import inf

from mcastd.controller.events import StreamChanged
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.events import TreeChanged
from mcastd.forwarding.model import Model
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task
from mcastd.model.streams import Tag
from mcastd.model.topology import Link


class TimedDetours:
    """Owns the trees that wait to be judged. Until then a new tree takes no detour."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._in_time = model.detours.in_time
        self._to_judge: KeyQueue[Tag] = KeyQueue()

    def tasks(self) -> list[Task]:
        return [queue_task("time a tree's detours", Priority.SERVICE, self._to_judge, self._judge)]

    def on_tree(self, event: TreeChanged, now: float) -> None:
        leg = self._model.engine.leg_of(event.tag)
        if event.tag in self._in_time or (leg and leg.is_timed):
            self._to_judge.put(event.tag)

    def on_change(self, event: object, now: float) -> None:
        """Take any event after which a detour or a delay may be another."""
        self._to_judge.put_all(self._in_time)

    def _judge(self, tag: Tag, now: float) -> Events:
        leg = self._model.engine.leg_of(tag)
        old = self._in_time.pop(tag, frozenset())
        if leg is None or not leg.is_timed:
            return None
        new = self._in_time[tag] = self._links_in_time(self._model.engine.tree(tag), leg.profile.max_delay, old)
        if new == old:
            return None
        # Its root's entry and its prepared failovers show the same outputs as its branches.
        return [TreeChanged(tag, {link.tail for link in new ^ old}, False), StreamChanged(leg.stream)]

    def _links_in_time(self, tree: Tree, max_delay: float, before: frozenset[Link]) -> frozenset[Link]:
        """A tree that has lost a link keeps its verdicts, since a detour may be carrying it."""
        links = self._model.links
        if not all(links.is_up(link.canonical()) for link in tree.links):
            return before.intersection(tree.links)
        in_time = set(tree.links)
        for egress in tree.egresses:
            path = tree.path_to(egress)
            arrival = sum(links.delays.get(link, inf) for link in path)
            in_time -= {link for link in path if arrival + self._extra_delay(link) > max_delay}
        return frozenset(in_time)

    def _extra_delay(self, link: Link) -> float:
        delays = self._model.links.delays
        detour = self._model.detours.of(link)
        return sum(delays.get(hop, inf) for hop in detour.path) - delays.get(link, 0) if detour else inf
