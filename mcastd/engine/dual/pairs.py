"""Live pairs: what to ask the worker for them, and how its answer is put in place, one colour at a time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from math import inf

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.disjoint.problem import COLOURS, Goal, Pair, Problem, Side, Trees, couples_of
from mcastd.engine.algorithms.graft import replay
from mcastd.engine.algorithms.routing.interface import Request
from mcastd.engine.algorithms.tree import Tree, impact
from mcastd.engine.bandwidth.ledger import Direction, EdgeDirection
from mcastd.engine.conditions import Conditions
from mcastd.engine.dual.apart import Apart
from mcastd.engine.jobs import PairJob
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class Pairs:
    def __init__(self, routes: Routes, conditions: Conditions) -> None:
        self._routes = routes
        self._conditions = conditions
        self._next: dict[Route, Tree] = {}  # each waits for its twin's swap
        self._spared: dict[Route, int] = {}  # for a pair's lead: the colour that the last failure left whole

    def couple(self, red: Route, blue: Route) -> None:
        red.twin, blue.twin = blue, red
        for route in (red, blue):
            route.routing, route.lower_bound = Apart(route, self._routes), None

    def part(self, route: Route) -> None:
        self._spared.pop(route.lead, None)
        for one in (route, route.twin) if route.twin else ():
            assert isinstance(one.routing, Apart)
            one.twin, one.routing = None, one.routing.own
            self._next.pop(one, None)

    def on_broken(self, route: Route) -> None:
        """While a link is down, the colour that it spared is changed only to protect someone."""
        if route.twin:
            self._spared[route.lead] = route.twin.colour or 0
            self._next.pop(route.twin, None)

    def on_new_links(self) -> None:
        self._spared.clear()

    def judge(self, route: Route, topology: Topology, trees: Trees | None = None) -> Pair:
        """By weight, with no regard to room."""
        legs, current = self._legs(route), self._trees(route)
        constraints = [Constraints(max_delay=leg.profile.max_delay, delays=self._conditions.delays) for leg in legs]
        return Problem(
            topology, self._goal(legs, constraints), current, lambda link: topology.weights.get(link, 0)
        ).pair(trees or current)

    def job(self, lead: Route, topology: Topology, budget: float, seed: int) -> PairJob | None:
        """Each colour may take over what the other holds."""
        legs, trees, ledger = self._legs(lead), self._trees(lead), self._routes.ledger
        if any(leg.candidate for leg in legs) or not all(tree.can_change(topology) for tree in trees):
            return None
        constraints = []
        for leg, other in (legs, legs[::-1]):
            with self._conditions.supposing(ledger.held(other)):
                constraints.append(replace(self._conditions.snapshot(leg, topology), delays=self._delays(legs)))
        held = Counter[Direction](ledger.held(legs[0])) + Counter(ledger.held(legs[1]))
        both, ceiling = sum(leg.profile.bandwidth for leg in legs), lead.profile.max_threshold
        narrow = (
            frozenset(k for k in topology.weights if ledger.free(k, ceiling) + held[k] < both) if both else frozenset()
        )
        request = Request(topology, lead.root, trees[0].egresses, None, budget, seed, constraints=constraints[0])
        goal = self._goal(legs, constraints)._replace(narrow=narrow)
        return PairJob(lead.stream, lead.profile.routing, request, goal, trees, self._spared.get(lead))

    def first_swap(
        self, lead: Route, found: Trees, topology: Topology, min_gain: float, max_impact: float
    ) -> tuple[Route, Tree] | None:
        """Of the two orders, take that which leaves receivers better off in between."""
        legs, current = self._legs(lead), self._trees(lead)
        if any(leg.candidate for leg in legs) or not all(tree.can_change(topology) for tree in (*current, *found)):
            return None
        red, blue = (self._caught_up(leg, tree, topology) for leg, tree in zip(legs, found, strict=True))
        if red is None or blue is None:
            return None
        before, after = self.judge(lead, topology), self.judge(lead, topology, (red, blue))
        if after.score.flaws == before.score.flaws:
            price = lead.routing.price(topology, self._conditions.constraints(lead))
            assert price is not None
            old, new = (sum(price(link) for tree in pair.trees for link in tree.links) for pair in (before, after))
            least = max(min_gain, lead.routing.margin, 1e-9)
            if new >= old * (1 - least) or max(map(impact, current, after.trees)) > max_impact:
                return None
        elif after.score.flaws > before.score.flaws:
            return None
        changed = [colour for colour in COLOURS if set(after.trees[colour].links) != set(current[colour].links)]
        ready = [
            colour for colour in changed if self._conditions.constraints(legs[colour]).has_room(after.trees[colour])
        ]
        if not ready:
            return None
        first = min(ready, key=lambda colour: before.with_tree(colour, after.trees[colour]).score)
        if len(changed) > 1:
            self._next[legs[1 - first]] = after.trees[1 - first]
        return legs[first], after.trees[first]

    def next_swap(self, route: Route, swapped: bool, topology: Topology) -> tuple[Route, Tree] | None:
        """The swap of `route` has ended."""
        twin = route.twin
        if twin and (tree := self._next.pop(twin, None)) and swapped and tree.can_change(topology):
            caught_up = self._caught_up(twin, tree, topology)
            if (
                caught_up
                and self._conditions.constraints(twin).has_room(caught_up)
                and self._routes.active_tree(twin).can_change(topology)
            ):
                return twin, caught_up
        return None

    def _caught_up(self, route: Route, tree: Tree, topology: Topology) -> Tree | None:
        """With the joins and leaves that came meanwhile. It may also reach egresses that the active tree doesn't."""
        active = self._routes.active_tree(route)
        leader = Tree(
            active.root, {**tree.uplinks, **active.uplinks}, active.egresses | tree.egresses.intersection(route.wanted)
        )
        tree = replay(tree, leader, topology, self._conditions.constraints(route), route.routing.grow)
        return tree if tree.egresses >= active.egresses else None

    def _legs(self, route: Route) -> tuple[Route, Route]:
        assert route.lead.twin is not None
        return route.lead, route.lead.twin

    def _trees(self, route: Route) -> Trees:
        red, blue = map(self._routes.active_tree, self._legs(route))
        return red, blue

    def _delays(self, legs: tuple[Route, Route]) -> Mapping[Link, float]:
        return self._conditions.delays if any(min(k.profile.max_delay, k.profile.max_skew) < inf for k in legs) else {}

    def _goal(self, legs: tuple[Route, Route], constraints: list[Constraints]) -> Goal:
        """An egress counts if either colour reaches it, and the stream may be let in there."""
        viewers, sides = [], []
        for leg, own in zip(legs, constraints, strict=True):
            reached = self._routes.reached(leg)
            egresses = {
                s: max(1, len(ports)) for s, ports in leg.wanted.items() if s in reached and not _lacks_port(leg, s)
            }
            viewers.append(egresses)
            sides.append(Side(leg.root, self._routes.active_tree(leg).egresses.union(egresses), own))
        two_streams = legs[0].other_copy is None
        couples = couples_of(*viewers) if two_streams else [(s, s) for s in viewers[0] if s in viewers[1]]
        by_switch, max_skew = any(k.profile.disjoint == "switches" for k in legs), min(k.profile.max_skew for k in legs)
        return Goal((sides[0], sides[1]), couples, by_switch, max_skew, two_streams=two_streams)


def _lacks_port(route: Route, egress: SwitchId) -> bool:
    refusals = route.refusals.get(egress, {}).values()
    return egress not in route.admitted and any(isinstance(refusal.full, EdgeDirection) for refusal in refusals)
