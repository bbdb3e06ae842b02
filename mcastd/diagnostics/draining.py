"""The steps of `drain` and `undrain`: check, store, and wait."""

from http import HTTPStatus

from mcastd.api.server import RequestError
from mcastd.controller.controller import Controller
from mcastd.controller.stored import Stored
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.targets import Target, receivers
from mcastd.engine.algorithms.graft import repair
from mcastd.engine.forecast import Forecast
from mcastd.engine.route import Route
from mcastd.engine.routes import DRAIN_TIME
from mcastd.model.words import some
from mcastd.views.values import name_stream

_TIMEOUT = 60.0


def check(controller: Controller, target: Target) -> Procedure[int]:
    """Returns how many streams will move, unless some receiver would be cut off."""
    forecast, problems, moved = Forecast(controller.engine, target.links, target.switch, None), [], set()
    for route in forecast.touched():
        yield 0
        if route.ended:
            continue
        before = controller.engine.routes.active_tree(route)
        if route.stubs or not controller.engine.topology.disconnected.isdisjoint([before.root, *before.uplinks]):
            problems.append(f"{name_stream(route.stream)} can't move, since it crosses a switch that is not connected")
        elif lost := receivers(controller, route, before.egresses - forecast.fate(route).tree.egresses):
            why = _cause(controller, route, target)
            problems.append(f"{name_stream(route.stream)} would not reach {some(lost)}, since {why}")
        moved.add(route.stream)
    if problems:
        raise RequestError(HTTPStatus.CONFLICT, f"cannot drain {target.name}: {some(problems, '; ')}")
    return len(moved)


def with_drain(stored: Stored, target: Target) -> Stored:
    return stored._replace(drains=stored.drains | target.rows)


def without_drain(controller: Controller, stored: Stored, target: Target) -> Stored:
    """A link may have been drained from either of its ends."""
    reasons = {row for link in target.links for row in controller.drains.reasons(link)}
    rows = target.rows | ({row for row in reasons if row.port} if target.switch is None else set())
    if target.switch is None and (switches := reasons - rows):
        name = controller.fabric.names[min(row.switch for row in switches)]
        raise RequestError(HTTPStatus.CONFLICT, f"{target.name} is drained with its switch; undrain {name}")
    return stored._replace(drains=stored.drains - rows)


def emptied(controller: Controller, target: Target) -> Procedure[list[str]]:
    """Returns the links that are kept, because they are the only way to what is behind them."""
    routes, drains = controller.engine.routes, controller.drains

    def crossing() -> list[Route]:
        ways = [way for link in target.links if link in drains.spare for way in (link, link.reverse())]
        return [route for way in ways for route in list(routes.tags_on(way).values())[:4]]

    if not (yield from until(lambda: not (drains.busy or crossing()) and controller.bridge.is_confirmed, _TIMEOUT)):
        left = some(list(dict.fromkeys(name_stream(route.stream) for route in crossing()))) or "unicast"
        advice = "it stays drained, and they move when they can"
        raise RequestError(HTTPStatus.CONFLICT, f"{target.name} still carries {left} after {_TIMEOUT:g} s; {advice}")
    yield DRAIN_TIME
    return [controller.fabric.link_name(link) for link in target.links if link in controller.engine.topology.weights]


def returned(controller: Controller) -> Procedure[bool]:
    return until(lambda: not controller.drains.busy and controller.bridge.is_confirmed, _TIMEOUT)


def _cause(controller: Controller, route: Route, target: Target) -> str:
    before = controller.engine.routes.active_tree(route)
    if target.switch == route.root:
        return "its source is on that switch"
    if target.switch in before.egresses:
        return "that switch has viewers"
    if repair(before, controller.engine.topology.without_links(target.links)).egresses < before.egresses:
        return "there is no other path"
    return "no other path has room for it" if route.profile.bandwidth else "no other path is within max_delay"
