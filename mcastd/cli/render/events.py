"""Events, as a table or a line at a time."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from rich.console import Console
from rich.text import Text

from mcastd.cli.render.parts import link_name, print_table, state, stream_name

_OUTCOMES = {
    "backup": "moved to a backup",
    "repair": "repaired",
    "partial": "partly cut off",
    "shed": "lost a backup",
    "refused": "got no room for a backup",
}


def show_events(console: Console, events: Any) -> None:
    print_table(console, ["Time", "Event", "Where", "Details"], map(_cells, events))


def show_event(console: Console, event: Any) -> None:
    when, kind, where, details = _cells(event)
    if where or details:
        kind.pad_right(len("switch-disconnected") - len(kind))
    console.print(Text("  ").join([Text(when), kind, *map(Text, filter(None, (where, details)))]), soft_wrap=True)


def _cells(event: Any) -> tuple[str, Text, str | None, str]:
    when = datetime.fromisoformat(event["time"]).astimezone().strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]
    where = link_name(event) if "a" in event else event.get("switch")
    return when, state(event["kind"]), where, "; ".join(_details(event))


def _details(event: Any) -> Iterator[str]:
    if "reason" in event or event["kind"] == "admitted":
        yield from (stream_name(event["streams"][0]), *([event["reason"]] if "reason" in event else []))
        return
    if event["kind"] in ("drained", "undrained"):
        yield f"the link on {event['port']}" if event["port"] else "the whole switch"
    if event["kind"] in ("switch-forgotten", "link-forgotten"):
        yield "no longer counted as missing"
    if event["kind"] == "reloaded":
        yield "a new config is in force"
    if "mtu" in event:
        yield f"it carries packets of {event['mtu']} bytes, and the edges need {event['mtu_needed']}"
    if "cause" in event:
        yield event["cause"]
    if "entries" in event:
        yield f"{event['entries']} changed by someone else, such as {event['first']}"
    if "adopted" in event:
        yield f"streams adopted: {event['adopted']}"
    if event.get("held_s"):
        yield f"held for up to {event['held_s']:g} s"
    for outcome, count in Counter(stream["outcome"] for stream in event["streams"]).items():
        which = next(stream_name(stream) for stream in event["streams"] if stream["outcome"] == outcome)
        yield f"{which if count == 1 else f'{count} streams'} {_OUTCOMES.get(outcome, outcome)}"
    for step in ("sent", "confirmed"):
        if event.get(f"{step}_ms") is not None:
            yield f"{step} after {event[f'{step}_ms']:.1f} ms"
