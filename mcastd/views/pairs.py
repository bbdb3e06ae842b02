"""What each receiver's two paths share, as JSON values."""

from typing import Any

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.disjoint.outcomes import outcomes
from mcastd.engine.streams import Demand
from mcastd.model.ports import SwitchId
from mcastd.views.values import milliseconds, name_risk


def paths(queries: Queries, demand: Demand) -> dict[SwitchId, list[dict[str, Any]]]:
    """Return, for each egress, a row for each egress of the other colour that its viewers may also use."""
    found: dict[SwitchId, list[dict[str, Any]]] = {}
    leg = demand.legs[0]
    if leg.twin is None:
        return found
    red, blue = (queries.health.dead_egresses(each) for each in ((leg.twin, leg) if leg.colour else (leg, leg.twin)))
    for outcome in outcomes(queries.engine.judge_pair(leg)):
        is_alive = outcome.couple[0] not in red and outcome.couple[1] not in blue
        row = {
            "red": queries.switch_name(outcome.couple[0]),
            "blue": queries.switch_name(outcome.couple[1]),
            "delay_ms": [milliseconds(delay) for delay in outcome.delays],
            "skewed": outcome.skewed,
            "shared": [
                name_risk(queries, risk) | {"avoidable": avoidable} for risk, avoidable in outcome.shared.items()
            ],
            "protected": outcome.protected and is_alive,
        }
        found.setdefault(outcome.couple[leg.colour or 0], []).append(row)
    return found
