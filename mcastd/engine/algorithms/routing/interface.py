"""What a routing policy must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints, Load
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import BY_WEIGHT, Measure
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class RoutingError(Exception):
    """A policy can't be found, failed, or returned something that is not a tree for the request."""


def patience(budget: float) -> float:
    """The seconds after which a search counts as hung."""
    return 10 + 10 * budget


class Request(NamedTuple):
    """What a policy is asked to plan, and how many seconds it has."""

    topology: Topology
    root: SwitchId
    egresses: frozenset[SwitchId]  # each has a path from the root
    current: Tree | None  # serves those egresses
    budget: float
    seed: int
    names: Sequence[Hashable] | None = None  # what a user's function calls each switch, if not by its ID
    constraints: Constraints = UNCONSTRAINED

    def with_link_state(self, delays: Mapping[Link, float], loads: Mapping[Link, Load]) -> "Request":
        """Return the request with these delays and loads, for a user's function to see. They add no constraint."""
        return self._replace(constraints=replace(self.constraints, delays=delays, loads=loads))


class Plan(NamedTuple):
    """A planned tree and, if the policy knows one, a cost that no tree can be below."""

    tree: Tree
    lower_bound: float | None = None


class LoadSource(Enum):
    """The loads that a policy wants in its constraints."""

    RESERVED = auto()
    MEASURED = auto()


class Routing(ABC):
    """A routing policy. It keeps no state about streams, and only says what it prefers.

    `graft.grow` and `constraint_repair.plan` hold it to the constraints.
    """

    load_source: LoadSource | None = None
    margin = 0.0  # for a policy that routes by load: a smaller gain counts as none

    def measure(self, topology: Topology, constraints: Constraints) -> Measure:
        """How `grow` compares the paths for a new branch."""
        return BY_WEIGHT

    def grow(
        self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints = UNCONSTRAINED
    ) -> Tree:
        """Serve more egresses, and leave the rest of the tree alone. This runs on the event loop."""
        return grow(tree, egresses, topology, constraints, self.measure(topology, constraints))

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float] | None:
        """What each link adds, for a policy that wants the least sum over a tree's links. None for any other."""
        return None

    @abstractmethod
    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """Find the best tree that the budget allows. This runs in the worker."""

    def is_plainly_best(self, tree: Tree, topology: Topology) -> bool:
        """Whether no plan could be better, if that can be told at a glance. This runs on the event loop."""
        return False

    def gain(self, old: Tree, new: Tree, topology: Topology, constraints: Constraints = UNCONSTRAINED) -> float:
        """How much better `new` is, as a share of `old`."""
        price = self.price(topology, constraints)
        assert price is not None
        before = sum(map(price, old.links))
        return (before - sum(map(price, new.links))) / before if before else 0
