"""The controller's state as JSON values. Lists are lazy, so that a long one can be sent a slice at a time.

A None among the rows is no row, but a chance for the event loop to run.
"""

import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, TypeAlias

from mcastd import __version__
from mcastd.daemon.controller import Controller
from mcastd.daemon.port_views import hosts, members, ports
from mcastd.daemon.risk_views import coverage, identify, risks
from mcastd.engine.routes import Route
from mcastd.model.addresses import format_mac
from mcastd.model.ports import Port, format_dpid
from mcastd.model.streams import Tag

Row: TypeAlias = dict[str, Any]


def status(controller: Controller, now: float) -> Row:
    fabric = controller.fabric
    return {
        "version": __version__,
        "role": "active",
        "switches": sum(state.peer is not None for state in fabric.switches.values()),
        "links": sum(fabric.discovery.links.values()),
        "streams": len(controller.engine.routes.by_stream),
        "settled": controller.settled,
        "searches": controller.engine.searches,
        "swaps": controller.engine.swaps_made,
        "unmatched": [*fabric.names.unmatched(), *fabric.policies.unmatched],
        "ignored": dict(sorted(controller.journal.ignored.items())),
    }


def switches(controller: Controller, now: float) -> Iterator[Row]:
    fabric = controller.fabric
    for switch in sorted({*fabric.switches, *fabric.names.configured}):
        peer = fabric.switches[switch].peer if switch in fabric.switches else None
        yield {
            "name": fabric.names[switch],
            "dpid": format_dpid(switch),
            "connected": bool(peer),
            "peer": peer,
            "full": switch in controller.engine.shedding.full,
        }


def links(controller: Controller, now: float) -> Iterator[Row]:
    fabric = controller.fabric
    for link, up in sorted(fabric.discovery.links.items()):
        held = controller.failures.hold_down.held
        yield {
            **fabric.ends(link),
            "up": up,
            "held_s": round(max(0.001, held.get(link, now) - now), 3) if link in held else 0,
            "weight": fabric.weight(link),
            "risks": fabric.risks(link),
            "delay_ms": None,
        }


def streams(controller: Controller, now: float) -> Iterator[Row]:
    routes = controller.engine.routes.by_stream
    for stream in sorted(routes, key=lambda stream: (stream.group, stream.source)):
        if route := routes.get(stream):
            yield _stream(controller, route)


def events(controller: Controller, now: float) -> Iterator[Row]:
    epoch = time.time() - now
    for event in list(controller.journal.events.recent):
        yield {
            "id": event.id,
            "time": datetime.fromtimestamp(epoch + event.at, UTC).isoformat(timespec="milliseconds"),
            "kind": event.kind,
            **event.fields,
            "streams": [identify(stream) | {"outcome": outcome} for stream, outcome in event.streams.items()],
        }


def _stream(controller: Controller, route: Route) -> Row:
    fabric, stream = controller.fabric, route.stream
    active = controller.engine.routes.active_tree(route)
    served = active.egresses
    backups = [
        tag for tag in route.backups if controller.engine.routes.trees[tag].is_intact(controller.engine.topology)
    ]
    refusing = controller.streams.publisher.refusing(route)
    whole = served >= route.wanted.keys() and not refusing
    entry = controller.streams.sources.entries[stream]
    trees = [] if route.active is None else [_tree(controller, "active", route.active)]
    if trees and route.lower_bound is not None:
        trees[0]["lower_bound"] = round(route.lower_bound, 9)
    return {
        **identify(stream),
        "root": fabric.names[route.root],
        "port": fabric.port_name(entry.port),
        "mac": format_mac(entry.mac),
        "routing": route.profile.routing,
        "pinned": route.profile.pinned,
        "protection": route.profile.protection,
        "coverage": coverage(controller, route),
        "state": "idle" if not route.wanted else "forwarding" if whole else "partial",
        "refused_by": [fabric.names[switch] for switch in sorted(refusing)],
        "disconnected": [
            fabric.names[switch] for switch in sorted(controller.engine.topology.frozen) if switch in active
        ],
        "egresses": [
            {
                "switch": fabric.names[switch],
                "ports": [fabric.port_name(Port(switch, number)) for number in sorted(numbers)],
                "reached": switch in served,
            }
            for switch, numbers in sorted(controller.streams.audience.outputs(stream).items())
        ],
        "trees": trees + [_tree(controller, "backup", tag) for tag in backups],
    }


def _tree(controller: Controller, role: str, tag: Tag) -> Row:
    fabric, tree, weights = (
        controller.fabric,
        controller.engine.routes.trees[tag],
        controller.engine.topology.weights,
    )
    return {
        "role": role,
        "cost": round(sum(weights.get(link) or fabric.weight(link) for link in tree.links), 9),
        "links": [[fabric.names[link.tail], fabric.names[link.head]] for link in tree.links],
        "ports": [fabric.port_name(link.ends()[0]) for link in tree.links],
        "tag": format_mac(tag),
    }


VIEWS = {view.__name__: view for view in (status, switches, links, ports, hosts, members, streams, risks, events)}
