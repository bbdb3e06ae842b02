"""The controller's state as JSON values. Lists are lazy, so that a long one can be sent a slice at a time.

A None among the rows is no row, but a chance for the event loop to run.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from statistics import fmean
from typing import Any

from mcastd import __version__
from mcastd.controller.controller import Controller
from mcastd.controller.stored import Drain
from mcastd.model.ports import LOCAL_PORT, SwitchId, format_dpid
from mcastd.southbound.roles import Standby
from mcastd.views.ports import hosts, members, ports
from mcastd.views.risks import risks
from mcastd.views.streams import streams
from mcastd.views.values import Row, bits, identify, milliseconds


def status(controller: Controller, now: float) -> Row:
    fabric = controller.fabric
    return {
        "version": __version__,
        "role": "standby" if isinstance(controller.role, Standby) else "active",
        "cluster": None,  # filled in by whoever knows of one
        "switches": len(_peers(controller)),
        "links": sum(fabric.discovery.links.values()),
        "streams": len(controller.engine.routes.by_stream),
        "settled": controller.settled,
        "searches": controller.engine.searches,
        "swaps": controller.engine.swaps_made,
        "audits": controller.switches.readings.audits,
        "provisional": controller.provisional.count,
        "awaited": [fabric.describe(port) for port in controller.recovery.awaited],
        "drains": sorted(map(controller.drains.name, controller.drains.rows)),
        "unmatched": [] if isinstance(controller.role, Standby) else fabric.unmatched(),
        "ignored": dict(sorted(controller.journal.ignored.items())),
    }


def switches(controller: Controller, now: float) -> Iterator[Row]:
    fabric, peers = controller.fabric, _peers(controller)
    for switch in sorted({*fabric.switches, *fabric.names.configured, *peers}):
        peer = peers.get(switch)
        yield {
            "name": fabric.names[switch],
            "dpid": format_dpid(switch),
            "connected": bool(peer),
            "peer": peer,
            "drained": Drain(switch, None) in controller.drains.rows,
            "full": switch in controller.engine.shedding.full,
        }


def links(controller: Controller, now: float) -> Iterator[Row]:
    """Each pair of values is from a to b, and then back."""
    fabric, ledger, measurements = controller.fabric, controller.engine.routes.ledger, controller.measurements
    known = fabric.discovery.links.copy()
    for link in sorted(known):
        held, both = controller.failures.hold_down.held, (link, link.reverse())
        delays = [delay for way in both if (delay := measurements.delay(way))]
        yield {
            **fabric.ends(link),
            "up": known[link],
            "held_s": round(max(0.001, held.get(link, now) - now), 3) if link in held else 0,
            "drained": bool(controller.drains.reasons(link)),
            "weight": fabric.weight(link),
            "risks": fabric.risks(link),
            "capacity_bps": bits(ledger.capacity(link)),
            "reserved_bps": [ledger.reserved.get(way, 0) for way in both],
            "load_bps": [bits(measurements.loads(end)[1]) for end in link.ends()],
            "delay_ms": milliseconds(fmean(delay.typical for delay in delays) if delays else None),
            "high_delay_ms": [milliseconds(controller.engine.conditions.delays.get(way)) for way in both],
        }


def events(controller: Controller, now: float, after: int = 0) -> Iterator[Row | None]:
    epoch = time.time() - now
    for event in [event for event in controller.journal.events.recent if event.id > after]:
        named = []
        for stream, outcome in event.streams.items():
            named.append(identify(stream) | {"outcome": outcome})
            yield None
        yield {
            "id": event.id,
            "time": datetime.fromtimestamp(epoch + event.at, UTC).isoformat(timespec="milliseconds"),
            "kind": event.kind,
            **event.fields,
            "streams": named,
        }


def _peers(controller: Controller) -> dict[SwitchId, str]:
    """Of the switches that are connected. A standby keeps no record of them beyond their connections."""
    if not isinstance(controller.role, Standby):
        return {switch: state.peer for switch, state in controller.fabric.switches.items() if state.peer}
    for connection in (connections := controller.switches.current):
        if local := connection.ports.get(LOCAL_PORT):
            controller.fabric.names.suggest(connection.switch, local.name)
    return {connection.switch: connection.peer for connection in connections}


VIEWS: dict[str, Callable[[Controller, float], Iterable[Any]]] = {
    view.__name__: view for view in (status, switches, links, ports, hosts, members, streams, risks, events)
}
