"""One scenario of joins and leaves, for one stream."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

from mcastd.engine.algorithms.tree import impact
from mcastd.engine.settings import SearchSettings
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream
from mcastd.sim import methods
from mcastd.sim.network import Network
from mcastd.sim.runner import Runner
from mcastd.sim.scenario import Scenario

_STREAM = Stream(None, b"", b"")


@dataclass
class Trace:
    search_times: list[float]
    costs: list[float] = field(default_factory=list)  # at the end of each tick
    impacts: list[float] = field(default_factory=list)  # of each swap
    join_times: list[float] = field(default_factory=list)
    leave_times: list[float] = field(default_factory=list)


def simulate(
    network: Network, scenario: Scenario, method: str, settings: SearchSettings, after_tick: Callable[[], object]
) -> Trace:
    """Each tick applies its events, and then lets the improver finish one search and its swap."""
    runner = Runner(network, method, settings)
    engine, trace = runner.engine, Trace(runner.search_times)
    engine.add_stream(_STREAM, scenario.root, Profile(methods.routing_of(method), protection="none"))
    engine.on_rate(_STREAM, 0, runner.now)
    for events in scenario.ticks:
        for event in events:
            started = perf_counter()
            (engine.join if event.joins else engine.leave)(_STREAM, event.node)
            runner.work()
            (trace.join_times if event.joins else trace.leave_times).append(perf_counter() - started)
        before, swaps = runner.tree(_STREAM), engine.queries.swaps
        runner.settle()
        if engine.queries.swaps > swaps:
            trace.impacts.append(impact(before, runner.tree(_STREAM)))
        trace.costs.append(runner.tree(_STREAM).cost(network.topology))
        after_tick()
    return trace
