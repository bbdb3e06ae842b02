"""Saying, in words, how the fixed planes keep a leg from an egress. Alarms, `why` and forecasts all ask here."""

from typing import NamedTuple

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.graft import reachable
from mcastd.engine.streams import Demand, Leg
from mcastd.model.fabric_names import FabricNames
from mcastd.model.planes import PLANES, is_open_to
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Topology


class Obstacle(NamedTuple):
    """Both are clauses, with no capital and no full stop."""

    reason: str
    advice: str


def plane_obstacle(queries: FabricNames, topology: Topology, leg: Leg, egress: SwitchId) -> Obstacle | None:
    """Return why a leg has no path to an egress, if it has none outside the other colour's plane."""
    colour = leg.colour
    if colour is None or not topology.closed_to(colour):
        return None
    if reachable(leg.root, [egress], topology.open_to(colour)):
        return None
    own, other = PLANES[colour], PLANES[1 - colour]
    for switch, host in ((leg.root, "sender"), (egress, "viewer")):
        if not is_open_to(colour, queries.switch_plane(switch)):
            reason = f"the {host} of the {own} leg is on {queries.switch_name(switch)}, in the {other} plane"
            return Obstacle(reason, f"move the {host} to a switch that is {own} or in no plane")
    with_drained = topology.with_links((link, 1) for link in queries.drained_links)
    if queries.drained_links and reachable(leg.root, [egress], with_drained.open_to(colour)):
        return Obstacle(f"the way through the {own} plane is drained", "undrain it when the work is done")
    reason = f"the {own} plane has no path to {queries.switch_name(egress)}, and the {other} plane is closed to its leg"
    return Obstacle(reason, f"mend or add a link in the {own} plane")


def plane_obstacles(queries: Queries, topology: Topology, demand: Demand, egress: SwitchId) -> Obstacle | None:
    """Return what keeps a whole stream from an egress, if the planes keep each of its legs away."""
    found = [obstacle for leg in demand.legs if (obstacle := plane_obstacle(queries, topology, leg, egress))]
    if len(found) < len(demand.legs):
        return None
    return Obstacle("; and ".join(each.reason for each in found), ", or ".join(each.advice for each in found))
