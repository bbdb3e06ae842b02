from mcastd.engine.routes import DRAIN_TIME, Routes

from mcastd.engine.engine import Engine
from mcastd.engine.jobs import Lane
from mcastd.engine.protection import keeper
from mcastd.engine.settings import SearchSettings
from mcastd.engine.tags import Tags
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream
from tests.support.topologies import topology_of

STREAM = Stream(None, b"S", b"G")
SQUARE = topology_of([(0, 1, 1), (1, 2, 1), (0, 3, 2), (3, 2, 2)])


class Bench:
    def __init__(self, topology=SQUARE):
        self.now = -100
        self.unconfirmed = set()
        self.routes = Routes(Tags(0), lambda owner: owner not in self.unconfirmed)
        self.engine = Engine(self.routes, SearchSettings(enabled=False), keeper.Settings())
        self.engine.on_topology(topology, self.now)
        self.engine.add_stream(STREAM, 0, Profile())
        self.route = self.routes.by_stream[STREAM]

    def work(self):
        for _ in range(3):  # backups follow a moment after the active tree, and the worker's a moment later
            self.now += 1
            self.engine.on_timer(self.now)
            while self.engine.busy:
                self.engine.step(self.now)
            while job := self.engine.take_job(Lane.OWN):
                self.engine.on_result(Lane.OWN, job.run(lambda: 0), self.now)
        return self.routes.take_changes()

    def join(self, egress):
        self.engine.join(STREAM, egress)
        self.work()

    @property
    def active(self):
        return self.routes.active_tree(self.route)


def test_a_queued_leave_does_not_undo_a_later_join():
    bench = Bench()
    bench.join(2)
    bench.engine.leave(STREAM, 2)
    bench.engine.join(STREAM, 2)
    assert bench.work() == ({}, {})
    assert bench.active.egresses == {2}


def test_joins_go_in_order_and_do_not_starve_a_leave():
    bench = Bench(topology_of([(0, switch, 1) for switch in range(1, 200)]))
    bench.join(1)
    bench.engine.leave(STREAM, 1)
    for switch in range(199, 1, -1):
        bench.engine.join(STREAM, switch)
    bench.engine.step(0)
    served = list(bench.active.uplinks)
    assert 0 < len(served) < 198
    assert served == list(range(199, 199 - len(served), -1))


def test_a_failover_changes_only_the_root_and_the_old_tree_goes_after_it_has_drained():
    bench = Bench()
    bench.join(2)
    old, (backup,) = bench.route.active, bench.route.backups
    written = []

    def write(moves):
        written.extend((route.active, tag, len(bench.engine.topology.weights)) for route, tag in moves)

    assert bench.engine.on_link_down(bench.active.uplinks[2], 0, write) == ([STREAM], [])
    assert written == [(old, backup, 8)]  # before the routes or the topology changed
    assert bench.route.active == backup
    assert bench.routes.take_changes() == ({}, {STREAM: True})
    bench.engine.on_timer(5)
    assert old in bench.routes.trees  # the root has not confirmed
    bench.routes.on_root_confirmed(STREAM, now=5)
    bench.engine.on_timer(5 + DRAIN_TIME / 2)
    assert old in bench.routes.trees
    bench.engine.on_timer(5 + DRAIN_TIME)
    assert old not in bench.routes.trees


def test_a_backup_that_the_switches_have_not_confirmed_is_not_used():
    bench = Bench()
    bench.join(2)
    tag = bench.route.active
    bench.unconfirmed.update(bench.route.backups)
    assert bench.engine.on_link_down(bench.active.uplinks[2], 0, lambda moves: None) == ([], [STREAM])
    bench.work()
    assert (bench.route.active, list(bench.active.uplinks)) == (tag, [3, 2])


def test_a_backup_stays_until_its_better_successor_is_installed():
    edges = [(0, 1, 1), (1, 2, 1), (1, 2, 2)]
    bench = Bench(topology_of(edges))
    bench.join(2)
    (old,) = bench.route.backups
    bench.engine.on_topology(topology_of([*edges, (0, 2, 9)]), bench.now)
    bench.work()
    (new,) = bench.route.backups
    assert (bench.route.superseded, list(bench.routes.trees[new].uplinks)) == ([old], [2])
    bench.routes.on_tree_confirmed(new)
    assert old not in bench.routes.trees
