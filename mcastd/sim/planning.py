"""The trees for one root and its receivers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

from mcastd.engine.graft import grow
from mcastd.engine.protection.keeper import MAX_BACKUPS, Settings
from mcastd.engine.protection.risks import Coverage, coverage
from mcastd.engine.protection.sets import choose_backups
from mcastd.engine.routing import BUILT_IN
from mcastd.engine.routing.interface import Request
from mcastd.engine.tree import Tree
from mcastd.model.profiles import PROTECTIONS
from mcastd.sim import methods
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network


@dataclass(frozen=True)
class PlannedTree:
    role: str
    cost: float
    links: list[tuple[Hashable, Hashable]]  # (parent, child), with each parent before its children
    lower_bound: float | None = None
    coverage: dict[str, Coverage] | None = None  # of a protected active tree, by its backups


@dataclass(frozen=True)
class Choices:
    routing: str = "steiner"
    protection: str = "none"
    budget: float = 0.025
    seed: int = 0
    watchful: bool = False
    max_backups: int = Settings().max_backups


def plan_trees(
    network: Network, root: int, receivers: Sequence[int], choices: Choices
) -> tuple[list[PlannedTree], float]:
    """The trees, and the seconds that all work on them took."""
    if choices.protection not in PROTECTIONS:
        raise InputError(f'unknown protection "{choices.protection}"; expected {" or ".join(PROTECTIONS)}')
    if not 1 <= choices.max_backups <= MAX_BACKUPS:
        raise InputError(f"max_backups is {choices.max_backups}; expected 1 to {MAX_BACKUPS}")
    methods.routing_of(choices.routing)
    network.check_reachable(root, receivers)

    started, topology = perf_counter(), network.topology
    current = None if choices.routing in BUILT_IN else grow(Tree(root), receivers, topology)
    request = Request(topology, root, frozenset(receivers), current, choices.budget, choices.seed, network.names)
    active, bound = methods.run(choices.routing, request, choices.watchful)

    def described(role: str, tree: Tree, bound: float | None = None) -> PlannedTree:
        links = [(network.names[link.tail], network.names[link.head]) for link in tree.links]
        return PlannedTree(role, tree.cost(topology), links, bound)

    trees = [described("active", active, bound)]
    if choices.protection == "backup":
        backups = choose_backups(request._replace(current=active), choices.routing, choices.max_backups, perf_counter)
        trees = [replace(trees[0], coverage=coverage(active, backups, topology))]
        trees += [described("backup", backup) for backup in backups]
    return trees, perf_counter() - started
