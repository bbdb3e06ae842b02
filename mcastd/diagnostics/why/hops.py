"""A stream's way to one port, with the rate that each switch counts just now."""

from collections.abc import Callable
from typing import NamedTuple

from mcastd.controller.controller import Controller
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.engine.algorithms.disjoint.problem import ROLES
from mcastd.engine.route import Route
from mcastd.forwarding.entries import Flow, Table
from mcastd.model.ports import Port, SwitchId
from mcastd.southbound.switches import Lookup
from mcastd.views.values import Row

WINDOW = 1.0  # OVS updates a flow's counters twice a second
_TIMEOUT = 2.0


class Hop(NamedTuple):
    role: str
    switch: SwitchId
    flow: Flow  # as it should be
    out_port: int | None


def paths_to(controller: Controller, route: Route, port: Port) -> list[list[Hop]]:
    """One for each live tree that reaches the port's switch. Empty until the stream's entries are all desired."""
    entries, stream, paths = controller.reconciler.flows_of, route.stream, []
    root, delivery = entries(stream), entries((stream, port.switch))
    for leg in route.legs if root and delivery else ():
        tree, role = controller.engine.routes.active_tree(leg), "active" if leg.colour is None else ROLES[leg.colour]
        if port.switch in tree.egresses or port.switch in leg.beyond:
            links = tree.path_to(port.switch) if port.switch in tree else []
            flows, exits = entries(leg.active) | root, {link.tail: link.tail_port for link in links}
            switches = [route.root, *(link.head for link in links)]
            hops = [Hop(role, switch, flows[switch], exits.get(switch)) for switch in switches if switch in flows]
            paths.append([*hops, Hop(role, port.switch, delivery[port.switch], port.number)])
    return paths


def measure(controller: Controller, hops: list[Hop], clock: Callable[[], float]) -> Procedure[dict[Hop, Row]]:
    began, first = clock(), (yield from _read(controller, hops))
    yield max(0.01, began + WINDOW - clock())
    seconds, second = clock() - began, (yield from _read(controller, hops))
    return {hop: _row(controller, hop, first[hop], second[hop], seconds) for hop in hops}


def _read(controller: Controller, hops: list[Hop]) -> Procedure[dict[Hop, Lookup | None]]:
    lookups = {hop: controller.switches.look_up(hop.switch, hop.flow) for hop in hops}
    yield from until(lambda: all(lookup.done for lookup in lookups.values() if lookup), _TIMEOUT)
    return {hop: lookup if lookup and lookup.done else None for hop, lookup in lookups.items()}


def _row(controller: Controller, hop: Hop, first: Lookup | None, second: Lookup | None, seconds: float) -> Row:
    name = controller.fabric.port_name
    in_port, out_port = (
        None if n is None else name(Port(hop.switch, n)) for n in (hop.flow.match.in_port, hop.out_port)
    )
    row = {
        "role": hop.role,
        "switch": controller.fabric.names[hop.switch],
        "table": Table(hop.flow.table).name.lower(),
        "in_port": in_port,
        "out_port": out_port,
        "entry": "unread",
        "rate_pps": None,
        "rate_bps": None,
    }
    if first and second and not second.found:
        return row | {"entry": "missing"}
    if first and second and second.found:
        # A join or a leave may have changed the entry meanwhile.
        sound = second.found.flow in (hop.flow, controller.reconciler.desired(hop.switch, hop.flow.key))
        _, packets, octets = second.found
        if first.found and first.found.packets <= packets:
            packets, octets = packets - first.found.packets, octets - first.found.octets
        rates = {"rate_pps": round(packets / seconds, 1), "rate_bps": round(8 * octets / seconds)}
        return row | {"entry": "ok" if sound else "altered"} | rates
    return row
