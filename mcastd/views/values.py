"""Values that several views put in JSON. That has no infinity, so null stands for what is unknown, or has no limit."""

import time
from datetime import UTC, datetime
from functools import lru_cache
from math import inf
from typing import Any, TypeAlias

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.health.alarms import Traffic
from mcastd.membership.filters import Filter
from mcastd.model.addresses import Address, Vlan, format_address
from mcastd.model.fabric_names import FabricNames
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, SharedRisk

Row: TypeAlias = dict[str, Any]


def identify(queries: Queries, stream: Stream | Traffic) -> dict[str, Any]:
    """Return the fields that say which stream, or with no source which group, a row is about."""
    return {
        "name": queries.channels.name_of(stream.vlan, stream.source, stream.group),
        "source": stream.source and format_address(stream.source),
        "group": format_address(stream.group),
        "vlan": stream.vlan,
    }


def name_of_join(queries: Queries, vlan: Vlan, group: Address, wanted: Filter) -> str | None:
    """Return the name of the first channel that a join asks for, if any."""
    feeds = queries.channels.feeds_for(vlan, group)
    return next((channel.name for feed, channel in feeds if not feed.source or wanted.admits(feed.source)), None)


def name_risk(queries: FabricNames, risk: Risk) -> dict[str, Any]:
    if isinstance(risk, Link):
        return {"kind": "link", "name": queries.link_name(risk), **queries.link_ends(risk)}
    if isinstance(risk, SharedRisk):
        return {"kind": "shared", "name": risk.name}
    return {"kind": "switch", "name": queries.switch_name(risk)}


def bits(rate: float | None) -> int | None:
    return None if rate is None or rate == inf else round(rate)


def milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None or seconds == inf else round(1000 * seconds, 3)


def date(at: float) -> str:
    """Return a time of the daemon's clock as a date, to the second."""
    return _format_second(int(at + round(time.time() - time.monotonic(), 2)))


def event_time(unix_time: float) -> str:
    """Return an event's time as a date, to the millisecond."""
    return datetime.fromtimestamp(unix_time, UTC).isoformat(timespec="milliseconds")


@lru_cache(maxsize=1024)
def _format_second(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).isoformat()
