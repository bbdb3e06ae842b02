"""The queue of leaves, and the pruning of the branches that they leave behind."""

from mcastd.engine.algorithms.graft import prune
from mcastd.engine.link_state import LinkState
from mcastd.engine.streams import Leg
from mcastd.engine.trees import Trees
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, queue_task

_MOST_AT_ONCE = 256


class Pruning:
    """Owns the egresses that wait to be pruned. One that is wanted again by its turn is left alone."""

    def __init__(self, trees: Trees, links: LinkState) -> None:
        self._trees = trees
        self._links = links
        self._waiting: KeyQueue[tuple[Leg, SwitchId]] = KeyQueue()

    def tasks(self) -> list[Task]:
        return [queue_task("serve a leave", Priority.SERVICE, self._waiting, lambda key, now: self._prune(*key))]

    def copy_from(self, other: "Pruning") -> None:
        self._waiting.update(other._waiting)

    def add(self, leg: Leg, egress: SwitchId) -> None:
        self._waiting.put((leg, egress))

    def run_now(self) -> None:
        """Serve waiting leaves ahead of their turn, since a join needs the bandwidth that they free."""
        for leg, egress in self._waiting.take_some(_MOST_AT_ONCE):
            self._prune(leg, egress)

    def _prune(self, leg: Leg, egress: SwitchId) -> None:
        if egress not in leg.wanted and egress not in self._trees.unresolved(leg).outputs:
            tree = self._trees.active(leg)
            self._trees.set_active(leg, prune(tree, egress, self._links.topology))
