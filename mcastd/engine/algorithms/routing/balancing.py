"""What the policies that watch load share: their search, and how they judge a swap."""

from collections.abc import Callable

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.reshape import Reshaper
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Topology


class Balancing(Routing):
    """A policy whose prices follow the links' loads, and so differ by direction."""

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """Reshape the current tree, or else a greedy one, by the policy's prices."""
        end = clock() + request.budget
        topology = request.topology
        constraints = request.constraints
        start = request.current or self.grow(Tree(request.root), sorted(request.egresses), topology, constraints)
        price = self.price(topology, constraints)
        assert price is not None
        return Plan(Reshaper(topology, constraints, price, request.seed, lambda: clock() >= end).search(start))

    def gain(self, old: Tree, new: Tree, topology: Topology, constraints: Constraints = UNCONSTRAINED) -> float:
        """The saving, as a share of the price of the links that the stream would leave.

        So a large tree counts a busy link as a small one does.
        """
        price = self.price(topology, constraints)
        assert price is not None
        before = set(old.links)
        after = set(new.links)
        saved = sum(map(price, before - after))
        added = sum(map(price, after - before))
        return 1 - added / saved if added < saved * (1 - self.margin) else 0
