"""Who is watching each stream, and hosts' joins and leaves, as JSON values."""

import time
from collections.abc import Callable, Iterator
from functools import lru_cache

from mcastd.controller.history import ViewerNotice
from mcastd.controller.queries import Queries
from mcastd.engine.streams import Demand
from mcastd.membership.filters import EVERYTHING, Filter
from mcastd.membership.tracking import TrackedHost
from mcastd.model.addresses import format_address, format_mac
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.views.order import in_order
from mcastd.views.values import Row, date, event_time, identify, name_of_join

_format_host = lru_cache(maxsize=4096)(format_address)  # one host watches many streams


def viewers(queries: Queries, now: float, test: Callable[[Stream], bool] | None = None) -> Iterator[Row | None]:
    """Yield a row for each port that wants each stream."""
    for demand in in_order(queries.engine.demands, test):
        yield None
        if demand is None:
            continue
        stream = identify(queries, demand.stream)
        for port, state in _states(queries, demand).items():
            switch = queries.switch_name(port.switch)
            yield {**stream, "switch": switch, **viewer_row(queries, demand, port, now), "state": state}


def viewer_row(queries: Queries, demand: Demand, port: Port, now: float) -> Row:
    stream = demand.stream
    viewer = queries.members.viewer(stream, port, now)
    return {
        "port": queries.port_name(port),
        "description": queries.policy(port).description,
        "vlans": list(queries.relays.vlans_at(stream, port)),
        "refused_vlans": list(queries.relays.refused_vlans(demand, port)),
        "via": viewer.reasons,
        "booked_by": _booked_by(queries, stream, port) if "static" in viewer.reasons else None,
        "since": None if viewer.since is None else date(viewer.since),
        "hosts": [_host(host) for host in sorted(viewer.hosts, key=lambda host: host.reporter.address)],
        "hidden_by": viewer.hiding and viewer.hiding.value,
        "last_reporter": viewer.last_reporter and _format_host(viewer.last_reporter.address),
    }


def viewer_events(queries: Queries, now: float, after: int = 0) -> Iterator[Row]:
    """Yield the joins and leaves that follow an ID."""
    epoch = time.time() - now
    for notice in queries.history.viewers.after(after):
        yield _event(queries, notice, epoch)


def _booked_by(queries: Queries, stream: Stream, port: Port) -> str | None:
    is_booked = queries.channels.is_booked_to(stream, port)
    return queries.channels.name_of(stream.vlan, stream.source, stream.group) if is_booked else None


def _states(queries: Queries, demand: Demand) -> dict[Port, str]:
    """Return each port that wants a stream, in order, with whether the tree serves it."""
    reached = queries.engine.reached(demand)
    refused = queries.engine.refused(demand)
    states = {}
    for switch, numbers in sorted(queries.viewers(demand.stream).items()):
        state = "served" if switch in reached else "cut-off"
        for number in sorted(numbers):
            port = Port(switch, number)
            record = queries.port(port)
            if record and not record.up:  # only a channel's `to` outlasts that
                states[port] = "cut-off"
            else:
                states[port] = "refused" if number in refused.get(switch, ()) else state
    return states


def _host(host: TrackedHost) -> Row:
    return {
        "address": _format_host(host.reporter.address),
        "mac": format_mac(host.reporter.mac),
        **_filter(host.filter),
        "since": date(host.since),
    }


def _event(queries: Queries, notice: ViewerNotice, epoch: float) -> Row:
    step, reporter, wanted, cause = notice.change
    return {
        "id": notice.id,
        "time": event_time(epoch + notice.at),
        "kind": step.value,
        "switch": notice.switch,
        "port": notice.port,
        "host": reporter and _format_host(reporter.address),
        "mac": reporter and format_mac(reporter.mac),
        "name": name_of_join(queries, notice.key.vlan, notice.key.group, wanted or EVERYTHING),
        "group": format_address(notice.key.group),
        "vlan": notice.key.vlan,
        **(_filter(wanted) if wanted else {"mode": None, "sources": []}),
        **({"cause": cause} if cause else {}),
        "streams": [],
    }


def _filter(wanted: Filter) -> Row:
    sources = [_format_host(source) for source in sorted(wanted.sources)]
    return {"mode": "exclude" if wanted.exclude else "include", "sources": sources}
