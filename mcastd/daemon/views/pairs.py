"""What each receiver's two paths share, as JSON values."""

from typing import Any

from mcastd.daemon.control.controller import Controller
from mcastd.daemon.views.values import milliseconds, name_risk
from mcastd.engine.dual.verdicts import verdicts
from mcastd.engine.route import Route
from mcastd.model.ports import SwitchId


def paths(controller: Controller, route: Route) -> dict[SwitchId, list[dict[str, Any]]]:
    """For each egress, a row for each egress of the other colour that its viewers may also use."""
    found: dict[SwitchId, list[dict[str, Any]]] = {}
    engine, names = controller.engine, controller.fabric.names
    for verdict in verdicts(engine.pairs.judge(route, engine.topology)) if route.twin else ():
        row = {
            "red": names[verdict.couple[0]],
            "blue": names[verdict.couple[1]],
            "delay_ms": [milliseconds(delay) for delay in verdict.delays],
            "skewed": verdict.skewed,
            "shared": [
                name_risk(controller.fabric, risk) | {"avoidable": avoidable}
                for risk, avoidable in verdict.shared.items()
            ],
            "protected": verdict.protected,
        }
        found.setdefault(verdict.couple[route.colour or 0], []).append(row)
    return found
