import pytest

from mcastd.model.deadlines import Deadlines
from mcastd.model.queues import AT_ONCE, KeyQueue
from mcastd.model.scheduler import JobQueue, Priority, Scheduler, Task, paused_while, queue_task, timer_task


class Bench:
    """Tasks whose pieces each take a set time on the bench's own clock."""

    def __init__(self):
        self.clock = 0
        self.tasks = []
        self.done = []  # (task, piece)
        self.events = []
        self.errors = []

    def add(self, name, priority, pieces, seconds=0, fails=lambda piece: False):
        def handle(piece, now):
            self.clock += seconds
            if fails(piece):
                raise ValueError(piece)
            self.done.append((name, piece))

        queue = KeyQueue.fromkeys(range(pieces))
        self.tasks.append(queue_task(name, priority, queue, handle))
        return queue

    def scheduler(self):
        return Scheduler(
            self.tasks,
            lambda: self.clock,
            lambda events, now: self.events.extend(events),
            lambda task, error, now: self.errors.append((task, str(error))),
        )

    def pieces(self, name):
        return [piece for task, piece in self.done if task == name]


@pytest.fixture
def bench():
    return Bench()


def test_tasks_run_by_priority_and_then_in_the_order_given(bench):
    bench.add("background", Priority.BACKGROUND, 1)
    bench.add("write", Priority.WRITE, 1)
    bench.add("join", Priority.SERVICE, 1)
    bench.add("a leave", Priority.SERVICE, 1)
    bench.add("timer", Priority.TIMER, 1)
    bench.add("failure", Priority.FAILURE, 1)
    bench.scheduler().run(0)
    assert [task for task, _ in bench.done] == ["failure", "timer", "join", "a leave", "write", "background"]


@pytest.mark.parametrize("priority", Priority)
@pytest.mark.parametrize("seconds", [0.001, 1])
def test_a_long_task_starves_no_other(bench, priority, seconds):
    backlog = bench.add("long", priority, 1000, seconds)
    for other in Priority:
        bench.add(other.name, other, 3)
    scheduler = bench.scheduler()
    for turn in range(1, 4):
        scheduler.run(0)
        assert all(len(bench.pieces(other.name)) >= turn for other in Priority)
    assert backlog


def test_a_turn_is_short_however_many_tasks_are_behind(bench):
    for number in range(20):
        bench.add(f"task {number}", Priority.SERVICE, 1000, seconds=0.001)
    bench.scheduler().run(0)
    assert len(bench.done) <= 25 + 20  # the turn's 25 ms, and then one piece each
    assert bench.pieces("task 19") == [0]


def test_background_work_does_one_piece_a_turn_while_viewers_wait(bench):
    joins = bench.add("join", Priority.SERVICE, 1000, seconds=0.001)
    bench.add("improve", Priority.BACKGROUND, 50)
    scheduler = bench.scheduler()
    scheduler.run(0)
    assert bench.pieces("improve") == [0]
    joins.clear()
    scheduler.run(0)
    assert len(bench.pieces("improve")) == 50


def test_a_timer_runs_when_it_is_due_and_its_events_are_dispatched(bench):
    timers = Deadlines()
    timers.set("late", 7)
    timers.set("early", 5)
    bench.tasks.append(timer_task("timer", Priority.TIMER, timers, lambda key, now: [key]))
    scheduler = bench.scheduler()
    scheduler.run(4)
    assert (bench.events, scheduler.next_deadline()) == ([], 5)
    scheduler.run(5)
    assert (bench.events, scheduler.next_deadline(), scheduler.idle) == (["early"], 7, False)
    scheduler.run(8)
    assert (bench.events, scheduler.next_deadline(), scheduler.idle) == (["early", "late"], None, True)


def test_a_routine_timer_is_no_unfinished_work(bench):
    bench.tasks.append(Task("probe", Priority.TIMER, lambda: 5, lambda now: None, routine=True))
    scheduler = bench.scheduler()
    assert (scheduler.idle, scheduler.next_deadline()) == (True, 5)


@pytest.mark.parametrize("priority", Priority)
def test_only_a_failure_is_urgent(bench, priority):
    bench.add("task", priority, 1)
    scheduler = bench.scheduler()
    scheduler.run_urgent(0)
    assert scheduler.idle == (priority is Priority.FAILURE)


def test_a_task_that_raises_costs_one_piece(bench):
    bench.add("faulty", Priority.TIMER, 4, fails=lambda piece: piece == 1)
    bench.add("next", Priority.TIMER, 1)
    scheduler = bench.scheduler()
    scheduler.run(0)
    assert bench.pieces("next") == [0]
    scheduler.run(0)
    assert bench.pieces("faulty") == [0, 2, 3]
    assert bench.errors == [("faulty", "1")]


def test_a_task_that_keeps_raising_rests_while_the_others_go_on(bench):
    bench.add("faulty", Priority.SERVICE, 103, fails=lambda piece: piece <= 100)
    others = bench.add("other", Priority.SERVICE, 0)
    scheduler = bench.scheduler()
    for _ in range(150):
        scheduler.run(10)
    assert (len(bench.errors), scheduler.next_deadline(), scheduler.idle) == (100, 11, False)
    others.put(0)
    scheduler.run(10.5)
    assert bench.done == [("other", 0)]
    scheduler.run(11)
    assert (len(bench.errors), scheduler.next_deadline()) == (101, 12)  # one more failure, and it rests again
    scheduler.run(12)
    assert bench.pieces("faulty") == [101, 102]


def test_failures_with_successes_between_them_bring_no_rest(bench):
    bench.add("faulty", Priority.SERVICE, 1000, fails=lambda piece: piece % 2)
    scheduler = bench.scheduler()
    while scheduler.next_deadline() == AT_ONCE:
        scheduler.run(0)
    assert len(bench.done) == len(bench.errors) == 500


def test_jobs_run_one_after_the_other_and_one_that_raises_ends_alone(bench):
    def job(name, fails):
        yield [f"{name} begins"]
        if fails:
            raise ValueError(name)
        yield [f"{name} ends"]

    jobs = JobQueue()
    jobs.add(job("first", fails=True))
    jobs.add(job("second", fails=False))
    bench.tasks.append(jobs.task("jobs", Priority.BACKGROUND))
    scheduler = bench.scheduler()
    scheduler.run(0)
    scheduler.run(0)
    assert bench.events == ["first begins", "second begins", "second ends"]
    assert (bench.errors, scheduler.idle) == ([("jobs", "first")], True)


def test_in_a_burst_of_service_the_writes_get_their_time_in_every_second_turn(bench):
    bench.add("join", Priority.SERVICE, 1000, seconds=0.001)
    bench.add("write", Priority.WRITE, 1000, seconds=0.001)
    scheduler = bench.scheduler()
    written = []
    for _ in range(4):
        bench.done.clear()
        scheduler.run(0)
        written.append(len(bench.pieces("write")) > 1)
    assert written == [False, True, False, True]


@pytest.mark.parametrize("priority", Priority)
def test_a_paused_task_stops_between_two_pieces_and_is_not_due(bench, priority):
    backlog = bench.add("work", priority, 5)
    bench.tasks[0] = paused_while(lambda: len(backlog) == 3, bench.tasks[0])
    scheduler = bench.scheduler()
    scheduler.run_urgent(0)
    scheduler.run(0)
    assert (bench.pieces("work"), scheduler.next_deadline()) == ([0, 1], None)
