"""Which detours each tree with a `max_delay` may take: those that keep every viewer behind the link within it."""

from math import inf, isnan, nan

from mcastd.controller.events import StreamChanged
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.events import TreeChanged
from mcastd.forwarding.model import Model
from mcastd.model.ports import Port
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
        new = self._in_time[tag] = self._trunks_in_time(self._model.engine.tree(tag), leg.profile.max_delay, old)
        if new == old:
            return None
        # Its root's entry and its prepared failovers show the same outputs as its branches.
        return [TreeChanged(tag, {port.switch for port in new ^ old}, False), StreamChanged(leg.stream)]

    def _trunks_in_time(self, tree: Tree, max_delay: float, before: frozenset[Port]) -> frozenset[Port]:
        """A verdict stays while it can't be made afresh: a link is dead, or a delay or a detour is not known yet."""
        links = self._model.links
        if not links.are_up(tree.links):
            return before
        late = set()
        for egress in tree.egresses:
            path = tree.path_to(egress)
            arrival = sum(links.delays.get(link, nan) for link in path)
            for link in path:
                trunk = link.tail_end()
                on_detour = arrival + self._extra_delay(link)
                is_in_time = trunk in before if isnan(on_detour) else on_detour <= max_delay
                if not is_in_time:
                    late.add(trunk)
        return frozenset(link.tail_end() for link in tree.links) - late

    def _extra_delay(self, link: Link) -> float:
        """Return how much longer a link's detour takes. That is NaN if it is not known."""
        if detour := self._model.detours.of(link):
            delays = self._model.links.delays
            return sum(delays.get(hop, nan) for hop in detour.path) - delays.get(link, nan)
        return nan if link.tail_end() in self._model.detours.inherited else inf
