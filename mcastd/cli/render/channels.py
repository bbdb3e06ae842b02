"""Channels as a table, and the answers to bookings."""

from collections.abc import Iterator
from typing import Any

from rich.console import Console

from mcastd.cli.render.common import count, print_long_table, say, stream_name
from mcastd.model.units import format_rate
from mcastd.model.words import did_you_mean, some

_MAX_LINES = 20  # of each kind in an answer. The JSON has them all


def show_channels(console: Console, channels: Any) -> None:
    headings = ["Channel", "Origin", "Health", "Viewers", "Bandwidth", "Leg", "Group", "Source", "VLAN", "From", "To"]
    print_long_table(console, headings, [row for channel in channels for row in _rows(channel)])
    for channel in channels:
        for problem in channel["problems"]:
            say(console, f"{channel['name']}: {problem}", "yellow")


def _rows(channel: Any) -> Iterator[tuple[object, ...]]:
    """Yield a row for each leg. Only the first has the channel's own cells."""
    feeds = channel["legs"]
    roles: list[str | None] = ["red", "blue"] if len(feeds) == 2 else [None]
    if channel["standby"]:
        feeds = [*feeds, channel["standby"]]
        roles = ["main", "standby, on air"] if channel["on_standby"] else ["main, on air", "standby"]
    rate = channel["bandwidth_bps"] and format_rate(channel["bandwidth_bps"])
    cells: tuple[object, ...] = channel["name"], channel["origin"], channel["health"], channel["viewers"], rate
    for role, feed in zip(roles, feeds, strict=True):
        to = some(feed["to"]) + (" (held)" if feed["held"] else "")
        yield *cells, role, feed["group"], feed["source"], feed["vlan"], feed["from"], to or None
        cells = ("",) * 5


def show_book(console: Console, answer: Any) -> None:
    channels = count(answer["count"], "channel")
    if not answer["ok"]:
        say(console, f"Refused. Nothing {'would be' if answer['dry_run'] else 'was'} booked.", "bold red")
    elif answer["dry_run"]:
        say(console, f"{channels} would fit. Nothing was booked.", "bold green")
    else:
        say(console, f"Booked {channels}{'' if answer['changed'] else ', as before'}.", "bold green")
    _say_some(console, [f"{row['channel']}: {row['reason']}." for row in answer["refused"]], "red")
    risks = [f"At risk: {some(row['channels'])} would not survive {_failure(row)}." for row in answer["at_risk"]]
    _say_some(console, risks, "yellow")
    if answer["unchecked"]:
        unchecked = count(answer["unchecked"], "failure")
        say(console, f"There was no time to check {unchecked}. `mcastctl plan --book` has no such limit.", "yellow")
    _say_some(console, list(map(_displacement, answer["displaced"])), "yellow")
    _say_some(console, [f"{note}." for note in answer["notes"]], "")


def show_unbook(console: Console, answer: Any) -> None:
    if answer["unbooked"]:
        say(console, f"Unbooked {some(answer['unbooked'])}.")
    else:
        say(console, "Nothing was unbooked.", "bold yellow")
    lines = []
    for name in answer["unknown"]:
        advice = did_you_mean(answer["near"].get(name, [])) or "; mcastctl channels lists the names."
        lines.append(f'No booking is named "{name}"{advice}')
    _say_some(console, lines, "yellow")


def _displacement(stream: Any) -> str:
    outcome = "moves to another path" if stream["moves"] else "loses its bandwidth, and so some of its viewers"
    return f"{stream_name(stream)} gives way to a higher priority, and {outcome}."


def _failure(risk: Any) -> str:
    nouns = {"link": "the loss of the link ", "switch": "the loss of the switch ", "shared": "the loss of "}
    return nouns.get(risk["kind"], "") + str(risk["failure"])


def _say_some(console: Console, lines: list[str], style: str) -> None:
    for line in lines[:_MAX_LINES]:
        say(console, line, style)
    if len(lines) > _MAX_LINES:
        say(console, f"And {len(lines) - _MAX_LINES} more like these; --json lists them.", style)
