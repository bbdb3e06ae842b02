"""The trees for one root and its receivers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from time import perf_counter

from mcastd.engine.backup import build_backup, covered
from mcastd.engine.graft import grow
from mcastd.engine.routing import BUILT_IN
from mcastd.engine.routing.interface import Request
from mcastd.engine.tree import Tree
from mcastd.sim import methods
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network

PROTECTIONS = ("none", "backup")


@dataclass(frozen=True)
class PlannedTree:
    role: str
    cost: float
    links: list[tuple[Hashable, Hashable]]  # (parent, child), with each parent before its children
    lower_bound: float | None = None


@dataclass(frozen=True)
class Choices:
    routing: str = "steiner"
    protection: str = "none"
    budget: float = 0.025
    seed: int = 0
    watchful: bool = False


def plan_trees(
    network: Network, root: int, receivers: Sequence[int], choices: Choices
) -> tuple[list[PlannedTree], float]:
    """The trees, and the seconds that all work on them took."""
    if choices.protection not in PROTECTIONS:
        raise InputError(f'unknown protection "{choices.protection}"; expected {" or ".join(PROTECTIONS)}')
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
    if choices.protection == "backup" and covered(backup := build_backup(active, topology), active, topology):
        trees.append(described("backup", backup))
    return trees, perf_counter() - started
