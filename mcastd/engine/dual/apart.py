"""Grafts and repairs for one colour of a pair. They run on the event loop, and leave the other colour alone."""

from collections.abc import Callable, Iterable
from math import inf

from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.disjoint.problem import Risks
from mcastd.engine.algorithms.disjoint.suurballe import disjoint_paths
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.paths import Cost, Measure
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class Apart(Routing):
    """Takes the place of a route's own policy while it has a twin, and goes by that policy's prices."""

    def __init__(self, route: Route, routes: Routes) -> None:
        self.own: Routing = route.routing
        self.load_source, self.margin = (
            route.routing.load_source,
            route.routing.margin / 10,
        )  # here it is of two whole trees
        self._route = route
        self._routes = routes

    def grow(
        self, tree: Tree, egresses: Iterable[SwitchId], topology: Topology, constraints: Constraints = UNCONSTRAINED
    ) -> Tree:
        twin = self._route.twin
        assert twin is not None
        rival, grafter = (
            self._routes.active_tree(twin),
            _Grafter(topology, constraints, self._route, self.price(topology, constraints)),
        )
        for egress in egresses:
            if egress in tree.egresses:
                continue
            if egress in rival.egresses:
                tree = grafter.avoiding(tree, egress, rival.path_to(egress))
            elif egress in twin.wanted:
                tree = grafter.ahead_of(tree, egress, rival)
            else:  # its other leg may end on any switch
                tree = grafter.avoiding(tree, egress, rival.links)
        return tree

    def price(self, topology: Topology, constraints: Constraints) -> Callable[[Link], float]:
        return self.own.price(topology, constraints) or topology.weights.__getitem__

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        return self.own.plan(request, clock)


class _Grafter:
    def __init__(
        self, topology: Topology, constraints: Constraints, route: Route, price: Callable[[Link], float]
    ) -> None:
        self._topology = topology
        self._terms = constraints
        self._price = price
        self._by_switch = route.profile.disjoint == "switches"
        self._risks = Risks(topology, self._by_switch)

    def avoiding(self, tree: Tree, egress: SwitchId, rival: Iterable[Link]) -> Tree:
        """By the cheapest branch of those that leave the whole path sharing least with `rival`."""
        shun, risks, price = self._risks_of(rival), self._risks, self._price

        def down(cost: Cost, link: Link, weight: float) -> Cost:
            return cost[0] + len(shun.intersection(risks[link])), cost[1]

        def step(cost: Cost, link: Link, weight: float) -> Cost:
            return cost[0] + len(shun.intersection(risks[link])), cost[1] + price(link)

        return grow(tree, [egress], self._topology, self._terms, Measure(step, down))

    def ahead_of(self, tree: Tree, egress: SwitchId, rival: Tree) -> Tree:
        """The other colour is about to follow.

        The cheapest branch might leave it no way of its own, so try theirs first too.
        """
        guesses: list[list[Link]] = [[]]
        if egress in (theirs := self.avoiding(rival, egress, [])):
            guesses.append(theirs.path_to(egress))
        if not rival.uplinks and rival.root == tree.root:
            full, price = self._terms.full, self._price
            paths = disjoint_paths(
                egress, {tree.root}, self._topology, lambda k: inf if k in full else price(k), self._by_switch
            )
            guesses += paths[:1] if paths else ()
        best, least = tree, (inf, inf)
        for guess in guesses:
            mine = self.avoiding(tree, egress, guess)
            if egress not in mine.egresses:
                break
            answer = self.avoiding(rival, egress, path := mine.path_to(egress))
            shared = len(self._risks_of(path) & self._risks_of(answer.path_to(egress))) if egress in answer else 1e9
            added = [link for new, old in ((mine, tree), (answer, rival)) for link in new.links if link.head not in old]
            if (outcome := (shared, sum(map(self._price, added)))) < least:
                best, least = mine, outcome
        return best

    def _risks_of(self, links: Iterable[Link]) -> set[Risk]:
        return {risk for link in links for risk in self._risks[link]}
