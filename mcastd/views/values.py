"""Values that several views put in JSON. That has no infinity, so null stands for what is unknown, or has no limit."""

from math import inf
from typing import Any, TypeAlias

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.model.addresses import format_address
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, SharedRisk
from mcastd.model.words import on_vlan

Row: TypeAlias = dict[str, Any]


def identify(stream: Stream) -> dict[str, Any]:
    return {"source": format_address(stream.source), "group": format_address(stream.group), "vlan": stream.vlan}


def name_risk(queries: Queries, risk: Risk) -> dict[str, Any]:
    if isinstance(risk, Link):
        return {"kind": "link", "name": queries.link_name(risk), **queries.link_ends(risk)}
    if isinstance(risk, SharedRisk):
        return {"kind": "shared", "name": risk.name}
    return {"kind": "switch", "name": queries.switch_name(risk)}


def bits(rate: float | None) -> int | None:
    return None if rate is None or rate == inf else round(rate)


def milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None or seconds == inf else round(1000 * seconds, 3)


def name_stream(stream: Stream) -> str:
    return f"{format_address(stream.source)} > {format_address(stream.group)}{on_vlan(stream.vlan)}"
