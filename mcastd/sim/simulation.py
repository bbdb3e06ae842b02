"""From the options of `simulate` to runs of an experiment. The command, the API and the benchmarks all use this."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import Any, NamedTuple, TypeAlias

from mcastd.engine.settings import SearchSettings
from mcastd.model.profiles import DISJOINT, Profile
from mcastd.model.units import parse_share
from mcastd.sim import methods, scenario
from mcastd.sim.errors import InputError
from mcastd.sim.experiments import Row, backups, churn, competition, pairs
from mcastd.sim.methods import NameOrFunction
from mcastd.sim.network import Network

# Is told how many steps there will be, and gives the function to call after each.
Progress: TypeAlias = Callable[[int], AbstractContextManager[Callable[[], object]]]

ALL_SCENARIOS = "all"
_CHURN_METHODS = "shortest", "greedy", "paper", "steiner"
_RUNS = 20
_DEBROUX_RUNS = 3
_KOTANI_RECEIVERS = 10

_FOR_SWAPS = "min_gain", "max_impact"
_FOR_CHURN = "scenarios", "root", "ticks", "optimum_every", *_FOR_SWAPS
_FOR_COMPETITION = "groups", "receivers", "bandwidth", "capacity", "threshold", *_FOR_SWAPS
# The options that only some experiments take. None stands for plain scenarios.
_OPTIONS: dict[str | None, tuple[str, ...]] = {
    None: _FOR_CHURN,
    "debroux": _FOR_CHURN,
    **dict.fromkeys(competition.EXPERIMENTS, _FOR_COMPETITION),
    "colombo": ("receivers", "disjoint"),
    "kotani": ("receivers",),
}


@dataclass(frozen=True)
class Simulation:
    """What to simulate. None, or an empty sequence, stands for the experiment's own default."""

    experiment: str | None = None
    methods: Sequence[NameOrFunction] = ()
    runs: int | None = None
    budget: float = SearchSettings().budget
    seed: int = 0
    min_gain: float = 0
    max_impact: float = 1
    scenarios: Sequence[str] = ()  # names or paths
    root: int | None = None
    ticks: int = 100
    optimum_every: int | None = None
    groups: Sequence[int] = ()
    receivers: int | None = None
    bandwidth: int | None = None
    capacity: int | None = None
    threshold: float = Profile().threshold
    disjoint: str = "links"
    limit_time: bool = False  # of a user's function

    @property
    def settings(self) -> SearchSettings:
        return SearchSettings(budget=self.budget, min_gain=self.min_gain, max_impact=self.max_impact, seed=self.seed)


class Results(NamedTuple):
    rows: list[Row]
    runs: int
    root: int | None = None  # if every run had the same one


def foreign_options(experiment: str | None) -> set[str]:
    """Return the fields of a `Simulation` that this experiment has no use for."""
    if experiment not in _OPTIONS:
        raise InputError(f'unknown experiment "{experiment}"; expected {", ".join(filter(None, _OPTIONS))}')
    return {option for options in _OPTIONS.values() for option in options}.difference(_OPTIONS[experiment])


def run(network: Network, simulation: Simulation, progress: Progress = lambda _: nullcontext(lambda: None)) -> Results:
    match simulation.experiment:
        case None | "debroux":
            return _churn(network, simulation, progress)
        case "colombo":
            return _pairs(network, simulation, progress)
        case "kotani":
            return _backups(network, simulation, progress)
        case name:
            return _competition(network, competition.EXPERIMENTS[name], simulation, progress)


def _churn(network: Network, simulation: Simulation, progress: Progress) -> Results:
    """Run scenarios. Debroux and Jadin's experiment also draws each run's root, and adds rows over all scenarios."""
    is_debroux = simulation.experiment == "debroux"
    chosen = simulation.methods or ((*_CHURN_METHODS, "steiner@1%") if is_debroux else _CHURN_METHODS)
    contenders = [_contender(name, method, simulation) for name, method in methods.with_names(chosen)]
    runs = simulation.runs or (_DEBROUX_RUNS if is_debroux else 1)
    seeds = range(simulation.seed, simulation.seed + runs)
    root = simulation.root
    if root is None and not is_debroux:
        root = network.busiest()
    roots = {seed: Random(seed).randrange(len(network.names)) if root is None else root for seed in seeds}
    scenarios = [
        [_scenario(name, network, roots[seed], simulation.ticks, seed) for seed in seeds]
        for name in simulation.scenarios or scenario.CHURN
    ]

    rows = []
    every_trace: list[list[churn.Trace]] = [[] for _ in contenders]
    steps = sum(churn.count_steps(repeats, len(contenders), simulation.optimum_every) for repeats in scenarios)
    with progress(steps) as advance:
        for repeats in scenarios:
            traces = churn.trace_runs(network, repeats, contenders, simulation.optimum_every, advance)
            for contender, own, so_far in zip(contenders, traces, every_trace, strict=True):
                rows.append(churn.summarise(repeats[0].name, contender.name, own))
                so_far += own
    if is_debroux:
        for contender, own in zip(contenders, every_trace, strict=True):
            rows.append(churn.summarise(ALL_SCENARIOS, contender.name, own))
    return Results(rows, runs, root)


def _contender(name: str, method: NameOrFunction, simulation: Simulation) -> churn.Contender:
    """Return a method with its settings. A name such as "steiner@1%" has a minimum gain of its own."""
    settings = simulation.settings
    if isinstance(method, str) and "@" in method:
        method, _, gain = method.partition("@")
        try:
            settings = replace(settings, min_gain=parse_share(gain))
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
    return churn.Contender(name, methods.find(method, simulation.limit_time), settings)


def _scenario(name: str, network: Network, root: int, ticks: int, seed: int) -> scenario.Scenario:
    if name in scenario.CHURN:
        return scenario.churn(name, network, root, ticks, seed)
    return scenario.read_scenario(Path(name), network, root)


def _competition(
    network: Network, experiment: competition.Experiment, simulation: Simulation, progress: Progress
) -> Results:
    for name in ("bandwidth", "capacity"):
        if getattr(simulation, name) == 0:
            raise InputError(f"the {name} is 0; expected more")
    names = "methods", "runs", "groups", "receivers", "bandwidth", "capacity"
    given: dict[str, Any] = {name: value for name in names if (value := getattr(simulation, name))}
    experiment = replace(experiment, threshold=simulation.threshold, **given)
    with progress(len(experiment.groups) * len(experiment.methods) * experiment.runs) as advance:
        rows = competition.compare_routings(network, experiment, simulation.settings, simulation.limit_time, advance)
    return Results(rows, experiment.runs)


def _pairs(network: Network, simulation: Simulation, progress: Progress) -> Results:
    chosen = [methods.find_for_pairs(method) for method in simulation.methods or pairs.METHODS]
    runs = simulation.runs or _RUNS
    if simulation.disjoint not in DISJOINT:
        raise InputError(f'disjoint is "{simulation.disjoint}"; expected {" or ".join(DISJOINT)}')
    by_switch = simulation.disjoint == "switches"
    problems = pairs.draw_problems(network, runs, simulation.receivers, by_switch, simulation.seed)
    with progress(runs * len(chosen)) as advance:
        rows = pairs.compare_pairs(problems, chosen, simulation.budget, simulation.seed, lambda *_: advance())
    return Results(rows, runs)


def _backups(network: Network, simulation: Simulation, progress: Progress) -> Results:
    chosen = list(map(methods.name_of, simulation.methods or backups.METHODS))
    runs = simulation.runs or _RUNS
    cases = backups.draw_cases(network, simulation.receivers or _KOTANI_RECEIVERS, runs, simulation.seed)
    with progress(runs * len(chosen)) as advance:
        rows = backups.compare_backups(cases, chosen, simulation.budget, simulation.seed, advance)
    return Results(rows, runs)
