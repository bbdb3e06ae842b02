"""One scenario through the daemon's engine, on a virtual clock, with switches that confirm everything at once."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter

from mcastd.engine.engine import Engine
from mcastd.engine.improver import Settings
from mcastd.engine.jobs import Lane
from mcastd.engine.protection import keeper
from mcastd.engine.routes import Routes
from mcastd.engine.tags import Tags
from mcastd.engine.tree import Tree, impact
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream
from mcastd.sim import methods
from mcastd.sim.network import Network
from mcastd.sim.scenario import Event, Scenario

_STREAM = Stream(None, b"", b"")


@dataclass
class Trace:
    costs: list[float] = field(default_factory=list)  # at the end of each tick
    impacts: list[float] = field(default_factory=list)  # of each swap
    join_times: list[float] = field(default_factory=list)
    leave_times: list[float] = field(default_factory=list)
    search_times: list[float] = field(default_factory=list)


class Simulation:
    """Each tick applies its events, and then lets the improver finish one search and its swap."""

    def __init__(self, network: Network, method: str, settings: Settings) -> None:
        self._network = network
        self._method = method
        self._routes = Routes(Tags(0), confirmed=lambda owner: True)
        self._engine = Engine(self._routes, replace(settings, min_interval=0), keeper.Settings())
        self._now = 0.0
        self._trace = Trace()

    def run(self, scenario: Scenario, after_tick: Callable[[], object]) -> Trace:
        self._engine.on_topology(self._network.topology, self._now)
        self._engine.add_stream(_STREAM, scenario.root, Profile(methods.routing_of(self._method), protection="none"))
        for events in scenario.ticks:
            for event in events:
                self._apply(event)
            before, swaps = self._tree(), self._engine.swaps_made
            self._settle()
            if self._engine.swaps_made > swaps:
                self._trace.impacts.append(impact(before, self._tree()))
            self._trace.costs.append(self._tree().cost(self._network.topology))
            after_tick()
        return self._trace

    def _tree(self) -> Tree:
        return self._routes.active_tree(self._routes.by_stream[_STREAM])

    def _apply(self, event: Event) -> None:
        started = perf_counter()
        (self._engine.join if event.joins else self._engine.leave)(_STREAM, event.node)
        self._engine.step(self._now)
        (self._trace.join_times if event.joins else self._trace.leave_times).append(perf_counter() - started)

    def _settle(self) -> None:
        engine, lane = self._engine, Lane.of(self._routes.by_stream[_STREAM].profile.routing)
        while not engine.settled:
            if engine.busy:
                engine.step(self._now)
            elif self._routes.has_changes:
                trees, roots = self._routes.take_changes()
                for tag in trees:
                    engine.on_tree_confirmed(tag, self._now)
                for stream in roots:
                    self._routes.on_root_confirmed(stream, self._now)
            elif job := engine.take_job(lane):
                started = perf_counter()
                plan = methods.run(self._method, job.request._replace(names=self._network.names), watchful=True)
                self._trace.search_times.append(perf_counter() - started)
                engine.on_result(lane, plan, self._now)
            else:
                self._now = engine.next_deadline() or self._now
                engine.on_timer(self._now)
