"""Many streams that compete for links: the experiments of Soni et al. and of Allakany."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random
from statistics import fmean, pstdev
from typing import Any, NamedTuple

from mcastd.engine.algorithms.routing.interface import Routing
from mcastd.engine.settings import SearchSettings
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.sim import methods, quantities
from mcastd.sim.baselines.soni import LeastUtilised
from mcastd.sim.cuts import Cuts
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network
from mcastd.sim.runner import Runner

_PINNED = "-pinned"
_ALIASES = {"dst-pl": "fewest-entries-pinned", "dijkstra": "shortest-pinned"}
_JOINS_BETWEEN_ROUNDS = 250  # of the background task, which in the daemon would run all the time
_SENDER_GAP, _RECEIVER_GAP = 3.0, 5.0  # mean seconds. Only the order that they make matters


@dataclass(frozen=True)
class Experiment:
    groups: tuple[int, ...]
    receivers: int
    methods: tuple[str, ...]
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


def run_experiment(
    network: Network, experiment: Experiment, settings: SearchSettings, advance: Callable[[], object]
) -> list[dict[str, Any]]:
    """One row for each number of groups and method, with the means over the runs. All methods see the same joins."""
    switches = network.switches()
    if len(switches) <= experiment.receivers:
        raise InputError(f"a group needs {experiment.receivers + 1} connected switches, and there are {len(switches)}")
    for method in experiment.methods:
        _policy(method, experiment)
    cuts, rows = Cuts(network.topology, set(switches)), []
    for count in experiment.groups:
        loads = [
            _workload(network, switches, experiment, count, Random(f"{settings.seed} {count} {run}"))
            for run in range(experiment.runs)
        ]
        bounds = [cuts.least_peak(load.groups, experiment.bandwidth, load.capacities) or 0 for load in loads]
        bound = fmean(min(1, b) if experiment.reserves else b for b in bounds) or None
        for method in experiment.methods:
            results = []
            for load in loads:
                results.append(_run(network, switches, experiment, method, settings, load))
                advance()
            means = {key: fmean(result[key] for result in results) for key in results[0]}
            rows.append({"groups": count, "method": method, **means, "least_peak_load": bound})
    return rows


def _policy(method: str, experiment: Experiment) -> tuple[str, Profile, Routing | None]:
    name = _ALIASES.get(method, method)
    bandwidth = experiment.bandwidth if experiment.reserves else 0
    profile = Profile(protection="none", bandwidth=bandwidth, threshold=experiment.threshold, pinned=True)
    if name == "dst-lu":
        return name, profile, LeastUtilised()
    plain = name.removesuffix(_PINNED)
    return plain, replace(profile, routing=methods.routing_of(plain), pinned=plain != name), None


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


def _run(
    network: Network,
    switches: list[int],
    experiment: Experiment,
    method: str,
    settings: SearchSettings,
    load: _Workload,
) -> dict[str, float]:
    name, profile, routing = _policy(method, experiment)
    runner = Runner(network, name, settings)
    streams = [Stream(None, b"", number.to_bytes(4)) for number in range(len(load.groups))]
    engine, rate = runner.engine, experiment.bandwidth
    for link, capacity in load.capacities.items():
        engine.on_capacity(link.tail_end(), capacity)
    for stream, (root, _) in zip(streams, load.groups, strict=True):
        engine.add_stream(stream, root, profile, routing=routing)
        engine.on_rate(stream, rate, 0)
    for done, (number, node) in enumerate(load.joins, start=1):
        engine.join(streams[number], node, frozenset([len(network.links)]))  # a port that no link has
        runner.work()
        if done % _JOINS_BETWEEN_ROUNDS == 0 or done == len(load.joins):
            runner.settle()

    trees, inside = [runner.tree(stream) for stream in streams], set(switches)
    crossings = Counter(link for tree in trees for link in tree.links)
    shares = [rate * crossings[k] / size for k, size in load.capacities.items() if {k.tail, k.head} <= inside]
    sent = Counter(switch for tree in trees for switch in (*tree.egresses, *(link.tail for link in tree.links)))
    return {
        "served": sum(len(tree.egresses) for tree in trees) / len(load.joins),
        "peak_load": max(shares),
        "mean_load": fmean(shares),
        "load_deviation": pstdev(shares),
        "peak_switch_mbps": rate / 1e6 * max(sent.values(), default=0),
        "mean_switch_mbps": rate / 1e6 * sent.total() / len(switches),
        "entries": sum(len(tree.uplinks) + 1 for tree in trees if tree.egresses) / len(trees),
        "swaps": engine.queries.swaps,
    }
