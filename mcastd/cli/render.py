"""Answers as tables and trees for people."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from math import ceil
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text
from rich.tree import Tree

from mcastd.cli.options import printable

_COLOURS = {
    "up": "green",
    "yes": "green",
    "forwarding": "green",
    "down": "red",
    "no": "red",
    "partial": "red",
    "idle": "dim",
    "full": "yellow",
    "cut off": "red",
    "failover": "yellow",
    "table-full": "yellow",
}
_UNLIMITED = 100_000
_EXAMPLES = 3
_RISK_NOUNS = {"links": "links", "shared": "shared risks", "switches": "transit switches"}
_OUTCOMES = {
    "backup": "moved to a backup",
    "repair": "repaired",
    "partial": "partly cut off",
    "shed": "lost a backup",
    "refused": "got no room for a backup",
}
_SIMULATION_COLUMNS = {
    "scenario": ("Scenario", ""),
    "method": ("Method", ""),
    "mean_cost": ("Cost", ".6g"),
    "relative_cost": ("Relative", ".4f"),
    "worst_over_optimum": ("Worst/opt", ".4f"),
    "swaps": ("Swaps", "d"),
    "mean_impact": ("Impact", ".1%"),
    "join_us": ("Join us", ".0f"),
    "leave_us": ("Leave us", ".0f"),
    "search_ms": ("Search ms", ".1f"),
}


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
    rows += [(key.capitalize(), status[key]) for key in ("searches", "swaps")]
    rows += [("Unmatched", f"{key} of the config describes nothing so far") for key in status["unmatched"]]
    rows += [("Ignored", f"{count} x {reason}") for reason, count in status["ignored"].items()]
    _table(console, ["", ""], rows, header=False)


def _switches(console: Console, switches: Any) -> None:
    rows = (
        (
            s["name"],
            s["dpid"],
            _state("yes" if s["connected"] else "no"),
            s["peer"],
            _state("full" if s["full"] else "ok"),
        )
        for s in switches
    )
    _table(console, ["Switch", "DPID", "Connected", "From", "Tables"], rows)


def _links(console: Console, links: Any) -> None:
    rows = (
        (
            link["a"],
            link["a_port"],
            link["b"],
            link["b_port"],
            Text(f"held {ceil(link['held_s'])}s", "yellow")
            if link["held_s"]
            else _state("up" if link["up"] else "down"),
            link["weight"],
            ", ".join(link["risks"]) or None,
        )
        for link in links
    )
    _table(console, ["Switch", "Port", "Switch", "Port", "State", "Weight", "Risks"], rows)


def _ports(console: Console, ports: Any) -> None:
    def queriers(port: Any) -> str:
        others = [f"{q['address']}{_on_vlan(q['vlan'])}" for q in port["queriers"] if not q["ours"]]
        return _some(others + ["mcastd"] * any(q["ours"] for q in port["queriers"]), "\n")

    def vlans(port: Any) -> str:
        names = [
            f"{vlan} access" if vlan and vlan == port["access"] else str(vlan or "untagged")
            for vlan in port["vlans"] or ()
        ]
        return _some(names, ", ") or "all"

    rows = (
        (
            port["switch"],
            port["port"],
            (port["kind"] + ", router" * port["router"] + ", floods" * port["floods"])
            if port["up"]
            else _state("down"),
            vlans(port),
            queriers(port) or None,
            *(port[key] for key in ("groups", "streams", "hosts")),
            port["counters"]["reports"],
            "\n".join(f"{count} x {reason}" for reason, count in port["ignored"].items()) or None,
        )
        for port in ports
    )
    _table(
        console,
        ["Switch", "Port", "Kind", "VLANs", "Querier", "Groups", "Streams", "Hosts", "Reports", "Ignored"],
        rows,
    )


def _hosts(console: Console, hosts: Any) -> None:
    rows = (
        (*(host[key] for key in ("switch", "port", "vlan", "mac", "locator")), _clock(host["uptime_s"]))
        for host in hosts
    )
    _table(console, ["Switch", "Port", "VLAN", "MAC", "Locator", "Uptime"], rows)


def _members(console: Console, members: Any) -> None:
    rows = (
        (
            *(member[key] for key in ("switch", "port", "vlan", "group", "mode")),
            " ".join(member["sources"]) or None,
            member["version"],
            "static" if member["static"] else _clock(member["expires_s"]),
            None if member["uptime_s"] is None else _clock(member["uptime_s"]),
        )
        for member in members
    )
    _table(console, ["Switch", "Port", "VLAN", "Group", "Mode", "Sources", "V", "Timer", "Uptime"], rows)


def _streams(console: Console, streams: Any) -> None:
    for index, stream in enumerate(streams):
        if index and (stream["egresses"] or streams[index - 1]["egresses"]):
            console.print()
        title = Text(_stream_name(stream), "bold")
        profile = ("" if stream["routing"] == "steiner" else f"  {stream['routing']}") + "  pinned" * stream["pinned"]
        where = f"  enters at {stream['root']}:{stream['port']}  "
        drawing = Tree(Text.assemble(title, where, _state(stream["state"]), profile))
        viewers = {egress["switch"]: f"> {', '.join(egress['ports'])}" for egress in stream["egresses"]}
        for tree in stream["trees"]:
            asides = {child: f"via {port}" for (_, child), port in zip(tree["links"], tree["ports"], strict=True)}
            _draw(drawing.add(f"{_heading(tree)}  tag {tree['tag']}"), stream["root"], tree, asides, viewers)
        if stream["protection"] == "none":
            drawing.add("no protection, by its profile")
        else:
            _add_coverage(drawing, stream["coverage"])
        for switch in stream["refused_by"]:
            drawing.add(Text(f"{switch} refuses an entry for it; the log says why", "red"))
        for switch in stream["disconnected"]:
            drawing.add(Text(f"{switch} is disconnected, so the tree can't change there", "yellow"))
        for egress in stream["egresses"]:
            if not egress["reached"]:
                drawing.add(Text(f"no path to {egress['switch']}  {viewers[egress['switch']]}", "red"))
        _print_tree(console, drawing)


def _stream_name(stream: Any) -> str:
    return f"{stream['source']} > {stream['group']}{_on_vlan(stream['vlan'])}"


def _on_vlan(vlan: int | None) -> str:
    return "" if vlan is None else f" on VLAN {vlan}"


def _add_coverage(drawing: Tree, coverage: Any) -> None:
    counts = [(c["covered"], c["survivable"], _RISK_NOUNS[kind]) for kind, c in coverage.items() if c["survivable"]]
    parts = ["backups cover " + ", ".join("{} of {} avoidable {}".format(*count) for count in counts)] if counts else []
    lost = {_RISK_NOUNS[kind]: count["total"] - count["survivable"] for kind, count in coverage.items()}
    if fatal := [f"{count} of its {noun}" for noun, count in lost.items() if count]:
        parts.append(f"no way round {', '.join(fatal)}")
    if parts:
        whole = not fatal and all(covered == survivable for covered, survivable, _ in counts)
        drawing.add(Text("; ".join(parts), "green" if whole else "yellow"))


def _some(names: list[str], separator: str) -> str:
    return separator.join(names[:_EXAMPLES] + [f"and {len(names) - _EXAMPLES} more"] * (len(names) > _EXAMPLES))


def _risks(console: Console, risks: Any) -> None:
    rows = (
        (
            risk["kind"],
            risk["name"],
            _state("cut off" if risk["single_point"] else "needs repair"),
            _some([f"{_stream_name(s)} to {_some(s['receivers'], ', ')}" for s in risk["streams"]], "\n"),
        )
        for risk in risks
    )
    _table(console, ["Kind", "If this fails", "Effect", "On"], rows)


def _events(console: Console, events: Any) -> None:
    def details(event: Any) -> Iterator[str]:
        if "cause" in event:
            yield printable(event["cause"])
        if event.get("held_s"):
            yield f"held for up to {event['held_s']:g} s"
        for outcome, count in Counter(stream["outcome"] for stream in event["streams"]).items():
            which = next(_stream_name(stream) for stream in event["streams"] if stream["outcome"] == outcome)
            yield f"{which if count == 1 else f'{count} streams'} {_OUTCOMES[outcome]}"
        for step in ("sent", "confirmed"):
            if event.get(f"{step}_ms") is not None:
                yield f"{step} after {event[f'{step}_ms']:.1f} ms"

    rows = (
        (
            datetime.fromisoformat(event["time"]).astimezone().strftime("%Y-%m-%d %H:%M:%S.%f")[:-3],
            _state(event["kind"]),
            event.get("switch") or "{a}:{a_port} - {b}:{b_port}".format_map(event),
            "; ".join(details(event)),
        )
        for event in events
    )
    _table(console, ["Time", "Event", "Where", "Details"], rows)


def _plan(console: Console, plan: Any) -> None:
    drawing = Tree(f"{plan['nodes']} nodes, {plan['links']} links, planned in {plan['elapsed_ms']:.1f} ms")
    for tree in plan["trees"]:
        _draw(drawing.add(_heading(tree)), plan["root"], tree, plan["labels"], dict.fromkeys(plan["receivers"], "*"))
    _add_coverage(drawing, plan.get("coverage", {}))
    _print_tree(console, drawing)


def _heading(tree: Any) -> str:
    heading, bound = f"{tree['role']}  cost {tree['cost']}", tree.get("lower_bound")
    if bound is not None and bound >= tree["cost"]:
        return f"{heading}  optimal"
    return f"{heading}  within {ceil((tree['cost'] / bound - 1) * 1000) / 10:g}%" if bound else heading


def _draw(heading: Tree, root: str, tree: Any, asides: dict[str, str], marks: dict[str, str]) -> None:
    def label(node: str) -> Text:
        aside = f" ({asides[node]})" if asides.get(node, node) != node else ""
        mark = f"  {marks[node]}" if node in marks else ""
        return Text.assemble(printable(node), (printable(aside), "dim"), (mark, "green"))

    nodes = {root: heading.add(label(root))}
    for parent, child in tree["links"]:
        nodes[child] = nodes[parent].add(label(child))


def _print_tree(console: Console, drawing: Tree) -> None:
    """Given only the terminal's width, rich would leave out the nodes of a deep tree that fall beyond it."""
    width, console.width = console.width, _UNLIMITED
    console.print(drawing)
    console.width = width


def _simulation(console: Console, simulation: Any) -> None:
    console.print(f"{simulation['nodes']} nodes, {simulation['links']} links, root {printable(simulation['root'])}")
    results = simulation["results"]
    keys = [key for key in _SIMULATION_COLUMNS if any(row[key] is not None for row in results)]
    rows = (
        [None if row[key] is None else format(row[key], _SIMULATION_COLUMNS[key][1]) for key in keys] for row in results
    )
    _table(console, [_SIMULATION_COLUMNS[key][0] for key in keys], rows)


@contextmanager
def progress_bar(steps: int) -> Iterator[Callable[[], None]]:
    """On stderr, and only on a terminal. It is redrawn between steps, since a thread would disturb their timing."""
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, auto_refresh=False, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Simulating", total=steps)
        yield lambda: progress.update(task, advance=1, refresh=True)


_RENDERERS: dict[str, Callable[[Console, Any], None]] = {
    "status": _status,
    "switches": _switches,
    "links": _links,
    "ports": _ports,
    "hosts": _hosts,
    "members": _members,
    "streams": _streams,
    "risks": _risks,
    "events": _events,
    "plan": _plan,
    "simulation": _simulation,
}
