"""The legs that wait for a review: a fresh look at their trees, after something that they depend on has changed."""

from collections.abc import Callable, Iterable, Mapping

from mcastd.engine.streams import Demand, Leg
from mcastd.model.deadlines import Deadlines
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, queue_task, timer_task
from mcastd.model.streams import Stream


class Reviews:
    """Owns the queue of reviews, and knows which of them must end in a new search."""

    def __init__(self, demands: Mapping[Stream, Demand]) -> None:
        self._demands = demands
        self._waiting: KeyQueue[Leg] = KeyQueue()
        self._timers: Deadlines[Leg] = Deadlines()
        self._to_search: set[Leg] = set()

    def __contains__(self, leg: Leg) -> bool:
        return leg in self._waiting or leg in self._timers

    def tasks(self, review: Callable[[Leg, bool, float], None]) -> list[Task]:
        """`review` is given a leg, whether it needs a new search, and the time."""

        def take_turn(leg: Leg, now: float) -> None:
            search = leg in self._to_search
            self._to_search.discard(leg)
            if not leg.ended:
                review(leg, search, now)

        return [
            timer_task("queue a review", Priority.TIMER, self._timers, lambda leg, now: self._waiting.put(leg)),
            queue_task("review a stream", Priority.BACKGROUND, self._waiting, take_turn),
        ]

    def ask(self, legs: Iterable[Leg], search: bool = False) -> None:
        legs = list(legs)
        self._waiting.put_all(legs)
        if search:
            self._to_search.update(legs)

    def ask_all(self, search: bool = False) -> None:
        self.ask([leg for demand in self._demands.values() for leg in demand.legs], search)

    def ask_at(self, leg: Leg, when: float) -> None:
        self._timers.set(leg, when)

    def put_off(self, leg: Leg, until: float) -> None:
        """Have a leg reviewed and searched at a later time, and not before, even if it was waiting already."""
        self._waiting.remove(leg)
        self._timers.set(leg, until)
        self._to_search.add(leg)
