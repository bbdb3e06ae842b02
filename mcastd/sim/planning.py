"""The trees for one root and its receivers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from math import inf
from time import perf_counter
from typing import NamedTuple

from mcastd.engine.algorithms.backups.detour_coverage import covered_by_detours
from mcastd.engine.algorithms.backups.risks import Coverage, count_kinds, coverage, cut_off, risks_of
from mcastd.engine.algorithms.backups.sets import choose_backups
from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints, Load
from mcastd.engine.algorithms.disjoint.outcomes import CoupleOutcome, outcomes
from mcastd.engine.algorithms.disjoint.problem import ROLES, Goal, Problem, Side
from mcastd.engine.algorithms.paths import quickest_tree
from mcastd.engine.algorithms.routing import BUILT_IN
from mcastd.engine.algorithms.routing.constraint_repair import complete
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth.offers import graft_past_full_links
from mcastd.engine.settings import MAX_BACKUPS, EngineSettings
from mcastd.model.profiles import DISJOINT, PROTECTIONS, Profile
from mcastd.sim import methods, quantities
from mcastd.sim.detours import plan_detours
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network


@dataclass(frozen=True)
class PlannedTree:
    role: str
    cost: float
    links: list[tuple[Hashable, Hashable]]  # (parent, child), with each parent before its children
    lower_bound: float | None = None
    coverage: dict[str, Coverage] | None = None  # of a protected active tree, by its backups or its detours
    delays: dict[Hashable, float] | None = None  # in seconds to each receiver, where a bound or a pair needed them
    # With detours, the nodes of the way round each link, from its parent to its child, or None if it has none.
    detours: dict[tuple[Hashable, Hashable], list[Hashable] | None] | None = None


@dataclass(frozen=True)
class Choices:
    routing: str = "steiner"
    protection: str = "none"
    budget: float = 0.025
    seed: int = 0
    watchful: bool = False
    max_backups: int = EngineSettings().max_backups
    max_delay: float | None = None
    delay: str | None = None  # the attribute
    bandwidth: int | None = None
    threshold: float = Profile().threshold
    disjoint: str = "links"
    max_skew: float | None = None


class Outcome(NamedTuple):
    trees: list[PlannedTree]
    elapsed: float  # for all work on them
    refused: dict[Hashable, str]  # receivers, each with the reason
    paths: Sequence[CoupleOutcome] = ()  # of a pair


def plan_trees(network: Network, root: int, receivers: Sequence[int], choices: Choices) -> Outcome:
    if choices.protection not in PROTECTIONS:
        raise InputError(f'unknown protection "{choices.protection}"; expected {" or ".join(PROTECTIONS)}')
    if not 1 <= choices.max_backups <= MAX_BACKUPS:
        raise InputError(f"max_backups is {choices.max_backups}; expected 1 to {MAX_BACKUPS}")
    dual = choices.protection == "dual"
    (methods.check_for_pairs if dual else methods.routing_of)(choices.routing)
    if choices.disjoint not in DISJOINT:
        raise InputError(f'disjoint is "{choices.disjoint}"; expected {" or ".join(DISJOINT)}')
    if choices.max_skew is not None and choices.routing in methods.PAIR_BASELINES:
        raise InputError(f'"{choices.routing}" knows no bound on the skew')
    network.check_reachable(root, receivers)
    constraints = _terms(network, choices)

    started, topology = perf_counter(), quantities.directed(network) if dual else network.topology
    refused = _refusals(network, root, receivers, constraints) if constraints.binding else {}
    receivers = [node for node in receivers if node not in refused]
    current = None
    if choices.routing not in BUILT_IN and not dual:
        current = complete(BUILT_IN["steiner"], Tree(root), list(receivers), topology, constraints)
    request = Request(
        topology, root, frozenset(receivers), current, choices.budget, choices.seed, network.names, constraints
    )
    named = {network.names[node]: why for node, why in refused.items()}

    def described(role: str, tree: Tree, bound: float | None = None) -> PlannedTree:
        links = [(network.names[link.tail], network.names[link.head]) for link in tree.links]
        arrivals = constraints.arrivals(tree)
        delays = (
            {network.names[node]: arrivals[node] for node in receivers if node in tree} if constraints.delays else None
        )
        return PlannedTree(role, tree.cost(topology), links, bound, delays=delays)

    if dual:
        goal = _goal(request, choices)
        pair = methods.run_for_pair(choices.routing, request, goal)
        for link in sorted(goal.narrow.intersection(pair[0].links, pair[1].links)):
            narrow = network.describe(link)
            raise InputError(f'"{choices.routing}" puts both copies on {narrow}, which has room for only one')
        trees, paths = [*map(described, ROLES, pair)], list(outcomes(Problem(topology, goal, pair).pair(pair)))
        return Outcome(trees, perf_counter() - started, named, paths)
    active, bound = methods.run(choices.routing, request, choices.watchful)
    trees = [described("active", active, bound)]
    if choices.protection == "backup":
        backups = choose_backups(request._replace(current=active), choices.routing, choices.max_backups, perf_counter)
        trees = [replace(trees[0], coverage=coverage(active, backups, topology))]
        trees += [described("backup", backup) for backup in backups]
    if choices.protection == "detour":
        trees = [_with_detours(trees[0], active, network, constraints)]
    return Outcome(trees, perf_counter() - started, named)


def _with_detours(planned: PlannedTree, tree: Tree, network: Network, constraints: Constraints) -> PlannedTree:
    topology = network.topology
    names = network.names
    detours = plan_detours(tree, topology, constraints)
    ways: dict[tuple[Hashable, Hashable], list[Hashable] | None] = dict.fromkeys(planned.links)
    for link, path in detours.items():
        ways[names[link.tail], names[link.head]] = [names[link.tail], *(names[hop.head] for hop in path)]
    risks = set(risks_of(tree, topology))
    survivable = risks - cut_off(tree, topology).keys()
    counts = count_kinds(covered_by_detours(tree, detours, topology), survivable, risks)
    return replace(planned, coverage=counts, detours=ways)


def _goal(request: Request, choices: Choices) -> Goal:
    constraints, side = request.constraints, Side(request.root, request.egresses, request.constraints)
    narrow = frozenset(
        k
        for k, load in constraints.loads.items()
        if constraints.rate and load.others + 2 * constraints.rate > load.capacity
    )
    couples = [(node, node) for node in sorted(request.egresses - {request.root})]
    skew = inf if choices.max_skew is None else choices.max_skew
    return Goal((side, side), couples, choices.disjoint == "switches", skew, narrow)


def _terms(network: Network, choices: Choices) -> Constraints:
    """A file's loads stand both for what is reserved, and for what is measured."""
    constraints = UNCONSTRAINED
    shown = choices.protection == "dual" and quantities.has(network, quantities.DELAY_NAMES)
    if choices.max_delay is not None or choices.max_skew is not None or choices.delay or shown:
        bound = inf if choices.max_delay is None else choices.max_delay
        constraints = Constraints(max_delay=bound, delays=quantities.delays(network, choices.delay))
    if choices.bandwidth or (choices.routing in BUILT_IN and BUILT_IN[choices.routing].load_source):
        capacities, used, rate = quantities.capacities(network), quantities.loads(network), choices.bandwidth or 0
        if rate and not capacities:
            raise InputError('no link has a "capacity" or a "bandwidth", so any bandwidth would fit')
        loads = {link: Load(used.get(link, 0), capacity) for link, capacity in capacities.items()}
        full = frozenset(link for link, load in loads.items() if rate and load.others + rate > load.capacity)
        largest = max(capacities.values(), default=1)
        constraints = replace(
            constraints,
            full=full,
            too_small=full,
            rate=rate,
            loads=loads,
            largest_capacity=largest,
            threshold=choices.threshold,
        )
    return constraints


def _refusals(network: Network, root: int, receivers: Sequence[int], constraints: Constraints) -> dict[int, str]:
    topology, refused = network.topology, {}
    quickest = quickest_tree(root, topology, constraints.delays or dict.fromkeys(topology.weights, 0), constraints.full)
    arrivals = constraints.arrivals(quickest)
    for node in receivers:
        if node not in quickest:
            path = graft_past_full_links(Tree(root), node, topology, UNCONSTRAINED, constraints.full).path_to(node)
            full = next(link for link in path if link in constraints.full)
            refused[node] = f"{network.describe(full)} is full, and so is every way round"
        elif arrivals[node] > constraints.deadline:
            bound = f"{1000 * constraints.max_delay:g} ms"
            refused[node] = f"its quickest path takes {1000 * arrivals[node]:.6g} ms, and the delay bound is {bound}"
    return refused
