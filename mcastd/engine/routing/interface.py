"""What a routing policy must do."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol

from mcastd.engine.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Topology


class RoutingError(Exception):
    """A policy can't be found, failed, or returned something that is not a tree for the request."""


def patience(budget: float) -> float:
    """The seconds after which a search counts as hung."""
    return 10 + 10 * budget


class Request(NamedTuple):
    topology: Topology
    root: SwitchId
    egresses: frozenset[SwitchId]  # each has a path from the root
    current: Tree | None  # serves those egresses
    budget: float
    seed: int
    names: Sequence[Hashable] | None = None  # what a user's function calls each switch, if not by its ID


class Plan(NamedTuple):
    tree: Tree
    lower_bound: float | None = None


class Routing(Protocol):
    def grow(self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology) -> Tree:
        """Serve more egresses, and leave the rest of the tree alone. This runs on the event loop."""

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """Find the best tree that the budget allows. This runs in the worker."""

    def gain(self, old: Tree, new: Tree, topology: Topology) -> float:
        """How much better `new` is, as a share of `old`."""
