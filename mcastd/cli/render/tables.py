"""Answers that are lists, as tables."""

from math import ceil
from typing import Any

from rich.console import Console
from rich.text import Text

from mcastd.cli.render.common import (
    clock,
    local_time,
    print_table,
    print_table_with,
    rates,
    say,
    state,
    stream_name,
    time_left,
    with_names,
)
from mcastd.model.units import format_rate
from mcastd.model.words import percent, some


def show_alarms(console: Console, alarms: Any) -> None:
    rows = ((state(alarm["severity"]), alarm["kind"], local_time(alarm["since"]), alarm["message"]) for alarm in alarms)
    print_table(console, ["Severity", "Kind", "Since", "What is wrong"], rows)


def show_switches(console: Console, switches: Any) -> None:
    rows = (
        (
            s["name"],
            s["dpid"],
            _with_drain(state("yes" if s["connected"] else "no"), s),
            s["peer"],
            state("full" if s["full"] else "ok"),
            state(s.get("database") or "none"),
        )
        for s in switches
    )
    headings = ["Switch", "DPID", "Connected", "From", "Tables", "Database"]
    print_table_with(console, headings, rows, "Plane", [s.get("plane") for s in switches])
    if lacking := [s for s in switches if s.get("detour_problem")]:
        console.print()
    for switch in lacking:
        say(console, f"{switch['name']} has no detours, since {switch['detour_problem']}.", "yellow")


def show_links(console: Console, links: Any) -> None:
    rows = (
        (
            link["a"],
            link["a_port"],
            link["b"],
            link["b_port"],
            _with_loss(_with_mtu(_with_drain(_link_state(link), link), link), link),
            link["weight"],
            link["capacity_bps"] and format_rate(link["capacity_bps"]),
            rates(link["reserved_bps"]),
            rates(link["load_bps"]),
            _loss(link.get("loss", ())),
            None if link["delay_ms"] is None else f"{link['delay_ms']:.1f} ms",
            ", ".join(link["risks"]) or None,
            _detours(link),
        )
        for link in links
    )
    print_table_with(
        console,
        [
            "Switch",
            "Port",
            "Switch",
            "Port",
            "State",
            "Weight",
            "Capacity",
            "Reserved Mb/s",
            "Load Mb/s",
            "Loss",
            "Delay",
            "Risks",
            "Detour",
        ],
        rows,
        "Plane",
        [link.get("plane") for link in links],
    )


def _detours(link: Any) -> str | None:
    """Name the switches between a link's ends: once if both directions take the same ones, and otherwise for each."""
    there, back = link.get("detours", (None, None))
    if not (there or back):
        return None
    fits_there, fits_back = link["detour_has_room"]
    if there and back and there == back[::-1] and fits_there == fits_back:
        return _detour(there, fits_there)
    return f"{_detour(there, fits_there)} / {_detour(back, fits_back)}"


def _detour(switches: list[str] | None, has_bandwidth: bool | None) -> str:
    if switches is None:
        return "-"
    way = some(switches[1:-1], " ", most=4) or "parallel link"
    return way if has_bandwidth else f"{way} (lacks bandwidth)"


def _link_state(link: Any) -> Text:
    return Text(f"held {ceil(link['held_s'])}s", "yellow") if link["held_s"] else state("up" if link["up"] else "down")


def _loss(shares: Any) -> str | None:
    if all(share is None for share in shares):
        return None
    return " / ".join("-" if share is None else percent(share) for share in shares)


def _with_loss(text: Text, link: Any) -> Text:
    words = [state(word) for word in ("lossy", "avoided") if link.get(word)]
    if link.get("avoided") and link.get("avoided_s"):
        words[-1].append(f" {ceil(link['avoided_s'])}s")
    return Text(", ").join([text, *words])


def _with_mtu(text: Text, link: Any) -> Text:
    if not link.get("too_small"):
        return text
    return Text.assemble(text, ", ", (f"MTU {link['mtu']} < {link['mtu_needed']}", "red"))


def _with_drain(text: Text, row: Any) -> Text:
    extent = " of transit" if row.get("transit_only") else ""
    return Text.assemble(text, ", ", state("drained"), extent) if row["drained"] else text


def show_hosts(console: Console, hosts: Any) -> None:
    rows = (
        (*(host[key] for key in ("switch", "port", "vlan", "mac", "locator")), clock(host["uptime_s"]))
        for host in hosts
    )
    print_table(console, ["Switch", "Port", "VLAN", "MAC", "Locator", "Uptime"], rows)


def show_members(console: Console, members: Any) -> None:
    rows = (
        (
            *(member[key] for key in ("switch", "port", "vlan", "group", "mode")),
            " ".join(member["sources"]) or None,
            member["version"] or ("PIM" if member.get("pim") else None),
            "static" if member["static"] else time_left(member),
            None if member["uptime_s"] is None else clock(member["uptime_s"]),
        )
        for member in members
    )
    headings = ["Switch", "Port", "VLAN", "Group", "Mode", "Sources", "V", "Timer", "Uptime"]
    print_table(console, *with_names(headings, rows, members))


def _effect(risk: Any) -> Text:
    if risk["single_point"]:
        return state("cut off")
    return state("needs the daemon" if risk.get("no_daemon") else "needs repair")


def show_risks(console: Console, risks: Any) -> None:
    def delays(stream: Any) -> str:
        both = [path["delay_ms"] for path in stream.get("paths", ()) if None not in path["delay_ms"]]
        return "  (red {:g} ms, blue {:g} ms)".format(*max(both)) if both else ""

    rows = (
        (
            risk["kind"],
            risk["name"],
            _effect(risk),
            some([f"{stream_name(s)} to {some(s['receivers'], ', ')}{delays(s)}" for s in risk["streams"]], "\n"),
        )
        for risk in risks
    )
    print_table(console, ["Kind", "If this fails", "Effect", "On"], rows)
    reasons: dict[str, list[str]] = {}
    for risk in risks:
        for stream in risk["streams"]:
            reasons.setdefault(risk["name"], []).extend(filter(None, (stream.get("reason") or "").split("; ")))
    if any(reasons.values()):
        console.print()
    for name, found in reasons.items():
        if found:
            say(console, f"If {name} fails, {some(list(dict.fromkeys(found)), '; ')}.")
