"""Red and blue legs: what to ask the worker for them, and how its answer is put in place, one colour at a time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.disjoint.problem import BLUE, COLOURS, RED, Goal, Pair, Problem, Side, couples_of
from mcastd.engine.algorithms.graft import replay
from mcastd.engine.algorithms.routing.interface import Request, Routing
from mcastd.engine.algorithms.tree import Tree, impact
from mcastd.engine.bandwidth_table import BandwidthTable, Direction, EdgeDirection
from mcastd.engine.jobs import PairJob
from mcastd.engine.link_state import LinkState
from mcastd.engine.refusals import Refusals
from mcastd.engine.reservations import Reservations
from mcastd.engine.settings import SearchSettings
from mcastd.engine.streams import Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.trees import Trees
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link

_ROUNDING = 1e-9


class Pairs:
    """Owns each leg's `colour`, `twin` and `routing`. Twins name each other."""

    def __init__(
        self,
        trees: Trees,
        links: LinkState,
        bandwidth: BandwidthTable[Leg],
        reservations: Reservations,
        refusals: Refusals,
        swaps: Swaps,
    ) -> None:
        self.partners: Mapping[Port, Port] = {}  # the other port of each receiver that is known to have two
        self._trees = trees
        self._links = links
        self._bandwidth = bandwidth
        self._reservations = reservations
        self._refusals = refusals
        self._swaps = swaps
        self._second_swaps: dict[Leg, Tree] = {}  # each waits for the end of its twin's swap
        self._undamaged: dict[Leg, int] = {}  # for a pair's lead: the colour that the last failure left whole

    def copy_from(self, other: "Pairs") -> None:
        self.partners = other.partners

    def couple(self, red: Leg, blue: Leg) -> None:
        for leg, twin, colour in ((red, blue, RED), (blue, red, BLUE)):
            leg.twin = twin
            leg.colour = colour
        if self._trees.candidate(red):
            self._swaps.cancel(blue)

    def uncouple(self, leg: Leg) -> None:
        """Undo `couple`, if the leg has a twin. Both keep their colours."""
        if leg.twin is None:
            return
        self._undamaged.pop(leg.lead, None)
        for each in (leg, leg.twin):
            each.twin = None
            self._second_swaps.pop(each, None)

    def set_colour(self, leg: Leg, colour: int | None) -> None:
        """Say which colour a single leg would have in a pair."""
        assert leg.twin is None
        leg.colour = colour

    def set_routing(self, leg: Leg, routing: Routing) -> None:
        leg.routing = routing
        self._second_swaps.pop(leg, None)

    def on_broken(self, leg: Leg) -> None:
        """Note that a link failed under the leg. Until links return, its twin changes only to protect someone."""
        if leg.twin:
            self._undamaged[leg.lead] = leg.twin.colour or RED
            self._second_swaps.pop(leg.twin, None)

    def on_new_links(self) -> None:
        self._undamaged.clear()

    def judge(self, leg: Leg, trees: tuple[Tree, Tree] | None = None) -> Pair:
        """Score these trees, or else the active ones, by weight and with no regard to free bandwidth."""
        legs = _both(leg)
        active = self._active_trees(leg)
        topology = self._links.topology
        constraints = [Constraints(max_delay=each.profile.max_delay, delays=self._links.delays) for each in legs]
        problem = Problem(topology, self._goal(legs, constraints), active, lambda link: topology.weights.get(link, 0))
        return problem.pair(trees or active)

    def job(self, lead: Leg, budget: float, seed: int) -> PairJob | None:
        """Return a search for both trees, in which each colour may take over what the other holds."""
        legs = _both(lead)
        active = self._active_trees(lead)
        if not self._can_swap(legs, active):
            return None
        constraints = []
        for leg, other in (legs, legs[::-1]):
            with self._links.supposing(self._bandwidth.held(other)):
                constraints.append(replace(self._links.snapshot(leg), delays=self._delays(legs)))
        topology = self._links.topology
        request = Request(topology, lead.root, active[RED].egresses, None, budget, seed, constraints=constraints[RED])
        goal = self._goal(legs, constraints)._replace(narrow=self._too_narrow_for_both(legs))
        return PairJob(lead.stream, lead.profile.routing, request, goal, active, self._undamaged.get(lead))

    def start_swaps(self, lead: Leg, found: tuple[Tree, Tree], settings: SearchSettings, now: float) -> None:
        """Swap to a better pair of trees, in the order that leaves receivers better off in between."""
        legs = _both(lead)
        active = self._active_trees(lead)
        if not self._can_swap(legs, (*active, *found)):
            return
        red = self._caught_up(legs[RED], found[RED])
        blue = self._caught_up(legs[BLUE], found[BLUE])
        if red is None or blue is None:
            return
        new = red, blue
        before = self.judge(lead)
        if not self._is_worth_swapping(lead, before, self.judge(lead, new), settings):
            return
        changed = [colour for colour in COLOURS if set(new[colour].links) != set(active[colour].links)]
        ready = [colour for colour in changed if self._links.constraints(legs[colour]).has_bandwidth(new[colour])]
        if ready:
            first = min(ready, key=lambda colour: before.with_tree(colour, new[colour]).score)
            if len(changed) > 1:
                self._second_swaps[legs[1 - first]] = new[1 - first]
            self._swaps.start(legs[first], new[first], now, required=True)

    def start_second_swap(self, leg: Leg, swapped: bool, now: float) -> bool:
        """Go on with the twin, now that the leg's own swap has ended. Return whether that started a swap."""
        twin = leg.twin
        planned = self._second_swaps.pop(twin, None) if twin else None
        if not (twin and planned and swapped and self._can_swap((), (planned, self._trees.active(twin)))):
            return False
        tree = self._caught_up(twin, planned)
        if tree is None or not self._links.constraints(twin).has_bandwidth(tree):
            return False
        self._swaps.start(twin, tree, now, required=True)
        return True

    def _can_swap(self, legs: tuple[Leg, ...], trees: tuple[Tree, ...]) -> bool:
        is_swapping = any(map(self._trees.candidate, legs))
        return not is_swapping and all(tree.can_change(self._links.topology) for tree in trees)

    def _is_worth_swapping(self, lead: Leg, before: Pair, after: Pair, settings: SearchSettings) -> bool:
        if after.score.flaws != before.score.flaws:
            return after.score.flaws < before.score.flaws
        routing = self._links.routing(lead)
        price = routing.price(self._links.topology, self._links.constraints(lead))
        assert price is not None
        old = sum(price(link) for tree in before.trees for link in tree.links)
        new = sum(price(link) for tree in after.trees for link in tree.links)
        least_gain = max(settings.min_gain, routing.margin, _ROUNDING)
        return new < old * (1 - least_gain) and max(map(impact, before.trees, after.trees)) <= settings.max_impact

    def _too_narrow_for_both(self, legs: tuple[Leg, Leg]) -> frozenset[Link]:
        needed = sum(leg.profile.bandwidth for leg in legs)
        if not needed:
            return frozenset()
        held = Counter[Direction](self._bandwidth.held(legs[RED])) + Counter(self._bandwidth.held(legs[BLUE]))
        ceiling = legs[RED].profile.max_threshold
        links = self._links.topology.weights
        return frozenset(link for link in links if self._bandwidth.free(link, ceiling) + held[link] < needed)

    def _caught_up(self, leg: Leg, tree: Tree) -> Tree | None:
        """Repeat on a planned tree the joins and leaves that came meanwhile. It may reach more than the active one."""
        active = self._trees.active(leg)
        egresses = active.egresses | tree.egresses.intersection(leg.wanted)
        leader = Tree(active.root, {**tree.uplinks, **active.uplinks}, egresses)
        tree = replay(tree, leader, self._links.topology, self._links.constraints(leg), self._links.routing(leg).grow)
        return tree if tree.egresses >= active.egresses else None

    def _active_trees(self, leg: Leg) -> tuple[Tree, Tree]:
        red, blue = _both(leg)
        return self._trees.active(red), self._trees.active(blue)

    def _delays(self, legs: tuple[Leg, Leg]) -> Mapping[Link, float]:
        return self._links.delays if any(leg.depends_on_delays for leg in legs) else {}

    def _goal(self, legs: tuple[Leg, Leg], constraints: list[Constraints]) -> Goal:
        """Say what the pair must reach: each egress that either colour reaches, if the stream may be let in there."""
        viewers: list[list[Port]] = []
        sides: list[Side] = []
        for leg, own in zip(legs, constraints, strict=True):
            reached = self._trees.reached(leg)
            egresses = [switch for switch in leg.wanted if switch in reached and not self._is_port_full(leg, switch)]
            viewers.append([Port(switch, number) for switch in egresses for number in leg.wanted[switch] or [0]])
            sides.append(Side(leg.root, self._trees.active(leg).egresses.union(egresses), own))
        two_streams = legs[RED].sibling is None
        if two_streams:
            couples = couples_of(viewers[RED], viewers[BLUE], self.partners)
        else:
            red, blue = (dict.fromkeys(port.switch for port in ports) for ports in viewers)
            couples = [(switch, switch) for switch in red if switch in blue]
        by_switch = any(leg.profile.disjoint == "switches" for leg in legs)
        max_skew = min(leg.profile.max_skew for leg in legs)
        return Goal((sides[RED], sides[BLUE]), couples, by_switch, max_skew, two_streams=two_streams)

    def _is_port_full(self, leg: Leg, egress: SwitchId) -> bool:
        if egress in self._reservations.admitted(leg):
            return False
        return any(isinstance(refusal.full, EdgeDirection) for refusal in self._refusals.at(leg, egress).values())


def _both(leg: Leg) -> tuple[Leg, Leg]:
    """Return the red and the blue leg of a pair."""
    red = leg.lead
    assert red.twin is not None
    return red, red.twin
