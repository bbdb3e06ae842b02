"""What each receiver's two paths share, as JSON values."""

from typing import Any

from mcastd.controller.controller import Controller
from mcastd.engine.algorithms.disjoint.outcomes import outcomes
from mcastd.engine.route import Route
from mcastd.model.ports import SwitchId
from mcastd.views.values import milliseconds, name_risk


def paths(controller: Controller, route: Route) -> dict[SwitchId, list[dict[str, Any]]]:
    """For each egress, a row for each egress of the other colour that its viewers may also use."""
    found: dict[SwitchId, list[dict[str, Any]]] = {}
    engine, names = controller.engine, controller.fabric.names
    for outcome in outcomes(engine.pairs.judge(route, engine.topology)) if route.twin else ():
        row = {
            "red": names[outcome.couple[0]],
            "blue": names[outcome.couple[1]],
            "delay_ms": [milliseconds(delay) for delay in outcome.delays],
            "skewed": outcome.skewed,
            "shared": [
                name_risk(controller.fabric, risk) | {"avoidable": avoidable}
                for risk, avoidable in outcome.shared.items()
            ],
            "protected": outcome.protected,
        }
        found.setdefault(outcome.couple[route.colour or 0], []).append(row)
    return found
