"""The API's answers as tables and trees for people."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text
from rich.tree import Tree

_COLOURS = {
    "up": "green",
    "yes": "green",
    "forwarding": "green",
    "down": "red",
    "no": "red",
    "partial": "red",
    "idle": "dim",
}
_UNLIMITED = 100_000


def render(name: str, value: Any) -> None:
    """Names come from switches, so nothing here is read as markup. Lines in a pipe are never folded."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    width = None if sys.stdout.isatty() else _UNLIMITED
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    if value:
        _RENDERERS[name](console, value)
    else:
        console.print(f"No {name}.")


def _state(word: str) -> Text:
    return Text(word, _COLOURS.get(word, ""))


def _table(console: Console, headings: list[str], rows: Iterable[Iterable[object]], header: bool = True) -> None:
    table = Table(box=None, pad_edge=False, show_header=header)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text("-" if cell is None else str(cell)) for cell in row))
    console.print(table)


def _clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _status(console: Console, status: Any) -> None:
    rows = [(key.capitalize(), status[key]) for key in ("version", "role", "switches", "links", "streams")]
    rows.append(("Settled", _state("yes" if status["settled"] else "no")))
    rows += [("Ignored", f"{count} x {reason}") for reason, count in status["ignored"].items()]
    _table(console, ["", ""], rows, header=False)


def _switches(console: Console, switches: Any) -> None:
    rows = ((s["name"], s["dpid"], _state("yes" if s["connected"] else "no"), s["peer"]) for s in switches)
    _table(console, ["Switch", "DPID", "Connected", "From"], rows)


def _links(console: Console, links: Any) -> None:
    rows = (
        (
            link["a"],
            link["a_port"],
            link["b"],
            link["b_port"],
            _state("up" if link["up"] else "down"),
            link["weight"],
        )
        for link in links
    )
    _table(console, ["Switch", "Port", "Switch", "Port", "State", "Weight"], rows)


def _members(console: Console, members: Any) -> None:
    rows = (
        (
            *(member[key] for key in ("switch", "port", "vlan", "group", "mode")),
            " ".join(member["sources"]) or None,
            member["version"],
            _clock(member["expires_s"]),
            _clock(member["uptime_s"]),
        )
        for member in members
    )
    _table(console, ["Switch", "Port", "VLAN", "Group", "Mode", "Sources", "V", "Timer", "Uptime"], rows)


def _streams(console: Console, streams: Any) -> None:
    for index, stream in enumerate(streams):
        if index and (stream["egresses"] or streams[index - 1]["egresses"]):
            console.print()
        vlan = "" if stream["vlan"] is None else f" on VLAN {stream['vlan']}"
        title = Text(f"{stream['source']} > {stream['group']}{vlan}", "bold")
        drawing = Tree(
            Text.assemble(title, f"  enters at {stream['root']}:{stream['port']}  ", _state(stream["state"]))
        )
        viewers = {egress["switch"]: ", ".join(egress["ports"]) for egress in stream["egresses"]}
        for tree in stream["trees"]:
            _draw(
                drawing.add(f"{tree['role']}  cost {tree['cost']}  tag {tree['tag']}"),
                stream["root"],
                tree,
                viewers,
            )
        for egress in stream["egresses"]:
            if not egress["reached"]:
                drawing.add(Text(f"no path to {egress['switch']}  > {viewers[egress['switch']]}", "red"))
        console.print(drawing)


def _draw(heading: Tree, root: str, tree: Any, viewers: dict[str, str]) -> None:
    def label(switch: str, via: str) -> Text:
        return Text.assemble(switch, (via, "dim"), (f"  > {viewers[switch]}" if switch in viewers else "", "green"))

    nodes = {root: heading.add(label(root, ""))}
    for (parent, child), port in zip(tree["links"], tree["ports"], strict=True):
        nodes[child] = nodes[parent].add(label(child, f" (via {port})"))


_RENDERERS: dict[str, Callable[[Console, Any], None]] = {
    "status": _status,
    "switches": _switches,
    "links": _links,
    "members": _members,
    "streams": _streams,
}
