"""What each single failure would cost while no daemon runs, as JSON values.

Backups and repairs need the daemon, so only detours and a second colour count here.
"""

from collections.abc import Iterator
from typing import NamedTuple

from mcastd.controller.alarms.detours import why_no_detour, why_none_is_taken
from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.backups import risks as analysis
from mcastd.engine.algorithms.backups.detour_coverage import broken_links
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.streams import Demand, Leg
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link, SharedRisk
from mcastd.views.exposure import exposed
from mcastd.views.losses import Loss, explain_losses
from mcastd.views.order import in_order
from mcastd.views.risks import risks, worst_first
from mcastd.views.values import Row, identify, name_risk

_CAUSE = "no-detour"


class _Case(NamedTuple):
    """One failure, and one receiver of one stream, as rows name them."""

    kind: str
    failure: str
    source: str
    group: str
    vlan: int | None
    receiver: str


def risks_without_daemon(queries: Queries, now: float) -> Iterator[Row | None]:
    """Yield rows like those of `risks`. A single point is still one that a daemon could not mend either."""
    beyond_repair: dict[_Case, Loss] = {}
    for row in risks(queries, now):
        yield None
        if row is None or not row["single_point"]:
            continue
        for stream in row["streams"]:
            for loss in stream["losses"]:
                cases = (_case(row, stream, receiver) for receiver in loss["receivers"])
                beyond_repair |= dict.fromkeys(cases, Loss(loss["cause"], loss["reason"]))
            yield None
    rows: dict[tuple[Risk, bool], Row] = {}
    for demand in in_order(queries.engine.demands):
        yield None
        if demand is None:
            continue
        stream = identify(queries, demand.stream)
        for risk, lost in _losses(queries, demand).items():
            failure = name_risk(queries, risk)
            by_effect: dict[bool, dict[Port, Loss]] = {}
            for port, loss in lost.items():
                lasting = beyond_repair.get(_case(failure, stream, queries.describe(port)))
                by_effect.setdefault(lasting is not None, {})[port] = lasting or loss
            for is_single_point, ports in by_effect.items():
                empty = failure | {"single_point": is_single_point, "no_daemon": not is_single_point, "streams": []}
                receivers = {"receivers": list(map(queries.describe, sorted(ports)))}
                streams = rows.setdefault((risk, is_single_point), empty)["streams"]
                streams.append(stream | receivers | explain_losses(queries, ports))
    yield from sorted(rows.values(), key=worst_first)


def _case(failure: Row, stream: Row, receiver: str) -> _Case:
    return _Case(failure["kind"], failure["name"], stream["source"], stream["group"], stream["vlan"], receiver)


def _losses(queries: Queries, demand: Demand) -> dict[Risk, dict[Port, Loss]]:
    """Return the viewers that each failure would cut off."""
    leg = demand.legs[0]
    unreached = _unreached_egresses(queries, leg) if leg.takes_detours else {}
    found: dict[Risk, dict[Port, Loss]] = {}
    for risk, hit in exposed(queries, queries.engine, demand).items():
        for viewers in hit:
            if not leg.takes_detours:
                reason: str | None = why_none_is_taken(leg)
            elif isinstance(risk, SwitchId):
                reason = "no detour leads round a switch"
            else:
                reason = unreached[risk].get(viewers.egress)
            if reason and viewers.numbers:
                found.setdefault(risk, {}).update(dict.fromkeys(viewers.ports(), Loss(_CAUSE, reason)))
    return found


def _unreached_egresses(queries: Queries, leg: Leg) -> dict[Risk, dict[SwitchId, str]]:
    """Return, for each link and shared risk of a leg, the egresses that its detours would not reach, and why."""
    topology = queries.last_resort()
    tree = queries.engine.active_tree(leg)
    detours = queries.detours.open_to(leg)
    behind = analysis.behind(tree, topology)
    found: dict[Risk, dict[SwitchId, str]] = {}
    for risk in behind:
        if isinstance(risk, Link | SharedRisk):
            failed = {risk, risk.reverse()} if isinstance(risk, Link) else topology.risks[risk]
            found[risk] = {}
            for link in broken_links(tree, detours, failed):
                if link in detours:
                    reason = f"the detour round {queries.link_name(link.canonical())} has the same shared risk"
                else:
                    reason = why_no_detour(queries, leg, link)
                found[risk] |= dict.fromkeys(behind[link.canonical()], reason)
    return found
