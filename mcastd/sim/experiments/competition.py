"""Many streams that compete for links: the experiments of Soni et al. and of Allakany."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random
from statistics import fmean, pstdev
from typing import NamedTuple

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.settings import SearchSettings
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.sim import methods, quantities
from mcastd.sim.baselines.soni import LeastUtilised
from mcastd.sim.errors import InputError
from mcastd.sim.experiments import Row
from mcastd.sim.experiments.cuts import Cuts
from mcastd.sim.methods import Method, NameOrFunction
from mcastd.sim.network import Network
from mcastd.sim.runner import Runner

_PINNED = "-pinned"
_ALIASES = {"dst-pl": "fewest-entries-pinned", "dijkstra": "shortest-pinned"}
_JOINS_BETWEEN_ROUNDS = 250  # of the background task, which in the daemon would run all the time
_SENDER_GAP, _RECEIVER_GAP = 3.0, 5.0  # mean seconds. Only the order that they make matters


@dataclass(frozen=True)
class Experiment:
    groups: Sequence[int]
    receivers: int
    methods: Sequence[NameOrFunction]
    reserves: bool  # or else the streams are only measured, and nobody is refused
    capacities: tuple[int, int]  # each link's is drawn from this range, unless the file gives it
    capacity: int | None = None  # overrides both
    bandwidth: int = 2_000_000
    runs: int = 20
    threshold: float = Profile().threshold


EXPERIMENTS = {
    "soni": Experiment(
        (50, 60, 70, 80, 90, 100), 10, ("dst-pl", "dst-lu", "l2bm-pinned", "l2bm"), True, (10**8, 10**8)
    ),
    "allakany-load": Experiment((2, 4, 6, 8, 10), 6, ("dijkstra", "load-pinned", "load"), False, (10**7, 2 * 10**7)),
    "allakany-entries": Experiment((3,), 5, ("dijkstra", "tabu", "fewest-entries"), False, (2 * 10**7, 2 * 10**7)),
}


class _Workload(NamedTuple):
    groups: list[tuple[int, list[int]]]
    joins: list[tuple[int, int]]  # each a group's number and a node
    capacities: dict[Link, float]


def compare_routings(
    network: Network, experiment: Experiment, settings: SearchSettings, limit_time: bool, advance: Callable[[], object]
) -> list[Row]:
    """Return a row for each number of groups and method, with the means over the runs. All see the same joins."""
    switches = network.switches(at_least=experiment.receivers + 1)
    policies = [
        (name, _policy(method, experiment, limit_time)) for name, method in methods.with_names(experiment.methods)
    ]
    cuts = Cuts(network.topology, set(switches))
    rows = []
    for count in experiment.groups:
        workloads = [
            _workload(network, switches, experiment, count, Random(f"{settings.seed} {count} {run}"))
            for run in range(experiment.runs)
        ]
        bounds = [cuts.least_peak(each.groups, experiment.bandwidth, each.capacities) or 0 for each in workloads]
        least_peak = fmean(min(1, bound) if experiment.reserves else bound for bound in bounds) or None
        for name, (method, profile) in policies:
            results = []
            for workload in workloads:
                runner = Runner(network, method, settings)
                trees = _route(runner, workload, profile, experiment.bandwidth, viewer_port=len(network.links))
                measures = _measure(trees, workload, switches, experiment.bandwidth)
                results.append(measures | {"swaps": runner.engine.queries.swaps})
                advance()
            means = {key: fmean(result[key] for result in results) for key in results[0]}
            rows.append({"groups": count, "method": name, **means, "least_peak_load": least_peak})
    return rows


def _policy(method: NameOrFunction, experiment: Experiment, limit_time: bool) -> tuple[Method, Profile]:
    """Return a method, and the profile of its streams. A pinned stream is only grafted, and never swapped."""
    bandwidth = experiment.bandwidth if experiment.reserves else 0
    profile = Profile(protection="none", bandwidth=bandwidth, threshold=experiment.threshold)
    if not isinstance(method, str):
        return methods.find(method, limit_time), profile
    if method == "dst-lu":
        return Method(method, LeastUtilised()), replace(profile, pinned=True)
    name = _ALIASES.get(method, method)
    return methods.find(name.removesuffix(_PINNED), limit_time), replace(profile, pinned=name.endswith(_PINNED))


def _workload(network: Network, switches: list[int], experiment: Experiment, count: int, chance: Random) -> _Workload:
    groups, timed, started = [], [], 0.0
    for number in range(count):
        root, *receivers = chance.sample(switches, 1 + experiment.receivers)
        groups.append((root, receivers))
        started = when = started + chance.expovariate(1 / _SENDER_GAP)
        for node in receivers:
            when += chance.expovariate(1 / _RECEIVER_GAP)
            timed.append((when, number, node))
    given, capacities = quantities.capacities(network), {}
    for link in map(network.link, range(len(network.links))):
        drawn = chance.randint(*experiment.capacities)
        size = experiment.capacity or min(given.get(way, drawn) for way in (link, link.reverse()))
        if not size:
            raise InputError(f"{network.describe(link)} has no capacity")
        capacities[link] = capacities[link.reverse()] = size
    return _Workload(groups, [(number, node) for _, number, node in sorted(timed)], capacities)


def _route(runner: Runner, workload: _Workload, profile: Profile, rate: int, viewer_port: int) -> list[Tree]:
    """Put a workload through the engine, and return the tree of each stream. No link may have `viewer_port`."""
    streams = [Stream(None, b"", number.to_bytes(4)) for number in range(len(workload.groups))]
    for link, capacity in workload.capacities.items():
        runner.engine.on_capacity(link.tail_end(), capacity)
    for stream, (root, _) in zip(streams, workload.groups, strict=True):
        runner.add_stream(stream, root, profile, rate)
    for done, (number, node) in enumerate(workload.joins, start=1):
        runner.engine.join(streams[number], node, frozenset([viewer_port]))
        runner.work()
        if done % _JOINS_BETWEEN_ROUNDS == 0 or done == len(workload.joins):
            runner.settle()
    return [runner.tree(stream) for stream in streams]


def _measure(trees: list[Tree], workload: _Workload, switches: list[int], rate: int) -> dict[str, float]:
    inside = set(switches)
    crossings = Counter(link for tree in trees for link in tree.links)
    shares = [rate * crossings[k] / size for k, size in workload.capacities.items() if {k.tail, k.head} <= inside]
    sent = Counter(switch for tree in trees for switch in (*tree.egresses, *(link.tail for link in tree.links)))
    return {
        "served": sum(len(tree.egresses) for tree in trees) / len(workload.joins),
        "peak_load": max(shares),
        "mean_load": fmean(shares),
        "load_deviation": pstdev(shares),
        "peak_switch_mbps": rate / 1e6 * max(sent.values(), default=0),
        "mean_switch_mbps": rate / 1e6 * sent.total() / len(switches),
        "entries": sum(len(tree.uplinks) + 1 for tree in trees if tree.egresses) / len(trees),
    }
