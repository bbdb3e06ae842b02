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
from mcastd.sim.methods import Method, NameOrFunction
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
    # Of a pair: the receivers whose two paths share something, and those whose two delays are too far apart.
    unprotected: list[Hashable] | None = None
    skewed: list[Hashable] | None = None


class Choices(NamedTuple):
    """The options of `plan`."""

    routing: NameOrFunction = "steiner"
    protection: str = "none"
    budget: float = 0.025
    seed: int = 0
    limit_time: bool = False  # of a user's function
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
    """Plan for the receivers that some tree can serve within the constraints, and refuse the others."""
    _check(choices)
    is_dual = choices.protection == "dual"
    method = None if is_dual else methods.find(choices.routing, choices.limit_time)
    network.check_reachable(root, receivers)
    constraints = _constraints(network, choices)
    link_state = quantities.link_state(network, choices.delay) if method and method.is_users else None

    started = perf_counter()
    topology = quantities.directed(network) if is_dual else network.topology
    refused = _refusals(network, root, receivers, constraints) if constraints.binding else {}
    served = [node for node in receivers if node not in refused]
    request = Request(topology, root, frozenset(served), None, choices.budget, choices.seed, network.names, constraints)
    paths: list[CoupleOutcome] = []
    if method is None:
        trees, paths = _plan_pair(network, request, served, choices)
    else:
        if method.name not in BUILT_IN or method.is_users:
            # A function may start from the tree that greedy grafts make.
            request = request._replace(current=complete(BUILT_IN["steiner"], Tree(root), served, topology, constraints))
        active, bound = method.plan(request.with_link_state(*link_state) if link_state else request)
        planned = replace(_described("active", active, network, request, served), lower_bound=bound)
        trees = _with_protection(planned, network, request._replace(current=active), served, method, choices)
    named = {network.names[node]: reason for node, reason in refused.items()}
    return Outcome(trees, perf_counter() - started, named, paths)


def _check(choices: Choices) -> None:
    if choices.protection not in PROTECTIONS:
        raise InputError(f'unknown protection "{choices.protection}"; expected {" or ".join(PROTECTIONS)}')
    if not 1 <= choices.max_backups <= MAX_BACKUPS:
        raise InputError(f"max_backups is {choices.max_backups}; expected 1 to {MAX_BACKUPS}")
    if choices.disjoint not in DISJOINT:
        raise InputError(f'disjoint is "{choices.disjoint}"; expected {" or ".join(DISJOINT)}')
    if choices.protection == "dual":
        name = methods.find_for_pairs(choices.routing)
        if choices.max_skew is not None and name in methods.PAIR_BASELINES:
            raise InputError(f'"{name}" knows no bound on the skew')


def _described(role: str, tree: Tree, network: Network, request: Request, receivers: list[int]) -> PlannedTree:
    delays = None
    if request.constraints.delays:
        arrivals = request.constraints.arrivals(tree)
        delays = {network.names[node]: arrivals[node] for node in receivers if node in tree}
    return PlannedTree(role, tree.cost(request.topology), network.named_links(tree), delays=delays)


def _plan_pair(
    network: Network, request: Request, receivers: list[int], choices: Choices
) -> tuple[list[PlannedTree], list[CoupleOutcome]]:
    """Return the red and the blue tree, and how each receiver's two paths compare."""
    method = methods.name_of(choices.routing)
    goal = _goal(request, choices)
    pair = methods.plan_pair(method, request, goal)
    if overbooked := goal.narrow.intersection(pair[0].links, pair[1].links):
        link = network.describe(min(overbooked))
        raise InputError(f'"{method}" puts both copies on {link}, which has room for only one')
    paths = list(outcomes(Problem(request.topology, goal, pair).pair(pair)))
    unprotected = [network.names[path.couple[0]] for path in paths if not path.protected]
    skewed = [network.names[path.couple[0]] for path in paths if path.skewed]
    trees = [_described(role, tree, network, request, receivers) for role, tree in zip(ROLES, pair, strict=True)]
    return [replace(tree, unprotected=unprotected, skewed=skewed) for tree in trees], paths


def _with_protection(
    planned: PlannedTree, network: Network, request: Request, receivers: list[int], method: Method, choices: Choices
) -> list[PlannedTree]:
    """Return the active tree, which is `request.current`, with its detours or followed by its backups."""
    active = request.current
    assert active is not None
    if choices.protection == "detour":
        return [_with_detours(planned, active, network, request.constraints)]
    if choices.protection == "backup":
        backups = choose_backups(
            request, "steiner" if method.is_users else method.name, choices.max_backups, perf_counter
        )
        planned = replace(planned, coverage=coverage(active, backups, request.topology))
        return [planned, *(_described("backup", backup, network, request, receivers) for backup in backups)]
    return [planned]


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


def _constraints(network: Network, choices: Choices) -> Constraints:
    """Return the limits that the options set. A file's loads count both as reserved and as measured."""
    constraints = UNCONSTRAINED
    shown = choices.protection == "dual" and quantities.has_delays(network)
    if choices.max_delay is not None or choices.max_skew is not None or choices.delay or shown:
        bound = inf if choices.max_delay is None else choices.max_delay
        constraints = Constraints(max_delay=bound, delays=quantities.delays(network, choices.delay))
    routing = BUILT_IN.get(choices.routing) if isinstance(choices.routing, str) else None
    if choices.bandwidth or (routing and routing.load_source):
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
