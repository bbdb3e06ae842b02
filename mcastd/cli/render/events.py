"""Events, as a table or a line at a time."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from rich.console import Console
from rich.text import Text

from mcastd.api.lists import VIEWER_KINDS
from mcastd.cli.render.common import (
    link_name,
    print_long_table,
    print_table,
    source_filter,
    state,
    stream_name,
    with_name,
)
from mcastd.model.words import on_vlan

_OUTCOMES = {
    "backup": "moved to a backup",
    "detour": "carried by a detour",
    "repair": "repaired",
    "partial": "partly cut off",
    "shed": "lost a backup",
    "refused": "got no table space for a backup",
}
_WHY_IT_LEFT = {
    "left": "it sent a leave",
    "timed-out": "no report came in time",
    "moved": "it moved to another port",
    "port-down": "the port went down",
    "port-gone": "the port was deleted, or its switch was lost",
    "not-an-edge": "the port is no longer an edge port",
    "config": "the config has changed",
    "limit": "a limit was reached",
}


def show_events(console: Console, events: Any) -> None:
    show = print_long_table if events[0]["kind"] in VIEWER_KINDS else print_table
    show(console, ["Time", "Event", "Where", "Details"], map(_cells, events))


def show_event(console: Console, event: Any) -> None:
    when, kind, where, details = _cells(event)
    if where or details:
        kind.pad_right(len("switch-disconnected") - len(kind))
    console.print(Text("  ").join([Text(when), kind, *map(Text, filter(None, (where, details)))]), soft_wrap=True)


def _cells(event: Any) -> tuple[str, Text, str | None, str]:
    when = datetime.fromisoformat(event["time"]).astimezone().strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]
    where = link_name(event) if "a" in event else event.get("switch")
    if event["kind"] in VIEWER_KINDS:
        return when, state(event["kind"]), f"{where}:{event['port']}", _viewer_details(event)
    return when, state(event["kind"]), where, "; ".join(_details(event))


def _viewer_details(event: Any) -> str:
    group = " ".join(
        filter(None, [with_name(event, f"{event['group']}{on_vlan(event['vlan'])}"), source_filter(event)])
    )
    cause = event.get("cause")
    return "; ".join(filter(None, [group, f"host {event['host'] or 'unknown'}", _WHY_IT_LEFT.get(cause, cause)]))


def _details(event: Any) -> Iterator[str]:
    if "alarm" in event:
        yield f"{event['alarm']}: {event['message']}"
        return
    if "channels" in event:
        more = event["count"] - len(event["channels"][:3])
        yield f"{event['origin']}: {', '.join(event['channels'][:3])}" + (f", and {more} more" if more else "")
    if event["kind"] == "changeover":
        yield f'"{event["name"]}" is now on air from its {event["to"]} source'
        return
    if "reason" in event or event["kind"] == "admitted":
        yield from (stream_name(event["streams"][0]), *([event["reason"]] if "reason" in event else []))
        return
    if event["kind"] in ("drained", "undrained"):
        extent = "the streams that pass through it" if event.get("transit") else "the whole switch"
        yield f"the link on {event['port']}" if event["port"] else extent
    if event["kind"] in ("switch-forgotten", "link-forgotten"):
        yield "no longer counted as missing"
    if event["kind"] == "reloaded":
        yield "a new config is in force"
    if "mtu" in event:
        yield f"it carries packets of {event['mtu']} bytes, and edge ports need {event['mtu_needed']}"
    if "cause" in event:
        yield event["cause"]
    if "entries" in event:
        yield f"{event['entries']} changed by someone else, such as {event['first']}"
    if "adopted" in event:
        yield f"streams adopted: {event['adopted']}"
    if event.get("held_s"):
        yield f"held down for up to {event['held_s']:g} s"
    for outcome, count in Counter(stream["outcome"] for stream in event["streams"]).items():
        which = next(stream_name(stream) for stream in event["streams"] if stream["outcome"] == outcome)
        yield f"{which if count == 1 else f'{count} streams'} {_OUTCOMES.get(outcome, outcome)}"
    for step in ("sent", "confirmed"):
        if event.get(f"{step}_ms") is not None:
            yield f"{step} after {event[f'{step}_ms']:.1f} ms"
