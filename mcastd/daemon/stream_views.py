"""Streams with their trees and viewers, as JSON values."""

from collections.abc import Iterator
from math import inf
from typing import Any, TypeAlias

from mcastd.daemon.controller import Controller
from mcastd.daemon.quantities import bits, milliseconds
from mcastd.daemon.risk_views import coverage, identify
from mcastd.engine.route import Route
from mcastd.engine.terms import Terms
from mcastd.model.addresses import format_mac
from mcastd.model.ports import Port
from mcastd.model.streams import Tag

Row: TypeAlias = dict[str, Any]


def streams(controller: Controller, now: float) -> Iterator[Row]:
    routes = controller.engine.routes.by_stream
    for stream in sorted(routes, key=lambda stream: (stream.group, stream.source)):
        if route := routes.get(stream):
            yield _stream(controller, route)


def _stream(controller: Controller, route: Route) -> Row:
    fabric, engine, stream, profile = controller.fabric, controller.engine, route.stream, route.profile
    active = engine.routes.active_tree(route)
    backups = [tag for tag in route.backups if engine.routes.trees[tag].is_intact(engine.topology)]
    refusing = controller.streams.publisher.refusing(route)
    entry = controller.streams.sources.entries[stream]
    trees = [] if route.active is None else [_tree(controller, "active", route.active)]
    if trees and route.lower_bound is not None:
        trees[0]["lower_bound"] = round(route.lower_bound, 9)
    whole = active.egresses >= route.wanted.keys() and not (refusing or route.refusals)
    refused = route.refusals and not route.admitted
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
        "state": "idle" if not route.wanted else "forwarding" if whole else "refused" if refused else "partial",
        "refused_by": [fabric.names[switch] for switch in sorted(refusing)],
        "disconnected": [fabric.names[switch] for switch in sorted(engine.topology.frozen) if switch in active],
        "egresses": list(_egresses(controller, route)),
        "trees": trees + [_tree(controller, "backup", tag) for tag in backups],
    }


def _egresses(controller: Controller, route: Route) -> Iterator[Row]:
    fabric, active = controller.fabric, controller.engine.routes.active_tree(route)
    terms = Terms(max_delay=route.profile.max_delay, delays=controller.engine.conditions.delays)
    arrivals, late = terms.arrivals(active), terms.late(active)
    for switch, numbers in sorted(controller.streams.audience.outputs(route.stream).items()):
        yield {
            "switch": fabric.names[switch],
            "ports": [fabric.port_name(Port(switch, number)) for number in sorted(numbers)],
            "reached": switch in active.egresses,
            "delay_ms": milliseconds(arrivals[switch] if switch in active.egresses else inf),
            "late": switch in late,
            "refused": [
                {"port": fabric.port_name(Port(switch, number)), **controller.admissions.explain(route, refusal)}
                for number, refusal in sorted(route.refusals.get(switch, {}).items())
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
