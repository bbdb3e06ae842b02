"""The scheduler, which shares each turn of the event loop among tasks, by priority and by time.

A task is a kind of work, such as "serve a join". Each call of it does one small piece, and returns the events that
follow from that. The scheduler calls it again and again, until it has nothing left or its time is over.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from enum import IntEnum
from itertools import compress
from math import inf
from typing import NamedTuple, TypeAlias, TypeVar

from mcastd.model.deadlines import Deadlines
from mcastd.model.queues import AT_ONCE, KeyQueue

K = TypeVar("K", bound=Hashable)

Events: TypeAlias = Iterable[object] | None  # what follows from a piece of work
Steps: TypeAlias = Iterator[Events]  # a long job, which yields after each piece


class Priority(IntEnum):
    """The order in which tasks run within a turn."""

    FAILURE = 0  # viewers have lost a stream
    TIMER = 1  # something is due at a set time
    SERVICE = 2  # a switch, a port, a sender or a viewer is waiting
    WRITE = 3  # bring the switches up to date with all of the above
    BACKGROUND = 4  # nobody is waiting


# The seconds that one task may take in a turn. The background tasks share theirs.
_SLICES = {
    Priority.FAILURE: 0.010,
    Priority.TIMER: 0.002,
    Priority.SERVICE: 0.004,
    Priority.WRITE: 0.012,
    Priority.BACKGROUND: 0.0015,
}
_TURN = 0.025  # after this, each task that is due does only one piece
# A task that fails this often in a row may be stuck on one piece, so it is suspended for _REST seconds.
_FAILURES_BEFORE_REST = 100
_REST = 1.0


class Task(NamedTuple):
    name: str
    priority: Priority
    due: Callable[[], float | None]  # when it next has work, if ever
    run: Callable[[float], Events]  # does one piece, at this time
    routine: bool = False  # it recurs even while nothing changes, so it is no unfinished work
    backlog: object = True  # a container that is empty whenever the task has no work. It is then not asked
    is_paused: Callable[[], bool] | None = None  # is asked only if the task would otherwise be next


def queue_task(
    name: str, priority: Priority, queue: KeyQueue[K], handle: Callable[[K, float], Events], routine: bool = False
) -> Task:
    """Make a task that handles the keys of a queue, one at a time."""
    return Task(name, priority, queue.next, lambda now: handle(queue.take(), now), routine, queue)


def timer_task(
    name: str, priority: Priority, timers: Deadlines[K], handle: Callable[[K, float], Events], routine: bool = False
) -> Task:
    """Make a task that handles each key when its deadline has come."""
    return Task(name, priority, timers.next, lambda now: handle(timers.take(), now), routine, timers.backlog)


def paused_while(is_paused: Callable[[], bool], task: Task) -> Task:
    """Make a task wait for as long as a condition holds. Another task must then be at work to end that."""
    assert task.is_paused is None
    return task._replace(is_paused=is_paused)


def _is_paused(task: Task) -> bool:
    return task.is_paused is not None and task.is_paused()


class JobQueue:
    """Long jobs, which run one after the other, a step at a time."""

    def __init__(self) -> None:
        self.now = 0.0  # the time of the present step, for the job to read
        self._jobs: deque[Steps] = deque()

    def __bool__(self) -> bool:
        return bool(self._jobs)

    def add(self, job: Steps) -> None:
        self._jobs.append(job)

    def task(self, name: str, priority: Priority, routine: bool = False) -> Task:
        return Task(name, priority, lambda: AT_ONCE if self._jobs else None, self._step, routine, self._jobs)

    def _step(self, now: float) -> Events:
        self.now = now
        try:
            return next(self._jobs[0])
        except StopIteration:  # a job that has raised an exception ends like this too
            self._jobs.popleft()
            return None


class _TaskList:
    """Tasks in their order. Iterating gives those that may have work, each looked at only when its place is reached."""

    def __init__(self, tasks: list[Task]) -> None:
        self.all = tasks
        self._backlogs = [task.backlog for task in tasks]

    def __iter__(self) -> Iterator[Task]:
        return compress(self.all, self._backlogs)


class Scheduler:
    """Owns the order of the tasks. In every turn, each task that is due does at least one piece, so none starves."""

    def __init__(
        self,
        tasks: Iterable[Task],
        clock: Callable[[], float],
        dispatch: Callable[[Iterable[object], float], None],
        on_error: Callable[[str, Exception, float], None],
    ) -> None:
        """Tasks of one priority keep their order. `clock` is read only to measure how long they take."""
        self._all = sorted(tasks, key=lambda task: task.priority)
        self._set_tasks(self._all)
        self._clock = clock
        self._dispatch = dispatch
        self._on_error = on_error
        self._failures: dict[str, int] = {}
        self._rest_until = inf
        self._has_put_off_writes = False  # in the last turn

    @property
    def idle(self) -> bool:
        """Whether no work is left, now or later, but for routine timers."""
        return all(task.routine or task.due() is None or _is_paused(task) for task in self._all)

    def next_deadline(self) -> float | None:
        """Return when `run` must next be called."""
        first = self._rest_until
        for task in self._tasks:
            due = task.due()
            if due is not None and due < first and not _is_paused(task):
                if due == AT_ONCE:
                    return due
                first = due
        return None if first == inf else first

    def run(self, now: float) -> None:
        """Take one turn. While a viewer waits for more than this turn can do, background tasks get one piece each.

        In every second such turn, the writes also get only one piece: in a burst, a write costs as much as a join.
        """
        if now >= self._rest_until:
            self._set_tasks(self._all)
            self._rest_until = inf
        turn_end = self._clock() + _TURN
        background_end = inf
        may_put_off_writes = not self._has_put_off_writes
        self._has_put_off_writes = False
        for task in self._tasks:
            due = task.due()
            if due is None or due > now or _is_paused(task):
                continue
            end = min(self._clock() + _SLICES[task.priority], turn_end)
            if self._has_put_off_writes and task.priority is Priority.WRITE:
                end = AT_ONCE
            if task.priority is Priority.BACKGROUND:
                end = background_end = min(end, background_end)
            if not self._run_until(task, end, now):
                background_end = AT_ONCE
                self._has_put_off_writes |= may_put_off_writes and task.priority is Priority.SERVICE

    def run_urgent(self, now: float) -> None:
        """Run only the tasks that follow from a failure, without waiting for the next turn."""
        for task in self._urgent:
            if task.due() == AT_ONCE and not _is_paused(task):
                self._run_until(task, self._clock() + _SLICES[task.priority], now)

    def _set_tasks(self, tasks: list[Task]) -> None:
        """Set the tasks that may run, which are all but the suspended ones."""
        self._tasks = _TaskList(tasks)
        self._urgent = _TaskList([task for task in tasks if task.priority is Priority.FAILURE])

    def _run_until(self, task: Task, end: float, now: float) -> bool:
        """Run a task until it is done or the clock reaches `end`. Return whether it is done."""
        while True:
            try:
                if events := task.run(now):
                    self._dispatch(events, now)
            except Exception as error:
                self._on_failure(task, error, now)
                return True
            if self._failures:
                self._failures.pop(task.name, None)
            due = task.due()
            if due is None or due > now or _is_paused(task):
                return True
            if self._clock() >= end:
                return False

    def _on_failure(self, task: Task, error: Exception, now: float) -> None:
        self._on_error(task.name, error, now)
        self._failures[task.name] = self._failures.get(task.name, 0) + 1
        if self._failures[task.name] >= _FAILURES_BEFORE_REST:
            self._set_tasks([other for other in self._tasks.all if other is not task])
            self._rest_until = min(self._rest_until, now + _REST)
