"""What the policies that watch load share: their search, and how they judge a swap."""

from collections.abc import Callable

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.reshape import Reshaper
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Topology


class Balancing(Routing):
    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        topology, constraints, end = request.topology, request.constraints, clock() + request.budget
        start = request.current or self.grow(Tree(request.root), sorted(request.egresses), topology, constraints)
        price = self.price(topology, constraints)
        assert price is not None
        return Plan(Reshaper(topology, constraints, price, request.seed, lambda: clock() >= end).search(start))

    def gain(self, old: Tree, new: Tree, topology: Topology, constraints: Constraints = UNCONSTRAINED) -> float:
        """Of the links that the stream would leave, so that a large tree counts a busy link as a small one does."""
        price, before, after = self.price(topology, constraints), set(old.links), set(new.links)
        assert price is not None
        saved, added = sum(map(price, before - after)), sum(map(price, after - before))
        return 1 - added / saved if added < saved * (1 - self.margin) else 0
