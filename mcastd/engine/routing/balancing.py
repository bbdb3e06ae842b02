"""What the policies that watch load share: their search, and how they judge a swap."""

from collections.abc import Callable

from mcastd.engine.reshape import Reshaper
from mcastd.engine.routing.interface import Plan, Request, Routing
from mcastd.engine.terms import FREE, Terms
from mcastd.engine.tree import Tree
from mcastd.model.topology import Topology


class Balancing(Routing):
    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        topology, terms, end = request.topology, request.terms, clock() + request.budget
        start = request.current or self.grow(Tree(request.root), sorted(request.egresses), topology, terms)
        price = self.price(topology, terms)
        assert price is not None
        return Plan(Reshaper(topology, terms, price, request.seed, lambda: clock() >= end).search(start))

    def gain(self, old: Tree, new: Tree, topology: Topology, terms: Terms = FREE) -> float:
        """Of the links that the stream would leave, so that a large tree counts a busy link as a small one does."""
        price, before, after = self.price(topology, terms), set(old.links), set(new.links)
        assert price is not None
        saved, added = sum(map(price, before - after)), sum(map(price, after - before))
        return 1 - added / saved if added < saved * (1 - self.margin) else 0
