"""A user's own algorithm, which gets a networkx graph and is trusted with nothing."""

import inspect
import traceback
from collections.abc import Callable, Hashable, Iterable
from importlib import import_module
from itertools import islice
from math import inf
from typing import Any

from mcastd.engine.algorithms.constraints import UNCONSTRAINED, Constraints
from mcastd.engine.algorithms.routing.cheapest import Cheapest, simple_graph
from mcastd.engine.algorithms.routing.interface import Plan, Request, RoutingError
from mcastd.engine.algorithms.steiner.graph import edges_of, nearest
from mcastd.engine.algorithms.tree import Tree, orient
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Topology


class Plugin(Cheapest):
    """Plans by a user's function. Joins are grafted greedily at once, and the function's tree follows."""

    def __init__(self, name: str, function: Callable[..., Any] | None = None) -> None:
        """Without a `function`, the name is `module:function`, and says where to find it."""
        self._name = name
        self._function = function

    def load(self) -> Callable[..., Any]:
        """Return the function, and import it if need be. Raises RoutingError if that fails."""
        import_module("networkx")  # so that no budget pays for it
        if self._function is not None:
            return self._function
        module, _, attribute = self._name.partition(":")
        try:
            function: Callable[..., Any] = getattr(import_module(module), attribute)
        except (Exception, SystemExit) as error:
            raise RoutingError(f"{self._name} cannot be loaded: {_describe(error)}") from error
        return function

    def is_plainly_best(self, tree: Tree, topology: Topology) -> bool:
        """Never: only the function knows what it wants."""
        return False

    def plan(self, request: Request, clock: Callable[[], float]) -> Plan:
        """Call the function, and check its answer. Raises RoutingError if it fails or gives no valid tree."""
        import networkx as nx

        function = self.load()
        simple = simple_graph(request.topology)
        reachable = [request.root]
        if request.root in simple:
            distances, _ = nearest(simple, [request.root])
            reachable = sorted(distances)
        names = {switch: request.names[switch] if request.names else switch for switch in reachable}
        graph: nx.Graph[Hashable] = nx.Graph()  # a new one each time, since the function may change it
        graph.add_nodes_from(names.values())
        graph.add_weighted_edges_from((names[a], names[b], simple[a][b]) for a, b in edges_of(simple) if a in names)
        if request.constraints.delays or request.constraints.loads:
            for a, b in edges_of(simple):
                if a in names:
                    graph.edges[names[a], names[b]].update(_link_state(a, b, request))
        limit = 2 * graph.number_of_edges() + 1
        current = request.current and [(names[link.tail], names[link.head]) for link in request.current.links]
        offered = {"budget": request.budget, "seed": request.seed, "current": current}
        try:
            extras = {key: value for key, value in offered.items() if key in inspect.signature(function).parameters}
            receivers = [names[egress] for egress in sorted(request.egresses)]
            result = function(graph, names[request.root], receivers, **extras)
            edges = result.edges() if isinstance(result, nx.Graph) else result
            pairs = list(islice(edges, limit)) if isinstance(edges, Iterable) else None
        except (Exception, SystemExit) as error:
            raise RoutingError(f"{self._name} raised {_describe(error)}") from error
        try:
            if pairs is None:
                raise ValueError(f"{result!r:.80}, which is neither a graph nor a list of edges")
            return Plan(_validate(pairs, request, names))
        except ValueError as error:
            raise RoutingError(f"{self._name} returned {error}") from None

    def price(self, topology: Topology, constraints: Constraints) -> None:
        """No price: where the function's tree breaks the constraints, that is mended, and no more."""

    def gain(self, old: Tree, new: Tree, topology: Topology, constraints: Constraints = UNCONSTRAINED) -> float:
        """1 for any other tree, and 0 for the same one, since the function may not care about cost."""
        return float(old.uplinks != new.uplinks)


def _link_state(a: SwitchId, b: SwitchId, request: Request) -> dict[str, float]:
    """Return what is known of the link that a tree would take between two switches, in the units of topology files.

    The graph is undirected, so the worse of the two directions counts.
    """
    link = request.topology.cheapest_link(a, b)
    assert link is not None
    constraints = request.constraints
    directions = link, link.reverse()
    delays = [constraints.delays[direction] for direction in directions if direction in constraints.delays]
    loads = [constraints.loads[direction] for direction in directions if direction in constraints.loads]
    state = {}
    if delays:
        state["delay"] = round(max(delays) * 1e3, 9)
    if loads:
        state["load"] = max(load.others for load in loads) / 1e6
    capacity = min((load.capacity for load in loads), default=inf)
    if capacity < inf:
        state["capacity"] = capacity / 1e6
    return state


def _validate(pairs: list[Any], request: Request, names: dict[SwitchId, Hashable]) -> Tree:
    """The tree that the function's edges make. Raises ValueError if they make none that serves the request.

    Edges may point either way. Branches with no receiver are trimmed.
    """
    switches = {name: switch for switch, name in names.items()}
    simple = simple_graph(request.topology)
    edges = set()
    for pair in pairs:
        try:
            a, b = sorted(switches[end] for end in islice(pair, 2))
            simple[a][b]  # raises KeyError if they have no link
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"{pair!r:.80}, which is not an edge of the graph") from None
        edges.add((a, b))
    tree = orient(request.root, edges, request.topology)
    if missing := [egress for egress in sorted(request.egresses) if egress not in tree]:
        raise ValueError(f"a tree that does not reach {names[missing[0]]!r}")
    if len(edges) > len(tree.uplinks):
        raise ValueError("edges that form a cycle, or are not connected to the root")
    return tree.serving(request.egresses)


def _describe(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if "importlib" not in frame.filename]
    place = f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""
    return f"{type(error).__name__}: {error!s:.300}{place}"
