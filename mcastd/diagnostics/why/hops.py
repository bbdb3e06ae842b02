"""A stream's way to one port, with the rate that each switch counts just now."""

from collections.abc import Callable
from typing import NamedTuple

from mcastd.controller.queries import Queries
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.engine.algorithms.detour import Path
from mcastd.engine.algorithms.disjoint.problem import ROLES
from mcastd.engine.streams import Demand
from mcastd.forwarding.entries import Flow, Table
from mcastd.forwarding.owners import Branches, Delivery, Ingress
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link
from mcastd.southbound.codec.messages import NO_COUNTER
from mcastd.southbound.requests import Lookup
from mcastd.views.values import Row

_TIMEOUT = 2.0


class Hop(NamedTuple):
    role: str
    switch: SwitchId
    flow: Flow  # as it should be
    out_port: int | None


def paths_to(queries: Queries, demand: Demand, port: Port) -> list[list[Hop]]:
    """Return a path for each live tree that reaches the port's switch, once the stream's entries are all desired."""
    root = queries.entries.flows_of(Ingress(demand.stream))
    delivery = queries.entries.flows_of(Delivery(demand.stream, port.switch))
    if not (root and delivery):
        return []
    paths = []
    for leg in demand.legs:
        tree = queries.engine.active_tree(leg)
        if port.switch in tree.egresses or port.switch in queries.engine.unresolved(leg).behind:
            role = "active" if leg.colour is None else ROLES[leg.colour]
            links = tree.path_to(port.switch) if port.switch in tree else []
            tag = queries.engine.active_tag(leg)
            flows = (queries.entries.flows_of(Branches(tag)) if tag else {}) | root
            exits = {link.tail: link.tail_port for link in links}
            switches = [demand.root, *(link.head for link in links)]
            hops = [Hop(role, switch, flows[switch], exits.get(switch)) for switch in switches if switch in flows]
            paths.append([*hops, Hop(role, port.switch, delivery[port.switch], port.number)])
    return paths


def detours_to(queries: Queries, demand: Demand, port: Port) -> dict[Link, Path]:
    """Return the detours that a stream is taking just now on its way to a port."""
    leg = demand.legs[0]
    in_use = queries.detours.in_use(leg)
    tree = queries.engine.active_tree(leg)
    links = tree.path_to(port.switch) if port.switch in tree else []
    return {link: in_use[link] for link in links if link in in_use}


def measure(queries: Queries, hops: list[Hop], window: float, clock: Callable[[], float]) -> Procedure[dict[Hop, Row]]:
    began = clock()
    first = yield from read(queries, hops)
    yield max(0.01, began + window - clock())
    seconds = clock() - began
    second = yield from read(queries, hops)
    return {hop: _row(queries, hop, first[hop], second[hop], seconds) for hop in hops}


def read(queries: Queries, hops: list[Hop]) -> Procedure[dict[Hop, Lookup | None]]:
    lookups = {hop: queries.entries.look_up(hop.switch, hop.flow) for hop in hops}
    yield from until(lambda: all(lookup.done for lookup in lookups.values() if lookup), _TIMEOUT)
    return {hop: lookup if lookup and lookup.done else None for hop, lookup in lookups.items()}


def _row(queries: Queries, hop: Hop, first: Lookup | None, second: Lookup | None, seconds: float) -> Row:
    name = queries.port_name
    in_port, out_port = (
        None if n is None else name(Port(hop.switch, n)) for n in (hop.flow.match.in_port, hop.out_port)
    )
    row = {
        "role": hop.role,
        "switch": queries.switch_name(hop.switch),
        "table": Table(hop.flow.table).name.lower(),
        "in_port": in_port,
        "out_port": out_port,
        "entry": "unread",
        "loss": None,
        "rate_pps": None,
        "rate_bps": None,
    }
    if first and second and not second.found:
        return row | {"entry": "missing"}
    if first and second and second.found:
        # A join or a leave may have changed the entry meanwhile.
        sound = second.found.flow in (hop.flow, queries.entries.desired(hop.switch, hop.flow))
        _, packets, octets = second.found
        if packets == NO_COUNTER or (first.found and first.found.packets > packets):  # or it was reset
            return row if sound else row | {"entry": "altered"}
        if first.found:
            packets, octets = packets - first.found.packets, octets - first.found.octets
        rates = {"rate_pps": round(packets / seconds, 1), "rate_bps": round(8 * octets / seconds)}
        return row | {"entry": "ok" if sound else "altered"} | rates
    return row
