"""Streams with their trees and viewers, as JSON values."""

from collections.abc import Callable, Iterator

from mcastd.controller.controller import Controller
from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.disjoint.problem import ROLES
from mcastd.engine.route import Refusal, Route
from mcastd.model.addresses import format_mac
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream, Tag
from mcastd.views.order import in_order
from mcastd.views.pairs import paths
from mcastd.views.risks import coverage
from mcastd.views.values import Row, bits, identify, milliseconds


def streams(controller: Controller, now: float, test: Callable[[Stream], bool] | None = None) -> Iterator[Row | None]:
    for route in in_order(controller.engine.routes.by_stream, test):
        yield None if route is None else _stream(controller, route)


def state_of(controller: Controller, route: Route) -> str:
    if not route.wanted:
        return "idle"
    if any(refusals(route, switch) for switch in route.refusals):
        return "partial" if any(leg.admitted for leg in route.legs) else "refused"
    whole = controller.engine.routes.reached(route) >= route.wanted.keys()
    return "forwarding" if whole and not controller.streams.publisher.refusing(route) else "partial"


def _stream(controller: Controller, route: Route) -> Row:
    fabric, engine, stream, profile = controller.fabric, controller.engine, route.stream, route.profile
    backups = [tag for tag in route.backups if engine.routes.trees[tag].is_intact(engine.topology)]
    refusing = controller.streams.publisher.refusing(route)
    entry = controller.streams.sources.entries[stream]
    trees = [
        _tree(controller, "active" if k.colour is None else ROLES[k.colour], k.active) for k in route.legs if k.active
    ]
    if trees and route.lower_bound is not None:
        trees[0]["lower_bound"] = round(route.lower_bound, 9)
    crossed = {
        switch
        for leg in route.legs
        for switch in engine.topology.disconnected
        if switch in engine.routes.active_tree(leg)
    }
    return {
        **identify(stream),
        "root": fabric.names[route.root],
        "port": fabric.port_name(entry.port),
        "mac": format_mac(entry.mac),
        "routing": profile.routing,
        "pinned": profile.pinned,
        "protection": profile.protection,
        "bandwidth_bps": profile.bandwidth or None,
        "priority": profile.priority,
        "max_delay_ms": milliseconds(profile.max_delay),
        "policed": controller.streams.policers.meter(route) is not None,
        "rate_bps": bits(route.rate),
        "coverage": coverage(controller, route),
        "state": state_of(controller, route),
        "refused_by": [fabric.names[switch] for switch in sorted(refusing)],
        "disconnected": [fabric.names[switch] for switch in sorted(crossed)],
        "paired_with": identify(route.twin.stream) if route.twin and not route.other_copy else None,
        "egresses": list(_egresses(controller, route)),
        "trees": trees + [_tree(controller, "backup", tag) for tag in backups],
    }


def refusals(route: Route, egress: SwitchId) -> dict[int, Refusal]:
    """A port that gets either colour is not refused."""
    served = {number for leg in route.legs for number in leg.admitted.get(egress, ())}
    return {n: why for leg in route.legs[::-1] for n, why in leg.refusals.get(egress, {}).items() if n not in served}


def _egresses(controller: Controller, route: Route) -> Iterator[Row]:
    fabric, trees = controller.fabric, [controller.engine.routes.active_tree(leg) for leg in route.legs]
    constraints = Constraints(max_delay=route.profile.max_delay, delays=controller.engine.conditions.delays)
    arrivals, both = [(tree.egresses, constraints.arrivals(tree)) for tree in trees], paths(controller, route)
    for switch, numbers in sorted(controller.streams.audience.outputs(route.stream).items()):
        delays = [times[switch] for egresses, times in arrivals if switch in egresses]
        at_root = switch == route.root and route.other_copy is not None
        protected = at_root or (switch in both and all(path["protected"] for path in both[switch]))
        yield {
            "switch": fabric.names[switch],
            "ports": [fabric.port_name(Port(switch, number)) for number in sorted(numbers)],
            "reached": bool(delays),
            "delay_ms": milliseconds(max(delays, default=None)),
            "late": max(delays, default=0) > constraints.deadline,
            "protected": None if route.colour is None else protected,
            "paths": both.get(switch, []),
            "refused": [
                {"port": fabric.port_name(Port(switch, number)), **controller.admissions.explain(route, refusal)}
                for number, refusal in sorted(refusals(route, switch).items())
            ],
        }


def _tree(controller: Controller, role: str, tag: Tag) -> Row:
    fabric, tree, weights = controller.fabric, controller.engine.routes.trees[tag], controller.engine.topology.weights
    return {
        "role": role,
        "cost": round(sum(weights.get(link) or fabric.weight(link) for link in tree.links), 9),
        "links": [[fabric.names[link.tail], fabric.names[link.head]] for link in tree.links],
        "ports": [fabric.port_name(link.ends()[0]) for link in tree.links],
        "tag": format_mac(tag),
    }
