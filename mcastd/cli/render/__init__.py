"""Answers as tables and trees for people."""

import sys
from collections.abc import Callable
from typing import Any

from rich.console import Console

from mcastd.cli.render import simulation, tables, trees
from mcastd.cli.render.parts import UNLIMITED

_RENDERERS: dict[str, Callable[[Console, Any], None]] = {
    "status": tables.show_status,
    "switches": tables.show_switches,
    "links": tables.show_links,
    "ports": tables.show_ports,
    "hosts": tables.show_hosts,
    "members": tables.show_members,
    "streams": trees.show_streams,
    "risks": tables.show_risks,
    "events": tables.show_events,
    "plan": trees.show_plan,
    "simulation": simulation.show_simulation,
}


def render(name: str, value: Any) -> None:
    """Names come from switches, so nothing here is read as markup. Lines in a pipe are never folded."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    width = None if sys.stdout.isatty() else UNLIMITED
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    if value:
        _RENDERERS[name](console, value)
    else:
        console.print(f"No {name}.")
