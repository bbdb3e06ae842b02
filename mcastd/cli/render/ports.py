"""The answer to `ports`: a table of the ports, and tables of their PIM neighbours, drops and ignored packets."""

import re
from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.text import Text

from mcastd.cli.render.common import (
    clock,
    print_table,
    print_table_with,
    state,
    time_left,
)
from mcastd.model.ports import LOCAL_PORT
from mcastd.model.words import on_vlan, some


def show_ports(console: Console, ports: Any) -> None:
    """Print the table of ports.

    A bridge's own interface is left out while it is down. Drops, errors and what was ignored follow in tables.
    """

    shown = [port for port in ports if port["up"] or port["number"] != LOCAL_PORT]
    shown.sort(key=lambda port: [_in_natural_order(port[key]) for key in ("switch", "port")])
    rows = (
        (
            p["switch"],
            p["port"],
            _kind(p),
            _vlans(p),
            _queriers(p) or None,
            p["groups"],
            p["streams"],
            p["counters"]["reports"],
        )
        for p in shown
    )
    headings = ["Switch", "Port", "Kind", "VLANs", "Querier", "Groups", "Streams", "Reports"]
    print_table_with(console, headings, rows, "Description", [p.get("description") for p in shown])
    if neighbours := [row for port in shown for row in _pim_neighbours(port)]:
        console.print()
        headings = ["Switch", "Port", "VLAN", "PIM address", "Neighbour", "Role", "Priority", "Uptime", "Timer"]
        print_table(console, headings, neighbours)
    if faulty := [p for p in shown if any(p.get("dropped", ())) or any(p.get("errors", ()))]:
        console.print()
        counts = ((p["switch"], p["port"], *p["dropped"], *p["errors"]) for p in faulty)
        print_table(console, ["Switch", "Port", "Dropped in", "Dropped out", "Errors in", "Errors out"], counts)
    if ignored := [(p["switch"], p["port"], count, why) for p in shown for why, count in p["ignored"].items()]:
        console.print()
        print_table(console, ["Switch", "Port", "Ignored", "Reason"], ignored)


def _kind(port: Any) -> Text:
    if not (port["up"] and port["connected"]):
        return state("down" if port["connected"] else "unknown")
    border = port.get("border")
    words = _about_border(port["kind"], border) if border else [port["kind"]]
    words += [flag for flag in ("router", "pim", "floods") if port.get(flag)]
    if port.get("lag"):
        words.append(f"of {port['lag']}")
    if port.get("members"):
        words.append("on " + some([member["port"] for member in port["members"] if member["active"]]))
    if port.get("peers"):
        words.append(f"with {some(port['peers'])}")
    if port.get("loops_to"):
        words.append(f"(in a ring with {port['loops_to']})" if border else f"to {port['loops_to']}")
    return Text(" ".join(words))


def _vlans(port: Any) -> str:
    if port.get("awaits_row"):
        return "none yet"
    mark = "n" if port.get("native") == "tagged" else "u"
    if port["vlans"] is None:
        return f"all, {port['access']}{mark}" if port["access"] else "all"
    names = [str(vlan or "untagged") + mark * (vlan == (port["access"] or 0)) for vlan in port["vlans"]]
    return some(names, " ") or "none"


def _queriers(port: Any) -> str:
    others = [f"{q['address']}{on_vlan(q['vlan'])}" for q in port["queriers"] if not q["ours"]]
    ours = {querier["protocol"] for querier in port["queriers"] if querier["ours"]}
    return some([*others, f"mcastd ({min(ours)})" if len(ours) == 1 else "mcastd"] if ours else others, "\n")


def _about_border(kind: str, border: Any) -> list[str]:
    words = [kind if kind == "border" else f"{kind} border"]
    if border["far_port"]:
        words.append(f"with {border['far_port']}")
    if border["state"] != "up":
        words.append(f"({border['state']})")
    elif kind == "border" and border["far_end_forwards"] is False:
        words.append("(unused at its far end)")
    return words


def _pim_neighbours(port: Any) -> Iterator[tuple[Any, ...]]:
    """Yield a row for each PIM neighbour of a port, and one for each IP version in which it has none."""
    for pim in port.get("pim", ()):
        place = port["switch"], port["port"], pim["vlan"], pim["address"]
        if not pim["neighbours"]:
            yield *place, "none", None, None, None, None
        for each in pim["neighbours"]:
            roles = [name for key, name in (("dr", "DR"), ("upstream", "upstream")) if pim[key] == each["address"]]
            if each.get("asserts_won"):
                roles.append("assert winner")
            timer = time_left(each)
            yield *place, each["address"], ", ".join(roles) or None, each["dr_priority"], clock(each["uptime_s"]), timer


def _in_natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split("([0-9]+)", name)]
