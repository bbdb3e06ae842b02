"""The steps of `drain` and `undrain`: check, store, and wait."""

from http import HTTPStatus
from itertools import islice

from mcastd.api.server import RequestError
from mcastd.controller.queries import Queries
from mcastd.controller.stored import Stored
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.targets import Target, receivers
from mcastd.engine.algorithms.graft import repair
from mcastd.engine.forecast import Outage
from mcastd.engine.streams import Leg
from mcastd.model.streams import DRAIN_TIME
from mcastd.model.words import some
from mcastd.views.values import name_stream

_TIMEOUT = 60.0
_NAMED = 4  # of the streams that are left on a link


def check(queries: Queries, target: Target) -> Procedure[int]:
    """Return how many streams will move. Raise RequestError if some receiver would be cut off."""
    forecast = queries.engine.forecast(Outage(target.links, target.switch, last_resort=None))
    problems = []
    moved = set()
    for leg in forecast.touched():
        yield 0
        if leg.ended:
            continue
        name = name_stream(leg.stream)
        before = queries.engine.active_tree(leg)
        crosses_disconnected = any(switch in before for switch in queries.topology.disconnected)
        if crosses_disconnected or queries.engine.unresolved(leg).outputs:
            problems.append(f"{name} can't move, since it crosses a switch that is not connected")
        elif lost := receivers(queries, leg.stream, before.egresses - forecast.fate(leg).tree.egresses):
            problems.append(f"{name} would not reach {some(lost)}, since {_cause(queries, leg, target)}")
        moved.add(leg.stream)
    if problems:
        raise RequestError(HTTPStatus.CONFLICT, f"cannot drain {target.name}: {some(problems, '; ')}")
    return len(moved)


def with_drain(stored: Stored, target: Target) -> Stored:
    return stored._replace(drains=stored.drains | target.rows)


def without_drain(queries: Queries, stored: Stored, target: Target) -> Stored:
    """A link may have been drained from either of its ends."""
    reasons = {row for link in target.links for row in queries.drains_on(link)}
    rows = target.rows | ({row for row in reasons if row.port} if target.switch is None else set())
    if target.switch is None and (switches := reasons - rows):
        name = queries.switch_name(min(row.switch for row in switches))
        raise RequestError(HTTPStatus.CONFLICT, f"{target.name} is drained with its switch; undrain {name}")
    return stored._replace(drains=stored.drains - rows)


def emptied(queries: Queries, target: Target) -> Procedure[list[str]]:
    """Wait until nothing crosses the target. Return the links that are kept, being the only way to what is behind."""

    def crossing() -> list[Leg]:
        unused = [link for link in target.links if link not in queries.topology.weights]
        directions = [direction for link in unused for direction in (link, link.reverse())]
        return [leg for direction in directions for leg in islice(queries.engine.legs_on(direction), _NAMED)]

    if not (yield from until(lambda: queries.unicast_is_settled and not crossing(), _TIMEOUT)):
        left = some(list(dict.fromkeys(name_stream(leg.stream) for leg in crossing()))) or "unicast"
        advice = "it stays drained, and they move when they can"
        raise RequestError(HTTPStatus.CONFLICT, f"{target.name} still carries {left} after {_TIMEOUT:g} s; {advice}")
    yield DRAIN_TIME
    return [queries.link_name(link) for link in target.links if link in queries.topology.weights]


def returned(queries: Queries) -> Procedure[bool]:
    """Wait until what has been undrained is in use again."""
    return until(lambda: queries.unicast_is_settled, _TIMEOUT)


def _cause(queries: Queries, leg: Leg, target: Target) -> str:
    before = queries.engine.active_tree(leg)
    if target.switch == leg.root:
        return "its source is on that switch"
    if target.switch in before.egresses:
        return "that switch has viewers"
    if repair(before, queries.topology.without_links(target.links)).egresses < before.egresses:
        return "there is no other path"
    return "no other path has room for it" if leg.profile.bandwidth else "no other path is within max_delay"
