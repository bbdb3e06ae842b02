"""The steps of `drain` and `undrain`: check, store, and wait."""

from collections.abc import Iterator
from http import HTTPStatus
from itertools import islice
from typing import NamedTuple

from mcastd.api.server import RequestError
from mcastd.controller.alarms.planes import plane_obstacle
from mcastd.controller.queries import Queries
from mcastd.controller.stored import Stored
from mcastd.diagnostics.other_colour import keeping_other_colour
from mcastd.diagnostics.procedures import Procedure, in_steps, until
from mcastd.diagnostics.targets import Target, receivers
from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.forecast import Forecast
from mcastd.engine.streams import Leg
from mcastd.fabric.link_table import Drain
from mcastd.model.ports import SwitchId
from mcastd.model.streams import DRAIN_TIME
from mcastd.model.topology import Link
from mcastd.model.words import some
from mcastd.views.exposure import viewers_of
from mcastd.views.losses import newly_relied_on
from mcastd.views.values import Row

_TIMEOUT = 60.0
_NAMED = 4  # of the streams that are left on a link


class DrainOutcome(NamedTuple):
    moved: int  # the streams that leave the target
    ended: int  # those among them that lose a red or blue leg, for some viewers or for all


def check(queries: Queries, target: Target) -> Procedure[DrainOutcome]:
    """Return what will become of the streams. Raise RequestError if some receiver would be cut off."""
    forecasts = queries.forecasts()
    if target.transit and target.switch is not None:
        forecast = yield from in_steps(forecasts.drain_of_transit(target.switch))
    else:
        forecast = yield from in_steps(forecasts.drain(target.links))
    links = set(_directions(target))
    problems = []
    moved = set()
    ended = set()
    for leg in (leg for demand in forecast.before.demands.values() for leg in demand.legs):
        yield 0
        if not leg.ended and _must_leave(forecast.before.active_tree(leg), target, links):
            moved.add(leg.stream)
            if _ended_egresses(queries, forecast, leg, target):
                ended.add(leg.stream)
            if problem := _problem(queries, forecast, leg, target, links):
                problems.append(f"{queries.name_stream(leg.stream)} {problem}")
    if problems:
        problems = list(dict.fromkeys(problems))
        raise RequestError(HTTPStatus.CONFLICT, f"cannot drain {target.name}: {some(problems, '; ')}")
    return DrainOutcome(len(moved), len(ended))


def answer(target: Target, changed: bool, outcome: DrainOutcome, kept: list[str]) -> Row:
    asked = {"target": target.name, "transit": target.transit, "plane": target.plane}
    return {"changed": changed, **asked, **outcome._asdict(), "kept": kept}


def with_drain(stored: Stored, target: Target) -> Stored:
    """Return the stored state with one more drain.

    A drain of a whole switch replaces one of its transit, and is not replaced by it.
    """
    drains = stored.drains | target.rows
    needless = {row for row in drains if row.transit and Drain(row.switch, None) in drains}
    return stored._replace(drains=drains - needless)


def without_drain(queries: Queries, stored: Stored, target: Target) -> Stored:
    """Return the stored state without a target's drains. A link may have been drained from either of its ends."""
    reasons = {row for link in target.links for row in queries.drains_on(link)}
    rows = target.rows | ({row for row in reasons if row.port} if target.switch is None else set())
    if target.switch is None and not target.plane and (switches := reasons - rows):
        name = queries.switch_name(min(row.switch for row in switches))
        raise RequestError(HTTPStatus.CONFLICT, f"{target.name} is drained with its switch; undrain {name}")
    rows |= {Drain(switch, None, transit=True) for switch in target.switches}
    return stored._replace(drains=stored.drains - rows)


def emptied(queries: Queries, target: Target) -> Procedure[list[str]]:
    """Wait until nothing crosses the target. Return the links that are kept, being the only way to what is behind."""

    def crossing() -> list[Leg]:
        if target.transit:
            return list(islice(_passing_through(queries, target), _NAMED))
        unused = [link for link in target.links if link not in queries.topology.weights]
        directions = [direction for link in unused for direction in (link, link.reverse())]
        return [leg for direction in directions for leg in islice(queries.engine.legs_on(direction), _NAMED)]

    if not (yield from until(lambda: queries.unicast_is_settled and not crossing(), _TIMEOUT)):
        left = some(list(dict.fromkeys(queries.name_stream(leg.stream) for leg in crossing()))) or "unicast"
        advice = "it stays drained, and that traffic will move as soon as it can"
        raise RequestError(HTTPStatus.CONFLICT, f"{target.name} still carries {left} after {_TIMEOUT:g} s; {advice}")
    yield DRAIN_TIME
    kept = [] if target.transit else [link for link in target.links if link in queries.topology.weights]
    return list(map(queries.link_name, kept))


def returned(queries: Queries) -> Procedure[bool]:
    """Wait until what has been undrained is in use again."""
    return until(lambda: queries.unicast_is_settled, _TIMEOUT)


def _directions(target: Target) -> list[Link]:
    """Return the directions that streams must leave. For a drain of transit, those are the ones out of the switch."""
    both = [direction for link in target.links for direction in (link, link.reverse())]
    return [direction for direction in both if direction.tail == target.switch] if target.transit else both


def _must_leave(tree: Tree, target: Target, links: set[Link]) -> bool:
    if tree.root == target.switch or tree.root in target.switches:
        return bool(tree.egresses) and not target.transit
    return not links.isdisjoint(tree.links)


def _passing_through(queries: Queries, target: Target) -> Iterator[Leg]:
    """Yield the leg of each tree, in any role, that passes through the switch though it has another way."""
    for link in _directions(target):
        yield from (leg for leg in queries.engine.legs_on(link) if link in queries.engine.closed(leg))


def _problem(queries: Queries, forecast: Forecast, leg: Leg, target: Target, links: set[Link]) -> str | None:
    """Say what keeps a leg from leaving the target, if anything does."""
    before = forecast.before.active_tree(leg)
    if any(switch in before for switch in queries.topology.disconnected) or forecast.before.unresolved(leg).outputs:
        return "can't move, since it crosses a switch that is not connected"
    if leg.root in target.switches:
        lost = before.egresses
    elif _must_leave(forecast.after.active_tree(leg), target, links):
        other = forecast.after.rerouted(leg)
        lost = frozenset(s for s in before.egresses if s not in other.egresses or links.intersection(other.path_to(s)))
    else:
        lost = frozenset(s for s in before.egresses if newly_relied_on(queries, forecast, leg.demand, s))
    if ended := _ended_egresses(queries, forecast, leg, target):
        lost = (lost | ended) - (ended & _unharmed(queries, forecast, leg, target))
    if names := receivers(queries, leg.stream, lost):
        return f"would not reach {some(names)}, since {_cause(queries, forecast, leg, target, lost)}"
    return None


def _ended_egresses(queries: Queries, forecast: Forecast, leg: Leg, target: Target) -> frozenset[SwitchId]:
    """Return the egresses that a red or blue leg will stop serving, since it must keep to its plane."""
    if leg.colour is None or not queries.topology.has_planes:
        return frozenset()
    egresses = forecast.before.active_tree(leg).egresses
    return egresses if leg.root in target.switches else egresses - forecast.after.active_tree(leg).egresses


def _unharmed(queries: Queries, forecast: Forecast, leg: Leg, target: Target) -> set[SwitchId]:
    """Return the egresses that could do without a leg, since all of its viewers there would get the other colour."""
    kept = keeping_other_colour(queries, forecast, leg, target)
    by_egress = viewers_of(queries, forecast.before, leg)
    return {egress for egress, found in by_egress.items() if all(kept.issuperset(each.ports()) for each in found)}


def _cause(queries: Queries, forecast: Forecast, leg: Leg, target: Target, lost: frozenset[SwitchId]) -> str:
    if leg.root in target.switches:
        return f"its source is on {queries.switch_name(leg.root) if target.plane else 'that switch'}"
    if with_viewers := lost & target.switches:
        return f"{queries.switch_name(min(with_viewers)) if target.plane else 'that switch'} has viewers"
    topology = forecast.after.topology
    if any(plane_obstacle(queries, topology, leg, egress) for egress in lost):
        return "its plane has no other path, and those viewers may not get the other leg"
    topology = topology.open_to(leg.colour)
    drained = topology.no_transit - {leg.root}
    leaving = frozenset(link for link in topology.weights if link.tail in drained)
    if not grow(Tree(leg.root), lost, topology, Constraints(full=leaving)).egresses >= lost:
        return "there is no other path"
    return "no other path has enough free bandwidth" if leg.profile.bandwidth else "no other path is within max_delay"
