"""Which viewers would not miss a leg, since they would go on getting the other colour."""

from mcastd.controller.queries import Queries
from mcastd.diagnostics.targets import Target
from mcastd.engine.forecast import Forecast
from mcastd.engine.streams import Leg
from mcastd.model.ports import Port, SwitchId
from mcastd.views.exposure import viewers_of


def keeping_other_colour(queries: Queries, forecast: Forecast, leg: Leg, target: Target) -> set[Port]:
    """Return the viewers of a leg that would get its twin without the target, and without anything that is drained."""
    if leg.twin is None:
        return set()
    safe = _safe_egresses(queries, forecast, leg.twin, target)
    ports: set[Port] = set()
    for on_egress in viewers_of(queries, forecast.before, leg).values():
        for viewers in on_egress:
            if viewers.partners and safe.issuperset(viewers.partners):
                ports.update(viewers.ports())
    return ports


def _safe_egresses(queries: Queries, forecast: Forecast, leg: Leg, target: Target) -> set[SwitchId]:
    """Return the egresses at which every viewer of a leg would keep it."""
    if leg.root in target.switches or queries.health.is_silent(leg.stream):
        return set()
    tree = forecast.after.active_tree(leg)
    safe = set()
    for egress in forecast.after.dependable_egresses(leg) - target.switches:
        keeps_its_ports = forecast.before.served(leg, egress) <= forecast.after.served(leg, egress)
        if keeps_its_ports and not any(map(queries.is_drained, tree.path_to(egress))):
            safe.add(egress)
    return safe
