import itertools

import pytest

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth_table import BandwidthTable, EdgeDirection
from mcastd.engine.engine import Engine
from mcastd.engine.events import RootChanged, TreeChanged
from mcastd.engine.jobs import Lane
from mcastd.engine.recovered import RESOLVED, RecoveredTree
from mcastd.engine.reservations import Reservations
from mcastd.engine.settings import EngineSettings, SearchSettings
from mcastd.engine.tags import Tags
from mcastd.engine.trees import Role
from mcastd.model.ports import Port
from mcastd.model.profiles import Profile
from mcastd.model.scheduler import Scheduler
from mcastd.model.streams import DRAIN_TIME, Stream
from tests.support.topologies import topology_of

STREAM = Stream(None, b"S", b"G")
SQUARE = topology_of([(0, 1, 1), (1, 2, 1), (0, 3, 2), (3, 2, 2)])


class Bench:
    """An engine with one stream from switch 0, and a scheduler whose clock moves on at each reading."""

    def __init__(self, topology=SQUARE):
        self.now = -100
        self.unconfirmed = set()
        self.events = []
        self.topology = topology
        self.engine = Engine(Tags(0), lambda tag: tag not in self.unconfirmed)
        self.engine.configure(EngineSettings(SearchSettings(enabled=False)))
        self.engine.on_topology(topology, (), True, self.now)
        self.engine.add_stream(STREAM, 0, Profile())
        self.queries = self.engine.queries
        (self.leg,) = self.queries.demands[STREAM].legs
        self.scheduler = Scheduler(self.engine.tasks(), itertools.count(step=1e-4).__next__, self._record, self._fail)

    def _record(self, events, now):
        self.events += events

    def _fail(self, task, error, now):
        raise error

    def run_due(self, now):
        while (due := self.scheduler.next_deadline()) is not None and due <= now:
            self.scheduler.run(now)

    def work(self):
        """Return the events of the next three seconds."""
        self.events = []
        for _ in range(3):  # backups follow a moment after the active tree, and the worker's a moment later
            self.now += 1
            self.run_due(self.now)
            while job := self.engine.take_job(Lane.OWN):
                self.events += self.engine.on_result(Lane.OWN, job.run(lambda: 0), self.now)
        return self.events

    def join(self, egress):
        self.engine.join(STREAM, egress)
        self.work()

    def choose_failovers(self, cable):
        return [move for moves in self.engine.choose_failovers(cable) for move in moves]

    def cut(self, cable, moves):
        """Return the legs that need a repair."""
        self.topology = self.topology.without_links([cable])
        return self.engine.on_link_down(cable, self.topology, moves, self.now)

    @property
    def active(self):
        return self.queries.active_tree(self.leg)

    @property
    def active_tag(self):
        return self.queries.active_tag(self.leg)

    @property
    def backups(self):
        return self.queries.backups(self.leg)


def test_a_queued_leave_does_not_undo_a_later_join():
    bench = Bench()
    bench.join(2)
    bench.engine.leave(STREAM, 2)
    bench.engine.join(STREAM, 2)
    assert bench.work() == []
    assert bench.active.egresses == {2}


def test_joins_go_in_order_and_do_not_starve_a_leave():
    bench = Bench(topology_of([(0, switch, 1) for switch in range(1, 200)]))
    bench.join(1)
    bench.engine.leave(STREAM, 1)
    for switch in range(199, 1, -1):
        bench.engine.join(STREAM, switch)
    bench.scheduler.run(bench.now)
    served = list(bench.active.uplinks)
    assert 0 < len(served) < 198
    assert served == list(range(199, 199 - len(served), -1))


def test_waiting_joins_of_a_stream_make_one_change_to_its_tree():
    bench = Bench(topology_of([(0, switch, 1) for switch in range(1, 6)]))
    bench.join(1)
    for switch in (4, 2, 3):
        bench.engine.join(STREAM, switch)
    changes = [event.switches for event in bench.work() if isinstance(event, TreeChanged)]
    assert changes == [{0, 2, 3, 4}]
    assert list(bench.active.uplinks) == [1, 4, 2, 3]


def test_a_failover_changes_only_the_root_and_the_old_tree_goes_after_it_has_drained():
    bench = Bench()
    bench.join(2)
    old = bench.active_tag
    (backup,) = bench.backups
    cable = bench.active.uplinks[2].canonical()
    moves = bench.choose_failovers(cable)
    assert moves == [(bench.leg, backup)]
    assert (bench.active_tag, bench.engine.take_events(bench.now)) == (old, [])  # choosing changes nothing
    assert bench.cut(cable, moves) == []
    assert bench.active_tag == backup
    assert bench.engine.take_events(bench.now) == [RootChanged(STREAM, urgent=True)]
    bench.run_due(5)
    assert old in bench.queries.all_tags()  # the root has not confirmed
    bench.engine.on_root_confirmed(STREAM, now=5)
    bench.run_due(5 + DRAIN_TIME / 2)
    assert old in bench.queries.all_tags()
    bench.run_due(5 + DRAIN_TIME)
    assert old not in bench.queries.all_tags()


def test_a_backup_that_the_switches_have_not_confirmed_is_not_used():
    bench = Bench()
    bench.join(2)
    tag = bench.active_tag
    bench.unconfirmed.update(bench.backups)
    cable = bench.active.uplinks[2].canonical()
    assert bench.choose_failovers(cable) == []
    assert bench.cut(cable, []) == [bench.leg]
    bench.work()
    assert (bench.active_tag, list(bench.active.uplinks)) == (tag, [3, 2])


def test_a_backup_stays_until_its_better_successor_is_installed():
    edges = [(0, 1, 1), (1, 2, 1), (1, 2, 2)]
    bench = Bench(topology_of(edges))
    bench.join(2)
    (old,) = bench.backups
    bench.engine.on_topology(topology_of([*edges, (0, 2, 9)]), (), True, bench.now)
    bench.work()
    (new,) = bench.backups
    assert bench.queries.role_of(old) is Role.SUPERSEDED
    assert list(bench.queries.tree(new).uplinks) == [2]
    bench.engine.on_tree_confirmed(new, bench.now)
    assert old not in bench.queries.all_tags()


def test_a_stream_that_is_adopted_late_takes_its_link_back_from_one_that_has_only_just_grown_there():
    bench = Bench(topology_of([(0, 1, 1)]))
    engine = bench.engine
    link = bench.topology.cheapest_link(0, 1)
    engine.on_capacity(Port(0, link.tail_port), 10)
    viewers = frozenset([9])
    grown, late = (Stream(None, b"S", name) for name in (b"grown", b"late"))
    found = {grown: Tree(0, {}, frozenset([0])), late: Tree(0, {1: link}, frozenset([1]))}
    for stream, tree in found.items():
        engine.add_stream(stream, 0, Profile(bandwidth=6))
        for egress in {1, *tree.egresses}:
            engine.join(stream, egress, viewers)
        (leg,) = bench.queries.demands[stream].legs
        served = dict.fromkeys(tree.egresses, viewers)
        engine.adopt(leg, RecoveredTree(None, tree, RESOLVED, served, {}, False), bench.now)
        bench.work()
        assert 1 in bench.queries.reached(leg.demand)
    assert bench.queries.reached(bench.queries.demands[grown]) == {0}


@pytest.mark.parametrize("first", [0, 1])
def test_the_senders_port_stays_booked_when_either_colour_ends(first):
    bandwidth = BandwidthTable()
    reservations = Reservations(bandwidth, BandwidthTable(), [])
    bench = Bench()
    stream = STREAM._replace(group=b"dual")
    bench.engine.add_stream(stream, 0, Profile(bandwidth=6, protection="dual"), port=9)
    legs = bench.queries.demands[stream].legs
    tree = Tree(0, {1: SQUARE.cheapest_link(0, 1)}, frozenset([1]))
    for leg in (legs[first], legs[1 - first]):
        reservations.on_trees(leg, tree, None, ())
    reservations.on_trees(legs[first], Tree(0), None, ())
    assert bandwidth.reserved[EdgeDirection(Port(0, 9), outward=False)] == 6
