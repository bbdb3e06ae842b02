"""Answers as tables and trees for people."""

import sys
from collections.abc import Callable
from typing import Any

from rich.console import Console

from mcastd.cli.render import answers, channels, events, findings, ports, simulation, status, tables, trees, viewers
from mcastd.cli.render.common import UNLIMITED
from mcastd.model.printable import printable

_RENDERERS: dict[str, Callable[[Console, Any], None]] = {
    "status": status.show_status,
    "alarms": tables.show_alarms,
    "switches": tables.show_switches,
    "links": tables.show_links,
    "ports": ports.show_ports,
    "hosts": tables.show_hosts,
    "members": tables.show_members,
    "channels": channels.show_channels,
    "book": channels.show_book,
    "unbook": channels.show_unbook,
    "streams": trees.show_streams,
    "brief streams": trees.show_brief_streams,
    "viewers": viewers.show_viewers,
    "risks": tables.show_risks,
    "events": events.show_events,
    "event": events.show_event,
    "why": answers.show_why,
    "verify": answers.show_verify,
    "whatif": answers.show_whatif,
    "doctor": findings.show_doctor,
    "adopt": findings.show_adopt,
    "drain": answers.show_drain,
    "undrain": answers.show_undrain,
    "forget": answers.show_forget,
    "reload": answers.show_reload,
    "plan": trees.show_plan,
    "simulation": simulation.show_simulation,
}


def render(name: str, value: Any) -> None:
    """Print a command's answer.

    Names come from switches, so all text is escaped, and none is markup. Lines in a pipe are never folded.
    """
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    width = None if sys.stdout.isatty() else UNLIMITED
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    if value:
        _RENDERERS[name](console, _as_text(value))
    else:
        console.print(f"No {name}.")


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {_as_text(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_text, value))
    return printable(value) if isinstance(value, str) else value
