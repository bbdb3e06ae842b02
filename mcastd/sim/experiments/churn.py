"""One stream whose receivers join and leave, as in Debroux and Jadin's experiment."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, geometric_mean, median, stdev
from time import perf_counter
from typing import NamedTuple

from mcastd.engine.algorithms.tree import impact
from mcastd.engine.settings import SearchSettings
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream
from mcastd.sim.experiments import Row
from mcastd.sim.methods import Method
from mcastd.sim.network import Network
from mcastd.sim.planning import Choices, plan_trees
from mcastd.sim.runner import Runner
from mcastd.sim.scenario import Scenario

_STREAM = Stream(None, b"", b"")


class Contender(NamedTuple):
    """A method with the settings that it runs under. Each gives one row."""

    name: str
    method: Method
    settings: SearchSettings


@dataclass
class Trace:
    """What one method did in one run of a scenario."""

    search_times: list[float]
    costs: list[float] = field(default_factory=list)  # at the end of each tick
    impacts: list[float] = field(default_factory=list)  # of each swap
    join_times: list[float] = field(default_factory=list)
    leave_times: list[float] = field(default_factory=list)
    over_optimum: list[float] = field(default_factory=list)  # at each tick that was solved exactly
    relative_cost: float | None = None  # the mean cost over the first method's, unless that is 0


def count_steps(runs: Iterable[Scenario], contenders: int, optimum_every: int | None) -> int:
    """Return how often `trace_runs` calls `advance`."""
    return sum(len(run.ticks) * contenders + len(_sampled_ticks(run, optimum_every)) for run in runs)


def trace_runs(
    network: Network,
    runs: Sequence[Scenario],
    contenders: Sequence[Contender],
    optimum_every: int | None,
    advance: Callable[[], object],
) -> list[list[Trace]]:
    """Return each contender's traces, one for each run. Each run's searches get the next seed."""
    traces: list[list[Trace]] = [[] for _ in contenders]
    for number, scenario in enumerate(runs):
        optima = _optima(network, scenario, _sampled_ticks(scenario, optimum_every), advance)
        for own, (_, method, settings) in zip(traces, contenders, strict=True):
            trace = _trace(network, scenario, method, replace(settings, seed=settings.seed + number), advance)
            own.append(trace)
            trace.over_optimum = [trace.costs[tick] / optimum for tick, optimum in optima.items() if optimum]
            if reference := fmean(traces[0][number].costs):
                trace.relative_cost = fmean(trace.costs) / reference
    return traces


def summarise(scenario: str, method: str, traces: Sequence[Trace]) -> Row:
    """Return one row for a method's runs. Ratios are averaged geometrically."""
    run_costs = [fmean(trace.costs) for trace in traces]
    ratios = [trace.relative_cost for trace in traces if trace.relative_cost is not None]
    impacts = [share for trace in traces for share in trace.impacts]
    swaps = len(impacts) / len(traces)
    return {
        "scenario": scenario,
        "method": method,
        "mean_cost": fmean(run_costs),
        "relative_cost": _mean_ratio(ratios),
        "worst_over_optimum": max((ratio for trace in traces for ratio in trace.over_optimum), default=None),
        "swaps": int(swaps) if swaps.is_integer() else swaps,
        "mean_impact": _average(fmean, 1, impacts),
        "join_us": _average(median, 1e6, [seconds for trace in traces for seconds in trace.join_times]),
        "leave_us": _average(median, 1e6, [seconds for trace in traces for seconds in trace.leave_times]),
        "search_ms": _average(fmean, 1e3, [seconds for trace in traces for seconds in trace.search_times]),
        "cost_deviation": stdev(run_costs) if len(run_costs) > 1 else None,
        "relative_deviation": stdev(ratios) if len(ratios) > 1 else None,
        "run_costs": run_costs,
        "costs": [fmean(costs) for costs in zip(*(trace.costs for trace in traces), strict=False)],
    }


def _mean_ratio(ratios: list[float]) -> float | None:
    if len(ratios) > 1 and all(ratios):
        return geometric_mean(ratios)
    return min(ratios, default=None)  # the only one, or else 0


def _average(average: Callable[[list[float]], float], scale: float, values: list[float]) -> float | None:
    return scale * average(values) if values else None


def _trace(
    network: Network, scenario: Scenario, method: Method, settings: SearchSettings, after_tick: Callable[[], object]
) -> Trace:
    """Run a scenario. Each tick applies its events, and then lets one background search and its swap finish."""
    runner = Runner(network, method, settings)
    engine = runner.engine
    trace = Trace(runner.search_times)
    runner.add_stream(_STREAM, scenario.root, Profile(protection="none"), rate=0)
    for events in scenario.ticks:
        for event in events:
            started = perf_counter()
            (engine.join if event.joins else engine.leave)(_STREAM, event.node)
            runner.work()
            (trace.join_times if event.joins else trace.leave_times).append(perf_counter() - started)
        before = runner.tree(_STREAM)
        swaps = engine.queries.swaps
        runner.settle()
        if engine.queries.swaps > swaps:
            trace.impacts.append(impact(before, runner.tree(_STREAM)))
        trace.costs.append(runner.tree(_STREAM).cost(network.topology))
        after_tick()
    return trace


def _sampled_ticks(scenario: Scenario, every: int | None) -> range:
    return range(every - 1, len(scenario.ticks), every) if every else range(0)


def _optima(network: Network, scenario: Scenario, ticks: range, advance: Callable[[], object]) -> dict[int, float]:
    """Return the least cost that any tree could have at each of these ticks."""
    receivers: set[int] = set()
    optima = {}
    for tick, events in enumerate(scenario.ticks):
        for event in events:
            (receivers.add if event.joins else receivers.discard)(event.node)
        if tick in ticks:
            optima[tick] = plan_trees(network, scenario.root, sorted(receivers), Choices("exact")).trees[0].cost
            advance()
    return optima
