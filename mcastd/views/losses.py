"""Who would lose a stream by a forecast, and why, as JSON values.

A viewer that would be served only by way of something drained counts as lost, since that is about to be switched off.
"""

from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from mcastd.controller.alarms.planes import plane_obstacles
from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.forecast import Forecast
from mcastd.engine.queries import EngineQueries
from mcastd.engine.streams import Demand
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link
from mcastd.model.words import some
from mcastd.views.values import Row


class Loss(NamedTuple):
    cause: str
    reason: str


def served(queries: Queries, engine: EngineQueries, demand: Demand) -> set[Port]:
    """Return the ports that get a stream in this state of the engine."""
    viewers = queries.viewers(demand.stream)
    ports: set[Port] = set()
    for switch in engine.reached(demand):
        numbers = viewers.get(switch, frozenset())
        if demand.profile.may_refuse:
            numbers = numbers & engine.admitted(demand, switch)
        ports.update(Port(switch, number) for number in numbers)
    return ports


def losses(queries: Queries, forecast: Forecast, demand: Demand, failed: Container[SwitchId]) -> dict[Port, Loss]:
    """Return the ports that get a stream now and then would not. `failed` holds the switches that fail."""
    still_served = served(queries, forecast.after, demand)
    refused = forecast.after.refused(demand)
    found = {}
    for port in served(queries, forecast.before, demand):
        if demand.root in failed:
            found[port] = Loss("switch-down", f"the sender is on {queries.switch_name(demand.root)}")
        elif port.switch in failed:
            found[port] = Loss("switch-down", f"the viewer is on {queries.switch_name(port.switch)}")
        elif port in still_served:
            if drains := newly_relied_on(queries, forecast, demand, port.switch):
                found[port] = Loss("drained", f"the stream would depend on {some(drains)}, which is drained")
        elif refusal := refused.get(port.switch, {}).get(port.number):
            words = queries.explain(demand, refusal, forecast.after)
            found[port] = Loss(str(words["cause"]), str(words["reason"]))
        else:
            found[port] = _unreachable(queries, forecast.after, demand, port.switch)
    return found


def no_path(queries: Queries, egress: SwitchId) -> Loss:
    return Loss("no-path", f"no other path leads to {queries.switch_name(egress)}")


def explain_losses(queries: Queries, lost: Mapping[Port, Loss]) -> Row:
    """Return the `losses`, with a row for each reason, and every `reason` in one line."""
    receivers: dict[Loss, list[str]] = {}
    for port in sorted(lost):
        receivers.setdefault(lost[port], []).append(queries.describe(port))
    rows = [{**loss._asdict(), "receivers": names} for loss, names in receivers.items()]
    return {"reason": some([loss.reason for loss in receivers], "; ") or None, "losses": rows}


def newly_relied_on(queries: Queries, forecast: Forecast, demand: Demand, egress: SwitchId) -> list[str]:
    """Return the names of the drains that an egress would depend on, beyond any that it depends on now."""
    if not queries.drains:
        return []
    present = _drained_on_paths(queries, forecast.before, demand, egress)
    old = set[Link | SwitchId]().union(*present) if all(present) else set()
    new = [crossed - old for crossed in _drained_on_paths(queries, forecast.after, demand, egress)]
    if not all(new):
        return []
    return sorted({name for crossed in new for thing in crossed for name in _drain_names(queries, thing)})


def _drained_on_paths(
    queries: Queries, engine: EngineQueries, demand: Demand, egress: SwitchId
) -> list[set[Link | SwitchId]]:
    """Return, for each colour that reaches an egress, the drained links and switches that it passes through."""
    no_transit = engine.topology.no_transit - {demand.root}
    paths = [tree.path_to(egress) for tree in map(engine.active_tree, demand.legs) if egress in tree.egresses]
    return [{*filter(queries.is_drained, path), *no_transit.intersection(link.tail for link in path)} for path in paths]


def _drain_names(queries: Queries, thing: Link | SwitchId) -> Iterable[str]:
    if isinstance(thing, Link):
        return map(queries.drain_name, queries.drains_on(thing))
    return [queries.switch_name(thing)]


def _unreachable(queries: Queries, engine: EngineQueries, demand: Demand, egress: SwitchId) -> Loss:
    topology = engine.topology
    if obstacle := plane_obstacles(queries, topology, demand, egress):
        return Loss("no-path", obstacle.reason)
    if topology.disconnected and egress in grow(Tree(demand.root), [egress], topology.with_disconnected(())):
        names = some(sorted(map(queries.switch_name, topology.disconnected)))
        return Loss("disconnected", f"every other path needs a change on a switch that is not connected: {names}")
    return no_path(queries, egress)
