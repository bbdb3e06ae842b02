"""When the reconciler writes a backup's entries."""

import itertools

from mcastd.forwarding.entries import Flow, Match, Table
from mcastd.forwarding.owners import Branches
from mcastd.model.scheduler import Priority, Scheduler
from mcastd.southbound.connection import Connection
from mcastd.southbound.reconciler import Reconciler, Urgency

SWITCH = 1
ACTIVE, BACKUP = b"active", b"backup"


class Bench:
    """A reconciler with one switch, on which each tag has one entry."""

    def __init__(self):
        self.writes = []
        self.reconciler = Reconciler(0, lambda owner, _: [(SWITCH, Flow(Table.TREE, 1, Match(1, owner.tag)))])
        self.reconciler.tables(SWITCH).attach(Connection(self, "switch", 0), [], [], [])
        self.writes.clear()

    def write(self, data):
        self.writes.append({tag for tag in (ACTIVE, BACKUP) if tag in data})

    def take_turn(self, with_background):
        tasks = [task for task in self.reconciler.tasks() if with_background or task.priority < Priority.BACKGROUND]
        Scheduler(tasks, itertools.count(step=1e-6).__next__, lambda events, now: list(events), self._fail).run(0)

    def _fail(self, task, error, now):
        raise error


def test_a_backup_is_written_in_the_same_turn_when_there_is_time():
    bench = Bench()
    bench.reconciler.mark(Branches(BACKUP), Urgency.BACKUP)
    bench.take_turn(with_background=True)
    assert bench.writes == [{BACKUP}]


def test_in_a_burst_a_backup_goes_with_the_next_write():
    bench = Bench()
    bench.reconciler.mark(Branches(BACKUP), Urgency.BACKUP)
    bench.take_turn(with_background=False)
    assert bench.writes == []
    assert not bench.reconciler.is_confirmed(Branches(BACKUP))
    bench.reconciler.mark(Branches(ACTIVE))
    bench.take_turn(with_background=False)
    bench.take_turn(with_background=True)
    assert bench.writes == [{ACTIVE, BACKUP}]
