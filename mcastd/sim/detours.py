"""The detours that a planned tree would take, by the daemon's rules."""

from functools import partial
from math import inf

from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.detour import Path, way_round
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link, Topology


def plan_detours(tree: Tree, topology: Topology, constraints: Constraints) -> dict[Link, Path]:
    """Return the detour round each link of a tree, where there is one with free bandwidth that is quick enough."""
    detours = {link: path for link in tree.links if (path := _best(link, tree, topology, constraints))}
    if constraints.max_delay == inf:
        return detours
    slack = _slack(tree, constraints)
    return {link: path for link, path in detours.items() if _extra_delay(link, path, constraints) <= slack[link]}


def _best(link: Link, tree: Tree, topology: Topology, constraints: Constraints) -> Path | None:
    """Return the lightest way round that has free bandwidth. It avoids the link's shared risks if it can."""
    has_bandwidth = partial(_has_bandwidth, link, tree, constraints)
    risky = frozenset[Link]().union(*(topology.risks[risk] for risk in topology.risks_on(link)))
    apart = way_round(link, topology, lambda hop: hop not in risky and has_bandwidth(hop))
    return apart or way_round(link, topology, has_bandwidth)


def _has_bandwidth(link: Link, tree: Tree, constraints: Constraints, hop: Link) -> bool:
    """Return whether a hop can take all that is reserved on the link, beside what is reserved on it already."""
    loads = constraints.loads
    if not constraints.rate or hop not in loads:
        return True
    displaced = constraints.rate + (loads[link].others if link in loads else 0)
    own = constraints.rate if tree.uplinks.get(hop.head) == hop else 0
    return loads[hop].others + own + displaced <= loads[hop].capacity


def _extra_delay(link: Link, path: Path, constraints: Constraints) -> float:
    delays = constraints.delays
    return sum(delays.get(hop, inf) for hop in path) - delays[link]


def _slack(tree: Tree, constraints: Constraints) -> dict[Link, float]:
    """Return how much longer each link may take before a receiver behind it is late."""
    arrivals = constraints.arrivals(tree)
    slack: dict[Link, float] = {}
    for egress in tree.egresses:
        spare = constraints.deadline - arrivals[egress]
        for link in tree.path_to(egress):
            slack[link] = min(slack.get(link, spare), spare)
    return slack
