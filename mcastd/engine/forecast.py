"""What a failure or a drain would do, found by rehearsing it on a copy of the engine.

The copy runs the code that meets a real failure, so no rule of failover or admission is repeated here. It has no
worker, so it stops short of whatever a search for better trees might gain later.
"""

from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from mcastd.engine.engine import Engine
from mcastd.engine.events import AdmissionDecided, AdmittedPortsChanged, Refusal, RootChanged, TreeChanged
from mcastd.engine.queries import EngineQueries
from mcastd.engine.roles import Role
from mcastd.engine.streams import Demand, Leg
from mcastd.model.scheduler import Events, Priority
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, LinkReport, Topology

_BATCH = 16  # the failovers that are chosen or made between two pauses
_HORIZON = 3.0  # the seconds that swaps are given to bring viewers back


class Forecast(NamedTuple):
    """The engine as it is, and as it would be."""

    before: EngineQueries
    after: EngineQueries
    touched: list[Demand]  # their live trees or their admitted ports may differ
    failed_over: set[Leg]
    repaired: set[Leg]


Forecasting: TypeAlias = Generator[None, None, Forecast]  # it yields whenever other work may go first


class Forecaster:
    """Holds a copy of the engine, which never changes. So all of its forecasts start from the same moment."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine.copy()

    def failure(self, reports: Iterable[LinkReport]) -> Forecasting:
        """Foretell the loss of some links, which are reported one after the other."""
        rehearsal = yield from self._rehearse()
        for report in reports:
            yield from rehearsal.fail(report)
        yield from rehearsal.work(Priority.SERVICE)
        if rehearsal.may_yet_change():
            yield from rehearsal.wait()
        return rehearsal.forecast()

    def drain(self, topology: Topology, withdrawn: list[Link]) -> Forecasting:
        """Foretell a change to a topology that lacks some links, or in which some switch carries no transit."""
        rehearsal = yield from self._rehearse()
        rehearsal.change_topology(topology, withdrawn, improved=False)
        yield from rehearsal.wait()
        return rehearsal.forecast()

    def _rehearse(self) -> Generator[None, None, "Rehearsal"]:
        """Copy the engine in a step of its own, since that takes nearly 10 ms at 10,000 streams."""
        yield None
        rehearsal = Rehearsal(self._engine)
        yield None
        return rehearsal


class Rehearsal:
    """Owns a copy of the engine and its clock, and stands in for switches that confirm every entry at once."""

    def __init__(self, engine: Engine) -> None:
        self._before = engine.queries
        self.engine = engine.copy()
        self._after = self.engine.queries
        self._tasks = sorted(self.engine.tasks(), key=lambda task: task.priority)
        self.now = 0.0
        self._touched: dict[Stream, None] = {}
        self._failed_over: set[Leg] = set()
        self._repaired: set[Leg] = set()
        self.displaced: dict[Stream, Refusal] = {}  # each was evicted somewhere, even if it found another path

    def forecast(self) -> Forecast:
        demands = self._before.demands
        touched = [demands[stream] for stream in self._touched if not demands[stream].legs[0].ended]
        return Forecast(self._before, self._after, touched, self._failed_over, self._repaired)

    def fail(self, report: LinkReport) -> Iterator[None]:
        engine = self.engine
        moves = []
        for some in engine.choose_failovers(report.link, _BATCH):
            moves += some
            yield None
        for start in range(0, len(moves), _BATCH):
            engine.fail_over(moves[start : start + _BATCH], self.now)
            self.take(engine.take_events(self.now))
            yield None
        self._failed_over.update(leg for leg, _ in moves)
        self._repaired.update(engine.on_link_down(report.link, report.topology, [], self.now))
        self.take(engine.take_events(self.now))
        for topology, withdrawn, improved in report.changes:
            self.change_topology(topology, withdrawn, improved)
        yield from self.work(Priority.FAILURE)

    def change_topology(self, topology: Topology, withdrawn: list[Link], improved: bool) -> None:
        self.take(self.engine.on_topology(topology, withdrawn, improved, self.now))

    def work(self, lowest: Priority) -> Iterator[None]:
        """Run the tasks that are due, down to this priority, until none is."""
        is_busy = True
        while is_busy:
            is_busy = False
            for task in self._tasks:
                while task.priority <= lowest and (due := task.due()) is not None and due <= self.now:
                    is_busy = True
                    self.take(task.run(self.now))
                    yield None

    def may_yet_change(self) -> bool:
        """Return whether a swap is under way, or a stream that was touched has a refused viewer to clear a path for."""
        demands = map(self._after.demands.__getitem__, self._touched)
        return self._after.is_swapping or any(map(self._after.refused, demands))

    def wait(self) -> Iterator[None]:
        """Let time pass, for reviews and swaps."""
        while self.now < _HORIZON:
            yield from self.work(Priority.BACKGROUND)
            self.now = min((due for task in self._tasks if (due := task.due()) is not None), default=_HORIZON)

    def take(self, events: Events) -> None:
        """Note what the copy has done, and confirm each swap."""
        for event in events or ():
            if isinstance(event, RootChanged | AdmittedPortsChanged):
                self._touch(event.stream)
            elif isinstance(event, AdmissionDecided) and event.kind == "displaced" and event.refusal:
                self.displaced[event.leg.stream] = event.refusal
            elif isinstance(event, TreeChanged) and (leg := self._after.leg_of(event.tag)):
                role = self._after.role_of(event.tag)
                if role is Role.CANDIDATE:
                    self.take(self.engine.on_tree_confirmed(event.tag, self.now))
                elif role is Role.ACTIVE:
                    self._touch(leg.stream)

    def _touch(self, stream: Stream) -> None:
        """A stream that has started since the copy was made is left out. The copy can meet it as another's partner."""
        if stream in self._before.demands:
            self._touched[stream] = None
