"""What the failure of a link or a switch would do to streams and load."""

from collections.abc import Iterator

from mcastd.controller.controller import Controller
from mcastd.diagnostics.procedures import Procedure
from mcastd.diagnostics.targets import Target, receivers
from mcastd.engine.forecast import Fate, Forecast
from mcastd.engine.route import Route
from mcastd.views.values import Row, bits, identify


def whatif(controller: Controller, target: Target) -> Procedure[Row]:
    forecast = Forecast(controller.engine, target.links, target.switch, controller.failures.whole_topology())
    fates: dict[Route, Fate] = {}
    streams = []
    for route in forecast.touched():
        if not route.ended:
            fates[route] = forecast.fate(route)
        yield 0
    for stream in dict.fromkeys(route.stream for route in fates):
        if lead := controller.engine.routes.by_stream.get(stream):
            streams.append(_stream(controller, lead, fates))
        yield 0
    links = list(_links(controller, target, forecast))
    harmless = not any(row["cut_off"] for row in streams) and not any(row["overloaded"] for row in links)
    return {"target": target.name, "harmless": harmless, "streams": streams, "links": links}


def _stream(controller: Controller, route: Route, fates: dict[Route, Fate]) -> Row:
    routes, names = controller.engine.routes, controller.fabric.names
    trees = [fates[leg].tree if leg in fates else routes.active_tree(leg) for leg in route.legs]
    before, after = routes.reached(route), frozenset().union(*(tree.egresses for tree in trees))
    cut_off = receivers(controller, route, before - after)
    if cut_off:
        outcome = "partial" if after else "lost"
    elif route.other_copy and _keep_one_colour(controller, route, fates):
        outcome = "twin"
    else:
        outcome = "backup" if route in fates and fates[route].by_backup else "repair"
    links = [[names[link.tail], names[link.head]] for tree in trees for link in tree.links]
    return {**identify(route.stream), "outcome": outcome, "cut_off": cut_off, "links": links}


def _keep_one_colour(controller: Controller, route: Route, fates: dict[Route, Fate]) -> bool:
    """Whether each egress has a path that stays as it is."""
    routes, kept = controller.engine.routes, set[int]()
    for leg in route.legs:
        old = routes.active_tree(leg)
        new = fates[leg].tree if leg in fates else old
        kept.update(switch for switch in old.egresses & new.egresses if old.path_to(switch) == new.path_to(switch))
    return kept == routes.reached(route)


def _links(controller: Controller, target: Target, forecast: Forecast) -> Iterator[Row]:
    """Those whose load would change. Other traffic than streams is taken to stay where it is."""
    for link in sorted({way.canonical() for way, shift in forecast.shifts.items() if shift} - set(target.links)):
        both, capacity = (link, link.reverse()), controller.engine.routes.ledger.capacity(link)
        loads = [controller.measurements.loads(end)[1] or 0 for end in link.ends()]
        after = [max(0, load + forecast.shifts[way]) for load, way in zip(loads, both, strict=True)]
        yield {
            **controller.fabric.ends(link),
            "capacity_bps": bits(capacity),
            "load_bps": list(map(bits, loads)),
            "after_bps": list(map(bits, after)),
            "overloaded": any(new > max(old, capacity) for old, new in zip(loads, after, strict=True)),
        }
