"""Streams and plans, drawn as trees."""

from math import ceil
from typing import Any

from rich.console import Console
from rich.text import Text
from rich.tree import Tree

from mcastd.cli.render.common import (
    UNLIMITED,
    describe_detour,
    describe_paths,
    link_name,
    print_long_table,
    state,
    stream_name,
    with_names,
)
from mcastd.cli.render.viewers import describe_viewer
from mcastd.model.units import format_rate

_RISK_NOUNS = {"links": "links", "shared": "shared risks", "switches": "transit switches"}


def show_streams(console: Console, streams: Any) -> None:
    for index, stream in enumerate(streams):
        if index and (stream["egresses"] or streams[index - 1]["egresses"]):
            console.print()
        title = Text(stream_name(stream), "bold")
        profile = "" if stream["routing"] == "steiner" else f"  {stream['routing']}"
        if stream["pinned"]:
            profile += "  pinned"
        where = f"  enters at {stream['root']}:{stream['port']}  "
        drawing = Tree(Text.assemble(title, where, state(stream["state"]), _health(stream), profile, _rates(stream)))
        viewers = {egress["switch"]: _viewers(egress) for egress in stream["egresses"]}
        for tree in stream["trees"]:
            asides = {child: f"via {port}" for (_, child), port in zip(tree["links"], tree["ports"], strict=True)}
            _draw(drawing.add(f"{_heading(tree)}  tree tag {tree['tag']}"), stream["root"], tree, asides, viewers)
        if stream["paired_with"]:
            drawing.add(f"paired with {stream_name(stream['paired_with'])}")
        for egress in stream["egresses"]:
            for path in egress["paths"]:
                drawing.add(describe_paths(path))
            if egress["protected"] is False and egress["reached"] and not egress["paths"]:
                drawing.add(Text(f"{egress['switch']}  unprotected: it has no second leg", "yellow"))
        if stream["protection"] == "none" and not stream["paired_with"]:
            drawing.add("no protection, by its profile")
        elif stream["protection"] in ("backup", "detour"):
            _add_coverage(drawing, stream["coverage"], by_detours=stream["protection"] == "detour")
        for detour in stream.get("detours", ()):
            drawing.add(Text(f"it takes {describe_detour(detour)}, since {detour['link']} is down", "yellow"))
        if dropped := stream.get("policed_packets"):
            drawing.add(Text(f"its meter has dropped {dropped:,} packets", "yellow"))
        for switch in stream["refused_by"]:
            drawing.add(Text(f"{switch} refuses an entry for it; the log says why", "red"))
        for link in stream.get("small_links", ()):
            drawing.add(Text(f"{link_name(link)} drops its packets of more than {link['mtu']} bytes", "red"))
        for switch in stream["disconnected"]:
            drawing.add(Text(f"{switch} is disconnected, so the tree can't change there", "yellow"))
        for egress in stream["egresses"]:
            for refusal in egress["refused"]:
                drawing.add(Text(f"{egress['switch']}:{refusal['port']} is refused: {refusal['reason']}", "red"))
            if egress["late"]:
                drawing.add(
                    Text(f"{egress['switch']} is beyond max_delay, which is {stream['max_delay_ms']:g} ms", "red")
                )
            if not (egress["reached"] or egress["refused"]):
                drawing.add(Text(f"no path to {egress['switch']}  {viewers[egress['switch']]}", "red"))
        _add_viewers(drawing, stream)
        _print_tree(console, drawing)


def _health(stream: Any) -> Text:
    health = stream.get("health", "ok")
    return Text("" if health == "ok" else f"  {health}", "red")


def show_brief_streams(console: Console, streams: Any) -> None:
    rows = (
        (
            *(stream.get(key) for key in ("group", "source", "vlan", "root", "state", "health")),
            None if stream["rate_bps"] is None else format_rate(stream["rate_bps"]),
            stream.get("viewers"),
        )
        for stream in streams
    )
    headings = ["Group", "Source", "VLAN", "Root", "State", "Health", "Rate", "Viewers"]
    print_long_table(console, *with_names(headings, rows, streams))


def show_plan(console: Console, plan: Any) -> None:
    drawing = Tree(f"{plan['nodes']} nodes, {plan['links']} links, planned in {plan['elapsed_ms']:.1f} ms")
    for tree in plan["trees"]:
        _draw(drawing.add(_heading(tree)), plan["root"], tree, plan["labels"], dict.fromkeys(plan["receivers"], "*"))
    if detours := plan.get("detours"):
        _add_planned_detours(drawing, detours)
    _add_coverage(drawing, plan.get("coverage", {}), by_detours="detours" in plan)
    for path in plan.get("paths", ()):
        drawing.add(describe_paths(path))
    for refusal in plan.get("refused", ()):
        drawing.add(Text(f"{refusal['receiver']} is refused: {refusal['reason']}", "red"))
    _print_tree(console, drawing)


def _add_planned_detours(drawing: Tree, detours: Any) -> None:
    entries = sum(detour["entries"] for detour in detours)
    heading = drawing.add(f"detours  {entries} entries, which all streams share")
    for detour in detours:
        way = " > ".join(detour["nodes"]) if detour["nodes"] else Text("none", "yellow")
        heading.add(Text.assemble("round {} > {}: ".format(*detour["link"]), way))


def _rates(stream: Any) -> str:
    measured = "" if stream["rate_bps"] is None else f"  {format_rate(stream['rate_bps'])}"
    if stream["bandwidth_bps"] is None:
        return measured
    priority = f", priority {stream['priority']}" if stream["priority"] else ""
    policed = "" if stream["policed"] else ", not policed"
    return f"{measured}  (may have {format_rate(stream['bandwidth_bps'])}{priority}{policed})"


def _viewers(egress: Any) -> str:
    refused = {refusal["port"] for refusal in egress["refused"]}
    return f"> {', '.join(port for port in egress['ports'] if port not in refused)}"


def _add_viewers(drawing: Tree, stream: Any) -> None:
    lines = [
        line
        for egress in stream["egresses"]
        for viewer in egress.get("viewers", ())
        for line in describe_viewer(egress["switch"], viewer, stream["vlan"])
    ]
    if lines:
        drawing.add("\n  ".join(["viewers", *lines]))


def _add_coverage(drawing: Tree, coverage: Any, by_detours: bool) -> None:
    counts = [(c["covered"], c["survivable"], _RISK_NOUNS[kind]) for kind, c in coverage.items() if c["survivable"]]
    means = "detours" if by_detours else "backups"
    parts = []
    if counts:
        parts.append(f"{means} cover " + ", ".join("{} of {} avoidable {}".format(*count) for count in counts))
    lost = {_RISK_NOUNS[kind]: count["total"] - count["survivable"] for kind, count in coverage.items()}
    if fatal := [f"{count} of its {noun}" for noun, count in lost.items() if count]:
        parts.append(f"no way round {', '.join(fatal)}")
    if parts:
        whole = not fatal and all(covered == survivable for covered, survivable, _ in counts)
        drawing.add(Text("; ".join(parts), "green" if whole else "yellow"))


def _heading(tree: Any) -> str:
    heading = f"{tree['role']}  cost {tree['cost']}"
    if tree.get("delay_ms") is not None:
        heading += f"  slowest {tree['delay_ms']:g} ms"
    bound = tree.get("lower_bound")
    if bound is not None and bound >= tree["cost"]:
        return f"{heading}  optimal"
    return f"{heading}  within {ceil((tree['cost'] / bound - 1) * 1000) / 10:g}%" if bound else heading


def _draw(heading: Tree, root: str, tree: Any, asides: dict[str, str], marks: dict[str, str]) -> None:
    def label(node: str) -> Text:
        aside = f" ({asides[node]})" if asides.get(node, node) != node else ""
        mark = f"  {marks[node]}" if node in marks else ""
        return Text.assemble(node, (aside, "dim"), (mark, "green"))

    nodes = {root: heading.add(label(root))}
    for parent, child in tree["links"]:
        nodes[child] = nodes[parent].add(label(child))


def _print_tree(console: Console, drawing: Tree) -> None:
    """Print a tree at any width, or rich would leave out the nodes of a deep tree that fall beyond the terminal's."""
    width, console.width = console.width, UNLIMITED
    console.print(drawing)
    console.width = width
