"""Several methods over several scenarios, summed up in rows."""

from collections.abc import Callable
from statistics import fmean, median
from typing import Any

from mcastd.engine.settings import SearchSettings
from mcastd.sim.network import Network
from mcastd.sim.planning import Choices, plan_trees
from mcastd.sim.scenario import Scenario
from mcastd.sim.simulation import simulate


def sampled_ticks(scenario: Scenario, every: int | None) -> range:
    return range(every - 1, len(scenario.ticks), every) if every else range(0)


def compare(
    network: Network,
    scenario: Scenario,
    methods: list[str],
    settings: SearchSettings,
    optimum_every: int | None,
    advance: Callable[[], object],
) -> list[dict[str, Any]]:
    """One row for each method. `advance` is called after each tick, and after each exact optimum."""
    optima = _optima(network, scenario, sampled_ticks(scenario, optimum_every), advance)
    rows: list[dict[str, Any]] = []
    for method in methods:
        trace = simulate(network, scenario, method, settings, advance)
        cost = fmean(trace.costs)
        reference = rows[0]["mean_cost"] if rows else cost
        excess = [trace.costs[tick] / optimum for tick, optimum in optima.items() if optimum]
        rows.append(
            {
                "scenario": scenario.name,
                "method": method,
                "mean_cost": cost,
                "relative_cost": cost / reference if reference else None,
                "worst_over_optimum": max(excess, default=None),
                "swaps": len(trace.impacts),
                "mean_impact": fmean(trace.impacts) if trace.impacts else None,
                "join_us": 1e6 * median(trace.join_times) if trace.join_times else None,
                "leave_us": 1e6 * median(trace.leave_times) if trace.leave_times else None,
                "search_ms": 1e3 * fmean(trace.search_times) if trace.search_times else None,
                "costs": trace.costs,
            }
        )
    return rows


def _optima(network: Network, scenario: Scenario, ticks: range, advance: Callable[[], object]) -> dict[int, float]:
    members: set[int] = set()
    optima = {}
    for tick, events in enumerate(scenario.ticks):
        for event in events:
            (members.add if event.joins else members.discard)(event.node)
        if tick in ticks:
            optima[tick] = plan_trees(network, scenario.root, sorted(members), Choices("exact"))[0][0].cost
            advance()
    return optima
