"""What the failure of a link, a switch or a plane would do to streams and load."""

from collections import Counter
from collections.abc import Iterator, Mapping, Set

from mcastd.controller.queries import Queries
from mcastd.diagnostics.other_colour import keeping_other_colour
from mcastd.diagnostics.procedures import Procedure, in_steps
from mcastd.diagnostics.targets import Target
from mcastd.engine.algorithms.backups.detour_coverage import broken_links
from mcastd.engine.algorithms.detour import Path
from mcastd.engine.forecast import Forecast
from mcastd.engine.queries import EngineQueries
from mcastd.engine.streams import Demand
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link
from mcastd.views.detours import detour_rows
from mcastd.views.losses import Loss, explain_losses, losses, served
from mcastd.views.values import Row, bits, identify


def whatif(queries: Queries, target: Target) -> Procedure[Row]:
    forecast = yield from in_steps(queries.forecasts().failure(target.links))
    failed = target.switches
    rooted = [demand for demand in forecast.before.demands.values() if demand.root in failed]
    shifts: Counter[Link] = Counter()  # of each direction's traffic, in bits a second
    dead_links = {direction for link in target.links for direction in (link, link.reverse())}
    streams = []
    for demand in sorted(dict.fromkeys(forecast.touched + rooted), key=lambda demand: -demand.profile.priority):
        yield 0
        old = _links_of(forecast.before, demand)
        new = _links_of(forecast.after, demand)
        for link in old | new:
            shifts[link] += (new[link] - old[link]) * demand.traffic
        lost = losses(queries, forecast, demand, failed)
        on_partner = set()
        if lost and target.plane and len(demand.legs) == 1:
            on_partner = lost.keys() & keeping_other_colour(queries, forecast, demand.legs[0], target)
            lost = {port: loss for port, loss in lost.items() if port not in on_partner}
        if lost or on_partner or old - new:
            detours = _detours_carrying(queries, demand, dead_links)
            row = _stream(queries, forecast, demand, lost, bool(on_partner), bool(detours))
            row["detours"] = detour_rows(queries, detours)
            row["changeover"] = _changeover(queries, forecast, demand, lost, failed) if lost else None
            streams.append(row)
    links = list(_links(queries, target, forecast, shifts))
    harmless = not any(row["cut_off"] for row in streams) and not any(row["overloaded"] for row in links)
    return {"target": target.name, "harmless": harmless, "streams": streams, "links": links}


def _links_of(engine: EngineQueries, demand: Demand) -> Counter[Link]:
    """Count the copies of a stream on each link."""
    return Counter(link for leg in demand.legs for link in engine.active_tree(leg).links)


def _detours_carrying(queries: Queries, demand: Demand, dead_links: Set[Link]) -> dict[Link, Path]:
    """Return the detours that a stream would take at once, if they would carry it to every viewer."""
    leg = demand.legs[0]
    detours = queries.detours.open_to(leg)
    if broken_links(queries.engine.active_tree(leg), detours, dead_links):
        return {}
    return {link: path for link, path in detours.items() if link in dead_links}


def _stream(
    queries: Queries,
    forecast: Forecast,
    demand: Demand,
    lost: Mapping[Port, Loss],
    needs_partner: bool,
    is_detoured: bool,
) -> Row:
    """`needs_partner` says that some viewers of a paired stream would be left with only its partner."""
    first = demand.legs[0]
    if lost:
        outcome = "partial" if served(queries, forecast.before, demand).difference(lost) else "lost"
    elif needs_partner or (first.sibling and _keeps_one_colour(forecast, demand)):
        outcome = "twin"
    elif first in forecast.failed_over and first not in forecast.repaired:
        outcome = "backup"
    else:
        outcome = "detour" if is_detoured else "repair"
    name = queries.switch_name
    return {
        **identify(queries, demand.stream),
        "outcome": outcome,
        "cut_off": list(map(queries.describe, sorted(lost))),
        **explain_losses(queries, lost),
        "links": [[name(link.tail), name(link.head)] for link in _links_of(forecast.after, demand).elements()],
    }


def _changeover(
    queries: Queries, forecast: Forecast, demand: Demand, lost: Mapping[Port, Loss], failed: Set[SwitchId]
) -> Row | None:
    """Describe how the other source of a stream's channel would take over, if it would."""
    change = queries.channels.changeover_from(demand.stream, forecast.after.topology, failed)
    if change is None or change.feed.source is None:
        return None
    present = served(queries, forecast.before, demand)
    cut_off = (lost.keys() - change.viewers) | (present & change.left_out)
    return {
        "to": "standby" if change.is_to_standby else "main",
        "source": format_address(change.feed.source),
        "receivers": list(map(queries.describe, sorted(present & change.viewers))),
        "cut_off": list(map(queries.describe, sorted(cut_off))),
        "needs_admission": demand.profile.may_refuse,
    }


def _keeps_one_colour(forecast: Forecast, demand: Demand) -> bool:
    """Return whether each egress has a path that stays as it is."""
    kept = set[SwitchId]()
    for leg in demand.legs:
        old = forecast.before.active_tree(leg)
        new = forecast.after.active_tree(leg)
        kept.update(switch for switch in old.egresses & new.egresses if old.path_to(switch) == new.path_to(switch))
    return kept == forecast.before.reached(demand)


def _links(queries: Queries, target: Target, forecast: Forecast, shifts: Counter[Link]) -> Iterator[Row]:
    """Yield the links whose load or reservations would change. Other traffic than streams is taken to stay put."""
    changed = [way for way in shifts if shifts[way] or forecast.before.reserved(way) != forecast.after.reserved(way)]
    for link in sorted({way.canonical() for way in changed} - set(target.links)):
        both = link, link.reverse()
        capacity = queries.engine.capacity(link)
        loads = [queries.loads(end)[1] or 0 for end in link.ends()]
        after = [max(0, load + shifts[way]) for load, way in zip(loads, both, strict=True)]
        yield {
            **queries.link_ends(link),
            "capacity_bps": bits(capacity),
            "load_bps": list(map(bits, loads)),
            "after_bps": list(map(bits, after)),
            "reserved_bps": list(map(forecast.before.reserved, both)),
            "reserved_after_bps": list(map(forecast.after.reserved, both)),
            "overloaded": any(new > max(old, capacity) for old, new in zip(loads, after, strict=True)),
        }
