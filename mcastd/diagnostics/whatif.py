"""What the failure of a link or a switch would do to streams and load."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.procedures import Procedure
from mcastd.diagnostics.targets import Target, receivers
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.forecast import Fate, Forecast, Outage
from mcastd.engine.streams import Demand, Leg
from mcastd.model.ports import SwitchId
from mcastd.views.values import Row, bits, identify


def whatif(queries: Queries, target: Target) -> Procedure[Row]:
    forecast = queries.engine.forecast(Outage(target.links, target.switch, queries.last_resort()))
    fates: dict[Leg, Fate] = {}
    streams = []
    for leg in forecast.touched():
        if not leg.ended:
            fates[leg] = forecast.fate(leg)
        yield 0
    for stream in dict.fromkeys(leg.stream for leg in fates):
        if demand := queries.engine.demands.get(stream):
            streams.append(_stream(queries, demand, fates))
        yield 0
    links = list(_links(queries, target, forecast))
    harmless = not any(row["cut_off"] for row in streams) and not any(row["overloaded"] for row in links)
    return {"target": target.name, "harmless": harmless, "streams": streams, "links": links}


def _stream(queries: Queries, demand: Demand, fates: dict[Leg, Fate]) -> Row:
    first = demand.legs[0]
    trees = [fates[leg].tree if leg in fates else queries.engine.active_tree(leg) for leg in demand.legs]
    still_reached = frozenset().union(*(tree.egresses for tree in trees))
    cut_off = receivers(queries, demand.stream, queries.engine.reached(demand) - still_reached)
    if cut_off:
        outcome = "partial" if still_reached else "lost"
    elif first.sibling and _keep_one_colour(queries, demand, trees):
        outcome = "twin"
    else:
        outcome = "backup" if first in fates and fates[first].by_backup else "repair"
    links = [[queries.switch_name(link.tail), queries.switch_name(link.head)] for tree in trees for link in tree.links]
    return {**identify(demand.stream), "outcome": outcome, "cut_off": cut_off, "links": links}


def _keep_one_colour(queries: Queries, demand: Demand, new_trees: list[Tree]) -> bool:
    """Return whether each egress has a path that stays as it is."""
    kept = set[SwitchId]()
    for leg, new in zip(demand.legs, new_trees, strict=True):
        old = queries.engine.active_tree(leg)
        kept.update(switch for switch in old.egresses & new.egresses if old.path_to(switch) == new.path_to(switch))
    return kept == queries.engine.reached(demand)


def _links(queries: Queries, target: Target, forecast: Forecast) -> Iterator[Row]:
    """Yield the links whose load would change. Other traffic than streams is taken to stay where it is."""
    for link in sorted({way.canonical() for way, shift in forecast.shifts.items() if shift} - set(target.links)):
        both, capacity = (link, link.reverse()), queries.engine.capacity(link)
        loads = [queries.loads(end)[1] or 0 for end in link.ends()]
        after = [max(0, load + forecast.shifts[way]) for load, way in zip(loads, both, strict=True)]
        yield {
            **queries.link_ends(link),
            "capacity_bps": bits(capacity),
            "load_bps": list(map(bits, loads)),
            "after_bps": list(map(bits, after)),
            "overloaded": any(new > max(old, capacity) for old, new in zip(loads, after, strict=True)),
        }
