"""The controller's state as JSON values. Lists are lazy, so that a long one can be sent a slice at a time.

A None among the rows is no row, but a chance for the event loop to run.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from statistics import fmean
from typing import Any

from mcastd import __version__
from mcastd.controller.queries import Queries
from mcastd.fabric.link_table import Drain
from mcastd.model.database import BridgeRow
from mcastd.model.ports import format_dpid
from mcastd.views.alarms import alarms, count_alarms
from mcastd.views.channels import channels
from mcastd.views.detours import detours_of_link
from mcastd.views.ports import hosts, members, ports
from mcastd.views.risks import risks
from mcastd.views.rivals import rivals
from mcastd.views.streams import streams
from mcastd.views.values import Row, bits, event_time, identify, milliseconds
from mcastd.views.viewers import viewers


def status(queries: Queries, now: float) -> Row:
    return {
        "version": __version__,
        "role": "standby" if queries.is_standby else "active",
        "stands_aside": queries.is_aside,
        "cluster": None,  # filled in by whoever knows of one
        "rivals": rivals(queries),
        "switches": len(queries.peers()),
        "links": sum(record.up for record in queries.links().values()),
        "streams": len(queries.engine.demands),
        "channels": queries.channels.table.counts(),
        "nmos": None,  # filled in by whoever follows a registry
        "settled": queries.settled,
        "recovering": not queries.is_standby and (queries.is_adopting or queries.is_recovering),
        "alarms": count_alarms(queries),
        "searches": queries.engine.searches,
        "swaps": queries.engine.swaps,
        "audits": queries.audits,
        "provisional": queries.count_provisional(),
        "awaited": [queries.describe(port) for port in queries.awaited()],
        "drains": sorted(map(queries.drain_name, queries.drains)),
        "avoided": [queries.link_name(link) for link in queries.health.avoided_links()],
        "transit_drains": sorted(queries.drain_name(drain) for drain in queries.drains if drain.transit),
        "unmatched": [] if queries.is_standby else queries.unmatched(),
        "ignored": dict(sorted(queries.ignored.items())),
    }


def switches(queries: Queries, now: float) -> Iterator[Row]:
    peers = queries.peers()
    for switch in queries.switches():
        transit_only = Drain(switch, None, transit=True) in queries.drains
        yield {
            "name": queries.switch_name(switch),
            "dpid": format_dpid(switch),
            "plane": queries.switch_plane(switch),
            "connected": switch in peers,
            "peer": peers.get(switch),
            "drained": transit_only or Drain(switch, None) in queries.drains,
            "transit_only": transit_only,
            "full": queries.engine.is_full(switch),
            "takes_detours": queries.detours.are_on(switch),
            "detour_problem": queries.detours.lack_of(switch) if queries.config.protection.detours else None,
            "database": _database_state(queries.bridge(switch)),
        }


def _database_state(bridge: BridgeRow | None) -> str | None:
    if bridge is None:
        return None
    return "connected" if bridge.is_current else "disconnected"


def links(queries: Queries, now: float) -> Iterator[Row]:
    """Yield every link, including those that are down. Each pair of values is from a to b, and then back."""
    for link, record in sorted(queries.links().items()):
        both = link, link.reverse()
        delays = [delay for direction in both if (delay := queries.delay(direction))]
        held_until = queries.held_until(link)
        avoided_until = queries.health.avoided_until(link)
        yield {
            **queries.link_ends(link),
            "descriptions": [queries.policy(end).description for end in link.ends()],
            "plane": record.description.plane,
            "up": record.up,
            "in_use": link in queries.topology.weights and not queries.is_costly(link),
            "held_s": 0 if held_until is None else round(max(0.001, held_until - now), 3),
            "drained": bool(queries.drains_on(link)),
            "mtu": record.mtu,
            "mtu_needed": queries.needed_frames.mtu,
            "too_small": record.too_small,
            "loss": [_share(queries.health.loss(direction)) for direction in both],
            "lossy": any(direction in queries.health.lossy_links() for direction in both),
            "avoided": record.up and queries.health.is_avoided(link),
            "avoided_s": None if avoided_until is None else round(max(0, avoided_until - now), 1),
            "weight": record.weight,
            "risks": list(record.description.risks),
            **detours_of_link(queries, link),
            "capacity_bps": bits(queries.engine.capacity(link)),
            "reserved_bps": list(map(queries.engine.reserved, both)),
            "load_bps": [bits(queries.loads(end)[1]) for end in link.ends()],
            "delay_ms": milliseconds(fmean(delay.typical for delay in delays) if delays else None),
            "high_delay_ms": [milliseconds(queries.delay_bounds.get(direction)) for direction in both],
        }


def _share(share: float | None) -> float | None:
    return None if share is None else round(share, 5)


def events(queries: Queries, now: float, after: int = 0) -> Iterator[Row | None]:
    epoch = time.time() - now
    for event in queries.history.after(after):
        named = []
        for stream, outcome in event.streams.items():
            named.append(identify(queries, stream) | {"outcome": outcome})
            yield None
        yield {
            "id": event.id,
            "time": event_time(epoch + event.at),
            "kind": event.kind,
            **event.fields,
            "streams": named,
        }


VIEWS: dict[str, Callable[[Queries, float], Iterable[Any]]] = {
    view.__name__: view
    for view in (status, switches, links, ports, hosts, members, channels, streams, viewers, risks, alarms, events)
}
